package verify

import (
	"fmt"
	"math/bits"
	"slices"
	"time"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/driver/link"
	"github.com/rackbms/rackbms/internal/rack"
)

const (
	fewestChannels = 6
	continuous     = 2
	// settled is far longer than any documented settling or conversion.
	settled = 30 * time.Millisecond
	// A cell reads between these, and two readings of one agree within noise.
	lowestCell, highestCell, noise = 1300 * rack.Millivolt, 4600 * rack.Millivolt, 5 * rack.Millivolt
)

// The modes of a GPIO.
const pinRatio, pinAnalog, pinHigh, pinLow = 1, 2, 4, 5

// inputs is what is wired to the monitor, as it was first set up.
type inputs struct {
	// volts[i] is input i+1. live has those with a cell, and channels counts up to the last of them.
	volts    []rack.Voltage
	live     uint32
	channels int
}

// plainCells returns the inputs with a cell that lies above no bus bar.
func (in *inputs) plainCells() uint32 { return in.live & (in.live<<1 | 1) }

// subject returns the input that is balanced in the trials: the lowest with a cell on each side, or else the first.
func (in *inputs) subject() int {
	if inner := in.live & (in.live << 1) & (in.live >> 1); inner != 0 {
		return bits.TrailingZeros32(inner) + 1
	}
	return 1
}

func (t *trial) count(channels int) link.Op {
	return t.write(with{t.chip.CellCount + ".NUM_CELL": byte(channels - fewestChannels)})
}

func (t *trial) converter(mode byte) link.Op {
	return t.write(with{t.chip.Converter + ".MODE": mode, t.chip.Converter + ".GO": 1})
}

func (t *trial) readCell(n int) link.Op { return link.Read(t.chip.Cell(n).Address, 2) }

func word(data []byte) int { return int(data[0])<<8 | int(data[1]) }

func (t *trial) isBlank(data []byte) bool { return word(data) == t.assumed.NoResult }

// value converts a result. A blank is 0.
func (t *trial) value(r *bq.Register, data []byte) float64 {
	if t.isBlank(data) {
		return 0
	}
	count, _ := r.Scale.Count(data)
	return float64(count) * r.Scale.Step
}

func (t *trial) voltage(data []byte) rack.Voltage {
	return rack.Of(t.value(t.chip.Cell(1), data), rack.Volt)
}

// cellAfter carries out ops, and then reads a cell input.
func (t *trial) cellAfter(wait time.Duration, n int, ops ...link.Op) []byte {
	replies := t.run(append(slices.Clip(ops), after(wait, t.readCell(n)))...)
	return replies[len(replies)-1]
}

// cells reads the first n cell inputs, lowest first.
func (t *trial) cells(n int) (results [][]byte) {
	results = slices.Collect(slices.Chunk(t.block(t.chip.Cell(n).Address, 2*n), 2))
	slices.Reverse(results)
	return results
}

// timers returns the writes that give some inputs the shortest timer, and the others none, and then BAL_GO.
func (t *trial) timers(channels uint32) (ops []link.Op) {
	top, _ := t.find(fmt.Sprintf("CB_CELL%d_CTRL", t.chip.Cells))
	var codes []byte
	for i := t.chip.Cells - 1; i >= 0; i-- {
		codes = append(codes, byte(channels>>i&1))
	}
	for i := 0; i < len(codes); i += bq.MaxWrite {
		ops = append(ops, link.Write(top.Address+bq.Address(i), codes[i:min(i+bq.MaxWrite, len(codes))]...))
	}
	return append(ops, t.write(with{"BAL_CTRL2.BAL_GO": 1}))
}

// allOff returns the writes that turn off every FET and current sink.
func (t *trial) allOff() []link.Op {
	ops := t.timers(0)
	if t.has("DIAG_CBFET_CTRL2") {
		ops = append(ops, t.switchFETs(0)...)
	}
	return ops
}

// pinModes returns the writes that give the pins from an odd one on their modes.
func (t *trial) pinModes(first int, modes ...byte) (ops []link.Op) {
	for pair := range slices.Chunk(modes, 2) {
		fields := with{}
		for _, mode := range pair {
			fields[fmt.Sprintf("GPIO_CONF%d.GPIO%d", (first+1)/2, first)] = mode
			first++
		}
		ops = append(ops, t.write(fields))
	}
	return ops
}

// setUp puts the chip into the state that the controller keeps it in, whatever a trial has left.
func (t *trial) setUp() {
	t.changed = true
	t.run(append(t.allOff(), t.writeBits("BBVC_POSN3|BBVC_POSN2", 0))...)
	t.send(t.device, t.write(with{"CONTROL2.TSREF_EN": 1}))
	t.sleep(settled)
	if t.channels == 0 {
		t.findInputs()
	}
	ops := []link.Op{t.count(max(t.channels, fewestChannels))}
	if t.chip.Multiplexed {
		ops = append(ops, t.pinModes(firstMuxPin, pinRatio, pinRatio)...)
	} else {
		ops = append(ops, t.pinModes(1, slices.Repeat([]byte{pinAnalog}, t.chip.GPIOs)...)...)
	}
	if t.has("BAL_CTRL1.PWM") {
		ops = append(ops, t.write(with{"BAL_CTRL1.PWM": 0x3F}))
	}
	if t.has("ADC_CONF1.AUX_SETTLE") {
		ops = append(ops, t.write(with{"ADC_CONF1.AUX_SETTLE": t.assumed.AuxSettleCode()}))
	}
	t.run(append(ops, t.pathLimit(t.assumed.PathLimit))...)
	ops = []link.Op{after(settled, t.converter(continuous)), t.clearFaults()}
	if t.has("ADC_CTRL3.AUX_GO") {
		ops = append(ops, t.write(with{"ADC_CTRL3.AUX_MODE": continuous, "ADC_CTRL3.AUX_GO": 1}))
	}
	t.run(ops...)
	t.sleep(settled + t.auxPass())
}

func (t *trial) clearFaults() link.Op {
	first, _ := t.find("FAULT_RST1")
	return link.Write(first.Address, 0xFF, 0xFF)
}

func (t *trial) findInputs() {
	t.run(t.count(t.chip.Cells))
	t.run(after(settled, t.converter(continuous)))
	t.sleep(settled)
	t.takeInputs(t.cells(t.chip.Cells))
}

func (t *trial) takeInputs(results [][]byte) {
	if t.silent {
		return
	}
	t.inputs = inputs{}
	for i, data := range results {
		t.volts = append(t.volts, t.voltage(data))
		if t.volts[i] >= lowestCell {
			t.live |= 1 << i
		}
	}
	t.channels = max(bits.Len32(t.live), fewestChannels)
}

func near(a, b, within rack.Voltage) bool { return max(a-b, b-a) <= within }
