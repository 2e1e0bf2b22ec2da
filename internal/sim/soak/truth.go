package soak

import (
	"math"
	"slices"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/scenario"
	"github.com/rackbms/rackbms/internal/support/change"
)

// extremes sums up true values. Places count from 1.
type extremes[Q rack.Quantity] struct {
	low, high     Q
	lowAt, highAt int
}

// extremesOf leaves out some places.
func extremesOf[Q rack.Quantity](values []Q, leftOut func(place int) bool) (x extremes[Q]) {
	for i := 0; i < len(values); i++ {
		if x.lowAt != 0 {
			i += countWithin(values[i:], x.low, x.high)
		}
		if i == len(values) || leftOut(i+1) {
			continue
		}
		if values[i] < x.low || x.lowAt == 0 {
			x.low, x.lowAt = values[i], i+1
		}
		if values[i] > x.high || x.highAt == 0 {
			x.high, x.highAt = values[i], i+1
		}
	}
	return x
}

// countWithin returns how many values lie within a range, before one does not. Inlined, its loop is slower.
//
//go:noinline
func countWithin[Q rack.Quantity](values []Q, low, high Q) int {
	for i, v := range values {
		if v < low || v > high {
			return i
		}
	}
	return len(values)
}

// truth is what is true of the rack at the present look, with the thresholds that it is held against.
type truth struct {
	cells   extremes[rack.Voltage]
	mean    rack.Voltage
	sensors extremes[rack.Temperature]
	amps    rack.Current
	// The cells move once a second, or with the current.
	trueVoltages     change.Detector[rack.Voltage]
	trueTemperatures change.Detector[rack.Temperature]
	// cellOff and currentOff are by how much a reading may be wrong.
	cellOff    rack.Voltage
	currentOff rack.Current
	// blinded and deceived are what the faults that stand do to the controller.
	blinded, deceived senses
	// slowness is how many times longer than TI's rack this one takes to read everything.
	slowness float64

	// The current was last more than the contactors may break at heavyAt, and may last have been taken for a charge at chargedAt.
	heavyAt, chargedAt time.Duration
	pastCurrents       history[rack.Current]
	held               []heldSensor
	drain              drain
	fanFrom            time.Duration
	heaterFrom         time.Duration

	cellHigh, cellLow, rackHigh, rackLow, voltageSpread gauge
	temperatureSpread, rise, contactDrop, insulation    gauge
	// Indexed by charging.
	hot, cold, overcurrent [2]gauge
	shortCircuit           gauge
}

// Directions of the current.
const discharging, charging = 0, 1

func newTruth(s *scenario.Scenario) truth {
	const usualPoll = 50 * time.Millisecond
	t := truth{heavyAt: never, chargedAt: never, held: heldSensors(s), pastCurrents: newHistory[rack.Current](plausibleSpan)}
	t.slowness = max(1, float64(s.Poll)/float64(usualPoll))
	if s.Link == rack.CAN || s.Wireless.Single || s.Topology().BMUDevices() > 4 || slices.ContainsFunc(s.Events, isSlowAdapter) {
		t.slowness *= 2
	}
	a := &s.Alarms
	ofCells := func(code rack.Code, side int64, what string) gauge {
		return gauge{code: code, side: side, what: what, by: byCells, lag: s.Expiry.Cell}
	}
	t.cellHigh = withRow(ofCells(rack.CellOvervoltage, high, "overvoltage"), a.CellOvervoltage, 1)
	t.cellLow = withRow(ofCells(rack.CellUndervoltage, low, "undervoltage"), a.CellUndervoltage, 1)
	t.rackHigh = withRow(ofCells(rack.RackOvervoltage, high, "overvoltage of the rack"), a.RackOvervoltage, 1)
	t.rackLow = withRow(ofCells(rack.RackUndervoltage, low, "undervoltage of the rack"), a.RackUndervoltage, 1)
	t.voltageSpread = withRow(ofCells(rack.VoltageSpread, high, "a spread of the cells"), a.VoltageSpread, 1)

	ofSensors := func(code rack.Code, side int64, what string) gauge {
		return gauge{code: code, side: side, what: what, by: byTemperatures, lag: s.Expiry.Sensor}
	}
	t.hot[charging] = withRow(ofSensors(rack.Overtemperature, high, "heat in a charge"), a.OvertemperatureCharge, 1)
	t.hot[discharging] = withRow(ofSensors(rack.Overtemperature, high, "heat"), a.OvertemperatureDischarge, 1)
	t.cold[charging] = withRow(ofSensors(rack.Undertemperature, low, "cold in a charge"), a.UndertemperatureCharge, 1)
	t.cold[discharging] = withRow(ofSensors(rack.Undertemperature, low, "cold"), a.UndertemperatureDischarge, 1)
	t.hot[charging].by, t.cold[charging].by = byTemperatures|byCurrent, byTemperatures|byCurrent
	t.temperatureSpread = withRow(ofSensors(rack.TemperatureSpread, high, "a spread of the temperatures"), a.TemperatureSpread, 1)
	t.rise = withRow(ofSensors(rack.TemperatureRise, high, "a fast rise"), a.TemperatureRise, 1)
	t.rise.lag = 2 * a.RiseWindow

	ofCurrent := func(code rack.Code, what string) gauge {
		return gauge{code: code, side: high, what: what, by: byCurrentSize, lag: s.Expiry.Current}
	}
	perShare := func(rated rack.Current) float64 { return float64(rated) / float64(rack.Whole) }
	t.overcurrent[charging] = withRow(ofCurrent(rack.Overcurrent, "overcurrent in a charge"), a.Overcurrent, perShare(s.MaxCharge))
	t.overcurrent[discharging] = withRow(ofCurrent(rack.Overcurrent, "overcurrent"), a.Overcurrent, perShare(s.MaxDischarge))
	greatest := max(s.MaxCharge, s.MaxDischarge, rack.Current(s.Capacity)/2)
	t.shortCircuit = withRow(ofCurrent(rack.ShortCircuit, "a short circuit"), a.ShortCircuit, perShare(greatest))

	t.contactDrop = withRow(gauge{
		code: rack.ContactorFault, side: high, what: "a drop across the contacts", by: byVoltages | byCurrent, lag: s.Expiry.Current,
	}, a.ContactDrop, 1)
	t.insulation = withRow(gauge{
		code: rack.InsulationLow, side: low, what: "an earth fault", by: byInsulation | byCells, lag: insulationLag + s.Insulation.Poll,
	}, a.InsulationLow, 1)
	return t
}

