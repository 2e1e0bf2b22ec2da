package bench

import (
	"cmp"
	"testing"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/driver/link/canbus"
	"github.com/rackbms/rackbms/internal/driver/link/chain"
	"github.com/rackbms/rackbms/internal/driver/link/wireless"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/emulator"
	"github.com/rackbms/rackbms/internal/support/clock"
	"github.com/rackbms/rackbms/wbms"
)

// rig is an emulated rack, and a target that has been told nothing of it but the link.
type rig struct {
	*emulator.Rack
	t      *testing.T
	target Target
}

func shape(bmus, sensors int, cells ...int) rack.Topology {
	return rack.Topology{BMUs: bmus, DeviceCells: cells, DeviceSensors: sensors}
}

func boards(n int) rack.Topology { return shape(n, 14, 13, 13, 13, 13) }

func newRig(t *testing.T, c emulator.Config) *rig {
	loop := clock.NewVirtual()
	t.Cleanup(loop.Close)
	c.Chip, c.Running = cmp.Or(c.Chip, bq.BQ78706()), true
	r := emulator.New(loop, c)
	baud := map[rack.LinkKind]int{rack.Wireless: wbms.Baud, rack.Chain: chain.Baud}[c.Link]
	return &rig{r, t, Target{
		Loop: loop, Kind: c.Link, Open: r.Line().Opener(baud),
		Wireless: wireless.DefaultSettings(), Commands: wbms.EmulatorCommands(),
		Chain: chain.DefaultSettings(), CAN: canbus.DefaultSettings(),
	}}
}

func (r *rig) try(f func() error) error { return r.target.Loop.Do(r.t.Context(), f) }

// session is one run of a bench command.
func (r *rig) session(f func(*Session) error) {
	r.t.Helper()
	err := r.try(func() error {
		s, err := Connect(r.target)
		if err != nil {
			return err
		}
		defer s.Close()
		return f(s)
	})
	if err != nil {
		r.t.Fatal(err)
	}
}

func (r *rig) scan() (report *Report) {
	r.t.Helper()
	if err := r.try(func() (err error) { report, err = Scan(r.target, func(string) {}); return err }); err != nil {
		r.t.Fatal(err)
	}
	return report
}
