package bench

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/driver/link/canbus"
	"github.com/rackbms/rackbms/internal/driver/link/chain"
	"github.com/rackbms/rackbms/internal/driver/monitor"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/thermistor"
)

const (
	// An input with no cell is shorted to its neighbour, and reads less than this many volts.
	leastCell      = 0.5
	fewestChannels = 6
	muxChannels    = 8
	settleTime     = 15 * time.Millisecond

	// wrongShape is scan's own code, beside the alarms'.
	wrongShape rack.Code = "shape"
)

// directPins are the GPIOs that can have a thermistor of their own, in the order of their numbering.
var directPins = []int{3, 4, 5, 6, 1, 2}

// survey works out what the monitors are wired to, by turning every input on and reading it.
// Once err is set its methods do nothing.
type survey struct {
	*Session
	*Report
	err error
}

func (v *survey) note(format string, args ...any) {
	v.Notes = append(v.Notes, fmt.Sprintf(format, args...))
}

// set writes whole registers on every monitor. The fields that are not named are 0.
func (v *survey) set(words ...string) {
	changes, err := ParseChanges(v.Chip, words)
	if err != nil {
		panic(err) // the names are this file's own
	}
	for _, c := range changes {
		if c.Keep = 0; v.err == nil {
			v.err = v.confirm(c)
		}
	}
}

// confirm writes a register until it reads back, since a lost write would pass for missing hardware.
func (v *survey) confirm(c Change) error {
	r, _ := v.Chip.At(c.Address)
	clears, _ := r.Field("GO")
	left := slices.Clone(v.Session.Devices)
	for range readTries {
		if _, err := v.Write(left, c); err != nil {
			return err
		}
		held, err := v.Read(left, c.Address, 1)
		left = slices.DeleteFunc(left, func(d rack.Device) bool { return held[d] != nil && (held[d][0]^c.Data[0])&^clears.Mask() == 0 })
		if err != nil || len(left) == 0 {
			return err
		}
	}
	return fmt.Errorf("device %d does not take a write to %s; check the link for noise, and that it is a %s", left[0], r.Name, v.ChipName)
}

// convert has the converters take up their settings, and waits for results.
func (v *survey) convert() {
	_, control := v.converter()
	// GO clears itself, so it is the change of mode that shows that it has arrived.
	v.set(control + ".MODE=0")
	v.set(control+".MODE=2", control+".GO=1")
	v.Loop.Sleep(settleTime)
}

// results reads a run of inputs. Each device that answers has a value for each, which is 0 for "no result".
func (v *survey) results(name string, first, last int) map[rack.Device][]float64 {
	chip := v.Chip
	span, _ := ParseSpan(chip, fmt.Sprintf("%s%d..%s%d", name, first, name, last))
	var replies map[rack.Device][]byte
	if v.err == nil {
		replies, v.err = v.Read(v.Session.Devices, span.Address, span.Count)
	}
	values := map[rack.Device][]float64{}
	for d, data := range replies {
		for n := first; n <= last && data != nil; n++ {
			r, _ := chip.Register(fmt.Sprint(name, n))
			x, _ := r.Value(data[r.Address-span.Address:])
			values[d] = append(values[d], x)
		}
	}
	return values
}

// findCells fills in the topology's BMUs and cells, and the bus bars.
func (v *survey) findCells() {
	inputs := canbus.Cells
	if v.link != nil {
		register, _ := v.converter()
		inputs = v.Chip.Cells
		v.set(fmt.Sprintf("%s.NUM_CELL=%d", register, inputs-fewestChannels), "CONTROL2.TSREF_EN=1")
		v.convert()
	}
	// wired has a bit for each input that has a cell.
	wired := map[rack.Device]uint32{}
	for d, volts := range v.results("VCELL", 1, inputs) {
		for i, x := range volts {
			if x > leastCell || v.link == nil {
				wired[d] |= 1 << i
			}
		}
	}
	each := v.each
	if v.Kind == rack.Chain {
		each = v.monitorsOfBoard(wired)
		if v.Chain.Base == chain.Bridge && v.Chain.Wiring != chain.Ring && len(v.Missing) == 0 {
			v.note("Nothing answers on the bridge's other port. If this is meant to be a ring, check the cable that closes it.")
		}
	}
	// All BMUs are alike, so a cell that one of them lacks is a fault there, and not a smaller BMU.
	merged := make([]uint32, each)
	for d, mask := range wired {
		merged[(int(d)-1)%each] |= mask
	}
	v.Topology.BMUs = (v.span + each - 1) / each
	for i, mask := range merged {
		v.Topology.DeviceCells = append(v.Topology.DeviceCells, v.countCells(i+1, mask))
	}
	v.doubtShape()
	cells := v.Topology.DeviceCells
	if v.Topology.BMUs == 1 && slices.Min(cells) != slices.Max(cells) {
		v.note("The monitors have unequal numbers of cells. If they should not, check the top cell and its wire on those with fewer.")
	}
}