// sample takes the true state.
func (c *checker) sample() {
	if voltages := c.run.Voltages(); c.trueVoltages.Changed(voltages) {
		c.cells, c.mean = extremesOf(voltages, func(int) bool { return false }), c.run.TrueVoltage()/rack.Voltage(len(voltages))
	}
	c.blinded, c.deceived = c.impairedBy(nil)
	someLeftOut := len(c.faultySensors) > 0
	c.findUnwatched()
	someLeftOut = someLeftOut || len(c.faultySensors) > 0
	if c.trueTemperatures.Changed(c.temperatures()) || someLeftOut {
		c.sensors = extremesOf(c.temperatures(), c.unwatched)
	}
	c.amps = c.run.Plant().Current()
	c.pastCurrents.set(c.now, c.amps)
	c.cellOff, c.currentOff = c.readingErrors()
}

// temperatures returns those of the sensors that both the hardware and the settings have.
func (c *checker) temperatures() []rack.Temperature {
	all := c.run.Temperatures()
	return all[:min(len(all), len(c.sensorAt))]
}

func (c *checker) judgeCells() {
	off := int64(c.cellOff)
	judgeEach(c, &c.cellHigh, c.run.Voltages, c.cells.highAt, c.cells.high, off, true)
	judgeEach(c, &c.cellLow, c.run.Voltages, c.cells.lowAt, c.cells.low, off, true)
	c.judge(&c.rackHigh, int64(c.mean), off)
	c.judge(&c.rackLow, int64(c.mean), off)
	c.judge(&c.voltageSpread, int64(c.cells.high-c.cells.low), 2*off)
	c.judgeComparators()
	c.judgeDrain()
}

// judgeEach lets any value warrant a trip at its place. With certain, the worst calls for its alarms.
func judgeEach[Q rack.Quantity](c *checker, g *gauge, all func() []Q, worstAt int, worst Q, off int64, certain bool) {
	// A sensor whose wire is faulty may have been read just before.
	if !g.nears(int64(worst), off) && (g.by == byCells || len(c.faultySensors) == 0) {
		return
	}
	for i, value := range all() {
		if g.nears(int64(value), off) {
			c.allowAt(g, i+1, int64(value), off)
		}
	}
	if certain && worstAt != 0 {
		c.requireAt(g, worstAt, int64(worst), off, 0)
	}
}

