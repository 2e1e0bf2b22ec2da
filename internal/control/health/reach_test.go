package health

import (
	"math"
	"testing"
)

// placed returns an assessor whose first cell is known to lie 2 % behind the others, give or take 0.5 %.
func placed() *Assessor {
	a := newTape(5, lfpVolts, 10).Assessor
	b := &a.filters[0]
	b.mean[socOffset], b.covariance[socOffset][socOffset], b.covariance[socRate][socRate] = -0.02, square(0.005), square(0.005)
	a.jumps.cells[0].observations = 10
	return a
}

func wantReach(t *testing.T, when string, a *Assessor, want float64) {
	t.Helper()
	if got := a.jumps.cells[0].reach; math.Abs(got-want) > 1e-9 {
		t.Errorf("%s the cell may be %v from the others, want %v", when, got, want)
	}
}

func TestOnlyACellThatIsWellKnownAndLikeTheOthersIsKnownToBeNearThem(t *testing.T) {
	for when, c := range map[string]struct {
		change func(*cellFilter)
		reach  float64
	}{
		"when it is well known":         {func(*cellFilter) {}, 0.04},
		"with its offset in doubt":      {func(b *cellFilter) { b.covariance[socOffset][socOffset] = square(0.011) }, 1},
		"with its capacity in doubt":    {func(b *cellFilter) { b.covariance[socRate][socRate] = square(0.011) }, 1},
		"when it is much larger":        {func(b *cellFilter) { b.mean[socRate] = -0.11 }, 1},
		"with much more resistance":     {func(b *cellFilter) { b.mean[ohmic] = 0.31 }, 1},
		"with much less of that, still": {func(b *cellFilter) { b.mean[ohmic] = -0.31 }, 0.04},
	} {
		a := placed()
		c.change(&a.filters[0])
		a.widenReach(&window{seconds: 60})
		wantReach(t, when, a, c.reach)
	}
}

func TestForAnHourACellThatSeemsToLeaveMovesOnlyAsFastAsOneCan(t *testing.T) {
	a, quarter := placed(), &window{seconds: 900, moved: -0.1}
	const growth = 0.15*0.1 + 0.01/4
	for _, when := range []string{"the first time", "the next time"} {
		a.filters[0].mean[socOffset] = -0.02
		a.widenReach(quarter)
		a.filters[0].mean[socOffset] = -0.3
		for range 4 {
			a.widenReach(quarter)
		}
		wantReach(t, "after an hour, "+when+",", a, 0.04+4*growth)
		a.widenReach(quarter)
		wantReach(t, "later", a, 0.32)
	}
	a = placed()
	a.widenReach(quarter)
	a.filters[0].mean[socOffset], a.jumps.cells[0].observations = -0.3, 0
	a.widenReach(quarter)
	wantReach(t, "after a pause", a, 0.32)
}

// between returns a place on a curve that is flat but for a slope of 10 mV a point below 20 % and above 90 %.
func between(low, high float64) *operatingPoint {
	s := &operatingPoint{soc: span{low, high}}
	for i := range s.curve {
		soc := curveFrom + float64(i)*curveStep
		s.curve[i] = 3.3 + min(soc-0.2, 0) + max(soc-0.9, 0)
	}
	return s
}

func TestACellCanLieOffThePlateauOnlyAsFarAsItReachesIntoAKnee(t *testing.T) {
	for _, c := range []struct{ low, high, ahead, volts float64 }{
		{0.4, 0.6, -0.1, 0}, {0.4, 0.6, 0.1, 0}, {0.3, 0.6, -0.1, 0.04}, {0.3, 0.6, 0.1, 0},
		{0.4, 0.8, 0.1, 0.04}, {0.1, 0.6, 0.05, 0.05},
	} {
		if got := between(c.low, c.high).mostApart(c.ahead); math.Abs(got-c.volts) > 1e-9 {
			t.Errorf("%+v: got %v V", c, got)
		}
	}
}

func TestAGradualFallIsExcusedAsAKneeUnlessThereIsNoRoomForOne(t *testing.T) {
	for name, c := range map[string]struct {
		place        *operatingPoint
		reach, usual float64
		knee         bool
	}{
		"in the middle of the plateau":   {between(0.5, 0.6), 0.1, 0.02, false},
		"near its lower end":             {between(0.25, 0.6), 0.1, 0, true},
		"near its upper end":             {between(0.5, 0.9), 0.1, 0, false},
		"at an unknown place":            {nil, 0.1, 0, true},
		"of a cell that is not yet seen": {between(0.5, 0.6), 0, 0, true},
		"of one that was apart already":  {between(0.5, 0.6), 0.1, -0.03, true},
	} {
		context := jumpContext{threshold: 0.05, discharging: true, place: c.place}
		if got := context.mayBeAKnee(&cellJump{reach: c.reach, usual: c.usual}, -0.08, -0.08); got != c.knee {
			t.Errorf("a fall %s: got %v", name, got)
		}
	}
}

func TestThePlaceOnTheCurveNeedsTheCurrentTheCapacityAndNoPause(t *testing.T) {
	for name, c := range map[string]struct {
		change func(*Assessor)
		known  bool
	}{
		"with all of them":        {func(*Assessor) {}, true},
		"without the current":     {func(a *Assessor) { a.voltageOnly = true }, false},
		"without the capacity":    {func(a *Assessor) { a.pack.Unsized = true }, false},
		"before the first window": {func(a *Assessor) { a.corrected = false }, false},
		"after a pause":           {func(a *Assessor) { a.jumps.last.seconds = -hour }, false},
	} {
		a := placed()
		a.voltageOnly, a.corrected = false, true
		c.change(a)
		if known := a.newJumpContext(&observation{seconds: 10, volts: lfpVolts}, 0).place != nil; known != c.known {
			t.Errorf("%s it is known: %v", name, known)
		}
	}
}

func TestWhatALoadMayExplainFollowsFromTheResistance(t *testing.T) {
	tp := calm(nmcVolts).loaded(0)
	j := &tp.jumps
	j.usualAmps, j.last.amps, j.usualVolts, j.recentVolts, j.last.volts = -20, -30, nmcVolts, nmcVolts, nmcVolts
	// The median voltage has yet to show the step to 100 A, on 1 mOhm.
	c := tp.newJumpContext(&observation{seconds: j.last.seconds + 10, volts: nmcVolts, amps: -100}, -100)
	if math.Abs(c.loaded.low+0.08) > 0.002 || c.loaded.high != 0 || math.Abs(c.stepped-0.07) > 0.002 {
		t.Errorf("the load may have moved a cell by %v V, and its last step by %v V", c.loaded, c.stepped)
	}
}
