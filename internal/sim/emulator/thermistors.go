package emulator

import (
	"math"
	"sync"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/thermistor"
)

// The thermistor circuit of TI's boards.
const (
	pullUp, referenceOhms thermistor.Ohms = 10_000, 1000
	filterTime                            = time.Millisecond

	muxes, muxChannels         = 2, 8
	firstMuxPin, firstAddress  = 7, 9
	firstDirectPin, directPins = 3, 6
	gpios                      = 11
)

var boardNTC = sync.OnceValue(func() thermistor.Curve {
	curve, _ := thermistor.NTC(10_000, 3435) // both figures are in range
	return curve
})

// Wiring is the state of a thermistor's wires.
type Wiring uint8

// The states.
const (
	Whole Wiring = iota
	Open
	Shorted
)

// probe is one thermistor, or with sensor 0 a fixed level in its place.
type probe struct {
	sensor rack.Sensor
	wiring Wiring
	// ratio is what it reads at celsius, which is kept because the inverse curve is slow.
	celsius rack.Temperature
	ratio   thermistor.Ratio
	sampled samples[rack.Temperature]
}

// The fixed levels. An input with no thermistor is pulled up.
var (
	pulledUp, grounded = &probe{ratio: 1}, &probe{}
	referenceResistor  = &probe{ratio: referenceOhms.Ratio(pullUp)}
)

// gpio is what one pin of the monitor is joined to.
type gpio struct {
	probe *probe
	// The RC filter after a multiplexer has arrived at the probe's level by settledAt.
	settledAt rack.Instant
	// It set out from the level of the probe that it left. If it had not reached that, left is nil, and it was at from.
	left *probe
	from thermistor.Ratio
}

const settlingTime = 16 * filterTime

// mux is a multiplexer.
type mux struct {
	channels [muxChannels]*probe
	stuckAt  int
}

// thermistors is one monitor's.
type thermistors struct {
	curve thermistor.Curve
	// probes has the ordinary thermistors, and then the direct ones.
	probes []probe
	pins   [gpios]gpio
	// muxes is empty on a board whose thermistors all have a pin.
	muxes   []mux
	address int
	high    uint16
}

func (b *board) wire(c *Config, d rack.Device) {
	t := c.Topology
	b.probes = make([]probe, t.DeviceSensors+t.DirectSensors)
	for n := range b.probes {
		b.probes[n].sensor, b.probes[n].celsius = t.SensorOf(d, n+1), math.MinInt32
	}
	ordinary, direct := b.probes[:t.DeviceSensors], b.probes[t.DeviceSensors:]
	for i := range b.pins {
		switch pin := i + 1; {
		case !c.Chip.Multiplexed:
			b.pins[i].probe = fitted(b.probes, i)
		case pin >= firstMuxPin:
			b.pins[i].probe = grounded
		default: // GPIO3 to GPIO6 come first, and then GPIO1 and GPIO2.
			b.pins[i].probe = fitted(direct, (pin-firstDirectPin+directPins)%directPins)
		}
	}
	switch {
	case !c.Chip.Multiplexed:
		b.curve = boardNTC()
	case c.Link == rack.Wireless:
		b.curve = thermistor.TMP61Wireless()
		b.wireMuxes(ordinary, 2)
	default:
		b.curve = thermistor.TMP61Wired()
		b.wireMuxes(ordinary, 3)
	}
}

func (b *board) wireMuxes(probes []probe, referenceChannel int) {
	b.muxes = make([]mux, muxes)
	next := 0
	for i := range b.muxes {
		for channel := range muxChannels {
			b.muxes[i].channels[channel] = referenceResistor
			if channel != referenceChannel {
				b.muxes[i].channels[channel] = fitted(probes, next)
				next++
			}
		}
		b.stickMux(i, NotStuck)
	}
}

func fitted(probes []probe, n int) *probe {
	if n >= len(probes) {
		return pulledUp
	}
	return &probes[n]
}

func (b *board) stickMux(i, channel int) {
	m := &b.muxes[i]
	m.stuckAt = channel
	b.pins[firstMuxPin-1+i].probe = m.selected(b.address)
}

func (m *mux) selected(address int) *probe {
	if m.stuckAt != NotStuck {
		address = m.stuckAt
	}
	return m.channels[address]
}

func (b *board) Pin(pin int, at rack.Instant) thermistor.Ratio {
	in := &b.pins[pin-1]
	p := in.probe
	if p.sensor != 0 {
		celsius := b.pack.Temperatures()[p.sensor-1]
		*p.sampled.add(at) = celsius
		if celsius != p.celsius {
			p.moveTo(celsius, b.curve)
		}
	}
	if at < in.settledAt {
		return b.settling(in, at)
	}
	return p.level()
}

func (b *board) Drive(high uint16, at rack.Instant) {
	b.high = high
	address := int(high>>(firstAddress-1)) % muxChannels
	if address == b.address || len(b.muxes) == 0 {
		return
	}
	b.address = address
	for i := range muxes {
		in := &b.pins[firstMuxPin-1+i]
		if at >= in.settledAt {
			in.left = in.probe
		} else if at > in.settledAt.Add(-settlingTime) {
			in.left, in.from = nil, b.settling(in, at)
		}
		in.probe, in.settledAt = b.muxes[i].selected(address), at.Add(settlingTime)
	}
}

func (p *probe) moveTo(celsius rack.Temperature, curve thermistor.Curve) {
	p.celsius = celsius
	p.ratio = curve.Resistance(thermistor.Celsius(rack.In(celsius, rack.Degree))).Ratio(pullUp)
}

// levelOf returns what a thermistor would read now.
func (b *board) levelOf(p *probe) thermistor.Ratio {
	if p.sensor != 0 && b.pack.Temperatures()[p.sensor-1] != p.celsius {
		p.moveTo(b.pack.Temperatures()[p.sensor-1], b.curve)
	}
	return p.level()
}

func (p *probe) level() thermistor.Ratio {
	switch p.wiring {
	case Open:
		return 1
	case Shorted:
		return 0
	default:
		return p.ratio
	}
}

func (b *board) settling(in *gpio, at rack.Instant) thermistor.Ratio {
	from, to := in.from, b.levelOf(in.probe)
	if in.left != nil {
		from = b.levelOf(in.left)
	}
	since := max(settlingTime-in.settledAt.Sub(at), 0)
	return to + (from-to)*thermistor.Ratio(math.Exp(-float64(since)/float64(filterTime)))
}
