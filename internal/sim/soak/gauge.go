package soak

import (
	"math"
	"time"

	"github.com/rackbms/rackbms/internal/control/protect"
	"github.com/rackbms/rackbms/internal/rack"
)

// The sides on which a value gets worse.
const high, low = 1, -1

// gauge is a row of thresholds, turned so that greater is always worse.
type gauge struct {
	code       rack.Code
	what       string
	by         senses
	side       int64
	stages     []stage
	hysteresis int64
	// floor is the mildest threshold.
	floor int64
	// lag is how old a reading of it may be.
	lag time.Duration
}

type stage struct {
	level rack.Level
	at    int64
	delay time.Duration
}

// withRow returns the gauge with a row's thresholds, each times a scale.
func withRow[Q rack.Quantity](g gauge, row protect.Row[Q], scale float64) gauge {
	g.floor, g.hysteresis = math.MaxInt64, int64(float64(row.Hysteresis)*scale)
	for i, s := range [...]protect.Stage[Q]{row.Notify, row.Derate, row.Trip, row.Lockout} {
		if s.At.On {
			at := int64(float64(s.At.Value)*scale) * g.side
			g.stages, g.floor = append(g.stages, stage{rack.Level(i + 1), at, s.Delay}), min(g.floor, at)
		}
	}
	return g
}

// nears reports whether a value, read with some error, may reach a threshold.
func (g *gauge) nears(value, off int64) bool { return value*g.side+off >= g.floor }

// allowAt notes the trips that a true value warrants, when it is read with some error.
func (c *checker) allowAt(g *gauge, place int, value, off int64) {
	for _, s := range g.stages {
		if s.level >= rack.Trip && value*g.side+off >= s.at {
			c.allow(finding{g.code, s.level, place}, s.delay, c.lagOf(g), 1)
		}
	}
}

// lagOf returns how old a reading may be. The current's is fresh while its sensor is there.
func (c *checker) lagOf(g *gauge) time.Duration {
	if g.by != byCurrentSize {
		return g.lag
	}
	for i := range c.faults {
		if f := &c.faults[i]; f.blinds&byCurrent != 0 && f.At <= c.now+2*tick && c.now <= f.gone {
			return g.lag
		}
	}
	return tick
}

// requireAt notes the alarms that a true value calls for, whatever the error of its reading.
func (c *checker) requireAt(g *gauge, place int, value, off int64, excusedFor time.Duration) {
	for _, s := range g.stages {
		c.requireStage(g, s, place, value, off, excusedFor)
	}
}

// requireStage is requireAt for one threshold.
func (c *checker) requireStage(g *gauge, s stage, place int, value, off int64, excusedFor time.Duration) {
	if value*g.side-off <= s.at {
		return
	}
	c.require(duty{
		finding: finding{g.code, s.level, place}, what: g.what, within: s.delay + g.lag + excusedFor, by: g.by,
		mayStayClosed: s.level == rack.Trip && c.recoversFrom(g),
	})
}

// judge is for a value that the whole rack has.
func (c *checker) judge(g *gauge, value, off int64) {
	if g.nears(value, off) {
		c.allowAt(g, 0, value, off)
		c.requireAt(g, 0, value, off, 0)
	}
}

// recoversFrom reports whether the rack is recovering from a voltage, with no limit that would make it worse.
func (c *checker) recoversFrom(g *gauge) bool {
	s := c.run.Latest()
	worse := s.Limits.Charge.Current
	if g.side == low {
		worse = s.Limits.Discharge.Current
	}
	return s.State == rack.Recovering && g.by == byCells && worse == 0
}
