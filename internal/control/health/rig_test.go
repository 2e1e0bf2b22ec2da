package health

import (
	"math"
	"math/rand/v2"
	"time"

	"github.com/rackbms/rackbms/internal/control/cell"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/emulator/battery"
)

var (
	wall  = time.Date(2026, 3, 1, 0, 0, 0, 0, time.UTC)
	board = rack.Topology{BMUs: 1, DeviceCells: []int{13, 13, 13, 13}, DeviceSensors: 14}
)

const bleed = 100 * rack.Milliampere

// rig is the emulator's cells under a Rack, measured with the errors of real
// hardware: up to 2 mV for each channel, 0.3 mV of noise, and 0.3 A of offset.
type rig struct {
	cells  *battery.Model
	health *Rack
	config Config
	in     *rack.Readings
	now    rack.Instant
	tick   time.Duration
	random *rand.Rand
	errors []rack.Voltage
	// tamper, if set, changes the readings before each step.
	tamper func()
	// ever holds each finding that has been made, by cell.
	ever map[rack.Cell]rack.Finding
}

func newRig(t rack.Topology, seed uint64, soc rack.Share) *rig {
	b := &rig{
		cells: battery.NewModel(battery.Config{
			Topology: t, Seed: seed, SOC: soc, SOCSpread: rack.Percent / 2, Ambient: 25 * rack.Degree,
		}),
		config: Config{Profile: cell.LFP280(), Topology: t, Bleed: bleed},
		in:     rack.NewReadings(t, rack.DefaultExpiry()), tick: 5 * time.Second,
		random: rand.New(rand.NewPCG(seed, 1)), ever: map[rack.Cell]rack.Finding{},
	}
	b.health, _ = New(DefaultSettings(), b.config, nil, wall)
	for range t.Cells() {
		b.errors = append(b.errors, rack.Of(4*b.random.Float64()-2, rack.Millivolt))
	}
	return b
}

// run holds a current for a time, or until a cell reaches its limit, and reports whether one did.
func (b *rig) run(amps float64, d time.Duration) (limited bool) {
	b.cells.SetCurrent(rack.Of(amps, rack.Ampere))
	var last *rack.Condition
	for end := b.now.Add(d); b.now < end && !limited; {
		b.now = b.now.Add(b.tick)
		b.cells.Advance(b.now)
		b.in.Current = rack.Measured(rack.Of(amps+0.3+0.1*b.random.NormFloat64(), rack.Ampere), b.now)
		for k, v := range b.cells.Voltages() {
			b.in.Cells[k] = rack.Measured(v+b.errors[k]+rack.Of(0.3*b.random.NormFloat64(), rack.Millivolt), b.now)
			limited = limited || amps > 0 && v > 3600*rack.Millivolt || amps < 0 && v < 2800*rack.Millivolt
		}
		for i, c := range b.cells.Temperatures() {
			b.in.Sensors[i] = rack.Measured(c, b.now)
		}
		if b.tamper != nil {
			b.tamper()
		}
		b.health.Step(b.now, b.in)
		if c := b.health.Condition(); c != last {
			last = c
			for _, f := range c.Findings {
				b.ever[f.Place.Cell] = f
			}
		}
	}
	return limited
}

// cycle charges to the limit, discharges to the limit and returns to the middle, with rests: about 8 hours.
func (b *rig) cycle() {
	for _, amps := range []float64{140, -140} {
		b.run(amps, 3*time.Hour)
		b.run(amps/5, time.Hour)
		b.run(0, time.Hour)
	}
	b.run(140, time.Hour)
	b.run(0, 30*time.Minute)
}

// regulate follows a current that changes every ten seconds around a slow swing.
func (b *rig) regulate(d time.Duration) {
	for end := b.now.Add(d); b.now < end; {
		b.run(60*math.Cos(b.now.Seconds()/4000)+40*b.random.NormFloat64(), 10*time.Second)
	}
}
