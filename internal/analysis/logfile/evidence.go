package logfile

import (
	"math"
	"slices"
	"time"
)

// point is a row, or the mean of a minute's rows.
type point struct {
	at          time.Duration
	amps, volts float64
	// soc is the log's own state of charge, in any unit, or NaN.
	soc float64
}

// lean is what one kind of evidence says of the sign.
type lean struct {
	with, against bool
	// proof is set if nothing but the sign can explain it.
	proof bool
	// why words a lean against the sign.
	why string
}

// majority is how many times heavier one side must be.
const majority = 4

func leanOf(with, against float64, proof bool, why string) lean {
	return lean{with > majority*against, against > majority*with, proof, why}
}

// signEvidence weighs whether a log's current is positive when charging. A
// cell's voltage steps the way its current does, and drifts the way its charge does.
type signEvidence struct {
	// highest and lowest are the extremes of the current.
	highest, lowest float64
	rows            steps
	// minutes are means, over which readings that lag the current by seconds still follow it.
	minutes []point
	summed  float64
}

func (e *signEvidence) peak() float64 { return max(e.highest, -e.lowest) }

func (e *signEvidence) add(p point) {
	e.highest, e.lowest = max(e.highest, p.amps), min(e.lowest, p.amps)
	e.rows.add(p, e.peak(), longestStep)
	if e.startsMinute(p.at) {
		e.minutes, e.summed = append(e.minutes, p), 0
	}
	mean := &e.minutes[len(e.minutes)-1]
	e.summed++
	mean.amps += (p.amps - mean.amps) / e.summed
	mean.volts += (p.volts - mean.volts) / e.summed
}

func (e *signEvidence) startsMinute(at time.Duration) bool {
	return len(e.minutes) == 0 || at-e.minutes[len(e.minutes)-1].at >= time.Minute
}

// bothWays reports whether the current has had both signs.
func (e *signEvidence) bothWays() bool { return min(e.highest, -e.lowest) > restShare*e.peak() }

// settled reports whether more rows could not change the verdict. Two years of minutes are as much as is kept.
func (e *signEvidence) settled() bool {
	const mostMinutes = 1 << 20
	return len(e.minutes) == mostMinutes || e.bothWays() && e.rows.agreeing >= enoughSteps && e.rows.with > 10*e.rows.against
}

const (
	// A step counts if it is stepShare of the greatest current, and moves the voltage by stepVolts.
	stepShare, stepVolts = 0.2, 0.002
	// Over more than longestStep, the charge that flows may outweigh a step. It then takes fewestSlowSteps.
	longestStep, longestSlowStep = 10 * time.Minute, 2 * time.Hour
	fewestSlowSteps, enoughSteps = 6, 40
	// standOut is how many times more the voltage must move at steps than between them.
	standOut = 3
)

// steps sums up how the voltage moves where the current steps.
type steps struct {
	begun bool
	last  point
	// with and against sum current step times voltage step; agreeing and opposing count those steps.
	with, against      float64
	agreeing, opposing int
	// atSteps and between are the voltage's movements.
	atSteps, between meanSquare
}

type meanSquare struct{ sum, count float64 }

func (m *meanSquare) add(x float64) { m.sum, m.count = m.sum+x*x, m.count+1 }
func (m *meanSquare) root() float64 { return math.Sqrt(m.sum / max(m.count, 1)) }

func (s *steps) add(p point, peak float64, longest time.Duration) {
	di, dv := p.amps-s.last.amps, p.volts-s.last.volts
	near := s.begun && p.at-s.last.at <= longest
	s.begun, s.last = true, p
	switch {
	case !near:
	case math.Abs(di) <= stepShare*peak:
		s.between.add(dv)
	case math.Abs(dv) < stepVolts:
		s.atSteps.add(dv)
	case di*dv > 0:
		s.atSteps.add(dv)
		s.with += di * dv
		s.agreeing++
	default:
		s.atSteps.add(dv)
		s.against -= di * dv
		s.opposing++
	}
}

// sharp reports whether the voltage answers the steps, and does not just wander or lag.
func (s *steps) sharp() bool { return s.atSteps.root() > standOut*s.between.root() }

func (s *steps) lean(peak float64, fewest int) lean {
	// Steps too small to matter beside the greatest current are the sensor's noise.
	if max(s.with, s.against) < stepShare*peak*stepVolts {
		return lean{}
	}
	n := s.agreeing + s.opposing
	many := n >= 2*fewestSlowSteps && max(s.agreeing, s.opposing) > majority*min(s.agreeing, s.opposing)
	return leanOf(s.with, s.against, many || s.sharp() && n >= fewest, "the voltage steps down when the current steps up")
}

const (
	// A load counts if it is loadShare of the greatest current. It lasts while it keeps keptShare of its first size.
	loadShare, keptShare = 0.1, 0.95
	// settling is how long the load before it may still move the voltage.
	settling   = 15 * time.Minute
	driftVolts = 0.015
	// swingVolts is more than warming or relaxing moves a cell under a steady load.
	swingVolts = 0.1
)

// pauses returns a test of whether the log stops before a minute, so that anything may have flowed.
func (e *signEvidence) pauses() func(i int) bool {
	gaps := []time.Duration{time.Minute}
	for i := 1; i < len(e.minutes); i++ {
		gaps = append(gaps, e.minutes[i].at-e.minutes[i-1].at)
	}
	slices.Sort(gaps)
	longest := 3 * gaps[len(gaps)/2]
	return func(i int) bool { return e.minutes[i].at-e.minutes[i-1].at > longest }
}

