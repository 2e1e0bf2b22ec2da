package cli

import (
	"cmp"
	"math"
	"slices"
	"strings"

	"github.com/rackbms/rackbms/internal/controller"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/serve/inverter/battery"
	"github.com/rackbms/rackbms/internal/support/suggest"
)

// stateFlags describe a rack whose cells all read alike.
type stateFlags struct {
	State            string   `default:"connected" help:"The rack's state. Its limits are zero unless it is connected or recovering."`
	Voltage          *float64 `placeholder:"V" help:"The rack's voltage; the nominal one by default."`
	Current          float64  `placeholder:"A" help:"Positive when charging."`
	SOC              float64  `name:"soc" default:"50" placeholder:"PCT" help:"The state of charge; 50 by default."`
	SOH              float64  `name:"soh" default:"100" placeholder:"PCT" help:"The state of health; 100 by default."`
	Temperature      float64  `default:"25" placeholder:"C" help:"That of every sensor; 25 by default."`
	ChargeLimit      *float64 `placeholder:"A" help:"The rated current by default."`
	DischargeLimit   *float64 `placeholder:"A" help:"The rated current by default. It is positive."`
	ChargeVoltage    *float64 `placeholder:"V" help:"The voltage limit; where the charge limit reaches zero, by default."`
	DischargeVoltage *float64 `placeholder:"V" help:"The voltage limit; where the discharge limit reaches zero, by default."`
	Alarm            []string `placeholder:"CODE[:LEVEL]" help:"A standing alarm, at the level trip unless given. Repeat it for more."`
}

func (f *stateFlags) check() error {
	const largest = 1e6
	for _, c := range []struct {
		flag   string
		value  *float64
		lowest float64
	}{
		{"voltage", f.Voltage, 0}, {"current", &f.Current, -largest}, {"soc", &f.SOC, 0}, {"soh", &f.SOH, 0},
		{"temperature", &f.Temperature, -273}, {"charge-limit", f.ChargeLimit, 0}, {"discharge-limit", f.DischargeLimit, 0},
		{"charge-voltage", f.ChargeVoltage, 0}, {"discharge-voltage", f.DischargeVoltage, 0},
	} {
		if c.value != nil && (math.IsNaN(*c.value) || *c.value < c.lowest || *c.value > largest) {
			return usagef("--%s must be from %.0f to %.0f, not %g", c.flag, c.lowest, largest, *c.value)
		}
	}
	if f.SOC > 100 || f.SOH > 200 {
		return usagef("--soc and --soh are in percent")
	}
	if !slices.Contains(rack.States(), rack.State(f.State)) {
		return usagef("--state: %q is not a state; %s", f.State, suggest.Hint(f.State, rack.States()))
	}
	return nil
}

func override[Q rack.Quantity](q *Q, given *float64, unit Q) {
	if given != nil {
		*q = rack.Of(*given, unit)
	}
}

func (f *stateFlags) snapshot(r *controller.Settings) (*rack.Snapshot, error) {
	if err := f.check(); err != nil {
		return nil, err
	}
	t, rating := r.Topology(), r.Rating()
	cells := rack.Voltage(t.Cells())
	voltage := cells * rating.CellNominal
	override(&voltage, f.Voltage, rack.Volt)
	s := battery.Uniform(t, rating, voltage/cells, rack.Of(f.Temperature, rack.Degree))
	s.State, s.Voltage, s.Current = rack.State(f.State), rack.Some(voltage), rack.Some(rack.Of(f.Current, rack.Ampere))
	s.Estimate.SOC, s.Condition.SOH = rack.Some(rack.Of(f.SOC, rack.Percent)), rack.Some(rack.Of(f.SOH, rack.Percent))
	if s.State != rack.Connected && s.State != rack.Recovering {
		s.Contacts.Value.Contactors = rack.Contactors{}
	}
	if s.State == rack.Recovering {
		s.Limits.Discharge.Current = 0
	}
	s.Limits.ChargeVoltage, s.Limits.DischargeVoltage = r.Limits.Voltages(t.Cells())
	override(&s.Limits.Charge.Current, f.ChargeLimit, rack.Ampere)
	override(&s.Limits.Discharge.Current, f.DischargeLimit, rack.Ampere)
	override(&s.Limits.ChargeVoltage, f.ChargeVoltage, rack.Volt)
	override(&s.Limits.DischargeVoltage, f.DischargeVoltage, rack.Volt)
	for _, text := range f.Alarm {
		code, level, _ := strings.Cut(text, ":")
		a := rack.Alarm{Code: rack.Code(code), Value: f.Current}
		if _, known := a.Code.Type(); !known {
			return nil, usagef("--alarm: %q is not an alarm code; \"rackbms inverter names\" lists them", code)
		}
		if err := a.Level.UnmarshalText([]byte(cmp.Or(level, "trip"))); err != nil {
			return nil, usagef("--alarm: %v", err)
		}
		s.Alarms = append(s.Alarms, a)
	}
	return s, nil
}
