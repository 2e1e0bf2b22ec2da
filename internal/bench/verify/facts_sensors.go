package verify

import (
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/rackbms/rackbms/internal/driver/link"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/thermistor"
)

// The boards' use of the GPIOs.
const firstMuxPin, lastAnalogPin, firstAddressPin, muxChannels = 7, 8, 9, 8

func hasMultiplexers(t *trial) bool { return t.chip.Multiplexed && t.settings.Thermistors.Count > 0 }

var sensorFacts = []fact{{
	name: "reference-voltage", statement: "TSREF lies between monitor.lowest_tsref and monitor.highest_tsref",
	setting: "monitor.lowest_tsref, monitor.highest_tsref", needs: []string{"TSREF"},
	try: func(t *trial) outcome {
		v := rack.Of(t.reference(), rack.Volt)
		return judge(v > t.assumed.LowestTSREF && v < t.assumed.HighestTSREF, "it is %v", v)
	},
}, {
	name: "outputs-at-once", statement: "a GPIO output acts as soon as it is written, without GO", setting: "thermistors.settle",
	applies: hasMultiplexers,
	try: func(t *trial) outcome {
		t.run(t.selectChannel(0)...)
		t.sleep(settled)
		levels := t.get("GPIO_STAT1", t.selectChannel(5)...) & 7
		return judge(levels == 5, "for channel 5, GPIO11 to GPIO9 read %03b", levels)
	},
}, {
	name: "mux-reference", statement: "each multiplexer shows its reference resistor at the channel in the settings, and nowhere else",
	setting: "thermistors.reference_channel, thermistors.second_reference_channel, thermistors.reference, thermistors.pull_up",
	applies: hasMultiplexers, try: (*trial).tryMuxReference,
}, {
	name: "mux-settles", statement: "a multiplexer settles within thermistors.settle", setting: "thermistors.settle",
	applies: hasMultiplexers, try: (*trial).tryMuxSettling,
}, {
	name: "thermistors", statement: "by the curve in the settings, the monitor has as many thermistors as they say, at -20 to 60 C",
	setting: "thermistors.count, thermistors.kind, thermistors.pull_up",
	applies: func(t *trial) bool { return t.settings.Thermistors.Count > 0 }, try: (*trial).tryThermistors,
}}

func (t *trial) readPin(n int) link.Op { return link.Read(t.chip.GPIO(n).Address, 2) }

// reference returns TSREF in volts.
func (t *trial) reference() float64 {
	r, _ := t.find("TSREF")
	return t.value(r, t.block(r.Address, 2))
}

func (t *trial) selectChannel(channel int) []link.Op {
	var levels []byte
	for bit := range 3 {
		levels = append(levels, [...]byte{pinLow, pinHigh}[channel>>bit&1])
	}
	return t.pinModes(firstAddressPin, levels...)
}

func (t *trial) resistance(ratio float64) thermistor.Ohms {
	return thermistor.Ratio(ratio).Resistance(thermistor.Ohms(rack.In(t.settings.Thermistors.PullUp, rack.Ohm)))
}

// muxRatio steps to a channel as a poll does, and reads a multiplexer some time later.
func (t *trial) muxRatio(mux, channel int, wait time.Duration) float64 {
	ops := append(t.selectChannel(channel), t.converter(continuous), after(wait, t.readPin(firstMuxPin+mux)))
	return t.value(t.chip.GPIO(1), t.run(ops...)[0]) / 100
}

// sweep returns the resistance on each channel of each multiplexer that has a sensor.
func (t *trial) sweep() (muxes [][muxChannels]thermistor.Ohms) {
	const sensorsOnMux = muxChannels - 1
	muxes = make([][muxChannels]thermistor.Ohms, (t.settings.Thermistors.Count+sensorsOnMux-1)/sensorsOnMux)
	for channel := range muxChannels {
		muxes[0][channel] = t.resistance(t.muxRatio(0, channel, 2*settled))
		for mux := 1; mux < len(muxes); mux++ {
			muxes[mux][channel] = t.resistance(t.value(t.chip.GPIO(1), t.block(t.chip.GPIO(firstMuxPin+mux).Address, 2)) / 100)
		}
	}
	return muxes
}

func (t *trial) tryMuxReference() outcome {
	s := &t.settings.Thermistors
	keys := [...]string{"thermistors.reference_channel", "thermistors.second_reference_channel"}
	for mux, channels := range t.sweep() {
		var seenAt []int
		for channel, ohms := range channels {
			if share := float64(ohms) / rack.In(s.Reference, rack.Ohm); share > 0.8 && share < 1.2 {
				seenAt = append(seenAt, channel)
			}
		}
		switch {
		case len(seenAt) != 1:
			return judge(false, "multiplexer %d shows %v at the channels %v; in ohms it has %.0f", mux+1, s.Reference, seenAt, channels)
		case seenAt[0] != s.ReferenceOf(mux):
			return judge(false, "multiplexer %d shows it at channel %d", mux+1, seenAt[0]).suggest("%s = %d", keys[mux], seenAt[0])
		}
	}
	return holds("it is at channel %d", s.ReferenceChannel)
}

// tryMuxSettling takes the largest step, which is away from the reference resistor.
func (t *trial) tryMuxSettling() outcome {
	const tolerance = 0.001 // 0.6 C on a TMP61, and several times the converter's noise
	from := t.settings.Thermistors.ReferenceChannel
	to := (from + 1) % muxChannels
	final := t.muxRatio(0, to, 4*settled)
	return t.within("thermistors.settle", t.settings.Thermistors.Settle, func(wait time.Duration) bool {
		t.muxRatio(0, from, 2*settled)
		return math.Abs(t.muxRatio(0, to, wait)-final) < tolerance
	})
}

func (t *trial) tryThermistors() outcome {
	const coldest, hottest = -20, 60
	var resistances []thermistor.Ohms
	if t.chip.Multiplexed {
		for _, channels := range t.sweep() {
			resistances = append(resistances, channels[:]...)
		}
	} else {
		reference := t.reference()
		for data := range slices.Chunk(t.block(t.chip.GPIO(1).Address, 2*t.chip.GPIOs), 2) {
			resistances = append(resistances, t.resistance(t.value(t.chip.GPIO(1), data)/reference))
		}
	}
	curve, _ := t.settings.Thermistors.Curve() // the settings are valid
	var found []thermistor.Celsius
	for _, ohms := range resistances {
		if celsius, err := curve.Temperature(ohms); err == nil && celsius >= coldest && celsius <= hottest {
			found = append(found, celsius)
		}
	}
	seen := "none is found"
	if len(found) > 0 {
		seen = fmt.Sprintf("%d read from %.1f to %.1f C", len(found), slices.Min(found), slices.Max(found))
	}
	return judge(len(found) >= t.settings.Thermistors.Count, "%s", seen)
}
