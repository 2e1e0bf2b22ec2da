package soak

import (
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// sensorRanges holds the current beyond which a make of sensor gives none, from its data sheet.
var sensorRanges = map[string]rack.Current{"lem-cab500": 530 * rack.Ampere}

func (c *checker) judgeCurrent() {
	if c.s.Hardware.MonitorOnly {
		return
	}
	amps, off, d := int64(rack.Abs(c.amps)), int64(c.currentOff), discharging
	if c.amps > 0 {
		d = charging
	}
	// A sensor that fails in a rising current cannot tell how far that went.
	lostWhileHeavy := c.blinded&byCurrent != 0 && c.now-c.heavyAt <= c.s.Expiry.Current
	if 2*rack.Abs(c.amps)+c.currentOff > c.s.Opening.Breaking || lostWhileHeavy || c.deceived&byCurrent != 0 {
		c.heavyAt = c.now
	}
	if c.swamped() {
		c.allowSwamped()
	}
	g := &c.overcurrent[d]
	for _, s := range g.stages {
		if amps-off <= s.at {
			c.belowAt[s.level] = c.now
		}
	}
	if g.nears(amps, off) {
		c.allowOvercurrent(g, amps+off)
		c.requireOvercurrent(g, amps, off)
	}
	c.judge(&c.shortCircuit, amps, off)
	c.judgeLimitIgnored(d)
	c.judgeContacts()
}

// swamped reports whether the current may be beyond the sensor's range, where not even its direction is known.
func (c *checker) swamped() bool {
	most, limited := sensorRanges[c.s.Sensor.Kind]
	return limited && rack.Abs(c.amps)+c.currentOff >= most
}

// allowSwamped is for a current beyond the sensor's range, which may be a short circuit.
func (c *checker) allowSwamped() {
	for _, f := range [...]finding{{rack.Overcurrent, rack.Trip, 0}, {rack.ShortCircuit, rack.Lockout, 0}} {
		c.allow(f, 0, c.s.Expiry.Current, 1)
	}
}

// allowOvercurrent counts heat: from twice a threshold on, with the square of the current.
func (c *checker) allowOvercurrent(g *gauge, amps int64) {
	for _, s := range g.stages {
		if ofTwice := float64(amps) / float64(2*s.at); s.level >= rack.Trip && amps >= s.at {
			c.allow(finding{g.code, s.level, 0}, s.delay, c.lagOf(g), max(1, ofTwice*ofTwice))
		}
	}
}

// requireOvercurrent lets a rack in a bank carry what others have left to it. Each that leaves starts that time anew.
func (c *checker) requireOvercurrent(g *gauge, amps, off int64) {
	if !c.s.IsBank() {
		c.requireAt(g, 0, amps, off, 0)
		return
	}
	for _, s := range g.stages {
		c.requireStage(g, s, 0, amps, off, c.s.Bank.InverterDelay+max(c.peerLeftAt-c.belowAt[s.level], 0))
	}
	if most := rack.Part(max(c.s.MaxCharge, c.s.MaxDischarge), c.s.Bank.HandoverCurrent); amps-off > int64(most) {
		beyond := *g
		beyond.what = "a current beyond any handover"
		c.requireAt(&beyond, 0, amps, off, 0)
	}
}

// judgeLimitIgnored holds the current against the highest limit that a late inverter may still be working to.
func (c *checker) judgeLimitIgnored(d int) {
	a, amps := &c.s.Alarms, rack.Abs(c.amps)
	trip := a.LimitIgnored.Trip
	beyond := func(limit rack.Current) rack.Current { return amps - limit - rack.Part(limit, a.InverterError) }
	if !trip.At.On || beyond(c.offered[d].at(c.now-tick))+c.currentOff < a.ZeroLimitCurrent {
		return
	}
	f := finding{rack.LimitIgnored, rack.Trip, 0}
	_, recent := rangeOver(&c.offered[d], c.now-a.InverterDelay+4*tick, c.now-tick)
	if excess := beyond(recent) + c.currentOff; excess >= trip.At.Value || recent == 0 && excess > a.ZeroLimitCurrent {
		// The time for which it was only late counts towards the delay.
		left := max(trip.Delay-a.InverterDelay*8/7-4*tick, tick)
		c.allow(f, trip.Delay, c.s.Expiry.Current, max(1, float64(trip.Delay)/float64(left)))
	}
	// No inverter can stop the current between racks, which each is given its cells' own limits for.
	_, recent = rangeOver(&c.offered[d], c.now-a.InverterDelay*5/4, c.now-tick)
	if !c.s.IsBank() && c.state == rack.Connected && c.run.Latest().ConnectRequested &&
		beyond(recent)-c.currentOff > trip.At.Value {
		c.require(duty{finding: f, what: "a current beyond the limit", within: trip.Delay + c.s.Expiry.Current, by: byCurrent})
	}
}

// judgeContacts holds the true drop across the closed contacts against its thresholds.
func (c *checker) judgeContacts() {
	plant, g := c.run.Plant(), &c.contactDrop
	if !plant.Connected() {
		return
	}
	// Two inputs may differ by a quarter of a percent before any rest has shown it.
	drop, off := int64(rack.Abs(plant.Bus()-plant.Pack())), int64(plant.Pack()/400)
	if !g.nears(drop, off) {
		return
	}
	for _, s := range g.stages {
		if s.level >= rack.Trip && drop+off >= s.at {
			c.allow(finding{g.code, s.level, 0}, s.delay, g.lag, 2) // twice the drop is twice the heat
		}
	}
	loaded := rack.Abs(c.amps) > c.currentOff+4*c.s.Alarms.ZeroLimitCurrent
	if loaded && c.measuresPack() && c.s.MeasuresBus() && c.state == rack.Connected && c.run.Latest().ConnectRequested {
		c.requireAt(g, 0, drop, off, 0)
	}
}

func (c *checker) measuresPack() bool {
	if c.s.Meter.HasPort() {
		return c.s.Meter.PackUnit != 0
	}
	return c.s.Sensor.HasVoltageInputs() && c.s.Sensor.PackInput != 0
}

// plausibleSpan is how far back a step of the current is looked for.
const plausibleSpan = 8 * time.Second

// steady reports whether the true current has stayed within an ampere between two recent times.
func (c *checker) steady(from, to time.Duration) bool {
	least, most := rangeOver(&c.pastCurrents, from, to)
	return most-least <= rack.Ampere
}

// steppedCleanly reports whether the current has made one large step from rest, with calm seconds on either side.
func (c *checker) steppedCleanly() bool {
	from := c.now - plausibleSpan
	return rack.Abs(c.pastCurrents.at(from)) < rack.Ampere && rack.Abs(c.amps) >= 2*c.s.Alarms.Plausibility.CurrentStep &&
		c.steady(from, from+2500*time.Millisecond) && c.steady(from+3*time.Second, c.now)
}
