package monitor

import (
	"errors"
	"fmt"
	"time"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/thermistor"
)

// stepping is what is known of one monitor's multiplexers.
type stepping struct {
	// They were moved to channel by the poll numbered steppedIn, no later than steppedAt.
	// If a set-up has been written since, after the poll numbered setUpAfter, they could be anywhere.
	channel               int
	steppedIn, setUpAfter uint64
	steppedAt             rack.Instant
	// sampledAt[n] is when channel n was last read.
	sampledAt [muxSteps]rack.Instant
	muxTrust  [muxes]muxTrust
}

// muxTrust is how far a multiplexer that has gone wrong is from being trusted again.
type muxTrust uint8

const (
	trusted muxTrust = iota
	unproven
	atReference
)

// nextStep goes round the channels. When lost replies have left some sensor
// unread for half of its life, the channel that has waited longest comes first.
func (m *Monitor) nextStep() int {
	if m.findReference.Valid && m.findReference.Value != m.lastStep {
		m.lastStep, m.findReference = m.findReference.Value, rack.Maybe[int]{}
		return m.lastStep
	}
	now, life := m.loop.Now(), m.Readings.Expiry.Sensor
	oldest, step := now.Add(-max(life/2, (muxSteps+2)*m.interval())), -1
	for i := range m.devices {
		d := &m.devices[i]
		for channel, at := range d.sampledAt {
			if at >= oldest || channel == m.lastStep {
				continue
			}
			// One that stays unread in spite of this is given up, so that it cannot starve the others.
			givenUp := at <= now.Add(-2*life) || at <= m.upSince
			answering := d.answered+2 >= m.polls
			if answering && !givenUp {
				oldest, step = at, channel
			}
		}
	}
	m.lastStep = step
	if step < 0 {
		m.turn = (m.turn + 1) % muxSteps
		m.lastStep = m.turn
	}
	return m.lastStep
}

func (m *Monitor) ratio(data []byte) (thermistor.Ratio, bool) {
	count, ok := m.pinScale.Count(data)
	return thermistor.Ratio(float64(count) * m.pin1.Scale.Step / 100), ok
}

func (m *Monitor) isReference(x thermistor.Ratio) bool {
	return x > m.reference[0] && x < m.reference[1]
}

// usedMuxes returns how many of a monitor's multiplexers have a sensor.
func (m *Monitor) usedMuxes() int {
	return (m.Readings.Topology.DeviceSensors + muxSensors - 1) / muxSensors
}

// takeMux takes one multiplexer's output while it is known to stand at a channel.
func (m *Monitor) takeMux(d *device, mux, channel int, data []byte, at rack.Instant) {
	d.sampledAt[channel] = at
	reference := m.Settings.Thermistors.ReferenceOf(mux)
	x, converted := m.ratio(data)
	n := mux*muxSensors + channel + 1
	if channel > reference {
		n--
	}
	wired := channel != reference && n <= m.Readings.Topology.DeviceSensors
	if wired {
		n = m.Settings.Thermistors.behind(n)
	}
	switch seen := converted && m.isReference(x); {
	case !converted:
		d.suspect = true
		if wired {
			noResult(&m.Readings.Sensors[m.Readings.Topology.SensorOf(d.place.Device, n)-1], at, m.Readings.Expiry.Sensor)
		}
	case seen && channel != reference:
		m.distrust(d, mux, at, fmt.Sprintf("multiplexer %d shows its reference resistor at channel %d, not %d", mux+1, channel, reference))
	case !seen && channel == reference:
		m.distrust(d, mux, at, fmt.Sprintf("multiplexer %d does not show its reference resistor at channel %d", mux+1, reference))
	case seen && d.muxTrust[mux] != trusted:
		d.muxTrust[mux] = atReference
	case d.muxTrust[mux] == unproven:
		// A stuck multiplexer looks right at every other channel, so the reference must be seen to come and go.
	default:
		if d.muxTrust[mux] == atReference {
			m.trust(d, mux)
		}
		if wired {
			m.takeSensor(d, n, x, at)
		}
	}
}

