package emulator_test

import (
	"fmt"
	"math"
	"testing"
	"time"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/emulator"
)

func wired() emulator.Config {
	c := oneBoard(rack.Chain)
	c.MonitorBase, c.Open = true, true
	return c
}

func TestEachCellIsOnItsOwnInput(t *testing.T) {
	run(t, wired(), func(r *rig) {
		r.start()
		for k := range 52 {
			r.pack.voltages[k] = rack.Voltage(3000+10*k) * rack.Millivolt
		}
		for k := range 52 {
			r.near(fmt.Sprint("cell ", k+1), r.millivolts(k/13, k%13+1), float64(3000+10*k), 2.4)
		}
		r.ForceVoltage(15, rack.Some(2*rack.Volt))
		r.near("a forced cell", r.millivolts(1, 2), 2000, 2.4)
		r.ForceVoltage(15, rack.Maybe[rack.Voltage]{})
		r.near("a cell let go", r.millivolts(1, 2), 3140, 2.4)
	})
}

func TestTheMultiplexersCarryFourteenSensorsAndTwoReferences(t *testing.T) {
	for reference, c := range map[int]emulator.Config{2: oneBoard(rack.Wireless), 3: wired()} {
		run(t, c, func(r *rig) {
			r.start()
			sensor := 1
			for channel := range 8 {
				r.selectChannel(channel)
				r.loop.Sleep(9 * time.Millisecond)
				for device := range 4 {
					for mux := range 2 {
						ratio, what := r.ratio(device, 7+mux), fmt.Sprintf("%s device %d GPIO%d channel %d", c.Link, device, 7+mux, channel)
						if channel == reference {
							r.near(what+" in ohms", ohms(ratio), 1000, 5)
						} else {
							r.near(what, celsius(c.Link, ratio), celsiusOf(14*device+7*mux+sensor), 0.24)
						}
					}
				}
				if channel != reference {
					sensor++
				}
			}
		})
	}
}

func TestAMultiplexerSettlesIn9ms(t *testing.T) {
	run(t, wired(), func(r *rig) {
		r.start()
		const from = 1.0 / 11
		to := r.ratio(0, 7)
		for _, millis := range []float64{1.5, 3, 9} {
			r.selectChannel(3)
			r.loop.Sleep(20 * time.Millisecond)
			r.selectChannel(0)
			// GO and the read take 134 us on the wire.
			r.loop.Sleep(time.Duration(millis*1000-134) * time.Microsecond)
			r.near(fmt.Sprintf("the distance in mV after %v ms", millis), (to-r.ratio(0, 7))*5000, (to-from)*5000*math.Exp(-millis), 2)
		}
	})
}

func TestBrokenThermistorsAndAStuckMultiplexer(t *testing.T) {
	run(t, wired(), func(r *rig) {
		r.start()
		r.SetWiring(1, emulator.Open)
		r.SetWiring(8, emulator.Shorted)
		r.StickMux(2, 2, 3)
		r.ForceTemperature(29, rack.Some(60*rack.Degree))
		r.near("an open sensor", r.ratio(0, 7), 1, 0.001)
		r.near("a shorted sensor", r.ratio(0, 8), 0, 0.001)
		r.near("the other multiplexer", celsius(rack.Chain, r.ratio(1, 7)), celsiusOf(15), 0.24)
		r.near("the stuck one in ohms", ohms(r.ratio(1, 8)), 1000, 5)
		r.near("a forced sensor", celsius(rack.Chain, r.ratio(2, 7)), 60, 0.24)
	})
}

func TestDirectThermistorsFollowHoweverManyAreMultiplexed(t *testing.T) {
	for _, multiplexed := range []int{14, 4, 0} {
		c := wired()
		c.Topology.DeviceSensors, c.Topology.DirectSensors = multiplexed, 5
		run(t, c, func(r *rig) {
			r.start()
			for i, pin := range []int{3, 4, 5, 6, 1} {
				r.near(fmt.Sprint("GPIO", pin), celsius(rack.Chain, r.ratio(1, pin)), celsiusOf(4*multiplexed+5+i+1), 0.24)
			}
			r.near("a pin with no sensor", r.ratio(1, 2), 1, 0.001)
			if r.selectChannel(5); multiplexed < 5 {
				r.loop.Sleep(20 * time.Millisecond)
				r.near("a channel with no sensor", r.ratio(1, 7), 1, 0.001)
			}
		})
	}
}

