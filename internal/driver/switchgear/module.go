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

// explain turns an exception into a refusal, and leaves other errors alone.
func explain(err error, what string, address int, key string) error {
	if e, is := errors.AsType[modbus.Exception](err); is {
		return refusal(fmt.Sprintf("the I/O module refuses to %s %d (%v); check the %s settings against its manual", what, address, e, key))
	}
	return err
}

// module is the I/O module as the settings describe it, on an open port.
type module struct {
	*modbus.Client
	settings              *Settings
	firstCoil, lastCoil   int
	firstInput, lastInput int
}

func newModule(client *modbus.Client, s *Settings) *module {
	coils, inputs := s.coils(), s.inputs()
	return &module{
		Client: client, settings: s,
		firstCoil: slices.Min(coils), lastCoil: slices.Max(coils), firstInput: slices.Min(inputs), lastInput: slices.Max(inputs),
	}
}

func (m *module) readContacts() (rack.Contacts, error) {
	inputs, err := m.ReadBits(modbus.ReadInputs, m.firstInput, m.lastInput)
	if err != nil {
		return rack.Contacts{}, explain(err, "read the inputs from", m.firstInput, "input")
	}
	s := m.settings
	closed := func(w Wiring) bool { return inputs.On(w.Input) != w.NormallyClosed }
	return rack.Contacts{
		Contactors: rack.Contactors{Minus: closed(s.Minus), Precharge: closed(s.Precharge), Plus: closed(s.Plus)},
		Interlock:  inputs.On(s.InterlockInput),
	}, nil
}

func (m *module) readCoils() (rack.Contactors, error) {
	coils, err := m.ReadBits(modbus.ReadCoils, m.firstCoil, m.lastCoil)
	if err != nil {
		return rack.Contactors{}, explain(err, "read the coils from", m.firstCoil, "coil")
	}
	s := m.settings
	return rack.Contactors{Minus: coils.On(s.Minus.Coil), Precharge: coils.On(s.Precharge.Coil), Plus: coils.On(s.Plus.Coil)}, nil
}

// coil is one output, and what it should be.
type coil struct {
	address int
	on      bool
}

const contactorCount = 3

// coilsFor lists plus first, so that it closes before precharge opens, and opens before minus does.
func (m *module) coilsFor(c rack.Contactors) [contactorCount]coil {
	s := m.settings
	return [...]coil{{s.Plus.Coil, c.Plus}, {s.Precharge.Coil, c.Precharge}, {s.Minus.Coil, c.Minus}}
}

// writeCoils writes neighbouring coils in one request. Others go one by one,
// since the coils between them may be somebody else's. It asks for the target
// before each request, so that a decision to open overtakes one to close.
func (m *module) writeCoils(target func() rack.Contactors) error {
	if neighbours := m.lastCoil-m.firstCoil+1 == contactorCount; neighbours {
		var bits byte
		for _, c := range m.coilsFor(target()) {
			if c.on {
				bits |= 1 << (c.address - m.firstCoil)
			}
		}
		return explain(m.WriteCoils(m.firstCoil, contactorCount, bits), "write the coils from", m.firstCoil, "coil")
	}
	var refused error
	for i := range contactorCount {
		c := m.coilsFor(target())[i]
		err := explain(m.WriteCoil(c.address, c.on), "write coil", c.address, "coil")
		if isRefusal(err) {
			refused = err // the others may still open the circuit
		} else if err != nil {
			return err
		}
	}
	return refused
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
	held, err = m.ReadRegister(register)
	if err != nil || held == value {
		return err
	}
	return refusal(fmt.Sprintf("the I/O module's watchdog register %d reads %d after %d was written; check the watchdog settings against its manual",
		register, held, value))
}
