package rack

import (
	"fmt"
	"slices"
	"strings"
)

// Places count from 1 at the rack's negative end.
type (
	// Cell is a cell's number in the rack.
	Cell int
	// Sensor is a thermistor's number in the rack.
	Sensor int
	// Device is a monitor chip's number in the rack.
	Device int
	// BMU is a board's number in the rack.
	BMU int
)

// Place says where something is. Fields that do not apply are 0.
type Place struct {
	Cell   Cell
	Sensor Sensor
	Device Device
	BMU    BMU
}

func (p Place) String() string {
	var parts []string
	add := func(name string, n int) {
		if n != 0 {
			parts = append(parts, fmt.Sprint(name, " ", n))
		}
	}
	add("cell", int(p.Cell))
	add("sensor", int(p.Sensor))
	add("device", int(p.Device))
	add("BMU", int(p.BMU))
	return strings.Join(parts, ", ")
}

// LinkKind names a way to reach the monitors.
type LinkKind string

// The links.
const (
	Wireless LinkKind = "wireless"
	Chain    LinkKind = "chain"
	CAN      LinkKind = "can"
)

// BMUCells is a board whose monitors have other cell counts than the rack's usual ones.
type BMUCells struct {
	BMU   BMU   `toml:"bmu,required" json:"bmu" help:"The board, from 1 at the rack's negative end."`
	Cells []int `toml:"cells,required" json:"cells" help:"The cell count of each of its monitors, from the bottom."`
}

// Topology is the shape of a rack. Its BMUs all have the same monitors and thermistors, but may differ in cells.
type Topology struct {
	BMUs int
	// DeviceCells holds the cell count of each monitor of a usual BMU, bottom first.
	DeviceCells []int
	// Differing holds the BMUs with other counts, in rising order.
	Differing []BMUCells
	// DeviceSensors is the number of ordinary thermistors of one monitor.
	// Sensor (d-1)*DeviceSensors+n is thermistor n of device d.
	DeviceSensors int
	// DirectSensors is the number of further thermistors of one monitor, wired
	// past its multiplexers. They are numbered after all the ordinary ones.
	DirectSensors int
}

// Reference returns TI's 1500 V rack: 8 BMUs, 32 monitors, 416 cells, 448 sensors.
func Reference() Topology {
	return Topology{BMUs: 8, DeviceCells: []int{13, 13, 13, 13}, DeviceSensors: 14}
}

// Equal reports whether two racks have the same shape.
func (t Topology) Equal(u Topology) bool {
	same := func(a, b BMUCells) bool { return a.BMU == b.BMU && slices.Equal(a.Cells, b.Cells) }
	return t.BMUs == u.BMUs && slices.Equal(t.DeviceCells, u.DeviceCells) && slices.EqualFunc(t.Differing, u.Differing, same) &&
		t.DeviceSensors == u.DeviceSensors && t.DirectSensors == u.DirectSensors
}

// BMUDevices returns the number of monitors on one BMU.
func (t Topology) BMUDevices() int { return len(t.DeviceCells) }

// CountsOn returns the cell count of each monitor of a board, bottom first.
func (t Topology) CountsOn(b BMU) []int {
	for _, other := range t.Differing {
		if other.BMU == b {
			return other.Cells
		}
	}
	return t.DeviceCells
}

// CellsOn returns a board's bottom cell and how many it has.
func (t Topology) CellsOn(b BMU) (first Cell, count int) {
	usual := sum(t.DeviceCells)
	first, count = Cell((int(b)-1)*usual+1), usual
	for _, other := range t.Differing {
		if other.BMU < b {
			first += Cell(sum(other.Cells) - usual)
		} else if other.BMU == b {
			count = sum(other.Cells)
		}
	}
	return first, count
}

// DeviceCounts returns the cell count of every monitor in the rack.
func (t Topology) DeviceCounts() []int {
	counts := make([]int, 0, t.Devices())
	for b := range BMU(t.BMUs) {
		counts = append(counts, t.CountsOn(b+1)...)
	}
	return counts
}

// MostDeviceCells returns the number of cells on the monitor that has most.
func (t Topology) MostDeviceCells() int { return slices.Max(t.DeviceCounts()) }

