package health

import (
	"cmp"
	"encoding/json"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/control/cell"
	"github.com/rackbms/rackbms/internal/rack"
)

// ideal is seven cells that are exactly as the profile says but for what a test changes, so that the truth is known closely.
type ideal struct {
	*Rack
	cells   [7]idealCell
	in      *rack.Readings
	now     rack.Instant
	model   cell.Model
	profile *cell.Profile
	every   float64
	lagAmps [cell.Lags]float64
	// blind is set while the current is not measured.
	blind bool
}

type idealCell struct{ soc, branch, size, resistance, leakAmps, errorVolts float64 }

var seven = rack.Topology{BMUs: 1, DeviceCells: []int{7}, DeviceSensors: 3}

func newIdeal(profile *cell.Profile, soc, celsius float64) *ideal {
	p := &ideal{in: rack.NewReadings(seven, rack.DefaultExpiry()), profile: profile, model: profile.At(celsius), every: 30}
	p.Rack, _ = New(DefaultSettings(), Config{Profile: profile, Topology: seven, Bleed: rack.Ampere}, nil, wall)
	for k := range p.cells {
		p.cells[k] = idealCell{soc: soc, size: 1, resistance: 1}
	}
	return p
}

// run holds a current, in units of 1C, for so many hours.
func (p *ideal) run(rate, hours float64) *ideal {
	amps, drop := rate*p.profile.Coulombs()/3600, 0.0
	for range int(math.Round(hours * 3600 / p.every)) {
		p.now, drop = p.now.Add(time.Duration(p.every*float64(time.Second))), p.model.Ohms*amps
		for k := range p.lagAmps {
			p.lagAmps[k] += (amps - p.lagAmps[k]) * (1 - math.Exp(-p.every/p.model.LagSeconds[k]))
			drop += p.model.LagOhms[k] * p.lagAmps[k]
		}
		for k := range p.cells {
			c := &p.cells[k]
			moved := (amps - c.leakAmps) * p.every / p.profile.Coulombs() / c.size
			c.soc, c.branch = c.soc+moved, p.profile.Branch(c.branch, moved)
			p.in.Cells[k] = rack.Measured(rack.Of(p.model.Rest(c.soc, c.branch)+c.resistance*drop+c.errorVolts, rack.Volt), p.now)
		}
		for i := range p.in.Sensors {
			p.in.Sensors[i] = rack.Measured(rack.Of(p.model.Celsius, rack.Degree), p.now)
		}
		if !p.blind {
			p.in.Current = rack.Measured(rack.Of(amps, rack.Ampere), p.now)
		}
		p.Step(p.now, p.in)
	}
	return p
}

func (p *ideal) resize(size float64) *ideal {
	for k := range p.cells {
		p.cells[k].size = size
	}
	return p
}

// faulty has a cell that is low, one that is small, one that is resistive, one that leaks, and one whose channel is off.
func faulty(profile *cell.Profile, celsius float64) *ideal {
	p := newIdeal(profile, 0.5, celsius).resize(0.9)
	p.cells[0].soc, p.cells[1].size, p.cells[2].resistance = 0.465, 0.84, 1.4
	p.cells[3].leakAmps, p.cells[4].errorVolts = 3e-4*profile.Coulombs()/3600, 0.002
	return p
}

// cycle goes from half full to 96 %, to 8 % and back.
func (p *ideal) cycle() *ideal {
	return p.run(0, 0.1).run(0.46, 0.9).run(0, 0.3).run(-0.44, 1.8).run(0, 0.3).run(0.42, 0.9)
}

func TestTheFiguresOfIdealCellsAreFoundInOneCycle(t *testing.T) {
	for _, c := range []struct {
		profile *cell.Profile
		celsius float64
	}{{lfp, 25}, {cell.NMC5(), 10}} {
		p, rated := faulty(c.profile, c.celsius).cycle(), c.profile.Coulombs()/3600
		found := p.Condition()
		for k, truth := range p.cells {
			got := found.Cells[k]
			// On a plateau, one cycle cannot tell a low cell from a small one.
			if k > 0 || c.profile != lfp {
				near(t, "a capacity", got.Capacity, rack.AmpereHour, truth.size*rated, 0.012*rated)
				near(t, "an offset", got.Offset, rack.AmpereHour, (truth.soc*truth.size-p.cells[6].soc*0.9)*rated, 0.007*rated)
			}
			for state, value := range map[int]float64{
				socOffset: truth.soc - p.cells[6].soc, socRate: 0.9/truth.size - 1, leak: truth.leakAmps / rated / 0.9,
				bias:  truth.errorVolts,
				ohmic: truth.resistance - 1, polarization: truth.resistance - 1,
			} {
				f := p.assessor.filters[k].figure(state)
				about(t, "a state, within twice its own doubt,", f.value, value, 2*f.sigma)
				about(t, "that doubt, over the first", f.sigma/priorSigma[state], 0, map[bool]float64{false: 0.5, true: 1}[state == leak || state == bias])
			}
		}
		about(t, "the median cell's charge", p.assessor.median.soc.middle(), p.cells[6].soc, p.assessor.median.soc.half())
		about(t, "its capacity", p.assessor.median.capacity, 0.9, 0.01)
	}
}

