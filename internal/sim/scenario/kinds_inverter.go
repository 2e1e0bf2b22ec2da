package scenario

// inverterKinds are what the inverter, and whatever else is on the DC bus, does.
var inverterKinds = []Kind{
	{
		Name: "load", Help: "Sets the inverter's current, positive when charging.",
		required: keys("amps"), optional: keys("obey"), needs: modelledCells,
		set: func(b *Bench, e *Event, on bool) {
			b.ems.setLoad(while(on, load{amps: e.amps(), ignoresLimits: !valueOr(e.Obey, true)}))
		},
	},
	{
		Name: cycle, Help: "Charges and discharges in turn, within the limits.",
		required: keys("amps"), needs: modelledCells,
		examples: map[string]any{"amps": 100.0},
		set:      func(b *Bench, e *Event, on bool) { b.ems.setLoad(while(on, load{amps: e.amps(), cycling: true})) },
	},
}

const cycle = "cycle"
