package bench

import (
	"cmp"
	"fmt"
	"math/bits"
	"slices"
	"strings"
	"time"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/driver/link/canbus"
	"github.com/rackbms/rackbms/internal/driver/link/chain"
	"github.com/rackbms/rackbms/internal/rack"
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
		c.Keep = 0
		if v.err == nil {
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
		if _, enablesReference := r.Field("TSREF_EN"); enablesReference {
			v.Loop.Sleep(settleTime) // no command may follow at once
		}
		held, err := v.Read(left, c.Address, 1)
		taken := func(d rack.Device) bool {
			return held[d] != nil && held[d][0]&^clears.Mask() == c.Data[0]&^clears.Mask()
		}
		left = slices.DeleteFunc(left, taken)
		if err != nil || len(left) == 0 {
			return err
		}
	}
	return fmt.Errorf("device %d does not take a write to %s; check the link for noise, and that it is a %s", left[0], r.Name, v.ChipName)
}

// convert has the converters take up their settings, and waits for results.
func (v *survey) convert() {
	control := v.Chip.Converter
	// GO clears itself, so it is the change of mode that shows that it has arrived.
	v.set(control + ".MODE=0")
	v.Loop.Sleep(settleTime) // for the front end, after a wake or a new cell count
	v.set(control+".MODE=2", control+".GO=1")
	v.Loop.Sleep(settleTime)
}

// results reads a run of inputs. Each device that answers has a value for each, which is 0 for "no result".
func (v *survey) results(input func(int) *bq.Register, first, last int) map[rack.Device][]float64 {
	span := Span{Address: min(input(first).Address, input(last).Address), Count: (last - first + 1) * input(first).Size}
	var replies map[rack.Device][]byte
	if v.err == nil {
		replies, v.err = v.Read(v.Session.Devices, span.Address, span.Count)
	}
	values := map[rack.Device][]float64{}
	for d, data := range replies {
		for n := first; n <= last && data != nil; n++ {
			r := input(n)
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
		inputs = v.Chip.Cells
		v.set(fmt.Sprintf("%s.NUM_CELL=%d", v.Chip.CellCount, inputs-fewestChannels), "CONTROL2.TSREF_EN=1")
		v.convert()
	}
	// wired has a bit for each input that has a cell.
	wired := map[rack.Device]uint32{}
	for d, volts := range v.results(v.Chip.Cell, 1, inputs) {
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
	// All BMUs have the same bus bars, so a gap that only some have is a fault there.
	merged := make([]uint32, each)
	for d, mask := range wired {
		merged[(int(d)-1)%each] |= mask
	}
	v.Topology.BMUs = (v.span + each - 1) / each
	for i, mask := range merged {
		v.Topology.DeviceCells = append(v.Topology.DeviceCells, v.countCells(i+1, mask))
	}
	v.findDiffering(wired)
	v.checkShape()
	cells := v.Topology.DeviceCells
	if v.Topology.BMUs == 1 && slices.Min(cells) != slices.Max(cells) {
		v.note("The monitors have unequal numbers of cells. If they should not, check the top cell and its wire on those with fewer.")
	}
}

func (v *survey) countCells(position int, mask uint32) (cells int) {
	hasCell := func(input int) bool { return input >= 1 && mask>>(input-1)&1 != 0 }
	for input := 1; input <= max(fewestChannels, bits.Len32(mask)); input++ {
		if !hasCell(input) && hasCell(input-1) && hasCell(input+1) {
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

// checkShape keeps a rack that has been cut short from passing for a smaller one, whose other cells nobody would watch.
func (v *survey) checkShape() {
	t, last := v.Topology, rack.Place{Device: rack.Device(v.span)}
	likeTIs := v.Chip == canbus.Chip() && slices.Min(t.DeviceCells) == canbus.Cells && slices.Max(t.DeviceCells) == canbus.Cells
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

func joinCounts(counts []int, between string) string {
	return strings.ReplaceAll(strings.Trim(fmt.Sprint(counts), "[]"), " ", between)
}
