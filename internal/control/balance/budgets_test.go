package balance_test

import (
	"errors"
	"math"
	"slices"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/control/balance"
	"github.com/rackbms/rackbms/internal/control/cell"
	"github.com/rackbms/rackbms/internal/rack"
)

var twoMonitors = rack.Topology{BMUs: 1, DeviceCells: []int{7, 18}, DeviceSensors: 1, DirectSensors: 1}

func (b *bench) setAll(volts rack.Voltage) {
	b.volts = slices.Repeat([]rack.Voltage{volts}, len(b.volts))
}

// The cells are 98 and 99.6 % full, and have been charging for a while. What the current adds is worked out from the profile.
func TestABudgetIsTheChargeAboveTheLowestLessTheDoubts(t *testing.T) {
	for _, c := range []struct {
		amps, celsius, seconds float64
	}{{0, 25, 1}, {0.25, 25, 40}, {0.25, 10, 40}, {0.5, 40, 200}} {
		model := cell.LFP280().Scaled(small).At(c.celsius)
		lifted := model.Ohms * c.amps
		for k, ohms := range model.LagOhms {
			lifted += ohms * c.amps * (1 - math.Exp(-c.seconds/model.LagSeconds[k]))
		}
		b := newBench(twoMonitors, cell.LFP280())
		b.temps = []rack.Temperature{-4, 4, 0, 0}
		for i := range b.temps {
			b.temps[i] = b.temps[i]*rack.Degree + rack.Of(c.celsius, rack.Degree)
		}
		b.current.Value = rack.Of(c.amps, rack.Ampere)
		b.run(time.Duration(c.seconds) * time.Second)
		low, high, doubt := model.Rest(0.98, 1), model.Rest(0.996, 1), 0.0024+0.05*lifted
		b.setAll(rack.Of(low+lifted, rack.Volt))
		b.volts[4] = rack.Of(high+lifted, rack.Volt)
		b.run(time.Second)
		want := rack.Of(model.SOC(high-doubt, 1)-model.SOC(low+doubt, 1)-0.0005, small)
		if got := b.Budget(5); max(got-want, want-got) > mAh/20 || want < 50*mAh || b.Budget(4) != 0 {
			t.Errorf("at %+v the budget is %v, want %v", c, got, want)
		}
	}
}

func TestACellOnThePlateauCountsAsBeingAtTheFootOfTheKnee(t *testing.T) {
	var budgets []rack.Charge
	for _, lowest := range []rack.Voltage{3200 * mV, 3340 * mV} {
		b := newBench(twoMonitors, cell.LFP280())
		b.setAll(lowest)
		b.volts[4] = 3495 * mV
		b.run(time.Second)
		budgets = append(budgets, b.Budget(5))
	}
	// The curve rises by 5 mV for each percent from about 96 %, and the cell is 99.5 % full.
	if budgets[0] != budgets[1] || budgets[0] < 125*mAh || budgets[0] > 200*mAh {
		t.Errorf("the budgets are %v", budgets)
	}
}

func TestWhenVoltagesAreCompared(t *testing.T) {
	for name, c := range map[string]struct {
		profile         *cell.Profile
		high, milliamps int64
		lose            bool
		bled            []int
	}{
		"at the top itself":                 {cell.LFP280(), 3420, 0, false, []int{5}},
		"just below it":                     {cell.LFP280(), 3419, 0, false, nil},
		"lifted there by the current":       {cell.LFP280(), 3425, 1000, false, nil},
		"with a cell unknown":               {cell.LFP280(), 3495, 0, true, nil},
		"by voltage, at the top and spread": {nil, 3420, 0, false, []int{5}},
		"by voltage, at 0.25C":              {nil, 3495, 1250, false, []int{5}},
		"by voltage, at more":               {nil, 3495, 1251, false, nil},
		"by voltage, with an offset":        {nil, 3495, -50, false, []int{5}},
		"by voltage, in a discharge":        {nil, 3495, -51, false, nil},
		"at the ceiling, whatever flows":    {nil, 3595, -5000, false, []int{5}},
	} {
		t.Run(name, func(t *testing.T) {
			b := newBench(twoMonitors, c.profile)
			b.setAll(3390 * mV)
			b.volts[4], b.current.Value = rack.Voltage(c.high)*mV, rack.Current(c.milliamps)*rack.Milliampere
			if c.lose {
				b.volts = b.volts[:len(b.volts)-1]
			}
			b.bleeds(t, time.Minute, c.bled...)
		})
	}
}

