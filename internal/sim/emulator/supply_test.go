package emulator_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/wbms"
)

// draws checks what the bottom and top cell of each monitor give, in microamperes.
func (r *rig) draws(when string, within float64, want ...float64) {
	r.Helper()
	r.loop.Sleep(2 * time.Second)
	for d, micros := range want {
		for _, cell := range []int{13*d + 1, 13*d + 13} {
			r.near(fmt.Sprintf("%s, the drain of cell %d", when, cell), float64(r.pack.drains[rack.Cell(cell)]), micros, within)
		}
	}
}

func TestTheWiredBoardsSupply(t *testing.T) {
	run(t, wired(), func(r *rig) {
		r.draws("in shutdown", 0.5, 3.4, 4, 4, 4)
		r.start()
		r.draws("active", 50, 10400, 10350, 10350, 10350)
		r.do("B0 0309 08")
		r.draws("with the base alone awake", 0.5, 10400, 4, 4, 4)
	})
}

func (r *rig) keepAlive() {
	request, err := wbms.EmulatorCommands().Request(wbms.KeepAlive, nil)
	r.must(err)
	p, err := r.Line().Opener(921600)()
	r.must(err)
	r.must(p.Write(request.Frame))
}

func TestTheWirelessBoardsSupply(t *testing.T) {
	const monitor, rail, radio = 11300, 274.2, 2670
	run(t, oneBoard(rack.Wireless), func(r *rig) {
		r.start()
		r.draws("active", 1, monitor+rail, monitor+rail, monitor+rail, monitor+rail)
		r.keepAlive()
		r.draws("in keep-alive mode", 0.25, 32+32, 3.25+32, 3.25+32, 3.25+32)
	})
	c := oneBoard(rack.Wireless)
	c.DummyLoadPin = 2
	run(t, c, func(r *rig) {
		r.start()
		r.draws("on the cheaper supply", 1, monitor+radio, monitor, monitor, monitor)
		r.do("B0 001E 20")
		r.draws("with its dummy loads", 1, monitor+radio, monitor+radio, monitor+radio, monitor+radio)
		r.keepAlive()
		r.draws("on it in keep-alive mode", 0.5, 32+70.7, 3.25, 3.25, 3.25)
	})
}

// TI measured 98.23 mA from a cell of 3.509 V, and half of that on average when cells take turns.
func TestBleedingDrawsFromItsCellAlone(t *testing.T) {
	run(t, wired(), func(r *rig) {
		r.start()
		bleeding := func(cell rack.Cell) float64 { return rack.In(r.pack.drains[cell]-r.pack.drains[26], rack.Milliampere) }
		r.pack.voltages[14], r.pack.voltages[15] = 3509*rack.Millivolt, 3509*rack.Millivolt
		r.do("90 01 0338 3F; 90 01 0330 04; 90 01 0339 01")
		r.loop.Sleep(2 * time.Second)
		r.near("cell 15 in mA", bleeding(15), 98.23, 0.01)
		r.near("cell 16 in mA", bleeding(16), 0, 0)

		r.do("90 01 032F 04; 90 01 0339 03")
		r.loop.Sleep(time.Second)
		var mean [2]float64
		for range 20 {
			r.loop.Sleep(time.Second)
			mean[0], mean[1] = mean[0]+bleeding(15)/20, mean[1]+bleeding(16)/20
		}
		r.near("cell 15 in turns", mean[0], 49.1, 0.1)
		r.near("cell 16 in turns", mean[1], 49.1, 0.1)

		r.do("90 01 0339 20")
		r.loop.Sleep(2 * time.Second)
		r.near("both in a pause", bleeding(15)+bleeding(16), 0, 0)
	})
}
