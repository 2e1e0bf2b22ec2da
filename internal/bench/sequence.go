package bench

import (
	"slices"

	"github.com/rackbms/rackbms/internal/driver/link"
	"github.com/rackbms/rackbms/internal/rack"
)

// sequence collects one monitor's replies, in order.
type sequence struct {
	device  rack.Device
	replies [][]byte
}

// Run carries out ops on one monitor, once and with their waits, and returns the replies that came.
func (s *Session) Run(d rack.Device, ops ...link.Op) ([][]byte, error) {
	if s.link == nil {
		return nil, errCAN
	}
	bmu, monitor := s.locate(d)
	ops = slices.Clone(ops)
	for i := range ops {
		ops[i].Monitor = monitor
	}
	s.tag++
	s.sequence = sequence{device: d}
	err := s.link.Exchange(bmu, s.tag, ops)
	replies := s.sequence.replies
	s.sequence = sequence{}
	return replies, err
}

// Above returns the monitor that follows one on its daisy chain, if that answers.
func (s *Session) Above(d rack.Device) (rack.Device, bool) {
	endsBoard := s.Kind != rack.Chain && int(d)%s.each == 0
	return d + 1, !endsBoard && slices.Contains(s.Devices, d+1)
}