func TestABQ79616BoardHasEightNTCs(t *testing.T) {
	c := wired()
	c.Chip, c.Topology = bq.BQ79616(), rack.Topology{BMUs: 1, DeviceCells: []int{16, 6}, DeviceSensors: 8}
	run(t, c, func(r *rig) {
		r.start()
		for n := range 16 {
			ratio := float64(r.word(n/8, 0x058E+2*(n%8))) * 152.59 / (float64(r.word(n/8, 0x058C)) * 169.54)
			r.near(fmt.Sprint("sensor ", n+1), 1/(1/298.15+math.Log(ohms(ratio)/10000)/3435)-273.15, celsiusOf(n+1), 0.1)
		}
	})
}

func TestBusBars(t *testing.T) {
	c := wired()
	c.BusBars = []rack.BusBar{{Monitor: 1, Channel: 7}, {Monitor: 2, Channel: 8, Shared: true}}
	run(t, c, func(r *rig) {
		r.start()
		r.pack.current, r.pack.voltages[6] = 140*rack.Ampere, 3500*rack.Millivolt
		r.near("a bar of 100 uOhm on its own input", r.millivolts(0, 7), 14, 2.4)
		r.near("the cell above it", r.millivolts(0, 8), 3500, 2.4)
		r.near("the top cell", r.millivolts(0, 14), 3013, 2.4)
		r.near("a cell that shares its input", r.millivolts(1, 8), 3021+14, 2.4)
		r.do("90 01 0003 57; 90 01 0316 08; 91 01 0312 08 01")
		r.near("the drop on the BB pin", float64(r.word(1, 0x05EE)-r.word(1, 0x05EB))/10, 14, 0.15)
		if monitor, channel := r.Input(7); monitor != r.Chip(1) || channel != 8 {
			r.Errorf("cell 7 is on input %d", channel)
		}
	})
}

func TestCutsAndALostBoard(t *testing.T) {
	c := wired()
	c.Topology.BMUs = 2
	run(t, c, func(r *rig) {
		r.start()
		reach := func(want int) {
			r.Helper()
			for address := range 8 {
				if answers := r.word(address, 0x0596) >= 0; answers != (address < want) {
					r.Errorf("address %d answers: %v; want %d devices", address, answers, want)
				}
			}
		}
		r.SetCut(3, true)
		reach(3)
		r.SetCut(3, false)
		r.SetBMULost(2, true)
		reach(4)
		r.SetBMULost(2, false)
		reach(8)
		r.do("90 00 0309 80")
		r.loop.Sleep(time.Millisecond)
		r.do("E0 0309 80")
		r.loop.Sleep(time.Millisecond)
		if got := r.do("C0 0309 00"); len(got) > 0 {
			r.Errorf("mending a cut has closed an open chain: % X", got)
		}
	})
}

func TestReadingsAreScoredAgainstWhatWasSampled(t *testing.T) {
	run(t, wired(), func(r *rig) {
		r.start()
		at := r.loop.Now()
		r.millivolts(0, 1)
		r.ratio(0, 7)
		r.pack.voltages[1], r.pack.temperatures[0] = 0, 0
		cells := []rack.Reading[rack.Voltage]{rack.Measured(3002*rack.Millivolt, at), rack.Measured(3000*rack.Millivolt, at)}
		if worst, ok := r.CellError(1, at, cells); !ok || worst != 2*rack.Millivolt {
			r.Errorf("the cells' error is %v, %v", worst, ok)
		}
		if off, ok := r.SensorError(1, rack.Measured(21*rack.Degree, at)); !ok || off != rack.Degree/2 {
			r.Errorf("the sensor's error is %v, %v", off, ok)
		}
		if _, ok := r.CellError(2, at, cells); ok {
			r.Error("a monitor that sampled nothing has an error")
		}
	})
}
