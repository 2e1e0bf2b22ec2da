package cell

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/rackbms/rackbms/internal/rack"
)

// Sample is one row of a test log. What the row does not give is NaN.
type Sample struct{ Seconds, Amps, Volts, Celsius float64 }

// Log is one test of one cell, in order of time.
type Log struct {
	Name    string
	Samples []Sample
}

// LogFit says how a log took part in a fit.
type LogFit struct {
	Name    string
	Celsius float64
	// From and To are its first and last states of charge, as its voltage shows them.
	From, To float64
	// ErrorVolts is what the profile leaves unexplained at this temperature.
	ErrorVolts float64
}

// run is a log with its charge counted.
type run struct {
	Log
	celsius, start float64
	// moved[n] is the change in state of charge up to sample n.
	moved []float64
}

// group is the runs of one temperature.
type group struct {
	celsius float64
	runs    []*run
	sums    sums
	solution
}

const (
	// Logs whose temperatures are this close give one circuit.
	groupKelvin = 4
	// A log must be this long, and its current must vary by this much of 1C.
	leastRows, leastSeconds, leastRate = 50, 600, 0.02
	// A step is a gap if it lasts gapSteps mean steps, and gapShare of the capacity may have moved in it.
	gapSteps, gapShare = 20, 0.02
	// overrun is how far a log's counted charge may pass the capacity.
	overrun = 1.15
	// mostMisfit is the error, in volts, beyond which a log is not of the table's cell.
	mostMisfit = 0.06
	// leastError is the least error, in volts, that a profile may claim.
	leastError = 0.002
)

// Fit makes a profile from a table of curves and test logs. The logs give the
// circuit at each of their temperatures, and correct the curves where they
// show them. With no logs the circuit is that of a large LFP cell, scaled.
func Fit(capacity rack.Charge, table Table, logs []Log) (*Profile, []LogFit, error) {
	all, err := tableCurves(table.Rows)
	if err != nil {
		return nil, nil, fmt.Errorf("%s: %w", table.Name, err)
	}
	p := &Profile{capacity: capacity, crossing: usualCrossing, curves: all, circuits: []Circuit{{Celsius: 25}}}
	if len(logs) == 0 {
		p.circuits = LFP280().Scaled(capacity).circuits
		p.circuits[0].ErrorVolts *= 2
		p.correctCurves([]*group{{celsius: all[0].celsius, solution: solution{hysteresis: usualHysteresis}}})
		return p, nil, nil
	}
	p.knee = fitKnee
	var runs []*run
	for _, log := range logs {
		r, err := newRun(p, log)
		if err != nil {
			return nil, nil, fmt.Errorf("%s: %w", log.Name, err)
		}
		runs = append(runs, r)
		p.testedRate = max(p.testedRate, r.lastingRate(p))
	}
	groups := groupRuns(p, runs)
	best := choose(groups)
	p.crossing, p.circuits = candidateCrossings[best.crossing], nil
	var fits []LogFit
	for _, g := range groups {
		g.solution = g.sums.solve(best, true)
		// The corrections follow these logs more closely than they will any other.
		g.Celsius, g.ErrorVolts = g.celsius, max(g.sums.solve(best, false).misfit, leastError)
		p.circuits = append(p.circuits, g.Circuit)
		for _, r := range g.runs {
			fits = append(fits, LogFit{r.Name, r.celsius, r.start, r.start + r.moved[len(r.moved)-1], g.ErrorVolts})
		}
	}
	p.correctCurves(groups)
	return p, fits, nil
}

// plainChoice serves until the search, and to judge single logs.
var plainChoice = choice{lags: [Lags]int{2, 5, 8}, crossing: 5}

