package monitor

import (
	"bytes"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/driver/link"
	"github.com/rackbms/rackbms/internal/rack"
)

// The boards' use of the GPIOs.
const (
	muxes, muxSteps, muxSensors      = 2, 8, 7
	firstMuxPin                      = 7
	firstAddressPin                  = 9
	lastAddressPin                   = 11
	firstDirectPin, directPins       = 3, 6
	pinHigh, pinLow             byte = 4, 5

	firstSharedChannel = 7
	fewestChannels     = 6
	// longestBlock keeps a read from 32 monitors short enough to fit between two polls.
	longestBlock = 16
)

// expectation is what some bits of a register must read.
type expectation struct{ mask, value byte }

// image is a set of expectations.
type image map[bq.Address]expectation

func (im image) set(bits ...bit) {
	for _, b := range bits {
		if e := im[b.at]; b.Width > 0 {
			im[b.at] = expectation{e.mask | b.Mask(), b.Set(e.value, b.value)}
		}
	}
}

func (im image) setGroup(g group, inputs int, mask uint32) {
	for k := 0; 8*k < inputs; k++ {
		width := uint8(min(8, inputs-8*k))
		im.set(bit{field{bq.Address(int(g) - k), bq.Field{Width: width}}, byte(mask >> (8 * k))})
	}
}

// position is what the monitors at one place on every BMU have in common.
type position struct {
	// monitor counts from 1. cellAt and shared are as rack.Channels gives them.
	monitor int
	cellAt  []int
	shared  int
	// written is the set-up, and expected is that with the status that must follow.
	written, expected image
}

// program is every exchange that does not change while a rack runs.
type program struct {
	*profile
	positions []position
	// The reads of a poll. pins and direct have a Count of 0 where there is no such sensor.
	cells, pins, direct link.Op
	channels            int
	stepped             bool
	// steps[n] moves the multiplexers to channel n.
	steps [muxSteps][]link.Op
	// measureBars goes before the cells are read, and readBars after.
	measureBars, readBars []link.Op
	setUp, verify         []link.Op
	// inspections are the reads of a round of diagnostics, in parts.
	inspections [][]link.Op
	watched     []watch
}

func newProgram(chip *bq.Chip, t rack.Topology, s Settings) *program {
	p := &program{profile: profileOf(chip), stepped: multiplexed(chip) && t.DeviceSensors > 0}
	for i, cells := range t.DeviceCells {
		at := position{monitor: i + 1}
		at.cellAt, at.shared = rack.Channels(at.monitor, cells, s.BusBars)
		p.configure(&at, s)
		p.positions, p.channels = append(p.positions, at), max(p.channels, len(at.cellAt))
	}
	for _, w := range p.watches {
		cells := w.reset.Name == "OV" || w.reset.Name == "UV"
		if w.code == rack.ChipFault || cells && s.Comparators.watchesCells() || !cells && s.Comparators.watchesPins() {
			p.watched = append(p.watched, w)
		}
	}
	p.planPoll(t)
	p.planSetUp(s)
	p.planInspections()
	return p
}

// PollOps returns the reads and writes of an ordinary poll, for sizing a link.
func PollOps(chip *bq.Chip, t rack.Topology, s Settings) []link.Op {
	p := newProgram(chip, t, s)
	return slices.Concat([]link.Op{p.pins, p.cells}, p.steps[0], p.measureBars, p.readBars)
}

func (p *program) pinMode(pin int, mode byte) bit {
	return p.bit(fmt.Sprintf("GPIO_CONF%d.GPIO%d", (pin+1)/2, pin), mode)
}

// configure works out the registers of one position. Every position gets the same addresses.
func (p *program) configure(at *position, s Settings) {
	im := image{}
	im.set(p.always...)
	im.set(bit{p.cellCount, byte(len(at.cellAt) - fewestChannels)}, bit{p.positiveSensors, 1})
	if s.Thermistors.Kind == NTC {
		im.set(bit{p.positiveSensors, 0})
	}
	if len(s.BusBars) > 0 {
		var own uint32
		for i, cell := range at.cellAt {
			if cell == 0 {
				own |= 1 << i
			}
		}
		im.setGroup(p.bars, p.Cells, own)
		im.setGroup(p.unwatched, p.Cells, own)
	}
	if at.shared != 0 && p.barResult == nil {
		im.set(p.bit("DEV_CONF2.BB_PIN_EN", 1), p.bit("DEV_CONF2.BB_PIN_LOC", byte(at.shared-firstSharedChannel)))
	}
	thresholds, _ := p.thresholds(s) // the settings are valid
	im.set(thresholds...)
	for pin := 1; pin <= min(p.GPIOs, firstAddressPin-1); pin++ {
		var mode byte
		switch direct := s.Thermistors.onPin(p.Chip, pin) != 0; {
		case direct && s.Comparators.watchesPins():
			mode = p.watchedPin
		case direct, p.stepped && pin >= firstMuxPin:
			mode = p.analogPin
		case pin == s.DummyLoadPin && at.monitor > 1:
			mode = pinHigh
		}
		im.set(p.pinMode(pin, mode))
	}
	at.written, at.expected = im, maps.Clone(im)
	at.expected.set(p.running...)
	at.expected.set(bit{p.wasReset, 0})
	for _, c := range p.comparators(s) {
		at.expected.set(bit{c.running, 1})
	}
}

func (p *program) comparators(s Settings) (list []comparator) {
	if s.Comparators.watchesCells() {
		list = append(list, p.cellComparator)
	}
	if s.Comparators.watchesPins() {
		list = append(list, p.pinComparator)
	}
	return list
}

