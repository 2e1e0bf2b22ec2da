package decode

import (
	"encoding/binary"
	"fmt"
	"strings"

	"github.com/rackbms/rackbms/internal/driver/link/canbus"
	"github.com/rackbms/rackbms/thermistor"
)

const numberingID, sensorID = 0x0FF, 0x521

const foreignFrame = "a CAN frame that is neither a board's nor the current sensor's"

func explainCAN(it *Item) {
	f := &it.can
	it.OK, it.Hex, it.ID = true, f.Payload(), &f.ID
	board, index, fromBoard := canbus.BoardFrame(f)
	switch result := f.ID - sensorID; {
	case f.Is(numberingID, 3) && f.Data[0] == 0x7D:
		it.Summary = fmt.Sprintf("numbering: the next board is to be number %d", binary.LittleEndian.Uint16(f.Data[1:]))
	case result <= 3 && f.Is(f.ID, 6) && uint32(f.Data[0]) == result:
		explainSensor(it)
	case fromBoard:
		explainBoard(it, board, index)
	default:
		it.Summary = foreignFrame
	}
}

// explainBoard follows TI's firmware for TIDA-010279, which runs on the BQ78706 alone.
func explainBoard(it *Item, board, index int) {
	m := Map{canbus.Chip(), thermistor.TMP61Wired()}
	it.Summary = fmt.Sprintf("board %d, frame %d of %d", board, index+1, canbus.CycleFrames)
	for i := range 4 {
		word := 4*index + i
		name, register := fmt.Sprint("cell ", (board-1)*canbus.Monitors*canbus.Cells+word+1), m.Chip.Cell(1)
		if index >= canbus.CellFrames {
			word -= 4 * canbus.CellFrames
			register = m.Chip.GPIO(canbus.Pins - word%canbus.Pins)
			name = fmt.Sprintf("device %d %s", board*canbus.Monitors-word/canbus.Pins, register.Name)
		}
		v := Value{Name: name, Hex: it.Hex[2*i:][:2]}
		m.explain(&v, register)
		it.Values = append(it.Values, v)
	}
}

// explainSensor reads an IVT-S result in the byte order that it is delivered with.
func explainSensor(it *Item) {
	p := it.Hex
	it.Summary = fmt.Sprintf("current sensor, counter %d", p[1]&0x0F)
	v := Value{Name: "current", Hex: p[2:], Unit: "A"}
	if p[0] > 0 {
		v.Name, v.Unit = fmt.Sprint("U", p[0]), "V"
	}
	var words []string
	if p[1]&0xE0 == 0 {
		v.Value = new(float64(int32(binary.BigEndian.Uint32(p[2:]))) / 1000)
		words = append(words, fmt.Sprintf("%.3f %s", *v.Value, v.Unit))
	}
	for bit, flag := range []string{"overcurrent", "channel error", "measurement error", "system error"} {
		if p[1]>>(4+bit)&1 != 0 {
			words = append(words, flag)
		}
	}
	v.Text = strings.Join(words, ", ")
	it.Values = []Value{v}
}
