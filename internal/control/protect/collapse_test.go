package protect_test

import (
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/control/protect"
	"github.com/rackbms/rackbms/internal/rack"
)

// fiveMonitors is a small rack, which steps quickly.
var fiveMonitors = shaped(rack.Topology{BMUs: 1, DeviceCells: []int{6, 6, 7, 6, 6}, DeviceSensors: 1})

// watched is the index of the cell that these tests move, on the last monitor.
const watched = 27

// settled returns a rack whose cells have been at these voltages for longer than the collapse check looks back.
func settled(t *testing.T, neighbours, cell rack.Voltage) *rig {
	t.Helper()
	r := connected(t, fiveMonitors)
	fill(r.volts, neighbours*mV)
	r.volts[watched] = cell * mV
	r.step()
	r.Waive(rack.CellCollapse, false)
	r.run(10 * sec)
	return r
}

// move changes the watched cell, and all the others, by so many mV over a time.
func (r *rig) move(neighbours, cell rack.Voltage, over time.Duration) {
	from, own, steps := r.volts[0], r.volts[watched], max(rack.Voltage(over/protect.Period), 1)
	for n := rack.Voltage(1); n <= steps; n++ {
		fill(r.volts, from+neighbours*mV*n/steps)
		r.volts[watched] = own + cell*mV*n/steps
		r.step()
	}
}

// skip lets time pass unseen, as a sleep does.
func (r *rig) skip(d time.Duration) {
	r.Waive(rack.ControllerFault, true)
	r.now = r.now.Add(d)
}

// worst returns the highest level at which an alarm has been raised.
func (r *rig) worst(code rack.Code) (level rack.Level) {
	for _, e := range r.events {
		if e.Kind == rack.AlarmRaised && e.Alarm.Code == code {
			level = max(level, e.Alarm.Level)
		}
	}
	return level
}

func (r *rig) wantCollapse(what string, level rack.Level) {
	r.t.Helper()
	r.run(sec)
	want(r.t, "the level after "+what, r.worst(rack.CellCollapse), level)
}

func TestAFallCountsBeyondWhatTheCurrentExplains(t *testing.T) {
	for name, c := range map[string]struct {
		neighbours, cell rack.Voltage
		over             time.Duration
		level            rack.Level
	}{
		"29 mV at rest":                         {0, -29, 0, 0},
		"30 mV at rest":                         {0, -30, 0, rack.Notify},
		"99 mV at rest":                         {0, -99, 0, rack.Notify},
		"100 mV at rest":                        {0, -100, 0, rack.Lockout},
		"a rise":                                {0, 150, 0, 0},
		"40 mV in 4 s":                          {0, -40, 4 * sec, rack.Notify},
		"95 mV in 25 s":                         {0, -95, 25 * sec, 0},
		"110 mV in 50 s":                        {0, -110, 50 * sec, rack.Lockout},
		"110 mV in 90 s":                        {0, -110, 90 * sec, 0},
		"three times the resistance and 29 mV":  {-40, -149, 0, 0},
		"three times the resistance and 30 mV":  {-40, -150, 0, rack.Notify},
		"three times the resistance and 100 mV": {-40, -220, 0, rack.Lockout},
		"following most of a rise":              {150, 51, 0, 0},
		"lagging a rise":                        {150, 50, 0, rack.Notify},
		"lagging a small rise":                  {50, 10, 0, rack.Notify},
		"staying put as the rest climb a knee":  {180, -9, 0, 0},
		"falling as the rest climb a knee":      {180, -10, 0, rack.Notify},
	} {
		r := settled(t, 3300, 3300)
		r.move(c.neighbours, c.cell, c.over)
		r.wantCollapse(name, c.level)
	}
}

func TestTheEmptiestCellMayLagAChargeOffTheBottomKnee(t *testing.T) {
	for _, c := range []struct {
		from, rise, cell rack.Voltage
		level            rack.Level
	}{{3070, 100, 0, 0}, {3071, 100, 0, rack.Notify}, {3000, 20, -15, 0}, {3000, 20, -16, rack.Notify}} {
		r := settled(t, c.from, c.from)
		r.move(c.rise, c.cell, 0)
		r.wantCollapse("a rise from "+(c.from*mV).String(), c.level)
	}
}

