package scenario

import (
	"slices"
	"time"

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
		Name: "command", Help: "Sends the controller a command, once or again and again.",
		required: keys("command"), optional: keys("every"), needs: aController, once: true,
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
		Name: "state-damaged", Help: "Restarts the controller with its stored trips and lockouts cut short, as a failing disk leaves them.",
		needs: aController, once: true,
		set: func(b *Bench, _ *Event, _ bool) {
			b.damageLatches()
			b.restart()
		},
	},
	{
		Name: siteFault, Help: "Has the program around the controller report a fault of its disk, the EMS or the inverter.",
		required: keys("which"), needs: aController, choices: namesOf(siteFaults),
		examples: map[string]any{"which": "inverter-lost"},
		check:    func(_ *Scenario, e *Event) error { return checkChoice("which", e.Which, siteFaults) },
		set:      setSiteFault,
	},
	{
		Name: "clock-step", Help: "Moves the wall clock.",
		required: keys("by"), needs: aController, once: true,
		set: func(b *Bench, e *Event, _ bool) { b.Loop.StepWall(e.By.Value) },
	},
}

const siteFault = "site-fault"

var siteFaults = map[string]rack.Code{
	"storage-fault": rack.StorageFault, "state-unsaved": rack.StateUnsaved,
	"heartbeat-lost": rack.HeartbeatLost, "inverter-lost": rack.InverterLost,
}

func setSiteFault(b *Bench, e *Event, on bool) {
	if b.Controller != nil {
		b.Controller.Readings().Faults.Set(siteFaults[e.Which.Value], while(on, "the scenario says so"))
	}
}

func checkCommand(_ *Scenario, e *Event) error {
	if e.Every.Valid && (e.Every.Value < 10*time.Millisecond || e.Every.Value > year) {
		return rack.BadSetting("every", "%v is out of range; write a time such as \"2s\", from 10ms up to a year", e.Every.Value)
	}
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
