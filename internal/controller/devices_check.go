package controller

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/rackbms/rackbms/internal/driver/switchgear"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/tomlfile"
)

// validateDevices names what is wrong with the devices, except for a port that is missing.
func (s *Settings) validateDevices() error {
	err := errors.Join(
		tomlfile.Under("sensor", s.Sensor.Validate()),
		tomlfile.Under("meter", s.Meter.Validate()),
		tomlfile.Under("contactors", s.Contactors.Validate()),
		tomlfile.Under("insulation", s.Insulation.Validate()),
		s.validateInputs(),
		s.Climate.Validate(),
	)
	switch {
	case err != nil:
		return err
	case s.Meter.HasPort() && s.Expiry.Current < 2*s.Meter.Poll:
		return rack.BadSetting("meter.poll", "its voltages would expire between polls; use at most half of expiry.current")
	case s.Expiry.Insulation < s.Insulation.Settle+3*s.Insulation.Poll || s.Expiry.Insulation > time.Hour:
		return rack.BadSetting("expiry.insulation", "%v is not between insulation.settle plus three polls, and 1h", s.Expiry.Insulation)
	case (s.Fan.Coil.Valid || s.Heater.Coil.Valid) && s.Thermistors.Count+s.Thermistors.Direct == 0:
		return rack.BadSetting("thermistors.count", "a fan or a heater needs thermistors to go by")
	}
	inputs, outputs := s.moduleUses()
	return s.Contactors.ValidateUses("contactors", inputs, outputs)
}

// moduleUses returns the inputs and outputs of the I/O module that are not the contactors'.
func (d *Devices) moduleUses() (inputs, outputs []switchgear.Use) {
	for i, in := range d.Inputs {
		inputs = append(inputs, switchgear.Use{Key: tomlfile.Item("input", i) + ".input", Address: in.Input})
	}
	use := func(key string, coil rack.Maybe[int]) {
		if coil.Valid {
			outputs = append(outputs, switchgear.Use{Key: key, Address: coil.Value})
		}
	}
	use("fan.coil", d.Fan.Coil)
	use("heater.coil", d.Heater.Coil)
	use("insulation.connect_coil", d.Insulation.ConnectCoil)
	return inputs, outputs
}

// Coils returns the number of each output of the I/O module that the rack drives.
func (d *Devices) Coils() []int {
	c := d.Contactors
	coils := []int{c.Output(c.Minus.Coil), c.Output(c.Precharge.Coil), c.Output(c.Plus.Coil)}
	_, others := d.moduleUses()
	for _, use := range others {
		coils = append(coils, c.Output(use.Address))
	}
	return coils
}

var goodInputName = regexp.MustCompile(`^[\pL\pN]([\pL\pM\pN _-]{0,46}[\pL\pM\pN])?$`)

func (d *Devices) validateInputs() error {
	const longestDelay = 10 * time.Minute
	if len(d.Inputs) > rack.MaxInputs {
		return rack.BadSetting("input", "a rack has at most %d, not %d", rack.MaxInputs, len(d.Inputs))
	}
	for i, in := range d.Inputs {
		key := tomlfile.Item("input", i)
		switch {
		case !goodInputName.MatchString(in.Name):
			return rack.BadSetting(key+".name", "%q will not do; use up to 48 letters, digits, spaces, - and _", in.Name)
		case slices.ContainsFunc(d.Inputs[:i], func(other rack.SafetyInput) bool { return other.Name == in.Name }):
			return rack.BadSetting(key+".name", "another input is called %q; give each its own name", in.Name)
		case in.Delay < 0 || in.Delay > longestDelay:
			return rack.BadSetting(key+".delay", "%v is not between 0s and 10m", in.Delay)
		case !slices.Contains([]rack.Climate{rack.ClimateRun, rack.ClimateStop, rack.ClimateVentilate}, in.Climate):
			return rack.BadSetting(key+".climate", "%q is not a choice; use run, stop or ventilate", in.Climate)
		}
	}
	return nil
}

// validateDevicePorts refuses a device that is described and cannot be reached, and so would protect nothing.
func (d *Devices) validateDevicePorts() error {
	inputs, outputs := d.moduleUses()
	switch uses := slices.Concat(inputs, outputs); {
	case d.Meter.HasPort() && !d.Meter.Configured():
		return rack.BadSetting("meter.port", "a %s needs one; add it, or leave the kind out", d.Meter.Kind)
	case d.Insulation.Kind != "" && !d.Insulation.Configured():
		return rack.BadSetting("insulation.port", "a %s needs one; add it, or leave the kind out", d.Insulation.Kind)
	case len(uses) > 0 && !d.Contactors.Configured():
		return rack.BadSetting(uses[0].Key, "it is on the I/O module, and there is none; add contactors.port")
	}
	return nil
}

// deviceNotes returns what a user should know about the devices.
func (s *Settings) deviceNotes() (notes []string) {
	note := func(applies bool, format string, args ...any) {
		if applies {
			notes = append(notes, fmt.Sprintf(format, args...))
		}
	}
	full := s.Rating().CellMax * rack.Voltage(s.Topology().Cells())
	fullVolts := rack.In(full, rack.Volt)
	switched, sensed := s.Contactors.Configured(), s.Sensor.Configured()
	note(!switched, "no contactors are configured, so the rack is only monitored and nothing here can disconnect it")
	note(switched && s.Contactors.Note() != "", "%s", s.Contactors.Note())
	note(!sensed, "no current sensor is configured, so there is no state of charge and no current alarm")
	insulatedFor := s.Sensor.InsulatedFor()
	note(sensed && insulatedFor != 0 && full > insulatedFor,
		"the %s current sensor is insulated for %v only, and this rack reaches %.0f V; a divider does not help, so use a sensor that is rated for it",
		strings.ToUpper(s.Sensor.Kind), insulatedFor, fullVolts)
	note(switched && sensed && !s.Sensor.HasVoltageInputs() && !s.Meter.HasPort(),
		"nothing measures the bus voltage, so a precharge is only timed and a live bus is not seen; add a meter")
	note(s.Insulation.Configured() && full > s.Insulation.RatedFor(),
		"the %s is rated for %v only, and this rack reaches %.0f V", s.Insulation.KindName(), s.Insulation.RatedFor(), fullVolts)
	for _, in := range s.Inputs {
		note(!in.NormallyClosed && in.Level >= rack.Trip, "the input %s closes on alarm, so a broken wire would hide it", in.Name)
	}
	return notes
}
