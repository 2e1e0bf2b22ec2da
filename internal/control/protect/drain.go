package protect

import "github.com/rackbms/rackbms/internal/rack"

// drainCheck notices an empty rack, tripped and open, whose cells go on falling because they power the boards.
type drainCheck struct {
	watching bool
	since    rack.Instant
	// highest is the most that the lowest cell has had since then.
	highest  rack.Voltage
	draining bool
}

// drainSource is what the journal calls the sender of the sleep command.
const drainSource = "protection"

func (p *Protector) checkDrain() {
	c, s, cells := &p.drain, &p.settings.Drain, &p.measured.cells
	trippedOpen := p.hardware.Contactors && p.alarms.latch != 0 && p.sequencer.position == open
	switch {
	case !trippedOpen:
		*c = drainCheck{}
	case p.asleep || !cells.complete():
	case cells.low > p.settings.Limits.CellLow.Zero+s.Fall:
		*c = drainCheck{}
	case !c.watching:
		*c = drainCheck{watching: true, since: p.now, highest: cells.low}
	default:
		c.highest = max(c.highest, cells.low)
		c.draining = c.draining || p.now.Sub(c.since) >= s.After && c.highest-cells.low >= s.Fall
	}
	if c.draining {
		p.alarms.observe(p.rules.condition(rack.BoardsDraining), observation{
			detail: "the lowest cell goes on falling with the contactors open",
		})
	}
}

// sleepIfDraining puts the monitors to sleep, unless something has to stay in sight that could become a fire.
func (p *Protector) sleepIfDraining() {
	if !p.drain.draining || p.asleep || p.stopping || !p.settings.Drain.Sleep || p.whyNoSleep() != "" {
		return
	}
	if p.alarms.find(func(a *alarmState) bool { return a.heat || a.key.code == rack.CellCollapse }) == nil {
		_ = p.Command(p.now, rack.Sleep, drainSource) // nothing is left to refuse it
	}
}