// distrust withdraws every sensor behind a multiplexer, since each may have been read in another's place.
func (m *Monitor) distrust(d *device, mux int, at rack.Instant, seen string) {
	t := &m.Readings.Topology
	if d.muxTrust[mux] == trusted {
		m.faults.Raise(rack.MuxFault, d.place, seen+"; it is stuck or misaddressed, or thermistors.reference_channel is wrong")
		m.findReference = rack.Some(m.Settings.Thermistors.ReferenceOf(mux))
	}
	d.muxTrust[mux] = unproven
	for n := mux*muxSensors + 1; n <= min((mux+1)*muxSensors, t.DeviceSensors); n++ {
		s := t.SensorOf(d.place.Device, m.Settings.Thermistors.behind(n))
		m.Readings.Sensors[s-1] = rack.Reading[rack.Temperature]{At: at, Status: rack.Faulty}
		m.faults.Clear(rack.ThermistorFault, t.AtSensor(s))
	}
}

func (m *Monitor) trust(d *device, mux int) {
	d.muxTrust[mux] = trusted
	if d.muxTrust == [muxes]muxTrust{} {
		m.faults.Clear(rack.MuxFault, d.place)
	}
}

// takeDirect takes a block of results from pins that each have a sensor.
func (m *Monitor) takeDirect(d *device, first bq.Address, data []byte, at rack.Instant) {
	reference, referenced := 0.0, true
	if r := m.referenceResult; r != nil {
		reference, referenced = r.Value(data)
		volts := rack.Of(reference, rack.Volt)
		referenced = referenced && volts > m.assumed.LowestTSREF && volts < m.assumed.HighestTSREF
		first, data = first+2, data[2:]
	}
	for pin := int(first-m.pin1.Address)/2 + 1; len(data) > 0; pin, data = pin+1, data[2:] {
		n := m.Settings.Thermistors.onPin(m.Chip, pin)
		if n == 0 {
			continue
		}
		x, converted := m.ratio(data)
		if reference != 0 {
			x *= thermistor.Ratio(100 / reference) // the result is in volts, not per cent
		}
		// Where polls have a GO, they blank the pins for a moment, and the multiplexers' pins show a lost set-up.
		d.suspect = d.suspect || !converted && !m.stepped
		if converted && referenced {
			m.takeSensor(d, n, x, at)
		} else {
			noResult(&m.Readings.Sensors[m.Readings.Topology.SensorOf(d.place.Device, n)-1], at, m.Readings.Expiry.Sensor)
		}
	}
}

func (m *Monitor) takeSensor(d *device, n int, x thermistor.Ratio, at rack.Instant) {
	if m.loop.Now().Sub(at) > m.Readings.Expiry.Sensor {
		return // it has expired on its way, and says nothing of the sensor now
	}
	s := m.Readings.Topology.SensorOf(d.place.Device, n)
	reading := &m.Readings.Sensors[s-1]
	celsius, err := m.curve.Temperature(x.Resistance(m.pullUp))
	if err != nil {
		m.faults.Raise(rack.ThermistorFault, d.placeOf(s), describeWiring(err))
		*reading = rack.Reading[rack.Temperature]{At: at, Status: rack.Faulty}
		return
	}
	if reading.Status != rack.Good {
		m.faults.Clear(rack.ThermistorFault, d.placeOf(s))
	}
	*reading = rack.Measured(rack.Of(float64(celsius), rack.Degree)+m.offsets[s-1], at)
	if m.Observer.Sensor != nil {
		m.Observer.Sensor(s)
	}
}

func (d *device) placeOf(s rack.Sensor) rack.Place {
	place := d.place
	place.Sensor = s
	return place
}

func describeWiring(err error) string {
	if errors.Is(err, thermistor.ErrOpen) {
		return "it reads as an open circuit; check its wires and connector"
	}
	return "it reads as a short circuit; check its wires"
}

// noResult notes that a chip has not converted an input. A value from before keeps its age, and stays until it expires.
func noResult[T any](r *rack.Reading[T], at rack.Instant, expiry time.Duration) {
	if !r.Live(at, expiry) {
		*r = rack.Reading[T]{At: at, Status: rack.NoResult}
	}
}
