package wireless_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/driver/link"
	"github.com/rackbms/rackbms/internal/driver/link/wireless"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/emulator"
	"github.com/rackbms/rackbms/internal/support/clock"
	"github.com/rackbms/rackbms/wbms"
)

func TestKeepAliveDrawsMicroampsAndEveryMonitorComesBack(t *testing.T) {
	for seed := range uint64(20) {
		loop, s := clock.NewVirtual(), wireless.DefaultSettings()
		shape := link.Shape{Topology: rack.Reference(), Chip: bq.BQ78706(), Faults: &rack.Faults{}}
		hardware := emulator.New(loop, emulator.Config{
			Link: rack.Wireless, Chip: shape.Chip, Topology: shape.Topology, Seed: seed, Running: seed%2 == 0,
		})
		s.OpenJoin = seed%2 == 1
		l := wireless.New(loop, hardware.Line().Opener(s.Baud), s, wbms.EmulatorCommands(), shape)
		err := loop.Do(t.Context(), func() error {
			for range 3 {
				loop.Sleep(time.Second + time.Duration(seed)*13*time.Millisecond)
				heard := map[rack.Device]bool{}
				if err := l.Open(func(r *link.Reply) { heard[r.Device] = true }); err != nil {
					return err
				}
				if err := l.Exchange(link.Every, 1, []link.Op{link.Read(link.NorthAddress, 1)}); err != nil {
					return err
				}
				if err := l.Sleep(); err != nil {
					return err
				}
				l.Close()
				// TI measured 32 uA at the rail's input, and 3 to 3.5 uA in a monitor above the base.
				if draw := hardware.Supply(2); len(heard) != 32 || draw < 35*rack.Microampere || draw > 36*rack.Microampere {
					return fmt.Errorf("%d monitors answered, and asleep the second draws %v", len(heard), draw)
				}
			}
			return nil
		})
		if loop.Close(); err != nil {
			t.Errorf("seed %d: %v", seed, err)
		}
	}
}