func (p *program) pinsRead(first, last int) link.Op {
	return link.Read(p.pin1.Address+bq.Address(2*(first-1)), 2*(last-first+1))
}

func (p *program) planPoll(t rack.Topology) {
	p.cells = link.Read(p.cell1.Address-bq.Address(2*(p.channels-1)), 2*p.channels)
	switch {
	case p.stepped:
		p.pins = p.pinsRead(firstMuxPin, firstMuxPin+muxes-1)
	case t.DeviceSensors > 0:
		// The reference's own result comes just before the pins'.
		p.direct = link.Read(p.referenceResult.Address, 2+2*t.DeviceSensors)
	}
	switch last := firstDirectPin + t.DirectSensors - 1; {
	case last >= firstMuxPin:
		p.direct = p.pinsRead(1, directPins)
	case t.DirectSensors > 0:
		p.direct = p.pinsRead(firstDirectPin, last)
	}
	for step := 0; p.stepped && step < muxSteps; step++ {
		im := image{}
		for pin := firstAddressPin; pin <= lastAddressPin; pin++ {
			im.set(p.pinMode(pin, [...]byte{pinLow, pinHigh}[step>>(pin-firstAddressPin)&1]))
		}
		p.steps[step] = append(writes(im, 0), p.start...)
		p.steps[step][0].Confirm = true
	}
	for _, at := range p.positions {
		switch {
		case at.shared == 0:
		case p.barResult != nil:
			p.cells.Count = 2*p.channels + p.barResult.Size // it follows the cells
		default:
			choose := link.Write(p.register("ADC_CTRL3").Address, byte(at.shared), p.write("ADC_CTRL4", "DIAG_MEAS_GO").Data[0])
			mode, read := p.write("DIAG_ADC_CTRL3", "GO BB_MEAS_MODE"), link.Read(p.register("DIAG_MAIN").Address, 6)
			choose.Monitor, mode.Monitor, read.Monitor = at.monitor, at.monitor, at.monitor
			read.After = 300 * time.Microsecond
			p.measureBars, p.readBars = append(p.measureBars, mode, choose), append(p.readBars, read)
		}
	}
}

// writes returns an image as the fewest writes.
func writes(im image, monitor int) (ops []link.Op) {
	for _, a := range slices.Sorted(maps.Keys(im)) {
		if n := len(ops) - 1; n >= 0 && ops[n].Register+bq.Address(len(ops[n].Data)) == a && len(ops[n].Data) < bq.MaxWrite {
			ops[n].Data = append(ops[n].Data, im[a].value)
		} else {
			ops = append(ops, link.Op{Register: a, Data: []byte{im[a].value}, Monitor: monitor})
		}
	}
	return ops
}

// blocks returns reads that cover some addresses. A gap is read through where that is shorter than a second response.
func blocks(addresses []bq.Address) (ops []link.Op) {
	for _, a := range slices.Compact(slices.Sorted(slices.Values(addresses))) {
		n := len(ops) - 1
		if n >= 0 && int(a-ops[n].Register) < min(longestBlock, ops[n].Count+bq.ResponseOverhead+1) {
			ops[n].Count = int(a-ops[n].Register) + 1
		} else {
			ops = append(ops, link.Read(a, 1))
		}
	}
	return ops
}

// timers returns the writes that give the chosen channels a timer code, and the others none.
func (p *program) timers(monitor int, channels uint32, code byte) []link.Op {
	im := image{}
	for i := range p.channels {
		im[p.timer1-bq.Address(i)] = expectation{value: code * byte(channels>>i&1)}
	}
	return writes(im, monitor)
}

func (p *program) control(f field) link.Op { return link.Write(f.at, f.Mask()) }

func (p *program) planSetUp(s Settings) {
	first := writes(p.positions[0].written, 0)
	p.setUp = slices.Clone(first)
	for _, at := range p.positions[1:] {
		for i, op := range writes(at.written, at.monitor) {
			if !bytes.Equal(op.Data, first[i].Data) {
				p.setUp = append(p.setUp, op)
			}
		}
	}
	p.setUp = slices.Concat(p.setUp, p.timers(0, 0, 0), []link.Op{p.control(p.balanceGo)}, p.start)
	for i, c := range p.comparators(s) {
		if i == 0 && s.Comparators.watchesPins() {
			c.start.After = 7 * time.Millisecond // for the reference to rise
		}
		p.setUp = append(p.setUp, c.start)
	}
	p.setUp = append(p.setUp, link.Write(p.register("FAULT_RST1").Address, 0xFF, 0xFF))
	p.verify = blocks(append(slices.Collect(maps.Keys(p.positions[0].expected)), p.isBalancing.at))
}

func (p *program) planInspections() {
	addresses := slices.Collect(maps.Keys(p.positions[0].expected))
	for _, w := range p.watched {
		addresses = append(addresses, w.Address)
	}
	var results []bq.Address
	for _, test := range p.tests {
		addresses = append(addresses, test.done.at)
		for k := 0; 8*k < p.channels; k++ {
			results = append(results, bq.Address(int(test.result)-k))
		}
	}
	// The results come first, and in one read, since one fault can show in several.
	reads := append([]link.Op{link.Read(slices.Min(results), int(slices.Max(results)-slices.Min(results))+1)}, blocks(addresses)...)
	room := 0
	for _, read := range reads {
		size := read.Count + bq.ResponseOverhead
		if room -= size; room < 0 {
			p.inspections, room = append(p.inspections, nil), longestBlock+bq.ResponseOverhead+2-size
		}
		part := &p.inspections[len(p.inspections)-1]
		*part = append(*part, read)
	}
}

func covers(first bq.Address, count int, a bq.Address) bool {
	return a >= first && int(a-first) < count
}
