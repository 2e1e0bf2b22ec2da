package scenario

import (
	"slices"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// A scenario can make the emulator do what no real rack does. The alarms that would only say so are waived.

const cellVoltage = "cell-voltage"

func (s *Scenario) has(kinds ...string) bool {
	return slices.ContainsFunc(s.Events, func(e Event) bool { return slices.Contains(kinds, e.Kind) })
}

// Waives reports whether the scenario's controller is told to overlook an alarm.
func (s *Scenario) Waives(code rack.Code) bool {
	switch code {
	case rack.CellCollapse:
		return s.has(cellVoltage) && !s.setsCollapse
	case rack.LimitIgnored:
		return s.Replay != "" // a log's inverter never heard these limits
	case rack.CurrentImplausible:
		// Cells that are held, or that follow a log's rows, do not answer to the current. The check overlooks one such cell.
		cellsAreDictated := s.Replay != "" || s.holdsSeveralCells()
		return cellsAreDictated && !s.has("current-stuck", "current-reversed")
	}
	return false
}

// waive tells a controller that has just started what to overlook.
func (b *Bench) waive() {
	s := b.Scenario
	injected := slices.ContainsFunc(b.standing, func(e *Event) bool { return e.Kind == cellVoltage })
	for _, code := range [...]rack.Code{rack.CellCollapse, rack.LimitIgnored, rack.CurrentImplausible} {
		if s.Waives(code) || code == rack.CellCollapse && injected && !s.setsCollapse {
			b.Controller.Waive(code, true)
		}
	}
}

func (s *Scenario) holdsSeveralCells() bool {
	held := map[rack.Cell]bool{}
	for i := range s.Events {
		if e := &s.Events[i]; e.Kind == cellVoltage {
			held[e.cell()] = true
		}
	}
	return len(held) > 1
}

// waiveWhileForced is for a cell-voltage that is injected into a running rack, as from the dashboard.
func (b *Bench) waiveWhileForced(forced bool) {
	const lastSampleGone = 2 * time.Second
	switch {
	case b.Controller == nil || b.Scenario.has(cellVoltage) || b.Scenario.setsCollapse:
	case forced:
		b.Controller.Waive(rack.CellCollapse, true)
	default:
		b.Loop.At(b.Loop.Now().Add(lastSampleGone), func() {
			if !slices.ContainsFunc(b.standing, func(e *Event) bool { return e.Kind == cellVoltage }) {
				b.Controller.Waive(rack.CellCollapse, false)
			}
		})
	}
}
