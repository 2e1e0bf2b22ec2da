package config

import (
	"errors"
	"slices"
	"strings"

	"github.com/rackbms/rackbms/internal/control/bank"
	"github.com/rackbms/rackbms/internal/controller"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/suggest"
	"github.com/rackbms/rackbms/internal/support/tomlfile"
)

// RackIndex returns the place of the named rack among the racks, or -1.
func (s *Settings) RackIndex(name string) int {
	for i := range s.Racks { // a rack's settings are too large to copy for each look
		if s.Racks[i].Name == name {
			return i
		}
	}
	return -1
}

// InBank reports whether the named rack is in a bank.
func (s *Settings) InBank(name string) bool {
	return slices.ContainsFunc(s.Banks, func(b bank.Settings) bool { return slices.Contains(b.Racks, name) })
}

// validateBanks names what is wrong with each bank.
func (s *Settings) validateBanks() error {
	// Banks and racks share the history and the outputs, which tell them apart only by name.
	names := map[string]string{}
	for i := range s.Racks {
		names[strings.ToLower(s.Racks[i].Name)] = "a rack"
	}
	bankOf := map[string]string{}
	return tomlfile.Each("bank", len(s.Banks), func(i int) error {
		b := &s.Banks[i]
		return errors.Join(validateBankName(b.Name, names), b.Validate(), s.validateMembers(b, bankOf))
	})
}

func validateBankName(name string, taken map[string]string) error {
	if !controller.IsRackName(name) {
		return rack.BadSetting("name", "%q will not do in routes and topics; use up to 48 letters, digits, - and _", name)
	}
	if owner := taken[strings.ToLower(name)]; owner != "" {
		return rack.BadSetting("name", "%s is called %q too; give each its own name", owner, name)
	}
	taken[strings.ToLower(name)] = "another bank"
	return nil
}

// validateMembers notes in bankOf which bank each rack is in.
func (s *Settings) validateMembers(b *bank.Settings, bankOf map[string]string) error {
	if len(b.Racks) == 0 {
		return rack.BadSetting("racks", "it is empty; list the racks on the bus, such as [\"rack1\", \"rack2\"]")
	}
	for n, name := range b.Racks {
		i := s.RackIndex(name)
		other, taken := bankOf[name]
		switch {
		case i < 0:
			return rack.BadSetting("racks", "there is no rack %q; %s", name, suggest.Hint(name, s.rackNames()))
		case slices.Contains(b.Racks[:n], name):
			return rack.BadSetting("racks", "%q is listed twice; remove one", name)
		case taken:
			return rack.BadSetting("racks", "%q is in the bank %q too; a rack is on one bus, so remove it from one", name, other)
		}
		bankOf[name] = b.Name
		if err := validateMember(&s.Racks[i], &s.Racks[s.RackIndex(b.Racks[0])]); err != nil {
			return err
		}
	}
	return s.validateInsulationMonitors(b)
}

// validateInsulationMonitors refuses monitors that would measure one bus at the same time.
func (s *Settings) validateInsulationMonitors(b *bank.Settings) error {
	monitors, alwaysOn := 0, ""
	for _, name := range b.Racks {
		if monitor := s.Racks[s.RackIndex(name)].Insulation; monitor.Configured() {
			monitors++
			if !monitor.CanStandBy() {
				alwaysOn = name
			}
		}
	}
	if monitors > 1 && alwaysOn != "" {
		return rack.BadSetting("racks", "only one insulation monitor may measure a bus, and that of %q cannot be told to stop; "+
			"connect it through a relay, and set its insulation.connect_coil", alwaysOn)
	}
	return nil
}

func (s *Settings) rackNames() (names []string) {
	for i := range s.Racks {
		names = append(names, s.Racks[i].Name)
	}
	return names
}

// validateMember says why a rack cannot share a bus with its bank's first.
func validateMember(r, first *controller.Settings) error {
	cells, firstCells := r.Topology().Cells(), first.Topology().Cells()
	switch {
	case cells != firstCells:
		return rack.BadSetting("racks", "%q has %d cells and %q has %d; racks in parallel need the same count",
			first.Name, firstCells, r.Name, cells)
	case r.Chemistry != first.Chemistry:
		return rack.BadSetting("racks", "%q is %s and %q is %s; racks in parallel need the same chemistry",
			first.Name, first.Chemistry, r.Name, r.Chemistry)
	case !r.Contactors.Configured():
		return rack.BadSetting("racks", "%q has no contactors, so it cannot join or leave a bus; set its contactors.port", r.Name)
	case !r.Sensor.Configured():
		return rack.BadSetting("racks", "%q has no current sensor, so its share is unknown; set its sensor.port", r.Name)
	case !r.MeasuresBus():
		return rack.BadSetting("racks", "%q does not measure the bus, so it cannot tell when it may close; give it a meter for that",
			r.Name)
	}
	return nil
}
