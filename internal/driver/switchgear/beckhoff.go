package switchgear

import (
	"time"

	"github.com/rackbms/rackbms/internal/driver/port/modbus"
)

// beckhoff is a Beckhoff BK9000 coupler. The first write to an output starts its
// watchdog, whose timeout cannot be changed from then on. It latches until it is reset.
type beckhoff struct{}

const (
	beckhoffTimeNow = 0x1020
	beckhoffTimeout = 0x1120
	beckhoffReset   = 0x1121
)

var beckhoffResetKeys = [...]int{0xBECF, 0xAFFE}

func (beckhoff) facts() facts {
	return facts{signature: probe{modbus.ReadRegisters, beckhoffTimeNow}, fedByOneClient: true}
}

func (beckhoff) validate(w WatchdogSettings) error { return validateCounted(w, time.Millisecond) }

func (b beckhoff) arm(m *module) error {
	if err := m.clearLeftovers(); err != nil && !answered(err) {
		return err
	}
	// The timeout is read first, so that as little as can be lies between the reset and the write that follows it.
	wrongTimeout := b.verify(m)
	if wrongTimeout != nil && !answered(wrongTimeout) {
		return wrongTimeout
	}
	if err := b.unlatch(m); err != nil {
		return err
	}
	if wrongTimeout != nil {
		if err := m.setRegister(beckhoffTimeout, int(m.settings.Watchdog.Timeout/time.Millisecond)); err != nil {
			return m.explain(err, "set its watchdog at register", beckhoffTimeout, "watchdog")
		}
	}
	return m.clearCoils()
}

func (beckhoff) unlatch(m *module) error {
	for _, key := range beckhoffResetKeys {
		if err := m.WriteRegister(beckhoffReset, key); err != nil {
			return m.explain(err, "reset its watchdog at register", beckhoffReset, "kind")
		}
	}
	return nil
}

func (beckhoff) verify(m *module) error {
	return m.expectRegister(beckhoffTimeout, int(m.settings.Watchdog.Timeout/time.Millisecond), "its watchdog's timeout")
}