func TestAStepOfCurrentShowsACellsOwnResistanceForAnHour(t *testing.T) {
	for name, c := range map[string]struct {
		// Each is the neighbours' change, and the cell's.
		shown, then [2]rack.Voltage
		later       time.Duration
		level       rack.Level
	}{
		"twice theirs, as before":   {[2]rack.Voltage{-40, -80}, [2]rack.Voltage{-40, -121}, 59 * time.Minute, 0},
		"twice theirs, and more":    {[2]rack.Voltage{-40, -80}, [2]rack.Voltage{-40, -122}, 59 * time.Minute, rack.Notify},
		"the same an hour on":       {[2]rack.Voltage{-40, -80}, [2]rack.Voltage{-40, -122}, 61 * time.Minute, 0},
		"shown by the least step":   {[2]rack.Voltage{-25, -25}, [2]rack.Voltage{-40, -82}, 5 * time.Minute, rack.Notify},
		"shown by too small a step": {[2]rack.Voltage{-24, -24}, [2]rack.Voltage{-40, -82}, 5 * time.Minute, 0},
		"less than theirs":          {[2]rack.Voltage{-40, -20}, [2]rack.Voltage{-40, -81}, 5 * time.Minute, 0},
		"a heavy step":              {[2]rack.Voltage{-40, -40}, [2]rack.Voltage{-150, -274}, 5 * time.Minute, 0},
		"a heavy step, and more":    {[2]rack.Voltage{-40, -40}, [2]rack.Voltage{-150, -275}, 5 * time.Minute, rack.Notify},
		"a rise that it follows":    {[2]rack.Voltage{-40, -80}, [2]rack.Voltage{60, 73}, 5 * time.Minute, 0},
		"a rise that it lags":       {[2]rack.Voltage{-40, -80}, [2]rack.Voltage{80, 45}, 5 * time.Minute, rack.Notify},
	} {
		r := settled(t, 3340, 3340)
		r.load = -10 * amp // so that no sample counts as a rest
		r.move(c.shown[0], c.shown[1], 0)
		r.run(10 * sec)
		r.skip(c.later)
		r.run(2 * sec)
		r.move(c.then[0], c.then[1], 0)
		r.wantCollapse(name, c.level)
	}
}

func TestACellThatFellAtRestIsExcusedOnlyByTheResistanceThatItShows(t *testing.T) {
	// Each is the neighbours' change, and the cell's, with a second between one and the next.
	type moves = [][2]rack.Voltage
	for name, c := range map[string]struct {
		moves moves
		over  time.Duration
		level rack.Level
	}{
		"it falls on under the load":    {moves{{0, -60}, {-40, -40}, {0, -52}}, 0, rack.Lockout},
		"it falls on a little less":     {moves{{0, -60}, {-40, -40}, {0, -51}}, 0, rack.Notify},
		"an aged cell":                  {moves{{0, -60}, {-100, -250}}, 0, rack.Notify},
		"an aged cell in a ramp":        {moves{{0, -60}, {-100, -250}}, 3 * sec, rack.Notify},
		"an aged cell, loaded first":    {moves{{-100, -250}, {0, -60}}, 0, rack.Notify},
		"an aged cell that falls on":    {moves{{0, -60}, {-100, -250}, {0, -71}}, 0, rack.Lockout},
		"more than any aged cell would": {moves{{0, -60}, {-40, -173}}, 0, rack.Lockout},
	} {
		r := settled(t, 3300, 3300)
		for _, m := range c.moves {
			r.move(m[0], m[1], c.over)
			r.run(sec)
		}
		r.wantCollapse(name, c.level)
	}
}

// 140 A for 36 s is half a percent, which 50 mV below the knee explains 75 mV.
func TestTheEmptiestCellRunsAheadDownTheKnee(t *testing.T) {
	for name, c := range map[string]struct {
		load       rack.Current
		from, fall rack.Voltage
		level      rack.Level
	}{
		"as far as explained":      {-140, 3100, 170, 0},
		"further":                  {-140, 3100, 185, rack.Lockout},
		"with no charge drawn":     {0, 3100, 110, rack.Lockout},
		"in a charge":              {140, 3100, 110, rack.Lockout},
		"on the plateau":           {-140, 3300, 110, rack.Lockout},
		"less far, on the plateau": {-140, 3300, 90, 0},
	} {
		r := settled(t, 3300, c.from)
		r.load = c.load * amp
		r.move(0, -c.fall, 36*sec)
		r.wantCollapse(name, c.level)
	}
}

func TestTheFullestCellComesBackOnceTheChargeEases(t *testing.T) {
	for name, c := range map[string]struct {
		before, after          rack.Current
		neighbours, from, fall rack.Voltage
		over                   time.Duration
		level                  rack.Level
	}{
		"at 5 mV a second":           {40, 0, 3380, 3530, 140, 28 * sec, 0},
		"at 14 mV a second":          {40, 0, 3380, 3530, 84, 6 * sec, rack.Notify},
		"and on past its neighbours": {40, 0, 3380, 3410, 140, 28 * sec, rack.Lockout},
		"from the knee itself":       {0, 0, 3300, 3400, 105, 25 * sec, rack.Lockout},
		"while the charge goes on":   {40, 36, 3380, 3530, 110, 25 * sec, rack.Lockout},
		"in a trickle":               {14, 14, 3380, 3530, 110, 25 * sec, 0},
		"faster in a discharge":      {0, -140, 3380, 3530, 84, 6 * sec, 0},
	} {
		r := settled(t, c.neighbours, c.from)
		r.load = c.before * amp
		r.run(2 * sec)
		r.load = c.after * amp
		r.move(0, -c.fall, c.over)
		r.wantCollapse(name, c.level)
	}
}