func TestThePlateauSaysLittleAndASlopeMuch(t *testing.T) {
	for name, c := range map[string]struct {
		profile          *cell.Profile
		soc, least, most float64
	}{
		"the LFP plateau": {lfp, 0.5, 0.025, 0.04},
		"the LFP knee":    {lfp, 0.03, 0.001, 0.012},
		"NMC":             {cell.NMC5(), 0.5, 0.001, 0.008},
	} {
		p := newIdeal(c.profile, c.soc, 25)
		p.cells[0].soc += 0.02
		f := p.run(0, 0.1).assessor.filters[0].figure(socOffset)
		about(t, "the doubt on "+name, f.sigma, (c.least+c.most)/2, (c.most-c.least)/2)
		about(t, "the offset on "+name, f.value, 0.02, 1.5*f.sigma)
	}
}

func TestTheSameReadingAgainTeachesLittle(t *testing.T) {
	doubt := func(every, rate, hours float64) float64 {
		p := newIdeal(cell.NMC5(), 0.5, 25)
		p.every = every
		return p.run(rate, hours).assessor.filters[0].figure(socOffset).sigma
	}
	about(t, "the doubt after 36 minutes at rest against 30", doubt(30, 0, 0.6)/doubt(30, 0, 0.5), 0.96, 0.03)
	about(t, "the doubt by quick rows against slow ones", doubt(5, -0.3, 0.3)/doubt(30, -0.3, 0.3), 1, 0.05)
}

func TestAWildReadingIsDiscountedAndOneThatLastsIsLearntAfresh(t *testing.T) {
	p := newIdeal(cell.NMC5(), 0.5, 25).run(0, 0.5)
	offset := func() float64 { return p.assessor.filters[0].mean[socOffset] }
	for range 2 {
		p.cells[0].soc += 0.1
		p.run(0, 8.0/60)
		about(t, "the offset after eight wild minutes", offset(), 0, 0.003)
		p.cells[0].soc -= 0.1
		p.run(0, 8.0/60)
	}
	p.cells[0].soc += 0.1
	p.run(0, 0.4)
	about(t, "the offset after ten and more, which the first guess of 0 ± 4 % still holds back", offset(), 0.08, 0.03)
}

func TestWhatBalancingTakesIsCounted(t *testing.T) {
	p := newIdeal(lfp, 0.5, 25)
	for k := range 5 {
		p.in.Bleeding[k], p.cells[k].leakAmps = true, 1
	}
	p.run(0, 1.4)
	about(t, "how far ahead a cell is that was not bled", p.assessor.filters[6].mean[socOffset], 0.005, 0.0005)
	about(t, "its leak", p.assessor.filters[6].mean[leak], 0, 5e-5)
}

func TestAGapInTheCurrentBreaksTheCountOfACapacity(t *testing.T) {
	for seconds, known := range map[float64]bool{30: true, 60: false} {
		p := newIdeal(cell.NMC5(), 0.8, 25).run(0.4, 0.45).run(0, 0.3).run(-0.4, 0.5)
		p.blind = true
		p.run(0, seconds/3600).blind = false
		p.run(-0.4, 1.7).run(0, 0.2)
		want(t, "whether the health is known after a gap", p.Condition().SOH.Valid, known)
	}
}

