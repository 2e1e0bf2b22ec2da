package monitor

import (
	"bytes"
	"fmt"
	"maps"
	"slices"
	"strings"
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

	fewestChannels = 6
)

// position is what the monitors at one place on every BMU of one shape have in common.
type position struct {
	// monitor counts from 1. cellAt and shared are as rack.Channels gives them.
	monitor int
	cellAt  []int
	shared  int
	// bars has the inputs that have a bus bar to themselves. rackHasBars is set if any position has a bar.
	bars        uint32
	rackHasBars bool
	// subtractsBar is set where a bar's drop is measured, and taken off the shared input.
	subtractsBar bool
	// written is the set-up, and expected is that with the status that must follow.
	written, expected image
}

// differingBMU is a board with cell counts, and so a set-up, of its own.
type differingBMU struct {
	bmu       rack.BMU
	positions []position
	setUp     []link.Op
}

// program is every exchange that does not change while a rack runs.
type program struct {
	*profile
	assumed             Assumptions
	cellScale, pinScale bq.Scale
	// positions are those of a usual BMU.
	positions []position
	differing []differingBMU
	// The reads of a poll. pins and direct have a Count of 0 where there is no such sensor.
	cells, pins, direct link.Op
	channels            int
	stepped             bool
	// steps[n] moves the multiplexers to channel n.
	steps [muxSteps][]link.Op
	// measureBars goes before the cells are read, and readBars after.
	measureBars, readBars []link.Op
	// deselectBars and checkBars go around measureBars, to prove that it has arrived.
	deselectBars, checkBars []link.Op
	barSelect, barMode      field
	// probe looks for undeclared cells, with probeReads reads of results.
	probe      []link.Op
	probeReads int
	// setUp writes the registers, startUp starts the converters, and verify reads both back.
	setUp, startUp, verify []link.Op
	// A GO takes in the set-up as it then stands, and an earlier one, such as the probe's, leaves the same status. So setUp
	// also clears the modes that go with each GO, and ends with readModes. They must read as off then, and later as on.
	modesOff, modesOn image
	readModes         []link.Op

	tests []selfTest
	// quiet ends a test that loads the inputs. It is empty where none does. No test starts until warmUp after startUp.
	quiet  link.Op
	warmUp time.Duration
	// stages are a round of diagnostics, whose last ones share out the inspections.
	stages               []stage
	inspections, recheck []link.Op
	reported             []faultRegister
}

func newProgram(chip *bq.Chip, t rack.Topology, s Settings) *program {
	p := &program{profile: profileOf(chip), assumed: s.Assumed, stepped: chip.Multiplexed && t.DeviceSensors > 0}
	p.cellScale, p.pinScale = *p.cell1.Scale, *p.pin1.Scale
	p.cellScale.NoResult, p.pinScale.NoResult = uint16(s.Assumed.NoResult), uint16(s.Assumed.NoResult)
	p.positions = p.planPositions(t.DeviceCells, s)
	for _, other := range t.Differing {
		p.differing = append(p.differing, differingBMU{bmu: other.BMU, positions: p.planPositions(other.Cells, s)})
	}
	wanted := map[subject]bool{ofChip: true, ofCells: s.Comparators.watchesCells(), ofPins: s.Comparators.watchesPins()}
	for _, r := range p.faultRegisters {
		if wanted[r.subject] {
			p.reported = append(p.reported, r)
		}
	}
	p.planPoll(t)
	p.planBars()
	p.planProbe()
	p.planTests(p)
	p.planSetUp(s)
	p.planStages()
	p.planRecheck(s)
	return p
}

func (p *program) planPositions(counts []int, s Settings) []position {
	positions := make([]position, len(counts))
	for i, cells := range counts {
		at := &positions[i]
		at.monitor = i + 1
		at.cellAt, at.shared = rack.Channels(at.monitor, cells, s.BusBars)
		at.subtractsBar = at.shared != 0 && s.Assumed.SharedIncludesBar
		at.bars, at.rackHasBars = barsIn(at.cellAt), len(s.BusBars) > 0
		p.planRegisters(at, s)
		p.channels = max(p.channels, len(at.cellAt))
	}
	return positions
}

