package plant

import (
	"encoding/binary"
	"math"
	"math/rand/v2"

	"github.com/rackbms/rackbms/internal/driver/port/can"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/emulator/canbus"
	"github.com/rackbms/rackbms/internal/support/clock"
)

const (
	firstResultID = 0x521
	// voltageEvery is the number of currents sent for each set of voltages.
	voltageEvery = 3

	outOfRange  = 0x20
	systemError = 0x80
)

// sensor is an IVT-S with U1 on the cells, U2 on the DC link and U3 unconnected.
type sensor struct {
	bus                  *canbus.Bus
	random               *rand.Rand
	noise, offset        rack.Current
	lost, frozen, failed bool
	steps                uint64
	frames               [4]can.Frame
}

func (s *sensor) init(loop *clock.Loop, seed uint64, noise rack.Current) {
	s.bus = canbus.New(loop, can.DefaultBitRate, seed)
	s.random, s.noise = rand.New(rand.NewPCG(seed, 0x1775)), noise
	for i := range s.frames {
		s.frames[i] = can.NewFrame(firstResultID+uint32(i), byte(i), 0, 0, 0, 0, 0)
	}
}

func (s *sensor) measure(current rack.Current, pack, bus rack.Voltage) {
	if s.lost {
		return
	}
	// The difference of two draws is bounded, and most often small.
	noise := rack.Of(s.random.Float64()-s.random.Float64(), s.noise)
	s.send(0, rack.In(current+s.offset+noise, rack.Milliampere))
	if s.steps%voltageEvery == 0 {
		s.send(1, rack.In(pack, rack.Millivolt))
		s.send(2, rack.In(bus, rack.Millivolt))
		s.send(3, 0)
	}
	s.steps++
}

func (s *sensor) send(result int, value float64) {
	f := &s.frames[result]
	if !s.frozen {
		f.Data[1] = (f.Data[1] + 1) & 0x0F
		switch {
		case s.failed:
			f.Data[1], value = f.Data[1]|systemError, 0
		case math.Abs(value) > math.MaxInt32:
			f.Data[1], value = f.Data[1]|outOfRange, math.Copysign(math.MaxInt32, value)
		}
		binary.BigEndian.PutUint32(f.Data[2:], uint32(int32(math.Round(value))))
	}
	s.bus.Send(*f)
}
