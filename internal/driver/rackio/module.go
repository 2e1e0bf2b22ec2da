package rackio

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
	*client
	s                     *ContactorSettings
	firstCoil, lastCoil   int
	firstInput, lastInput int
}

func newModule(c *client, s *ContactorSettings) *module {
	coils, inputs := s.coils(), s.inputs()
	return &module{c, s, slices.Min(coils), slices.Max(coils), slices.Min(inputs), slices.Max(inputs)}
}

func (m *module) readContacts() (rack.Contacts, error) {
	b, err := m.readBits(modbus.ReadInputs, m.firstInput, m.lastInput)
	if err != nil {
		return rack.Contacts{}, explain(err, "read the inputs from", m.firstInput, "input")
	}
	closed := func(w Wiring) bool { return b.on(w.Input) != w.NormallyClosed }
	return rack.Contacts{
		Contactors: rack.Contactors{Minus: closed(m.s.Minus), Precharge: closed(m.s.Precharge), Plus: closed(m.s.Plus)},
		Interlock:  b.on(m.s.InterlockInput),
	}, nil
}

func (m *module) readCoils() (rack.Contactors, error) {
	b, err := m.readBits(modbus.ReadCoils, m.firstCoil, m.lastCoil)
	if err != nil {
		return rack.Contactors{}, explain(err, "read the coils from", m.firstCoil, "coil")
	}
	return rack.Contactors{Minus: b.on(m.s.Minus.Coil), Precharge: b.on(m.s.Precharge.Coil), Plus: b.on(m.s.Plus.Coil)}, nil
}

// writeCoils writes neighbouring coils in one request. Others go one by one,
// since the coils between them may be somebody else's. It asks for the state
// before each request, so that a decision to open overtakes one to close.
func (m *module) writeCoils(state func() rack.Contactors) error {
	addresses := [...]int{m.s.Minus.Coil, m.s.Precharge.Coil, m.s.Plus.Coil}
	list := func(c rack.Contactors) [3]bool { return [...]bool{c.Minus, c.Precharge, c.Plus} }
	if m.lastCoil-m.firstCoil+1 == len(addresses) {
		var mask byte
		for i, on := range list(state()) {
			if on {
				mask |= 1 << (addresses[i] - m.firstCoil)
			}
		}
		return explain(m.write(modbus.WriteCoils, m.firstCoil, len(addresses), 1, mask), "write the coils from", m.firstCoil, "coil")
	}
	// Plus goes first, so it closes before precharge opens, and opens before minus does.
	order := [...]int{2, 1, 0}
	var refused error
	for _, i := range order {
		value := 0
		if list(state())[i] {
			value = modbus.CoilOn
		}
		switch err := explain(m.write(modbus.WriteCoil, addresses[i], value), "write coil", addresses[i], "coil"); {
		case isRefusal(err):
			refused = err // the others may still open the circuit
		case err != nil:
			return err
		}
	}
	return refused
}

// arm makes sure that the watchdog is set.
func (m *module) arm() error {
	w := &m.s.Watchdog
	if !w.Manual {
		if err := m.setTimeout(w.Register, int(w.Timeout/w.step())); err != nil {
			return explain(err, "set its watchdog at register", w.Register, "watchdog")
		}
	}
	for _, pair := range w.Setup {
		if err := m.write(modbus.WriteRegister, pair[0], pair[1]); err != nil {
			return explain(err, "write register", pair[0], "watchdog.setup")
		}
	}
	return nil
}

// setTimeout writes only a value that differs, since a module may keep it in
// flash, or refuse it while the watchdog runs.
func (m *module) setTimeout(register, counts int) error {
	have, err := m.readRegister(register)
	if err != nil || have == counts {
		return err
	}
	if err := m.write(modbus.WriteRegister, register, counts); err != nil {
		return err
	}
	if have, err = m.readRegister(register); err != nil || have == counts {
		return err
	}
	return refusal(fmt.Sprintf("the I/O module's watchdog register %d reads %d after %d was written; check the watchdog settings against its manual", register, have, counts))
}
