package switchgear

import (
	"slices"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// generic is any module whose watchdog the settings describe: a timeout in one register, and further registers to write.
type generic struct{}

const emulatedRegister = 0x1120

func (generic) facts() facts { return facts{} }

// step is never guessed for a real module: one that counts seconds would wait a thousand times too long.
func (generic) step(w WatchdogSettings) time.Duration {
	if w.Step == 0 && w.Register == emulatedRegister {
		return time.Millisecond
	}
	return w.Step
}

func (g generic) validate(w WatchdogSettings) error {
	switch step := g.step(w); {
	case w.Register < 0 || w.Register > maxWord:
		return rack.BadSetting("watchdog.register", "%d is not a Modbus address; use 0 to 65535", w.Register)
	case w.Manual:
	case step == 0:
		return rack.BadSetting("watchdog.step", "say what one count of register %d stands for, such as \"100ms\"; see the module's manual", w.Register)
	case step < time.Millisecond || w.Timeout%step != 0:
		return rack.BadSetting("watchdog.step", "the timeout of %v is not a whole number of steps of %v; use 1ms or more, as the module's manual says",
			w.Timeout, step)
	}
	for _, pair := range w.Setup {
		if len(pair) != 2 || slices.Min(pair) < 0 || slices.Max(pair) > maxWord {
			return rack.BadSetting("watchdog.setup", "%v is not a register and a value from 0 to 65535; write pairs such as [[4385, 1]]", pair)
		}
	}
	return nil
}

func (g generic) arm(m *module) error {
	// Opening waits for nothing. A module whose watchdog has expired may refuse until it is armed.
	if err := m.clearCoils(); err != nil && !answered(err) {
		return err
	}
	w := m.settings.Watchdog
	if !w.Manual {
		if err := m.setRegister(w.Register, int(w.Timeout/g.step(w))); err != nil {
			return m.explain(err, "set its watchdog at register", w.Register, "watchdog")
		}
	}
	for _, pair := range w.Setup {
		register, value := pair[0], pair[1]
		if err := m.WriteRegister(register, value); err != nil {
			return m.explain(err, "write register", register, "watchdog.setup")
		}
	}
	return nil
}

func (g generic) verify(m *module) error {
	w := m.settings.Watchdog
	if w.Manual {
		return nil
	}
	return m.expectRegister(w.Register, int(w.Timeout/g.step(w)), "its watchdog's timeout")
}

// refuseGenericKeys is for a make whose kind says all about its watchdog.
func refuseGenericKeys(w WatchdogSettings) error {
	const implied = "this kind of module needs no such setting; leave it out, or use kind = \"modbus\""
	switch {
	case w.Register != emulatedRegister:
		return rack.BadSetting("watchdog.register", implied)
	case w.Step != 0:
		return rack.BadSetting("watchdog.step", implied)
	case len(w.Setup) > 0:
		return rack.BadSetting("watchdog.setup", implied)
	}
	return nil
}

// validateCounted is for a make whose timeout is written here, in whole steps.
func validateCounted(w WatchdogSettings, step time.Duration) error {
	switch {
	case w.Manual:
		return rack.BadSetting("watchdog.manual", "the watchdog of this kind of module is always set and checked; leave this out")
	case w.Timeout%step != 0:
		return rack.BadSetting("watchdog.timeout", "this module counts in steps of %v; round %v to one", step, w.Timeout)
	}
	return refuseGenericKeys(w)
}
