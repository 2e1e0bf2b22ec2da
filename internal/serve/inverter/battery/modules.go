package battery

import (
	"slices"

	"github.com/rackbms/rackbms/internal/rack"
)

// Modules divides a rack into what the protocols call modules. A whole board is too much for their fields.
type Modules struct {
	// Count is of one rack, and Cells of its largest module.
	Count, Cells int
	// High and Low are the modules with the extreme voltages, or 0 while none has all its cells.
	High, Low               int
	HighVoltage, LowVoltage rack.Voltage
	// Hottest and Coldest have the extreme sensors, or are 0.
	Hottest, Coldest int

	// sizes repeats from the negative end.
	sizes []int
}

func modulesOf(t rack.Topology, moduleCells int) Modules {
	if moduleCells > 0 {
		return Modules{Count: t.Cells() / moduleCells, Cells: moduleCells, sizes: []int{moduleCells}}
	}
	sizes := t.DeviceCells
	if len(t.Differing) > 0 {
		sizes = t.DeviceCounts()
	}
	return Modules{Count: t.Devices(), Cells: slices.Max(sizes), sizes: sizes}
}

func (m *Modules) size(number int) int { return m.sizes[(number-1)%len(m.sizes)] }

func (m *Modules) add(s *rack.Snapshot) {
	rest := s.Cells
	for number := 1; len(rest) >= m.size(number); number++ {
		sum, known := rack.Voltage(0), true
		for _, c := range rest[:m.size(number)] {
			sum += c.Voltage.Value
			known = known && c.Voltage.Valid
		}
		rest = rest[m.size(number):]
		if known && (m.High == 0 || sum > m.HighVoltage) {
			m.High, m.HighVoltage = number, sum
		}
		if known && (m.Low == 0 || sum < m.LowVoltage) {
			m.Low, m.LowVoltage = number, sum
		}
	}
}

// of returns the module that a sensor lies in, taking a monitor's sensors to follow its cells. It is 0 for no sensor.
func (m *Modules) of(sensor rack.Sensor, t rack.Topology) int {
	if sensor == 0 {
		return 0
	}
	device := t.AtSensor(sensor).Device
	first, count := t.CellsOf(device)
	cell := int(first)
	if nth := int(sensor - t.SensorOf(device, 1)); nth < t.DeviceSensors {
		cell += min(nth*count/min(t.DeviceSensors, count), count-1)
	}
	number := 1
	for cell > m.size(number) {
		cell -= m.size(number)
		number++
	}
	return number
}
