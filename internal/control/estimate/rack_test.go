package estimate

import (
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/control/cell"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/emulator/battery"
)

var (
	small = rack.Topology{BMUs: 1, DeviceCells: []int{13}, DeviceSensors: 2}
	noon  = time.Date(2026, 6, 1, 12, 0, 0, 0, time.UTC)
)

// rig is an estimator that reads the emulator's cells.
type rig struct {
	testing.TB
	*Rack
	pack   *battery.Model
	in     *rack.Readings
	now    rack.Instant
	random *rand.Rand
	// offset is the current sensor's error, in amperes.
	offset                           float64
	noSensor, noCells, contactorOpen bool
	// each is called after every step.
	each func()
}

func newRig(tb testing.TB, t rack.Topology, percent float64) *rig {
	tb.Helper()
	g := &rig{
		TB: tb, in: rack.NewReadings(t, rack.DefaultExpiry()), random: rand.New(rand.NewPCG(1, 2)),
		pack: battery.NewModel(battery.Config{
			Topology: t, Seed: 3, SOC: rack.Of(percent, rack.Percent), Ambient: 25 * rack.Degree,
		}),
	}
	g.restart(nil, noon)
	return g
}

func (g *rig) restart(saved *Saved, wall time.Time) {
	g.Helper()
	var err error
	if g.Rack, err = NewRack(DefaultSettings(), cell.LFP280(), g.in.Topology, saved, wall); err != nil {
		g.Fatal(err)
	}
}

// age multiplies every cell's capacity and resistance.
func (g *rig) age(capacity, resistance float64) {
	for c := range g.cells {
		g.pack.Degrade(rack.Cell(c+1), capacity, resistance, 0)
	}
}

func (g *rig) measure() {
	g.pack.Advance(g.now)
	for k, v := range g.pack.Voltages() {
		if !g.noCells {
			g.in.Cells[k] = rack.Measured(v+rack.Voltage(g.random.IntN(1001)-500), g.now)
		}
	}
	for k, c := range g.pack.Temperatures() {
		g.in.Sensors[k] = rack.Measured(c, g.now)
	}
	if !g.noSensor {
		g.in.Current = rack.Measured(g.pack.Current()+rack.Of(g.offset+(g.random.Float64()-0.5)/5, rack.Ampere), g.now)
	}
	closed := !g.contactorOpen
	g.in.Contacts = rack.Measured(rack.Contacts{Contactors: rack.Contactors{Minus: closed, Plus: closed}}, g.now)
}

func (g *rig) run(amps float64, d time.Duration) {
	g.pack.SetCurrent(rack.Of(amps, rack.Ampere))
	for range d / time.Second {
		g.now = g.now.Add(time.Second)
		g.measure()
		g.Step(g.now, g.in)
		if g.each != nil {
			g.each()
		}
	}
}

// runUntil stops when a cell passes a voltage.
func (g *rig) runUntil(amps, volts float64) {
	for g.run(amps, 2*time.Second); amps > 0 && g.survey.high < volts || amps < 0 && g.survey.low > volts; {
		g.run(amps, time.Second)
	}
}

func (g *rig) estimate() rack.Estimate { return g.Estimate(rack.Limits{}) }
func (g *rig) percent() float64        { return rack.In(g.estimate().SOC.Value, rack.Percent) }
func (g *rig) sigma() float64          { return rack.In(g.estimate().Sigma.Value, rack.Percent) }

// truth is the share of the usable charge that remains, taking the cells' capacities as equal.
func (g *rig) truth() float64 {
	low, high := math.Inf(1), math.Inf(-1)
	for c := range g.cells {
		soc := rack.In(g.pack.SOC(rack.Cell(c+1)), rack.Percent)
		low, high = min(low, soc), max(high, soc)
	}
	return 100 * low / (low + 100 - high)
}

// honest checks that the charge is known to within a sigma, and that the truth lies within two.
func (g *rig) honest(when string, mostSigma float64) {
	g.Helper()
	if !g.estimate().SOC.Valid || g.sigma() > mostSigma || math.Abs(g.percent()-g.truth()) > 2*g.sigma() {
		g.Errorf("%s: %.1f +/- %.1f %% (known: %v), and the truth is %.1f %%; want a sigma of at most %g",
			when, g.percent(), g.sigma(), g.estimate().SOC.Valid, g.truth(), mostSigma)
	}
}

func near(tb testing.TB, what string, got, want, tolerance float64) {
	tb.Helper()
	if !(math.Abs(got-want) <= tolerance) {
		tb.Errorf("%s is %.5g, want %.5g within %g", what, got, want, tolerance)
	}
}

func TestStartsUnsureAndCalibratesAtTheEnds(t *testing.T) {
	g := newRig(t, small, 50)
	if e := g.estimate(); e != (rack.Estimate{}) {
		t.Errorf("before any reading the estimate is %+v", e)
	}
	g.run(0, 2*time.Second)
	g.honest("at the start", 20)
	g.run(0, 3*time.Hour)
	g.honest("after a rest", 20)
	if g.sigma() < 8 || g.estimate().SinceCalibration.Valid {
		t.Errorf("a rest on the plateau cannot tell the charge, yet sigma is %.1f", g.sigma())
	}
	g.runUntil(70, 3.55)
	g.runUntil(14, 3.6)
	g.honest("full", 1.5)
	near(t, "the full rack's charge", g.percent(), 100, 0.5)
	g.run(-140, time.Hour)
	g.honest("half", 2.5)
	near(t, "hours since calibration", g.estimate().SinceCalibration.Value.Hours(), 1, 0.05)
	g.runUntil(-70, 2.7)
	g.honest("empty", 1.5)
	if since := g.estimate().SinceCalibration; since != rack.Some(time.Duration(0)) {
		t.Errorf("empty was not recognised: %+v", since)
	}
}

func TestStepAllocatesNothing(t *testing.T) {
	g := newRig(t, small, 50)
	if n := testing.AllocsPerRun(3, func() { g.run(-50, time.Minute); g.estimate() }); n != 0 {
		t.Errorf("a minute allocates %v times", n)
	}
}

// BenchmarkStep is one 50 ms step of 416 cells resting on the plateau, where the most hypotheses survive.
func BenchmarkStep(b *testing.B) {
	g := newRig(b, rack.Reference(), 50)
	g.measure()
	g.in.Expiry = rack.Expiry{Cell: math.MaxInt64, Sensor: math.MaxInt64, Current: math.MaxInt64, Contacts: math.MaxInt64}
	b.ReportAllocs()
	for b.Loop() {
		g.now = g.now.Add(50 * time.Millisecond)
		g.Step(g.now, g.in)
	}
}
