package meter

import "github.com/rackbms/rackbms/internal/driver/current"

// MeasuresBus says from the settings alone whether the bus will be measured.
func (s Settings) MeasuresBus(sensor current.Settings) bool {
	if s.HasPort() {
		return s.BusUnit != 0
	}
	return sensor.HasVoltageInputs() && sensor.BusInput != 0
}