// loads returns the stretches in which the current runs one way and does not
// fade. In those the voltage must move with the charge; as a current fades, the
// shrinking drop across the resistance may outweigh it.
func (e *signEvidence) loads() (loads [][]point) {
	isPause := e.pauses()
	for from, to := 0, 1; from < len(e.minutes); from, to = to, to+1 {
		first := e.minutes[from].amps
		if math.Abs(first) <= loadShare*e.peak() {
			continue
		}
		for to < len(e.minutes) && e.minutes[to].amps/first >= keptShare && !isPause(to) {
			to++
		}
		loads = append(loads, e.minutes[from:to])
	}
	return loads
}

// drift returns how far the voltage has moved the way of the current.
func drift(load []point) float64 {
	if len(load) == 0 {
		return 0
	}
	return (load[len(load)-1].volts - load[0].volts) * math.Copysign(1, load[0].amps)
}

// drifts sums the voltage's drifts with and against the current. With settled, it leaves out what relaxing could explain.
func drifts(loads [][]point, settled bool) (with, against float64) {
	for _, load := range loads {
		for start := load[0].at; settled && len(load) > 0 && load[0].at-start < settling; {
			load = load[1:]
		}
		whole, late := drift(load), drift(load[len(load)/2:])
		diesAway := math.Abs(late) < driftVolts && late/whole < 0.25
		if math.Abs(whole) >= driftVolts && (!settled || !diesAway) {
			with, against = with+max(whole, 0), against+max(-whole, 0)
		}
	}
	return with, against
}

func driftLean(loads [][]point) lean {
	with, against := drifts(loads, true)
	proof := with+against > 0
	if !proof {
		with, against = drifts(loads, false)
	}
	return leanOf(with, against, proof, "the voltage moves against the charge that flows")
}

// swingLean correlates the minutes of a load that goes up and down, as a vehicle's does. One that
// only fades shows nothing: at constant power, a charging current falls as the voltage rises.
func (e *signEvidence) swingLean() lean {
	const fewestMinutes = 15
	var amps, volts meanSquare
	var products, up, down float64
	isPause := e.pauses()
	for i := 1; i < len(e.minutes); i++ {
		if isPause(i) || e.minutes[i].at-e.minutes[i-1].at > longestStep {
			continue
		}
		di, dv := e.minutes[i].amps-e.minutes[i-1].amps, e.minutes[i].volts-e.minutes[i-1].volts
		amps.add(di)
		volts.add(dv)
		products += di * dv
		up, down = up+max(di, 0), down+max(-di, 0)
	}
	// Chance gives a correlation of about one over the root of the count.
	leastCorrelation := min(max(5/math.Sqrt(amps.count), 0.25), 0.6)
	correlated := math.Abs(products) > leastCorrelation*math.Sqrt(amps.sum*volts.sum)
	if amps.count < fewestMinutes || min(up, down) < e.peak()/2 || volts.root() < stepVolts || !correlated {
		return lean{}
	}
	return leanOf(max(products, 0), max(-products, 0), true, "the voltage falls when the current rises")
}

// socLean holds the current against the log's own state of charge.
func (e *signEvidence) socLean() lean {
	const fewestChanges = 3
	var with, against, charge float64
	isPause := e.pauses()
	for i := 1; i < len(e.minutes); i++ {
		charge += e.minutes[i-1].amps
		change := e.minutes[i].soc - e.minutes[i-1].soc
		switch {
		case isPause(i) || math.IsNaN(change):
		case change == 0:
			continue
		case change*charge > 0:
			with++
		case change*charge < 0:
			against++
		}
		charge = 0
	}
	return leanOf(with, against, with+against >= fewestChanges, "the log's state of charge falls while it is positive")
}

// verdict sums up all the evidence. It is a proof only if nothing of weight speaks for the other side.
func (e *signEvidence) verdict() (v lean) {
	var slow steps
	for _, p := range e.minutes {
		slow.add(p, e.peak(), longestSlowStep)
	}
	leans := []lean{
		e.rows.lean(e.peak(), 1), slow.lean(e.peak(), fewestSlowSteps), e.swingLean(), driftLean(e.loads()), e.socLean(),
	}
	const proofWeight = 3
	score := 0
	for _, l := range leans {
		weight := 1
		if l.proof {
			weight = proofWeight
		}
		if l.with {
			score += weight
		} else if l.against {
			score -= weight
		}
	}
	v.with, v.against = score > 0, score < 0
	for _, l := range leans {
		if l.proof && (l.with && score >= proofWeight || l.against && score <= -proofWeight) {
			return l
		}
	}
	return v
}

// lacksSign reports whether a current of one sign both charges and discharges the cells.
func (e *signEvidence) lacksSign() bool {
	if e.bothWays() {
		return false
	}
	fewer, more := min(e.rows.agreeing, e.rows.opposing), max(e.rows.agreeing, e.rows.opposing)
	if e.rows.sharp() && fewer >= 2 && majority*fewer >= more {
		return true
	}
	loads := e.loads()
	with, against := drifts(loads, true)
	return min(with, against) >= swingVolts || slices.ContainsFunc(loads, swingsBothWays)
}

// swingsBothWays reports whether the voltage both rises and falls far under one steady current.
func swingsBothWays(load []point) bool {
	low, high := load[0].volts, load[0].volts
	var rise, fall float64
	for _, p := range load {
		if load[0].amps/p.amps < keptShare {
			break
		}
		low, high = min(low, p.volts), max(high, p.volts)
		rise, fall = max(rise, p.volts-low), max(fall, high-p.volts)
	}
	return min(rise, fall) >= 2*swingVolts
}
