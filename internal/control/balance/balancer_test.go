package balance_test

import (
	"cmp"
	"errors"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/rackbms/rackbms/internal/control/balance"
	"github.com/rackbms/rackbms/internal/control/cell"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/tomlfile"
)

const (
	mV  = rack.Millivolt
	mAh = rack.MilliampereHour
)

var oneBMU = rack.Topology{BMUs: 1, DeviceCells: []int{13, 13, 13, 13}, DeviceSensors: 14}

// bench shows a Balancer fixed readings, and confirms its plan as the chips would.
type bench struct {
	*balance.Balancer
	readings        *rack.Readings
	volts           []rack.Voltage
	temps           []rack.Temperature
	current         rack.Maybe[rack.Current]
	state           rack.State
	health          *rack.Condition
	now             rack.Instant
	silent, refused bool
	// seconds[c] is how long cell c has been in the plan.
	seconds map[int]int
}

func newBench(shape rack.Topology, profile *cell.Profile) *bench {
	return &bench{
		Balancer: balance.New(balance.DefaultSettings("lfp", small), shape, small, profile),
		readings: rack.NewReadings(shape, rack.DefaultExpiry()),
		volts:    slices.Repeat([]rack.Voltage{3330 * mV}, shape.Cells()),
		temps:    slices.Repeat([]rack.Temperature{25 * rack.Degree}, shape.Sensors()),
		current:  rack.Some[rack.Current](0), state: rack.Connected,
	}
}

// run returns the cells that were in the plan at any time.
func (b *bench) run(d time.Duration) (cells []int) {
	b.seconds = map[int]int{}
	for end, r := b.now.Add(d), b.readings; b.now < end; {
		b.now = b.now.Add(time.Second)
		for i, v := range b.volts {
			if !b.silent {
				r.Cells[i] = rack.Measured(v, b.now)
			}
		}
		for i, x := range b.temps {
			r.Sensors[i] = rack.Measured(x, b.now)
		}
		if b.current.Valid {
			r.Current = rack.Measured(b.current.Value, b.now)
		}
		b.Step(b.now, r, b.state, b.health)
		for i, on := range b.Plan().Cells {
			r.Bleeding[i] = on && !b.refused
			if on {
				b.seconds[i+1]++
			}
		}
	}
	for c := range b.seconds {
		cells = append(cells, c)
	}
	slices.Sort(cells)
	return cells
}

func (b *bench) bleeds(t *testing.T, d time.Duration, want ...int) {
	t.Helper()
	if got := b.run(d); !slices.Equal(got, want) {
		t.Fatalf("cells %v were bled, want %v", got, want)
	}
}

// visitTop shows the cells near full with some of them higher, then back on the plateau.
// On the profile's charge curve 3398 mV is 98 % and 3495 mV is 99.5 %.
func (b *bench) visitTop(high ...int) {
	plateau := b.volts
	b.volts = slices.Repeat([]rack.Voltage{3398 * mV}, len(plateau))
	for _, c := range high {
		b.volts[c-1] = 3495 * mV
	}
	b.run(time.Second)
	b.volts = plateau
}

func TestThePlateauMeansNothing(t *testing.T) {
	for _, profile := range []*cell.Profile{cell.LFP280(), nil} {
		b := newBench(oneBMU, profile)
		b.volts[3], b.volts[9] = 3390*mV, 3200*mV
		b.bleeds(t, 5*time.Minute)
		// Nor does a voltage that a large current has lifted.
		b.volts[3], b.current.Value = 3500*mV, 2500*rack.Milliampere
		b.bleeds(t, 5*time.Minute)
		if b.Plan().Change != 0 {
			t.Errorf("an empty plan changed %d times", b.Plan().Change)
		}
	}
}