func (p *program) positionsOn(bmu rack.BMU) []position {
	for _, other := range p.differing {
		if other.bmu == bmu {
			return other.positions
		}
	}
	return p.positions
}

// commonChannels returns how many inputs are in use on a monitor of every BMU.
func (p *program) commonChannels(monitor int) int {
	channels := len(p.positions[monitor-1].cellAt)
	for _, other := range p.differing {
		channels = min(channels, len(other.positions[monitor-1].cellAt))
	}
	return channels
}

// PollOps returns the reads and writes of an ordinary poll, for sizing a link.
func PollOps(chip *bq.Chip, t rack.Topology, s Settings) []link.Op {
	p := newProgram(chip, t, s)
	return slices.Concat([]link.Op{p.pins, p.cells}, p.steps[0], p.measureBars, p.readBars)
}

func (p *program) pinMode(pin int, mode byte) fieldValue {
	return p.value(fmt.Sprintf("GPIO_CONF%d.GPIO%d", (pin+1)/2, pin), mode)
}

// planRegisters works out the registers of one position. Every position gets the same addresses.
func (p *program) planRegisters(at *position, s Settings) {
	im := image{}
	p.configure(im, at, s.Assumed)
	if !p.referenceIsOff {
		im.set(fieldValue{p.enableReference, 1})
	}
	im.set(fieldValue{p.cellCount, byte(len(at.cellAt) - fewestChannels)}, fieldValue{p.positiveSensors, 1})
	if s.Thermistors.Kind == NTC {
		im.set(fieldValue{p.positiveSensors, 0})
	}
	if at.rackHasBars {
		im.setGroup(p.declaredBars, p.Cells, at.declaredBars())
		im[p.noNeighbours.at] = expectation{0xFF, p.usualConfiguration}
	}
	if at.bars != 0 {
		im.set(fieldValue{p.noNeighbours, 0}) // the cell above a bar is balanced through two neighbouring FETs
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
		case pin == s.DummyLoadPin && at.monitor > 1 && s.Assumed.DummyLoadActiveLow:
			mode = pinLow
		case pin == s.DummyLoadPin && at.monitor > 1:
			mode = pinHigh
		}
		im.set(p.pinMode(pin, mode))
	}
	at.written, at.expected = im, maps.Clone(im)
	for _, a := range p.testFETs {
		delete(at.written, a)
	}
	at.expected.set(p.running...)
	at.expected.set(fieldValue{p.wasReset, 0}, fieldValue{p.enableReference, 1})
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
		case !at.subtractsBar:
		case p.barResult != nil:
			p.cells.Count = 2*p.channels + p.barResult.Size // it follows the cells
		default:
			input := byte(at.shared - 1 + p.assumed.FirstSelectCode)
			choose := link.Write(p.register("ADC_CTRL3").Address, input, p.field("ADC_CTRL4.DIAG_MEAS_GO").Mask())
			mode := p.write("DIAG_ADC_CTRL3", with{"GO": 1, "BB_MEAS_MODE": 1})
			read := link.Read(p.register("DIAG_MAIN").Address, 6)
			choose.Monitor, mode.Monitor, read.Monitor = at.monitor, at.monitor, at.monitor
			read.After = 300 * time.Microsecond
			p.measureBars = append(p.measureBars, mode, choose)
			p.readBars = append(p.readBars, read)
			p.barSelect, p.barMode = p.field("ADC_CTRL3.DIAG_ANA_SEL"), p.field("DIAG_ADC_CTRL3.BB_MEAS_MODE")
			check := link.Read(choose.Register, int(mode.Register-choose.Register)+1).On(at.monitor)
			p.deselectBars = append(p.deselectBars, link.Write(choose.Register, 0).On(at.monitor), check)
			p.checkBars = append(p.checkBars, check)
		}
	}
}

