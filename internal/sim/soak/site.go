package soak

import (
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// insulationLag is how long an insulation monitor takes to show a change: two measurements, around a self-test.
const insulationLag = 8 * time.Second

// judgeSite holds the controller to what lies around the cells, and to what its settings give up.
func (c *checker) judgeSite() {
	s := c.s
	if len(s.MaskedSensors) > 0 {
		c.requireCondition(rack.SensorMasked, "a sensor was masked", 0, 0)
	}
	if !s.Alarms.ZeroLimitCharge.On || s.Link != rack.CAN && s.Diagnostics == 0 {
		c.requireCondition(rack.ProtectionWeakened, "a protection was turned off", 0, 0)
	}
	if len(c.run.Voltages()) > c.topology.Cells() {
		c.judgeSurplus()
	}
	if c.run.Plant().InsulationMonitor() != nil {
		c.judgeInsulation()
	}
	c.judgeBus()
	latest := c.run.Latest()
	c.fanFrom = c.runsSince(c.fanFrom, latest.Fan.Value)
	c.heaterFrom = c.runsSince(c.heaterFrom, latest.Heater.Value)
}

func (c *checker) runsSince(from time.Duration, runs bool) time.Duration {
	if runs {
		return from
	}
	return c.now
}

// judgeSurplus is for hardware with cells that the settings lack, which nothing protects.
func (c *checker) judgeSurplus() {
	const bringUp = 10 * time.Second
	f := finding{code: rack.TopologyMismatch, level: c.response(rack.TopologyMismatch).Level}
	c.allow(f, 0, tick, 1)
	c.allow(finding{code: rack.VoltageMismatch, level: rack.Trip}, 0, tick, 1)
	if c.blinded&byCells != 0 {
		return
	}
	// It may stop the link from coming up, so it is timed from the start, and not from the first reading.
	if !c.shows(f) && c.now-max(c.startedAt, c.clearSince(byCells, nil)) > bringUp && c.state != rack.Asleep {
		c.violate(Unreported, f.code, "no %s, %v after the start with cells that the settings lack", f.code, bringUp)
	}
	if f.level >= rack.Trip && c.heldClosed() && c.clearSince(byCells, nil) <= 0 {
		c.violate(UnsafeConnected, f.code, "the contactors are closed on cells that the settings lack")
	}
}

// judgeInsulation adds up the earth faults: the rack's own call for an alarm, and any on its bus warrants one.
func (c *checker) judgeInsulation() {
	const healthy, internalError = 1 / 20e6, 0.03
	own, all := [2]float64{}, healthy
	for i := range c.faults {
		f := &c.faults[i]
		if f.Kind != "insulation" || !f.Lasts(c.now) {
			continue
		}
		siemens, pole := 1/max(f.Ohms.Value, 1), 0
		if f.Pole.Value == "minus" {
			pole = 1
		}
		if all += siemens; !f.peers {
			own[pole] = siemens // the later fault on a pole takes the earlier's place
		}
	}
	if all == healthy {
		return
	}
	volts := rack.In(c.mean, rack.Volt) * float64(c.topology.Cells())
	perVolt := func(siemens float64) int64 { return int64(rack.Of(max(1/siemens, 200)/volts, rack.Ohm)) }
	g := c.insulation
	g.lag += c.s.Expiry.Insulation // a value stands while the monitor tests itself, or is out of reach
	c.allowAt(&g, 0, perVolt(all), int64(internalError*float64(perVolt(all))))
	ohms := perVolt(healthy + own[0] + own[1])
	if off := int64(internalError * float64(ohms)); c.s.IsBank() {
		c.requireInItsTurn(ohms, off)
	} else {
		c.requireAt(&c.insulation, 0, ohms, off, c.relaySettles())
	}
}

// requireInItsTurn is for an earth fault in a bank, where only one monitor measures and the others follow as each rack
// trips. So a notice may stay another rack's, and a peer with a fault of its own may keep the turn.
func (c *checker) requireInItsTurn(ohms, off int64) {
	g := &c.insulation
	for _, s := range g.stages {
		if s.level != rack.Trip {
			continue
		}
		toTrip := g.lag + s.delay
		turn := c.s.Insulation.Settle + toTrip + c.openingTime(false) + second
		within := time.Duration(c.s.RackCount()) * turn
		heldUp := c.anyFault(within, func(f *fault) bool { return f.peers && f.Kind != "insulation" })
		if !heldUp {
			c.requireStage(g, s, 0, ohms, off, within-toTrip)
		}
	}
}

func (c *checker) relaySettles() time.Duration {
	if c.s.Insulation.ConnectCoil.Valid {
		return c.s.Insulation.Settle
	}
	return 0
}

// judgeBus finds a bus that is reversed or too high for a rack that should close.
func (c *checker) judgeBus() {
	plant, latest := c.run.Plant(), c.run.Latest()
	if latest.State != rack.Standby || !latest.ConnectRequested || c.s.Hardware.MonitorOnly || !c.s.MeasuresBus() {
		return
	}
	margin := c.s.Connecting.BusWindow + rack.Volt + plant.Pack()/200
	if plant.Bus() > plant.Pack()+margin || plant.Bus() < -margin-rack.Part(plant.Pack(), c.s.Connecting.Gap) {
		c.requireCondition(rack.BusMismatch, "a bus that does not fit", c.s.Expiry.Current, byVoltages|byCells|byContacts|byFeedback)
	}
}
