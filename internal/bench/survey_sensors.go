package bench

import (
	"fmt"
	"slices"

	"github.com/rackbms/rackbms/internal/driver/monitor"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/thermistor"
)

// directPins are the GPIOs that can have a thermistor of their own, in the order of their numbering.
var directPins = []int{3, 4, 5, 6, 1, 2}

// findSensors fills in the thermistors' settings.
func (v *survey) findSensors() {
	t := &v.Monitor.Thermistors
	switch {
	case v.link == nil:
		v.note("Boards on CAN do not say where their multiplexers stand, so the reference resistor's channel is the wired board's, and not measured.")
		t.Direct = v.countDirect(v.results(v.Chip.GPIO, 1, len(directPins)))
	case !v.Chip.Multiplexed:
		v.findPlainSensors()
	default:
		v.findMultiplexedSensors()
	}
	v.Topology.DeviceSensors, v.Topology.DirectSensors = t.Count, t.Direct
	if t.Count == 0 {
		v.note("No thermistor was found, so the settings have none. If there should be some, check their connector.")
	}
}

// setPins gives modes to a run of GPIOs, which starts at an odd one.
func (v *survey) setPins(first int, modes ...int) {
	var words []string
	for i, mode := range modes {
		words = append(words, fmt.Sprintf("GPIO_CONF%d.GPIO%d=%d", (first+i+1)/2, first+i, mode))
	}
	v.set(words...)
	v.convert()
}

// resistance returns what lies under a pin's pull-up, from its result in per cent.
func (v *survey) resistance(percent float64) thermistor.Ohms {
	return thermistor.Ratio(percent / 100).Resistance(thermistor.Ohms(rack.In(v.Monitor.Thermistors.PullUp, rack.Ohm)))
}

func (v *survey) isSensor(percent float64) bool {
	curve, _ := v.Monitor.Thermistors.Curve() // the kind is one of this file's
	_, err := curve.Temperature(v.resistance(percent))
	return err == nil
}

func (v *survey) findPlainSensors() {
	const analog, referenceVolts = 2, 5
	t := &v.Monitor.Thermistors
	v.setPins(1, slices.Repeat([]int{analog}, v.Chip.GPIOs)...)
	t.Count = 0
	for _, volts := range v.results(v.Chip.GPIO, 1, v.Chip.GPIOs) {
		for i, x := range volts {
			if v.isSensor(100 * x / referenceVolts) {
				t.Count = max(t.Count, i+1)
			}
		}
	}
	if t.Count > 0 {
		v.note("The thermistors are taken for NTCs of %v with a beta value of %g. Correct that from their data sheet.", t.Nominal, t.Beta)
	}
}

// countDirect believes a pin only if most monitors have a sensor on it, since a bare one may float anywhere.
func (v *survey) countDirect(results map[rack.Device][]float64) int {
	for n, pin := range directPins {
		found := 0
		for _, percents := range results {
			if v.isSensor(percents[pin-1]) {
				found++
			}
		}
		if 2*found <= len(results) {
			return n
		}
	}
	return len(directPins)
}

func (v *survey) findMultiplexedSensors() {
	const ratio, high, low = 1, 4, 5
	t := &v.Monitor.Thermistors
	v.setPins(1, slices.Repeat([]int{ratio}, 8)...)
	t.Direct = v.countDirect(v.results(v.Chip.GPIO, 1, len(directPins)))
	var references [muxChannels]int
	var sensors [2][muxChannels]bool
	for channel := range muxChannels {
		level := func(bit int) int { return [...]int{low, high}[channel>>bit&1] }
		v.setPins(9, level(0), level(1), level(2))
		for _, percents := range v.results(v.Chip.GPIO, 7, 8) {
			for mux, x := range percents {
				if share := float64(v.resistance(x)) / rack.In(t.Reference, rack.Ohm); share > 0.8 && share < 1.2 {
					references[channel]++
				}
				sensors[mux][channel] = sensors[mux][channel] || v.isSensor(x)
			}
		}
	}
	if most := slices.Max(references[:]); most > slices.Min(references[:]) {
		t.ReferenceChannel = slices.Index(references[:], most)
		v.ReferenceChannel = new(t.ReferenceChannel)
	}
	// TI's two boards differ in that channel and in their polynomial.
	for _, kind := range []rack.LinkKind{rack.Wireless, rack.Chain} {
		if board := monitor.DefaultSettings(kind, v.Chip).Thermistors; board.ReferenceChannel == t.ReferenceChannel {
			t.Kind = board.Kind
		}
	}
	t.Count = 0
	for mux := range sensors {
		for i, found := range slices.Delete(sensors[mux][:], t.ReferenceChannel, t.ReferenceChannel+1) {
			if found {
				t.Count = mux*(muxChannels-1) + i + 1
			}
		}
	}
}
