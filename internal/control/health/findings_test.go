package health

import (
	"fmt"
	"math"
	"strings"
	"testing"

	"github.com/rackbms/rackbms/internal/rack"
)

// learnt is an Assessor whose knowledge the test writes, to see what is made of it. The pack is half full, and
// has been empty and full.
type learnt struct{ *Assessor }

func newLearnt(cells int, options ...func(*Pack)) learnt {
	tp := newTape(cells, 3.3, minute, append([]func(*Pack){func(p *Pack) { p.VoltageOnly = false }}, options...)...)
	l := learnt{tp.Assessor}
	l.median.soc, l.median.nearest = span{0.5, 0.5}, [2]float64{}
	for k := range l.filters {
		l.filters[k] = cellFilter{}
		l.know(k, socOffset, 0, 0.001).know(k, socRate, 0, 0.001).know(k, leak, 0, 1e-6)
	}
	return l
}

func (l learnt) know(k, state int, value, sigma float64) learnt {
	l.filters[k].mean[state], l.filters[k].covariance[state][state] = value, sigma*sigma
	return l
}

// scatter spreads a state over the cells but the odd one, with a robust standard deviation of 1.48 times a step.
func (l learnt) scatter(state int, step float64) learnt {
	for k := range l.filters {
		if k != odd {
			l.filters[k].mean[state] = step * float64(k%5-2)
		}
	}
	return l
}

// stepped gives a cell one step, which shows so much more resistance with a standard deviation. The median cell has 0.4 mOhm.
func (l learnt) stepped(k int, more, sigma float64) learnt {
	volts := stepNoise / sigma
	l.steps.cells[k], l.steps.ohms = fit{}, fit{}
	l.steps.cells[k].add(volts, more*volts, 1)
	l.steps.ohms.add(100, 0.04, 1)
	return l
}

// sagged has the heaviest load drop the median cell by 50 mV, and the odd cell by so much more.
func (l learnt) sagged(more, sigma float64) learnt {
	l.peakDrop = vector{ohmic: 0.03, polarization: 0.02}
	l.know(odd, ohmic, more, sigma/0.6).know(odd, polarization, more, 0)
	return l
}

// perMonth is the leak that loses the whole capacity in 30 days.
const perMonth = 1.0 / 720

