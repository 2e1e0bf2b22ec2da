package monitor_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/rackbms/rackbms/internal/driver/link"
	"github.com/rackbms/rackbms/internal/rack"
)

// losesWrite has the nth write from now that nothing confirms go astray, and reports later whether there was one.
func (r *rig) losesWrite(n int) (lost func() bool) {
	r.tap.sees = func(ops []link.Op) []link.Op {
		return slices.DeleteFunc(ops, func(op link.Op) bool {
			if op.IsRead() || op.Confirm {
				return false
			}
			n--
			return n == 0
		})
	}
	return func() bool { return n <= 0 }
}

func (r *rig) showsNothingWrong(what string, polls int) {
	r.Helper()
	for range 2 * polls {
		if r.run(ms); strings.Contains(r.wrong(), "!") {
			r.Fatalf("%s, %s, at %v: %s", r.chip.Name, what, r.loop.Now(), r.wrong())
		}
	}
}

func TestAnyOneWriteOfTheSetUpMayBeLost(t *testing.T) {
	for _, b := range []board{wired, evaluation} {
		for n := 1; n <= 30; n++ {
			r := newRig(t, b, func(r *rig) { r.shape.BMUs = 1 })
			lost := r.losesWrite(n)
			right := func() bool { return lost() && r.wrong() == "" && r.Readings.SelfTested }
			r.await(fmt.Sprint("right without write ", n), 3*sec, right)
		}
	}
}

// Its neighbour's set-up is written to the whole BMU, and the monitor goes on being read unless a read-back says otherwise.
func TestAMonitorIsNeverGivenAnothersSetUp(t *testing.T) {
	r := running(t, evaluation)
	count, _ := r.chip.Register(r.chip.CellCount)
	written := map[int]int{}
	r.tap.sees = func(ops []link.Op) []link.Op {
		for _, op := range ops {
			if at := int(count.Address) - int(op.Register); at >= 0 && at < len(op.Data) {
				written[op.Monitor] = int(op.Data[at]) + 6
			}
		}
		return ops
	}
	r.hardware.Chip(1).Brownout(r.loop.Now())
	r.run(sec)
	r.want("the cell counts that were written, by monitor", written, map[int]int{1: 11, 2: 9})
}

func TestASharedBarIsNotReadBackUnderASteadyLoad(t *testing.T) {
	r := running(t, wired, bars(rack.BusBar{Monitor: 1, Channel: 8, Shared: true}),
		func(r *rig) { r.config.Unswitched = true })
	r.hardware.Plant().SetLoad(-200*rack.Ampere, false)
	r.run(sec)
	selection, _ := r.chip.Register("ADC_CTRL3")
	r.tap.hears = func(reply *link.Reply) bool {
		r.want("whether the selection is read", reply.Register == selection.Address, false)
		return true
	}
	r.staysRight("under load", 3*sec)
}

func TestASharedBarWhoseMeasurementIsLostSpoilsNoCell(t *testing.T) {
	for _, name := range []string{"ADC_CTRL3", "DIAG_ADC_CTRL3"} {
		shared := bars(rack.BusBar{Monitor: 1, Channel: 8, Shared: true})
		r := running(t, wired, shared, func(r *rig) { r.config.Unswitched = true })
		register, _ := r.chip.Register(name)
		r.tap.sees = func(ops []link.Op) []link.Op {
			return slices.DeleteFunc(ops, func(op link.Op) bool {
				return op.Register == register.Address && op.Monitor != 0 && !op.IsRead() && op.Data[0] != 0
			})
		}
		r.showsNothingWrong("at rest without "+name, 30) // a self-test clears the mode meanwhile
		r.hardware.Plant().SetLoad(-200*rack.Ampere, false)
		r.showsNothingWrong("under load without "+name, 10)
		r.tap.sees = nil
		r.await("right", 300*ms, func() bool { return r.wrong() == "" })
	}
}

func TestOnANoisyLineAJumpWaitsForTheNextReply(t *testing.T) {
	for _, b := range []board{wired, evaluation} {
		r := running(t, b)
		r.tap.hears = func(reply *link.Reply) bool {
			reply.Noisy = true
			return true
		}
		monitor, channel := r.hardware.Input(3)
		monitor.Spike(channel, r.Readings.Cells[2].Value+10*mV)
		r.showsNothingWrong("after damage that has passed the CRC", 200)

		r.hardware.ForceVoltage(3, rack.Some(3600*mV))
		r.await("a true jump", 110*ms, func() bool { return r.Readings.Cells[2].Value > 3590*mV })
	}
}
