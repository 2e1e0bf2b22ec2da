package protect

import (
	"math"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// levels is the length of an array indexed by rack.Level.
const levels = rack.Lockout + 1

type traits uint16

const (
	// missing: the alarm says that data is missing, so it neither trips nor latches before the rack has started.
	missing traits = 1 << iota
	mustTrip
	neverTrips
	// instant: the switching sequence times the condition itself.
	instant
	// crowded: it can stand at every cell or sensor at once, so only some are shown.
	crowded
	// recoverable: charging mends it.
	recoverable
	sparesCharge
	sparesDischarge
)

// rule is a row of the table, in the form in which greater is always worse.
type rule struct {
	code   rack.Code
	traits traits
	stages [levels]stage
	// A stage that was reached stands until the value is hysteresis below it. No value below floor matters.
	hysteresis, floor int64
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

func (r *rule) is(t traits) bool { return r.traits&t != 0 }

func (r *rule) trips() bool { return r.stages[rack.Trip].on || r.stages[rack.Lockout].on }

// compile makes a rule of a row. Its thresholds are multiplied by factor, which is negative where lower is worse.
func (r *Row[Q]) compile(code rack.Code, factor int64, one Q, unit string, t traits, detail string) rule {
	c := rule{
		code: code, traits: t, unit: unit, detail: detail, floor: math.MaxInt64,
		hysteresis: int64(r.Hysteresis) * max(factor, -factor), perUnit: math.Copysign(float64(one), float64(factor)),
	}
	for level, s := range r.stages() {
		if s.At.On {
			c.stages[level] = stage{true, int64(s.At.Value) * factor, s.Delay}
			c.floor = min(c.floor, c.stages[level].at-c.hysteresis)
		}
	}
	return c
}

type condition struct {
	code rack.Code
	Response
	traits traits
}

func (c condition) compile() *rule {
	r := &rule{code: c.code, traits: c.traits}
	r.stages[c.Level] = stage{on: true, delay: c.Delay}
	return r
}

func (t *Table) conditions() []condition {
	return []condition{
		{rack.CellStale, t.CellStale, missing | mustTrip},
		{rack.SensorStale, t.SensorStale, missing | mustTrip},
		{rack.CurrentSensorFault, t.CurrentSensorFault, missing},
		{rack.ContactorFault, t.ContactorFault, missing | mustTrip | instant},
		{rack.PrechargeFailed, t.PrechargeFailed, mustTrip | instant},
		{rack.InterlockOpen, t.InterlockOpen, 0},
		{rack.LinkLost, t.LinkLost, missing},
		{rack.LinkDegraded, t.LinkDegraded, neverTrips},
		{rack.BMULost, t.BMULost, missing},
		{rack.RingBroken, t.RingBroken, neverTrips},
		{rack.DeviceReset, t.DeviceReset, neverTrips},
		{rack.SetupDrift, t.SetupDrift, neverTrips},
		{rack.MuxFault, t.MuxFault, 0},
		{rack.ThermistorFault, t.ThermistorFault, 0},
		{rack.OpenWire, t.OpenWire, 0},
		{rack.BalanceFault, t.BalanceFault, 0},
		{rack.ADCFault, t.ADCFault, 0},
		{rack.ChipFault, t.ChipFault, 0},
		{rack.ChipComparator, t.ChipComparator, 0},
		{rack.StorageFault, t.StorageFault, neverTrips},
		{rack.HeartbeatLost, t.HeartbeatLost, missing},
		{rack.ControllerFault, t.ControllerFault, 0},
		{rack.StateDamaged, Response{Level: rack.Lockout}, 0},
	}
}

// The two directions of current.
const (
	charge = iota
	discharge
)

// rules is the whole table, compiled.
type rules struct {
	cellHigh, cellLow, rackHigh, rackLow rule
	// Indexed by direction.
	hot, cold, overcurrent, ignored [2]rule

	rise, voltageSpread, temperatureSpread, mismatch rule
	// stuck is the contactor fault that feedback shows, which is not missing data.
	stuck      *rule
	conditions map[rack.Code]*rule
}

func (s *Settings) compile(cells int) rules {
	t, n := &s.Alarms, int64(cells)
	const charging, disobeyed = "while charging", "the inverter does not keep to its limit; check that it receives the limits"
	r := rules{
		cellHigh: t.CellOvervoltage.compile(rack.CellOvervoltage, high, rack.Volt, "V", crowded|sparesDischarge, ""),
		cellLow:  t.CellUndervoltage.compile(rack.CellUndervoltage, low, rack.Volt, "V", crowded|sparesCharge|recoverable, ""),
		rackHigh: t.RackOvervoltage.compile(rack.RackOvervoltage, high*n, rack.Volt, "V", sparesDischarge, ""),
		rackLow:  t.RackUndervoltage.compile(rack.RackUndervoltage, low*n, rack.Volt, "V", sparesCharge|recoverable, ""),
		hot: [2]rule{
			t.OvertemperatureCharge.compile(rack.Overtemperature, high, celsius, "C", crowded|sparesDischarge, charging),
			t.OvertemperatureDischarge.compile(rack.Overtemperature, high, celsius, "C", crowded, ""),
		},
		cold: [2]rule{
			t.UndertemperatureCharge.compile(rack.Undertemperature, low, celsius, "C", crowded|sparesDischarge, charging),
			t.UndertemperatureDischarge.compile(rack.Undertemperature, low, celsius, "C", crowded, ""),
		},
		rise:              t.TemperatureRise.compile(rack.TemperatureRise, high, celsius, "C/min", crowded, ""),
		voltageSpread:     t.VoltageSpread.compile(rack.VoltageSpread, high, rack.Volt, "V", 0, "this cell is the farthest from the mean"),
		temperatureSpread: t.TemperatureSpread.compile(rack.TemperatureSpread, high, celsius, "C", 0, "this sensor is the farthest from the mean"),
		mismatch: t.VoltageMismatch.compile(rack.VoltageMismatch, high, rack.Percent, "%", 0,
			"the cells do not add up to the measured rack voltage; check the cell count, the divider, the fuse and the bus bars"),
		stuck:      condition{rack.ContactorFault, t.ContactorFault, 0}.compile(),
		conditions: map[rack.Code]*rule{},
	}
	for direction, rated := range [...]rack.Current{charge: s.MaxCharge, discharge: s.MaxDischarge} {
		r.overcurrent[direction] = inAmperes(t.Overcurrent, rated).compile(rack.Overcurrent, high, rack.Ampere, "A", 0, "")
		r.ignored[direction] = t.LimitIgnored.compile(rack.LimitIgnored, high, rack.Ampere, "A", 0, disobeyed)
	}
	// Discharge is judged by its size, and shown negative.
	r.overcurrent[discharge].perUnit *= -1
	r.ignored[discharge].perUnit *= -1
	for _, c := range t.conditions() {
		r.conditions[c.code] = c.compile()
	}
	return r
}

func inAmperes(r Row[rack.Share], rated rack.Current) *Row[rack.Current] {
	convert := func(s Stage[rack.Share]) Stage[rack.Current] {
		return Stage[rack.Current]{Threshold[rack.Current]{part(rated, s.At.Value), s.At.On}, s.Delay}
	}
	return &Row[rack.Current]{convert(r.Notify), convert(r.Derate), convert(r.Trip), convert(r.Lockout), part(rated, r.Hysteresis)}
}

func part[Q rack.Quantity](whole Q, share rack.Share) Q {
	return rack.Of(rack.In(share, rack.Whole), whole)
}

// condition returns the rule for a fault. A code that the table lacks trips.
func (r *rules) condition(code rack.Code) *rule {
	found := r.conditions[code]
	if found == nil {
		found = condition{code, Response{Level: rack.Trip}, 0}.compile()
		r.conditions[code] = found
	}
	return found
}

// traitsOf returns the traits that matter to a latch whose cause is not in sight.
func (r *rules) traitsOf(code rack.Code) traits {
	for _, measured := range []*rule{&r.cellHigh, &r.cellLow, &r.rackLow, &r.hot[discharge], &r.cold[discharge], &r.rise} {
		if measured.code == code {
			return measured.traits
		}
	}
	return 0
}
