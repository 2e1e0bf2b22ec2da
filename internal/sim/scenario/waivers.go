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

// waive tells a controller that has just started what to overlook.
func (b *Bench) waive() {
	s := b.Scenario
	if s.has(cellVoltage) && !s.setsCollapse {
		b.Controller.Waive(rack.CellCollapse, true)
	}
	if b.replay == nil {
		return
	}
	// The log's inverter never heard these limits.
	b.Controller.Waive(rack.LimitIgnored, true)
	// Its cells go on whatever the contactors do, and its columns need not have been sampled together.
	if !s.has("current-stuck", "current-reversed") {
		b.Controller.Waive(rack.CurrentImplausible, true)
	}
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
