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

// Topology is the shape of a rack. All its BMUs are alike.
type Topology struct {
	BMUs int
	// DeviceCells holds the cell count of each monitor of one BMU, bottom first.
	DeviceCells []int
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
	return t.BMUs == u.BMUs && slices.Equal(t.DeviceCells, u.DeviceCells) &&
		t.DeviceSensors == u.DeviceSensors && t.DirectSensors == u.DirectSensors
}

// BMUDevices returns the number of monitors on one BMU.
func (t Topology) BMUDevices() int { return len(t.DeviceCells) }

// BMUCells returns the number of cells on one BMU.
func (t Topology) BMUCells() int { return sum(t.DeviceCells) }

// Devices returns the number of monitors in the rack.
func (t Topology) Devices() int { return t.BMUs * t.BMUDevices() }

// Cells returns the number of cells in the rack.
func (t Topology) Cells() int { return t.BMUs * t.BMUCells() }

// Sensors returns the number of thermistors in the rack.
func (t Topology) Sensors() int { return t.Devices() * (t.DeviceSensors + t.DirectSensors) }

// BMUOf returns the board that carries a monitor.
func (t Topology) BMUOf(d Device) BMU { return BMU((int(d)-1)/t.BMUDevices() + 1) }

// BaseOf returns a board's bottom monitor.
func (t Topology) BaseOf(b BMU) Device { return Device((int(b)-1)*t.BMUDevices() + 1) }

// CellsOf returns a monitor's bottom cell and how many it has.
func (t Topology) CellsOf(d Device) (first Cell, count int) {
	board, i := (int(d)-1)/t.BMUDevices(), (int(d)-1)%t.BMUDevices()
	return Cell(board*t.BMUCells() + sum(t.DeviceCells[:i]) + 1), t.DeviceCells[i]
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
	d := t.AtCell(c).Device
	first, count := t.CellsOf(d)
	return t.SensorOf(d, int(c-first)*min(t.DeviceSensors, count)/count+1)
}

// AtDevice returns the place of a monitor.
func (t Topology) AtDevice(d Device) Place { return Place{Device: d, BMU: t.BMUOf(d)} }

// AtCell returns the place of a cell, with its monitor and board.
func (t Topology) AtCell(c Cell) Place {
	d := t.BaseOf(BMU((int(c)-1)/t.BMUCells() + 1))
	rest := (int(c) - 1) % t.BMUCells()
	for _, count := range t.DeviceCells {
		if rest < count {
			break
		}
		rest -= count
		d++
	}
	return Place{Cell: c, Device: d, BMU: t.BMUOf(d)}
}

// AtSensor returns the place of a thermistor, with its monitor and board.
func (t Topology) AtSensor(s Sensor) Place {
	i, each := int(s)-1, t.DeviceSensors
	if ordinary := t.Devices() * t.DeviceSensors; i >= ordinary {
		i, each = i-ordinary, t.DirectSensors
	}
	d := Device(i/each + 1)
	return Place{Sensor: s, Device: d, BMU: t.BMUOf(d)}
}

func sum(counts []int) (total int) {
	for _, n := range counts {
		total += n
	}
	return total
}
