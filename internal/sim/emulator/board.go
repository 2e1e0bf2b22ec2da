package emulator

import (
	"math"
	"sync"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/thermistor"
)

// The analog parts of TI's boards.
const (
	pullUp, referenceOhms thermistor.Ohms = 10_000, 1000
	filterTime                            = time.Millisecond
	barResistance                         = 100 // microohms

	muxChannels                = 8
	firstMuxPin, firstAddress  = 7, 9
	firstDirectPin, directPins = 3, 6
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

// probe is one thermistor.
type probe struct {
	sensor rack.Sensor
	wiring Wiring
	// ratio is what it reads at celsius, which is kept because the inverse curve is slow.
	celsius rack.Temperature
	ratio   thermistor.Ratio
	sampled samples[rack.Temperature]
}

// mux is a multiplexer with the RC filter after it.
type mux struct {
	stuckAt int // a channel, or -1
	// The output was at from when it began to move to the present channel.
	from    thermistor.Ratio
	movedAt rack.Instant
}

// board is what surrounds one monitor. It implements chip.Inputs.
type board struct {
	pack *forcedPack
	// firstCell is the index of the monitor's bottom cell, and cellAt what each input has.
	firstCell, cells int
	cellAt           []int
	shared           int
	channels         []rack.Voltage
	sampled          samples[[maxCells]rack.Voltage]

	curve thermistor.Curve
	// probes has the ordinary thermistors, and then the direct ones.
	probes   []probe
	ordinary int
	// muxes is empty on a board whose thermistors all have a pin.
	muxes     []mux
	reference int
	address   int
	high      uint16
}

func newBoard(c *Config, pack *forcedPack, d rack.Device) *board {
	t := c.Topology
	first, cells := t.CellsOf(d)
	b := &board{pack: pack, firstCell: int(first) - 1, cells: cells, ordinary: t.DeviceSensors}
	b.cellAt, b.shared = rack.Channels((int(d)-1)%t.BMUDevices()+1, cells, c.BusBars)
	b.channels = make([]rack.Voltage, len(b.cellAt))
	for n := range t.DeviceSensors + t.DirectSensors {
		b.probes = append(b.probes, probe{sensor: t.SensorOf(d, n+1), celsius: math.MinInt32})
	}
	switch {
	case !c.Chip.Multiplexed:
		b.curve = boardNTC()
		return b
	case c.Link == rack.Wireless:
		b.curve, b.reference = thermistor.TMP61Wireless(), 2
	default:
		b.curve, b.reference = thermistor.TMP61Wired(), 3
	}
	settled := mux{stuckAt: -1, movedAt: -rack.Instant(time.Second)}
	b.muxes = []mux{settled, settled}
	return b
}

// barChannels returns the inputs that have a bus bar to themselves.
func (b *board) barChannels() (mask uint32) {
	for i, cell := range b.cellAt {
		if cell == 0 {
			mask |= 1 << i
		}
	}
	return mask
}

func (b *board) barDrop() rack.Voltage { return rack.Voltage(b.pack.Current()) * barResistance / 1e6 }

func (b *board) Channels(at rack.Instant) []rack.Voltage {
	cells := b.pack.Voltages()[b.firstCell:][:b.cells]
	copy(b.sampled.add(at)[:], cells)
	if len(b.cellAt) == b.cells && b.shared == 0 {
		return cells
	}
	for i, cell := range b.cellAt {
		b.channels[i] = 0
		if cell != 0 {
			b.channels[i] = cells[cell-1]
		}
		if cell == 0 || i+1 == b.shared {
			b.channels[i] += b.barDrop()
		}
	}
	return b.channels
}

func (b *board) Bar() (rack.Voltage, int) {
	if b.shared == 0 {
		return 0, 0
	}
	return b.barDrop(), b.shared
}

func (b *board) Pin(pin int, at rack.Instant) thermistor.Ratio {
	switch {
	case len(b.muxes) == 0:
		return b.probeRatio(pin-1, at, true)
	case pin >= firstAddress:
		return 0
	case pin >= firstMuxPin:
		return b.muxOutput(pin-firstMuxPin, at, true)
	}
	// GPIO3 to GPIO6 come first, and then GPIO1 and GPIO2.
	return b.probeRatio(b.ordinary+(pin-firstDirectPin+directPins)%directPins, at, true)
}

func (b *board) Drive(high uint16, at rack.Instant) {
	b.high = high
	if address := int(high>>(firstAddress-1)) % muxChannels; address != b.address {
		for i := range b.muxes {
			b.muxes[i].from, b.muxes[i].movedAt = b.muxOutput(i, at, false), at
		}
		b.address = address
	}
}

func (b *board) muxOutput(i int, at rack.Instant, sampling bool) thermistor.Ratio {
	m, channel := &b.muxes[i], b.address
	if m.stuckAt >= 0 {
		channel = m.stuckAt
	}
	ratio := referenceOhms.Ratio(pullUp)
	if channel != b.reference {
		if channel > b.reference {
			channel--
		}
		ratio = 1
		if n := i*(muxChannels-1) + channel; n < b.ordinary {
			ratio = b.probeRatio(n, at, sampling)
		}
	}
	if since := at.Sub(m.movedAt); since < 16*filterTime {
		ratio += (m.from - ratio) * thermistor.Ratio(math.Exp(-float64(max(since, 0))/float64(filterTime)))
	}
	return ratio
}

// probeRatio returns what thermistor n reads. An input with none is pulled up.
func (b *board) probeRatio(n int, at rack.Instant, sampling bool) thermistor.Ratio {
	if n >= len(b.probes) {
		return 1
	}
	p := &b.probes[n]
	celsius := b.pack.Temperatures()[p.sensor-1]
	if sampling {
		*p.sampled.add(at) = celsius
	}
	switch {
	case p.wiring == Open:
		return 1
	case p.wiring == Shorted:
		return 0
	case celsius != p.celsius:
		p.celsius = celsius
		p.ratio = b.curve.Resistance(thermistor.Celsius(rack.In(celsius, rack.Degree))).Ratio(pullUp)
	}
	return p.ratio
}

// channelOf returns the input of a cell, counted from 1 within the monitor.
func (b *board) channelOf(cell int) int {
	channel := 1
	for b.cellAt[channel-1] != cell {
		channel++
	}
	return channel
}
