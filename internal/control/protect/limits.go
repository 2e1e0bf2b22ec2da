package protect

import (
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// allowance is the current that the present conditions allow in one direction.
type allowance struct {
	rack.Limit
	rated rack.Current
	// tapered is set if it follows a reading, and so carries that reading's noise.
	tapered bool
}

func (a *allowance) cap(current rack.Current, reason string, place rack.Place) {
	if current < a.Current {
		a.Limit, a.tapered = rack.Limit{Current: current, Reason: reason, Place: place}, false
	}
}

// apply lowers an allowance to what the taper gives for a value.
func (t Taper[Q]) apply(a *allowance, value Q, reason string, where int, at placer) {
	share := float64(t.Zero-value) / float64(t.Zero-t.Full)
	if share >= 1 {
		return
	}
	if current := rack.Of(max(share, 0), a.rated); current < a.Current {
		a.Limit, a.tapered = rack.Limit{Current: current, Reason: reason, Place: at(where)}, true
	}
}

func nowhere(int) rack.Place { return rack.Place{} }

func (p *Protector) allowance(d direction) allowance {
	rated := p.settings.rated(d)
	a := allowance{Limit: rack.Limit{Current: rated, Reason: "rated current"}, rated: rated}
	if p.missing != "" {
		a.cap(0, "missing data", rack.Place{})
		return a
	}
	if doubt := p.alarms.doubt; doubt != nil {
		a.cap(0, string(doubt.key.code), doubt.last.place)
		return a
	}
	if p.recovering {
		allowed := rack.Current(0)
		if d == p.recoverBy {
			allowed = p.settings.Recover.Current
		}
		a.cap(allowed, "recovery", rack.Place{})
	}
	l, cells := &p.settings.Limits, &p.measured.cells
	if d == charge {
		l.CellHigh.apply(&a, cells.high, "high cell voltage", cells.highAt, p.atCell)
		l.RackHigh.apply(&a, cells.mean(), "high rack voltage", 0, nowhere)
	} else {
		l.CellLow.apply(&a, cells.low, "low cell voltage", cells.lowAt, p.atCell)
		l.RackLow.apply(&a, cells.mean(), "low rack voltage", 0, nowhere)
	}
	p.applyLasting(&a, d)
	return a
}

// applyLasting applies what may hold a limit down for hours, whatever flows: the temperature, and an alarm.
func (p *Protector) applyLasting(a *allowance, d direction) {
	l, sensors := &p.settings.Limits, &p.measured.sensors
	hot, cold := l.ChargeHot, l.ChargeCold
	if d == discharge {
		hot, cold = l.DischargeHot, l.DischargeCold
	}
	if sensors.live > 0 {
		hot.apply(a, sensors.high, "high temperature", sensors.highAt, p.atSensor)
		cold.apply(a, sensors.low, "low temperature", sensors.lowAt, p.atSensor)
	}
	if cause := p.alarms.derates[d]; cause != nil {
		a.cap(rack.Part(a.rated, l.Derate), string(cause.key.code), cause.alarm.Place)
	}
}

// limiter follows an allowance: down at once, and up slowly once there has been room for a while.
type limiter struct {
	rack.Limit
	inForce   bool
	roomSince rack.Instant
	rising    bool
	stepped   rack.Instant
	// fromZero makes it start at zero, after a trip on a voltage. The tapers act only once a current flows, so its
	// full value would take a cold or aged cell straight beyond that trip again, after every reset.
	fromZero bool
}

func (l *limiter) follow(now rack.Instant, a allowance, s *LimitSettings) {
	// A stalled loop must not make a jump of the rise.
	elapsed := min(now.Sub(l.stepped), 2*Period)
	l.stepped = now
	if l.fromZero {
		l.Limit, l.inForce, l.rising, l.fromZero = rack.Limit{}, true, true, false
	}
	if !l.inForce || a.Current <= l.Current {
		l.Limit, l.inForce, l.roomSince, l.rising = a.Limit, true, rack.Never, false
		return
	}
	if !l.rising {
		if a.tapered && a.Current-l.Current < rack.Part(a.rated, s.Hysteresis) {
			l.roomSince = rack.Never
			return
		}
		l.roomSince = min(l.roomSince, now)
		l.rising = now.Sub(l.roomSince) >= s.Hold
		return
	}
	l.Limit = rack.Limit{Current: l.Current + rise(a.rated, elapsed, s.Rise), Reason: "rising"}
	if l.Current >= a.Current {
		l.Limit, l.roomSince, l.rising = a.Limit, rack.Never, false
	}
}

func rise(rated rack.Current, elapsed, whole time.Duration) rack.Current {
	if elapsed == 0 {
		return 0
	}
	return max(rack.Of(float64(elapsed)/float64(whole), rated), rack.Microampere)
}

func (p *Protector) setLimits() {
	why := p.whyNoCurrent()
	for _, d := range directions {
		if l := &p.limiters[d]; why != "" {
			*l = limiter{Limit: rack.Limit{Reason: why}, fromZero: l.fromZero || p.alarms.overdriven[d]}
		} else {
			l.fromZero = l.fromZero && !p.recovering // its current is small enough
			l.follow(p.now, p.allowance(d), &p.settings.Limits)
		}
	}
}

// whyNoCurrent is empty if the rack may carry current.
func (p *Protector) whyNoCurrent() string {
	switch {
	case p.stopping:
		return "shutting down"
	case p.state == rack.Standby && p.MonitorOnly():
		return ""
	case p.state != rack.Connected && p.state != rack.Recovering:
		return string(p.state)
	case p.MonitorOnly() || p.sequencer.position == closed:
		return ""
	case !p.sequencer.position.isOpening():
		return string(rack.Precharge)
	}
	return "disconnecting"
}
