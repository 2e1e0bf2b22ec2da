package scenario

import (
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/emulator/plant"
)

// switchgearKinds are faults of the current sensor, the contactors and the I/O module.
var switchgearKinds = []Kind{
	{
		Name: "current-sensor-lost", Help: "Silences the current sensor.",
		needs: switchgear,
		set:   func(b *Bench, _ *Event, on bool) { b.Plant().SetSensorLost(on) },
	},
	{
		Name: "current-offset", Help: "Adds an error to the current sensor.",
		required: keys("amps"), needs: switchgear,
		examples: map[string]any{"amps": 1.0},
		set:      func(b *Bench, e *Event, on bool) { b.Plant().SetSensorOffset(while(on, e.amps())) },
	},
	{
		Name: "current-stuck", Help: "Makes the current sensor say one value, in frames that are valid.",
		required: keys("amps"), needs: switchgear,
		examples: map[string]any{"amps": 0.0},
		set:      func(b *Bench, e *Event, on bool) { b.Plant().Sensor().Stuck = while(on, rack.Some(e.amps())) },
	},
	{
		Name: "current-reversed", Help: "Turns the current sensor the wrong way round.",
		needs: switchgear,
		set:   func(b *Bench, _ *Event, on bool) { b.Plant().Sensor().Reversed = on },
	},
	{
		Name: "contactor-welded", Help: "Welds a contactor, which shows at the next opening unless its feedback lies.",
		optional: keys("which", "feedback"), needs: switchgear, choices: namesOf(weldable),
		examples: map[string]any{"which": "plus"},
		check:    checkWeld,
		set:      setWeld,
	},
	{
		Name: "contact-resistance", Help: "Adds resistance to the closed main circuit, as a burnt contact does.",
		required: keys("ohms"), needs: switchgear,
		examples: map[string]any{"ohms": 0.1},
		set: func(b *Bench, e *Event, on bool) {
			b.Plant().SetContactResistance(while(on, rack.Of(e.Ohms.Value, rack.Ohm)))
		},
	},
	{
		Name: "contactors-lost", Help: "Cuts the cable to the I/O module.",
		needs: switchgear,
		set:   func(b *Bench, _ *Event, on bool) { b.Plant().SetModuleLost(on) },
	},
	{
		Name: "interlock-open", Help: "Breaks the interlock loop.",
		needs: switchgear,
		set:   func(b *Bench, _ *Event, on bool) { b.Plant().SetInterlockOpen(on) },
	},
	{
		Name: "precharge-failing", Help: "Loads the DC link, so that no precharge lifts it.",
		needs: switchgear,
		set:   func(b *Bench, _ *Event, on bool) { b.Plant().SetPrechargeFailing(on) },
	},
}

// weldable are the values of a weld's "which".
var weldable = map[string]rack.Contactors{
	"plus":      {Plus: true},
	"minus":     {Minus: true},
	"precharge": {Precharge: true},
	"both":      {Plus: true, Minus: true},
}

// Welds returns the contactors that a valid contactor-welded event names.
func (e *Event) Welds() rack.Contactors { return weldable[valueOr(e.Which, "plus")] }

func checkWeld(_ *Scenario, e *Event) error {
	switch {
	case e.Welds() == rack.Contactors{}:
		return rack.BadSetting("which", "%q is not a contactor; use plus, minus, precharge or both", e.Which.Value)
	case e.Feedback.Valid && e.Feedback.Value != "open":
		return rack.BadSetting("feedback", "%q will not do; write \"open\" for a contact that lies, or leave it out", e.Feedback.Value)
	}
	return nil
}

func setWeld(b *Bench, e *Event, on bool) {
	b.Plant().SetWeld(e.Welds(), plant.Weld{Stuck: on, Hidden: on && e.Feedback.Valid})
}
