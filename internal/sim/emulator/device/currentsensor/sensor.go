// Package currentsensor emulates current sensors on CAN, behind an slcan adapter.
// A make is one file that builds its frames, and one row of kinds.
package currentsensor

import (
	"cmp"
	"math/rand/v2"
	"time"

	"github.com/rackbms/rackbms/internal/driver/port/can"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/emulator/canbus"
	"github.com/rackbms/rackbms/internal/sim/emulator/line"
	"github.com/rackbms/rackbms/internal/support/clock"
)

// kinds holds every make, under its driver's name.
var kinds = map[string]func() kind{
	"ivt-s":      newIVTS,
	"lem-cab500": newCAB500,
}

// kind is one make of sensor.
type kind interface {
	// frames appends what the sensor sends for one measurement. With failed, it has found a fault in itself.
	frames(dst []can.Frame, m Measurement, failed bool) []can.Frame
}

// Period is the time between measurements.
const Period = 20 * time.Millisecond

// Measurement is what lies at a sensor's terminals.
type Measurement struct {
	Current rack.Current
	// Pack is on the first voltage input, and Bus on the second.
	Pack, Bus rack.Voltage
}

// Config describes a sensor.
type Config struct {
	// Kind is "ivt-s" by default.
	Kind string
	Seed uint64
	// Noise is the most by which the current is off at random, 20 mA by default.
	Noise rack.Current
}

// Faults is what is wrong with a sensor. The zero value is a healthy one.
type Faults struct {
	// Lost silences it. Its adapter stays plugged in.
	Lost bool
	// Frozen makes it repeat its last frames, counters and all.
	Frozen bool
	// Failed makes it flag a fault in itself.
	Failed bool
	// Reversed turns the current's sign, and Offset is added to it.
	Reversed bool
	Offset   rack.Current
	// Stuck is sent in place of the current, in valid frames with a moving counter.
	Stuck rack.Maybe[rack.Current]
}

// Sensor is an emulated current sensor. It belongs to its loop.
type Sensor struct {
	Faults
	kind   kind
	bus    *canbus.Bus
	random *rand.Rand
	noise  rack.Current
	frames []can.Frame
}

// New returns a sensor on a bus of its own, at 500 kbit/s. The kind must be known.
func New(loop *clock.Loop, c Config) *Sensor {
	return &Sensor{
		kind:   kinds[cmp.Or(c.Kind, "ivt-s")](),
		bus:    canbus.New(loop, can.DefaultBitRate, c.Seed),
		random: rand.New(rand.NewPCG(c.Seed, 0x1775)),
		noise:  cmp.Or(c.Noise, 20*rack.Milliampere),
	}
}

// Line returns the serial side of the slcan adapter.
func (s *Sensor) Line() *line.Line { return s.bus.Line() }

// SetBusNoise corrupts that share of the bytes on the CAN bus, which drops those frames.
func (s *Sensor) SetBusNoise(rate float64) { s.bus.SetNoise(rate) }

// Measure sends what the sensor makes of the truth. Call it once in each Period.
func (s *Sensor) Measure(m Measurement) {
	if s.Lost {
		return
	}
	m.Current = s.sense(m.Current)
	if !s.Frozen {
		s.frames = s.kind.frames(s.frames[:0], m, s.Failed)
	}
	for _, f := range s.frames {
		s.bus.Send(f)
	}
}

func (s *Sensor) sense(current rack.Current) rack.Current {
	// The difference of two draws is bounded, and most often small.
	first, second := s.random.Float64(), s.random.Float64()
	noise := rack.Of(first-second, s.noise)
	if s.Stuck.Valid {
		return s.Stuck.Value
	}
	if s.Reversed {
		current = -current
	}
	return current + s.Offset + noise
}