func TestARackIsSampledOnceASecondAndItsCurrentCountedBetween(t *testing.T) {
	p := newIdeal(lfp, 0.5, 25)
	p.every, p.now = 0.25, rack.Instant(time.Hour)
	pulses := func(seconds int) {
		for range seconds {
			p.run(3, 0.25/3600).run(-1, 0.75/3600)
		}
	}
	pulses(29)
	want(t, "whether there is an assessment within 30 s", p.Condition() != nil, false)
	pulses(2)
	first := p.Condition()
	pulses(20)
	want(t, "whether it stands for 30 s", first != nil && p.Condition() == first, true)
	about(t, "the charge of pulses that cancel", p.assessor.median.counted, 0, 1e-9)
	p.run(1, 36.0/3600)
	about(t, "the charge of 1C for 36 s", p.assessor.median.counted, 0.01, 5e-4)
	p.every = 60
	p.run(1, 1.0/60)
	about(t, "the charge after a stall", p.assessor.median.counted, 0.01, 5e-4)

	settings := DefaultSettings()
	settings.Flat = rack.Percent
	p.Reconfigure(settings)
	p.every, p.cells[odd].errorVolts = 30, -0.04
	want(t, "a finding by new settings", strings.Contains(namesOf(p.run(0, 0.1).Condition()), "flat 3"), true)
	p.in.Expiry.Cell = -1
	p.Replace(1)
	want(t, "the findings from readings that are not live", namesOf(p.run(0, 0.1).Condition()), "")
}

func TestEachSensorHasItsNearestCell(t *testing.T) {
	p := PackOf(rack.Topology{BMUs: 1, DeviceCells: []int{4, 4}, DeviceSensors: 5})
	for k, i := range p.Near {
		want(t, "the cell of a cell's sensor", p.Sensors[i].Cell, p.Cells[k].Cell)
	}
	want(t, "the cells of the spare sensors", [2]rack.Cell{p.Sensors[4].Cell, p.Sensors[9].Cell}, [2]rack.Cell{4, 8})
	want(t, "whether a rack without sensors has near ones", PackOf(rack.Topology{BMUs: 1, DeviceCells: []int{4}}).Near != nil, false)
}

// reopened takes a rack's state through JSON, with a change.
func (p *ideal) reopened(downtime time.Duration, change func(*Saved)) (*Rack, error) {
	at := wall.Add(time.Duration(p.now))
	data, _ := json.Marshal(p.Save(at))
	var saved Saved
	if err := json.Unmarshal(data, &saved); err != nil {
		return nil, err
	}
	change(&saved)
	return New(DefaultSettings(), Config{Profile: p.profile, Topology: seven}, &saved, at.Add(downtime))
}

func TestARestartKeepsEveryFigureAndDate(t *testing.T) {
	p := faulty(cell.NMC5(), 25).run(0.4, 0.3).run(-0.4, 0.3).run(0, 0.2)
	p.cells[5].errorVolts, p.cells[6].errorVolts = -0.08, math.NaN()
	p.run(0, 0.2)
	a := p.assessor
	a.median.capacity, a.steps.warmth[2], a.condition = 0.9, fit{1, -2, 4, 1}, nil
	r, err := p.reopened(0, func(*Saved) {})
	if err != nil {
		t.Fatal(err)
	}
	b := r.assessor
	want(t, "the findings", namesOf(r.Condition()), namesOf(p.Condition()))
	want(t, "the sudden fault", r.Condition().Findings[0].Evidence, p.Condition().Findings[0].Evidence)
	want(t, "the median cell", [3]any{b.median.soc, b.median.branch, b.median.nearest}, [3]any{a.median.soc, a.median.branch, a.median.nearest})
	about(t, "its scale of resistance", b.steps.scale(), a.steps.scale(), 1e-5)
	for k := range 6 {
		near(t, "a resistance", r.Condition().Cells[k].Resistance, rack.Milliohm,
			rack.In(p.Condition().Cells[k].Resistance.Value, rack.Milliohm), 0.002)
		for state := range states {
			was := a.filters[k].figure(state)
			about(t, "a state", b.filters[k].figure(state).value, was.value, 1e-6*priorSigma[state])
			about(t, "its doubt", b.filters[k].figure(state).sigma, was.sigma, 1e-3*priorSigma[state])
		}
		about(t, "a level", b.levels.latest(k), a.levels.latest(k), 1e-4)
	}
	want(t, "an unknown level", math.IsNaN(b.levels.latest(6)), true)
	want(t, "what else is kept", [3]any{b.levels.length, b.jumps.peakVolts, b.steps.warmth[2]},
		[3]any{a.levels.length, a.jumps.peakVolts, a.steps.warmth[2]})

	r, _ = p.reopened(time.Hour, func(*Saved) {})
	was, is := a.levels.periods[1], r.assessor.levels.periods[1]
	want(t, "a period's dates", [2]time.Time{r.assessor.date(is.from), r.assessor.date(is.to)},
		[2]time.Time{a.date(was.from + 30), a.date(was.to + 30)})
	about(t, "its voltage", is.medianVolts(), was.medianVolts(), 1e-9)
	want(t, "the charge after an hour unseen", r.assessor.median.soc, span{0, 1})
}