func newRun(p *Profile, log Log) (*run, error) {
	r := &run{Log: Log{log.Name, completeRows(log.Samples)}}
	n := len(r.Samples)
	if n < leastRows || r.Samples[n-1].Seconds-r.Samples[0].Seconds < leastSeconds {
		return nil, fmt.Errorf("the log is too short to fit; it needs at least %d rows with a current and a temperature, over %d minutes", leastRows, leastSeconds/60)
	}
	r.moved = make([]float64, n)
	least, most, usualStep := math.Inf(1), math.Inf(-1), (r.Samples[n-1].Seconds-r.Samples[0].Seconds)/float64(n)
	for i, x := range r.Samples {
		before := r.Samples[max(i-1, 0)]
		step := x.Seconds - before.Seconds
		mayHaveMoved := max(math.Abs(x.Amps), math.Abs(before.Amps)) * step
		if step > gapSteps*usualStep && mayHaveMoved > gapShare*p.Coulombs() {
			return nil, fmt.Errorf("the current is unknown from %.10g to %.10g s, so the charge cannot be counted; split the log there", before.Seconds, x.Seconds)
		}
		r.moved[i] = r.moved[max(i-1, 0)] + (x.Amps+before.Amps)/2*step/p.Coulombs()
		least, most = min(least, x.Amps), max(most, x.Amps)
		r.celsius += x.Celsius / float64(n)
	}
	low, high := slices.Min(r.moved), slices.Max(r.moved)
	switch {
	case !slices.ContainsFunc(r.Samples, func(x Sample) bool { return !math.IsNaN(x.Volts) }):
		return nil, errors.New("the log has no voltage")
	case !(r.celsius >= Coldest && r.celsius <= Hottest):
		return nil, fmt.Errorf("%.4g is not a cell's temperature in degrees Celsius; check --temperature-unit", r.celsius)
	case (most-least)*3600 < leastRate*p.Coulombs():
		return nil, fmt.Errorf("the current hardly changes for a cell of %v, so it shows no resistance; check --capacity, or use a log with pulses and rests", p.capacity)
	case high-low > overrun:
		return nil, fmt.Errorf("the log moves %.4g Ah, more than the cell's %v; check --capacity and the current's unit", (high-low)*p.Coulombs()/3600, p.capacity)
	}
	r.start = r.findStart(p, -low, 1-high)
	switch s := r.plainFit(p, r.start); {
	case !(s.misfit < mostMisfit):
		return nil, fmt.Errorf("the voltage stays %.0f mV from any circuit on the table's curves; check that both are of the same cell, --capacity, and the current's sign", s.misfit*1000)
	case s.SettledOhms() <= 2*leastOhms:
		return nil, errors.New("the voltage does not rise with the current; check the current's sign")
	}
	return r, nil
}

// completeRows returns the samples that have a temperature and a current, if only from a row just before.
func completeRows(samples []Sample) []Sample {
	const holdSeconds = 30
	kept := make([]Sample, 0, len(samples))
	held := Sample{Amps: math.NaN()}
	for _, x := range samples {
		if !math.IsNaN(x.Amps) {
			held = x
		} else if x.Seconds-held.Seconds <= holdSeconds {
			x.Amps = held.Amps
		}
		if !math.IsNaN(x.Amps + x.Celsius) {
			kept = append(kept, x)
		}
	}
	return kept
}

// LastingSeconds is the time over which a current's root mean square counts as lasting.
const LastingSeconds = 900

// lastingRate returns the run's highest lasting current, in units of 1C and to the next percent.
func (r *run) lastingRate(p *Profile) float64 {
	var meanSquare, highest float64
	for n := 1; n < len(r.Samples); n++ {
		rate, seconds := r.Samples[n].Amps*3600/p.Coulombs(), r.Samples[n].Seconds-r.Samples[n-1].Seconds
		meanSquare += (rate*rate - meanSquare) * seconds / (seconds + LastingSeconds)
		highest = max(highest, meanSquare)
	}
	return math.Ceil(100*math.Sqrt(highest)) / 100
}

// plainFitRows is about how many rows are summed to fit one log alone.
const plainFitRows = 2000

func (r *run) plainFit(p *Profile, start float64) solution {
	var s sums
	s.add(p, r, start, r.celsius, len(r.Samples)/plainFitRows+1)
	return s.solve(plainChoice, false)
}

// findStart returns the first state of charge that explains the voltage best.
func (r *run) findStart(p *Profile, low, high float64) float64 {
	// A rested cell on the steep top of its curve shows its charge outright.
	first, model := r.Samples[0], p.At(r.Samples[0].Celsius)
	resting := math.Abs(first.Amps)*3600 < leastRate*p.Coulombs()
	if resting && model.SOC(first.Volts, 1) > 0.99 {
		return model.SOC(first.Volts, 0)
	}
	low, high = min(low, high), max(low, high)
	best, least := low, math.Inf(1)
	for range 3 {
		const tries = 12
		step := (high - low) / tries
		for i := range tries + 1 {
			if misfit := r.plainFit(p, low+float64(i)*step).misfit; misfit < least {
				best, least = low+float64(i)*step, misfit
			}
		}
		low, high = max(low, best-step), min(high, best+step)
	}
	return best
}

