package chip

import (
	"fmt"
	"math"
	"math/rand/v2"
	"time"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/rack"
)

const (
	maxPins = 11
	// A channel's offset and its noise together stay inside the chips' 2.4 mV.
	offsetLimit = 1100 * rack.Microvolt
	noiseSigma  = 300 * rack.Microvolt
	noiseLimit  = 900 * rack.Microvolt

	referenceVolts, referenceOffVolts = 5.0, 0.05
	referenceRise                     = 6 * ms
	// No command is heard for this long after TSREF_EN.
	referenceBusy = 1350 * us
	// For frontEndSettling after a wake or a new cell count, the cells are converted low by unsettledError.
	frontEndSettling, unsettledError = 4 * ms, 0.01
	dieCelsius                       = 26

	// An open sense wire floats this far up, and the top one falls to just above the wire below.
	floatsBy, collapsesTo = 1150 * rack.Millivolt, 50 * rack.Millivolt
)

// The modes of the converter and of a GPIO.
const (
	adcOnce, adcContinuous = 1, 2

	pinCompared, pinAnalog, pinDigital, pinHigh, pinPulledUp = 1, 2, 3, 4, 6
)

// converter is the part of a profile that measures.
type converter struct {
	cellCount, reference         field
	adcGo, adcMode, filter       field
	adcRunning                   []field
	cellsReady, pinsReady        field
	freeze, isFrozen             field
	freezeFilter, isFilterFrozen field
	cellRound, pinRound          time.Duration
	// ratioMode is the GPIO mode that gives a ratio, or 0. The others give counts of pinVolts.
	ratioMode byte
	pinVolts  float64
	pinLevels group

	referenceResult, barResult, dieResult *bq.Register

	cell1, pin1 *bq.Register
	firstResult bq.Address
	pinModes    []field
	auxiliary   auxiliary
}

// inputs fills in what every monitor names alike.
func (p builder) inputs() {
	p.cell1, p.pin1 = p.Cell(1), p.GPIO(1)
	p.firstResult = p.Cell(p.Cells).Address
	for pin := 1; pin <= p.GPIOs; pin++ {
		conf := fmt.Sprint("GPIO_CONF", (pin+1)/2)
		p.pinModes = append(p.pinModes, p.field(fmt.Sprint(conf, ".GPIO", pin)))
		first := (pin - 1) &^ 1
		p.on(conf, func(c *Chip, at rack.Instant) { c.configurePins(at, first, min(first+2, c.GPIOs)) })
	}
	p.actions[p.adcGo.at] = (*Chip).startConverter
	p.actions[p.cellCount.at] = (*Chip).noteCellCount
	p.on("CONTROL2", (*Chip).switchReference)
}

// conversions is a converter's errors and its state.
type conversions struct {
	offsets [maxChannels]rack.Voltage
	noise   noiseSource
	// driven has the pins that are high, and writtenModes what each pin's register holds.
	driven       uint16
	writtenModes [maxPins]byte
	converting
}

// converting is what GO sampled.
type converting struct {
	// once is set while a run of eight rounds has yet to be stored.
	continuous, once, filtered bool
	// Frozen results stay as they are. A frozen filter holds only the cells'.
	frozen, filterFrozen bool
	// heldByte is the low byte of the result whose high byte was the last thing read, and heldAt its address.
	heldAt        bq.Address
	heldByte      byte
	auxiliaryRuns bool
	auxiliaryFrom rack.Instant
	channels      int
	modes         [maxPins]byte
	// cellsFrom and pinsFrom are when the first results exist, or 0 before any GO.
	cellsFrom, pinsFrom rack.Instant
	referenceFrom       rack.Instant
	// busyUntil is when the chip hears again after TSREF_EN.
	busyUntil rack.Instant
	// countedChannels is the cell count as it was last written, at countedAt.
	countedChannels int
	countedAt       rack.Instant
	// auxPass is how long the auxiliary converter takes over all the cells, which it first has at auxCellsFrom.
	auxPass      time.Duration
	auxCellsFrom rack.Instant
	referenceOn  bool
}

// noiseTable spares a normal draw for each of a rack's 8,000 conversions a second.
var noiseTable = func() (table [4096]int16) {
	random := rand.New(rand.NewPCG(1, 0xadc))
	for i := range table {
		table[i] = int16(min(max(rack.Of(random.NormFloat64(), noiseSigma), -noiseLimit), noiseLimit))
	}
	return table
}()

func (c *Chip) trim(random *rand.Rand) {
	for i := range c.offsets {
		c.offsets[i] = rack.Of(2*random.Float64()-1, offsetLimit)
	}
	c.noise = noiseSource(random.Uint32())
	c.timerError = timerTolerance * (2*float64(c.noise)/math.MaxUint32 - 1)
}

// noiseSource walks the table in an order of its own.
type noiseSource uint32