func TestABudgetIsWorkedOffOnThePlateau(t *testing.T) {
	b := newBench(oneBMU, cell.LFP280())
	b.visitTop(5, 6)
	budget := b.Budget(5)
	if budget < 60*mAh || budget > 75*mAh {
		t.Fatalf("the budget is %v, want a little under 1.5 %% of 5 Ah", budget)
	}
	b.bleeds(t, 20*time.Minute, 5, 6)
	if b.seconds[5] != 600 || b.seconds[6] != 600 {
		t.Errorf("neighbours did not take turns: %v", b.seconds)
	}
	b.run(2 * time.Hour)
	if bled := rack.Of(float64(600+b.seconds[5])/3600*3.33/35.7, rack.AmpereHour); bled < budget-mAh || bled > budget+mAh {
		t.Errorf("%v was bled of a budget of %v", bled, budget)
	}
	b.bleeds(t, 5*time.Minute)
}

func TestALoneCellBleedsInEveryTurnAndTheTimerIsRenewed(t *testing.T) {
	b := newBench(oneBMU, cell.LFP280())
	b.visitTop(5)
	before := b.Plan().Change
	b.bleeds(t, 5*time.Minute, 5)
	if p := b.Plan(); b.seconds[5] != 300 || p.Change-before != 10 || p.Timer != time.Minute {
		t.Errorf("%d s of bleeding, %d changes, a timer of %v", b.seconds[5], p.Change-before, p.Timer)
	}
}

func TestOnlyConfirmedBleedingCountsAndBudgetsExpire(t *testing.T) {
	b := newBench(oneBMU, cell.LFP280())
	b.refused = true
	b.visitTop(5)
	budget := b.Budget(5)
	if b.run(10 * time.Minute); b.Budget(5) != budget {
		t.Errorf("the budget went from %v to %v", budget, b.Budget(5))
	}
	b.now = b.now.Add(14 * 24 * time.Hour)
	b.bleeds(t, time.Minute)
}

func TestWhatStopsBleeding(t *testing.T) {
	state := func(s rack.State) func(*bench) { return func(b *bench) { b.state = s } }
	for name, c := range map[string]struct {
		cause func(*bench)
		left  []int
	}{
		"hot":        {func(b *bench) { b.temps[13] = 51 * rack.Degree }, []int{20}},
		"cold":       {func(b *bench) { b.temps[14] = -1 * rack.Degree }, []int{5}},
		"low":        {func(b *bench) { b.volts[4] = 3050 * mV }, []int{20}},
		"open wire":  {func(b *bench) { b.readings.Faults.Raise(rack.OpenWire, oneBMU.AtCell(9), "") }, []int{20}},
		"cut ring":   {func(b *bench) { b.readings.Faults.Raise(rack.RingBroken, oneBMU.AtDevice(1), "") }, []int{5, 20}},
		"silence":    {func(b *bench) { b.silent = true }, nil},
		"tripped":    {state(rack.Tripped), nil},
		"locked out": {state(rack.LockedOut), nil},
		"recovering": {state(rack.Recovering), nil},
		"asleep":     {state(rack.Asleep), nil},
	} {
		t.Run(name, func(t *testing.T) {
			b := newBench(oneBMU, cell.LFP280())
			b.visitTop(5, 20)
			b.bleeds(t, 70*time.Second, 5, 20)
			c.cause(b)
			b.bleeds(t, 70*time.Second, c.left...)
		})
	}
}

func TestAHotMonitorCoolsBeforeItResumes(t *testing.T) {
	b := newBench(oneBMU, cell.LFP280())
	b.visitTop(5)
	for _, celsius := range []rack.Temperature{51, 49, 48} {
		b.temps[0] = celsius * rack.Degree
		b.bleeds(t, time.Minute)
	}
	b.temps[0] = 47 * rack.Degree
	b.bleeds(t, time.Minute, 5)
}