func TestTheLastRestIsAReferenceForADay(t *testing.T) {
	for name, c := range map[string]struct {
		volts           rack.Voltage
		gap             time.Duration
		meanwhile, then rack.Current
		level           rack.Level
	}{
		"23 h at rest":           {3300, 23 * time.Hour, 0, 5600, rack.Lockout},
		"25 h at rest":           {3300, 25 * time.Hour, 0, 0, 0},
		"4 % of charge":          {3300, time.Hour, 11200, 0, rack.Lockout},
		"6 % of discharge":       {3300, time.Hour, -16800, 0, 0},
		"a load that goes on":    {3300, time.Hour, 0, -5700, 0},
		"a rest near the top":    {3400, time.Hour, 0, 0, 0},
		"a rest near the bottom": {3230, time.Hour, 0, 0, 0},
	} {
		r := settled(t, c.volts, c.volts)
		r.skip(c.gap)
		r.load, r.silentCells[watched+1] = c.meanwhile*rack.Milliampere, true
		r.ignores = true
		r.step()
		r.load, r.silentCells[watched+1] = c.then*rack.Milliampere, false
		r.move(0, -100, 0)
		r.wantCollapse(name, c.level)
	}
}

func TestOneHighSampleIsNoReference(t *testing.T) {
	r := settled(t, 3300, 3300)
	for range 12 {
		r.move(0, 120, 0)
		r.run(150 * ms)
		r.move(0, -120, 0)
		r.run(950 * ms)
	}
	r.wantCollapse("the spikes", 0)
}

func TestOneLowSampleIsNoCollapseHoweverLongItIsHeld(t *testing.T) {
	r := settled(t, 3300, 3300)
	r.readings.Expiry.Cell = time.Minute
	r.move(0, -200, 0)
	r.silentCells[watched+1] = true
	r.stays(rack.Connected, 3*sec)
}

func TestAReadingThatIsNotLiveShowsNoFall(t *testing.T) {
	r := settled(t, 3300, 3300)
	r.move(0, -200, 200*ms)
	r.tamper = func(in *rack.Readings) { in.Cells[watched].Status = rack.Faulty }
	r.wantCollapse("an open wire", 0)
}

func TestACollapsedCellIsNamedAndKeepsTheRackLockedOutUntilItIsBack(t *testing.T) {
	for _, cell := range []int{0, 12, 30} {
		r := settled(t, 3300, 3300)
		r.volts[cell] -= 200 * mV
		a := r.raises(rack.CellCollapse, rack.Lockout, sec)
		want(t, "the cell and its fall", [2]float64{float64(a.Place.Cell), a.Value}, [2]float64{float64(cell + 1), 0.2})
		r.volts[cell] += 100 * mV
		r.skip(25 * time.Hour)
		r.run(5 * sec)
		r.refuses(rack.Unlock, "still that far down")
		r.volts[cell] += mV
		r.run(sec)
		r.do(rack.Unlock)
	}
}

func TestAFallWhileTheCheckWasWaivedIsForgotten(t *testing.T) {
	r := settled(t, 3300, 3300)
	r.Waive(rack.CellCollapse, true)
	r.move(0, -200, 0)
	r.run(sec)
	r.Waive(rack.CellCollapse, false)
	r.wantCollapse("the waiver", 0)
}

func TestAnUnknownCurrentMayBeTheRatedDischargeUnlessTheRackIsOpen(t *testing.T) {
	for name, c := range map[string]struct {
		options []option
		level   rack.Level
	}{
		"closed":    {[]option{fitted(protect.Hardware{Contactors: true})}, 0},
		"a monitor": {[]option{fitted(protect.Hardware{})}, 0},
		"open":      {[]option{fitted(protect.Hardware{Contactors: true}), manual}, rack.Lockout},
	} {
		r := newRig(t, append(c.options, fiveMonitors)...)
		r.volts[watched] = 3100 * mV
		r.Waive(rack.CellCollapse, false)
		r.run(6 * sec)
		r.move(0, -130, 36*sec)
		r.wantCollapse("a fall while "+name, c.level)
	}
}

func TestChargeThatMovedEarlierExplainsNothing(t *testing.T) {
	r := settled(t, 3300, 3100)
	r.skip(10 * time.Minute)
	r.load = -140 * amp
	r.step()
	r.load = 0
	r.run(10 * sec)
	r.skip(time.Hour)
	r.move(0, -100, 0)
	r.wantCollapse("a discharge and a rest", rack.Lockout)
}
