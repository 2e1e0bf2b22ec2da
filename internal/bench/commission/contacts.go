package commission

import (
	"errors"
	"fmt"
	"time"
)

// contactTime is how long an input may take to follow what the operator has done.
const contactTime = 2 * time.Second

// contact is the interlock loop or a safety input, with what each way to fail means.
type contact struct {
	// input is the name in a Task.
	input                       string
	active                      func() bool
	whenActive, whenDeaf, holds string
}

func (s *session) checkInterlock() (string, error) {
	at := s.Settings.Contactors.InterlockInput
	return s.checkContact(contact{
		active:     func() bool { return !s.contacts().Value.Interlock },
		whenActive: fmt.Sprintf("the interlock loop is open; check the doors, the connectors and the service plug, and its wire to input %d", at),
		whenDeaf:   fmt.Sprintf("input %d stayed on with the loop open; the interlock is bridged, or that input is wired to something else", at),
		holds:      "the loop is closed",
	})
}

func (s *session) checkInput(index int) (string, error) {
	in := s.Settings.Inputs[index]
	return s.checkContact(contact{
		input:      in.Name,
		active:     func() bool { return s.devices.Inputs.Value.Has(index) },
		whenActive: fmt.Sprintf("it is active; if all is well there, its wire to input %d is broken, or normally_closed is the wrong way round", in.Input),
		whenDeaf:   fmt.Sprintf("input %d did not change; the contact is bridged, not connected, or wired to another input", in.Input),
		holds:      "it is not active",
	})
}

// checkContact has the operator make a contact act, and put it back.
func (s *session) checkContact(c contact) (string, error) {
	switch {
	case s.drivers.Contactors == nil:
		return "", noModule
	case !s.contacts().Valid:
		return "", untried("the I/O module is not read")
	case c.active():
		return "", errors.New(c.whenActive)
	}
	does := func(active bool) bool {
		return s.ask(func() bool { return s.Operator.Does(Task{Input: c.input, Active: active}) })
	}
	follows := func(active bool) (bool, error) {
		return s.waitFor(contactTime, func() bool { return s.contacts().Valid && c.active() == active })
	}
	if !does(true) {
		return "", untried(c.holds + ", but nobody made it act")
	}
	acted, err := follows(true)
	if err != nil {
		return "", err
	}
	does(false) // whatever the answer, the input shows whether it was done
	cameBack, err := follows(false)
	switch {
	case err != nil:
		return "", err
	case !acted:
		return "", errors.New(c.whenDeaf)
	case !cameBack:
		return "", errors.New(c.whenActive)
	}
	return "it acted, and came back", nil
}
