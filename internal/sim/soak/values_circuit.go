package soak

import (
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// The emulated sensors' noise and steps stay within these.
const currentError, packError = 100 * rack.Milliampere, rack.Volt

// checkCircuitValues finds a current, or a voltage of the pack or the bus, that was not true at any time within its expiry.
func (c *checker) checkCircuitValues(s *rack.Snapshot) {
	const onItsWay = 100 * time.Millisecond
	within := c.s.Expiry.Current + onItsWay
	steps, remembered := c.run.Plant().Measurable(within)
	if !remembered {
		return
	}
	wrongCurrent, wrongPack, wrongBus := s.Current.Valid, s.Pack.Valid, s.Bus.Valid
	for m := range steps {
		wrongCurrent = wrongCurrent && rack.Abs(s.Current.Value-m.Current) > currentError
		wrongPack = wrongPack && rack.Abs(s.Pack.Value-m.Pack) > packError
		wrongBus = wrongBus && rack.Abs(s.Bus.Value-m.Bus) > packError
		if !wrongCurrent && !wrongPack && !wrongBus {
			return
		}
	}
	sensorLies := func(f *fault) bool {
		return !f.peers && (f.Kind == "current-stuck" || f.Kind == "current-reversed" || f.Kind == "current-offset")
	}
	switch {
	case wrongPack:
		c.violate(WrongValue, "", "the pack is shown at %v, which it has not had for %v", s.Pack.Value, within)
	case wrongBus:
		c.violate(WrongValue, "", "the bus is shown at %v, which it has not had for %v", s.Bus.Value, within)
	case wrongCurrent && !c.anyFault(within, sensorLies):
		c.violate(WrongValue, "", "a current of %v is shown, which has not flowed for %v", s.Current.Value, within)
	}
}
