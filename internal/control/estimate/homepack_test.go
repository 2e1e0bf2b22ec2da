package estimate

import (
	"math"
	"time"

	"github.com/rackbms/rackbms/internal/control/cell"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/emulator/battery"
)

// homePack is the cells of a home battery.
type homePack interface {
	// source returns them as a voltage behind a resistance, with their true charge and temperature.
	source(m *cell.Model) (volts, ohms, soc, celsius float64)
	// pass lets a current flow for a step.
	pass(amps float64, m *cell.Model)
}

// stiffness is a resistance that keeps the steps stable on the steep ends of the curves.
func stiffness(coulombs float64) float64 { return 30 * homeStepSeconds / coulombs }

// emulatedPack is the first of a string of the emulator's cells.
type emulatedPack struct {
	*battery.Model
	coulombs float64
	now      rack.Instant
}

func (p *emulatedPack) source(*cell.Model) (volts, ohms, soc, celsius float64) {
	p.SetCurrent(100 * rack.Ampere)
	loaded := rack.In(p.Voltages()[0], rack.Volt)
	p.SetCurrent(0)
	volts = rack.In(p.Voltages()[0], rack.Volt)
	ohms = (loaded-volts)/100 + stiffness(p.coulombs)
	return volts, ohms, rack.In(p.SOC(1), rack.Whole), rack.In(p.Temperatures()[0], rack.Degree)
}

func (p *emulatedPack) pass(amps float64, _ *cell.Model) {
	p.SetCurrent(rack.Of(amps, rack.Ampere))
	p.now = p.now.Add(homeStepSeconds * time.Second)
	p.Advance(p.now)
}

// parallelPack is two unequal cells in parallel, which behave as the estimator's model does not.
type parallelPack struct {
	cells  [2]homeCell
	quirks quirks
	// These are as of the last call of source.
	inner, siemens [2]float64
	volts, ohms    float64
}

func (p *parallelPack) source(m *cell.Model) (volts, ohms, soc, celsius float64) {
	a, b := &p.cells[0], &p.cells[1]
	coulombs := a.coulombs + b.coulombs
	for k := range p.cells {
		c := &p.cells[k]
		p.inner[k], p.siemens[k] = c.innerVolts(m), 1/(2*(m.Ohms*c.resistance+stiffness(coulombs)))
	}
	p.ohms = 1 / (p.siemens[0] + p.siemens[1])
	p.volts = (p.inner[0]*p.siemens[0] + p.inner[1]*p.siemens[1]) * p.ohms
	return p.volts, p.ohms, (a.soc*a.coulombs + b.soc*b.coulombs) / coulombs, m.Celsius
}

func (p *parallelPack) pass(amps float64, m *cell.Model) {
	for k := range p.cells {
		p.cells[k].pass((p.volts+amps*p.ohms-p.inner[k])*p.siemens[k], m, &p.quirks)
	}
}

// homeCell is one of two unequal cells in parallel. Its hysteresis closes exponentially and partly
// fades at rest, and the steep top of its curve relaxes away once charging stops.
type homeCell struct {
	coulombs, resistance float64
	soc, branch          float64
	lagAmps              [cell.Lags]float64
	// gap is the share of the hysteresis that stands, and top that of the steep top.
	gap, top float64
}

// quirks are drawn once for a battery.
type quirks struct {
	crossing, restingGap, gapSeconds, restingTop, topSeconds float64
}

// innerVolts returns the voltage behind the ohmic resistance. The model is that of the pair, which carries twice the current.
func (c *homeCell) innerVolts(m *cell.Model) float64 {
	const knee = 0.96
	rest := m.Rest(min(c.soc, knee), c.branch*c.gap)
	if c.soc > knee {
		steep := m.Rest(min(c.soc, 1), c.branch) - m.Rest(knee, c.branch)
		rest += c.top*steep + 20*max(c.soc-1, 0)
	}
	return rest + c.resistance*m.LagVolts(&c.lagAmps)
}

func (c *homeCell) pass(amps float64, m *cell.Model, q *quirks) {
	moved := amps * homeStepSeconds / c.coulombs
	c.soc += moved
	for k := range c.lagAmps {
		c.lagAmps[k] -= (2*amps - c.lagAmps[k]) * math.Expm1(-homeStepSeconds/m.LagSeconds[k])
	}
	crossing := q.crossing
	if c.soc > 0.97 || c.soc < 0.05 {
		crossing /= 5 // the curves are measured from the ends, so they hold at once there
	}
	c.branch += (math.Copysign(1, moved) - c.branch) * -math.Expm1(-math.Abs(moved)/crossing)
	c.gap += (1-c.gap)*math.Abs(moved)/0.01 + (q.restingGap-c.gap)*homeStepSeconds/q.gapSeconds
	c.top += (1-c.top)*min(max(moved, 0)/0.0005, 1) + (q.restingTop-c.top)*homeStepSeconds/q.topSeconds
}
