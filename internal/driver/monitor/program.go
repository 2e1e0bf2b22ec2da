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

	// The inputs that a BB pin without a result of its own can share.
	firstSharedChannel, lastSharedChannel = 7, 10

	fewestChannels = 6
)

// position is what the monitors at one place on every BMU have in common.
type position struct {
	// monitor counts from 1. cellAt and shared are as rack.Channels gives them.
	monitor int
	cellAt  []int
	shared  int
	// written is the set-up, and expected is that with the status that must follow.
	written, expected image
}

// barChannels returns the inputs that have a bus bar to themselves.
func (at *position) barChannels() (mask uint32) {
	for i, cell := range at.cellAt {
		if cell == 0 {
			mask |= 1 << i
		}
	}
	return mask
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
	reported    []faultRegister
}

func newProgram(chip *bq.Chip, t rack.Topology, s Settings) *program {
	p := &program{profile: profileOf(chip), stepped: chip.Multiplexed && t.DeviceSensors > 0}
	for i, cells := range t.DeviceCells {
		at := position{monitor: i + 1}
		at.cellAt, at.shared = rack.Channels(at.monitor, cells, s.BusBars)
		p.configure(&at, s)
		p.positions = append(p.positions, at)
		p.channels = max(p.channels, len(at.cellAt))
	}
	wanted := map[subject]bool{ofChip: true, ofCells: s.Comparators.watchesCells(), ofPins: s.Comparators.watchesPins()}
	for _, r := range p.faultRegisters {
		if wanted[r.subject] {
			p.reported = append(p.reported, r)
		}
	}
	p.planPoll(t)
	p.planBars()
	p.planSetUp(s)
	p.planInspections()
	return p
}

// PollOps returns the reads and writes of an ordinary poll, for sizing a link.
func PollOps(chip *bq.Chip, t rack.Topology, s Settings) []link.Op {
	p := newProgram(chip, t, s)
	return slices.Concat([]link.Op{p.pins, p.cells}, p.steps[0], p.measureBars, p.readBars)
}

func (p *program) pinMode(pin int, mode byte) fieldValue {
	return p.value(fmt.Sprintf("GPIO_CONF%d.GPIO%d", (pin+1)/2, pin), mode)
}

// configure works out the registers of one position. Every position gets the same addresses.
func (p *program) configure(at *position, s Settings) {
	im := image{}
	im.set(p.always...)
	im.set(fieldValue{p.cellCount, byte(len(at.cellAt) - fewestChannels)}, fieldValue{p.positiveSensors, 1})
	if s.Thermistors.Kind == NTC {
		im.set(fieldValue{p.positiveSensors, 0})
	}
	if len(s.BusBars) > 0 {
		im.setGroup(p.bars, p.Cells, at.barChannels())
		im.setGroup(p.uvDisabled, p.Cells, at.barChannels())
	}
	if at.shared != 0 && p.barResult == nil {
		im.set(p.value("DEV_CONF2.BB_PIN_EN", 1), p.value("DEV_CONF2.BB_PIN_LOC", byte(at.shared-firstSharedChannel)))
	}
	thresholds, _ := p.thresholds(s) // the settings are valid
	im.set(thresholds...)
	for pin := 1; pin <= min(p.GPIOs, firstAddressPin-1); pin++ {
		var mode byte
		switch direct := s.Thermistors.onPin(p.Chip, pin) != 0; {
		case direct && s.Comparators.watchesPins():
			mode = p.comparedPin
		case direct, p.stepped && pin >= firstMuxPin:
			mode = p.analogPin
		case pin == s.DummyLoadPin && at.monitor > 1:
			mode = pinHigh
		}
		im.set(p.pinMode(pin, mode))
	}
	at.written, at.expected = im, maps.Clone(im)
	at.expected.set(p.running...)
	at.expected.set(fieldValue{p.wasReset, 0})
	for _, c := range p.comparators(s) {
		at.expected.set(fieldValue{c.running, 1})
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
			level := pinLow
			if step>>(pin-firstAddressPin)&1 != 0 {
				level = pinHigh
			}
			im.set(p.pinMode(pin, level))
		}
		p.steps[step] = append(im.writes(0), p.start...)
		p.steps[step][0].Confirm = true
	}
}

// planBars adds what measures the bus bars that share an input with a cell.
func (p *program) planBars() {
	for _, at := range p.positions {
		switch {
		case at.shared == 0:
		case p.barResult != nil:
			p.cells.Count = 2*p.channels + p.barResult.Size // it follows the cells
		default:
			choose := link.Write(p.register("ADC_CTRL3").Address, byte(at.shared), p.field("ADC_CTRL4.DIAG_MEAS_GO").Mask())
			mode := p.write("DIAG_ADC_CTRL3", with{"GO": 1, "BB_MEAS_MODE": 1})
			read := link.Read(p.register("DIAG_MAIN").Address, 6)
			choose.Monitor, mode.Monitor, read.Monitor = at.monitor, at.monitor, at.monitor
			read.After = 300 * time.Microsecond
			p.measureBars = append(p.measureBars, mode, choose)
			p.readBars = append(p.readBars, read)
		}
	}
}

// timers returns the writes that give the chosen channels a timer code, and the others none.
func (p *program) timers(monitor int, channels uint32, code byte) []link.Op {
	im := image{}
	for i := range p.channels {
		var timer expectation
		if hasChannel(channels, i) {
			timer.value = code
		}
		im[p.timer1-bq.Address(i)] = timer
	}
	return im.writes(monitor)
}

func (p *program) planSetUp(s Settings) {
	first := p.positions[0].written.writes(0)
	p.setUp = slices.Clone(first)
	for _, at := range p.positions[1:] {
		for i, op := range at.written.writes(at.monitor) {
			if !bytes.Equal(op.Data, first[i].Data) {
				p.setUp = append(p.setUp, op)
			}
		}
	}
	p.setUp = slices.Concat(p.setUp, p.timers(0, 0, 0), []link.Op{p.balanceGo.set()}, p.start)
	for i, c := range p.comparators(s) {
		if i == 0 && s.Comparators.watchesPins() {
			c.start.After = 7 * time.Millisecond // for the reference to rise
		}
		p.setUp = append(p.setUp, c.start)
	}
	p.setUp = append(p.setUp, link.Write(p.register("FAULT_RST1").Address, 0xFF, 0xFF))
	p.verify = readsOf(append(p.positions[0].expected.addresses(), p.isBalancing.at))
}

func (p *program) planInspections() {
	addresses := p.positions[0].expected.addresses()
	for _, w := range p.reported {
		addresses = append(addresses, w.Address)
	}
	var results []bq.Address
	for _, test := range p.tests {
		addresses = append(addresses, test.done.at)
		results = append(results, test.result.addresses(p.channels)...)
	}
	// The results come first, and in one read, since one fault can show in several.
	first, last := slices.Min(results), slices.Max(results)
	reads := append([]link.Op{link.Read(first, int(last-first)+1)}, readsOf(addresses)...)
	room := 0
	for _, read := range reads {
		size := read.Count + bq.ResponseOverhead
		if size > room {
			p.inspections = append(p.inspections, nil)
			room = longestBlock + bq.ResponseOverhead + 2
		}
		room -= size
		part := &p.inspections[len(p.inspections)-1]
		*part = append(*part, read)
	}
}
