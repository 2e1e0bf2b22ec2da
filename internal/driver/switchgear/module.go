package switchgear

import (
	"errors"
	"fmt"
	"slices"

	"github.com/rackbms/rackbms/internal/driver/port/modbus"
	"github.com/rackbms/rackbms/internal/rack"
)

// refusal is a module that answers, but will not do as the settings say.
type refusal string

func (r refusal) Error() string { return string(r) }

func isRefusal(err error) bool {
	_, is := errors.AsType[refusal](err)
	return is
}

// answered reports whether an error came from the module, and not from silence or the port.
func answered(err error) bool {
	_, isException := errors.AsType[modbus.Exception](err)
	return isException || isRefusal(err)
}

// module is the I/O module as the settings describe it. Its client changes with each opening of the port.
type module struct {
	*modbus.Client
	settings *Settings
	kind     kind
	// firstOutput is the coil address of output 0.
	firstOutput int
	// The contactors' outputs, and the inputs in use, lie within these.
	lowOutput, highOutput int
	lowInput, highInput   int
}

func newModule(s *Settings) *module {
	outputs, inputs := s.coils(), s.inputs()
	return &module{
		settings: s, kind: kinds[s.Kind], firstOutput: kinds[s.Kind].facts().firstOutput,
		lowOutput: slices.Min(outputs), highOutput: slices.Max(outputs),
		lowInput: slices.Min(inputs), highInput: slices.Max(inputs),
	}
}

func (m *module) name() string { return m.settings.Name("the I/O module") }

func (m *module) refuse(format string, args ...any) error {
	return refusal(m.name() + " " + fmt.Sprintf(format, args...))
}

// explain turns an exception into a refusal, and leaves other errors alone.
func (m *module) explain(err error, what string, address int, key string) error {
	e, refused := modbus.Refusal(err)
	switch {
	case !refused:
		return err
	case e == modbus.DeviceFailure:
		return m.refuse("refuses to %s %d (%v), as one does whose watchdog has expired; check the kind setting and its lamps", what, address, e)
	}
	return m.refuse("refuses to %s %d (%v); check the %s settings against its manual", what, address, e, key)
}

// address returns the coil address that a coil setting means.
func (m *module) address(coil int) int { return m.firstOutput + outputOf(coil, m.firstOutput) }

func (m *module) readInputs() (modbus.Bits, error) {
	inputs, err := m.ReadBits(modbus.ReadInputs, m.lowInput, m.highInput)
	return inputs, m.explain(err, "read the inputs from", m.lowInput, "input")
}

func (m *module) contactsIn(inputs modbus.Bits) rack.Contacts {
	s := m.settings
	closed := func(w Wiring) bool { return inputs.On(w.Input) != w.NormallyClosed }
	return rack.Contacts{
		Contactors: rack.Contactors{Minus: closed(s.Minus), Precharge: closed(s.Precharge), Plus: closed(s.Plus)},
		Interlock:  inputs.On(s.InterlockInput),
	}
}

func (m *module) readCoils() (rack.Contactors, error) {
	first := m.firstOutput + m.lowOutput
	coils, err := m.ReadBits(modbus.ReadCoils, first, m.firstOutput+m.highOutput)
	if err != nil {
		return allOpen, m.explain(err, "read the coils from", first, "coil")
	}
	on := func(w Wiring) bool { return coils.On(m.address(w.Coil)) }
	return rack.Contactors{Minus: on(m.settings.Minus), Precharge: on(m.settings.Precharge), Plus: on(m.settings.Plus)}, nil
}

// neighbours reports whether the contactors' coils have none between them, which might be somebody else's.
func (m *module) neighbours() bool { return m.highOutput-m.lowOutput+1 == len(contactors) }

// writeCoil uses the same function as clearCoils, since a watchdog may be fed by only one.
func (m *module) writeCoil(coil int, on bool) error {
	address := m.address(coil)
	if !m.neighbours() {
		return m.explain(m.WriteCoil(address, on), "write coil", address, "coil")
	}
	var bit byte
	if on {
		bit = 1
	}
	return m.explain(m.WriteCoils(address, 1, bit), "write coil", address, "coil")
}

// clearCoils turns the contactors' coils off, in one request if it can.
func (m *module) clearCoils() error {
	if first := m.firstOutput + m.lowOutput; m.neighbours() {
		return m.explain(m.WriteCoils(first, len(contactors), 0), "write the coils from", first, "coil")
	}
	var refused error
	for _, c := range contactors {
		err := m.writeCoil(c.wiring(m.settings).Coil, false)
		if answered(err) {
			refused = err // the others may still open the circuit
		} else if err != nil {
			return err
		}
	}
	return refused
}

// clearLeftovers is clearCoils without the write, which starts or feeds some watchdogs, if all read as off.
func (m *module) clearLeftovers() error {
	coils, err := m.readCoils()
	if coils == allOpen && !answered(err) {
		return err
	}
	return m.clearCoils()
}

// setRegister makes a watchdog's register hold a value. It writes only one that
// differs, since a module may keep it in flash, or refuse it while the watchdog runs.
func (m *module) setRegister(register, value int) error {
	held, err := m.ReadRegister(register)
	if err != nil || held == value {
		return err
	}
	if err := m.WriteRegister(register, value); err != nil {
		return err
	}
	return m.expectRegister(register, value, "its watchdog's timeout")
}

// expectRegister returns a refusal unless a register, which holds what is said, has a value.
func (m *module) expectRegister(register, value int, holds string) error {
	held, err := m.ReadRegister(register)
	if err != nil {
		return m.explain(err, "show "+holds+" at register", register, "kind and watchdog")
	}
	if held == value {
		return nil
	}
	return m.refuse("reads %d and not %d at register %d, which holds %s; check that no other client sets it, and the kind and watchdog settings",
		held, value, register, holds)
}

// lookalike returns another kind whose signature the module has, if it can tell.
func (m *module) lookalike() string {
	const unusedAddress = 0x7FF0
	try := func(p probe) (err error) {
		if p.function == modbus.ReadRegisters {
			_, err = m.ReadRegister(p.address)
		} else {
			_, err = m.ReadBits(p.function, p.address, p.address)
		}
		return err
	}
	for _, name := range Kinds() {
		signature := kinds[name].facts().signature
		if name == m.settings.Kind || signature == (probe{}) || try(signature) != nil {
			continue
		}
		// A device that answers at every address has no signature.
		if _, refused := modbus.Refusal(try(probe{signature.function, unusedAddress})); refused {
			return name
		}
	}
	return ""
}
