package soak

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/scenario"
)

// bankChecker watches a bank's run: each rack as a lone one is watched, and what they do to each other.
type bankChecker struct {
	s     *scenario.Scenario
	run   *scenario.BankRun
	racks []*checker
	// overloadedSince is when each rack went above its trip current with the inverter inside the bank's limit.
	overloadedSince []rack.Maybe[rack.Instant]
}

func checkBank(ctx context.Context, s *scenario.Scenario, hooks scenario.Hooks) (*scenario.Report, []Violation, error) {
	b := &bankChecker{s: s, overloadedSince: make([]rack.Maybe[rack.Instant], s.RackCount())}
	run, err := scenario.StartBank(s, scenario.BankHooks{
		Rack: func(_ int, member *scenario.Scenario) scenario.Hooks {
			c := newChecker(member)
			c.allEvents = s.Events
			b.racks = append(b.racks, c)
			return c.hooks(hooks)
		},
		OnSnapshot: b.published,
	})
	if err != nil {
		return nil, nil, err
	}
	defer run.Close()
	b.run = run
	for i, c := range b.racks {
		c.watch(run.Racks[i])
	}
	report, err := run.Finish(ctx)
	if err == nil && s.MustRecover {
		b.checkRecovery()
	}
	return report, b.violations(), err
}

// violations returns those of every rack, in order of time.
func (b *bankChecker) violations() (all []Violation) {
	for _, c := range b.racks {
		for _, v := range c.violations {
			v.Detail = c.s.Name + ": " + v.Detail
			all = append(all, v)
		}
	}
	slices.SortStableFunc(all, func(x, y Violation) int { return cmp.Compare(x.AtS, y.AtS) })
	return all
}

func (b *bankChecker) published(s *rack.BankSnapshot) {
	// A source on the bus, or an inverter that ignores its limits, is beyond the bank.
	if b.run == nil || slices.ContainsFunc(b.s.Events, overridesBank) {
		return
	}
	for i, c := range b.racks {
		b.checkOverload(s, i)
		c.checkPeerTrip(s.Members[i].Rack)
	}
}

func overridesBank(e scenario.Event) bool {
	return e.Kind == "bus-voltage" || e.Obey.Valid && !e.Obey.Value
}

// checkOverload finds a rack above its trip current while the inverter keeps to the bank's present limit.
func (b *bankChecker) checkOverload(s *rack.BankSnapshot, i int) {
	const (
		inverterError = 1.02
		// lowering is the time in which the bank has to see uneven sharing, and lower its limit.
		lowering = time.Second
	)
	c, since := b.racks[i], &b.overloadedSince[i]
	drawn := b.run.InverterCurrent()
	charge, discharge := s.Limits.Charge.Current, s.Limits.Discharge.Current
	obeyed := drawn <= rack.Of(inverterError, charge) && -drawn <= rack.Of(inverterError, discharge)
	switch {
	case !obeyed || drawn == 0 || !c.aboveTripCurrent(1):
		since.Valid = false
	case !since.Valid:
		*since = rack.Some(s.At)
	case s.At.Sub(since.Value) > lowering:
		c.violate(Overloaded, "it carries %v while the inverter's %v is within the bank's limit", c.run.Plant().Current(), drawn)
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
	if !hasFault && c.run.Plant().PeakCurrent() <= mostHandedOver {
		c.violate(PeerTripped, "it has no fault of its own, and has tripped on %v", s.Alarms[i])
	}
}

// checkRecovery wants every rack back, but for one that is truly too far from the bus.
func (b *bankChecker) checkRecovery() {
	s := b.run.Bank.Snapshot()
	for i, c := range b.racks {
		plant, m := c.run.Plant(), &s.Members[i]
		// The bank's window is narrower for a short string, and the gap may have been shrinking for a moment.
		apart := max(plant.Pack()-plant.Bus(), plant.Bus()-plant.Pack()) > c.s.Connecting.BusWindow/2
		if s.Connected > 0 && m.Rack.State == rack.Standby && apart {
			continue
		}
		c.checkRecovery(m.Rack)
	}
}
