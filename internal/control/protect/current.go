package protect

import (
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// flow is what is known of the current, for the checks that have to allow for it.
type flow struct {
	// current is 0 while it is unknown.
	current rack.Current
	// lately is its mean size over about the last relaxTime, from which the cells may still be relaxing.
	lately rack.Current
	// drawn is all the charge that may have been taken out since the start, and moved that and all that was put in.
	drawn, moved rack.Charge
}

const relaxTime = 15 * time.Second

// chargeOf returns what a current moves in a time, rounded up.
func chargeOf(current rack.Current, d time.Duration) rack.Charge {
	const roundUp = 0.999
	return rack.Charge(float64(current)*d.Hours() + roundUp)
}

func (p *Protector) followFlow() {
	i := p.measured.current
	most := i.value
	if !i.known && (p.MonitorOnly() || p.sequencer.position != open) {
		most = -p.settings.MaxDischarge
	}
	p.flow.current = i.value
	p.flow.lately += rack.Of(min(float64(p.alarms.dt)/float64(relaxTime), 1), rack.Abs(most)-p.flow.lately)
	p.flow.drawn += chargeOf(max(-most, 0), p.alarms.dt)
	p.flow.moved += chargeOf(rack.Abs(most), p.alarms.dt)
}

// recentLimit remembers the highest limit of the last while, to which a late inverter may still be working.
type recentLimit struct {
	slots [8]rack.Current
	slot  int
	since rack.Instant
}

// take returns the highest limit within at least delay, and at most window(delay).
func (r *recentLimit) take(now rack.Instant, limit rack.Current, delay time.Duration) (highest rack.Current) {
	r.slots[r.slot] = max(r.slots[r.slot], limit)
	if now.Sub(r.since) >= r.window(delay)-delay-jitter {
		r.slot, r.since = (r.slot+1)%len(r.slots), now
		r.slots[r.slot] = limit
	}
	for _, slot := range r.slots {
		highest = max(highest, slot)
	}
	return highest
}

func (r *recentLimit) window(delay time.Duration) time.Duration {
	return delay + delay/time.Duration(len(r.slots)-1)
}

// currentChecks is what the checks on the current remember.
type currentChecks struct {
	// offset is what the sensor says while the contactors are open, as a mean of so many samples.
	offset  rack.Current
	samples rack.Current
	// Indexed by direction.
	recentLimits [2]recentLimit
	// pastZero is the charge that has flowed against a limit of zero.
	pastZero [2]float64
}

func (c *currentChecks) learnOffset(current rack.Current) {
	const mostSamples = 100
	c.samples = min(c.samples+1, mostSamples)
	c.offset += (current - c.offset) / c.samples
}

func sizeOf(current rack.Current) (direction, rack.Current) {
	if current < 0 {
		return discharge, -current
	}
	return charge, current
}

func (p *Protector) checkCurrent() {
	var allowed [2]rack.Current
	for _, d := range directions {
		allowed[d] = p.currents.recentLimits[d].take(p.now, p.enforcedLimit(d), p.settings.Alarms.InverterDelay)
	}
	i := p.measured.current
	if p.measured.unmeasurable && p.rules.shortCircuit[charge].trips() {
		p.alarms.observe(p.rules.unmeasurable, observation{decided: rack.Lockout})
	}
	if !i.known {
		return
	}
	d, size := sizeOf(i.value)
	p.alarms.observe(&p.rules.shortCircuit[d], observation{value: int64(size), sampled: rack.Some(i.at)})
	handedOver := p.handedOver(d, size)
	if !handedOver {
		p.checkOvercurrent(d, size)
	}
	d, size = sizeOf(i.value - p.currents.offset)
	if p.sequencer.position != closed {
		p.currents.pastZero = [2]float64{}
		return
	}
	p.checkZeroLimit(d, size, allowed)
	if !handedOver {
		p.checkLimit(d, size, allowed[d])
	}
}

// checkOvercurrent integrates heat: from twice the trip threshold on, the delay runs with the square of the current.
func (p *Protector) checkOvercurrent(d direction, size rack.Current) {
	r := &p.rules.overcurrent[d]
	ofTwice := float64(size) / (2 * float64(r.leastTrip()))
	p.alarms.observe(r, observation{
		value: int64(size), speedUp: max(ofTwice*ofTwice-1, 0), sampled: rack.Some(p.measured.current.at),
	})
}

// checkLimit holds the current against the limit. A current that a recent limit allowed is only a late inverter's.
func (p *Protector) checkLimit(d direction, size, recentLimit rack.Current) {
	a, r := &p.settings.Alarms, &p.rules.limitIgnored[d]
	excessOver := func(limit rack.Current) int64 { return int64(size - limit - rack.Part(limit, a.InverterError)) }
	limit := p.enforcedLimit(d)
	o := observation{
		value: excessOver(limit), sampled: rack.Some(p.measured.current.at),
		figures: rack.Some(figures{int64(size), int64(limit)}),
	}
	if !r.exceededBy(excessOver(recentLimit)) {
		o.excusedFor = p.currents.recentLimits[d].window(a.InverterDelay)
	}
	p.alarms.observe(r, o)
}

// checkZeroLimit counts the charge of a current that is too small or too brief for checkLimit, where the limit is zero.
func (p *Protector) checkZeroLimit(flowing direction, size rack.Current, recentLimits [2]rack.Current) {
	least, hours := p.settings.Alarms.ZeroLimitCurrent, p.alarms.dt.Hours()
	for _, d := range directions {
		counted, r := &p.currents.pastZero[d], &p.rules.pastZeroLimit[d]
		if d == flowing && recentLimits[d] == 0 && size > least {
			*counted += float64(min(size, p.settings.rated(d))) * hours
		} else {
			*counted = max(*counted-float64(least)*hours, 0)
		}
		if r.exceededBy(int64(*counted)) {
			p.alarms.observe(r, observation{value: int64(*counted), decided: rack.Trip})
		}
	}
}
