package scenario

import (
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/emulator/plant"
)

// inverterKinds are what the inverter, and whatever else is on the DC bus, does.
var inverterKinds = []Kind{
	{
		Name: "load", Help: "Sets the inverter's current, positive when charging.",
		required: keys("amps"), optional: keys("obey"), needs: modelledCells, ofWholeBank: true,
		set: func(b *Bench, e *Event, on bool) {
			b.ems.setLoad(while(on, load{amps: e.amps(), ignoresLimits: !valueOr(e.Obey, true)}))
		},
	},
	{
		Name: cycle, Help: "Charges and discharges in turn, within the limits.",
		required: keys("amps"), needs: modelledCells, ofWholeBank: true,
		examples: map[string]any{"amps": 100.0},
		set:      func(b *Bench, e *Event, on bool) { b.ems.setLoad(while(on, load{amps: e.amps(), cycling: true})) },
	},
	{
		Name: "inverter", Help: "Sets how late the inverter follows a limit, and by what share it overshoots it.",
		optional: keys("delay", "error"), needs: modelledCells, ofWholeBank: true,
		examples: map[string]any{"delay": "3s", "error": 0.02},
		check:    checkInverter,
		set:      setInverter,
	},
	{
		Name: "bus-voltage", Help: "Holds the DC bus at a voltage, or at an offset from the rack's.",
		optional: keys("volts", "offset"), needs: modelledCells,
		ranges:   func(*Scenario) map[string]span { return map[string]span{"volts": {-maxBusVolts, maxBusVolts}} },
		examples: map[string]any{"volts": nil, "offset": -26.0},
		check:    checkBusVoltage,
		begin:    beginBusVoltage,
	},
}

const cycle = "cycle"

func checkInverter(_ *Scenario, e *Event) error {
	if !e.Delay.Valid && !e.Error.Valid {
		return rack.BadSetting("delay", "inverter needs this key, or error, or both; add one")
	}
	return checkDuration("delay", e.Delay, time.Minute)
}

// setInverter changes what the event names, and leaves the rest as it is.
func setInverter(b *Bench, e *Event, on bool) {
	bus, response := b.Plant().DCBus(), plant.FieldResponse()
	if on {
		response = bus.Response()
		response.Delay, response.Error = valueOr(e.Delay, response.Delay), valueOr(e.Error, response.Error)
	}
	bus.SetResponse(response)
}

func checkBusVoltage(_ *Scenario, e *Event) error {
	switch {
	case e.Volts.Valid && e.Offset.Valid:
		return rack.BadSetting("offset", "bus-voltage takes volts or offset, not both; remove one")
	case !e.Volts.Valid && !e.Offset.Valid:
		return rack.BadSetting("volts", "bus-voltage needs this key, or offset; add one")
	}
	return nil
}

// beginBusVoltage takes an offset from the rack's voltage at this moment. The source does not follow the rack.
func beginBusVoltage(b *Bench, e *Event) (end func()) {
	volts := e.volts()
	if e.Offset.Valid {
		volts = b.TrueVoltage() + rack.Of(e.Offset.Value, rack.Volt)
	}
	return b.Plant().DCBus().Hold(volts)
}
