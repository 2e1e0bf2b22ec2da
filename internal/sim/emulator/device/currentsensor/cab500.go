package currentsensor

import (
	"encoding/binary"
	"math"

	"github.com/rackbms/rackbms/internal/driver/port/can"
	"github.com/rackbms/rackbms/internal/rack"
)

const (
	cabID    = 0x3C2
	cabRange = 530 * rack.Ampere

	cabOvercurrent     = 0x41
	cabFluxgateStopped = 0x42
)

// cab500 is a LEM CAB 500 with the standard frame. It sends every 10 ms, and so twice for each measurement here.
type cab500 struct{}

func newCAB500() kind { return cab500{} }

func (cab500) frames(dst []can.Frame, m Measurement, failed bool) []can.Frame {
	const flagged = 1
	f := can.NewFrame(cabID, 0xFF, 0xFF, 0xFF, 0xFF, 0, 0, 0, 0)
	switch {
	case failed:
		f.Data[4] = cabFluxgateStopped<<1 | flagged
	case max(m.Current, -m.Current) >= cabRange:
		f.Data[4] = cabOvercurrent<<1 | flagged
	default:
		binary.BigEndian.PutUint32(f.Data[:], uint32(0x8000_0000+int64(math.Round(rack.In(m.Current, rack.Milliampere)))))
	}
	return append(dst, f, f)
}