func TestTheEdgesOfWhatStopsBleeding(t *testing.T) {
	for name, c := range map[string]struct {
		cause func(*bench)
		left  []int
	}{
		"at 0 C and at 50 C":          {func(b *bench) { b.temps[0], b.temps[1] = 0, 50*rack.Degree }, []int{7, 20}},
		"at the floor":                {func(b *bench) { b.volts[6] = 3100 * mV }, []int{7, 20}},
		"a silent direct sensor":      {func(b *bench) { b.temps = b.temps[:3]; b.readings.Sensors[3].Status = rack.Unread }, []int{7}},
		"a masked one":                {func(b *bench) { b.temps = b.temps[:3]; b.readings.Sensors[3].Status = rack.Masked }, []int{7, 20}},
		"a fault of the last monitor": {func(b *bench) { b.readings.Faults.Raise(rack.ChipFault, twoMonitors.AtDevice(2), "") }, []int{7}},
		"a fault of no monitor":       {func(b *bench) { b.readings.Faults.Raise(rack.HeartbeatLost, rack.Place{}, "") }, []int{7, 20}},
		"tripped, at the ceiling":     {func(b *bench) { b.state, b.volts[6], b.current.Valid = rack.Tripped, 3595*mV, false }, []int{7}},
		"new cells":                   {func(b *bench) { b.DropBudgets() }, nil},
	} {
		t.Run(name, func(t *testing.T) {
			b := newBench(twoMonitors, cell.LFP280())
			b.visitTop(7, 20)
			b.run(31 * time.Second)
			c.cause(b)
			b.bleeds(t, time.Second, c.left...)
		})
	}
}

func TestATripStopsTheBleedingWithoutWaitingForTheNextSecond(t *testing.T) {
	b := newBench(twoMonitors, cell.LFP280())
	b.visitTop(5)
	b.Step(b.now+1, b.readings, rack.Tripped, nil)
	if slices.Contains(b.Plan().Cells, true) {
		t.Errorf("the plan is %v", b.Plan().Cells)
	}
}

func TestNewSettingsHoldAndKeepTheBudgets(t *testing.T) {
	b, s := newBench(twoMonitors, cell.LFP280()), balance.DefaultSettings("lfp", small)
	b.visitTop(5)
	s.Turn = 10 * time.Second
	b.Reconfigure(s)
	if b.bleeds(t, time.Minute, 5); b.Plan().Timer != 20*time.Second {
		t.Errorf("the timer is %v", b.Plan().Timer)
	}
	s.Enabled = false
	b.Balancer = balance.New(s, twoMonitors, small, nil)
	b.volts[0] = 3600 * mV
	b.bleeds(t, time.Minute)
}

func TestOfNineCellsThatCouldBleedTheLeastUrgentWaits(t *testing.T) {
	b := newBench(twoMonitors, cell.LFP280())
	b.health = &rack.Condition{Cells: make([]rack.CellCondition, 25)}
	for i := range b.health.Cells {
		b.health.Cells[i].Offset = rack.Some(rack.Charge(i%2*(100+i)) * mAh)
	}
	// Cell 8 has the least budget but is above the ceiling, and cell 10 has the highest voltage of the rest.
	b.volts[7], b.volts[9], b.current.Value = 3600*mV, 3400*mV, -rack.Ampere
	b.bleeds(t, time.Second, 2, 4, 6, 8, 12, 14, 16, 18, 20, 22, 24)
}

func TestNeighboursOnTwoMonitorsNeverBleedTogether(t *testing.T) {
	b := newBench(twoMonitors, cell.LFP280())
	b.visitTop(7, 8)
	if b.run(2 * time.Minute); b.seconds[7] != 60 || b.seconds[8] != 60 {
		t.Errorf("they bled for %v", b.seconds)
	}
}

func TestOffsetsOfCellsOfDifferentSizes(t *testing.T) {
	b := newBench(oneBMU, cell.LFP280())
	b.refused, b.health = true, offsets(map[int]rack.Charge{1: 200 * mAh, 2: 100 * mAh})
	// The first holds more only since it is larger. Most sizes are unknown, and count as the median.
	for i, size := range []rack.Charge{5200, 5000, 5000, 5000, 5000} {
		b.health.Cells[[]int{0, 10, 11, 12, 13}[i]].Capacity = rack.Some(size * mAh)
	}
	b.bleeds(t, time.Minute, 2)
	b.health = offsets(map[int]rack.Charge{9: 100 * mAh})
	b.bleeds(t, time.Minute, 2) // a budget is not made anew from every assessment
	b.DropBudgets()
	b.health = offsets(nil)
	b.bleeds(t, time.Minute)
	b.health = offsets(map[int]rack.Charge{9: 100 * mAh})
	b.bleeds(t, time.Minute, 9)
}

func TestSettingsThatLeaveNoRoomAreRefused(t *testing.T) {
	for key, change := range map[string]func(*balance.Settings){
		"top":     func(s *balance.Settings) { s.Top = s.Floor },
		"ceiling": func(s *balance.Settings) { s.Ceiling = s.Top },
		"hottest": func(s *balance.Settings) { s.Hottest = 6 * rack.Degree },
	} {
		s := balance.DefaultSettings("lfp", 0)
		change(&s)
		if bad, ok := errors.AsType[*rack.SettingError](s.Check("lfp")); !ok || bad.Key != key {
			t.Errorf("%s gives %v", key, s.Check("lfp"))
		}
	}
}