func (n noiseSource) next() noiseSource     { return n*1664525 + 1013904223 }
func (n noiseSource) voltage() rack.Voltage { return rack.Voltage(noiseTable[n>>20]) }

func (c *Chip) noteCellCount(at rack.Instant) {
	if n := c.activeChannels(); n != c.countedChannels {
		c.countedChannels, c.countedAt = n, at
	}
}

func (c *Chip) startConverter(at rack.Instant) {
	c.holdResults(at)
	if !c.take(c.adcGo) {
		return
	}
	mode := c.get(c.adcMode)
	if mode != adcContinuous && mode != adcOnce {
		c.convert(at, 0, memorySize) // a converter that is stopped keeps its last results
		c.continuous, c.once, c.cellsFrom, c.pinsFrom = false, false, 0, 0
		return
	}
	c.continuous, c.once = mode == adcContinuous, mode == adcOnce
	c.channels, c.filtered = c.activeChannels(), c.get(c.filter) != 0
	c.modes = c.writtenModes
	c.cellsFrom, c.pinsFrom = at.Add(c.cellRound), at.Add(c.pinRound)
	if !c.frozen {
		// Each result is blank until it has been converted again.
		end := c.pin1.Address + bq.Address(2*c.GPIOs)
		copy(c.memory[c.firstResult:end], c.initial[c.firstResult:])
	}
}

func measured(mode byte) bool { return mode == pinCompared || mode == pinAnalog || mode >= pinPulledUp }

// holdResults follows the freeze bits.
func (c *Chip) holdResults(at rack.Instant) {
	frozen, filterFrozen := c.get(c.freeze) != 0, c.get(c.freezeFilter) != 0
	if frozen && !c.frozen || filterFrozen && !c.filterFrozen {
		c.convert(at, 0, memorySize)
	}
	c.frozen, c.filterFrozen = frozen, filterFrozen
}

// holdLowByte keeps the halves of a result together when they are read one by one.
func (c *Chip) holdLowByte(first bq.Address, data []byte) {
	if c.heldAt != 0 && first == c.heldAt {
		data[0], c.heldAt = c.heldByte, 0
	}
	end := first + bq.Address(len(data))
	amongResults := !c.IsBridge() && end > c.firstResult && end < memorySize && isStatus(end)
	if amongResults && end%2 == 1 {
		c.heldAt, c.heldByte = end, c.memory[end]
	}
}

func (c *Chip) switchReference(at rack.Instant) {
	on := c.get(c.reference) != 0
	if on && !c.referenceOn && c.reference.from(c.initial[c.reference.at]) == 0 {
		c.referenceFrom, c.busyUntil = at.Add(referenceRise), at.Add(referenceBusy)
	}
	c.referenceOn = on
}

func (c *Chip) referenceAt(at rack.Instant) float64 {
	switch left := c.referenceFrom.Sub(at); {
	case c.get(c.reference) == 0:
		return referenceOffVolts
	case left > 0:
		return max(referenceOffVolts, referenceVolts*(1-float64(left)/float64(referenceRise)))
	}
	return referenceVolts
}

// configurePins takes the modes of some pins, counted from 0. Outputs follow at once, and analog modes wait for GO.
func (c *Chip) configurePins(at rack.Instant, first, end int) {
	high := c.driven
	for i := first; i < end; i++ {
		mode, bit := c.get(c.pinModes[i]), uint16(1)<<(i&15)
		c.writtenModes[i] = mode
		high &^= bit
		if mode == pinHigh {
			high |= bit
		}
	}
	if high != c.driven {
		c.driven = high
		c.inputs.Drive(high, at)
	}
}

func (c *Chip) converterStatus(at rack.Instant) {
	c.flag(c.continuous || c.once && at < c.pinsFrom, c.adcRunning...)
	c.flag(c.cellsFrom != 0 && at >= c.cellsFrom, c.cellsReady)
	c.flag(c.pinsFrom != 0 && at >= c.pinsFrom, c.pinsReady)
	c.flag(c.pairedAt != 0 && at >= c.pairedAt, c.pair.ready)
	c.flag(c.frozen, c.isFrozen)
	c.flag(c.filterFrozen, c.isFilterFrozen)
	c.flag(c.auxiliaryRuns, c.auxiliary.running)
	c.flag(c.auxiliaryFrom != 0 && at >= c.auxiliaryFrom, c.auxiliary.ready...)
	c.flag(c.auxCellsFrom != 0 && at >= c.auxCellsFrom, c.auxiliary.cellsReady)
	levels := uint32(c.driven)
	for i, f := range c.pinModes {
		if c.get(f) == pinDigital && c.inputs.Pin(i+1, at) > 0.5 {
			levels |= 1 << i
		}
	}
	c.setBits(c.pinLevels, c.GPIOs, levels)
}

