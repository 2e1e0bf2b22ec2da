// Package bank decides for racks in parallel on one DC bus: which may close next, and what the inverter may draw from
// them together. It does no I/O, is handed the time, and imports only rack.
//
// It never opens a rack and never keeps one from opening: that is each rack's own protection. One step goes through
// the files in this order:
//
//	member.go    which racks are on the bus
//	join.go      whose turn it is to close, and whether the load must pause for it
//	first.go     which rack takes a dead bus
//	limits.go    the current that the inverter may use
//	handover.go  what the others may carry for a moment when a rack leaves
//	insulation.go  whose insulation monitor measures the bus
//	snapshot.go  the bank as the outputs see it
//
// The controller uses it so:
//
//	b := bank.New(settings, windows)
//	every bank.Period:
//		publish b.Step(now, wall, the racks' snapshots)
//		hand each rack its b.Order(i)
package bank

import (
	"math"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// Period is the time between steps.
const Period = 50 * time.Millisecond

// longAgo is before any step, by more than any setting.
const longAgo rack.Instant = math.MinInt64 / 2

// Bank decides for one bank. It belongs to one goroutine.
type Bank struct {
	settings Settings
	members  []member

	now rack.Instant
	// connected counts the members on the bus, and current is what they carry together.
	connected int
	current   rack.Maybe[rack.Current]
	// emptyAt is when none was last on it.
	emptyAt rack.Instant

	joining    joining
	resistance resistance
	limits     [2]limit
	// sharedBy counts the racks among which the members' excesses were measured.
	sharedBy int
	handover handover
	// insulationTurn is the member whose insulation monitor measures the bus.
	insulationTurn rack.Maybe[int]
}

// New returns a bank of which nothing is known yet. The settings must be valid.
// windows[i] is how far from the bus's voltage rack i will close.
func New(s Settings, windows []rack.Voltage) *Bank {
	b := &Bank{settings: s, members: make([]member, len(windows)), joining: newJoining(), handover: newHandover()}
	for i := range b.members {
		b.members[i] = member{ownWindow: windows[i], drivenAt: longAgo, failedAt: longAgo}
	}
	return b
}

// Step takes each rack's latest snapshot, in the order of the settings, and returns the bank's.
func (b *Bank) Step(now rack.Instant, wall time.Time, racks []*rack.Snapshot) *rack.BankSnapshot {
	b.now = now
	b.observe(racks)
	b.resistance.learn(now, b.firstConnected())
	b.sequence()
	b.setLimits()
	b.watchHandover()
	b.chooseInsulationMonitor()
	return b.snapshot(wall)
}

// Order returns what rack i is told after the last step.
func (b *Bank) Order(i int) rack.BankOrder {
	m, peers := &b.members[i], b.connected
	if m.onBus {
		peers--
	}
	return rack.BankOrder{
		MayClose: b.joining.turn == i, Peers: peers > 0 && b.holdsBus(), BusMeasured: b.measuredByOther(i),
		Charge: b.handoverCurrent(m, charge), Discharge: b.handoverCurrent(m, discharge),
	}
}

func (b *Bank) observe(racks []*rack.Snapshot) {
	b.connected, b.current = 0, rack.Some(rack.Current(0))
	for i := range b.members {
		m := &b.members[i]
		m.observe(b.now, racks[i])
		if m.onBus {
			b.connected++
			b.current.Value += m.Current.Value
			b.current.Valid = b.current.Valid && m.Current.Valid
		}
	}
	if b.connected == 0 {
		b.emptyAt = b.now
	}
	if !b.current.Valid {
		b.current.Value = 0
	}
}

// holdsBus reports whether a rack has been on the bus for long enough that every other has measured it there.
func (b *Bank) holdsBus() bool { return b.connected > 0 && b.now.Sub(b.emptyAt) >= settleTime }

// meanCurrent returns what a connected rack carries on average.
func (b *Bank) meanCurrent() rack.Current {
	return b.current.Value / rack.Current(max(b.connected, 1))
}

func (b *Bank) firstConnected() *member {
	for i := range b.members {
		if b.members[i].onBus {
			return &b.members[i]
		}
	}
	return nil
}