// Devices returns the number of monitors in the rack.
func (t Topology) Devices() int { return t.BMUs * t.BMUDevices() }

// Cells returns the number of cells in the rack.
func (t Topology) Cells() int {
	cells := (t.BMUs - len(t.Differing)) * sum(t.DeviceCells)
	for _, other := range t.Differing {
		cells += sum(other.Cells)
	}
	return cells
}

// Sensors returns the number of thermistors in the rack.
func (t Topology) Sensors() int { return t.Devices() * (t.DeviceSensors + t.DirectSensors) }

// BMUOf returns the board that carries a monitor.
func (t Topology) BMUOf(d Device) BMU { return BMU((int(d)-1)/t.BMUDevices() + 1) }

// BaseOf returns a board's bottom monitor.
func (t Topology) BaseOf(b BMU) Device { return Device((int(b)-1)*t.BMUDevices() + 1) }

// CellsOf returns a monitor's bottom cell and how many it has.
func (t Topology) CellsOf(d Device) (first Cell, count int) {
	each := len(t.DeviceCells)
	board, i := BMU((int(d)-1)/each+1), (int(d)-1)%each
	if len(t.Differing) == 0 {
		return Cell(int(board-1)*sum(t.DeviceCells) + sum(t.DeviceCells[:i]) + 1), t.DeviceCells[i]
	}
	first, _ = t.CellsOn(board)
	counts := t.CountsOn(board)
	return first + Cell(sum(counts[:i])), counts[i]
}

// SensorOf returns thermistor n of a monitor. The direct thermistors follow
// the ordinary ones, from n = DeviceSensors+1.
func (t Topology) SensorOf(d Device, n int) Sensor {
	if n <= t.DeviceSensors {
		return Sensor((int(d)-1)*t.DeviceSensors + n)
	}
	return Sensor(t.Devices()*t.DeviceSensors + (int(d)-1)*t.DirectSensors + n - t.DeviceSensors)
}

// SensorNear returns the ordinary thermistor closest to a cell, taking a
// monitor's thermistors to lie in the order of its cells. It is 0 if there is none.
func (t Topology) SensorNear(c Cell) Sensor {
	if t.DeviceSensors == 0 {
		return 0
	}
	_, d, below, count := locate(t.DeviceCells, t.Differing, c)
	return t.SensorOf(d, below*min(t.DeviceSensors, count)/count+1)
}

// AtDevice returns the place of a monitor.
func (t Topology) AtDevice(d Device) Place { return Place{Device: d, BMU: t.BMUOf(d)} }

// AtCell returns the place of a cell, with its monitor and board.
func (t Topology) AtCell(c Cell) Place {
	b, d, _, _ := locate(t.DeviceCells, t.Differing, c)
	return Place{Cell: c, Device: d, BMU: b}
}

// locate returns a cell's board and monitor, how many of that monitor's cells lie below it, and how many the monitor has.
func locate(usual []int, differing []BMUCells, c Cell) (b BMU, d Device, below, count int) {
	counts, size := usual, sum(usual)
	b, below = 1, int(c)-1
	for _, other := range differing {
		alike := int(other.BMU-b) * size
		if below < alike {
			break
		}
		b, below = other.BMU, below-alike
		cells := sum(other.Cells)
		if below < cells {
			counts, size = other.Cells, cells
			break
		}
		b, below = b+1, below-cells
	}
	b, below = b+BMU(below/size), below%size
	d = Device((int(b)-1)*len(usual) + 1)
	for _, count = range counts {
		if below < count {
			break
		}
		below -= count
		d++
	}
	return b, d, below, count
}

// AtSensor returns the place of a thermistor, with its monitor and board.
func (t Topology) AtSensor(s Sensor) Place {
	i, each, monitors := int(s)-1, t.DeviceSensors, len(t.DeviceCells)
	if ordinary := t.BMUs * monitors * each; i >= ordinary {
		i, each = i-ordinary, t.DirectSensors
	}
	below := i / each
	return Place{Sensor: s, Device: Device(below + 1), BMU: BMU(below/monitors + 1)}
}

func sum(counts []int) (total int) {
	for _, n := range counts {
		total += n
	}
	return total
}
