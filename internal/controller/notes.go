package controller

import (
	"fmt"
	"time"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/control/cell"
	"github.com/rackbms/rackbms/internal/driver/link/canbus"
	"github.com/rackbms/rackbms/internal/driver/port/can"
	"github.com/rackbms/rackbms/internal/rack"
)

// boardsRatedFor is the working voltage of the isolation on TI's boards.
const boardsRatedFor = 1500 * rack.Volt

// highestMeanCell returns how high the cells can all be without a trip.
func (s *Settings) highestMeanCell() rack.Voltage {
	highest := s.Rating().CellMax
	if trip := s.Alarms.RackOvervoltage.Trip.At; trip.On {
		highest = min(highest, trip.Value)
	}
	return highest
}

// Notes returns what a user should know about valid settings: what the rack will not do, and what it relies on.
func (s *Settings) Notes() (notes []string) {
	note := func(applies bool, format string, args ...any) {
		if applies {
			notes = append(notes, fmt.Sprintf(format, args...))
		}
	}
	notes = s.deviceNotes()
	cells := s.Topology().Cells()
	highest := s.highestMeanCell() * rack.Voltage(cells)
	note(highest > boardsRatedFor, "%d cells can reach %.0f V before the rack trips, and the boards are built for %.0f V; "+
		"use fewer cells, or lower alarms.rack_overvoltage.trip", cells, rack.In(highest, rack.Volt), rack.In(boardsRatedFor, rack.Volt))
	note(len(s.Topology().Differing) > 0 && s.MonitorChip() == bq.BQ79616() && s.Assumed.FETTest != 0,
		"a bq79616's balancing FETs are tested for closing only on the inputs that every BMU uses")
	note(s.Sensor.Configured() && s.Profile == "" && cell.BuiltInFor(s.Chemistry) == "", "no cell profile is given, so there is no state of charge")
	for _, weakness := range s.Weaknesses() {
		notes = append(notes, "protection is weakened: "+weakness)
	}
	note(len(s.MaskedSensors) > 0, "the sensors %v are masked, and are not watched", s.MaskedSensors)
	note(s.Link == rack.CAN, "the can link cannot balance, run chip diagnostics or sleep")
	if s.Link == rack.CAN {
		slow := can.TooSlow(s.Port, s.BMUs*canbus.CycleFrames*int(time.Second/canbus.Period))
		note(slow != "", "%s", slow)
	}
	if s.Link == rack.Wireless {
		w := s.Radio()
		note(!w.Starts(), "the controller attaches to a running network, which must be started by other means")
		note(w.OpenJoin, "with open_join the BMUs are numbered as they join, so cell numbers change from one start to the next")
		note(w.UplinkSlot != s.Wireless.UplinkSlot || w.DownlinkSlot != s.Wireless.DownlinkSlot,
			"to fit a poll, the network must run with uplink_slot %d and downlink_slot %d; if it cannot, set fit_slots = false", w.UplinkSlot, w.DownlinkSlot)
	}
	return notes
}
