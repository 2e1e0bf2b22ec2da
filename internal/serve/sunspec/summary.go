package sunspec

import "github.com/rackbms/rackbms/internal/rack"

// spread gathers the live readings of one kind.
type spread[Q rack.Quantity] struct {
	low, high     rack.Maybe[Q]
	lowAt, highAt int
	sum           int64
	live, all     int
}

func (s *spread[Q]) add(m rack.Maybe[Q], at int) {
	s.all++
	if !m.Valid {
		return
	}
	if s.live == 0 || m.Value < s.low.Value {
		s.low, s.lowAt = m, at
	}
	if s.live == 0 || m.Value > s.high.Value {
		s.high, s.highAt = m, at
	}
	s.live++
	s.sum += int64(m.Value)
}

func (s *spread[Q]) mean() rack.Maybe[Q] {
	if s.live == 0 {
		return rack.Maybe[Q]{}
	}
	return rack.Some(rack.Of(float64(s.sum)/float64(s.live), Q(1)))
}

// meanOfAll is unknown unless every reading is known, since clients multiply a mean cell voltage by the cell count.
func (s *spread[Q]) meanOfAll() rack.Maybe[Q] {
	if s.live < s.all {
		return rack.Maybe[Q]{}
	}
	return s.mean()
}

// bankSpread gathers the spreads of several strings.
type bankSpread[Q rack.Quantity] struct {
	spread[Q]
	lowString, lowModule, highString, highModule int
}

func (b *bankSpread[Q]) merge(s *spread[Q], number int) {
	if s.live > 0 && (b.live == 0 || s.low.Value < b.low.Value) {
		b.low, b.lowString, b.lowModule = s.low, number, s.lowAt
	}
	if s.live > 0 && (b.live == 0 || s.high.Value > b.high.Value) {
		b.high, b.highString, b.highModule = s.high, number, s.highAt
	}
	b.sum, b.live, b.all = b.sum+s.sum, b.live+s.live, b.all+s.all
}

// acrossStrings is what models 802 and 803 say of the strings in service.
type acrossStrings struct {
	cells    bankSpread[rack.Voltage]
	sensors  bankSpread[rack.Temperature]
	voltages spread[rack.Voltage]
	currents spread[rack.Current]
}

func (a *acrossStrings) add(g *stringImage, id identity) {
	a.cells.merge(&g.whole.cells, g.number)
	a.sensors.merge(&g.whole.sensors, g.number)
	a.voltages.add(g.s.Voltage, g.number)
	a.currents.add(directed(g.s.Current, id), g.number)
}

// summary describes a module, where places are its cells, or the rack, where they are modules.
type summary struct {
	cells     spread[rack.Voltage]
	sensors   spread[rack.Temperature]
	balancing uint16
	health    spread[rack.Share]
}

// voltage is known only while every cell is.
func (s *summary) voltage() rack.Maybe[rack.Voltage] {
	return rack.Maybe[rack.Voltage]{Value: rack.Voltage(s.cells.sum), Valid: s.cells.live == s.cells.all}
}

// soh is that of the weakest cell, once every cell has been assessed.
func (s *summary) soh() rack.Maybe[rack.Share] {
	if s.health.live < s.cells.all {
		return rack.Maybe[rack.Share]{}
	}
	return s.health.low
}

func summarize(s *rack.Snapshot) (whole summary, modules []summary) {
	t := s.Topology
	modules = make([]summary, t.BMUs)
	nearestCell := make([]int, len(s.Sensors)+1) // the cell of its module that each sensor is nearest to
	module, n, moduleCells := 0, 0, 0
	for i, c := range s.Cells {
		if n == moduleCells {
			module, n = module+1, 0
			_, moduleCells = t.CellsOn(rack.BMU(module))
		}
		n++
		m := &modules[module-1]
		m.cells.add(c.Voltage, n)
		whole.cells.add(c.Voltage, module)
		if c.Balancing {
			m.balancing++
			whole.balancing++
		}
		if s.Condition != nil && i < len(s.Condition.Cells) {
			m.health.add(s.Condition.Cells[i].SOH, n)
		}
		nearestCell[t.SensorNear(rack.Cell(i+1))] = n
	}
	for i, sensor := range s.Sensors {
		bmu := int(t.AtSensor(rack.Sensor(i + 1)).BMU)
		modules[bmu-1].sensors.add(sensor.Temperature, nearestCell[i+1])
		whole.sensors.add(sensor.Temperature, bmu)
	}
	return whole, modules
}
