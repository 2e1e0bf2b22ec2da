package monitor

import (
	"fmt"

	"github.com/rackbms/rackbms/internal/driver/link/canbus"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/clock"
)

// lock follows the multiplexers of a board that does not say where they stand.
type lock struct {
	held bool
	// searched counts the cycles in a row in which the reference has not been found.
	searched int
}

// StartCAN listens to boards on CAN until the loop is closed.
func StartCAN(loop *clock.Loop, c Config, l *canbus.Link) *Monitor {
	m := newMonitor(loop, c, l)
	m.grace = canbus.Period * (canbus.MaxBoards/2 + 1)
	for range c.Readings.Topology.BMUs {
		m.grace += canbus.Period // each board numbers the next a cycle later
	}
	m.grace += canbus.Period * canbus.SurplusCycles
	silent := silentExpiry(c.Readings.Expiry)
	m.lostAfter -= c.Readings.Expiry.Cell - silent.Cell
	loop.Every(canbus.Period/4, func(rack.Instant) { m.expireSilentBoards(l, silent) })
	loop.Go(func() {
		m.run(func() error {
			if err := l.Open(m.takePass); err != nil {
				return err
			}
			m.linkIsUp()
			for !m.leaving() {
				if err := l.Listen(loop.Now().Add(canbus.Period / 4)); err != nil {
					return err
				}
				m.reportSurplus(l.Surplus())
			}
			return nil
		})
	})
	return m
}

// silentExpiry returns how long readings live on a board that has fallen silent: the allowance is only for lost frames.
func silentExpiry(e rack.Expiry) rack.Expiry {
	usual, allowance := rack.DefaultExpiry(), canbus.LossAllowance()
	e.Cell = max(e.Cell-allowance.Cell, min(e.Cell, usual.Cell))
	e.Sensor = max(e.Sensor-allowance.Sensor, min(e.Sensor, usual.Sensor))
	return e
}

func (m *Monitor) expireSilentBoards(l *canbus.Link, e rack.Expiry) {
	r, now := m.Readings, m.loop.Now()
	t := &r.Topology
	for i := range m.devices {
		d := &m.devices[i]
		if !l.Silent(d.place.BMU) {
			continue
		}
		for cell := range canbus.Cells {
			withdrawIfOlder(&r.Cells[d.first+cell], now.Add(-e.Cell))
		}
		for n := range t.DeviceSensors + t.DirectSensors {
			withdrawIfOlder(&r.Sensors[t.SensorOf(d.place.Device, n+1)-1], now.Add(-e.Sensor))
		}
	}
}

func withdrawIfOlder[T any](r *rack.Reading[T], than rack.Instant) {
	if r.Status == rack.Good && r.At < than {
		r.Status = rack.Unread
	}
}

func (m *Monitor) reportSurplus(board int) {
	if board == 0 {
		m.faults.Clear(rack.TopologyMismatch, rack.Place{})
		return
	}
	m.faults.Raise(rack.TopologyMismatch, rack.Place{},
		fmt.Sprintf("board %d is on the bus, and the settings have %d BMUs; correct bmus", board, m.Readings.Topology.BMUs))
}

func (m *Monitor) takePass(p *canbus.Pass) {
	var block [2 * canbus.Cells]byte
	// gather copies the results of some inputs, in the order of a chip's registers.
	gather := func(word func(monitor, n int) ([]byte, bool), monitor, first, count, by int) ([]byte, bool) {
		for i := range count {
			data, ok := word(monitor, first+i*by)
			if !ok {
				return nil, false
			}
			copy(block[2*i:], data)
		}
		return block[:2*count], true
	}
	devices := m.devicesOf(p.BMU)
	for i := range devices {
		d := &devices[i]
		if m.loop.Now().Sub(p.At) > m.Readings.Expiry.Cell {
			d.lock = lock{}
			continue
		}
		// Without the last board's cells, the rack cannot close before the boards have been counted.
		if data, ok := gather(p.Cell, d.monitor, canbus.Cells, canbus.Cells, -1); ok && !p.Provisional {
			m.takeCells(d, data, p.At)
		}
		if m.direct.Count > 0 {
			if data, ok := gather(p.Pin, d.monitor, firstDirectPin, m.direct.Count/2, 1); ok {
				m.takeDirect(d, m.direct.Register, data, p.At)
			}
		}
		d.channel = (d.channel + 1) % muxSteps
		if !p.Follows {
			d.lock = lock{}
		}
		if data, ok := gather(p.Pin, d.monitor, firstMuxPin, muxes, 1); ok && m.stepped {
			m.follow(d, data, p.At)
		} else {
			d.lock.searched = 0
		}
	}
}

// follow finds the multiplexers' phase by their reference resistors, and reports nothing until it has.
func (m *Monitor) follow(d *device, data []byte, at rack.Instant) {
	found := true
	for i := range m.usedMuxes() {
		x, converted := m.ratio(data[2*i:])
		found = found && converted && m.isReference(x)
	}
	if d.lock.held {
		m.takeMuxes(d, d.channel, data, at)
	}
	switch reference := m.Settings.Thermistors.ReferenceChannel; {
	case found && (!d.lock.held || d.channel != reference):
		if !d.lock.held {
			m.takeMuxes(d, reference, data, at)
		}
		d.lock, d.channel = lock{held: true}, reference
	case !d.lock.held:
		d.lock.searched++
		if d.lock.searched >= muxSteps {
			for i := range m.usedMuxes() {
				m.distrust(d, i, at, "the multiplexers never show their reference resistors together")
			}
		}
	}
}