// firstBranch guesses that a run which starts high was charged to get there, and one that starts low discharged.
func (r *run) firstBranch(start float64) float64 { return min(max((start-0.5)/0.3, -1), 1) }

func groupRuns(p *Profile, runs []*run) []*group {
	slices.SortStableFunc(runs, func(a, b *run) int { return cmp.Compare(a.celsius, b.celsius) })
	var groups []*group
	for _, r := range runs {
		if len(groups) == 0 || r.celsius-groups[len(groups)-1].runs[0].celsius > groupKelvin {
			groups = append(groups, &group{})
		}
		g := groups[len(groups)-1]
		g.runs = append(g.runs, r)
		g.celsius += (r.celsius - g.celsius) / float64(len(g.runs))
	}
	for _, g := range groups {
		g.celsius = math.Round(g.celsius*10) / 10
		for _, r := range g.runs {
			g.sums.add(p, r, r.start, g.celsius, 1)
		}
	}
	return groups
}

// choose finds the time constants and the crossing that suit all temperatures, changing one at a time.
func choose(groups []*group) choice {
	cost := func(c choice) float64 {
		total := math.Pow(math.Log(candidateCrossings[c.crossing]/usualCrossing), 2)
		for _, g := range groups {
			// Each temperature counts by how well it can be fitted at all.
			s := g.sums.solve(c, true)
			total += g.sums.weight * fitVolts * fitVolts * math.Log(s.cost+1)
		}
		return total
	}
	best, least := plainChoice, cost(plainChoice)
	for improved := true; improved; {
		improved = false
		for _, move := range searchMoves {
			c := best.plus(move)
			if !c.valid() {
				continue
			}
			if x := cost(c); x < least {
				best, least, improved = c, x, true
			}
		}
	}
	return best
}

// searchMoves each take one time constant, or the crossing, to the candidate before or after.
var searchMoves = []choice{
	{lags: [Lags]int{0: -1}}, {lags: [Lags]int{0: 1}},
	{lags: [Lags]int{1: -1}}, {lags: [Lags]int{1: 1}},
	{lags: [Lags]int{2: -1}}, {lags: [Lags]int{2: 1}},
	{crossing: -1}, {crossing: 1},
}

func (c choice) plus(move choice) choice {
	for k, by := range move.lags {
		c.lags[k] += by
	}
	c.crossing += move.crossing
	return c
}

func (c choice) valid() bool {
	for k := 1; k < Lags; k++ {
		if c.lags[k] < c.lags[k-1]+2 {
			return false
		}
	}
	oneFast := c.lags[0] >= 0 && c.lags[0] < firstSlow
	othersSlow := c.lags[1] >= firstSlow && c.lags[Lags-1] < len(candidateSeconds)
	return oneFast && othersSlow && c.crossing >= 0 && c.crossing < len(candidateCrossings)
}

// correctCurves moves the curves to where the logs found the cell at rest. There are
// then curves at the logs' temperatures too.
func (p *Profile) correctCurves(groups []*group) {
	var temperatures []float64
	for _, c := range p.curves {
		temperatures = append(temperatures, c.celsius)
	}
	for _, g := range groups {
		if !slices.ContainsFunc(temperatures, func(t float64) bool { return math.Abs(t-g.celsius) <= groupKelvin }) {
			temperatures = append(temperatures, g.celsius)
		}
	}
	slices.Sort(temperatures)
	var all []curves
	for _, celsius := range temperatures {
		model, c := p.At(celsius), curves{celsius: celsius}
		i, j, w := bracket(len(groups), func(i int) float64 { return groups[i].celsius }, celsius)
		for n := range c.points {
			soc := float64(n) / steps
			k := min(int(soc*(bends-1)), bends-2)
			by := func(k int) float64 {
				return linear(groups[i].bends[k], groups[j].bends[k], w)
			}
			along := soc*(bends-1) - float64(k)
			low, high := linear(by(k), by(k+1), along), linear(by(bends+k), by(bends+k+1), along)
			mid, half := model.Curves(soc)
			c.points[n] = point{mid + (high+low)/2, half*linear(groups[i].hysteresis, groups[j].hysteresis, w) + (high-low)/2}
		}
		c.makeMonotonic()
		all = append(all, c)
	}
	p.curves = all
}
