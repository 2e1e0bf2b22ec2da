package soak

import (
	"slices"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/scenario"
)

// bankChecker watches a bank's run: each rack as a lone one is watched, and what they do to each other.
type bankChecker struct {
	*scenario.BankRun
	s     *scenario.Scenario
	racks []*checker
	// connected says which were so in the last snapshot.
	connected []bool
	// overloadedSince is when each rack went above its trip current with the inverter inside the bank's limit.
	overloadedSince []rack.Maybe[rack.Instant]
	// From overriddenAt, a source on the bus, an inverter that ignores its limits or the like puts the current beyond the bank.
	overriddenAt time.Duration
}

func watchBank(s *scenario.Scenario, hooks scenario.Hooks, reached *Coverage) (watcher, error) {
	b := &bankChecker{s: s, overloadedSince: make([]rack.Maybe[rack.Instant], s.RackCount())}
	b.connected, b.overriddenAt = make([]bool, s.RackCount()), forever
	for _, e := range s.Events {
		if overridesBank(e) {
			b.overriddenAt = min(b.overriddenAt, e.At)
		}
	}
	run, err := scenario.StartBank(s, scenario.BankHooks{
		Rack: func(i int, member *scenario.Scenario) scenario.Hooks {
			c := newChecker(member, s.Events, i, reached)
			b.racks = append(b.racks, c)
			return c.hooks(hooks)
		},
		OnSnapshot: b.published,
	})
	if err != nil {
		return nil, err
	}
	b.BankRun = run
	for i, c := range b.racks {
		c.watch(run.Racks[i])
	}
	return b, nil
}

func (b *bankChecker) checkers() []*checker { return b.racks }

func (b *bankChecker) published(s *rack.BankSnapshot) {
	if b.BankRun == nil {
		return
	}
	b.noteLeavers(s)
	if b.racks[0].elapsed() >= b.overriddenAt {
		return
	}
	for i, c := range b.racks {
		b.checkOverload(s, i)
		c.checkPeerTrip(s.Members[i].Rack)
	}
}

func (b *bankChecker) noteLeavers(s *rack.BankSnapshot) {
	for i, leaver := range b.racks {
		was := b.connected[i]
		b.connected[i] = s.Members[i].Rack.State == rack.Connected
		if !was || b.connected[i] {
			continue
		}
		for _, c := range b.racks {
			if c != leaver {
				c.peerLeftAt = c.elapsed()
			}
		}
	}
}

func overridesBank(e scenario.Event) bool {
	// A rack with a burnt contact, or a mistake in its wiring, shows its contactors closed and leaves its share to the others.
	// So does a short string with a cell that has jumped.
	kinds := []string{"bus-voltage", "miswired", "contact-resistance", "cell-voltage", "cell-short"}
	return slices.Contains(kinds, e.Kind) || e.Obey.Valid && !e.Obey.Value
}

// checkOverload finds a rack above its trip current while the inverter keeps to the bank's present limit.
func (b *bankChecker) checkOverload(s *rack.BankSnapshot, i int) {
	const (
		inverterError = 1.02
		// lowering is the time in which the bank has to see uneven sharing, and lower its limit.
		lowering = time.Second
	)
	c, since := b.racks[i], &b.overloadedSince[i]
	drawn := b.InverterCurrent()
	charge, discharge := s.Limits.Charge.Current, s.Limits.Discharge.Current
	obeyed := drawn <= rack.Of(inverterError, charge) && -drawn <= rack.Of(inverterError, discharge)
	switch {
	case !obeyed || drawn == 0 || !c.aboveTripCurrent():
		since.Valid = false
	case !since.Valid:
		*since = rack.Some(s.At)
	case s.At.Sub(since.Value) > lowering:
		c.violate(Overloaded, "", "it carries %v while the inverter's %v is within the bank's limit", c.run.Plant().Current(), drawn)
	}
}

// peerTrips are the trips that one rack can cause in another.
var peerTrips = []rack.Code{rack.Overcurrent, rack.LimitIgnored, rack.CurrentImplausible, rack.ContactorFault, rack.CellCollapse}

// checkPeerTrip finds a trip in a rack to which nothing has been done.
func (c *checker) checkPeerTrip(s *rack.Snapshot) {
	i := slices.IndexFunc(s.Alarms, func(a rack.Alarm) bool { return a.Level >= rack.Trip && slices.Contains(peerTrips, a.Code) })
	if i < 0 {
		return
	}
	hasFault := slices.ContainsFunc(c.s.Events, func(e scenario.Event) bool { return e.Kind != "command" && !e.OfWholeBank() })
	// When so many racks leave at once that the rest would carry more than this, they have to trip.
	mostHandedOver := rack.Of(rack.In(c.s.Bank.HandoverCurrent, rack.Whole), min(c.s.MaxCharge, c.s.MaxDischarge))
	// No inverter can stop the current between racks, which trips one that is too cold to take it.
	tooCold := s.Alarms[i].Code == rack.LimitIgnored && c.sensors.low < c.s.Limits.ChargeCold.Full
	if !hasFault && !tooCold && c.run.Plant().PeakCurrent() <= mostHandedOver {
		c.violate(PeerTripped, s.Alarms[i].Code, "it has no fault of its own, and has tripped on %v", s.Alarms[i])
	}
}

func (c *checker) aboveTripCurrent() bool {
	trip, current := c.s.Alarms.Overcurrent.Trip.At.Value, c.run.Plant().Current()
	return current > rack.Part(c.s.MaxCharge, trip) || -current > rack.Part(c.s.MaxDischarge, trip)
}

// unrecovered wants every rack back, but for one that is truly too far from the bus.
func (b *bankChecker) unrecovered() (out []*checker) {
	s := b.Bank.Snapshot()
	for _, c := range b.racks {
		plant := c.run.Plant()
		// The bank's window is narrower for a short string, and the gap may have been shrinking for a moment.
		most := c.s.MaxCharge
		if cold := share(c.s.Limits.ChargeCold, c.sensors.low, 0); cold < 1 {
			most = rack.Of(cold/2, most) // cold cells take less, and their resistance is not known
		}
		for _, peer := range b.racks {
			most = min(most, rack.Of(share(c.s.Limits.ChargeHot, peer.sensors.high+temperatureError, 0), c.s.MaxCharge))
		}
		ratedDrop := rack.Of(rack.In(c.run.Model().Resistance(), rack.Ohm)*rack.In(most, rack.Ampere), rack.Volt)
		apart := rack.Abs(plant.Pack()-plant.Bus()) > min(c.s.Connecting.BusWindow, ratedDrop)/2
		// Nor may it add to a large current between the others.
		apart = apart || slices.ContainsFunc(b.racks, func(other *checker) bool { return rack.Abs(other.amps) > most/2 })
		if s.Connected > 0 && c.state == rack.Standby && c.run.Latest().ConnectRequested && apart {
			continue
		}
		if c.whyNotRecovered() != "" {
			out = append(out, c)
		}
	}
	return out
}
