package controller

import (
	"fmt"
	"strings"
	"time"

	"github.com/rackbms/rackbms/internal/control/cell"
	"github.com/rackbms/rackbms/internal/rack"
)

// An operator may run with less protection, but never unseen: each such setting is an alarm for as long as it stands.

// Weaknesses names each valid setting that defeats a protection.
func (s *Settings) Weaknesses() []string { return s.weaknesses(s.profileChemistry()) }

// weaknesses is given the chemistry of the cell profile.
func (s *Settings) weaknesses(cells string) (found []string) {
	note := func(applies bool, format string, args ...any) {
		if applies {
			found = append(found, fmt.Sprintf(format, args...))
		}
	}
	const longestExpiry, longestSensorExpiry, rarestSelfTest = 3 * time.Second, 15 * time.Second, 10 * time.Minute
	e := s.Expiry
	note(e.Cell > longestExpiry, "expiry.cell is %v", e.Cell)
	note(e.Sensor > longestSensorExpiry, "expiry.sensor is %v", e.Sensor)
	note(e.Current > longestExpiry, "expiry.current is %v", e.Current)
	note(e.Contacts > longestExpiry, "expiry.contacts is %v", e.Contacts)
	note(s.Link != rack.CAN && s.Diagnostics == 0, "diagnostics is 0s, so the chips never test themselves")
	note(s.Link != rack.CAN && s.Diagnostics > rarestSelfTest, "diagnostics is %v", s.Diagnostics)
	note(s.Thermistors.Count+s.Thermistors.Direct == 0, "there are no thermistors, so nothing watches the temperature")
	for _, offset := range s.Thermistors.Offsets {
		note(offset.Add < -10*rack.Degree, "thermistors.offset hides %v of sensor %d", -offset.Add, offset.Sensor)
	}
	note(cells != "" && cells != s.Chemistry,
		"chemistry is %s, but the profile is of %s cells, so the stricter voltage limits of the two hold", s.Chemistry, cells)
	return append(found, s.Protection.Weaknesses()...)
}

// profileChemistry returns the chemistry that the cell profile's curves show, or "".
func (s *Settings) profileChemistry() string {
	profile, _ := s.CellProfile() // Validate reports one that cannot be read
	return chemistryOf(profile)
}

func chemistryOf(profile *cell.Profile) string {
	if profile == nil {
		return ""
	}
	return profile.Chemistry()
}

func (s *Settings) validateMasks() error {
	t, masked := s.Topology(), map[rack.Sensor]bool{}
	for _, sensor := range s.MaskedSensors {
		masked[sensor] = true
	}
	for _, sensor := range s.MaskedSensors {
		if sensor < 1 || int(sensor) > t.Sensors() {
			return rack.BadSetting("masked_sensors", "there is no sensor %d; this rack has 1 to %d", sensor, t.Sensors())
		}
		d, watched := t.AtSensor(sensor).Device, false
		for n := 1; n <= t.DeviceSensors+t.DirectSensors; n++ {
			watched = watched || !masked[t.SensorOf(d, n)]
		}
		if !watched {
			return rack.BadSetting("masked_sensors", "that is every sensor of monitor %d, which would be blind to heat; mend one of them", d)
		}
	}
	return nil
}

func (r *Rack) announceWeaknesses(weaknesses []string) {
	r.readings.Faults.Set(rack.ProtectionWeakened, strings.Join(weaknesses, "; "))
	for _, sensor := range r.settings.MaskedSensors {
		r.readings.Faults.Raise(rack.SensorMasked, r.readings.Topology.AtSensor(sensor), "")
	}
}

// maskSensors withdraws whatever the monitors have said of the masked sensors.
func (r *Rack) maskSensors() {
	in := r.readings
	for _, sensor := range r.settings.MaskedSensors {
		in.Sensors[sensor-1].Status = rack.Masked
		in.Faults.Clear(rack.ThermistorFault, in.Topology.AtSensor(sensor))
	}
}