func (v *survey) countCells(position int, mask uint32) (cells int) {
	for input := 1; input <= fewestChannels || mask>>(input-1) != 0; input++ {
		inside := input > 1 && mask>>input != 0 && mask>>(input-2)&5 == 5
		switch {
		case mask>>(input-1)&1 != 0:
		case inside:
			v.Monitor.BusBars = append(v.Monitor.BusBars, rack.BusBar{Monitor: position, Channel: input})
			v.note("Input %d of each BMU's monitor %d reads no cell, and is taken for a bus bar. If it has a cell, check that cell and its wires.", input, position)
			continue
		}
		cells++
	}
	return cells
}

// monitorsOfBoard divides a chain, on which nothing marks the end of a board.
func (v *survey) monitorsOfBoard(wired map[rack.Device]uint32) int {
	repeats := func(period int) bool {
		for d, mask := range wired {
			if next, known := wired[d+rack.Device(period)]; known && next != mask {
				return false
			}
		}
		return true
	}
	if v.Monitors > 0 || v.Session.BMUs > 0 && len(v.Missing) > 0 {
		return cmp.Or(v.Monitors, boardMonitors)
	}
	for _, n := range []int{boardMonitors, 3, 2, 1, 5, 6, 7, 8} {
		if v.span%n == 0 && (n <= boardMonitors || n < v.span) && repeats(n) {
			return n
		}
	}
	each := boardMonitors
	for v.span%each != 0 {
		each--
	}
	return each
}

// doubtShape keeps a rack that has been cut short from passing for a smaller one, whose other cells nobody would watch.
func (v *survey) doubtShape() {
	t, last := v.Topology, rack.Place{Device: rack.Device(v.span)}
	likeTIs := v.Chip == bq.BQ78706() && slices.Min(t.DeviceCells) == canbus.Cells && slices.Max(t.DeviceCells) == canbus.Cells
	expected := v.Monitors
	if expected == 0 && likeTIs && (v.Kind != rack.Chain || v.Chain.Wiring != chain.Ring) {
		expected = boardMonitors
	}
	switch told := v.Session.BMUs; {
	case len(v.Missing) > 0:
	case v.Kind == rack.Chain && expected > 0 && v.span%expected != 0:
		v.problem(last, "the chain ends here, part of the way through a board of %d monitors; check the chain above it, or give your boards' --cells", expected)
	case v.Kind == rack.Wireless && expected > 0 && v.each != expected:
		v.problem(rack.Place{}, "each BMU has %d monitors, and not %d; check the chain on the boards, or give their --cells", v.each, expected)
	case told > 0 && t.BMUs != told:
		v.problem(rack.Place{}, "there are %d BMUs, and %d were expected; check that this is the right rack", t.BMUs, told)
	}
}

func (v *survey) problem(at rack.Place, format string, args ...any) {
	v.Problems = append(v.Problems, problemAt(wrongShape, at, format, args...))
}

// findSensors fills in the thermistors' settings.
func (v *survey) findSensors() {
	t := &v.Monitor.Thermistors
	switch {
	case v.link == nil:
		v.note("Boards on CAN do not say where their multiplexers stand, so the reference resistor's channel is the wired board's, and not measured.")
		t.Direct = v.countDirect(v.results("GPIO", 1, len(directPins)))
	case v.Chip == bq.BQ79616():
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
	for _, volts := range v.results("GPIO", 1, v.Chip.GPIOs) {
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
	t.Direct = v.countDirect(v.results("GPIO", 1, len(directPins)))
	var references [muxChannels]int
	var sensors [2][muxChannels]bool
	for channel := range muxChannels {
		level := func(bit int) int { return [...]int{low, high}[channel>>bit&1] }
		v.setPins(9, level(0), level(1), level(2))
		for _, percents := range v.results("GPIO", 7, 8) {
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

func joinCounts(counts []int, between string) string {
	return strings.ReplaceAll(strings.Trim(fmt.Sprint(counts), "[]"), " ", between)
}
