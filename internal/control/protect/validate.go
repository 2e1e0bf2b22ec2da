package protect

import (
	"cmp"
	"strings"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// longestVitalDelay bounds the delay of a trip that cannot be turned off.
const longestVitalDelay = 10 * time.Second

// Validate names the first setting that contradicts another, or the chemistry.
func (s Settings) Validate() error {
	c, known := chemistries[s.Chemistry]
	if !known {
		return rack.BadSetting("chemistry", "%q is not known; use %s, %s, %s or %s, in lower case", s.Chemistry, LFP, NMC, SodiumIon, LTO)
	}
	fastest := 20 * rack.Current(s.Capacity)
	return cmp.Or(
		between("capacity", s.Capacity, 100*rack.MilliampereHour, 10000*rack.AmpereHour),
		between("max_charge", s.MaxCharge, rack.Milliampere, fastest),
		between("max_discharge", s.MaxDischarge, rack.Milliampere, fastest),
		s.validateVoltages(c), s.validateTemperatures(), s.validateOtherRows(), s.validateCrossChecks(c),
		s.validateResponses(), s.validateSequences(),
	)
}

func between[T cmp.Ordered](key string, value, least, most T) error {
	if value < least || value > most {
		return rack.BadSetting(key, "%v is out of range; use %v to %v", value, least, most)
	}
	return nil
}

// beyond returns how far a value lies beyond another, on the worse side.
func beyond[Q rack.Quantity](value, other Q, worse side) Q { return (value - other) * Q(worse) }

// inside checks that a value is reached before another, on the way to the worse side.
func inside[Q rack.Quantity](key string, value Q, worse side, otherKey string, other Q) error {
	if beyond(value, other, worse) < 0 {
		return nil
	}
	where := "below"
	if worse == low {
		where = "above"
	}
	return rack.BadSetting(key, "%v must be %s %s, which is %v; change one of them", value, where, otherKey, other)
}

// validate checks that the thresholds lie from least to most, in the order of their levels.
func (r *Row[Q]) validate(name string, worse side, least, most Q, why string) error {
	row, stages := "alarms."+name+".", r.stages()
	var milder rack.Level
	for _, level := range levels {
		stage, key := stages[level], row+level.String()
		if err := between(key+".delay", stage.Delay, 0, time.Hour); err != nil {
			return err
		}
		value, milderValue := stage.At.Value, stages[milder].At.Value
		roomToClear := max(beyond(value, least, worse), beyond(value, most, worse))
		switch {
		case !stage.At.On:
			continue
		case value < least || value > most:
			return rack.BadSetting(key+".at", "%v is out of range%s; use %v to %v", value, why, least, most)
		case milder != 0 && beyond(value, milderValue, worse) < 0:
			return inside(key+".at", value, worse.opposite(), row+milder.String()+".at", milderValue)
		case r.Hysteresis > 0 && r.Hysteresis >= roomToClear:
			return rack.BadSetting(row+"hysteresis", "with %v an alarm at %v might never clear; use less", r.Hysteresis, value)
		}
		milder = level
	}
	if r.Hysteresis < 0 {
		return rack.BadSetting(row+"hysteresis", "%v is negative; give the distance by which the value must come back", r.Hysteresis)
	}
	return nil
}

// vital checks a row whose trip cannot be turned off, nor set beyond farthest.
func (r *Row[Q]) vital(name string, worse side, farthest Q, why string) error {
	key := "alarms." + name + ".trip"
	switch trip := r.Trip.At; {
	case !trip.On:
		return rack.BadSetting(key+".at", "this trip cannot be turned off; give a threshold")
	case beyond(trip.Value, farthest, worse) > 0:
		return rack.BadSetting(key+".at", "%v is not safe%s; go no further than %v", trip.Value, why, farthest)
	}
	return between(key+".delay", r.Trip.Delay, 0, longestVitalDelay)
}

// validate checks that the limit reaches zero before a row trips.
func (t Taper[Q]) validate(name string, worse side, rowName string, row *Row[Q]) error {
	key := "limits." + name
	err := inside(key+".full", t.Full, worse, key+".zero", t.Zero)
	if err == nil && row.Trip.At.On {
		err = inside(key+".zero", t.Zero, worse, "alarms."+rowName+".trip.at", row.Trip.At.Value)
	}
	return err
}

func (s *Settings) validateVoltages(c chemistry) error {
	a, l, why := &s.Alarms, &s.Limits, " for "+strings.ToUpper(s.Chemistry)+" cells"
	each := why + " (it is given for one cell)"
	return cmp.Or(
		a.CellOvervoltage.vital("cell_overvoltage", high, c.top.farthestTrip, why),
		a.CellUndervoltage.vital("cell_undervoltage", low, c.bottom.farthestTrip, why),
		a.CellOvervoltage.validate("cell_overvoltage", high, c.nominal, c.top.farthest, why),
		a.CellUndervoltage.validate("cell_undervoltage", low, c.bottom.farthest, c.nominal, why),
		a.RackOvervoltage.validate("rack_overvoltage", high, c.nominal, c.top.farthest, each),
		a.RackUndervoltage.validate("rack_undervoltage", low, c.bottom.farthest, c.nominal, each),
		l.CellHigh.validate("cell_high", high, "cell_overvoltage", &a.CellOvervoltage),
		l.CellLow.validate("cell_low", low, "cell_undervoltage", &a.CellUndervoltage),
		l.RackHigh.validate("rack_high", high, "rack_overvoltage", &a.RackOvervoltage),
		l.RackLow.validate("rack_low", low, "rack_undervoltage", &a.RackUndervoltage),
		inside("limits.cell_low.full", l.CellLow.Full, high, "limits.cell_high.full", l.CellHigh.Full),
		inside("limits.rack_low.full", l.RackLow.Full, high, "limits.rack_high.full", l.RackHigh.Full),
		inside("recover.until", s.Recover.Until, low, "alarms.cell_undervoltage.trip.at plus its hysteresis",
			a.CellUndervoltage.Trip.At.Value+a.CellUndervoltage.Hysteresis),
		inside("recover.until", s.Recover.Until, high, "limits.cell_high.full", l.CellHigh.Full),
		between("recover.down_to", s.Recover.DownTo, c.nominal, c.top.farthestTrip),
	)
}

func (s *Settings) validateTemperatures() error {
	const why, coldest, mild, hottest = " for lithium cells", -50 * celsius, 20 * celsius, 120 * celsius
	a, l := &s.Alarms, &s.Limits
	type degrees = rack.Temperature
	check := func(name string, row *Row[degrees], worse side, farthest degrees, taperName string, t Taper[degrees]) error {
		least, most := mild, hottest
		if worse == low {
			least, most = coldest, mild
		}
		return cmp.Or(
			row.vital(name, worse, farthest*celsius, why),
			row.validate(name, worse, least, most, why),
			t.validate(taperName, worse, name, row),
		)
	}
	return cmp.Or(
		check("overtemperature_charge", &a.OvertemperatureCharge, high, 65, "charge_hot", l.ChargeHot),
		check("overtemperature_discharge", &a.OvertemperatureDischarge, high, 80, "discharge_hot", l.DischargeHot),
		check("undertemperature_charge", &a.UndertemperatureCharge, low, -20, "charge_cold", l.ChargeCold),
		check("undertemperature_discharge", &a.UndertemperatureDischarge, low, -40, "discharge_cold", l.DischargeCold),
		inside("limits.charge_cold.full", l.ChargeCold.Full, high, "limits.charge_hot.full", l.ChargeHot.Full),
		inside("limits.discharge_cold.full", l.DischargeCold.Full, high, "limits.discharge_hot.full", l.DischargeHot.Full),
	)
}

func (s *Settings) validateOtherRows() error {
	a, oneC := &s.Alarms, max(rack.Current(s.Capacity), rack.Ampere)
	return cmp.Or(
		a.TemperatureRise.validate("temperature_rise", high, celsius/10, 600*celsius, ""),
		a.VoltageSpread.validate("voltage_spread", high, mV, 2*rack.Volt, ""),
		a.TemperatureSpread.validate("temperature_spread", high, celsius/10, 100*celsius, ""),
		a.Overcurrent.validate("overcurrent", high, rack.Whole, 10*rack.Whole, " for a share of the rated current"),
		a.LimitIgnored.validate("limit_ignored", high, rack.Milliampere, oneC, ""),
		a.VoltageMismatch.validate("voltage_mismatch", high, rack.Percent/100, 50*rack.Percent, ""),
		a.InsulationLow.validate("insulation_low", low, rack.Ohm, 5000*rack.Ohm, " (it is given for one volt)"),
		between("alarms.charging_above", a.ChargingAbove, 0, oneC/5),
		between("alarms.rise_window", a.RiseWindow, time.Second, 10*time.Minute),
	)
}

func (s *Settings) validateCrossChecks(c chemistry) error {
	a, oneC := &s.Alarms, max(rack.Current(s.Capacity), rack.Ampere)
	knees, p := &a.Collapse, &a.Plausibility
	return cmp.Or(
		a.CellCollapse.validate("cell_collapse", high, steadyWithin/2, 2*rack.Volt, ""),
		a.ShortCircuit.validate("short_circuit", high, rack.Whole, 200*rack.Whole, " for a share of the rated current"),
		s.validateShortCircuit(),
		a.ContactDrop.validate("contact_drop", high, 10*mV, 100*rack.Volt, ""),
		between("alarms.collapse.resistance", knees.Resistance, 1, 20),
		between("alarms.collapse.bottom_knee", knees.BottomKnee, c.bottom.farthest, c.top.farthest),
		between("alarms.collapse.top_knee", knees.TopKnee, c.bottom.farthest, c.top.farthest),
		inside("alarms.collapse.bottom_knee", knees.BottomKnee, high, "alarms.collapse.top_knee", knees.TopKnee),
		between("alarms.plausibility.voltage_step", p.VoltageStep, mV, 100*mV),
		between("alarms.plausibility.steady", p.Steady, 0, oneC),
		between("alarms.plausibility.current_step", p.CurrentStep, rack.Milliampere, oneC),
		inside("alarms.plausibility.steady", p.Steady, high, "alarms.plausibility.current_step", p.CurrentStep),
		between("alarms.plausibility.least_drop", p.LeastDrop, 0, 200*mV),
		between("alarms.plausibility.unchanged", p.Unchanged, time.Second, time.Hour),
		between("alarms.open_current.at", a.OpenCurrent.At.Value, 0, oneC),
		between("alarms.open_current.delay", a.OpenCurrent.Delay, time.Second, time.Minute),
		between("alarms.count_down", a.CountDown, 5*pct, 100*pct),
		between("alarms.inverter_delay", a.InverterDelay, 7*Period, time.Minute),
		between("alarms.inverter_error", a.InverterError, 0, 10*pct),
		between("alarms.zero_limit_charge", a.ZeroLimitCharge.Value, 0, s.Capacity/20),
		between("alarms.zero_limit_current", a.ZeroLimitCurrent, 0, oneC/10),
		between("alarms.explain_within", a.ExplainWithin, 0, time.Minute),
		between("alarms.longest_shelving", a.LongestShelving, 0, 365*24*time.Hour),
		between("alarms.stall", a.Stall, 4*Period, longestVitalDelay),
	)
}

// validateShortCircuit checks that a short circuit is more than an overload.
func (s *Settings) validateShortCircuit() error {
	a := &s.Alarms
	if a.ShortCircuit == defaultShortCircuit || !a.Overcurrent.Trip.At.On {
		return nil
	}
	for _, level := range [...]rack.Level{rack.Trip, rack.Lockout} {
		if at := a.ShortCircuit.stages()[level].At; at.On {
			return inside("alarms.short_circuit."+level.String()+".at", at.Value, low, "alarms.overcurrent.trip.at", a.Overcurrent.Trip.At.Value)
		}
	}
	return nil
}

func (s *Settings) validateResponses() error {
	for _, t := range rack.AlarmTypes() {
		if response := s.Alarms.byCode(t.Code); response != nil {
			if err := response.validate(t); err != nil {
				return err
			}
		}
	}
	return nil
}

func (r Response) validate(t rack.AlarmType) error {
	key := "alarms." + t.Code.Key()
	switch {
	case t.Latch == rack.MustLatch && r.Level < rack.Trip:
		return rack.BadSetting(key+".level", "%s would leave the rack connected when that is not safe; use trip or lockout", r.Level)
	case t.Latch == rack.NeverLatches && r.Level >= rack.Trip:
		return rack.BadSetting(key+".level", "%s cannot open the rack, as every cell is still watched; use off, notify or derate", t.Code)
	case t.Code == rack.PrechargeFailed && r.Delay != 0:
		return rack.BadSetting(key+".delay", "this alarm has no delay of its own; set connecting.timeout or connecting.rise_time")
	case t.Latch == rack.MustLatch:
		return between(key+".delay", r.Delay, 0, longestVitalDelay)
	}
	return between(key+".delay", r.Delay, 0, time.Hour)
}

func (s *Settings) validateSequences() error {
	l, c := &s.Limits, &s.Connecting
	return cmp.Or(
		between("limits.derate", l.Derate, 0, rack.Whole),
		between("limits.hysteresis", l.Hysteresis, 0, 50*rack.Percent),
		between("limits.hold", l.Hold, 0, time.Hour),
		between("limits.rise", l.Rise, time.Second, time.Hour),
		between("connecting.feedback", c.Feedback, 2*Period, 5*time.Second),
		between("connecting.gap", c.Gap, rack.Percent/10, 10*rack.Percent),
		between("connecting.timeout", c.Timeout, c.Feedback, time.Minute),
		between("connecting.cool_down", c.CoolDown, 0, time.Hour),
		between("connecting.rise_time", c.RiseTime, 4*Period, time.Minute),
		between("connecting.attempts", c.Attempts, 1, 10),
		between("connecting.bus_window", c.BusWindow, 100*mV, 15*rack.Volt),
		between("connecting.most_current", c.MostCurrent, rack.Ampere, 1000*rack.Ampere),
		between("opening.planned_wait", s.Opening.PlannedWait, 0, 30*time.Second),
		between("opening.fuse_wait", s.Opening.FuseWait, 0, 10*time.Second),
		inside("opening.breaking", s.Opening.Breaking, low, "alarms.open_current.at", s.Alarms.OpenCurrent.At.Value),
		between("drain.after", s.Drain.After, time.Second, 30*24*time.Hour),
		between("drain.fall", s.Drain.Fall, 5*mV, 500*mV),
		between("opening.below", s.Opening.Below, 0, max(rack.Current(s.Capacity), rack.Ampere)),
		between("opening.wait", s.Opening.Wait, 0, 10*time.Second),
		between("recover.current", s.Recover.Current, rack.Milliampere, rack.Current(s.Capacity)/2),
		between("recover.timeout", s.Recover.Timeout, time.Second, 24*time.Hour),
	)
}
