package soak

import (
	"time"

	"github.com/rackbms/rackbms/internal/control/protect"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/scenario"
)

// limitBounds remembers the limits, and what the true cells have allowed. All is indexed by charging.
type limitBounds struct {
	offered [2]history[rack.Current]
	// A limit may follow any reading that has not expired, so it is held against the most of that while.
	byVoltage, byTemperature [2]history[rack.Current]
}

// published is how old the last snapshot, and the control step behind it, may be.
const published = rack.SnapshotPeriod + 2*tick

func newLimitBounds(s *scenario.Scenario) (b limitBounds) {
	for d := range b.offered {
		b.offered[d] = newHistory[rack.Current](2 * s.Alarms.InverterDelay)
		b.byVoltage[d] = newHistory[rack.Current](s.Expiry.Cell + published)
		b.byTemperature[d] = newHistory[rack.Current](s.Expiry.Sensor + published)
	}
	return b
}

// share returns what a taper leaves of the rated current, for a value that may be read so much in its favour.
func share[Q rack.Quantity](t protect.Taper[Q], value, off Q) float64 {
	width := float64(t.Zero - t.Full)
	return min(max(float64(t.Zero-value)/width+float64(off)/float64(rack.Abs(t.Zero-t.Full)), 0), 1)
}

func (c *checker) judgeLimits() {
	l, latest, x := &c.s.Limits, c.run.Latest(), &c.sensors
	voltage := [2]float64{
		charging:    min(share(l.CellHigh, c.cells.high, c.cellOff), share(l.RackHigh, c.mean, c.cellOff)),
		discharging: min(share(l.CellLow, c.cells.low, c.cellOff), share(l.RackLow, c.mean, c.cellOff)),
	}
	temperature := [2]float64{
		charging:    min(share(l.ChargeHot, x.high, temperatureError), share(l.ChargeCold, x.low, temperatureError)),
		discharging: min(share(l.DischargeHot, x.high, temperatureError), share(l.DischargeCold, x.low, temperatureError)),
	}
	if c.deceived&byCells != 0 || c.spikeStands() {
		voltage = c.sharesByHonestCells()
	}
	if x.highAt == 0 || c.deceived&byTemperatures != 0 && (c.misreadsSensor(x.highAt) || c.misreadsSensor(x.lowAt)) {
		temperature = [2]float64{1, 1}
	}
	offered := [2]rack.Current{charging: latest.Limits.Charge.Current, discharging: latest.Limits.Discharge.Current}
	for d, rated := range [2]rack.Current{charging: c.s.MaxCharge, discharging: c.s.MaxDischarge} {
		keepMost(&c.offered[d], c.now, offered[d])
		keepMost(&c.byVoltage[d], c.now, rack.Of(voltage[d], rated))
		keepMost(&c.byTemperature[d], c.now, rack.Of(temperature[d], rated))
		c.bound(d, offered[d], &c.byVoltage[d], c.s.Expiry.Cell, "the cells' voltages")
		c.bound(d, offered[d], &c.byTemperature[d], c.s.Expiry.Sensor, "the temperatures")
		if most, why := c.cap(rated); offered[d] > most {
			c.violate(LimitTooHigh, "", "the %s limit is %v, and %s allows %v", directions[d], offered[d], why, most)
		}
	}
}

// sharesByHonestCells returns what the outermost cells leave of the rated currents, if their monitors have no fault.
func (c *checker) sharesByHonestCells() [2]float64 {
	shares, t := [2]float64{1, 1}, c.s.HardwareTopology()
	honest := func(cell int) bool {
		d := t.AtCell(rack.Cell(cell)).Device
		return !c.deceivedAbout(d, byCells) && !c.misleads(d, "sample-spike")
	}
	if honest(c.cells.highAt) {
		shares[charging] = share(c.s.Limits.CellHigh, c.cells.high, c.cellOff)
	}
	if honest(c.cells.lowAt) {
		shares[discharging] = share(c.s.Limits.CellLow, c.cells.low, c.cellOff)
	}
	return shares
}

func (c *checker) misreadsSensor(sensor int) bool {
	return c.deceivedAbout(c.topology.AtSensor(rack.Sensor(sensor)).Device, byTemperatures)
}

var directions = [2]string{charging: "charge", discharging: "discharge"}

func (c *checker) bound(d int, offered rack.Current, allowed *history[rack.Current], life time.Duration, by string) {
	if offered <= allowed.at(c.now) {
		return
	}
	if _, most := rangeOver(allowed, c.now-life-published, c.now); offered > most+rack.Milliampere {
		c.violate(LimitTooHigh, "", "the %s limit is %v, and %s allow %v", directions[d], offered, by, most)
	}
}

// cap returns the most that is left of a rated current by anything but the tapers, and why.
func (c *checker) cap(rated rack.Current) (most rack.Current, why string) {
	most, why = rated, "the rating"
	if c.state == rack.Recovering {
		most, why = c.s.Recover.Current, "a recovery"
	}
	for i := range c.spells {
		s := &c.spells[i]
		switch derated := rack.Part(rated, c.s.Limits.Derate); {
		case (s.code == rack.CellStale || s.code == rack.SensorStale) && s.level >= rack.Trip && c.now-s.from > published:
			return 0, s.what
		case s.level == rack.Derate && s.reported && s.code == rack.TemperatureSpread &&
			c.now-s.seenFrom > s.within+published && derated < most:
			most, why = derated, s.what
		case s.level == rack.Derate && s.own != nil && derated < most && c.shows(s.finding):
			most, why = derated, s.what
		}
	}
	return most, why
}