func TestWhatIsMadeOfACellsFigures(t *testing.T) {
	const (
		resistive = "weak 3, 2.00: Its resistance is 50 % above the median cell's"
		sagging   = "weak 3, 1.60: The heaviest load moves its voltage 20 mV more than the median cell's 50 mV or so."
		leaking   = "leaking 3, 3.00: It loses 1.00 ± 0.10 % of its charge a day (117 mA) more than the median cell."
	)
	for name, c := range map[string]struct {
		set    func(learnt)
		report string
	}{
		"more resistance":           {func(l learnt) { l.stepped(odd, 0.5, 0.02) }, resistive + ": 0.6 against 0.4 mOhm."},
		"with no ohms known":        {func(l learnt) { l.stepped(odd, 0.5, 0.02).steps.ohms = fit{} }, resistive + "."},
		"a little more":             {func(l learnt) { l.stepped(odd, 0.24, 0.02) }, ""},
		"within four sigmas":        {func(l learnt) { l.stepped(odd, 0.5, 0.13) }, ""},
		"in a cell 12 C colder":     {func(l learnt) { l.stepped(odd, 0.5, 0.02).steps.warmth[odd].add(1, -12, 1) }, ""},
		"in a cell 2 C colder":      {func(l learnt) { l.stepped(odd, 0.5, 0.02).steps.warmth[odd].add(1, -2, 1) }, "weak 3, 1.65"},
		"in a warmer cell":          {func(l learnt) { l.stepped(odd, 0.5, 0.02).steps.warmth[odd].add(1, 12, 1) }, resistive},
		"in a pack that scatters":   {func(l learnt) { l.scatterSteps(0.09).stepped(odd, 0.5, 0.02) }, ""},
		"in one that scatters less": {func(l learnt) { l.scatterSteps(0.08).stepped(odd, 0.5, 0.02) }, resistive},

		"sagging under a lasting load": {func(l learnt) { l.sagged(0.4, 0.09) }, sagging},
		"a little":                     {func(l learnt) { l.sagged(0.24, 0.01) }, ""},
		"uncertainly":                  {func(l learnt) { l.sagged(0.4, 0.11) }, ""},
		"in the cold":                  {func(l learnt) { l.sagged(0.4, 0.01).heat.sensors[odd].above = -5 }, ""},
		"in the warmth":                {func(l learnt) { l.sagged(0.4, 0.01).heat.sensors[odd].above = 5 }, sagging},
		"as others do":                 {func(l learnt) { l.scatter(ohmic, 0.12).sagged(0.4, 0.01) }, ""},
		"which steps contradict":       {func(l learnt) { l.sagged(0.4, 0.01).stepped(odd, 0, 0.02) }, ""},

		"less capacity": {func(l learnt) { l.know(odd, socRate, 0.25, 0.02).median.soc = span{} }, "weak 3, 8.33: Its capacity is 20.0 ± 2.0 % (56 Ah) below " +
			"the median cell's. It is full 25.0 ± 3.2 % of the capacity (70 Ah) before the median cell."},
		"a little less":         {func(l learnt) { l.know(odd, socRate, 0.052, 0.001) }, ""},
		"perhaps less":          {func(l learnt) { l.know(odd, socRate, 0.058, 0.02) }, ""},
		"less, as others have":  {func(l learnt) { l.scatter(socRate, 0.01).know(odd, socRate, 0.058, 0.001) }, ""},
		"less, and resistive":   {func(l learnt) { l.know(odd, socRate, 0.058, 0.001).stepped(odd, 0.5, 0.02) }, "weak 3, 2.00: Its capacity is 5.5 ± 0.5 % (15 Ah) below the median cell's. Its resistance"},
		"a leak":                {func(l learnt) { l.know(odd, leak, 0.3*perMonth, 1e-6) }, leaking},
		"a small one":           {func(l learnt) { l.know(odd, leak, 0.09*perMonth, 1e-6) }, ""},
		"a doubtful one":        {func(l learnt) { l.know(odd, leak, 0.3*perMonth, 0.11*perMonth) }, ""},
		"one that others share": {func(l learnt) { l.scatter(leak, 0.06*perMonth).know(odd, leak, 0.3*perMonth, 1e-6) }, ""},
		"one that a large cell may feign": {func(l learnt) {
			l.know(odd, leak, 0.105*perMonth, 1e-6).know(odd, socRate, -0.05, 0.001)
		}, ""},
		"one in a cell that is ahead": {func(l learnt) { l.know(odd, leak, 0.3*perMonth, 1e-6).know(odd, socOffset, 0.002, 0.001) }, ""},
		"one that has emptied it": {func(l learnt) { l.know(odd, leak, 0.3*perMonth, 1e-6).know(odd, socOffset, -0.06, 0.001) },
			leaking + " It is empty 6.0 ± 0.6 % of the capacity (17 Ah) before the median cell."},

		"low": {func(l learnt) { l.know(odd, socOffset, -0.06, 0.001) },
			"unbalanced 3, 2.00: It is empty 6.0 ± 0.6 % of the capacity (17 Ah) before the median cell."},
		"high, with no size": {func(l learnt) { l.know(odd, socOffset, 0.06, 0.001).pack.Unsized = true },
			"unbalanced 3, 2.00: It is full 6.0 ± 0.6 % of the capacity before the median cell."},
		"a little low":        {func(l learnt) { l.know(odd, socOffset, -0.029, 0.001) }, ""},
		"perhaps low":         {func(l learnt) { l.know(odd, socOffset, -0.05, 0.018) }, ""},
		"low and a bit small": {func(l learnt) { l.know(odd, socOffset, -0.02, 0.001).know(odd, socRate, 0.04, 0.001) }, "unbalanced 3, 1.33: It is empty 4.0"},
		"low, near empty":     {func(l learnt) { l.know(odd, socOffset, -0.06, 0.001).median.nearest = [2]float64{0.15, 0.5} }, "unbalanced 3, 2.00: It is empty"},
		// The way to an end that was not reached adds 4 % of itself to the doubt.
		"far too low, never near empty": {func(l learnt) { l.know(odd, socOffset, -0.15, 0.001).median.nearest = [2]float64{0.5, 0} },
			"unbalanced 3, 3.33: It would be empty 15.0 ± 2.5 % of the capacity (42 Ah) before the median cell."},
		"high, never near full": {func(l learnt) { l.know(odd, socOffset, 0.06, 0.001).median.nearest = [2]float64{0, 0.5} },
			"unbalanced 3, 1.02: It would be full 6.0 ± 2.1 %"},
		"by a vague projection": {func(l learnt) {
			l.know(odd, socOffset, -0.02, 0.001).know(odd, socRate, 0.04, 0.02).median.nearest = [2]float64{0.5, 0.5}
		}, ""},
		"by a firm projection": {func(l learnt) {
			l.know(odd, socOffset, -0.02, 0.001).know(odd, socRate, 0.04, 0.005).median.nearest = [2]float64{0.5, 0.5}
		}, "unbalanced 3, 1.01: It would be empty"},
		"low already, whatever its size": {func(l learnt) {
			l.know(odd, socOffset, -0.04, 0.001).know(odd, socRate, 0.01, 0.04).median.nearest = [2]float64{0.5, 0.5}
		}, "unbalanced 3, 1.01: It would be empty"},
		"the lowest of a wide pack":  {func(l learnt) { l.scatter(socOffset, 0.014).know(odd, socOffset, -0.033, 0.001) }, "unbalanced 3, 1.10"},
		"the highest of a wide pack": {func(l learnt) { l.scatter(socOffset, 0.014).know(odd, socOffset, 0.033, 0.001) }, "unbalanced 3, 1.10"},
		"the same, by projection": {func(l learnt) {
			l.scatter(socOffset, 0.014).know(odd, socOffset, -0.033, 0.001).median.nearest = [2]float64{0.5, 0.5}
		}, ""},
	} {
		l := newLearnt(20)
		c.set(l)
		if got := report(l.Condition()); !strings.HasPrefix(got, c.report) || c.report == "" && got != "" ||
			strings.Contains(got, "\n") {
			want(t, name, got, c.report)
		}
	}
}

