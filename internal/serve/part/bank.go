package part

import "github.com/rackbms/rackbms/internal/rack"

// InService reports whether a member counts in its bank's figures: it is on the bus, or none is.
func InService(b *rack.BankSnapshot, m *rack.Member) bool { return m.Connected() || b.Connected == 0 }

// AsRack returns a bank as one battery, for protocols that know no other. It has
// the topology of one rack, and no cells or sensors.
//
// A client stops at any trip that it is shown. So a rack that is out keeps its
// alarms to itself, and a trip is the bank's only when it has taken every rack.
func AsRack(b *rack.BankSnapshot) *rack.Snapshot {
	s := &rack.Snapshot{
		Name: b.Name, Emulated: b.Emulated, At: b.At, Wall: b.Wall, State: b.State, Rating: b.Rating,
		Voltage: b.Voltage, Bus: b.Bus, Current: b.Current, Limits: b.Limits, Estimate: b.Estimate,
		Extremes: b.Extremes.Extremes, Condition: &rack.Condition{SOH: b.SOH}, Lifetime: new(rack.Lifetime),
	}
	allLatched := b.State == rack.Tripped || b.State == rack.LockedOut
	for i := range b.Members {
		m := &b.Members[i]
		s.Topology = m.Rack.Topology
		addLifetime(s.Lifetime, m.Rack.Lifetime)
		if !InService(b, m) {
			continue
		}
		if r := m.Rack.Insulation; r.Valid && (!s.Insulation.Valid || r.Value < s.Insulation.Value) {
			s.Insulation = r
		}
		s.Fan, s.Heater = anyOn(s.Fan, m.Rack.Fan), anyOn(s.Heater, m.Rack.Heater)
		for _, a := range m.Rack.Alarms {
			if a.Level < rack.Trip || allLatched {
				s.Alarms = append(s.Alarms, a)
			}
		}
	}
	return s
}

func anyOn(a, b rack.Maybe[bool]) rack.Maybe[bool] {
	if !b.Valid || a == rack.Some(true) {
		return a
	}
	return b
}

// addLifetime gives a bank the cycles of its most used rack, and the energy of all.
func addLifetime(bank, r *rack.Lifetime) {
	if r == nil {
		return
	}
	if r.Cycles.Valid {
		bank.Cycles = rack.Some(max(bank.Cycles.Value, r.Cycles.Value))
	}
	if r.EnergyIn.Valid && r.EnergyOut.Valid {
		bank.EnergyIn = rack.Some(bank.EnergyIn.Value + r.EnergyIn.Value)
		bank.EnergyOut = rack.Some(bank.EnergyOut.Value + r.EnergyOut.Value)
	}
}

// Nameplate returns the rating of all of a bank's racks together, which does not change while it runs.
func Nameplate(ratings ...rack.Rating) rack.Rating {
	total := ratings[0]
	for _, r := range ratings[1:] {
		total.Capacity += r.Capacity
		total.MaxCharge += r.MaxCharge
		total.MaxDischarge += r.MaxDischarge
		total.CellMin, total.CellMax = min(total.CellMin, r.CellMin), max(total.CellMax, r.CellMax)
	}
	return total
}
