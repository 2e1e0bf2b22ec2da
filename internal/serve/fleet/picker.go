package fleet

import (
	"slices"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/store/history"
)

// picker chooses what is sent of the recorded samples, and moves a position on.
type picker struct {
	columns
	at          *position
	rack, cells group
}

// group is series that are sampled together: those of the rack as a whole, or its cells and sensors.
type group struct {
	each     func(*history.Sample, emit)
	interval time.Duration
	// lastMS and ended point into the position.
	lastMS *int64
	ended  *seriesSet
}

func newPicker(at *position, s Settings) *picker {
	return &picker{
		columns: columns{data: map[series]*column{}}, at: at,
		rack:  group{rackSeries, s.Interval, &at.RackMS, &at.RackEnded},
		cells: group{cellSeries, s.CellsInterval, &at.CellsMS, &at.CellsEnded},
	}
}

// due reports whether a sample is the first in its interval of the wall clock.
func (g group) due(ms int64) bool {
	step := g.interval.Milliseconds()
	sendsEverySample := g.interval <= rack.SnapshotPeriod
	return sendsEverySample || ms/step != *g.lastMS/step
}

// take adds what the settings want of one recorded sample. A value that has
// expired is marked at once, so that no graph carries it on to the next interval.
func (p *picker) take(s *history.Sample) {
	ms := s.Cursor.TimeMS
	stateChanged := s.State != p.at.State
	justTripped := stateChanged && (s.State == rack.Tripped || s.State == rack.LockedOut)
	p.at.State = s.State
	if stateChanged || p.rack.due(ms) {
		p.pick(p.rack, s)
	} else {
		p.mark(p.rack, s, ms, isStale)
	}
	switch {
	case p.cells.interval == 0:
	case justTripped || p.cells.due(ms):
		p.pick(p.cells, s)
	case anyUnknown(s.Cells) || anyUnknown(s.Sensors):
		p.mark(p.cells, s, ms, isStale)
	}
}

func anyUnknown[Q any](all []rack.Maybe[Q]) bool {
	return slices.ContainsFunc(all, func(m rack.Maybe[Q]) bool { return !m.Valid })
}

// pick adds every series of a group.
func (p *picker) pick(g group, s *history.Sample) {
	ms, step := s.Cursor.TimeMS, g.interval.Milliseconds()
	afterGap := *g.lastMS != 0 && ms-*g.lastMS > max(3*step, shortestGap)
	if afterGap {
		p.mark(g, s, *g.lastMS+step, always)
	}
	*g.lastMS, *g.ended = ms, nil
	i := 0
	g.each(s, func(name series, bits uint64) {
		p.add(name, bits, ms)
		if bits == stale {
			g.ended.add(i)
		}
		i++
	})
}

func isStale(bits uint64) bool { return bits == stale }
func always(uint64) bool       { return true }

// mark adds a stale marker to each series of a group that ends, and has not ended already.
func (p *picker) mark(g group, s *history.Sample, ms int64, ends func(bits uint64) bool) {
	i := 0
	g.each(s, func(name series, bits uint64) {
		if ends(bits) && !g.ended.has(i) {
			p.add(name, stale, ms)
			g.ended.add(i)
			p.at.MarkerMS = max(p.at.MarkerMS, ms)
		}
		i++
	})
}

var (
	chargeVoltage    = series{name: "rack_charge_voltage_limit_volts"}
	dischargeVoltage = series{name: "rack_discharge_voltage_limit_volts"}
)

// addVoltageLimits adds the present limits at the latest sample's time, if that is
// recent. They follow from the settings, so the history does not hold them.
func (p *picker) addVoltageLimits(now *rack.Snapshot) {
	const recent = time.Minute
	if now.Wall.Sub(time.UnixMilli(p.at.RackMS)).Abs() <= recent {
		p.add(chargeVoltage, known(rack.Some(now.Limits.ChargeVoltage), rack.Volt), p.at.RackMS)
		p.add(dischargeVoltage, known(rack.Some(now.Limits.DischargeVoltage), rack.Volt), p.at.RackMS)
	}
}

// endAll marks every series that has been sent, just after the last recorded sample.
func (p *picker) endAll(t rack.Topology) {
	shape := &history.Sample{
		Cells:   make([]rack.Maybe[rack.Voltage], t.Cells()),
		Sensors: make([]rack.Maybe[rack.Temperature], t.Sensors()),
	}
	ms := max(p.at.After.TimeMS, p.at.RackMS, p.at.CellsMS, p.at.MarkerMS) + 1
	for _, g := range []group{p.rack, p.cells} {
		if g.interval > 0 && *g.lastMS != 0 {
			p.mark(g, shape, ms, always)
		}
	}
	if p.samples > 0 {
		p.add(chargeVoltage, stale, ms)
		p.add(dischargeVoltage, stale, ms)
	}
}
