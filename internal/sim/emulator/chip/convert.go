package chip

import (
	"encoding/binary"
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

	cell1, pin1  *bq.Register
	firstResult  bq.Address
	pinModes     []field
	pinRegisters []bq.Address
	// results are those that the chip has.
	results resultSet
	// resultsFrom[address] has the results that reach it or lie above, and resultsBefore[address] those that begin below.
	resultsFrom, resultsBefore [memorySize + 1]resultSet
	auxiliary                  auxiliary
}

// resultSet has a bit for each result that a read can ask for. Those of the pins come first.
type resultSet uint16

const (
	ofCells resultSet = 1 << (maxPins + iota)
	ofReference
	ofBar
	ofDie
	ofStack

	ofPins = ofCells - 1
)

// inputs fills in what every monitor names alike.
func (p builder) inputs() {
	p.cell1, p.pin1 = p.Cell(1), p.GPIO(1)
	p.firstResult = p.Cell(p.Cells).Address
	p.placeResult(ofCells, p.firstResult, p.cell1.Address+2)
	others := map[resultSet]*bq.Register{
		ofReference: p.referenceResult, ofBar: p.barResult, ofDie: p.dieResult, ofStack: p.auxiliary.stack,
	}
	for result, r := range others {
		if r != nil {
			p.placeResult(result, r.Address, r.Address+2)
		}
	}
	p.pins()
	p.writeRules[p.adcGo.at].action = (*Chip).startConverter
	p.writeRules[p.cellCount.at].action = (*Chip).noteCellCount
	p.on("CONTROL2", (*Chip).switchReference)
}

func (p builder) placeResult(result resultSet, first, end bq.Address) {
	for a := range end {
		p.resultsFrom[a] |= result
	}
	for a := first + 1; a <= memorySize; a++ {
		p.resultsBefore[a] |= result
	}
	p.results |= result
}

// conversions is a converter's errors and its state.
type conversions struct {
	// A channel's error is its offset, and any drift.
	offsets, errors [maxChannels]rack.Voltage
	noise           noiseSource
	// written is what the pins' registers hold.
	written pinRoles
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
	roles         pinRoles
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
	c.errors = c.offsets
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
		c.convert(at, c.results) // a converter that is stopped keeps its last results
		c.continuous, c.once, c.cellsFrom, c.pinsFrom = false, false, 0, 0
		return
	}
	c.continuous, c.once = mode == adcContinuous, mode == adcOnce
	c.channels, c.filtered = c.activeChannels(), c.isSet(c.filter)
	c.roles = c.written
	c.cellsFrom, c.pinsFrom = at.Add(c.cellRound), at.Add(c.pinRound)
	if !c.frozen {
		// Each result is blank until it has been converted again.
		end := c.pin1.Address + bq.Address(2*c.GPIOs)
		copy(c.memory[c.firstResult:end], c.initial[c.firstResult:])
	}
}

// holdResults follows the freeze bits.
func (c *Chip) holdResults(at rack.Instant) {
	frozen, filterFrozen := c.isSet(c.freeze), c.isSet(c.freezeFilter)
	if frozen && !c.frozen || filterFrozen && !c.filterFrozen {
		c.convert(at, c.results)
	}
	c.frozen, c.filterFrozen = frozen, filterFrozen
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
	case !c.isSet(c.reference):
		return referenceOffVolts
	case left > 0:
		return max(referenceOffVolts, referenceVolts*(1-float64(left)/float64(referenceRise)))
	}
	return referenceVolts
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
	levels := uint32(c.written.high)
	for i, f := range c.pinModes {
		if c.get(f) == pinDigital && c.inputs.Pin(i+1, at) > 0.5 {
			levels |= 1 << i
		}
	}
	c.setBits(c.pinLevels, c.GPIOs, levels)
}

// convert refreshes some results.
func (c *Chip) convert(at rack.Instant, wanted resultSet) {
	if wanted&ofStack != 0 && c.auxiliaryRuns && at >= c.auxiliaryFrom {
		c.convertStack(at)
	}
	if !c.continuous && !c.once || c.frozen || at < c.cellsFrom {
		return
	}
	if c.once && at >= c.pinsFrom {
		c.once, wanted = false, c.results
	}
	if wanted&ofCells != 0 && (!c.filtered || !c.filterFrozen) {
		c.convertCells(at)
	}
	if wanted&(ofReference|ofBar|ofDie) != 0 {
		c.convertOthers(at, wanted)
	}
	if pins := uint16(wanted&ofPins) & c.roles.measured; pins != 0 && at >= c.pinsFrom {
		c.convertPins(at, pins)
	}
}

func (c *Chip) convertOthers(at rack.Instant, wanted resultSet) {
	store := func(r *bq.Register, value float64) { c.store(r.Address, r.Scale, value/r.Scale.Step) }
	if wanted&ofReference != 0 {
		store(c.referenceResult, c.referenceAt(at))
	}
	if wanted&ofBar != 0 {
		drop, _ := c.bar()
		store(c.barResult, rack.In(drop, rack.Volt))
	}
	if wanted&ofDie != 0 {
		store(c.dieResult, dieCelsius)
	}
}

func (c *Chip) convertCells(at rack.Instant) {
	seen := c.inputs.Channels(at)
	if len(seen) < c.channels || c.comparesCells || c.openWires != 0 || c.mayBleed() {
		var atPins [maxChannels]rack.Voltage
		c.senseFrom(seen, at, &atPins)
		c.compareCells(&atPins)
		seen = atPins[:]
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
	const point = 36 // of a fixed-point number, which is quicker than floating point and holds 10 kV
	gain := int64(math.Ceil(countsPerMicrovolt * (1 << point)))
	_, high := countRange(c.cell1.Scale)
	errors, noise, a := c.errors[:len(seen)], c.noise, uint(c.cell1.Address)
	for i, v := range seen {
		noise = noise.next()
		halves := int64(v+errors[i]+noise.voltage()) * gain >> (point - 1)
		n := int(halves+1) >> 1
		if uint(n) > uint(high) {
			low, _ := countRange(c.cell1.Scale)
			n = clamp(n, low, high)
		}
		even := a & (memorySize - 2) // as each result's address is, which spares the check of the index
		c.memory[even], c.memory[even+1] = byte(n>>8), byte(n)
		a -= 2
	}
	c.noise = noise
}

func clamp(n, low, high int) int { return min(max(n, low), high) }

// sense gives the voltages at the chip's pins, which bleeding and open wires pull away from the cells'.
func (c *Chip) sense(at rack.Instant, seen *[maxChannels]rack.Voltage) {
	c.senseFrom(c.inputs.Channels(at), at, seen)
}

func (c *Chip) senseFrom(channels []rack.Voltage, at rack.Instant, seen *[maxChannels]rack.Voltage) {
	wired := copy(seen[:], channels)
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

func (c *Chip) store(a bq.Address, s *bq.Scale, counts float64) {
	n := clampCounts(s, counts)
	binary.BigEndian.PutUint16(c.memory[a:], uint16(n))
}

// clampCounts rounds a result, which stops short of the code for "no result".
func clampCounts(s *bq.Scale, counts float64) int {
	low, high := countRange(s)
	return clamp(round(counts), low, high)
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
