package soak

import (
	"slices"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// This file says when a fault can be noticed, for those that do not always show.

func afterARound(c *checker, f *fault, d *duty) bool {
	d.within += c.s.Diagnostics
	switch f.Kind {
	case "open-wire":
		// Where the voltages do not show it, the chip's test cannot tell it from a faulty FET.
		if c.wireHidden(f.device) && c.shows(finding{code: rack.BalanceFault, level: d.level}) {
			d.code = rack.BalanceFault
		}
		return true
	case "adc-drift":
		if rack.Abs(rack.Of(f.Volts.Value, rack.Volt)) < 2*c.s.Assumed.PathLimit {
			return false
		}
	case "balance-fet-open":
		if c.s.MonitorChip().Family == "bq79616" {
			d.within += c.s.Assumed.FETTest
			return c.s.Assumed.FETTest != 0 && c.s.Diagnostics != 0
		}
	}
	return c.s.Diagnostics != 0
}

func unlessMasked(c *checker, f *fault, d *duty) bool {
	d.place = f.Sensor.Value
	return !slices.Contains(c.s.MaskedSensors, rack.Sensor(f.Sensor.Value))
}

// asAnySilence takes link-lost for bmu-lost, since a link that reaches nothing cannot tell which it is.
func asAnySilence(c *checker, _ *fault, d *duty) bool {
	if c.shows(finding{code: rack.LinkLost, level: rack.Notify}) {
		d.code = rack.LinkLost
	}
	return true
}

// ifUndisturbed is for what only a monitor that was set up, and has been in reach ever since, can show.
func ifUndisturbed(c *checker, f *fault, _ *duty) bool {
	// Mending a drift sets its whole BMU up again, which may be a round of diagnostics later.
	round := time.Duration(c.slowness*float64(selfTestTime)) + c.s.Diagnostics
	drifted := c.anyFault(round, func(other *fault) bool { return other != f && other.Kind == "setup-drift" })
	return c.clearSince(byLink, f) < f.At && !drifted
}

func ifDriftShows(c *checker, f *fault, d *duty) bool {
	return c.s.Diagnostics != 0 && ifUndisturbed(c, f, d)
}

// ifNoiseWasSeen is for a frozen monitor, which looks like a quiet one until a converter has been seen to flicker.
// That may be another monitor's, and later.
func ifNoiseWasSeen(c *checker, f *fault, _ *duty) bool {
	return c.noiseWasSeenBy(f.At, f) || c.topology.Devices() > 1 && c.noiseWasSeenBy(c.now, f)
}

// noiseWasSeenBy reports whether the cells had been in plain sight, but for one fault, for some seconds at a time.
func (c *checker) noiseWasSeenBy(then time.Duration, f *fault) bool {
	from := then - time.Duration(c.slowness*float64(3*second))
	return c.watchedSince(from) && c.clearSince(byCells, f) <= from
}

// ifCollapseShows is for a short against a known past, with no step of the current to explain it away.
func ifCollapseShows(c *checker, f *fault, d *duty) bool {
	const past, longest = 3 * second, 4 * second
	lockout, knees := c.s.Alarms.CellCollapse.Lockout, &c.s.Alarms.Collapse
	d.finding = finding{rack.CellCollapse, rack.Lockout, f.Cell.Value}
	d.within = f.Over.Value + lockout.Delay + 2*c.s.Expiry.Cell
	onPlateau := c.cells.high < knees.TopKnee && c.mean > knees.BottomKnee
	alone := !c.anyFault(time.Minute, func(o *fault) bool { return o != f && o.Cell.Valid && o.device == f.device })
	plain := lockout.At.On && rack.Of(f.Volts.Value, rack.Volt) >= lockout.At.Value*5/4 && f.Over.Value <= longest
	from := f.At - past
	pastKnown := c.watchedSince(from) && c.clearSince(byCells, f) <= from && c.now-from < plausibleSpan
	return plain && onPlateau && alone && pastKnown && c.steady(from, c.now)
}

// ifCurrentStepped is for a current sensor that lies, which the cells show once the current has stepped.
func ifCurrentStepped(c *checker, f *fault, d *duty) bool {
	from := c.now - plausibleSpan
	d.within, d.mayStayClosed = 0, true
	dictated := c.anyFault(plausibleSpan, func(other *fault) bool { return other.Cell.Valid })
	// A reset is accepted once the step is over, since the cells then have nothing more to say.
	unanswered := f.At <= from && max(c.releasedAt, c.startedAt) < from
	return unanswered && !dictated && c.watchedSince(from) && c.clearSince(d.by, f) <= from && c.steppedCleanly()
}

// ifWeldShows is for a contactor that stays closed with its coil off, and whose feedback says so.
func ifWeldShows(c *checker, f *fault, d *duty) bool {
	d.level, d.within, d.mayStayClosed = rack.Lockout, c.s.Connecting.Feedback+second, true
	closed, driven, welds := c.run.Plant().Closed(), c.run.Latest().Driven, f.Welds()
	stuck := welds.Plus && closed.Plus && !driven.Plus || welds.Minus && closed.Minus && !driven.Minus ||
		welds.Precharge && closed.Precharge && !driven.Precharge
	return stuck && !c.anyFault(0, func(other *fault) bool { return other.Kind == f.Kind && other.Feedback.Valid })
}

// ifPrechargeWasTried is for a loaded DC link that no source holds, once a precharge has run its course against it.
func ifPrechargeWasTried(c *checker, f *fault, d *duty) bool {
	const stalls = 700 * ms
	if !c.run.Plant().Closed().Precharge && f.triedFor < stalls {
		f.triedFor = 0
	} else if f.triedFor < stalls {
		f.triedFor += c.dt
	}
	d.within = c.s.Connecting.Timeout
	undisturbed := !c.anyFault(d.within, func(other *fault) bool { return other != f && other.Kind != "load" })
	return f.triedFor >= stalls && undisturbed && c.s.MeasuresBus() && !c.s.IsBank() && c.run.Latest().ConnectRequested
}

func ifPackIsMeasured(c *checker, _ *fault, d *duty) bool {
	trip := c.s.Alarms.VoltageMismatch.Trip
	d.level, d.within = rack.Trip, trip.Delay+c.s.Expiry.Cell
	return trip.At.On && c.measuresPack()
}

func atItsOwnLevel(c *checker, f *fault, d *duty) bool {
	in := c.inputNamed(f.Name.Value)
	d.level, d.within = in.Level, f.noticed+in.Delay
	return true
}

// ifItsTurn is for a silent insulation monitor, which notifies at once and takes its level after its delay.
func ifItsTurn(c *checker, f *fault, d *duty) bool {
	notice := *d
	notice.level, notice.within = min(d.level, rack.Notify), f.noticed
	if !c.s.IsBank() {
		c.require(notice)
	}
	return !c.s.IsBank() && d.level > rack.Notify
}

// ifBalancingIsDue is for a hot die, which shows only while one of its cells is to be balanced.
func ifBalancingIsDue(c *checker, f *fault, d *duty) bool {
	const pausesAbove = 110
	b := &c.s.Balance
	d.within += b.Turn + c.s.Diagnostics
	first, count := c.topology.CellsOf(f.device)
	mild := c.sensors.low > b.Coldest+5*rack.Degree && c.sensors.high < b.Hottest-5*rack.Degree
	return b.Enabled && f.Celsius.Value >= pausesAbove && c.state == rack.Connected && mild && c.s.Diagnostics != 0 &&
		slices.Max(c.run.Voltages()[first-1:][:count]) > b.Ceiling+c.cellOff
}

// undisturbedFor reports whether no event but a fault itself has touched the rack for a while.
func (c *checker) undisturbedFor(while time.Duration, f *fault) bool {
	return f.At <= c.now-while && !c.anyFault(while, func(other *fault) bool { return other != f })
}

func ifFanHasRun(c *checker, f *fault, _ *duty) bool {
	fan := &c.s.Fan
	return c.now-c.fanFrom > fan.MustWorkIn && c.sensors.high > fan.TooWarm+temperatureError &&
		c.undisturbedFor(fan.MustWorkIn, f)
}

func ifHeaterHasRun(c *checker, f *fault, _ *duty) bool {
	heater := &c.s.Heater
	tooCold := c.sensors.high < heater.Start.Mean-temperatureError
	return c.now-c.heaterFrom > heater.MustWorkIn && tooCold && c.undisturbedFor(heater.MustWorkIn, f)
}
