// Package balance decides which cells are balanced, by bleeding them through their resistors.
// It does no I/O and is handed the time. It may import rack and control/cell.
//
// On LFP's plateau voltage says nothing about charge. So the cells are compared
// near full, each is given a budget of charge to lose, and the budgets are
// worked off during the rest of the cycle.
package balance

import (
	"cmp"
	"slices"
	"time"

	"github.com/rackbms/rackbms/internal/control/cell"
	"github.com/rackbms/rackbms/internal/rack"
)

const (
	// reviewPeriod is how often budgets are counted down and the plan is checked.
	reviewPeriod = time.Second
	// perMonitor is the most channels that the chips accept at once.
	perMonitor            = 8
	temperatureHysteresis = 3 * rack.Degree
)

// Plan says which cells should bleed: no two neighbours, and at most 8 on a monitor.
type Plan struct {
	// Change counts up whenever the chips have to be told: when Cells changes,
	// and at each turn while any cell bleeds, to start their timers again.
	Change uint64
	// Cells[c-1] is cell c. It belongs to the Balancer, and changes only with Change.
	Cells []bool
	// Timer is the least that the chips' own timers must be set to. They end the bleeding if the controller dies.
	Timer time.Duration
}

// Balancer balances one rack. It belongs to one goroutine.
type Balancer struct {
	settings Settings
	topology rack.Topology
	budgets  budgets

	plan                 Plan
	next                 []bool
	state                rack.State
	reviewed             rack.Maybe[rack.Instant]
	turnEnds             rack.Instant
	parity               int
	tooHotOrCold, faulty []bool // by monitor
	candidates           []int
}

// New returns a Balancer with an empty plan. The settings must be valid.
// profile describes the cells, at any size. If it is nil, cells are bled only while they are near full.
func New(s Settings, t rack.Topology, capacity rack.Charge, profile *cell.Profile) *Balancer {
	return &Balancer{
		settings: s, topology: t, budgets: newBudgets(s, t.Cells(), capacity, profile),
		plan: Plan{Cells: make([]bool, t.Cells()), Timer: 2 * s.Turn}, next: make([]bool, t.Cells()),
		tooHotOrCold: make([]bool, t.Devices()), faulty: make([]bool, t.Devices()),
	}
}

// Reconfigure takes new settings, which must be valid, and keeps the budgets.
func (b *Balancer) Reconfigure(s Settings) {
	b.settings, b.budgets.settings, b.plan.Timer = s, s, 2*s.Turn
}

// Plan returns the plan as of the last step.
func (b *Balancer) Plan() Plan { return b.plan }

// Budget returns the charge that a cell has yet to lose.
func (b *Balancer) Budget(c rack.Cell) rack.Charge {
	return rack.Of(b.budgets.left[c-1], rack.AmpereHour)
}

// DropBudgets is for when cells have been exchanged: every budget was measured from the lowest cell, which may be gone.
func (b *Balancer) DropBudgets() {
	clear(b.budgets.left)
	b.budgets.made.Valid = false
}

// Step should be called at least once a second. Budgets count down only while
// r.Bleeding confirms the plan. health may be nil.
func (b *Balancer) Step(now rack.Instant, r *rack.Readings, state rack.State, health *rack.Condition) {
	upToDate := b.reviewed.Valid && state == b.state && now.Sub(b.reviewed.Value) < reviewPeriod
	if !b.settings.Enabled || upToDate {
		return
	}
	var elapsed time.Duration
	if b.reviewed.Valid {
		// After a stall, the chips' timers will have ended the bleeding.
		elapsed = min(now.Sub(b.reviewed.Value), b.plan.Timer)
	}
	b.reviewed, b.state = rack.Some(now), state

	v := viewOf(now, r)
	b.budgets.spend(elapsed, r)
	b.budgets.renew(&v, elapsed, health)
	b.inhibitMonitors(&v)
	newTurn := now >= b.turnEnds
	if newTurn {
		b.turnEnds, b.parity = now.Add(b.settings.Turn), 1-b.parity
		b.choose(&v)
	} else {
		// Within a turn cells only drop out, so that noise cannot make the plan flicker.
		for i, on := range b.plan.Cells {
			b.next[i] = on && b.shouldBalance(&v, i, int(b.topology.AtCell(rack.Cell(i+1)).Device)-1)
		}
	}
	restartTimers := newTurn && slices.Contains(b.next, true)
	if restartTimers || !slices.Equal(b.next, b.plan.Cells) {
		copy(b.plan.Cells, b.next)
		b.plan.Change++
	}
}