func TestATrippedRackBleedsAnOverchargedCell(t *testing.T) {
	b := newBench(oneBMU, cell.LFP280())
	b.state, b.volts[7], b.volts[11] = rack.Tripped, 3660*mV, 3550*mV
	b.bleeds(t, time.Minute, 8)
	b.volts[7] = 3590 * mV
	b.bleeds(t, time.Minute)
}

func TestWithoutAProfileOrASensorOnlyTheTopCounts(t *testing.T) {
	blind := newBench(oneBMU, cell.LFP280())
	blind.current.Valid = false
	for _, b := range []*bench{newBench(oneBMU, nil), blind} {
		b.volts = slices.Repeat([]rack.Voltage{3430 * mV}, 52)
		b.volts[1], b.volts[30] = 3450*mV, 3470*mV
		b.bleeds(t, time.Minute, 31)
		b.volts = slices.Repeat([]rack.Voltage{3330 * mV}, 52)
		b.bleeds(t, time.Minute)
	}
}

func offsets(byCell map[int]rack.Charge) *rack.Condition {
	c := &rack.Condition{Cells: make([]rack.CellCondition, 52)}
	for i := range 51 { // the last cell's is unknown
		c.Cells[i].Offset = rack.Some(byCell[i+1])
	}
	return c
}

func TestOffsetsFromCellHealth(t *testing.T) {
	b := newBench(oneBMU, cell.LFP280())
	b.refused, b.health = true, offsets(map[int]rack.Charge{3: 100 * mAh, 40: 2000 * mAh, 41: -20 * mAh})
	b.bleeds(t, time.Minute, 3, 40)
	// 120 mAh above the lowest, less 0.55 % of 5 Ah; and the most, 5 %.
	if b.Budget(3) != 92500 || b.Budget(40) != 250*mAh {
		t.Fatalf("the budgets are %v and %v", b.Budget(3), b.Budget(40))
	}
	b.refused = false
	b.run(3 * time.Hour)

	b.now = b.now.Add(15 * 24 * time.Hour)
	b.bleeds(t, time.Minute) // the same offsets are not used twice
	b.health = offsets(map[int]rack.Charge{7: 100 * mAh})
	b.bleeds(t, time.Minute, 7)

	b.visitTop(9) // what is seen near full counts for more
	b.health = offsets(map[int]rack.Charge{8: 100 * mAh})
	b.bleeds(t, time.Minute, 9)
}

func TestASmallCellThatIsLevelAtFullCostsTheOthersNothing(t *testing.T) {
	b := newBench(oneBMU, cell.LFP280())
	b.health = offsets(map[int]rack.Charge{3: -500 * mAh})
	for i := range b.health.Cells {
		b.health.Cells[i].Capacity = rack.Some(small)
	}
	b.health.Cells[2].Capacity.Value -= 500 * mAh
	b.health.Cells[9].Capacity.Value -= 200 * mAh // it holds as much as the others, so it is full first
	b.bleeds(t, time.Minute, 10)
}

func TestTheChipsAcceptEveryPlan(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		shape := rack.Topology{
			BMUs: rapid.IntRange(1, 2).Draw(t, "bmus"), DeviceCells: rapid.SliceOfN(rapid.IntRange(6, 18), 1, 3).Draw(t, "cells"),
			DeviceSensors: rapid.IntRange(0, 2).Draw(t, "sensors"),
		}
		b, served := newBench(shape, cell.LFP280()), map[int]bool{}
		var high []int
		for c := 2; c <= shape.Cells(); c++ {
			if rapid.IntRange(0, 9).Draw(t, "level") < 8 {
				high = append(high, c)
			}
		}
		b.visitTop(high...)
		for range 6 {
			before := b.Plan()
			before.Cells = slices.Clone(before.Cells)
			for _, c := range b.run(30 * time.Second) {
				served[c] = true
			}
			plan, counts := b.Plan(), map[rack.Device]int{}
			if plan.Change == before.Change && !slices.Equal(plan.Cells, before.Cells) {
				t.Fatal("the plan changed, and its counter did not")
			}
			for i, on := range plan.Cells {
				if d := shape.AtCell(rack.Cell(i + 1)).Device; on {
					if counts[d]++; counts[d] > 8 || i > 0 && plan.Cells[i-1] {
						t.Fatalf("the chips would refuse %v", plan.Cells)
					}
				}
			}
		}
		if len(served) != len(high) {
			t.Fatalf("%v were served of %v", served, high)
		}
	})
}