func TestAStateThatCannotHaveBeenSavedIsDamaged(t *testing.T) {
	p := newIdeal(cell.NMC5(), 0.5, 25).run(0, 0.1)
	for name, c := range map[string]struct {
		change  func(*Saved)
		damaged bool
	}{
		"the widest bounds":   {func(s *Saved) { s.SOC, s.Branch, s.Capacity = [2]float64{0, 1}, [2]float64{1, 1}, 2 }, false},
		"bounds below empty":  {func(s *Saved) { s.SOC[0] = -0.1 }, true},
		"bounds above full":   {func(s *Saved) { s.Branch[1] = 1.1 }, true},
		"crossed bounds":      {func(s *Saved) { s.SOC = [2]float64{0.6, 0.5} }, true},
		"a negative capacity": {func(s *Saved) { s.Capacity = -1 }, true},
		"a huge one":          {func(s *Saved) { s.Capacity = 2.1 }, true},
		"negative steps":      {func(s *Saved) { s.Ohms[0] = -1 }, true},
		"a negative model":    {func(s *Saved) { s.Model[0] = -1 }, true},
		"a cell's steps":      {func(s *Saved) { s.Cells[1].Steps[0] = -1 }, true},
		"a cell's warmth":     {func(s *Saved) { s.Cells[1].Warmth[0] = -1 }, true},
		"a channel 2 V off":   {func(s *Saved) { s.Cells[1].Mean[bias] = 2 }, true},
		"a certain cell":      {func(s *Saved) { clear(s.Cells[1].Covariance[:]) }, false},
		"periods of a day":    {func(s *Saved) { s.Levels.Length, s.Levels.Periods[0].Weight = day, day }, false},
		"longer ones":         {func(s *Saved) { s.Levels.Length = day + 1 }, true},
		"shorter than 30 s":   {func(s *Saved) { s.Levels.Length = 29 }, true},
		"too many": {func(s *Saved) {
			for len(s.Levels.Periods) <= 64 {
				s.Levels.Periods = append(s.Levels.Periods, s.Levels.Periods[0])
			}
		}, true},
		"too few levels":          {func(s *Saved) { s.Levels.Periods[0].Levels = []byte{0, 0} }, true},
		"no weight":               {func(s *Saved) { s.Levels.Periods[0].Weight = 0 }, true},
		"too much":                {func(s *Saved) { s.Levels.Periods[0].Weight = 1e6 }, true},
		"a period to come":        {func(s *Saved) { s.Levels.Periods[0].To = -1 }, true},
		"one that runs backwards": {func(s *Saved) { s.Levels.Periods[0].From = 0 }, true},
		"a jump of the first":     {func(s *Saved) { s.Levels.Jumps = []savedJump{{Index: 0, From: 1, Size: -4}} }, false},
		"a jump of no cell":       {func(s *Saved) { s.Levels.Jumps = []savedJump{{Index: -1}} }, true},
		"a jump of an eighth":     {func(s *Saved) { s.Levels.Jumps = []savedJump{{Index: 7}} }, true},
		"a jump of 10 V":          {func(s *Saved) { s.Levels.Jumps = []savedJump{{From: 5, Size: -5}} }, true},
	} {
		_, err := p.reopened(0, c.change)
		want(t, name, err != nil && strings.Contains(err.Error(), "is damaged"), c.damaged)
	}
}

func TestWithoutStepsALastingLoadShowsAResistance(t *testing.T) {
	for _, rate := range []float64{0.4, -0.4} {
		p := newIdeal(cell.NMC5(), 0.5-rate*0.9, 25)
		p.cells[odd].resistance = 2
		p.run(rate, 0.2)
		drop := rack.In(p.in.Cells[0].Value, rack.Volt) - p.model.Rest(p.cells[0].soc, p.cells[0].branch)
		for size := 1.0; size > 0; size -= 0.005 {
			p.run(size*rate, 1.0/120)
		}
		peak := p.assessor.peakDrop
		about(t, "the heaviest load's drop", peak[ohmic]+peak[polarization], math.Abs(drop), 0.1*math.Abs(drop))
		about(t, "its ohmic part", peak[ohmic], p.model.Ohms*0.4*5, 0.15*peak[ohmic])
		want(t, "the finding", strings.Contains(report(p.Condition()), "The heaviest load moves its voltage"), true)
	}
}

