package scenario

import "github.com/rackbms/rackbms/internal/rack"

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
		Name: "contactor-welded", Help: "Welds the plus contactor, which shows at the next opening.",
		needs: switchgear,
		set:   func(b *Bench, _ *Event, on bool) { b.Plant().SetWelded(rack.Contactors{Plus: on}) },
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
