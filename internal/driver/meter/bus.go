package meter

import "github.com/rackbms/rackbms/internal/driver/current"

// MeasuresBus says from the settings alone whether the bus will be measured. A meter with inputs of its own is there for that.
func (s Settings) MeasuresBus(sensor current.Settings) bool {
	_, throughSensor := kinds[s.Kind].(sensorInputs)
	return !throughSensor || sensor.HasVoltageInputs() && sensor.BusInput != 0
}
