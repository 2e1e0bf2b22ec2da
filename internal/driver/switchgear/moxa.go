package switchgear

import (
	"time"

	"github.com/rackbms/rackbms/internal/driver/port/modbus"
	"github.com/rackbms/rackbms/internal/rack"
)

// moxa is a Moxa ioLogik E12xx. Its watchdog is set in its web console, and counts only while no
// master is connected. On expiry it sets a flag, and ignores writes without a word until that is cleared.
type moxa struct{}

const moxaAlarmFlag = 4144

func (moxa) facts() facts {
	return facts{
		signature: probe{modbus.ReadCoils, moxaAlarmFlag},
		note: "a Moxa's watchdog cannot be set or checked over Modbus; enable it in the web console, " +
			"with every safe value off, and prove it with rackbms commission",
	}
}

func (moxa) validate(w WatchdogSettings) error {
	if w.Timeout%time.Second != 0 {
		return rack.BadSetting("watchdog.timeout", "this module counts whole seconds; write what its web console has")
	}
	return refuseGenericKeys(w)
}

func (k moxa) arm(m *module) error {
	if err := m.clearCoils(); err != nil && !answered(err) {
		return err
	}
	// A related model's manual clears the flag with 0. This model's value is not public, so both are tried.
	for _, value := range [...]bool{false, true} {
		if expired, err := k.expired(m); !expired {
			return err
		}
		if err := m.WriteCoil(moxaAlarmFlag, value); err != nil && !answered(err) {
			return err
		}
		if err := m.clearCoils(); err != nil && !answered(err) {
			return err
		}
	}
	return k.verify(m)
}

func (k moxa) verify(m *module) error {
	expired, err := k.expired(m)
	if expired {
		return m.refuse("has its watchdog alarm set (coil %d), and ignores writes; if it stays, clear it in the web console", moxaAlarmFlag)
	}
	return err
}

func (moxa) expired(m *module) (bool, error) {
	flag, err := m.ReadBits(modbus.ReadCoils, moxaAlarmFlag, moxaAlarmFlag)
	if err != nil {
		return false, m.explain(err, "read its watchdog alarm at coil", moxaAlarmFlag, "kind")
	}
	return flag.On(moxaAlarmFlag), nil
}
