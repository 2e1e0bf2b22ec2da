package bank

import (
	"slices"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// direction is one way of the current.
type direction int

const (
	charge direction = iota
	discharge
)

var directions = [...]direction{charge, discharge}

func (d direction) limitOf(s *rack.Snapshot) rack.Limit {
	if d == charge {
		return s.Limits.Charge
	}
	return s.Limits.Discharge
}

func (d direction) ratedOf(s *rack.Snapshot) rack.Current {
	if d == charge {
		return s.Rating.MaxCharge
	}
	return s.Rating.MaxDischarge
}

// limit is the bank's in one direction, with the name of the rack that sets it, if one does.
type limit struct {
	rack.Limit
	by string
}

func (b *Bank) setLimits() {
	b.followShares()
	for _, d := range directions {
		b.limits[d] = b.limit(d)
		if b.limits[d].Current > 0 {
			b.joining.allowedAt = b.now
		}
	}
}

// limit is the connected racks times the lowest limit times the margin.
// It is less only while a rack carries more beyond its share than the margin covers.
func (b *Bank) limit(d direction) limit {
	switch {
	case b.joining.paused:
		return limit{Limit: rack.Limit{Reason: rack.JoiningReason}}
	case b.connected == 0:
		return limit{Limit: rack.Limit{Reason: "no rack is connected"}}
	}
	// each is what the racks may carry on average.
	each := limit{Limit: rack.Limit{Current: noLimit}}
	for i := range b.members {
		m := &b.members[i]
		if m.earthsBus() {
			return limit{rack.Limit{Reason: string(rack.InsulationLow)}, m.Name}
		}
		if !m.onBus {
			continue
		}
		own := d.limitOf(m.Snapshot)
		if withMargin := rack.Part(own.Current, b.settings.Margin); withMargin < each.Current {
			each = limit{rack.Limit{Current: withMargin, Reason: own.Reason, Place: own.Place}, m.Name}
		}
		if room := max(own.Current-m.excess.lasting[d], 0); room < each.Current {
			each = limit{rack.Limit{Current: room, Reason: "uneven sharing"}, m.Name}
		}
	}
	each.Current *= rack.Current(b.connected)
	return each
}

const noLimit rack.Current = 1 << 62

// excess is by how much a rack's current lies beyond the mean of the connected ones.
type excess struct {
	// recent holds it for the last few steps, positive when charging. The racks' snapshots
	// are taken at different moments, so at a step of the load it is wrong for one or two.
	recent [8]rack.Current
	next   int
	// lasting follows what all of those agree on, in each direction: up at once, and down slowly.
	lasting [2]rack.Current
}

func (b *Bank) followShares() {
	// Another set of racks shares otherwise. A rack joins at rest, but one leaves under load: until
	// the new shares are measured, one that carried more is taken to go on doing so.
	joined, left := b.connected > b.sharedBy, b.connected < b.sharedBy
	b.sharedBy = b.connected
	share := b.meanCurrent()
	if b.now.Sub(b.joining.busyAt) <= settleTime && b.inverterStopped() {
		share = 0 // all that flows as a rack joins is between the racks, whatever a peer's sensor says
	}
	for i := range b.members {
		switch m := &b.members[i]; {
		case joined || !m.onBus || b.connected == 1:
			m.excess = excess{}
		case left:
			m.excess = excess{lasting: m.excess.lasting}
		case b.current.Valid:
			m.excess.add(m.Current.Value - share)
		}
	}
}

func (e *excess) add(beyondMean rack.Current) {
	// Falling slower than the inverter follows keeps the limit from swinging.
	const fallTime = 10 * time.Second
	e.recent[e.next] = beyondMean
	e.next = (e.next + 1) % len(e.recent)
	agreed := [...]rack.Current{charge: slices.Min(e.recent[:]), discharge: -slices.Max(e.recent[:])}
	for _, d := range directions {
		fallen := e.lasting[d] - e.lasting[d]/rack.Current(fallTime/Period)
		e.lasting[d] = max(agreed[d], fallen)
	}
}
