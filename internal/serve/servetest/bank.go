package servetest

import (
	"context"

	"github.com/rackbms/rackbms/internal/rack"
)

// Bank is a rack.BankHandle of three racks. rack1 is as in Snapshot. rack2 is
// like it but discharges at 70 A, and has the highest cell, 3.3 V in its module 2.
// rack3 has tripped on its cell 5, which is at 3.7 V.
type Bank struct {
	Members [3]*Rack
	// Edit, if set, changes each snapshot. Set it before the bank is used.
	Edit func(*rack.BankSnapshot)
}

// NewBank returns "bank1".
func NewBank() *Bank {
	b := &Bank{Members: [3]*Rack{NewRack("rack1"), NewRack("rack2"), NewRack("rack3")}}
	setCell := func(s *rack.Snapshot, cell rack.Cell, v rack.Voltage) {
		s.Voltage.Value += v - s.Cells[cell-1].Voltage.Value
		s.Cells[cell-1].Voltage.Value, s.Extremes.HighCell, s.Extremes.HighVoltage = v, cell, v
	}
	b.Members[1].Change(func(s *rack.Snapshot) {
		setCell(s, 60, 3300*rack.Millivolt)
		s.Current.Value = -70 * rack.Ampere
	})
	b.Members[2].Change(func(s *rack.Snapshot) {
		setCell(s, 5, 3700*rack.Millivolt)
		s.State, s.Current.Value, s.Contacts.Value.Contactors = rack.Tripped, 0, rack.Contactors{}
		s.Limits.Charge, s.Limits.Discharge = rack.Limit{}, rack.Limit{}
		s.Alarms = []rack.Alarm{{Code: rack.CellOvervoltage, Level: rack.Trip, Place: s.Topology.AtCell(5)}}
	})
	return b
}

// Name implements rack.BankHandle.
func (*Bank) Name() string { return "bank1" }

// Racks implements rack.BankHandle.
func (b *Bank) Racks() []rack.Handle { return []rack.Handle{b.Members[0], b.Members[1], b.Members[2]} }

// Snapshot implements rack.BankHandle. Its figures are fixed.
func (b *Bank) Snapshot() *rack.BankSnapshot {
	first, second := b.Members[0].Snapshot(), b.Members[1].Snapshot()
	s := &rack.BankSnapshot{
		Name: b.Name(), Emulated: true, At: first.At, Wall: first.Wall, State: rack.Connected, Connected: 2,
		Members: []rack.Member{{Rack: first}, {Rack: second}, {Rack: b.Members[2].Snapshot(), Out: rack.OutFault}},
		Rating:  first.Rating, Limits: first.Limits,
		Estimate: rack.Estimate{SOC: first.Estimate.SOC, Stored: rack.Some(500000 * rack.WattHour)},
		SOH:      rack.Some(97 * rack.Percent),
		Voltage:  rack.Some(1339920 * rack.Millivolt), Bus: first.Bus, Current: rack.Some(-150200 * rack.Milliampere),
		Extremes: rack.BankExtremes{Extremes: second.Extremes, LowRack: 1, HighRack: 2, ColdRack: 1, HotRack: 1},
	}
	s.Rating.Capacity, s.Rating.MaxCharge, s.Rating.MaxDischarge = 628*rack.AmpereHour, 280*rack.Ampere, 314*rack.Ampere
	s.Limits.Charge.Current, s.Limits.Discharge.Current = 179982*rack.Milliampere, 282600*rack.Milliampere
	if b.Edit != nil {
		b.Edit(s)
	}
	return s
}

// Command passes the command to every rack.
func (b *Bank) Command(ctx context.Context, c rack.Command, source string) error {
	for _, r := range b.Members {
		_ = r.Command(ctx, c, source) // one rack's refusal is not the bank's
	}
	return nil
}

// SetFault implements rack.BankHandle.
func (b *Bank) SetFault(code rack.Code, detail string) {
	for _, r := range b.Members {
		r.SetFault(code, detail)
	}
}
