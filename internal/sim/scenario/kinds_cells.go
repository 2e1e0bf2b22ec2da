package scenario

import "github.com/rackbms/rackbms/internal/rack"

// cellKinds change what is true of the cells.
var cellKinds = []Kind{
	{
		Name: "cell-voltage", Help: "Holds a cell at a voltage.",
		required: keys("cell", "volts"),
		set:      func(b *Bench, e *Event, on bool) { b.ForceVoltage(e.cell(), while(on, rack.Some(e.volts()))) },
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
