package protect

import (
	"maps"
	"slices"

	"github.com/rackbms/rackbms/internal/rack"
)

// rules is the alarm table with the rack's settings.
type rules struct {
	cellHigh, cellLow, rackHigh, rackLow rule
	// Indexed by direction.
	hot, cold, overcurrent, shortCircuit, limitIgnored, pastZeroLimit [2]rule

	rise, voltageSpread, temperatureSpread, voltageMismatch rule
	collapse, contactDrop, openCurrent, insulation          rule
	// feedback is the contactor fault that the feedback shows, which is not missing data.
	feedback *rule
	// unmeasurable is the short circuit that a current beyond the sensor's range may be.
	unmeasurable *rule
	conditions   map[rack.Code]*rule
	// countDown is that of a rule.
	countDown float64
}

func (s *Settings) compile(cells int) *rules {
	r := &rules{conditions: map[rack.Code]*rule{}, countDown: rack.In(s.Alarms.CountDown, rack.Whole)}
	r.compileVoltages(&s.Alarms, cells)
	r.compileTemperatures(&s.Alarms)
	r.compileCurrents(s)
	r.compileContacts(&s.Alarms)
	for _, t := range rack.AlarmTypes() {
		if t.IsCondition() {
			r.conditions[t.Code] = s.Alarms.response(t).compile(t)
		}
	}
	r.compileInsulation(&s.Alarms)
	for _, rule := range r.all() {
		rule.countDown = r.countDown
	}
	// A chattering thermistor is still read between its gaps, so it trips only if it is mostly gone.
	r.conditions[rack.ThermistorFault].countDown = 1
	return r
}

func (r *rules) all() []*rule {
	all := []*rule{
		&r.cellHigh, &r.cellLow, &r.rackHigh, &r.rackLow, &r.rise, &r.voltageSpread, &r.temperatureSpread, &r.voltageMismatch,
		&r.collapse, &r.contactDrop, &r.openCurrent, &r.insulation, r.feedback,
	}
	for _, d := range [...]direction{discharge, charge} {
		all = append(all, &r.hot[d], &r.cold[d], &r.overcurrent[d], &r.shortCircuit[d], &r.limitIgnored[d], &r.pastZeroLimit[d])
	}
	return slices.AppendSeq(all, maps.Values(r.conditions))
}

func (r *rules) compileContacts(t *Table) {
	r.feedback = &rule{code: rack.ContactorFault}
	r.contactDrop = t.ContactDrop.compile(volts, rule{
		code: rack.ContactorFault, side: high,
		detail: "this voltage is lost between the pack and the bus; check the contacts, the fuse and their terminals for heat",
	})
	r.openCurrent = Row[rack.Current]{Lockout: t.OpenCurrent}.compile(amperes, rule{
		code: rack.ContactorFault, side: high,
		detail: "current flows though the feedback shows the contactors open; treat the rack as live, and check for a weld",
	})
}

func (r *rules) compileVoltages(t *Table, cells int) {
	forRack := func(v rack.Voltage) rack.Voltage { return v * rack.Voltage(cells) }
	r.cellHigh = t.CellOvervoltage.compile(volts, rule{
		code: rack.CellOvervoltage, side: high, traits: traits{manyPlaces: true, spares: discharging, mendedBy: discharging},
	})
	r.cellLow = t.CellUndervoltage.compile(volts, rule{
		code: rack.CellUndervoltage, side: low, traits: traits{manyPlaces: true, spares: charging, mendedBy: charging},
	})
	r.rackHigh = convert(t.RackOvervoltage, forRack).compile(volts, rule{
		code: rack.RackOvervoltage, side: high, traits: traits{spares: discharging, mendedBy: discharging},
	})
	r.rackLow = convert(t.RackUndervoltage, forRack).compile(volts, rule{
		code: rack.RackUndervoltage, side: low, traits: traits{spares: charging, mendedBy: charging},
	})
	r.collapse = t.CellCollapse.compile(volts, rule{
		code: rack.CellCollapse, side: high, traits: traits{manyPlaces: true},
		detail: "it has fallen so far against its neighbours, beyond what the current explains",
	})
	r.voltageSpread = t.VoltageSpread.compile(volts, rule{
		code: rack.VoltageSpread, side: high, detail: "this cell is the farthest from the mean",
	})
	r.voltageMismatch = t.VoltageMismatch.compile(percent, rule{
		code: rack.VoltageMismatch, side: high,
		detail: "the cells do not add up to the measured rack voltage; check the cell count, the divider, the fuse and the bus bars",
	})
}

