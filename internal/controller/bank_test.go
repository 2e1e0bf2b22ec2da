package controller_test

import (
	"context"
	"errors"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/rackbms/rackbms/internal/control/bank"
	"github.com/rackbms/rackbms/internal/controller"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/clock"
)

// bankedRack is a connected rack that gives one answer to every command.
type bankedRack struct {
	name     string
	answer   error
	commands atomic.Int32
}

func (r *bankedRack) Name() string              { return r.name }
func (*bankedRack) SetFault(rack.Code, string)  {}
func (*bankedRack) Order(rack.BankOrder)        {}
func (*bankedRack) ClosingWindow() rack.Voltage { return 3 * rack.Volt }

func (r *bankedRack) Command(context.Context, rack.Command, string) error {
	r.commands.Add(1)
	return r.answer
}

func (r *bankedRack) Snapshot() *rack.Snapshot {
	main, limit := rack.Contactors{Minus: true, Plus: true}, rack.Limit{Current: 100 * rack.Ampere}
	return &rack.Snapshot{
		Name: r.name, State: rack.Connected, Topology: rack.Reference(), Rating: rack.Rating{Capacity: 280 * rack.AmpereHour},
		Driven: main, Contacts: rack.Some(rack.Contacts{Contactors: main}), Current: rack.Some(rack.Ampere),
		Limits: rack.Limits{Charge: limit, Discharge: limit, ChargeVoltage: 1400 * rack.Volt, DischargeVoltage: 1100 * rack.Volt},
	}
}

func bankOf(racks ...controller.BankRack) *controller.Bank {
	settings := bank.Settings{Name: "b", Rules: bank.DefaultRules()}
	return controller.NewBank(clock.NewReal(), settings, racks, controller.BankOptions{})
}

func TestABankJoinsItsRacksAnswers(t *testing.T) {
	refusal, silence := &rack.RefusedError{Reason: "it has tripped"}, &rack.DroppedError{Why: rack.ErrExpired}
	for _, c := range []struct {
		command       rack.Command
		first, second error
		want          string
	}{
		{rack.Connect, refusal, nil, ""},
		{rack.Connect, silence, nil, ""},
		{rack.Connect, refusal, refusal, "connect refused: no rack accepts it. a: it has tripped. b: it has tripped"},
		{rack.Disconnect, nil, silence, "1 of 2 racks carried it out. b: it could not be taken up in time"},
		{rack.Connect, refusal, silence, "b: it could not be taken up in time. a: it has tripped"},
		{rack.Connect, silence, errors.New("it broke"), "0 of 2 racks carried it out. a: it could not be taken up in time. b: it broke"},
	} {
		a, b := &bankedRack{name: "a", answer: c.first}, &bankedRack{name: "b", answer: c.second}
		err := bankOf(a, b).Command(t.Context(), c.command, "test")
		if (err == nil) != (c.want == "") || err != nil && err.Error() != c.want || a.commands.Load()+b.commands.Load() != 2 {
			t.Errorf("%+v: %v", c, err)
		}
		nothingRan := errors.Is(c.first, refusal) && errors.Is(c.second, silence)
		if errors.As(err, new(*rack.DroppedError)) != nothingRan {
			t.Errorf("%+v: the error is a %T", c, err)
		}
	}
	only := &bankedRack{name: "a"}
	var refused *rack.RefusedError
	if err := bankOf(only).Command(t.Context(), rack.Unlock, "test"); !errors.As(err, &refused) || only.commands.Load() != 0 {
		t.Errorf("unlock gives %v", err)
	}
}

func TestABankThatHasStoppedAllowsNoCurrent(t *testing.T) {
	b := bankOf(&bankedRack{name: "a"}, &bankedRack{name: "b"})
	if limit := b.Snapshot().Limits.Charge.Current; limit != 180*rack.Ampere || !b.Health().OK {
		t.Fatalf("the limit is %v at first", limit)
	}
	ended, end := context.WithCancel(t.Context())
	end()
	if err := b.Run(ended); err != nil {
		t.Fatal(err)
	}
	s := b.Snapshot()
	zero := s.Limits.Charge.Current == 0 && s.Limits.Discharge.Current == 0 && strings.Contains(s.Limits.Charge.Reason, "stopped")
	if !zero || s.Current.Valid || s.Limits.ChargeVoltage != 1400*rack.Volt || s.Connected != 2 || b.Health().OK {
		t.Errorf("the bank shows %+v", s)
	}
}
