package bank

import "github.com/rackbms/rackbms/internal/rack"

// mean adds up values of which some may be unknown, each with a weight.
type mean[Q rack.Quantity] struct {
	sum, weight float64
	lacking     bool
}

func (m *mean[Q]) add(value rack.Maybe[Q], weight float64) {
	if !value.Valid {
		m.lacking = true
		return
	}
	m.sum += float64(value.Value) * weight
	m.weight += weight
}

// ofKnown returns the mean of those that are known. That suits what every rack measures alike.
func (m *mean[Q]) ofKnown() rack.Maybe[Q] {
	if m.weight == 0 {
		return rack.Maybe[Q]{}
	}
	return rack.Some(rack.Of(m.sum/m.weight, Q(1)))
}

// ofAll returns the mean if every value is known.
func (m *mean[Q]) ofAll() rack.Maybe[Q] {
	if m.lacking {
		return rack.Maybe[Q]{}
	}
	return m.ofKnown()
}

// total returns the sum if every value is known.
func (m *mean[Q]) total() rack.Maybe[Q] {
	if m.lacking {
		return rack.Maybe[Q]{}
	}
	return rack.Some(Q(m.sum))
}

// totals adds up the racks that a bank's figures describe.
type totals struct {
	voltage      mean[rack.Voltage]
	soc, soh     mean[rack.Share]
	stored, room mean[rack.Energy]
}

func (t *totals) add(s *rack.Snapshot) {
	capacity := rack.In(s.Rating.Capacity, rack.AmpereHour)
	var soh rack.Maybe[rack.Share]
	if s.Condition != nil {
		soh = s.Condition.SOH
	}
	t.voltage.add(s.Voltage, 1)
	t.soc.add(s.Estimate.SOC, capacity)
	t.soh.add(soh, capacity)
	t.stored.add(s.Estimate.Stored, 1)
	t.room.add(s.Estimate.Room, 1)
}

// fill puts the totals into a snapshot that has its limits.
func (t *totals) fill(s *rack.BankSnapshot) {
	s.Voltage, s.SOH = t.voltage.ofKnown(), t.soh.ofAll()
	s.Estimate = rack.Estimate{SOC: t.soc.ofAll(), Stored: t.stored.total(), Room: t.room.total()}
	if !s.Voltage.Valid {
		return
	}
	power := func(l rack.Limit) rack.Maybe[rack.Power] {
		return rack.Some(rack.Of(rack.In(s.Voltage.Value, rack.Volt)*rack.In(l.Current, rack.Ampere), rack.Watt))
	}
	s.Estimate.ChargePower, s.Estimate.DischargePower = power(s.Limits.Charge), power(s.Limits.Discharge)
}

// addRating adds a rack's capacity and currents to the bank's, and keeps the stricter of their voltages.
func addRating(bank *rack.BankSnapshot, s *rack.Snapshot) {
	r, limits := &bank.Rating, &bank.Limits
	if r.Capacity == 0 {
		*r = s.Rating
		limits.ChargeVoltage, limits.DischargeVoltage = s.Limits.ChargeVoltage, s.Limits.DischargeVoltage
		return
	}
	r.Capacity += s.Rating.Capacity
	r.MaxCharge += s.Rating.MaxCharge
	r.MaxDischarge += s.Rating.MaxDischarge
	r.CellMin, r.CellMax = max(r.CellMin, s.Rating.CellMin), min(r.CellMax, s.Rating.CellMax)
	limits.ChargeVoltage = min(limits.ChargeVoltage, s.Limits.ChargeVoltage)
	limits.DischargeVoltage = max(limits.DischargeVoltage, s.Limits.DischargeVoltage)
}

// addExtremes takes in those of the rack with a number.
func addExtremes(bank *rack.BankExtremes, number int, x *rack.Extremes) {
	if x.LowCell != 0 && (bank.LowRack == 0 || x.LowVoltage < bank.LowVoltage) {
		bank.LowRack, bank.LowCell, bank.LowVoltage = number, x.LowCell, x.LowVoltage
	}
	if x.HighCell != 0 && (bank.HighRack == 0 || x.HighVoltage > bank.HighVoltage) {
		bank.HighRack, bank.HighCell, bank.HighVoltage = number, x.HighCell, x.HighVoltage
	}
	if x.ColdSensor != 0 && (bank.ColdRack == 0 || x.Coldest < bank.Coldest) {
		bank.ColdRack, bank.ColdSensor, bank.Coldest = number, x.ColdSensor, x.Coldest
	}
	if x.HotSensor != 0 && (bank.HotRack == 0 || x.Hottest > bank.Hottest) {
		bank.HotRack, bank.HotSensor, bank.Hottest = number, x.HotSensor, x.Hottest
	}
}

// Stopped returns what may still be said of a bank whose loop has stopped, given its racks' present snapshots.
func Stopped(last *rack.BankSnapshot, racks []*rack.Snapshot) *rack.BankSnapshot {
	none := rack.Limit{Reason: "the bank's loop has stopped"}
	s := &rack.BankSnapshot{
		Name: last.Name, Emulated: last.Emulated, At: last.At, Wall: last.Wall, State: rack.Tripped, Rating: last.Rating,
		Limits: last.Limits, Members: make([]rack.Member, len(racks)),
	}
	s.Limits.Charge, s.Limits.Discharge = none, none
	for i, r := range racks {
		s.Members[i] = rack.Member{Rack: r, Out: rack.OutNotReady, Detail: none.Reason + "; see the log"}
		if r.Contacts.Valid && mainClosed(r.Contacts.Value.Contactors) {
			s.Members[i] = rack.Member{Rack: r}
			s.Connected++
		}
	}
	return s
}
