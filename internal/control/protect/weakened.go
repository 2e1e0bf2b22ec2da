package protect

import (
	"cmp"
	"fmt"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// Weaknesses names each valid setting that defeats a protection.
func (s *Settings) Weaknesses() (found []string) {
	a, usual := &s.Alarms, DefaultSettings(s.Chemistry, s.Capacity).Alarms
	const second = time.Second
	// Each row with the farthest threshold and the longest delay at which it still protects.
	candidates := []string{
		a.CellOvervoltage.weakness("cell_overvoltage", high, usual.CellOvervoltage.Lockout.At.Value, 2*second),
		a.CellUndervoltage.weakness("cell_undervoltage", low, usual.CellUndervoltage.Lockout.At.Value, 5*second),
		a.RackOvervoltage.weakness("rack_overvoltage", high, usual.CellOvervoltage.Lockout.At.Value, 30*second),
		a.RackUndervoltage.weakness("rack_undervoltage", low, usual.CellUndervoltage.Lockout.At.Value, 30*second),
		a.UndertemperatureCharge.weakness("undertemperature_charge", low, chemistries[s.Chemistry].coldestCharge, longestVitalDelay),
		a.TemperatureRise.weakness("temperature_rise", high, 120*celsius, 30*second),
		a.Overcurrent.weakness("overcurrent", high, 300*pct, 30*second),
		a.ShortCircuit.weakness("short_circuit", high, 2000*pct, second),
		a.LimitIgnored.weakness("limit_ignored", high, max(s.MaxCharge/4, usual.LimitIgnored.Trip.At.Value), time.Minute),
		a.VoltageMismatch.weakness("voltage_mismatch", high, 15*pct, time.Minute),
		a.CellCollapse.weakness("cell_collapse", high, 300*mV, 5*second),
		a.ContactDrop.weakness("contact_drop", high, 15*rack.Volt, time.Minute),
		a.InsulationLow.weakness("insulation_low", low, 30*rack.Ohm, 5*time.Minute),
		offWeakness("alarms.zero_limit_charge", a.ZeroLimitCharge.On),
		offWeakness("alarms.open_current.at", a.OpenCurrent.At.On),
		offWeakness("alarms.overtemperature_charge.lockout.at", a.OvertemperatureCharge.Lockout.At.On),
		offWeakness("alarms.overtemperature_discharge.lockout.at", a.OvertemperatureDischarge.Lockout.At.On),
		offWeakness("alarms.cell_overvoltage.lockout.at", a.CellOvervoltage.Lockout.At.On),
		offWeakness("alarms.cell_undervoltage.lockout.at", a.CellUndervoltage.Lockout.At.On),
		offWeakness("alarms.cell_collapse.lockout.at", a.CellCollapse.Lockout.At.On || !a.CellCollapse.Trip.At.On),
		offWeakness("alarms.short_circuit.lockout.at", a.ShortCircuit.Lockout.At.On || !a.ShortCircuit.Trip.At.On),
		over("alarms.rise_window", a.RiseWindow, time.Minute),
		over("alarms.collapse.resistance", a.Collapse.Resistance, 2*usual.Collapse.Resistance),
		over("alarms.collapse.bottom_knee", a.Collapse.BottomKnee, usual.Collapse.BottomKnee+100*mV),
		under("alarms.collapse.top_knee", a.Collapse.TopKnee, usual.Collapse.TopKnee-100*mV),
		over("alarms.plausibility.voltage_step", a.Plausibility.VoltageStep, 4*usual.Plausibility.VoltageStep),
		over("alarms.plausibility.current_step", a.Plausibility.CurrentStep, 4*usual.Plausibility.CurrentStep),
		under("alarms.plausibility.steady", a.Plausibility.Steady, usual.Plausibility.Steady/4),
		over("alarms.plausibility.unchanged", a.Plausibility.Unchanged, 5*time.Minute),
		over("alarms.open_current.at", a.OpenCurrent.At.Value, 4*usual.OpenCurrent.At.Value),
		over("alarms.zero_limit_charge", a.ZeroLimitCharge.Value, 10*usual.ZeroLimitCharge.Value),
		over("alarms.zero_limit_current", a.ZeroLimitCurrent, 10*usual.ZeroLimitCurrent),
		over("alarms.inverter_delay", a.InverterDelay, 20*second),
		under("connecting.cool_down", s.Connecting.CoolDown, abortRest),
		over("connecting.bus_window", s.Connecting.BusWindow, 10*rack.Volt),
	}
	for _, t := range rack.AlarmTypes() {
		candidates = append(candidates, a.response(t).weakness(t))
	}
	for _, text := range candidates {
		if text != "" {
			found = append(found, text)
		}
	}
	return found
}

func offWeakness(key string, on bool) string {
	if on {
		return ""
	}
	return key + " is off"
}

func over[T cmp.Ordered](key string, value, most T) string {
	if value <= most {
		return ""
	}
	return fmt.Sprintf("%s is %v", key, value)
}

func under[T cmp.Ordered](key string, value, least T) string {
	if value >= least {
		return ""
	}
	return fmt.Sprintf("%s is %v", key, value)
}

// weakness looks at the first level of a row that opens the rack.
func (r *Row[Q]) weakness(name string, worse side, farthest Q, longest time.Duration) string {
	key, opens := "alarms."+name+".trip", r.Trip
	if !opens.At.On {
		key, opens = "alarms."+name+".lockout", r.Lockout
	}
	switch {
	case !opens.At.On:
		return "alarms." + name + " never trips"
	case beyond(opens.At.Value, farthest, worse) > 0:
		return fmt.Sprintf("%s.at is %v", key, opens.At.Value)
	}
	return over(key+".delay", opens.Delay, longest)
}

func (r Response) weakness(t rack.AlarmType) string {
	// The heartbeat protects the site and not the cells. A monitor that loses every sensor trips whatever these levels are.
	optional := t.Code == rack.HeartbeatLost
	sensorFault := t.Code == rack.ThermistorFault || t.Code == rack.MuxFault
	key := "alarms." + t.Code.Key()
	switch {
	case t.Level < rack.Trip || optional || sensorFault && r.Level == rack.Derate:
		return ""
	case r.Level < rack.Trip:
		return fmt.Sprintf("%s.level is %s", key, r.Level)
	}
	return over(key+".delay", r.Delay, max(longestVitalDelay, 2*t.Delay))
}

// HeldTo returns the settings with each voltage threshold no laxer than the preset of the chemistry that the cells really have.
func (s Settings) HeldTo(chemistry string) Settings {
	if _, known := chemistries[chemistry]; !known || chemistry == s.Chemistry {
		return s
	}
	other := DefaultSettings(chemistry, s.Capacity)
	s.Alarms.CellOvervoltage.tighten(other.Alarms.CellOvervoltage, high)
	s.Alarms.RackOvervoltage.tighten(other.Alarms.RackOvervoltage, high)
	s.Alarms.CellUndervoltage.tighten(other.Alarms.CellUndervoltage, low)
	s.Alarms.RackUndervoltage.tighten(other.Alarms.RackUndervoltage, low)
	s.Limits.CellHigh.tighten(other.Limits.CellHigh, high)
	s.Limits.RackHigh.tighten(other.Limits.RackHigh, high)
	s.Limits.CellLow.tighten(other.Limits.CellLow, low)
	s.Limits.RackLow.tighten(other.Limits.RackLow, low)
	s.Recover.Until = stricter(s.Recover.Until, other.Recover.Until, low)
	s.Recover.DownTo = stricter(s.Recover.DownTo, other.Recover.DownTo, high)
	s.Alarms.Collapse.BottomKnee, s.Alarms.Collapse.TopKnee = other.Alarms.Collapse.BottomKnee, other.Alarms.Collapse.TopKnee
	return s
}

func stricter[Q rack.Quantity](a, b Q, worse side) Q {
	if beyond(a, b, worse) > 0 {
		return b
	}
	return a
}

func (r *Row[Q]) tighten(other Row[Q], worse side) {
	tighten := func(s *Stage[Q], other Stage[Q]) {
		if s.At.On && other.At.On {
			s.At.Value = stricter(s.At.Value, other.At.Value, worse)
		}
	}
	tighten(&r.Notify, other.Notify)
	tighten(&r.Trip, other.Trip)
	tighten(&r.Lockout, other.Lockout)
}

func (t *Taper[Q]) tighten(other Taper[Q], worse side) {
	t.Full, t.Zero = stricter(t.Full, other.Full, worse), stricter(t.Zero, other.Zero, worse)
}
