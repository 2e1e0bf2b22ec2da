package insulation

import (
	"errors"
	"time"

	"github.com/rackbms/rackbms/internal/driver/port"
	"github.com/rackbms/rackbms/internal/driver/port/modbus"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/clock"
)

// deadBelow is a system voltage that no connected rack has.
const deadBelow = 10 * rack.Volt

// Relay is an output that connects the monitor to the rack.
type Relay interface {
	Set(on bool)
	On() bool
}

// Monitor reads an insulation monitor. It belongs to its loop.
type Monitor struct {
	loop     *clock.Loop
	settings Settings
	kind     kind
	relay    Relay
	readings *rack.Readings
	poller   modbus.Poller

	// told is whether the device is known to be measuring, or known not to be.
	told rack.Maybe[bool]
	// Values are ignored before settledAt.
	settledAt rack.Instant
	counter   rack.Maybe[float64]
	// closedAt is since when the main contactors have been seen closed.
	closedAt rack.Instant
}

// Start fills r.Insulation until the loop is closed, and raises rack.InsulationMonitorFault
// while the device is out of reach or reports a fault. The relay may be nil. The settings must be valid.
func Start(loop *clock.Loop, open port.Opener, s Settings, relay Relay, r *rack.Readings) *Monitor {
	m := &Monitor{loop: loop, settings: s, kind: s.newKind(), relay: relay, readings: r, closedAt: rack.Never}
	m.SetTurn(true)
	m.poller = modbus.Poller{
		Line: s.Line, Unit: s.UnitInUse(), Period: s.Poll, Device: "the insulation monitor", Kind: s.KindName(), Poll: m.poll,
		Report: func(problem string) { r.Faults.Set(rack.InsulationMonitorFault, problem) },
	}
	loop.Go(func() { m.poller.Run(loop, open) })
	return m
}

// SetTurn says whether this monitor is the one to measure. It is until told otherwise.
// Two on one bus each take the other for a fault, so out of its turn it is stopped or disconnected.
func (m *Monitor) SetTurn(mine bool) {
	if m.relay != nil {
		m.relay.Set(mine)
	}
	if changed := mine == m.readings.InsulationStandby; !changed {
		return
	}
	m.readings.Insulation, m.readings.InsulationStandby = rack.Reading[rack.Resistance]{}, !mine
	m.unsettle()
	if _, stops := m.kind.(stopper); stops {
		m.poller.Wake()
	}
}

func (m *Monitor) unsettle() { m.settledAt = m.loop.Now().Add(m.settings.Settle) }

func (m *Monitor) poll(c *modbus.Client, first bool) error {
	if first {
		m.told.Valid = false // it may have restarted
	}
	if err := m.takeTurns(c); err != nil {
		return err
	}
	asked := m.loop.Now()
	r, err := m.kind.read(c)
	_, faulty := errors.AsType[modbus.Problem](err)
	disconnected := m.relay != nil && !m.relay.On()
	if disconnected {
		m.settledAt = max(m.settledAt, asked.Add(m.settings.Poll+m.settings.Settle))
	}
	if m.readings.InsulationStandby || asked < m.settledAt {
		if faulty {
			return nil // one that is not connected may well complain
		}
		return err
	}
	if err == nil {
		err = m.checkConnected(&r, asked)
		faulty = err != nil
	}
	if faulty {
		m.readings.Insulation = rack.Reading[rack.Resistance]{At: asked, Status: rack.Faulty}
	}
	if err == nil {
		m.store(&r, asked)
	}
	return err
}

// takeTurns stops or starts a make that can be told to.
func (m *Monitor) takeTurns(c *modbus.Client) error {
	device, stops := m.kind.(stopper)
	mine := !m.readings.InsulationStandby
	if !stops || m.told == rack.Some(mine) {
		return nil
	}
	changed, err := device.setMeasuring(c, mine)
	if changed {
		m.unsettle()
	}
	if err == nil {
		m.told = rack.Some(mine)
	}
	return err
}

// checkConnected catches a monitor whose leads are off, which would find the insulation perfect.
// It may be on either side of the contactors, so only a closed rack shows that.
func (m *Monitor) checkConnected(r *result, now rack.Instant) error {
	contacts := m.readings.Contacts.Known(now, m.readings.Expiry.Contacts).Value
	if !contacts.Minus || !contacts.Plus {
		m.closedAt = rack.Never
		return nil
	}
	m.closedAt = min(m.closedAt, now)
	settled := now.Sub(m.closedAt) >= max(m.settings.Settle, time.Second)
	if settled && r.resistance.Valid && max(r.system, -r.system) < deadBelow {
		return modbus.Problem("sees no voltage while the rack is closed, so it is not measuring it; check its leads and their fuses")
	}
	return nil
}

// store takes a new measurement. During a self-test, or while the counter stands still, the last one grows older.
func (m *Monitor) store(r *result, asked rack.Instant) {
	repeated := r.counter.Valid && r.counter == m.counter
	m.counter = r.counter
	if r.resistance.Valid && !repeated {
		m.readings.Insulation = rack.Measured(r.resistance.Value, asked)
	}
}
