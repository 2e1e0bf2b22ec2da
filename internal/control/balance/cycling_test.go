package balance_test

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/control/balance"
	"github.com/rackbms/rackbms/internal/control/cell"
	"github.com/rackbms/rackbms/internal/control/protect"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/emulator/battery"
)

const (
	small = 5 * rack.AmpereHour
	// duty leaves a fifth of the time to the pauses for measuring.
	duty = 0.8
)

// cycler runs modelled cells between full and empty, within protection's limits.
type cycler struct {
	t        *testing.T
	pack     *battery.Model
	balancer *balance.Balancer
	guard    *protect.Protector
	readings *rack.Readings
	random   *rand.Rand
	errors   []rack.Voltage
	now      rack.Instant
	charging bool
	// topSpreads holds the true spread of charge at the end of each charge.
	topSpreads []rack.Share
	bled       []float64 // ampere-hours
}

// newCycler spreads the cells' charge evenly over a range, and scales their resistance by ohmic behind the balancer's back.
func newCycler(t *testing.T, shape rack.Topology, seed uint64, spread rack.Share, ohmic float64, s balance.Settings) *cycler {
	n := shape.Cells()
	c := &cycler{
		t: t, random: rand.New(rand.NewPCG(seed, 1)), charging: true, bled: make([]float64, n),
		pack: battery.NewModel(battery.Config{
			Topology: shape, Profile: cell.LFP280().Scaled(small), Seed: seed, SOC: 50 * rack.Percent, Ambient: 25 * rack.Degree,
		}),
		balancer: balance.New(s, shape, small, cell.LFP280()),
		guard:    protect.New(protect.DefaultSettings("lfp", small), shape, protect.Hardware{Current: true}, protect.Saved{}),
		readings: rack.NewReadings(shape, rack.DefaultExpiry()),
	}
	c.guard.Waive(rack.ControllerFault, true) // it is stepped once a second
	c.readings.Phase, c.readings.SelfTested = rack.Polling, true
	for i, rank := range c.random.Perm(n) {
		c.pack.Degrade(rack.Cell(i+1), 1, ohmic, 0)
		behind := rack.In(spread, rack.Whole) * float64(rank) / float64(n-1)
		c.pack.SetDrain(rack.Cell(i+1), rack.Of(behind, rack.Current(small)))
		c.errors = append(c.errors, c.within(1800*rack.Microvolt))
	}
	c.now = c.now.Add(time.Hour)
	c.pack.Advance(c.now)
	return c
}

func (c *cycler) within(bound rack.Voltage) rack.Voltage {
	return rack.Of(2*c.random.Float64()-1, bound)
}

func (c *cycler) spread() rack.Share {
	socs := make([]rack.Share, len(c.bled))
	for i := range socs {
		socs[i] = c.pack.SOC(rack.Cell(i + 1))
	}
	return slices.Max(socs) - slices.Min(socs)
}

func (c *cycler) run(d time.Duration) {
	const step = time.Second
	r := c.readings
	for end := c.now.Add(d); c.now < end; {
		for i := range r.Cells {
			c.pack.SetDrain(rack.Cell(i+1), 0)
		}
		for i, v := range c.pack.Voltages() {
			r.Cells[i] = rack.Measured(v+c.errors[i]+c.within(600*rack.Microvolt), c.now)
		}
		for i, x := range c.pack.Temperatures() {
			r.Sensors[i] = rack.Measured(x, c.now)
		}
		r.Current = rack.Measured(c.pack.Current(), c.now)
		c.guard.Step(c.now, r)
		if c.guard.State() != rack.Standby {
			c.t.Fatalf("%s at %v: %v", c.guard.State(), c.now, c.guard.Alarms())
		}
		c.balancer.Step(c.now, r, rack.Connected, nil)
		copy(r.Bleeding, c.balancer.Plan().Cells)
		for i, on := range r.Bleeding {
			if on {
				amps := duty * rack.In(c.pack.Voltages()[i], rack.Volt) * 0.09823 / 3.509 // as TI measured
				c.pack.SetDrain(rack.Cell(i+1), rack.Of(amps, rack.Ampere))
				c.bled[i] += amps * step.Hours()
			}
		}
		c.drive()
		c.now = c.now.Add(step)
		c.pack.Advance(c.now)
	}
}

// drive takes what the limits allow, and turns round when that is less than C/20.
func (c *cycler) drive() {
	limits := c.guard.Limits()
	current := -limits.Discharge.Current
	if c.charging {
		current = limits.Charge.Current
	}
	if max(current, -current) < rack.Current(small)/20 {
		if c.charging {
			c.topSpreads = append(c.topSpreads, c.spread())
		}
		c.charging, current = !c.charging, 0
	}
	c.pack.SetCurrent(current)
}

func TestThreePercentOfSpreadComesWithinAHalfInTwelveHours(t *testing.T) {
	for _, c := range []struct {
		name       string
		shape      rack.Topology
		resistance float64
	}{
		{"416 cells", rack.Reference(), 1},
		{"more resistance than the profile", oneBMU, 1.4},
		{"less resistance than the profile", oneBMU, 0.7},
	} {
		t.Run(c.name, func(t *testing.T) {
			r := newCycler(t, c.shape, 7, 3*rack.Percent, c.resistance, balance.DefaultSettings("lfp", small))
			if start := r.spread(); start < 29*rack.Percent/10 {
				t.Fatalf("the spread starts at only %v", start)
			}
			r.run(12 * time.Hour)
			// Cells differ in capacity, so they can be level at one point only, and that is full.
			r.balancer = balance.New(balance.Settings{}, c.shape, small, nil)
			for tops := len(r.topSpreads); len(r.topSpreads) == tops; {
				r.run(time.Minute)
			}
			t.Logf("spread at each full charge: %v; bled: %.0f to %.0f mAh", r.topSpreads, 1000*slices.Min(r.bled), 1000*slices.Max(r.bled))
			if last := r.topSpreads[len(r.topSpreads)-1]; last > rack.Percent/2 {
				t.Errorf("the spread is %v", last)
			}
			// What every cell loses is wasted. A wrong profile may overshoot, by less than half the spread aimed for.
			if least := slices.Min(r.bled); least > 0.0025*5 {
				t.Errorf("even the lowest cell lost %.4f Ah", least)
			}
		})
	}
}

func TestCyclingAloneDoesNotBalance(t *testing.T) {
	s := balance.DefaultSettings("lfp", small)
	s.Enabled = false
	r := newCycler(t, oneBMU, 7, 3*rack.Percent, 1, s)
	r.run(12 * time.Hour)
	if len(r.topSpreads) < 3 || slices.Min(r.topSpreads) < 29*rack.Percent/10 {
		t.Errorf("spread at each full charge: %v", r.topSpreads)
	}
}

// Errors of measurement must not make balancing feed on itself.
func TestALevelRackIsLeftAlone(t *testing.T) {
	r := newCycler(t, oneBMU, 3, 0, 1, balance.DefaultSettings("lfp", small))
	r.run(12 * time.Hour)
	before := slices.Clone(r.bled)
	r.run(12 * time.Hour)
	for i := range before {
		if lost := r.bled[i] - before[i]; lost > 0.0005*5 {
			t.Errorf("cell %d lost %.4f Ah in the second 12 h", i+1, lost)
		}
	}
}
