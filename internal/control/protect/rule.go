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
	// castsDoubt is set if the limits are zero while its trip's delay runs.
	castsDoubt bool
	// heat is set if it may be the start of a fire, so that losing its sensor is no relief.
	heat bool
	// mendedBy says which direction of current mends it, and spares which one a derate leaves alone.
	mendedBy, spares [2]bool
}

var (
	charging    = [2]bool{charge: true}
	discharging = [2]bool{discharge: true}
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
	// countDown is how fast a delay runs back, as a share of how fast it runs up.
	countDown float64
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

// leastTrip returns the least value that trips or locks out, which none does if neither is on.
func (r *rule) leastTrip() int64 {
	for _, level := range [...]rack.Level{rack.Trip, rack.Lockout} {
		if r.stages[level].on {
			return r.stages[level].at
		}
	}
	return math.MaxInt64
}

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
	ampereHours      = unit[rack.Charge]{rack.AmpereHour, "Ah"}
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
	// The cells bear witness against the current sensor only while the current goes on flowing.
	castsDoubt := t.Code != rack.CurrentImplausible
	r := &rule{code: t.Code, traits: traits{missingData: t.MissingData, castsDoubt: castsDoubt}}
	r.stages[response.Level] = stage{on: true, delay: response.Delay}
	return r
}
