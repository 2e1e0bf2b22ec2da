package protect

import (
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// patience is how long a starting rack waits for data before it says what is missing.
const patience = 5 * time.Second

// judge sights every cause that the readings show.
func (p *Protector) judge(r *rack.Readings) {
	p.lacking = ""
	p.judgeContactors()
	sensorFault := p.judgeFaults(r.Faults.All())
	p.judgeMissing(r.Phase, sensorFault)
	p.judgeVoltages(r.Cells)
	p.judgeTemperatures(r.Sensors)
	p.judgeCurrent()
}

func (p *Protector) judgeContactors() {
	if problem := p.gear.check(p.now, &p.seen); problem != "" {
		p.book.sight(p.rules.stuck, sighting{detail: problem})
	}
	if problem := p.gear.failure(p.now); problem != "" {
		p.book.sight(p.rules.condition(rack.PrechargeFailed), sighting{detail: problem})
	}
	if c := p.seen.contacts; c.known && !c.value.Interlock {
		p.book.sight(p.rules.condition(rack.InterlockOpen), sighting{detail: "check the doors, the connectors and the emergency stop"})
	}
}

// judgeFaults reports whether an alarm accounts for sensors that are marked as faulty.
func (p *Protector) judgeFaults(faults []rack.Fault) (sensorFault bool) {
	for i := range faults {
		f := &faults[i]
		r := p.rules.condition(f.Code)
		p.book.sight(r, sighting{place: f.Place, detail: f.Detail})
		if r.is(missing) && r.trips() {
			p.lacking = f.Code
		}
		if (f.Code == rack.ThermistorFault || f.Code == rack.MuxFault) && r.exceeded(0) {
			sensorFault = true
		}
	}
	return sensorFault
}

func (p *Protector) judgeMissing(phase rack.Phase, sensorFault bool) {
	s, h := &p.seen, p.hardware
	if phase != rack.Polling || p.asleep {
		p.pollingAt = rack.Never
	} else {
		p.pollingAt = min(p.pollingAt, p.now)
	}
	due := p.started || p.pollingAt != rack.Never && p.now.Sub(p.pollingAt) >= patience
	lack := func(code rack.Code, place rack.Place, detail string) {
		r := p.rules.condition(code)
		if r.trips() && p.lacking == "" {
			p.lacking = code
		}
		if due {
			p.book.sight(r, sighting{place: place, roams: true, detail: detail})
		}
	}
	if c := s.cells.firstUnknown; c != 0 {
		lack(rack.CellStale, p.atCell(c), "this is the first cell with no live voltage")
	}
	sensor := s.sensors.firstUnknown
	if sensorFault && s.sensors.live > 0 {
		sensor = s.sensors.firstUnexplained
	}
	if sensor != 0 {
		lack(rack.SensorStale, p.atSensor(sensor), "this is the first sensor with no live temperature")
	}
	if h.Current && !s.current.known || h.Pack && !s.pack.known || h.Bus && !s.bus.known {
		lack(rack.CurrentSensorFault, rack.Place{}, "its readings have stopped; check its supply and its CAN wiring")
	}
	if h.Contactors && !s.contacts.known {
		lack(rack.ContactorFault, rack.Place{}, "the feedback has stopped; check the I/O module and its cable")
	}
}

func (p *Protector) atCell(c int) rack.Place   { return p.topology.AtCell(rack.Cell(c)) }
func (p *Protector) atSensor(s int) rack.Place { return p.topology.AtSensor(rack.Sensor(s)) }

// sightEach holds every live reading against a rule, the worst first.
func sightEach[Q rack.Quantity](b *book, r *rule, readings []rack.Reading[Q], s *span[Q], at func(int) rack.Place) {
	sign, worst, worstAt := int64(high), int64(s.high), s.highAt
	if r.perUnit < 0 {
		sign, worst, worstAt = low, -int64(s.low), s.lowAt
	}
	if s.live == 0 || worst < r.floor {
		return
	}
	b.sight(r, sighting{value: worst, place: at(worstAt)})
	for i := range readings {
		x := &readings[i]
		if value := int64(x.Value) * sign; value >= r.floor && x.Status == rack.Good && x.At >= s.oldest {
			b.sight(r, sighting{value: value, place: at(i + 1)})
		}
	}
}

func sightSpread[Q rack.Quantity](b *book, r *rule, s *span[Q], at func(int) rack.Place) {
	if spread := int64(s.high - s.low); s.live > 0 && spread >= r.floor {
		b.sight(r, sighting{value: spread, place: at(s.outlier()), roams: true})
	}
}

func (p *Protector) judgeVoltages(cells []rack.Reading[rack.Voltage]) {
	b, r, s := &p.book, &p.rules, &p.seen.cells
	sightEach(b, &r.cellHigh, cells, s, p.atCell)
	sightEach(b, &r.cellLow, cells, s, p.atCell)
	sightSpread(b, &r.voltageSpread, s, p.atCell)
	if !s.complete() {
		return
	}
	b.sight(&r.rackHigh, sighting{value: s.sum})
	b.sight(&r.rackLow, sighting{value: -s.sum})
	if pack := p.seen.pack; pack.known && s.sum > 0 {
		b.sight(&r.mismatch, sighting{value: abs(int64(pack.value)-s.sum) * 1000 / max(s.sum/1000, 1)})
	}
}

func (p *Protector) judgeTemperatures(sensors []rack.Reading[rack.Temperature]) {
	b, r, s := &p.book, &p.rules, &p.seen.sensors
	direction := discharge
	if p.mayBeCharging() {
		direction = charge
	}
	sightEach(b, &r.hot[direction], sensors, s, p.atSensor)
	sightEach(b, &r.cold[direction], sensors, s, p.atSensor)
	sightEach(b, &r.rise, p.warming.rates, &p.warming.span, p.atSensor)
	sightSpread(b, &r.temperatureSpread, s, p.atSensor)
}

func (p *Protector) mayBeCharging() bool {
	if i := p.seen.current; i.known {
		return i.value > p.settings.Alarms.ChargingAbove
	}
	return !p.hardware.Contactors || p.gear.driven.Plus
}

func (p *Protector) judgeCurrent() {
	i := p.seen.current
	if !i.known {
		return
	}
	direction, size := charge, int64(abs(i.value))
	if i.value < 0 {
		direction = discharge
	}
	p.book.sight(&p.rules.overcurrent[direction], sighting{value: size})
	if p.gear.position == closed {
		limit := int64(p.limiters[direction].Current)
		p.book.sight(&p.rules.ignored[direction], sighting{value: size - limit, limit: rack.Some(limit)})
	}
}

func abs[Q rack.Quantity](q Q) Q { return max(q, -q) }
