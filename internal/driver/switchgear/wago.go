package switchgear

import (
	"time"

	"github.com/rackbms/rackbms/internal/driver/port/modbus"
)

// wago is a WAGO 750 Ethernet coupler. Its standard watchdog is off at power-up,
// cannot be set while it runs, and latches: requests then get exception 4.
type wago struct{}

// Its registers, which take one request each.
const (
	wagoTimeout     = 0x1000
	wagoFeedMask    = 0x1001
	wagoTrigger     = 0x1003
	wagoStatus      = 0x1006
	wagoStop        = 0x1008
	wagoAlternative = 0x100A
)

const (
	wagoStep    = 100 * time.Millisecond
	wagoRunning = 1
	wagoStopKey = 0xAA55
	// wagoCoilWrites lets only coil writes feed it, so that a client that merely reads does not.
	wagoCoilWrites = 1<<(modbus.WriteCoil-1) | 1<<(modbus.WriteCoils-1)
)

// Below 512, function 1 reads the inputs.
func (wago) facts() facts {
	return facts{firstOutput: 512, signature: probe{modbus.ReadRegisters, wagoStatus}}
}

func (wago) validate(w WatchdogSettings) error { return validateCounted(w, wagoStep) }

func (w wago) arm(m *module) error {
	// No coil may be on while the watchdog is stopped. An expired one refuses, and has dropped them.
	if err := m.clearCoils(); err != nil && !answered(err) {
		return err
	}
	if err := w.verifySetup(m); !answered(err) {
		return err
	}
	if err := w.unlatch(m); err != nil {
		return err
	}
	if err := m.clearCoils(); err != nil {
		return err
	}
	if err := w.chooseStandardType(m); err != nil {
		return err
	}
	for _, step := range [...]struct{ register, value int }{
		{wagoTimeout, int(m.settings.Watchdog.Timeout / wagoStep)},
		{wagoFeedMask, wagoCoilWrites},
		// Only a change starts it, and one of two values is a change.
		{wagoTrigger, 1},
		{wagoTrigger, 2},
	} {
		if err := m.WriteRegister(step.register, step.value); err != nil {
			return m.explain(err, "set its watchdog at register", step.register, "kind")
		}
	}
	return w.verifySetup(m)
}

// unlatch stops the watchdog, and clears its fault.
func (wago) unlatch(m *module) error {
	return m.explain(m.WriteRegister(wagoStop, wagoStopKey), "stop its watchdog at register", wagoStop, "kind")
}

// chooseStandardType undoes the alternative type, which any client feeds. Older couplers have no choice.
func (wago) chooseStandardType(m *module) error {
	alternative, err := m.ReadRegister(wagoAlternative)
	if answered(err) {
		return nil
	}
	if err != nil || alternative == 0 {
		return err
	}
	return m.explain(m.WriteRegister(wagoAlternative, 0), "choose the standard watchdog at register", wagoAlternative, "kind")
}

func (w wago) verifySetup(m *module) error {
	if err := w.verify(m); err != nil {
		return err
	}
	if err := m.expectRegister(wagoTimeout, int(m.settings.Watchdog.Timeout/wagoStep), "its watchdog's timeout"); err != nil {
		return err
	}
	return m.expectRegister(wagoFeedMask, wagoCoilWrites, "the functions that feed its watchdog")
}

func (wago) verify(m *module) error {
	return m.expectRegister(wagoStatus, wagoRunning, "whether its watchdog runs")
}
