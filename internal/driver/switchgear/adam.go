package switchgear

import "github.com/rackbms/rackbms/internal/driver/port/modbus"

// adam is an Advantech ADAM-6000. Its watchdog is set in the maker's tool, is fed by
// any packet from any client, and neither latches nor shows in a register.
type adam struct{}

// adamFirstOutput is assumed: the inputs are taken to be the coils from 0, and the outputs those from 16.
const adamFirstOutput = 16

func (adam) facts() facts {
	return facts{
		firstOutput: adamFirstOutput,
		note: "an ADAM's watchdog cannot be set or checked over Modbus; set its host idle time in the maker's tool, " +
			"leave every FSV box unticked, let no other client reach it, and prove it with rackbms commission",
	}
}

func (adam) validate(w WatchdogSettings) error { return refuseGenericKeys(w) }

func (adam) verify(*module) error { return nil }

func (a adam) arm(m *module) error {
	// Nothing else would show that this is another make, whose watchdog nobody has set.
	if m.lookalike() != "" {
		return m.refuse("has registers that an ADAM-6000 lacks; check the kind setting")
	}
	if err := a.findOutputs(m); err != nil {
		return err
	}
	return m.clearCoils()
}

// findOutputs holds the assumed map against the module, by reading only. The
// outputs begin at 0 if there is no coil 16, or if the coils from 0 are not the inputs.
func (adam) findOutputs(m *module) error {
	m.firstOutput = adamFirstOutput
	_, err := m.ReadBits(modbus.ReadCoils, adamFirstOutput, adamFirstOutput)
	if _, refused := modbus.Refusal(err); refused {
		m.firstOutput = 0
		return nil
	}
	if err != nil {
		return err
	}
	// The inputs are read before and after, since one may change in between.
	var seen [3]bool
	input := m.settings.InterlockInput
	for i, function := range [...]uint8{modbus.ReadInputs, modbus.ReadCoils, modbus.ReadInputs} {
		bits, err := m.ReadBits(function, input, input)
		if answered(err) {
			return nil // the poll says what is wrong
		}
		if err != nil {
			return err
		}
		seen[i] = bits.On(input)
	}
	if before, asCoil, after := seen[0], seen[1], seen[2]; before == after && asCoil != before {
		m.firstOutput = 0
	}
	return nil
}