func (r *rules) compileTemperatures(t *Table) {
	hot := rule{code: rack.Overtemperature, side: high, traits: traits{manyPlaces: true, heat: true}}
	cold := rule{code: rack.Undertemperature, side: low, traits: traits{manyPlaces: true}}
	whileCharging := func(r rule) rule {
		r.spares, r.detail = discharging, "while charging"
		return r
	}
	r.hot[charge] = t.OvertemperatureCharge.compile(degrees, whileCharging(hot))
	r.hot[discharge] = t.OvertemperatureDischarge.compile(degrees, hot)
	r.cold[charge] = t.UndertemperatureCharge.compile(degrees, whileCharging(cold))
	r.cold[discharge] = t.UndertemperatureDischarge.compile(degrees, cold)
	r.rise = t.TemperatureRise.compile(degreesPerMinute, rule{
		code: rack.TemperatureRise, side: high, traits: traits{manyPlaces: true, heat: true},
	})
	r.temperatureSpread = t.TemperatureSpread.compile(degrees, rule{
		code: rack.TemperatureSpread, side: high, detail: "this sensor is the farthest from the mean",
	})
}

// signedAmperes shows a current that is judged by its size with its sign.
var signedAmperes = [2]unit[rack.Current]{charge: amperes, discharge: {-rack.Ampere, "A"}}

func (r *rules) compileCurrents(s *Settings) {
	r.unmeasurable = &rule{code: rack.ShortCircuit, detail: "the current is beyond the sensor's range, and may be a short circuit"}
	for _, d := range directions {
		ofRated := func(share rack.Share) rack.Current { return rack.Part(s.rated(d), share) }
		overcurrent := convert(s.Alarms.Overcurrent, ofRated)
		r.overcurrent[d] = overcurrent.compile(signedAmperes[d], rule{code: rack.Overcurrent, side: high})
		r.limitIgnored[d] = s.Alarms.LimitIgnored.compile(signedAmperes[d], rule{
			code: rack.LimitIgnored, side: high, detail: "the inverter does not keep to its limit; check that it receives the limits",
		})
		r.shortCircuit[d] = s.shortCircuit().compile(signedAmperes[d], rule{code: rack.ShortCircuit, side: high})
		pastZero := Row[rack.Charge]{Trip: Stage[rack.Charge]{At: s.Alarms.ZeroLimitCharge}}
		pastZero.Trip.At.On = pastZero.Trip.At.On && r.limitIgnored[d].trips()
		r.pastZeroLimit[d] = pastZero.compile(ampereHours, rule{
			code: rack.LimitIgnored, side: high, detail: "this charge has flowed against a limit of zero; look for a trickle charger or a standby load",
		})
	}
}

// shortCircuit returns that row in amperes. The default lockout gives way to an overcurrent trip that was set beyond it.
func (s *Settings) shortCircuit() Row[rack.Current] {
	row, rated := s.Alarms.ShortCircuit, max(s.MaxCharge, s.MaxDischarge, rack.Current(s.Capacity)/2)
	if row == defaultShortCircuit {
		row.Lockout.At.Value = max(row.Lockout.At.Value, 2*s.Alarms.Overcurrent.Trip.At.Value)
	}
	return convert(row, func(share rack.Share) rack.Current { return rack.Part(rated, share) })
}

// condition returns the rule for a fault. A code that the table lacks trips.
func (r *rules) condition(code rack.Code) *rule {
	if r.conditions[code] == nil {
		r.conditions[code] = Response{Level: rack.Trip}.compile(rack.AlarmType{Code: code})
		r.conditions[code].countDown = r.countDown
	}
	return r.conditions[code]
}

// traitsOf returns the traits that matter to a restored latch, whose cause has not been observed yet.
func (r *rules) traitsOf(code rack.Code) traits {
	for _, rule := range r.all() {
		if rule.code == code {
			return rule.traits
		}
	}
	return traits{}
}