// convert refreshes the results that lie between two addresses.
func (c *Chip) convert(at rack.Instant, first, end bq.Address) {
	other := func(r *bq.Register) bool { return r != nil && first <= r.Address+1 && end > r.Address }
	if c.auxiliaryRuns && at >= c.auxiliaryFrom && other(c.auxiliary.stack) {
		c.convertStack(at)
	}
	if !c.continuous && !c.once || c.frozen || at < c.cellsFrom {
		return
	}
	if c.once && at >= c.pinsFrom {
		c.once, first, end = false, 0, memorySize
	}
	if first <= c.cell1.Address+1 && end > c.firstResult && (!c.filtered || !c.filterFrozen) {
		c.convertCells(at)
	}
	if r := c.referenceResult; other(r) {
		c.store(r.Address, r.Scale, c.referenceAt(at)/r.Scale.Step)
	}
	if r := c.barResult; other(r) {
		drop, _ := c.inputs.Bar()
		c.store(r.Address, r.Scale, rack.In(drop, rack.Volt)/r.Scale.Step)
	}
	if r := c.dieResult; other(r) {
		c.store(r.Address, r.Scale, dieCelsius/r.Scale.Step)
	}
	if at < c.pinsFrom || end <= c.pin1.Address {
		return
	}
	reference, pins := c.referenceAt(at), min(c.GPIOs, int(end-c.pin1.Address+1)/2)
	for i := max(0, int(first)-int(c.pin1.Address)) / 2; i < pins; i++ {
		if measured(c.modes[i]) {
			c.convertPin(at, i, reference)
		}
	}
}

func (c *Chip) convertCells(at rack.Instant) {
	var seen [maxChannels]rack.Voltage
	c.sense(at, &seen)
	if c.comparesCells {
		c.compareCells(&seen)
	}
	perMicrovolt := 1e-6 / c.cell1.Scale.Step
	if !c.continuous {
		at = c.pinsFrom // the last of its eight rounds
	}
	if at < max(c.readyAt, c.countedAt).Add(frontEndSettling) {
		perMicrovolt *= 1 - unsettledError
	}
	c.storeCells(seen[:c.channels], perMicrovolt)
	for i := 0; c.isStuck && i < c.channels; i++ {
		c.store(c.cell1.Address-bq.Address(2*i), c.cell1.Scale, c.stuckCells[i])
	}
}

// storeCells adds the converter's errors. The results lie highest channel first.
func (c *Chip) storeCells(seen []rack.Voltage, countsPerMicrovolt float64) {
	low, high := countRange(c.cell1.Scale)
	offsets, drift := c.offsets[:len(seen)], c.drift[:len(seen)]
	a, noise := c.cell1.Address, c.noise
	for i, v := range seen {
		noise = noise.next()
		n := min(max(round(float64(v+offsets[i]+drift[i]+noise.voltage())*countsPerMicrovolt), low), high)
		c.memory[a%memorySize], c.memory[(a+1)%memorySize] = byte(n>>8), byte(n)
		a -= 2
	}
	c.noise = noise
}

// sense gives the voltages at the chip's pins, which bleeding and open wires pull away from the cells'.
func (c *Chip) sense(at rack.Instant, seen *[maxChannels]rack.Voltage) {
	wired := copy(seen[:], c.inputs.Channels(at))
	c.addBleedDrops(at, seen[:wired])
	for i := 0; c.openWires>>i != 0; i++ {
		switch {
		case c.openWires>>i&1 == 0:
		case i+1 < wired && seen[i+1] < floatsBy: // a bus bar is above
			seen[i] -= floatsBy
			seen[i+1] += floatsBy
		case i+1 < wired:
			seen[i] += floatsBy
			seen[i+1] -= floatsBy
		default:
			seen[i] = collapsesTo
		}
	}
}

func (c *Chip) convertPin(at rack.Instant, i int, reference float64) {
	mode := c.modes[i]
	c.noise = c.noise.next()
	volts := float64(c.inputs.Pin(i+1, at))*reference + rack.In(c.noise.voltage(), rack.Volt)
	if c.isStuck {
		volts = c.stuckPins[i]
	}
	voltsPerCount := c.pinVolts
	if mode == c.ratioMode {
		voltsPerCount = referenceVolts / 100 * c.pin1.Scale.Step
	}
	c.store(c.pin1.Address+bq.Address(2*i), c.pin1.Scale, volts/voltsPerCount)
}

func (c *Chip) store(a bq.Address, s *bq.Scale, counts float64) {
	n := clampCounts(s, counts)
	c.memory[a], c.memory[a+1] = byte(n>>8), byte(n)
}

// clampCounts rounds a result, which stops short of the code for "no result".
func clampCounts(s *bq.Scale, counts float64) int {
	low, high := countRange(s)
	return min(max(round(counts), low), high)
}

func countRange(s *bq.Scale) (low, high int) {
	if s.Signed {
		return -math.MaxInt16, math.MaxInt16
	}
	return 0, math.MaxUint16 - 1
}

func round(counts float64) int {
	const bias = 1 << 20 // makes the conversion round, for negative counts too
	return int(counts+(bias+0.5)) - bias
}
