package scenario

import (
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/emulator/plant"
	"github.com/rackbms/rackbms/internal/support/suggest"
)

// siteKinds are what happens around the rack: to its insulation, its safety inputs, its air and its wiring.
var siteKinds = []Kind{
	{
		Name: "insulation", Help: "Puts a resistance between a pole and earth.",
		required: keys("ohms"), optional: keys("pole"), needs: insulationMonitor,
		ranges:   func(*Scenario) map[string]span { return map[string]span{"ohms": {0, 1e9}} },
		examples: map[string]any{"ohms": 50e3, "pole": "plus"},
		check:    func(_ *Scenario, e *Event) error { return checkChoice("pole", e.Pole, poles) },
		set: func(b *Bench, e *Event, on bool) {
			b.Plant().SetEarthFault(poles[valueOr(e.Pole, "plus")], while(on, rack.Some(rack.Of(e.Ohms.Value, rack.Ohm))))
		},
	},
	{
		Name: "insulation-monitor-lost", Help: "Cuts the Modbus cable to the insulation monitor.",
		needs: insulationMonitor,
		set:   func(b *Bench, _ *Event, on bool) { b.Plant().InsulationMonitor().Lost = on },
	},
	{
		Name: "insulation-self-test", Help: "Has the insulation monitor test itself.",
		needs: insulationMonitor, once: true,
		set: func(b *Bench, _ *Event, _ bool) { b.Plant().InsulationMonitor().SelfTest() },
	},
	{
		Name: "meter-lost", Help: "Cuts the cable to the voltage meters.",
		needs: aMeter,
		set:   func(b *Bench, _ *Event, on bool) { b.Plant().Meters().Lost = on },
	},
	{
		Name: "input", Help: "Makes a named safety input active.",
		required: keys("name"), needs: safetyInputs,
		examples: map[string]any{"name": "door"},
		check:    checkInput,
		set:      func(b *Bench, e *Event, on bool) { b.Plant().Harness().SetInput(e.Name.Value, on) },
	},
	{
		Name: "ambient", Help: "Changes the air around the cells, which follow within hours.",
		required: keys("celsius"), needs: modelledCells,
		ranges:   func(*Scenario) map[string]span { return map[string]span{"celsius": {-40, 100}} },
		examples: map[string]any{"celsius": 45.0},
		set: func(b *Bench, e *Event, on bool) {
			b.Plant().Harness().SetAirWarmerBy(while(on, e.celsius()-b.Scenario.Hardware.Temperature))
		},
	},
	{
		Name: "fan-failed", Help: "Keeps the fan from turning.",
		needs: aFan,
		set:   func(b *Bench, _ *Event, on bool) { b.Plant().Harness().SetFanFailed(on) },
	},
	{
		Name: "heater-failed", Help: "Keeps the heater cold.",
		needs: aHeater,
		set:   func(b *Bench, _ *Event, on bool) { b.Plant().Harness().SetHeaterFailed(on) },
	},
	{
		Name: "miswired", Help: "Makes a mistake in the rack's wiring.",
		required: keys("which"), needs: switchgear, choices: namesOf(mistakes),
		examples: map[string]any{"which": "feedback-open"},
		check:    func(_ *Scenario, e *Event) error { return checkChoice("which", e.Which, mistakes) },
		set:      func(b *Bench, e *Event, on bool) { b.Plant().Harness().SetMistake(mistakes[e.Which.Value], on) },
	},
	{
		Name: "watchdog-dead", Help: "Keeps the I/O module's watchdog from expiring, whatever its registers say.",
		needs: switchgear,
		set:   func(b *Bench, _ *Event, on bool) { b.Plant().Module().WatchdogDead = on },
	},
}

var poles = map[string]plant.Pole{"plus": plant.PlusPole, "minus": plant.MinusPole}

var mistakes = map[string]plant.Mistake{
	"coils-swapped":          plant.CoilsSwapped,
	"coil-open":              plant.CoilOpen,
	"feedback-swapped":       plant.FeedbackSwapped,
	"feedback-open":          plant.FeedbackOpen,
	"feedback-inverted":      plant.FeedbackInverted,
	"precharge-plus-swapped": plant.PrechargeAndPlusSwapped,
	"resistor-open":          plant.ResistorOpen,
	"interlock-bridged":      plant.InterlockBridged,
	"sense-swapped":          plant.SenseSwapped,
	"pack-sense-reversed":    plant.PackSenseReversed,
	"pack-sense-halved":      plant.PackSenseHalved,
	"bus-sense-open":         plant.BusSenseOpen,
	"bus-sense-reversed":     plant.BusSenseReversed,
}

func checkChoice[T any](key string, given rack.Maybe[string], choices map[string]T) error {
	if _, known := choices[given.Value]; given.Valid && !known {
		return rack.BadSetting(key, "%q will not do; %s", given.Value, suggest.Hint(given.Value, namesOf(choices)))
	}
	return nil
}

func checkInput(s *Scenario, e *Event) error {
	names := map[string]bool{}
	for _, in := range s.Inputs {
		names[in.Name] = true
	}
	return checkChoice("name", e.Name, names)
}

// lacksDevice says which device the rack lacks for a kind of event, or is empty.
func (s *Scenario) lacksDevice(needs requirement) string {
	switched := !s.Hardware.MonitorOnly
	switch {
	case needs == insulationMonitor && !s.HasInsulationMonitor():
		return "needs an insulation monitor, and this rack has none"
	case needs == aMeter && !s.Meter.HasPort():
		return "needs a [meter] of a kind that has a port"
	case needs == safetyInputs && (!switched || len(s.Inputs) == 0):
		return "needs an I/O module and an [[input]] table with that name and its input"
	case needs == aFan && (!switched || !s.Fan.Coil.Valid):
		return "needs an I/O module and a [fan] with its coil"
	case needs == aHeater && (!switched || !s.Heater.Coil.Valid):
		return "needs an I/O module and a [heater] with its coil"
	}
	return ""
}
