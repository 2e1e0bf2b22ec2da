package scenario

import (
	"slices"

	"github.com/rackbms/rackbms/internal/rack"
)

// controllerKinds happen to the controller and its host, and not to the hardware.
var controllerKinds = []Kind{
	{
		Name: "host-stall", Help: "Halts the controller's work on the link.",
		needs: aController,
		set: func(b *Bench, _ *Event, on bool) {
			b.stalled = on
			b.resumed.Fire()
		},
	},
	{
		Name: "command", Help: "Sends the controller a command.",
		required: keys("command"), needs: aController, once: true,
		check: checkCommand,
		set:   func(b *Bench, e *Event, _ bool) { b.command(rack.Command(e.Command.Value)) },
	},
	{
		Name: "bank-command", Help: "Sends the bank a command, which it passes on to every rack.",
		required: keys("command"), needs: aBank, once: true, ofWholeBank: true,
		check: checkBankCommand,
		set:   func(b *Bench, e *Event, _ bool) { b.bank.command(rack.Command(e.Command.Value)) },
	},
	{
		Name: "restart", Help: "Kills the controller, and starts it again on its stored state.",
		needs: aController, once: true,
		set: func(b *Bench, _ *Event, _ bool) { b.restart() },
	},
	{
		Name: "clock-step", Help: "Moves the wall clock.",
		required: keys("by"), needs: aController, once: true,
		set: func(b *Bench, e *Event, _ bool) { b.Loop.StepWall(e.By.Value) },
	},
}

func checkCommand(_ *Scenario, e *Event) error {
	if !slices.Contains(rack.Commands(), rack.Command(e.Command.Value)) {
		return rack.BadSetting("command",
			"%q is not a command; use connect, disconnect, reset, recover, unlock, sleep or wake", e.Command.Value)
	}
	return nil
}

func checkBankCommand(_ *Scenario, e *Event) error {
	if !slices.Contains(rack.BankCommands(), rack.Command(e.Command.Value)) {
		return rack.BadSetting("command", "a bank takes connect or disconnect, not %q; send that to a rack with kind = \"command\"",
			e.Command.Value)
	}
	return nil
}