// Each cell is near the top of its data sheet's range, and cell 3 is 50 mV ahead.
func TestOtherChemistriesBalanceNearFull(t *testing.T) {
	for _, c := range []struct {
		chemistry    string
		profile      *cell.Profile
		middle, full rack.Voltage
	}{
		{"nmc", cell.NMC5(), 3700 * mV, 4000 * mV},
		{"sodium-ion", nil, 3050 * mV, 3800 * mV},
		{"lto", nil, 2300 * mV, 2600 * mV},
	} {
		b := newBench(oneBMU, nil)
		b.Balancer = balance.New(balance.DefaultSettings(c.chemistry, small), oneBMU, small, c.profile)
		set := func(volts rack.Voltage) {
			b.volts = slices.Repeat([]rack.Voltage{volts}, oneBMU.Cells())
			b.volts[2] += 50 * mV
		}
		set(c.middle)
		b.bleeds(t, 2*time.Minute)
		set(c.full)
		b.bleeds(t, 2*time.Minute, 3)
	}
}

// From 4.087 to 4.102 V the built-in cell moves by 5 points, and a cell with a straight curve by 1.6.
func TestAFlatStretchOfASlopedCurveGivesNoLargeBudget(t *testing.T) {
	b := newBench(oneBMU, nil)
	b.Balancer = balance.New(balance.DefaultSettings("nmc", small), oneBMU, small, cell.NMC5())
	b.volts = slices.Repeat([]rack.Voltage{4087 * mV}, oneBMU.Cells())
	b.volts[2] = 4102 * mV
	b.run(2 * time.Second)
	if got := b.Budget(3); got <= 0 || got > 80*mAh {
		t.Errorf("the budget is %v of %v", got, small)
	}
}

func TestSettings(t *testing.T) {
	for _, chemistry := range []string{"lfp", "nmc", "sodium-ion", "lto"} {
		if err := balance.DefaultSettings(chemistry, 0).Check(chemistry); err != nil {
			t.Error(err)
		}
	}
	for text, key := range map[string]string{
		`top = "3 V"`: "top", `ceiling = "3.4 V"`: "ceiling", `floor = "2 V"`: "floor", `turn = "1h"`: "turn",
		`resistor = "0 Ohm"`: "resistor", `spread = "1 mV"`: "spread", `hottest = "4 C"`: "hottest",
		`max_budget = "50 %"`: "max_budget", `max_current = "-5 A"`: "max_current", `budget_life = "0s"`: "budget_life",
	} {
		s := balance.DefaultSettings("lfp", 0)
		err := cmp.Or(tomlfile.Decode("b.toml", []byte(text), &s), s.Check("lfp"))
		if bad, ok := errors.AsType[*rack.SettingError](err); !ok || bad.Key != key {
			t.Errorf("%s gave %v", text, err)
		}
	}
}

func BenchmarkStep(b *testing.B) {
	r := newBench(rack.Reference(), cell.LFP280())
	r.refused = true
	r.visitTop(1, 2, 3, 100, 101, 300)
	r.run(time.Second)
	const forever = 100 * 365 * 24 * time.Hour
	r.readings.Expiry = rack.Expiry{Cell: forever, Sensor: forever, Current: forever}
	b.ReportAllocs()
	for b.Loop() {
		r.now = r.now.Add(50 * time.Millisecond)
		r.Step(r.now, r.readings, rack.Connected, nil)
	}
}
