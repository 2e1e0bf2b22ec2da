package protect

import (
	"cmp"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// startupGrace is how long a starting rack waits for data before it says what is missing.
const startupGrace = 5 * time.Second

// checkFaults reports whether an alarm accounts for sensors that are marked as faulty.
func (p *Protector) checkFaults(faults []rack.Fault) (sensorFault bool) {
	for i := range faults {
		f := &faults[i]
		r := p.rules.condition(f.Code)
		if !p.followsFromFreezing(f) && !p.sensorIsSwamped(f.Code) {
			p.alarms.observe(r, observation{place: f.Place, detail: f.Detail, reported: true})
		}
		if r.missingData && r.trips() {
			p.missing = f.Code
		}
		if (f.Code == rack.ThermistorFault || f.Code == rack.MuxFault) && r.exceededBy(0) {
			sensorFault = true
		}
	}
	return sensorFault
}

// sensorIsSwamped reports a current-sensor-fault that is not the sensor's, since the current is beyond its range.
func (p *Protector) sensorIsSwamped(code rack.Code) bool {
	return code == rack.CurrentSensorFault && p.measured.unmeasurable
}

func (p *Protector) checkMissing(r *rack.Readings, sensorFault bool) {
	s, h := &p.measured, p.hardware
	if r.Phase != rack.Polling || p.asleep {
		p.pollingAt = rack.Never
	} else {
		p.pollingAt = min(p.pollingAt, p.now)
	}
	graceOver := p.pollingAt != rack.Never && p.now.Sub(p.pollingAt) >= startupGrace
	due := p.started || graceOver
	noteMissing := func(code rack.Code, place rack.Place, detail string) {
		rule := p.rules.condition(code)
		if rule.trips() && p.missing == "" {
			p.missing = code
		}
		if due && !p.sensorIsSwamped(code) {
			p.alarms.observe(rule, observation{place: place, rackWide: true, detail: detail})
		}
	}
	if c := s.cells.firstUnknown; c != 0 {
		noteMissing(rack.CellStale, p.atCell(c), "this is the first cell with no live voltage")
	}
	p.checkLostInAlarm(r.Sensors, due)
	if sensor, why := p.unwatchedSensor(r.Sensors, sensorFault); sensor != 0 {
		noteMissing(rack.SensorStale, p.atSensor(sensor), why)
	}
	lacksVoltage := h.Pack && !s.pack.known || h.Bus && !s.bus.known
	if lacksVoltage && h.Meter {
		noteMissing(rack.MeterFault, rack.Place{}, "its readings have stopped; check its supply and its cable")
	}
	if h.Current && !s.current.known || lacksVoltage && !h.Meter {
		noteMissing(rack.CurrentSensorFault, rack.Place{}, "its readings have stopped; check its supply and its CAN wiring")
	}
	if h.Contactors && !s.contacts.known {
		noteMissing(rack.ContactorFault, rack.Place{}, "the feedback has stopped; check the I/O module and its cable")
	}
}

// checkLostInAlarm finds a sensor that was lost while it was hot or had tripped the rack. A cause that can
// no longer be seen has not gone, so that alarm stays, and the sensor is missing whatever a thermistor-fault's level.
func (p *Protector) checkLostInAlarm(sensors []rack.Reading[rack.Temperature], due bool) {
	stale := p.rules.condition(rack.SensorStale)
	for _, a := range p.alarms.all {
		n := int(a.key.place.Sensor)
		if n == 0 || n > len(sensors) || p.measured.sensors.isLive(&sensors[n-1]) || sensors[n-1].Status == rack.Masked {
			continue
		}
		measured := a.manyPlaces && (a.heat || a.latched != 0)
		if measured {
			p.alarms.keep(a)
		}
		if !measured && (a.key.code != rack.SensorStale || a.latched == 0) {
			continue
		}
		p.missing = cmp.Or(p.missing, rack.SensorStale)
		// One that has merely gone silent trips as any other does.
		if due && sensors[n-1].Status == rack.Faulty {
			p.alarms.observe(stale, observation{place: a.key.place, detail: "this sensor was in alarm when it was lost, so the cause may remain"})
		}
	}
}

// unwatchedSensor returns a sensor whose temperature the rack cannot do without, and why, or 0.
func (p *Protector) unwatchedSensor(sensors []rack.Reading[rack.Temperature], sensorFault bool) (sensor int, why string) {
	s := &p.measured.sensors
	if s.firstUnknown == 0 {
		return 0, ""
	}
	isLive := func(n rack.Sensor) bool { return s.isLive(&sensors[n-1]) }
	const stale = "this is the first sensor with no live temperature"
	switch {
	case !sensorFault:
		return s.firstUnknown, stale
	case s.firstUnexplained != 0:
		return s.firstUnexplained, stale
	}
	t := p.topology
	for d := rack.Device(1); int(d) <= t.Devices(); d++ {
		blind := true
		for n := 1; n <= t.DeviceSensors+t.DirectSensors && blind; n++ {
			blind = !isLive(t.SensorOf(d, n))
		}
		if blind {
			return int(t.SensorOf(d, 1)), "this monitor has lost every sensor, and is blind to heat"
		}
	}
	return 0, ""
}
