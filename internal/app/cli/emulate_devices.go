package cli

import (
	"cmp"

	"github.com/rackbms/rackbms/internal/sim/emulator/line"
	"github.com/rackbms/rackbms/internal/sim/emulator/plant"
	"github.com/rackbms/rackbms/internal/sim/scenario"
)

// deviceKindFlags choose the makes that are emulated, in place of a scenario's.
type deviceKindFlags struct {
	SensorKind     string `placeholder:"KIND" help:"The current sensor's make, as in the settings."`
	ContactorsKind string `placeholder:"KIND" help:"The I/O module's make, likewise."`
	InsulationKind string `placeholder:"KIND" help:"The insulation monitor's make, likewise."`
}

// offer is an emulated line, and where it is served. With no place it is not.
type offer struct {
	label, listen string
	line          *line.Line
	can           bool
}

func (c *emulateCommand) chooseKinds(s *scenario.Scenario) error {
	for _, device := range []struct{ flag, kind, port string }{
		{"sensor", c.SensorKind, c.Sensor}, {"contactors", c.ContactorsKind, c.Contactors}, {"insulation", c.InsulationKind, c.Insulation},
	} {
		if device.kind != "" && device.port == "" {
			return usagef("--%s-kind needs --%[1]s PORT", device.flag)
		}
	}
	s.Sensor.Kind, s.Contactors.Kind = cmp.Or(c.SensorKind, s.Sensor.Kind), cmp.Or(c.ContactorsKind, s.Contactors.Kind)
	if c.Insulation != "" {
		s.Insulation.Kind = cmp.Or(c.InsulationKind, s.Insulation.KindName())
	}
	if c.Meter != "" && !s.Meter.HasPort() {
		s.Meter.Kind = "circutor-dhc96"
	}
	return nil
}

func (c *emulateCommand) deviceOffers(p *plant.Plant) []offer {
	offers := []offer{{"sensor ", c.Sensor, p.SensorLine(), true}, {"contactors ", c.Contactors, p.ModuleLine(), false}}
	if c.Meter != "" {
		offers = append(offers, offer{"meter ", c.Meter, p.Meters().Line(), false})
	}
	if c.Insulation != "" {
		offers = append(offers, offer{"insulation ", c.Insulation, p.InsulationMonitor().Line(), false})
	}
	return offers
}
