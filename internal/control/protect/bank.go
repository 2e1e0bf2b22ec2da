package protect

import "github.com/rackbms/rackbms/internal/rack"

// A rack in a bank differs from a lone one in three ways. It begins to close only in its turn. It is not blamed for
// the current that flows between racks while its limit is still rising. And for a few seconds after another rack has
// left, it may carry what the bank's earlier limit puts on it. Nothing else of its protection listens to the bank.

// bankOrder is the last order, with when it came.
type bankOrder struct {
	rack.BankOrder
	at rack.Instant
	// before is the order that stood until then.
	before rack.BankOrder
}

// TakeOrder hands over what the rack's bank allows. It stands for rack.OrderLife.
func (p *Protector) TakeOrder(now rack.Instant, order rack.BankOrder) {
	p.lastOrder = bankOrder{order, now, p.orderAt(now)}
}

// order returns the order that stands, which allows nothing if the bank has fallen silent or there is none.
func (p *Protector) order() rack.BankOrder { return p.orderAt(p.now) }

func (p *Protector) orderAt(now rack.Instant) rack.BankOrder {
	switch last := &p.lastOrder; {
	case !p.hardware.InBank || now.Sub(last.at) > rack.OrderLife:
		return rack.BankOrder{}
	case now <= last.at:
		// A step at the very moment of an order must not depend on which came first, or a recording would play otherwise.
		return last.before
	default:
		return last.BankOrder
	}
}

// awaitsTurn reports whether the rack must not begin to close yet.
func (p *Protector) awaitsTurn() bool { return p.hardware.InBank && !p.order().MayClose }

// handedOver reports whether a current is no more than another rack has just left to this one.
func (p *Protector) handedOver(d direction, size rack.Current) bool {
	most := p.order().Charge
	if d == discharge {
		most = p.order().Discharge
	}
	return most > 0 && size <= most
}

// enforcedLimit returns the limit that the current is held against. No inverter can
// stop the current between racks, so with peers it is what the cells can take now.
func (p *Protector) enforcedLimit(d direction) rack.Current {
	limit := p.limiters[d].Current
	if p.order().Peers && p.sequencer.position == closed {
		return max(limit, p.allowance(d).Current)
	}
	return limit
}

// Derating returns what the temperature and the alarms take off the rated currents, even while the rack is open.
func (p *Protector) Derating() rack.Derating {
	takenOff := func(d direction) rack.Current {
		rated := p.settings.rated(d)
		a := allowance{Limit: rack.Limit{Current: rated}, rated: rated}
		p.applyLasting(&a, d)
		return rated - a.Current
	}
	return rack.Derating{Charge: takenOff(charge), Discharge: takenOff(discharge)}
}

// ConnectRequested reports whether the rack is to be on the bus when it can.
func (p *Protector) ConnectRequested() bool {
	return !p.asleep && !p.stopping && (p.recovering || p.connectRequested && p.alarms.latch == 0)
}

// ReadyToClose reports whether only the bus, or its turn in a bank, keeps the rack from closing.
func (p *Protector) ReadyToClose() bool { return p.sequencer.ready }
