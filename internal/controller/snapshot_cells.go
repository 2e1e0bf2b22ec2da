package controller

import (
	"math"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// neverRead is the age of a cell or a sensor that has no reading.
const neverRead time.Duration = -1

func (r *Rack) fillCells(s *rack.Snapshot) {
	in := r.readings
	copyCells(s.Cells, in.Cells, in.Bleeding, s.At, in.Expiry.Cell)
	for i := 0; r.protector.AnyFrozen() && i < len(s.Cells); i++ {
		if r.protector.Frozen(in.Topology.AtCell(rack.Cell(i + 1)).Device) {
			s.Cells[i].Voltage = rack.Maybe[rack.Voltage]{}
		}
	}
}

func copyCells(to []rack.CellState, from []rack.Reading[rack.Voltage], bleeding []bool, now rack.Instant, expiry time.Duration) {
	to, bleeding = to[:len(from)], bleeding[:len(from)]
	for i, r := range from {
		if r.Live(now, expiry) {
			to[i] = rack.CellState{Voltage: rack.Some(r.Value), Age: now.Sub(r.At), Balancing: bleeding[i]}
		} else {
			to[i] = rack.CellState{Age: ageOf(r, now), Balancing: bleeding[i]}
		}
	}
}

func ageOf[T any](r rack.Reading[T], now rack.Instant) time.Duration {
	if r.Status == rack.Unread {
		return neverRead
	}
	return now.Sub(r.At)
}

// sumUp works out the sum and the extremes from a snapshot's own values.
func sumUp(s *rack.Snapshot) {
	s.Voltage = sumUpCells(s.Cells, &s.Extremes)
	sumUpSensors(s.Sensors, &s.Extremes)
}

// sumUpCells finds the extremes of the cells, and returns their sum if all are known.
func sumUpCells(cells []rack.CellState, x *rack.Extremes) rack.Maybe[rack.Voltage] {
	sum, complete := rack.Voltage(0), true
	lowest, highest := rack.Voltage(math.MaxInt64), rack.Voltage(math.MinInt64)
	for i := range cells {
		v := cells[i].Voltage
		if !v.Valid {
			complete = false
			continue
		}
		sum += v.Value
		if v.Value < lowest {
			lowest, x.LowCell, x.LowVoltage = v.Value, rack.Cell(i+1), v.Value
		}
		if v.Value > highest {
			highest, x.HighCell, x.HighVoltage = v.Value, rack.Cell(i+1), v.Value
		}
	}
	if !complete {
		return rack.Maybe[rack.Voltage]{}
	}
	return rack.Some(sum)
}

func (r *Rack) fillSensors(s *rack.Snapshot) {
	in := r.readings
	copySensors(s.Sensors, in.Sensors, s.At, in.Expiry.Sensor)
	for i := 0; r.protector.AnyFrozen() && i < len(s.Sensors); i++ {
		if r.protector.Frozen(in.Topology.AtSensor(rack.Sensor(i + 1)).Device) {
			s.Sensors[i].Temperature = rack.Maybe[rack.Temperature]{}
		}
	}
}

func copySensors(to []rack.SensorState, from []rack.Reading[rack.Temperature], now rack.Instant, expiry time.Duration) {
	to = to[:len(from)]
	for i, r := range from {
		if r.Live(now, expiry) {
			to[i] = rack.SensorState{Temperature: rack.Some(r.Value), Age: now.Sub(r.At)}
		} else {
			to[i] = rack.SensorState{Age: ageOf(r, now), Masked: r.Status == rack.Masked}
		}
	}
}

func sumUpSensors(sensors []rack.SensorState, x *rack.Extremes) {
	coldest, hottest := rack.Temperature(math.MaxInt32), rack.Temperature(math.MinInt32)
	for i := range sensors {
		t := sensors[i].Temperature
		if t.Value < coldest && t.Valid {
			coldest, x.ColdSensor, x.Coldest = t.Value, rack.Sensor(i+1), t.Value
		}
		if t.Value > hottest && t.Valid {
			hottest, x.HotSensor, x.Hottest = t.Value, rack.Sensor(i+1), t.Value
		}
	}
}