func TestTheModelFollowsTheCellsTemperatureAndTheirStepsItsResistance(t *testing.T) {
	p := newIdeal(cell.NMC5(), 0.5, 5)
	p.every = 2
	for k := range p.cells {
		p.cells[k].resistance = 1.5
	}
	p.run(0, 0.005).run(0.2, 0.005).run(-0.2, 0.005)
	about(t, "the model's temperature", p.assessor.model.Celsius, 5, 0)
	about(t, "the cells' resistance over the profile's", p.assessor.steps.scale(), 1.5, 0.03)
}

func TestOnlyDifferencesFromTheMedianCellAreKept(t *testing.T) {
	p := newIdeal(lfp, 0.5, 25)
	for k := range p.cells {
		p.assessor.filters[k].mean[socRate] = 0.01 * float64(k)
	}
	about(t, "the last cell's rate", p.run(0, 1.0/60).assessor.filters[6].mean[socRate], 0.03, 0.001)
}

func TestACellStaysBetweenItsTwoCurves(t *testing.T) {
	a := newLearnt(3).Assessor
	a.median.branch = span{0.5, 0.5}
	// The median cell has a quarter of the crossing left above it, and three quarters below.
	for _, c := range [][2]float64{{1, 0.25*lfp.Crossing() + 0.002}, {-1, -0.75*lfp.Crossing() - 0.002}, {0.01, 0.01}} {
		b := someFilter()
		b.mean[hysteresis] = c[0]
		a.clampHysteresis(&b)
		about(t, "its place", b.mean[hysteresis], c[1], 1e-12)
		want(t, "whether it is known afresh", b.covariance[hysteresis][socOffset] == 0, c[0] != c[1])
	}
}

func TestALongPushAlongOneCurveLeavesNoHysteresis(t *testing.T) {
	for name, rate := range map[string]float64{"a charge": 0.4, "a discharge": -0.4, "a rest on the discharge curve": 0} {
		p := newIdeal(lfp, 0.5, 25).run(cmp.Or(rate, -0.4), 0.6)
		p.assessor.filters[0].mean[hysteresis] = -0.002 * math.Copysign(1, cmp.Or(rate, -1))
		about(t, "what is left after "+name, p.run(rate, 0.1).assessor.filters[0].mean[hysteresis], 0, 1e-4)
	}
}

func TestAGapWidensEachCellsDoubtAndEndsItsWindow(t *testing.T) {
	tp := newTape(3, 3.3, 10, func(p *Pack) { p.VoltageOnly = false })
	tp.ohms = 1e-3
	tp.hold(50)
	before := tp.filters[0].figure(socOffset).sigma
	tp.draw(math.NaN()).row(2 * hour)
	// Up to a capacity may have moved, half of that as a rule, and a cell's size is doubted by 4 %.
	about(t, "the doubt", tp.filters[0].figure(socOffset).sigma, math.Hypot(before, 0.02), 0.001)
	want(t, "the windows", tp.levels.windows, 2)
	tp.draw(0).hold(20).pause(hour, 0, 0)
	want(t, "the windows after a pause with the current known", tp.levels.windows, 4)
}

func TestNewCellsInheritNothing(t *testing.T) {
	p := newIdeal(cell.NMC5(), 0.5, 25)
	p.every, p.cells[odd].errorVolts = 2, -0.04
	p.run(0, 0.06).run(0.3, 2.0/3600)
	p.assessor.heat.sensors[0].above = 9
	p.cells[odd].errorVolts = 0
	p.Replace(1)
	p.run(0.3, 0.01)
	a := p.assessor
	want(t, "whether a step across the exchange gave a resistance", p.Condition().Cells[odd].Resistance.Valid, false)
	want(t, "the sensor's warmth", a.heat.sensors[0].above, 0)
	for _, period := range a.levels.periods {
		want(t, "whether an old level is left", period.level(odd) < -0.001, false)
	}
	about(t, "the cell's offset", a.filters[odd].mean[socOffset], 0, 0.001)
}
