package scenario

import (
	"slices"

	"github.com/rackbms/rackbms/internal/controller"
	driver "github.com/rackbms/rackbms/internal/driver/switchgear"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/emulator/device/currentsensor"
	"github.com/rackbms/rackbms/internal/sim/emulator/device/iomodule"
	"github.com/rackbms/rackbms/internal/sim/emulator/device/isometer"
	"github.com/rackbms/rackbms/internal/sim/emulator/device/voltmeter"
	"github.com/rackbms/rackbms/internal/sim/emulator/plant"
)

// HasInsulationMonitor reports whether the scenario names a kind of monitor, or has an event that needs one.
func (s *Scenario) HasInsulationMonitor() bool {
	return s.Insulation.Kind != "" || slices.ContainsFunc(s.Events, func(e Event) bool {
		k := kindNamed(e.Kind)
		return k != nil && k.needs == insulationMonitor
	})
}

// insulationKind returns the make of the monitor. Where none is named, a bank gets one that can stand by.
func (s *Scenario) insulationKind() string {
	if s.Insulation.Kind == "" && s.IsBank() && !s.Insulation.CanStandBy() {
		return "bender-isopv425"
	}
	return s.Insulation.KindName()
}

// FitCabinet adds an insulation monitor and the commonest safety inputs, so that their faults can be put in as it runs.
func (s *Scenario) FitCabinet() {
	s.Insulation.Kind = s.insulationKind()
	const firstFreeInput = 4
	for i, name := range []string{"emergency-stop", "smoke", "door"} {
		var in rack.SafetyInput
		in.SetDefaults(func(string) string { return name })
		in.Name, in.Input = name, firstFreeInput+i
		s.Inputs = append(s.Inputs, in)
	}
}

// devices returns the twins of the devices that the settings name, wired as the settings say.
func (s *Scenario) devices() plant.Devices {
	module := s.Contactors
	contactor := func(w driver.Wiring) plant.ContactorWiring {
		return plant.ContactorWiring{Coil: module.Output(w.Coil), Input: w.Input, NormallyClosed: w.NormallyClosed}
	}
	output := func(coil rack.Maybe[int]) rack.Maybe[int] {
		return rack.Maybe[int]{Value: module.Output(coil.Value), Valid: coil.Valid}
	}
	d := plant.Devices{
		Sensor: currentsensor.Config{Kind: s.Sensor.Kind},
		Module: iomodule.Config{Kind: module.Kind, Watchdog: module.Watchdog.Timeout},
		Wiring: &plant.Wiring{
			Minus: contactor(module.Minus), Precharge: contactor(module.Precharge), Plus: contactor(module.Plus),
			Interlock: module.InterlockInput, Inputs: s.Inputs,
			Fan: output(s.Fan.Coil), Heater: output(s.Heater.Coil), InsulationRelay: output(s.Insulation.ConnectCoil),
		},
	}
	if s.Meter.HasPort() {
		d.Meters = voltmeter.Config{BusUnit: s.Meter.BusUnit, PackUnit: s.Meter.PackUnit, LowWordFirst: s.Meter.WordOrder == "low"}
	}
	if s.HasInsulationMonitor() {
		d.Insulation = isometer.Config{Kind: s.Insulation.KindName(), Unit: s.Insulation.UnitInUse()}
	}
	return d
}

// addDevicePorts adds the lines of the devices that the rack has.
func (b *Bench) addDevicePorts(p *controller.Ports) {
	if !b.Scenario.Hardware.MonitorOnly {
		p.Sensor, p.Contactors = b.Plant().SensorLine().Opener(0), b.Plant().ModuleLine().Opener(0)
	}
	if meters := b.Plant().Meters(); meters != nil {
		p.Meter = meters.Line().Opener(0)
	}
	if monitor := b.Plant().InsulationMonitor(); monitor != nil {
		p.Insulation = monitor.Line().Opener(0)
	}
}

func (s *Scenario) namesAPort() bool {
	return s.Port != "" || s.Sensor.Configured() || s.Contactors.Configured() || s.Meter.Configured() || s.Insulation.Configured()
}
