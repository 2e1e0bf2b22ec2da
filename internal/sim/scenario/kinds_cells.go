package scenario

import "github.com/rackbms/rackbms/internal/rack"

// cellKinds change what is true of the cells.
var cellKinds = []Kind{
	{
		Name: cellVoltage, Help: "Holds a cell at a voltage.",
		required: keys("cell", "volts"),
		set: func(b *Bench, e *Event, on bool) {
			b.ForceVoltage(e.cell(), while(on, rack.Some(e.volts())))
			b.waiveWhileForced(on)
		},
	},
	{
		Name: "cell-short", Help: "Shorts a cell inside: its voltage falls by so much, at once or over a time.",
		required: keys("cell", "volts"), optional: keys("over"),
		examples: map[string]any{"volts": 0.24, "over": "2s"},
		check:    func(_ *Scenario, e *Event) error { return checkDuration("over", e.Over, year) },
		begin:    func(b *Bench, e *Event) func() { return b.ShortCell(e.cell(), e.volts(), e.Over.Value) },
	},
	{
		Name: "temperature", Help: "Holds a sensor at a temperature.",
		required: keys("sensor", "celsius"),
		set:      func(b *Bench, e *Event, on bool) { b.ForceTemperature(e.sensor(), while(on, rack.Some(e.celsius()))) },
	},
	{
		Name: "cell-degraded", Help: "Scales a cell's capacity and resistance, and makes it leak.",
		required: keys("cell"), optional: keys("capacity", "resistance", "amps"), needs: modelledCells,
		examples: map[string]any{"amps": 0.2},
		set:      setCellDegraded,
	},
}

func setCellDegraded(b *Bench, e *Event, on bool) {
	if on {
		b.Model().Degrade(e.cell(), valueOr(e.Capacity, 1), valueOr(e.Resistance, 1), e.amps())
	} else {
		b.Model().Degrade(e.cell(), 1, 1, 0)
	}
}