func (l learnt) scatterSteps(step float64) learnt {
	for k := range l.filters {
		l.stepped(k, step*float64(k%5-2), 0.02)
	}
	return l
}

func TestCellsThatAreReadLateAreNotWeakAsAGroup(t *testing.T) {
	for staleness, named := range map[float64]string{0: "weak 1, weak 2, weak 3", 1: ""} {
		l := newLearnt(20)
		for k := range 4 {
			l.stepped(k, 0.5, 0.02)
		}
		l.steps.lag.staleness.add(staleness)
		want(t, fmt.Sprint("with a staleness of ", staleness), namesOf(l.Condition()), named)
	}
}

func TestFewCellsAreNamedAndTheRestAreSaidOnce(t *testing.T) {
	l := newLearnt(40)
	for k, more := range []float64{0.3, 0.9, 0.4, 0.8, 0.7, 0.35} {
		l.stepped(k, more, 0.02)
	}
	l.know(1, leak, 0.11*perMonth, 1e-6).know(9, leak, 0.11*perMonth, 1e-6)
	want(t, "the findings", namesOf(l.Condition()), "weak 2, weak 4, weak 5, weak 3, leaking 2")
	want(t, "the rest", l.Condition().Spread,
		"Also weak, but too many to list one by one: cells 1 and 6. Also leaking, but too many to list one by one: cell 10.")

	l = newLearnt(20)
	for k := range 5 {
		l.know(k, socOffset, 0.04, 0.001)
	}
	l.stepped(0, 0.5, 0.02)
	want(t, "the findings", namesOf(l.Condition()), "weak 1")
	want(t, "the spread", l.Condition().Spread,
		"The pack's own spread is wide. Empty or full more than 3 % of the capacity before the median cell, but not apart from the pack: cells 2 to 5.")

	tp := newTape(12, 3.3, minute)
	copy(tp.off, []float64{-400, -500, -600, -700})
	want(t, "flat cells, which are all named", tp.hold(5*minute).named(), "flat 4, flat 3, flat 2, flat 1")
}

func TestACauseIsReportedInPlaceOfWhatFollowsFromIt(t *testing.T) {
	drift := func(tp *tape) { tp.hold(2*day).move(0, -28, 4*day) }
	for name, c := range map[string]struct {
		play  func(*tape)
		leak  float64
		named string
	}{
		"a drift":            {drift, 0, "drifting 3, weak 1"},
		"a leak that drifts": {drift, 0.11, "leaking 3, weak 1, weak 3"},
		"a leak":             {func(*tape) {}, 0.11, "weak 1, leaking 3, weak 3"},
		"a flat cell":        {func(tp *tape) { drift(tp); tp.move(0, -600, 4*day) }, 0.11, "flat 3, weak 1"},
		"a sudden fall":      {func(tp *tape) { tp.hold(2*day).move(0, -80, 0).hold(day) }, 0.11, "sudden 3, weak 1"},
	} {
		tp := newTape(12, 3.8, hour)
		c.play(tp)
		l := learnt{tp.Assessor}
		l.filters, l.median, l.condition = newLearnt(12).filters, newLearnt(12).median, nil
		l.know(odd, socOffset, -0.06, 0.001).know(odd, socRate, 0.06, 0.001).know(odd, leak, 2*c.leak*perMonth,
			1e-6).stepped(0, 2, 0.02)
		want(t, name, namesOf(l.Condition()), c.named)
	}
}

