package meter

import (
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/clock"
)

// sensorInputs uses the current sensor's own voltage inputs, as the sensor's settings wire them.
type sensorInputs struct{}

func (sensorInputs) hasPort() bool { return false }

func (sensorInputs) start(_ *clock.Loop, from Sources, _ Settings, r *rack.Readings) Points {
	if from.Sensor == nil || !from.Sensor.Settings().HasVoltageInputs() {
		return Points{}
	}
	wiring := from.Sensor.Settings()
	points := Points{Pack: wiring.PackInput != 0, Bus: wiring.BusInput != 0}
	if points.Pack {
		from.Sensor.ReadVoltage(wiring.PackInput, "the pack voltage", &r.Pack)
	}
	if points.Bus {
		from.Sensor.ReadVoltage(wiring.BusInput, "the bus voltage", &r.Bus)
	}
	return points
}