// timers returns the writes that give the chosen channels a timer code, and the others none.
func (p *program) timers(monitor int, channels uint32, code byte) []link.Op {
	im := image{}
	for i := range p.channels {
		var timer expectation
		if hasBit(channels, i) {
			timer.value = code
		}
		im[p.timer1-bq.Address(i)] = timer
	}
	return im.writes(monitor)
}

// forEachPosition returns the first position's writes for every monitor, and then those in which the others differ.
func forEachPosition(positions []position, writes func(*position) []link.Op) []link.Op {
	first := writes(&positions[0])
	ops := slices.Clone(first)
	for k := 1; k < len(positions); k++ {
		for i, op := range writes(&positions[k]) {
			if !bytes.Equal(op.Data, first[i].Data) {
				ops = append(ops, op.On(positions[k].monitor))
			}
		}
	}
	return ops
}

// eachItsOwn returns writes that give no monitor another's value, even for a moment: the correction could be lost.
func eachItsOwn(positions []position) (ops []link.Op) {
	var writes [][]link.Op
	for i := range positions {
		writes = append(writes, positions[i].written.writes(0))
	}
	for i, op := range writes[0] {
		if !slices.ContainsFunc(writes, func(other []link.Op) bool { return !bytes.Equal(other[i].Data, op.Data) }) {
			ops = append(ops, op)
			continue
		}
		for k := range positions {
			ops = append(ops, writes[k][i].On(positions[k].monitor))
		}
	}
	return ops
}

// setUpOf returns the writes that set a board's monitors up.
func (p *program) setUpOf(positions []position) []link.Op {
	ops := slices.Concat(eachItsOwn(positions), p.modesOff.writes(0), p.timers(0, 0, 0), []link.Op{p.balanceGo.set()})
	if len(p.quiet.Data) > 0 {
		ops = append(ops, p.quiet) // a host that died in a test may have left FETs on
	}
	// The front end's wait is counted from this reply, so that a port's delays cannot shorten it.
	if len(p.readModes) > 0 {
		return append(ops, p.readModes...)
	}
	return append(ops, link.Read(p.cellCount.at, 1))
}

// planModes works out how each GO of the start-up is shown to have arrived.
func (p *program) planModes(s Settings) {
	var starts []link.Op
	if !p.stepped { // or else every poll repeats them
		starts = slices.Clone(p.start)
	}
	for _, c := range p.comparators(s) {
		starts = append(starts, c.start)
	}
	p.modesOff, p.modesOn = image{}, image{}
	for _, op := range starts {
		register, _ := p.At(op.Register)
		for _, f := range register.Fields {
			if mode := (field{op.Register, f}); strings.HasSuffix(f.Name, "MODE") {
				p.modesOff.set(fieldValue{mode, 0})
				p.modesOn.set(fieldValue{mode, f.Get(op.Data[0])})
			}
		}
	}
	p.readModes = readsOf(p.modesOff.addresses())
}

func (p *program) planSetUp(s Settings) {
	const referenceRise = 7 * time.Millisecond
	p.planModes(s)
	p.setUp = p.setUpOf(p.positions)
	for i := range p.differing {
		p.differing[i].setUp = p.setUpOf(p.differing[i].positions)
	}

	p.startUp = slices.Clone(p.start)
	p.startUp[0].After = p.assumed.FrontEndSettle
	if p.referenceIsOff {
		p.startUp[0].After = max(p.assumed.FrontEndSettle, p.assumed.ReferenceSettle)
	}
	for i, c := range p.comparators(s) {
		if i == 0 && s.Comparators.watchesPins() {
			c.start.After = referenceRise
		}
		p.startUp = append(p.startUp, c.start)
	}
	p.startUp = append(p.startUp, link.Write(p.register("FAULT_RST1").Address, 0xFF, 0xFF))
	p.verify = readsOf(slices.Concat(p.positions[0].expected.addresses(), p.modesOn.addresses(), []bq.Address{p.isBalancing.at}))
}

func (p *program) pauseOp() link.Op {
	op := p.pause.set()
	op.Confirm = true
	return op
}

func (p *program) resumeOp() link.Op { return link.Write(p.pause.at, 0) }