func (c *checker) judgeTemperatures() {
	const off = int64(temperatureError)
	above, unmeasured := c.s.Alarms.ChargingAbove, c.s.Hardware.MonitorOnly
	if unmeasured || c.swamped() || c.amps+c.currentOff > above || (c.blinded|c.deceived)&byCurrent != 0 {
		c.chargedAt = c.now
	}
	x := &c.sensors
	for _, d := range [...]int{discharging, charging} {
		certain := d == discharging || unmeasured || c.amps-c.currentOff > above
		// A charge may begin while a reading from before still stands.
		if d == discharging || c.now-c.chargedAt <= 2*tick || c.mayChargeSoon() {
			judgeEach(c, &c.hot[d], c.temperatures, x.highAt, x.high, off, certain)
			judgeEach(c, &c.cold[d], c.temperatures, x.lowAt, x.low, off, certain)
		}
	}
	c.judge(&c.temperatureSpread, int64(x.high-x.low), 2*off)
	c.judgeRises()
}

// mayChargeSoon reports whether an event that can start a charge is due within the life of a temperature.
func (c *checker) mayChargeSoon() bool {
	for i := range c.faults {
		f := &c.faults[i]
		if (f.Kind == "load" || f.Kind == "bus-voltage") && f.At > c.now && f.At <= c.now+c.s.Expiry.Sensor {
			return true
		}
	}
	return false
}

// judgeComparators holds the cells against the chips' own limits. Their flags are read once in a round of diagnostics.
func (c *checker) judgeComparators() {
	const accuracy, roundedBy, temperatureAccuracy = 30 * rack.Millivolt, 50 * rack.Millivolt, 8 * rack.Degree
	limits := &c.s.Comparators
	overBy := rack.Voltage(math.MinInt32)
	if limits.Over.Valid {
		overBy = max(c.cells.high-limits.Over.Value, limits.Under.Value-c.cells.low)
	}
	round := time.Duration(c.slowness * float64(c.s.Diagnostics+selfTestTime))
	beyond := overBy > -accuracy-c.cellOff
	if limits.Hot.Valid {
		all := c.temperatures()
		beyond = beyond || slices.Max(all) > limits.Hot.Value-temperatureAccuracy ||
			slices.Min(all) < limits.Cold.Value+temperatureAccuracy
	}
	if beyond {
		c.allow(finding{rack.ChipComparator, c.response(rack.ChipComparator).Level, 0}, 0, round, 1)
	}
	if overBy > accuracy+roundedBy && c.s.Diagnostics != 0 {
		c.requireCondition(rack.ChipComparator, "a cell beyond a comparator", round, byCells)
	}
}

// judgeRises follows the sensors that events hold, since no cell of the model warms nearly fast enough.
func (c *checker) judgeRises() {
	for i := range c.held {
		h := &c.held[i]
		t := c.temperatures()[h.sensor-1]
		h.set(c.now, t)
		// A step warrants a trip only through the windows that hold it, so one alone never does.
		if step := t - h.at(c.now-tick); step > 0 && c.now >= tick {
			c.allowAt(&c.rise, h.sensor, int64(float64(step)/tick.Minutes()), 0)
		}
		if perMinute := 60 * int64(t-h.at(c.now-time.Second)); c.now >= time.Second && !c.unwatched(h.sensor) {
			c.requireAt(&c.rise, h.sensor, perMinute/2, 0, c.s.Expiry.Sensor)
		}
	}
}

type heldSensor struct {
	sensor int
	history[rack.Temperature]
}

func heldSensors(s *scenario.Scenario) (held []heldSensor) {
	for i := range s.Events {
		e := &s.Events[i]
		known := slices.ContainsFunc(held, func(h heldSensor) bool { return h.sensor == e.Sensor.Value })
		if e.Kind == "temperature" && !known && e.Sensor.Value <= s.Topology().Sensors() {
			held = append(held, heldSensor{e.Sensor.Value, newHistory[rack.Temperature](time.Second)})
		}
	}
	return held
}

// drain follows the lowest cell of a rack that is tripped, open and empty.
type drain struct {
	watched bool
	since   time.Duration
	from    rack.Voltage
}

func (c *checker) judgeDrain() {
	d, s := &c.drain, c.s
	open := c.run.Plant().Closed() == rack.Contactors{} && !s.Hardware.MonitorOnly && c.state != rack.Recovering
	inSight := c.watching() && (c.blinded|c.deceived)&(byCells|byContacts|byFeedback) == 0
	switch {
	case c.latched == 0 || !open || !inSight || c.cells.low > s.Limits.CellLow.Zero:
		d.watched = false
	case !d.watched:
		*d = drain{watched: true, since: c.now}
	case c.now-d.since <= time.Second:
		d.from = c.cells.low // the controller, too, has to see the contactors open first
	case c.now-d.since > s.Drain.After+time.Second && d.from-c.cells.low > s.Drain.Fall+2*c.cellOff:
		c.requireCondition(rack.BoardsDraining, "the fall of an empty cell", s.Expiry.Cell, byCells)
	}
}
