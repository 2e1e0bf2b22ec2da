package estimate

import (
	"encoding/json"
	"fmt"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// bench is a rack of six cells whose readings, and whose estimator's knowledge, the test writes.
type bench struct {
	*Rack
	in  *rack.Readings
	now rack.Instant
}

var sixCells = rack.Topology{BMUs: 1, DeviceCells: []int{6}, DeviceSensors: 2}

func newBench(t *testing.T) *bench {
	t.Helper()
	r, err := NewRack(DefaultSettings(), builtInLFP, sixCells, nil, noon)
	if err != nil {
		t.Fatal(err)
	}
	r.ensemble = agreeing(builtInLFP, 0.5)
	r.ensemble.weights = weights{matched: 1}
	return &bench{Rack: r, in: rack.NewReadings(sixCells, rack.DefaultExpiry()), now: rack.Instant(time.Hour)}
}

func (g *bench) setCell(k int, volts float64) {
	g.in.Cells[k] = rack.Measured(rack.Of(volts, rack.Volt), g.now)
}

// pass steps after a time with a current, or with none for NaN.
func (g *bench) pass(d time.Duration, amps float64) {
	g.now, g.in.Current = g.now.Add(d), rack.Reading[rack.Current]{}
	if !math.IsNaN(amps) {
		g.in.Current = rack.Measured(rack.Of(amps, rack.Ampere), g.now)
	}
	g.in.Contacts.At = g.now
	g.Step(g.now, g.in)
}

func TestARackCountsItsCurrentBetweenTheSecondsAtWhichItReadsItsCells(t *testing.T) {
	g := newBench(t)
	w := &g.ensemble.filters[resized].window
	g.in.Expiry.Sensor = math.MaxInt64
	g.in.Sensors[0], g.in.Sensors[1] = rack.Measured(10*rack.Degree, g.now), rack.Measured(15*rack.Degree, g.now)
	near(t, "the mean temperature", meanCelsius(g.now, g.in), 12.5, 0)
	for _, amps := range []float64{999, 100, math.NaN(), 200} {
		g.pass(250*time.Millisecond, amps)
	}
	same(t, "the seconds within the first", w.seconds, 0)
	g.pass(250*time.Millisecond, 600)
	near(t, "the charge of one second", w.moved*280*hour, 300, 1e-9)
	g.pass(time.Second, math.NaN())
	same(t, "the seconds, and those without a current", [2]float64{w.seconds, w.unsensedSeconds}, [2]float64{2, 1})
	g.pass(5*time.Second, 0)
	same(t, "the seconds after a pause", w.seconds, 7)
	g.sinceCalibration = rack.Some(time.Minute)
	g.pass(500*time.Millisecond, 500)
	g.pass(6*time.Second, 500)
	g.pass(time.Second, 28)
	near(t, "the charge since a stall", w.moved*280*hour, 28, 1e-9)
	same(t, "the time since calibration", g.sinceCalibration.Value, 67500*time.Millisecond)
	same(t, "whether the stall was a gap", g.ensemble.filters[matched].awaitingVoltage, true)
}

func TestOnlyASmallCurrentThroughOpenContactorsIsAnOffset(t *testing.T) {
	for name, c := range map[string]struct {
		closed   rack.Contactors
		amps     float64
		isolated bool
	}{
		"open":            {rack.Contactors{}, -4.1, true},
		"a large current": {rack.Contactors{}, -4.3, false},
		"one pole":        {rack.Contactors{Plus: true, Precharge: true}, 1, true},
		"precharging":     {rack.Contactors{Minus: true, Precharge: true}, 1, false},
		"closed":          {rack.Contactors{Minus: true, Plus: true}, 1, false},
	} {
		g := newBench(t)
		g.in.Contacts = rack.Measured(rack.Contacts{Contactors: c.closed}, g.now)
		for range 42 {
			g.pass(time.Second, c.amps)
		}
		offset := g.Estimate(rack.Limits{}).Offset
		same(t, "whether an offset is known when "+name, offset.Valid, c.isolated)
		near(t, "its size", rack.In(offset.Value, rack.Ampere), c.amps*map[bool]float64{true: 1}[c.isolated], 0.3*math.Abs(c.amps))
	}
}

func TestTheRacksChargeRunsFromItsFirstEmptyCellToItsFirstFull(t *testing.T) {
	g := newBench(t)
	g.ensemble.teach(matched, gain, 0.25, 0.01)
	sigma := math.Hypot(0.01, 0.005)
	near(t, "sigma with no imbalance measured", rack.In(g.Estimate(rack.Limits{}).Sigma.Value, rack.Whole), math.Hypot(sigma, 0.01), 1e-6)
	g.margins.bottom.seen = rack.Some(0.1)
	same(t, "the doubt with one end seen", g.margins.sigma(), 0.01)
	g.margins.top.seen = rack.Some(0.3)
	g.updateMeanVolts()
	g.survey.mean, g.ensemble.filters[matched].amps = 3.3, 40
	model := builtInLFP.At(25)
	e := g.Estimate(rack.Limits{Charge: rack.Limit{Current: 100 * rack.Ampere}, Discharge: rack.Limit{Current: 60 * rack.Ampere}})
	near(t, "the charge", rack.In(e.SOC.Value, rack.Whole), 0.4/0.6, 1e-6)
	near(t, "sigma", rack.In(e.Sigma.Value, rack.Whole), sigma/0.6, 1e-6)
	near(t, "the energy stored", rack.In(e.Stored.Value, rack.WattHour), 6*224*0.4*model.MeanVolts(0.1, 0.5, -1), 0.01)
	near(t, "the room", rack.In(e.Room.Value, rack.WattHour), 6*224*0.2*model.MeanVolts(0.5, 0.7, 1), 0.01)
	near(t, "the charge power", rack.In(e.ChargePower.Value, rack.Watt), 6*100*(3.3+60*0.42e-3), 0.01)
	near(t, "the discharge power", rack.In(e.DischargePower.Value, rack.Watt), 6*60*(3.3-100*0.42e-3), 0.01)

	g.margins.bottom.seen, g.margins.top.seen = rack.Some(0.99), rack.Some(0.5)
	empty, full := g.margins.span()
	same(t, "the span of a ruined rack", fmt.Sprintf("%.3g %.3g", empty, full), "0.95 1")
	same(t, "whether its charge is known", g.Estimate(rack.Limits{}).SOC.Valid, false)
}

func TestACellOnTheSteepEndShowsHowFarItLeads(t *testing.T) {
	for name, c := range map[string]struct {
		median, first float64
		top, bottom   float64
	}{
		"a high cell":     {0.9, 0.995, 0.095, 0},
		"not high enough": {0.9, 0.989, 0, 0},
		"a low cell":      {0.2, 0.02, 0, 0.18},
		"not low enough":  {0.2, 0.031, 0, 0},
		"a faulty cell":   {0.3, 0.02, 0, 0},
	} {
		e, branch := agreeing(builtInLFP, c.median), math.Copysign(1, c.median-0.5)
		e.weights = weights{matched: 1}
		f := e.filters[matched]
		f.branch, f.amps = branch, 50*branch
		volts := func(soc float64) float64 { return f.model.Rest(soc, branch) + f.overpotential() }
		s := survey{low: volts(min(c.median, c.first)), median: volts(c.median), high: volts(max(c.median, c.first))}
		var m margins
		watch := func(seconds int) (atAnEnd bool) {
			for range seconds / 2 {
				atAnEnd = m.watch(e, &s, 2*time.Second)
			}
			return atAnEnd
		}
		watch(8)
		f.outage.seconds = 1
		watch(2)
		f.outage.seconds = 0
		same(t, "whether "+name+" counts within 10 s", watch(8), false)
		same(t, "whether it counts then", watch(2), c.top+c.bottom > 0)
		near(t, "the first fifth of the margin", m.top.margin()+m.bottom.margin(), (c.top+c.bottom)/5, 1e-4)
		watch(100)
		near(t, "the top margin with "+name, m.top.margin(), c.top, 1e-4)
		near(t, "the bottom margin", m.bottom.margin(), c.bottom, 1e-4)
	}
}

func TestAMarginIsHeldToWhatTheCellsShow(t *testing.T) {
	e := end{assessed: 0.2, seen: rack.Some(0.15), held: time.Minute}
	e.watch(1, 0.1, 0.03, 0.01, time.Second)
	near(t, "the margin when no cell is empty at 10 %", e.margin(), 0.08, 1e-12)
	same(t, "the time on the slope", e.held, 0)
	e.watch(1, 0.5, 0.03, 0.01, time.Second)
	near(t, "the margin away from the end", e.margin(), 0.2, 1e-12)
	e.watch(0.02, 0.07, 0.03, 0.01, time.Minute)
	e.watch(1, 0.5, 0.03, 0.01, time.Second)
	near(t, "the margin after a visit", e.margin(), 0.05, 1e-12)
	e.assessed = 0.23
	near(t, "and after the assessment has grown", e.margin(), 0.08, 1e-12)
	same(t, "whether a lead that the assessment explains is believed", e.watch(0.02, 0.49, 0.03, 0.01, time.Minute), true)
	e.watch(0.02, 0.9, 0.03, 0.01, time.Minute)
	same(t, "whether a fault starts the time anew", e.watch(0.02, 0.1, 0.03, 0.01, time.Second), false)

	// Half of today's sigma dates from the visit, and so a quarter of the variance.
	g := newBench(t)
	g.margins = margins{
		bottom: end{seen: rack.Some(0.1), sigma: 0.02}, top: end{seen: rack.Some(0.1), sigma: 0.05},
		corrected: 0.5, lastSigma: 0.04,
	}
	g.ensemble.corrected, g.survey = 0.54, noSurvey()
	for range 2 {
		g.margins.watch(g.ensemble, &g.survey, time.Second)
		near(t, "the bottom margin after a correction of 4 points", g.margins.bottom.margin(), 0.11, 1e-12)
		near(t, "the top margin", g.margins.top.margin(), 0.06, 1e-12)
		near(t, "the bottom's sigma", g.margins.bottom.sigma, math.Hypot(0.01, 0.005)/2, 1e-12)
	}
}

func TestAnAssessmentGivesTheMarginsAndOnceTheCapacity(t *testing.T) {
	const ah = rack.AmpereHour
	for known, capacity := range map[int]float64{3: 224, 4: 250} {
		g := newBench(t)
		g.ensemble.teach(matched, gain, 0.25, 0.03)
		c := &rack.Condition{Cells: make([]rack.CellCondition, 6)}
		for k := range known {
			c.Cells[k] = rack.CellCondition{Offset: rack.Some([]rack.Charge{-5, 2, 4, 0}[k] * ah), Capacity: rack.Some(250 * ah)}
		}
		c.Cells[1].Capacity.Value, c.Cells[5].Capacity = 200*ah, rack.Some(0*ah)
		g.SetCondition(nil)
		g.SetCondition(c)
		near(t, "the bottom margin", g.margins.bottom.margin(), 5/capacity, 1e-9)
		near(t, "the top margin, which the small cell sets", g.margins.top.margin(), (2+capacity-200)/capacity, 1e-9)
		same(t, "whether the imbalance counts as measured", g.margins.sigma() == 0, known == 4)
		near(t, "the gain", g.ensemble.gain(), 280/capacity-1, 0.005)
		sigma := g.ensemble.filters[matched].sigmaOf(gain)
		g.SetCondition(c)
		same(t, "its sigma after the same again", g.ensemble.filters[matched].sigmaOf(gain), sigma)
	}
}

func (g *bench) reopened(wall time.Time, change func(*Saved)) (*Rack, error) {
	text, _ := json.Marshal(g.Save(noon))
	var saved Saved
	if err := json.Unmarshal(text, &saved); err != nil {
		return nil, err
	}
	change(&saved)
	return NewRack(DefaultSettings(), builtInLFP, sixCells, &saved, wall)
}

func TestEverythingLearntOutlastsARestart(t *testing.T) {
	g := newBench(t)
	e := g.ensemble.teach(foreign, gain, 0.05, 0.02).teach(resized, gain, 0.1, 0.02).teach(shadow, gain, 0.3, 0.02)
	e.teach(matched, hidden, 0.5, 0.1).weights, e.extrapolated = weights{0.6, 0.3, 0.1}, 0.02
	f := e.filters[matched]
	f.discredit, f.QuickBranch, f.full, f.window.moved = 2, 0.5, fullHold{Active: true, SOC: 0.99}, 0.01
	g.margins.bottom, g.margins.top = end{seen: rack.Some(0.03), sigma: 0.01}, end{seen: rack.Some(0.02), sigma: 0.04}
	g.learntCapacity, g.sinceCalibration = 0.9, rack.Some(time.Hour)
	r, err := g.reopened(noon, func(*Saved) {})
	if err != nil {
		t.Fatal(err)
	}
	learnt := func(r *Rack) string {
		e, f := r.ensemble, r.ensemble.filters[matched]
		return fmt.Sprintf("%.4f %v %v %v %v %v %v %v %v %v", []float64{f.charge(), e.filters[foreign].gain, e.filters[resized].gain, e.filters[shadow].gain},
			e.weights, e.extrapolated, f.discredit, f.polarisation, f.full,
			r.margins.bottom, r.margins.top, r.learntCapacity, r.sinceCalibration)
	}
	same(t, "what was learnt", learnt(r), learnt(g.Rack))
	same(t, "what a dead band hides, which is found anew", r.ensemble.filters[matched].merged.Mean[hidden], 0)
	same(t, "whether the evidence is weighed again", r.ensemble.shadowEvidence > 0 && r.ensemble.chances[matched] < 0.2, true)
	same(t, "whether the energy is known at once", r.emptyingVolts > 3 && math.IsNaN(r.survey.mean), true)

	r, _ = g.reopened(noon.Add(time.Minute), func(s *Saved) { s.Foreign, s.Version = nil, 1 })
	same(t, "the time since calibration", r.sinceCalibration, rack.Some(61*time.Minute))
	same(t, "the weights of version 1", r.ensemble.weights, weights{matched: 1})
	near(t, "its foreign filter's doubt of the capacity", r.ensemble.filters[foreign].sigmaOf(gain), 0.1, 1e-3)
	near(t, "and of the curves", r.ensemble.filters[foreign].sigmaOf(stretch), 0.11, 1e-3)
	r, _ = g.reopened(noon.Add(-time.Minute), func(*Saved) {})
	same(t, "whether that time is known with the clock set back", r.sinceCalibration.Valid, false)
}

func TestAStateThatCannotHaveBeenSavedIsDamaged(t *testing.T) {
	g := newBench(t)
	for i, damage := range []func(*Saved){
		func(s *Saved) { s.Polarisation.LowBranch = -1.1 },
		func(s *Saved) { s.Polarisation.HighBranch = 1.1 },
		func(s *Saved) { s.Polarisation.Activity = -1 },
		func(s *Saved) { s.Polarisation.QuickBranch = 2 },
		func(s *Saved) { s.Polarisation.LagAmps[2] = 2e6 },
		func(s *Saved) { s.SinceCalibration = new(-1.0) },
		func(s *Saved) { s.TopMargin = new(1.1) },
		func(s *Saved) { s.Discredit = 11 },
		func(s *Saved) { s.Extrapolated = -2 },
		func(s *Saved) { s.Full.SOC = 1.1 },
		func(s *Saved) { s.Full.Seconds = -1 },
		func(s *Saved) { s.Weights = weights{1.5, -0.5} },
		func(s *Saved) { s.Weights = weights{0.5, 0.25, 0.2} },
		func(s *Saved) { s.Belief.Mean[gain] = -1 },
		func(s *Saved) { s.Belief.Mean[charge] = 1.01 },
		func(s *Saved) { s.Shadow.Mean[relax] = 101 },
		func(s *Saved) { s.Foreign.Covariance[level][level] = 101 },
		func(s *Saved) { s.Resized.Covariance[gain][charge] = 1e-6 },
		func(s *Saved) { s.Belief.Covariance[gain][charge], s.Belief.Covariance[charge][gain] = 0.01, 0.01 },
	} {
		if _, err := g.reopened(noon, damage); !strings.Contains(fmt.Sprint(err), "is damaged") {
			t.Errorf("damage %d gives %v", i+1, err)
		}
	}
}
