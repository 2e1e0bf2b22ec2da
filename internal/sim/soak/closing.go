package soak

import (
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/emulator/plant"
)

// switched judges each closing of the main circuit.
func (c *checker) switched(s plant.Switch) {
	// The bus creeps by so much between the last measurement and the contact's closing.
	const creep = 200 * rack.Millivolt
	switch {
	case !s.Connects():
	case c.closesUnasked() && (!c.mustStayOpen || !c.run.Latest().Driven.Minus): // minus may have been on its way
	case c.mustStayOpen && c.latched != 0:
		c.violate(NoReset, "", "the main circuit closed after a trip that nobody had reset")
	case c.mustStayOpen:
		c.violate(NoReset, "", "the main circuit closed after a disconnect, and nobody had connected it")
	case c.busUnknowable(false), c.linkUnseen(s.Gap), c.reclosesByItself():
	case s.Unprecharged:
		c.violate(NoPrecharge, "", "the main circuit closed across %v", s.Gap)
	case s.LiveBus && rack.Abs(s.Gap) > c.s.Connecting.BusWindow+creep && !c.busUnknowable(true):
		c.violate(OutsideWindow, "", "the main circuit closed onto a live bus across %v", s.Gap)
	}
}
