package protect

import "github.com/rackbms/rackbms/internal/rack"

// A rack in a bank differs from a lone one in three ways. It begins to close only in its turn. It is not blamed for
// the current that flows between racks while its limit is still rising. And for a few seconds after another rack has
// left, it may carry what the bank's earlier limit puts on it. Nothing else of its protection listens to the bank.

// bankOrder is the last order, with when it came.
type bankOrder struct {
	rack.BankOrder
	at rack.Instant
}

// TakeOrder hands over what the rack's bank allows. It counts from the next step, for rack.OrderLife.
func (p *Protector) TakeOrder(now rack.Instant, order rack.BankOrder) {
	p.lastOrder = bankOrder{order, now}
}

// order returns the order that stands, which allows nothing if the bank has fallen silent or there is none.
func (p *Protector) order() rack.BankOrder {
	if !p.hardware.InBank || p.now.Sub(p.lastOrder.at) > rack.OrderLife {
		return rack.BankOrder{}
	}
	return p.lastOrder.BankOrder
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

// ConnectRequested reports whether the rack is to be on the bus when it can.
func (p *Protector) ConnectRequested() bool {
	return !p.asleep && !p.stopping && (p.recovering || p.connectRequested && p.alarms.latch == 0)
}

// ReadyToClose reports whether only the bus, or its turn in a bank, keeps the rack from closing.
func (p *Protector) ReadyToClose() bool { return p.sequencer.ready }