// harmlessFaults name a monitor that still measures its cells.
var harmlessFaults = []rack.Code{rack.RingBroken, rack.LinkDegraded, rack.SensorMasked, rack.BalanceRefused}

// inhibitMonitors finds the monitors that must not balance.
func (b *Balancer) inhibitMonitors(v *view) {
	t, s := b.topology, &b.settings
	for d := range b.faulty {
		var margin rack.Temperature
		if b.tooHotOrCold[d] {
			margin = temperatureHysteresis
		}
		b.faulty[d], b.tooHotOrCold[d] = false, false
		for n := 1; n <= t.DeviceSensors+t.DirectSensors; n++ {
			switch x := v.Sensors[t.SensorOf(rack.Device(d+1), n)-1]; {
			case x.Status == rack.Masked:
			case !x.Live(v.now, v.Expiry.Sensor):
				b.faulty[d] = true
			case x.Value < s.Coldest+margin || x.Value > s.Hottest-margin:
				b.tooHotOrCold[d] = true
			}
		}
	}
	for _, f := range v.Faults.All() {
		stillMeasures := slices.Contains(harmlessFaults, f.Code)
		if d := int(f.Place.Device); d >= 1 && d <= len(b.faulty) && !stillMeasures {
			b.faulty[d-1] = true
		}
	}
}

// shouldBalance reports whether the cell with index i, on the monitor with index d, should bleed.
func (b *Balancer) shouldBalance(v *view, i, d int) bool {
	s, x := &b.settings, v.Cells[i]
	if b.faulty[d] || b.tooHotOrCold[d] || !x.Live(v.now, v.Expiry.Cell) || x.Value < s.Floor {
		return false
	}
	switch b.state {
	case rack.Tripped:
		// It is the only way down for a rack that has tripped on overvoltage.
		return x.Value >= s.Ceiling
	case rack.Standby, rack.Precharge, rack.Connected:
		aheadByVoltage := b.budgets.byVoltage && x.Value >= s.Top && x.Value-v.low >= s.Spread
		return x.Value >= s.Ceiling || b.budgets.left[i] > 0 || aheadByVoltage
	}
	return false
}

// choose plans a turn. A monitor with nothing to do in this turn takes its other cells.
func (b *Balancer) choose(v *view) {
	clear(b.next)
	for _, parity := range [...]int{b.parity, 1 - b.parity} {
		for d := range b.faulty {
			first, count := b.topology.CellsOf(rack.Device(d + 1))
			if from := int(first) - 1; !slices.Contains(b.next[from:from+count], true) {
				b.chooseOn(v, d, from, from+count, parity)
			}
		}
	}
}

func (b *Balancer) chooseOn(v *view, d, from, to, parity int) {
	found := b.candidates[:0]
	for i := from; i < to; i++ {
		neighbourOn := i > 0 && b.next[i-1] || i+1 < len(b.next) && b.next[i+1]
		if i%2 == parity && !neighbourOn && b.shouldBalance(v, i, d) {
			found = append(found, i)
		}
	}
	if len(found) > perMonitor {
		slices.SortStableFunc(found, func(i, j int) int {
			over := func(k int) rack.Voltage { return max(v.Cells[k].Value-b.settings.Ceiling, 0) }
			return cmp.Or(
				cmp.Compare(over(j), over(i)),
				cmp.Compare(b.budgets.left[j], b.budgets.left[i]),
				cmp.Compare(v.Cells[j].Value, v.Cells[i].Value),
			)
		})
	}
	for _, i := range found[:min(len(found), perMonitor)] {
		b.next[i] = true
	}
	b.candidates = found
}
