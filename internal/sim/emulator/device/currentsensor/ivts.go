package currentsensor

import (
	"encoding/binary"
	"math"

	"github.com/rackbms/rackbms/internal/driver/port/can"
	"github.com/rackbms/rackbms/internal/rack"
)

const (
	ivtFirstID = 0x521
	// ivtVoltageEvery is the number of currents sent for each set of voltages.
	ivtVoltageEvery = 3
	ivtOpenInput    = 3
	// Above its nominal range it measures in coarser steps of milliamperes.
	ivtRangeMilliamps, ivtCoarseStep = 300e3, 80

	ivtCounter       = 0x0F
	ivtResultFlagged = 0x20
	ivtAnyError      = 0x40
	ivtSystemError   = 0x80
)

// ivtS is an Isabellenhuette IVT-S for 300 A, with U1 on the cells, U2 on the DC link and U3 open.
// The voltage inputs are as good at any voltage as a divider would make them.
type ivtS struct {
	measurements uint64
	counters     [4]byte
}

func newIVTS() kind { return &ivtS{} }

func (s *ivtS) frames(dst []can.Frame, m Measurement, failed bool) []can.Frame {
	dst = append(dst, s.result(0, rack.In(m.Current, rack.Milliampere), failed))
	if s.measurements%ivtVoltageEvery == 0 {
		dst = append(dst,
			s.result(1, rack.In(m.Pack, rack.Millivolt), failed),
			s.result(2, rack.In(m.Bus, rack.Millivolt), failed),
			s.result(3, 0, failed))
	}
	s.measurements++
	return dst
}

func (s *ivtS) result(number byte, value float64, failed bool) can.Frame {
	s.counters[number]++
	state := s.counters[number]&ivtCounter | ivtAnyError // the open input is one
	switch {
	case failed:
		state |= ivtSystemError
		value = 0
	case number == 0 && math.Abs(value) > ivtRangeMilliamps:
		state |= ivtResultFlagged
		value = math.Round(value/ivtCoarseStep) * ivtCoarseStep
		value = min(max(value, -math.MaxInt32), math.MaxInt32)
	case number == ivtOpenInput:
		state |= ivtResultFlagged
	}
	f := can.NewFrame(ivtFirstID+uint32(number), number, state, 0, 0, 0, 0)
	binary.BigEndian.PutUint32(f.Data[2:], uint32(int32(math.Round(value))))
	return f
}
