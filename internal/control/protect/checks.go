package protect

import (
	"fmt"

	"github.com/rackbms/rackbms/internal/rack"
)

// check observes every cause that the readings show.
func (p *Protector) check(r *rack.Readings) {
	p.missing = ""
	p.checkStall()
	p.checkContactors()
	sensorFault := p.checkFaults(r.Faults.All())
	p.checkMissing(r, sensorFault)
	p.checkVoltages(r.Cells)
	p.checkTemperatures(r.Sensors)
	p.checkCurrent()
	p.checkFrozen(r.Cells)
	p.checkCollapse(r.Cells)
	p.checkPlausibility(r.Cells)
	p.checkDrain()
	p.checkInputs(r)
	p.checkInsulation(r)
}

func (p *Protector) checkStall() {
	if p.started && p.alarms.dt >= p.settings.Alarms.Stall {
		p.alarms.observe(p.rules.condition(rack.ControllerFault), observation{
			detail: fmt.Sprintf("the control loop stood still for %v, and the rack was unwatched", p.alarms.dt.Round(Period)),
		})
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
	alarms.observe(r, observation{value: worst, place: at(worstAt), sampled: rack.Some(readings[worstAt-1].At)})
	for i := range readings {
		x := &readings[i]
		if value := int64(x.Value) * int64(r.side); value >= r.floor && x.Status == rack.Good && x.At >= s.oldest {
			alarms.observe(r, observation{value: value, place: at(i + 1), sampled: rack.Some(x.At)})
		}
	}
}

func observeSpread[Q rack.Quantity](alarms *activeAlarms, r *rule, readings []rack.Reading[Q], s *summary[Q], at placer) {
	if spread := int64(s.high - s.low); s.live > 0 && spread >= r.floor {
		n := s.outlier()
		alarms.observe(r, observation{value: spread, place: at(n), rackWide: true, sampled: rack.Some(readings[n-1].At)})
	}
}

func (p *Protector) checkVoltages(cells []rack.Reading[rack.Voltage]) {
	alarms, r, s := &p.alarms, p.rules, &p.measured.cells
	observeEach(alarms, &r.cellHigh, cells, s, p.atCell)
	observeEach(alarms, &r.cellLow, cells, s, p.atCell)
	observeSpread(alarms, &r.voltageSpread, cells, s, p.atCell)
	if !s.complete() {
		return
	}
	// One wrong sample that moves the sum is its highest or lowest cell.
	alarms.observe(&r.rackHigh, observation{value: s.sum, sampled: rack.Some(cells[s.highAt-1].At)})
	alarms.observe(&r.rackLow, observation{value: -s.sum, sampled: rack.Some(cells[s.lowAt-1].At)})
	if pack := p.measured.pack; pack.known && s.sum > 0 {
		gap := rack.Abs(int64(pack.value) - s.sum)
		millionths := gap * 1000 / max(s.sum/1000, 1)
		alarms.observe(&r.voltageMismatch, observation{value: millionths, sampled: rack.Some(pack.at)})
	}
}

func (p *Protector) checkTemperatures(sensors []rack.Reading[rack.Temperature]) {
	alarms, r, s := &p.alarms, p.rules, &p.measured.sensors
	d := discharge
	if p.mayBeCharging() {
		d = charge
	}
	observeEach(alarms, &r.hot[d], sensors, s, p.atSensor)
	observeEach(alarms, &r.cold[d], sensors, s, p.atSensor)
	observeEach(alarms, &r.rise, p.rise.rates, &p.rise.summary, p.atSensor)
	observeSpread(alarms, &r.temperatureSpread, sensors, s, p.atSensor)
}

func (p *Protector) mayBeCharging() bool {
	if i := p.measured.current; i.known {
		return i.value > p.settings.Alarms.ChargingAbove
	}
	return !p.hardware.Contactors || p.sequencer.driven.Plus
}
