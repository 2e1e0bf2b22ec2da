package protect

import (
	"math"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// levelCount is the length of an array indexed by rack.Level.
const levelCount = rack.Lockout + 1

// levels are those of an alarm, mildest first.
var levels = [...]rack.Level{rack.Notify, rack.Derate, rack.Trip, rack.Lockout}

// direction is that of the current.
type direction uint8

const (
	charge direction = iota
	discharge
)

var directions = [...]direction{charge, discharge}

// side says which way a value is worse. Multiplied by it, greater is always worse.
type side int64

const (
	high side = 1
	low  side = -1
)

func (s side) opposite() side {
	if s == high {
		return low
	}
	return high
}

// traits are what the alarm list has to know of an alarm beside its thresholds.
type traits struct {
	// missingData is as in rack.AlarmType.
	missingData bool
	// manyPlaces is set if it can stand at every cell or sensor at once, so that only some are listed.
	manyPlaces bool
	// recoverable is set if charging mends it.
	recoverable bool
	// spares says which direction a derate leaves alone.
	spares [2]bool
}

var (
	sparesCharge    = [2]bool{charge: true}
	sparesDischarge = [2]bool{discharge: true}
)

// rule is an alarm with its settings, in the form in which greater is always worse.
type rule struct {
	code rack.Code
	traits
	stages [levelCount]stage
	// A stage that was reached stands until the value is hysteresis below it.
	hysteresis int64
	// floor is the least value that matters.
	floor int64
	side  side
	// A value over perUnit is in unit, which is empty for a condition.
	perUnit float64
	unit    string
	detail  string
}

type stage struct {
	on    bool
	at    int64
	delay time.Duration
}

func (r *rule) trips() bool { return r.stages[rack.Trip].on || r.stages[rack.Lockout].on }

// exceededBy reports whether a value reaches any threshold.
func (r *rule) exceededBy(value int64) bool {
	for _, level := range levels {
		if s := &r.stages[level]; s.on && value >= s.at {
			return true
		}
	}
	return false
}

func (r *rule) inUnit(value int64) float64 {
	if value == 0 {
		return 0 // never -0
	}
	return float64(value) / r.perUnit
}

// unit is how the values of a quantity are shown.
type unit[Q rack.Quantity] struct {
	one    Q
	symbol string
}

var (
	volts            = unit[rack.Voltage]{rack.Volt, "V"}
	amperes          = unit[rack.Current]{rack.Ampere, "A"}
	degrees          = unit[rack.Temperature]{rack.Degree, "C"}
	degreesPerMinute = unit[rack.Temperature]{rack.Degree, "C/min"}
	percent          = unit[rack.Share]{rack.Percent, "%"}
)

// compile completes a rule with a row's thresholds.
func (row Row[Q]) compile(u unit[Q], r rule) rule {
	r.unit, r.perUnit = u.symbol, float64(u.one)*float64(r.side)
	r.hysteresis, r.floor = int64(row.Hysteresis), math.MaxInt64
	for level, s := range row.stages() {
		if s.At.On {
			r.stages[level] = stage{on: true, at: int64(s.At.Value) * int64(r.side), delay: s.Delay}
			r.floor = min(r.floor, r.stages[level].at-r.hysteresis)
		}
	}
	return r
}

// convert returns a row with every threshold converted.
func convert[From, To rack.Quantity](row Row[From], to func(From) To) Row[To] {
	stage := func(s Stage[From]) Stage[To] { return Stage[To]{Threshold[To]{to(s.At.Value), s.At.On}, s.Delay} }
	return Row[To]{stage(row.Notify), stage(row.Derate), stage(row.Trip), stage(row.Lockout), to(row.Hysteresis)}
}

func (response Response) compile(t rack.AlarmType) *rule {
	r := &rule{code: t.Code, traits: traits{missingData: t.MissingData}}
	r.stages[response.Level] = stage{on: true, delay: response.Delay}
	return r
}

// rules is the alarm table with the rack's settings.
type rules struct {
	cellHigh, cellLow, rackHigh, rackLow rule
	// Indexed by direction.
	hot, cold, overcurrent, limitIgnored [2]rule

	rise, voltageSpread, temperatureSpread, voltageMismatch rule
	// feedback is the contactor fault that the feedback shows, which is not missing data.
	feedback   *rule
	conditions map[rack.Code]*rule
}

func (s *Settings) compile(cells int) rules {
	r := rules{conditions: map[rack.Code]*rule{}}
	r.compileVoltages(&s.Alarms, cells)
	r.compileTemperatures(&s.Alarms)
	r.compileCurrents(s)
	for _, t := range rack.AlarmTypes() {
		if t.IsCondition() {
			r.conditions[t.Code] = s.Alarms.response(t).compile(t)
		}
	}
	r.feedback = s.Alarms.ContactorFault.compile(rack.AlarmType{Code: rack.ContactorFault})
	return r
}

func (r *rules) compileVoltages(t *Table, cells int) {
	forRack := func(v rack.Voltage) rack.Voltage { return v * rack.Voltage(cells) }
	r.cellHigh = t.CellOvervoltage.compile(volts, rule{
		code: rack.CellOvervoltage, side: high, traits: traits{manyPlaces: true, spares: sparesDischarge},
	})
	r.cellLow = t.CellUndervoltage.compile(volts, rule{
		code: rack.CellUndervoltage, side: low, traits: traits{manyPlaces: true, spares: sparesCharge, recoverable: true},
	})
	r.rackHigh = convert(t.RackOvervoltage, forRack).compile(volts, rule{
		code: rack.RackOvervoltage, side: high, traits: traits{spares: sparesDischarge},
	})
	r.rackLow = convert(t.RackUndervoltage, forRack).compile(volts, rule{
		code: rack.RackUndervoltage, side: low, traits: traits{spares: sparesCharge, recoverable: true},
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
	hot := rule{code: rack.Overtemperature, side: high, traits: traits{manyPlaces: true}}
	cold := rule{code: rack.Undertemperature, side: low, traits: traits{manyPlaces: true}}
	whileCharging := func(r rule) rule {
		r.spares, r.detail = sparesDischarge, "while charging"
		return r
	}
	r.hot[charge] = t.OvertemperatureCharge.compile(degrees, whileCharging(hot))
	r.hot[discharge] = t.OvertemperatureDischarge.compile(degrees, hot)
	r.cold[charge] = t.UndertemperatureCharge.compile(degrees, whileCharging(cold))
	r.cold[discharge] = t.UndertemperatureDischarge.compile(degrees, cold)
	r.rise = t.TemperatureRise.compile(degreesPerMinute, rule{
		code: rack.TemperatureRise, side: high, traits: traits{manyPlaces: true},
	})
	r.temperatureSpread = t.TemperatureSpread.compile(degrees, rule{
		code: rack.TemperatureSpread, side: high, detail: "this sensor is the farthest from the mean",
	})
}

// signedAmperes shows a current that is judged by its size with its sign.
var signedAmperes = [2]unit[rack.Current]{charge: amperes, discharge: {-rack.Ampere, "A"}}

func (r *rules) compileCurrents(s *Settings) {
	for _, d := range directions {
		ofRated := func(share rack.Share) rack.Current { return part(s.rated(d), share) }
		overcurrent := convert(s.Alarms.Overcurrent, ofRated)
		r.overcurrent[d] = overcurrent.compile(signedAmperes[d], rule{code: rack.Overcurrent, side: high})
		r.limitIgnored[d] = s.Alarms.LimitIgnored.compile(signedAmperes[d], rule{
			code: rack.LimitIgnored, side: high, detail: "the inverter does not keep to its limit; check that it receives the limits",
		})
	}
}

func part[Q rack.Quantity](whole Q, share rack.Share) Q {
	return rack.Of(rack.In(share, rack.Whole), whole)
}

// condition returns the rule for a fault. A code that the table lacks trips.
func (r *rules) condition(code rack.Code) *rule {
	if r.conditions[code] == nil {
		r.conditions[code] = Response{Level: rack.Trip}.compile(rack.AlarmType{Code: code})
	}
	return r.conditions[code]
}

// traitsOf returns the traits that matter to a restored latch, whose cause has not been observed yet.
func (r *rules) traitsOf(code rack.Code) traits {
	for _, measured := range []*rule{&r.cellHigh, &r.cellLow, &r.rackLow, &r.hot[discharge], &r.cold[discharge], &r.rise} {
		if measured.code == code {
			return measured.traits
		}
	}
	return traits{}
}
