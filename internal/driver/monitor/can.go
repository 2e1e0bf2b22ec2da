package monitor

import (
	"encoding/binary"
	"fmt"

	"github.com/rackbms/rackbms/internal/driver/link/canbus"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/clock"
)

// StartCAN listens to boards on CAN until the loop is closed.
func StartCAN(loop *clock.Loop, c Config, l *canbus.Link) *Monitor {
	m := newMonitor(loop, c, l)
	m.grace = canbus.Period * (canbus.MaxBoards/2 + 1)
	for range c.Readings.Topology.BMUs {
		m.grace += 2 * canbus.Period // each board numbers the next a cycle later, and an earlier handshake is waited out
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
	devices := m.devicesOf(p.BMU)
	for i := range devices {
		d := &devices[i]
		if m.loop.Now().Sub(p.At) > m.Readings.Expiry.Cell {
			d.lock = lock{}
			continue
		}
		// Without the last board's cells, the rack cannot close before the boards have been counted.
		if !p.Provisional {
			m.takePassCells(d, p)
		}
		for pin := firstDirectPin; pin < firstDirectPin+m.direct.Count/2; pin++ {
			if data, arrived := p.Pin(d.monitor, pin); arrived {
				m.takeDirect(d, m.pinsRead(pin, pin).Register, data, p.At)
			}
		}
		d.channel = (d.channel + 1) % muxSteps
		if !p.Follows {
			d.lock = lock{}
		}
		if m.stepped {
			m.follow(d, p)
		}
	}
}

// takePassCells takes those of a monitor's cells whose frames have arrived.
func (m *Monitor) takePassCells(d *device, p *canbus.Pass) {
	var volts cellVolts
	var absent, missing uint32
	for i := range canbus.Cells {
		data, arrived := p.Cell(d.monitor, i+1)
		result := binary.BigEndian.Uint16(data)
		volts[i] = m.coding.voltage(result)
		if !arrived {
			missing |= 1 << i
		} else if result == m.coding.noResult && i < len(d.cellAt) {
			absent |= 1 << i
		}
	}
	if missing != 1<<canbus.Cells-1 {
		m.takeCells(d, &volts, absent, missing, p.At)
	}
}
