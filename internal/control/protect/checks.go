package protect

import (
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// startupGrace is how long a starting rack waits for data before it says what is missing.
const startupGrace = 5 * time.Second

// check observes every cause that the readings show.
func (p *Protector) check(r *rack.Readings) {
	p.missing = ""
	p.checkContactors()
	sensorFault := p.checkFaults(r.Faults.All())
	p.checkMissing(r.Phase, sensorFault)
	p.checkVoltages(r.Cells)
	p.checkTemperatures(r.Sensors)
	p.checkCurrent()
}

func (p *Protector) checkContactors() {
	if problem := p.sequencer.checkFeedback(p.now, &p.measured); problem != "" {
		p.alarms.observe(p.rules.feedback, observation{detail: problem})
	}
	if problem := p.sequencer.failure(p.now); problem != "" {
		p.alarms.observe(p.rules.condition(rack.PrechargeFailed), observation{detail: problem})
	}
	if c := p.measured.contacts; c.known && !c.value.Interlock {
		p.alarms.observe(p.rules.condition(rack.InterlockOpen), observation{detail: "check the doors, the connectors and the emergency stop"})
	}
}

// checkFaults reports whether an alarm accounts for sensors that are marked as faulty.
func (p *Protector) checkFaults(faults []rack.Fault) (sensorFault bool) {
	for i := range faults {
		f := &faults[i]
		r := p.rules.condition(f.Code)
		p.alarms.observe(r, observation{place: f.Place, detail: f.Detail})
		if r.missingData && r.trips() {
			p.missing = f.Code
		}
		if (f.Code == rack.ThermistorFault || f.Code == rack.MuxFault) && r.exceededBy(0) {
			sensorFault = true
		}
	}
	return sensorFault
}

func (p *Protector) checkMissing(phase rack.Phase, sensorFault bool) {
	s, h := &p.measured, p.hardware
	if phase != rack.Polling || p.asleep {
		p.pollingAt = rack.Never
	} else {
		p.pollingAt = min(p.pollingAt, p.now)
	}
	graceOver := p.pollingAt != rack.Never && p.now.Sub(p.pollingAt) >= startupGrace
	due := p.started || graceOver
	noteMissing := func(code rack.Code, place rack.Place, detail string) {
		r := p.rules.condition(code)
		if r.trips() && p.missing == "" {
			p.missing = code
		}
		if due {
			p.alarms.observe(r, observation{place: place, rackWide: true, detail: detail})
		}
	}
	if c := s.cells.firstUnknown; c != 0 {
		noteMissing(rack.CellStale, p.atCell(c), "this is the first cell with no live voltage")
	}
	sensor := s.sensors.firstUnknown
	if sensorFault && s.sensors.live > 0 {
		sensor = s.sensors.firstUnexplained
	}
	if sensor != 0 {
		noteMissing(rack.SensorStale, p.atSensor(sensor), "this is the first sensor with no live temperature")
	}
	if h.Current && !s.current.known || h.Pack && !s.pack.known || h.Bus && !s.bus.known {
		noteMissing(rack.CurrentSensorFault, rack.Place{}, "its readings have stopped; check its supply and its CAN wiring")
	}
	if h.Contactors && !s.contacts.known {
		noteMissing(rack.ContactorFault, rack.Place{}, "the feedback has stopped; check the I/O module and its cable")
	}
}

func (p *Protector) atCell(c int) rack.Place   { return p.topology.AtCell(rack.Cell(c)) }
func (p *Protector) atSensor(s int) rack.Place { return p.topology.AtSensor(rack.Sensor(s)) }

// placer gives the place of a cell or a sensor from its number.
type placer func(int) rack.Place

// observeEach holds every live reading against a rule, the worst first.
func observeEach[Q rack.Quantity](alarms *activeAlarms, r *rule, readings []rack.Reading[Q], s *summary[Q], at placer) {
	worst, worstAt := int64(s.high), s.highAt
	if r.side == low {
		worst, worstAt = -int64(s.low), s.lowAt
	}
	if s.live == 0 || worst < r.floor {
		return
	}
	alarms.observe(r, observation{value: worst, place: at(worstAt)})
	for i := range readings {
		x := &readings[i]
		if value := int64(x.Value) * int64(r.side); value >= r.floor && x.Status == rack.Good && x.At >= s.oldest {
			alarms.observe(r, observation{value: value, place: at(i + 1)})
		}
	}
}

func observeSpread[Q rack.Quantity](alarms *activeAlarms, r *rule, s *summary[Q], at placer) {
	if spread := int64(s.high - s.low); s.live > 0 && spread >= r.floor {
		alarms.observe(r, observation{value: spread, place: at(s.outlier()), rackWide: true})
	}
}

func (p *Protector) checkVoltages(cells []rack.Reading[rack.Voltage]) {
	alarms, r, s := &p.alarms, &p.rules, &p.measured.cells
	observeEach(alarms, &r.cellHigh, cells, s, p.atCell)
	observeEach(alarms, &r.cellLow, cells, s, p.atCell)
	observeSpread(alarms, &r.voltageSpread, s, p.atCell)
	if !s.complete() {
		return
	}
	alarms.observe(&r.rackHigh, observation{value: s.sum})
	alarms.observe(&r.rackLow, observation{value: -s.sum})
	if pack := p.measured.pack; pack.known && s.sum > 0 {
		gap := abs(int64(pack.value) - s.sum)
		millionths := gap * 1000 / max(s.sum/1000, 1)
		alarms.observe(&r.voltageMismatch, observation{value: millionths})
	}
}

func (p *Protector) checkTemperatures(sensors []rack.Reading[rack.Temperature]) {
	alarms, r, s := &p.alarms, &p.rules, &p.measured.sensors
	d := discharge
	if p.mayBeCharging() {
		d = charge
	}
	observeEach(alarms, &r.hot[d], sensors, s, p.atSensor)
	observeEach(alarms, &r.cold[d], sensors, s, p.atSensor)
	observeEach(alarms, &r.rise, p.rise.rates, &p.rise.summary, p.atSensor)
	observeSpread(alarms, &r.temperatureSpread, s, p.atSensor)
}

func (p *Protector) mayBeCharging() bool {
	if i := p.measured.current; i.known {
		return i.value > p.settings.Alarms.ChargingAbove
	}
	return !p.hardware.Contactors || p.sequencer.driven.Plus
}

func (p *Protector) checkCurrent() {
	i := p.measured.current
	if !i.known {
		return
	}
	d, size := charge, int64(abs(i.value))
	if i.value < 0 {
		d = discharge
	}
	p.alarms.observe(&p.rules.overcurrent[d], observation{value: size})
	if p.sequencer.position == closed {
		limit := int64(p.limiters[d].Current)
		p.alarms.observe(&p.rules.limitIgnored[d], observation{value: size - limit, limit: rack.Some(limit)})
	}
}

func abs[Q rack.Quantity](q Q) Q { return max(q, -q) }
