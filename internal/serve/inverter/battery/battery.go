// Package battery is a rack or a bank as an inverter sees it: the quantities and
// flags that a protocol's table can name. It may import rack, support and part.
package battery

import (
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/serve/part"
)

// Battery is a rack or a bank at one moment.
type Battery struct {
	// Snapshot is the rack's, or the bank's as one battery. Its limits are zero unless current may flow.
	rack.Snapshot
	// Racks counts the racks, and Connected those on the bus.
	Racks, Connected int
	// Closed has the contactors that are closed in any rack, by their feedback.
	Closed      rack.Contactors
	MeanCelsius rack.Maybe[float64]
	Modules     Modules
}

// OfRack returns a rack whose modules have so many cells each; with 0, each monitor is a module.
func OfRack(s *rack.Snapshot, moduleCells int) *Battery {
	b := &Battery{Snapshot: *s, Racks: 1}
	if onBus(s.State) {
		b.Connected = 1
	}
	// One missing cell hides the sum, and the meter still knows the voltage.
	if !b.Voltage.Valid {
		b.Voltage = s.Pack
	}
	b.gather(moduleCells, s)
	b.Modules.Hottest = b.Modules.of(s.Extremes.HotSensor, s.Topology)
	b.Modules.Coldest = b.Modules.of(s.Extremes.ColdSensor, s.Topology)
	return b
}

// OfBank returns a bank. Cells, sensors and modules are numbered within their racks.
func OfBank(s *rack.BankSnapshot, moduleCells int) *Battery {
	b := &Battery{Snapshot: *part.AsRack(s), Racks: len(s.Members), Connected: s.Connected}
	var inService []*rack.Snapshot
	for i := range s.Members {
		if m := &s.Members[i]; part.InService(s, m) {
			inService = append(inService, m.Rack)
		}
	}
	b.gather(moduleCells, inService...)
	if x := &s.Extremes; x.HotRack != 0 && x.ColdRack != 0 {
		b.Modules.Hottest = b.Modules.of(x.HotSensor, s.Members[x.HotRack-1].Rack.Topology)
		b.Modules.Coldest = b.Modules.of(x.ColdSensor, s.Members[x.ColdRack-1].Rack.Topology)
	}
	return b
}

func onBus(s rack.State) bool { return s == rack.Connected || s == rack.Recovering }

func (b *Battery) gather(moduleCells int, racks ...*rack.Snapshot) {
	if !onBus(b.State) {
		b.Stop()
	}
	b.Modules = modulesOf(b.Topology, moduleCells)
	var sum, live float64
	for _, s := range racks {
		b.Modules.add(s)
		if c := s.Contacts.Value; s.Contacts.Valid {
			b.Closed.Minus = b.Closed.Minus || c.Minus
			b.Closed.Precharge = b.Closed.Precharge || c.Precharge
			b.Closed.Plus = b.Closed.Plus || c.Plus
		}
		for i := range s.Sensors {
			if t := s.Sensors[i].Temperature; t.Valid {
				sum += rack.In(t.Value, rack.Degree)
				live++
			}
		}
	}
	if live > 0 {
		b.MeanCelsius = rack.Some(sum / live)
	}
}

// Stop zeroes the current limits. The voltage limits stay: some inverters try to empty a battery that asks for 0 V.
func (b *Battery) Stop() { b.Limits.Charge.Current, b.Limits.Discharge.Current = 0, 0 }

// Design is what the settings say of a rack or a bank.
type Design struct {
	Name     string
	Topology rack.Topology
	// Ratings has one for each rack.
	Ratings []rack.Rating
}

// Extremes returns the battery at the top and at the bottom of its rated
// range. A protocol that can tell both can tell everything in between.
func (d Design) Extremes(moduleCells int) [2]*Battery {
	const hottest, coldest = 85 * rack.Degree, -40 * rack.Degree
	r, t := part.Nameplate(d.Ratings...), d.Topology
	extreme := func(cell rack.Voltage, current rack.Current, temperature rack.Temperature, soc rack.Share) *Battery {
		s := Uniform(t, r, cell, temperature)
		s.Current, s.Estimate.SOC, s.Condition.SOH = rack.Some(current), rack.Some(soc), rack.Some(rack.Whole)
		fullWh := rack.In(r.Capacity, rack.AmpereHour) * nominalVolts(s)
		s.Estimate.Stored = rack.Some(rack.Of(fullWh*rack.In(soc, rack.Whole), rack.WattHour))
		b := OfRack(s, moduleCells)
		b.Racks, b.Connected = len(d.Ratings), len(d.Ratings)
		// The greatest numbers need the most room.
		e, m := &b.Extremes, &b.Modules
		e.HighCell, e.LowCell, m.High, m.Low = rack.Cell(t.Cells()), rack.Cell(t.Cells()), m.Count, m.Count
		if t.Sensors() > 0 {
			e.HotSensor, e.ColdSensor = rack.Sensor(t.Sensors()), rack.Sensor(t.Sensors())
			m.Hottest, m.Coldest = m.Count, m.Count
		}
		return b
	}
	return [2]*Battery{extreme(r.CellMax, r.MaxCharge, hottest, rack.Whole), extreme(r.CellMin, -r.MaxDischarge, coldest, 0)}
}

// Uniform returns a connected rack at rest whose cells and sensors all read alike, with its rated limits.
func Uniform(t rack.Topology, r rack.Rating, cell rack.Voltage, temperature rack.Temperature) *rack.Snapshot {
	cells, closed := rack.Voltage(t.Cells()), rack.Contactors{Minus: true, Plus: true}
	s := &rack.Snapshot{
		Topology: t, Rating: r, State: rack.Connected, Condition: new(rack.Condition),
		Voltage: rack.Some(cells * cell), Bus: rack.Some(cells * cell), Current: rack.Some[rack.Current](0),
		Contacts: rack.Some(rack.Contacts{Contactors: closed, Interlock: true}),
		Limits: rack.Limits{
			Charge: rack.Limit{Current: r.MaxCharge}, Discharge: rack.Limit{Current: r.MaxDischarge},
			ChargeVoltage: cells * r.CellMax, DischargeVoltage: cells * r.CellMin,
		},
		Extremes: rack.Extremes{
			LowCell: 1, HighCell: 1, LowVoltage: cell, HighVoltage: cell, Coldest: temperature, Hottest: temperature,
		},
	}
	for range t.Cells() {
		s.Cells = append(s.Cells, rack.CellState{Voltage: rack.Some(cell)})
	}
	for range t.Sensors() {
		s.Sensors = append(s.Sensors, rack.SensorState{Temperature: rack.Some(temperature)})
		s.Extremes.ColdSensor, s.Extremes.HotSensor = 1, 1
	}
	return s
}

func nominalVolts(s *rack.Snapshot) float64 {
	return float64(s.Topology.Cells()) * rack.In(s.Rating.CellNominal, rack.Volt)
}