func TestAFigureIsGivenOnceItIsKnownWellEnough(t *testing.T) {
	show := func(c rack.CellCondition) string {
		text := ""
		for i, m := range []struct {
			known bool
			value any
		}{
			{c.Resistance.Valid, c.Resistance.Value}, {c.Offset.Valid, c.Offset.Value}, {c.Capacity.Valid, c.Capacity.Value},
			{c.SOH.Valid, c.SOH.Value}, {c.Leak.Valid, c.Leak.Value},
		} {
			if m.known {
				text += fmt.Sprint([]string{"R ", "offset ", "capacity ", "SoH ", "leak "}[i], m.value, "; ")
			}
		}
		return strings.TrimSuffix(text, "; ")
	}
	for name, c := range map[string]struct {
		set   func(learnt)
		shown string
	}{
		"a resistance":            {func(l learnt) { l.stepped(odd, 0.5, 0.11) }, "R 0.0006 Ohm"},
		"a vague one":             {func(l learnt) { l.stepped(odd, 0.5, 0.13) }, ""},
		"a low one":               {func(l learnt) { l.stepped(odd, -0.5, 0.07) }, "R 0.0002 Ohm"},
		"a negative one":          {func(l learnt) { l.stepped(odd, -1.5, 0.01) }, ""},
		"a vague median cell's":   {func(l learnt) { l.stepped(odd, 0, 0.01).steps.ohms = fit{400, 0.16, 6.4e-5, 1} }, ""},
		"an offset in a log":      {func(l learnt) { l.know(odd, socOffset, 0.02, 0.009) }, "offset 5.6 Ah"},
		"the same live":           {func(l learnt) { l.know(odd, socOffset, 0.02, 0.005).pack.Log = false }, ""},
		"a large one":             {func(l learnt) { l.know(odd, socOffset, -0.1, 0.016) }, "offset -28 Ah"},
		"a large, vague one":      {func(l learnt) { l.know(odd, socOffset, -0.1, 0.017) }, ""},
		"one by voltage alone":    {func(l learnt) { l.know(odd, socOffset, 0.02, 0.001).voltageOnly = true }, ""},
		"one of cells of no size": {func(l learnt) { l.know(odd, socOffset, 0.02, 0.001).pack.Unsized = true }, ""},
		"a small leak":            {func(l learnt) { l.know(odd, leak, 1e-5, 9e-5) }, "leak 0.0028 A"},
		"a large one, vaguely":    {func(l learnt) { l.know(odd, leak, 1e-3, 3e-4) }, "leak 0.28 A"},
		"a capacity": {func(l learnt) { l.know(odd, socRate, 0.25, 0.02).know(odd, socOffset, 0, 0.01).median.capacity = 0.9 },
			"offset -25.2 Ah; capacity 201.6 Ah; SoH 72 %"},
		"a vague capacity": {func(l learnt) { l.know(odd, socRate, 0.25, 0.024).median.capacity = 0.9 }, ""},
		"a large cell's, with no rating": {func(l learnt) {
			l.know(odd, socRate, -0.2, 0.014).median.capacity, l.pack.Unrated = 1, true
		}, "capacity 350 Ah"},
	} {
		l := newLearnt(5)
		l.filters[odd].reset()
		c.set(l)
		want(t, name, show(l.Condition().Cells[odd]), c.shown)
	}
}

func TestTheRacksHealthIsItsWorstCellsOnceNineInTenAreKnown(t *testing.T) {
	l := newLearnt(10).know(odd, socRate, 0.25, 0.001).know(0, socRate, 0, 0.04)
	l.median.capacity = 1
	want(t, "with nine known", l.Condition().SOH, rack.Some(80*rack.Percent))
	l.know(1, socRate, 0, 0.04).condition = nil
	want(t, "with eight", l.Condition().SOH.Valid, false)
}

func TestFiguresAreSpeltAsPeopleWould(t *testing.T) {
	for text, cells := range map[string][]rack.Cell{
		"cell 7": {7, 7}, "cells 7 and 8": {8, 7}, "cells 7 to 9": {7, 8, 9}, "cells 1 to 3, 50 and 82": {82, 1, 2, 3, 50},
		"cells 2, 4, 6, 8, 10, 12, 14, 16, 18, 20, 22, 24 and 2 more": {2, 4, 6, 8, 10, 12, 14, 16, 18, 20, 22, 24, 26, 28},
	} {
		want(t, "a list", cellRuns(cells), text)
	}
	for seconds, text := range map[float64]string{119: "119 s", 120: "2 min", 7140: "119 min", 7200: "2.0 h", 47 * hour: "47.0 h", 2 * day: "2.0 days"} {
		want(t, "a time", duration(seconds), text)
	}
	for daily, text := range map[float64]string{0.00123: "1.2 mV a day", -0.0999: "99 mV a day", 0.24: "10 mV an hour"} {
		want(t, "a rate", rate(daily/day), text)
	}
	for ampereHours, text := range map[float64]string{123.4: " (123 Ah)", 9.99: " (10 Ah)", 1.234: " (1.2 Ah)", 0.01234: " (0.012 Ah)"} {
		want(t, "a charge", newLearnt(3).inUnits(ampereHours/280, "Ah"), text)
	}
}

func TestSettingsAreTakenUpToTheirLimitsAndRefusedByNameBeyond(t *testing.T) {
	sweep(t, "weak_capacity", func(s *Settings) *rack.Share { return &s.WeakCapacity }, rack.Percent/2, rack.Whole)
	sweep(t, "drift", func(s *Settings) *rack.Voltage { return &s.Drift }, 5*rack.Millivolt, 5*rack.Volt)
	sweep(t, "hot", func(s *Settings) *rack.Temperature { return &s.Hot }, rack.Degree, 50*rack.Degree)
}

func sweep[T rack.Quantity](t *testing.T, key string, field func(*Settings) *T, least, most T) {
	t.Helper()
	for value, valid := range map[T]bool{least - 1: false, least: true, most: true, most + 1: false} {
		s := DefaultSettings()
		*field(&s) = value
		if err := s.Validate(); valid != (err == nil) || !valid && !strings.HasPrefix(err.Error(), key+":") {
			t.Errorf("%s = %v gives %v", key, value, err)
		}
	}
}

func TestOnlyPossibleVoltagesCount(t *testing.T) {
	volts := []float64{0.49, 0.5, 4.9, 4.91}
	DropImpossible(volts)
	want(t, "the voltages", fmt.Sprint(volts), fmt.Sprint([]float64{math.NaN(), 0.5, 4.9, math.NaN()}))
}

func TestACellsSizeCountsTowardsTheEndThatItReachesFirst(t *testing.T) {
	for _, c := range []struct {
		soc  float64
		says string
	}{{0.9, "It is empty 3.6"}, {0.1, "It is full 3.6"}} {
		l := newLearnt(20)
		l.median.soc, l.median.nearest = span{c.soc, c.soc}, [2]float64{0.2, 0.2}
		l.know(odd, socRate, 0.04, 0.001)
		says := strings.Replace(c.says, "is", "would be", 1)
		want(t, report(l.Condition()), strings.Contains(report(l.Condition()), says), true)
		for k := range 6 {
			l.know(k, socRate, 0.04, 0.001).condition = nil
		}
		want(t, "the findings when six are as small", namesOf(l.Condition()), "")
	}
}

func TestVoltageAloneJudgesOnlyACellThatNothingElseExplains(t *testing.T) {
	for name, c := range map[string]struct {
		set   func(learnt)
		named string
	}{
		"nothing known":        {func(learnt) {}, "unbalanced 3"},
		"its charge known":     {func(l learnt) { l.know(odd, socOffset, 0, 0.01) }, ""},
		"its resistance found": {func(l learnt) { l.stepped(odd, 0.5, 0.02) }, "weak 3"},
		"a leak found":         {func(l learnt) { l.know(odd, leak, 0.3*perMonth, 1e-6) }, "leaking 3"},
	} {
		tp := newTape(5, 3.72, minute).move(0, -45, 0).hold(20 * minute)
		c.set(learnt{tp.Assessor})
		want(t, name, tp.named(), c.named)
		want(t, name+": evidence by voltage", strings.Contains(tp.report(), "Its voltage lies"), name == "nothing known")
	}
}
