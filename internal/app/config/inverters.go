package config

import (
	"cmp"
	"slices"
	"strings"

	"github.com/rackbms/rackbms/internal/controller"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/serve/inverter"
	"github.com/rackbms/rackbms/internal/serve/inverter/battery"
	"github.com/rackbms/rackbms/internal/support/suggest"
	"github.com/rackbms/rackbms/internal/support/tomlfile"
)

// validateInverters is given the racks that have mistakes of their own.
func (s *Settings) validateInverters(invalid map[*controller.Settings]bool, files *tomlfile.Files) error {
	return tomlfile.Each("inverter", len(s.Inverters), func(i int) error {
		v := &s.Inverters[i]
		v.Files = files
		if inverter.LooksLikePath(v.Protocol) {
			beside(s.folder, &v.Protocol)
		}
		return s.validateInverter(v, s.Inverters[:i], invalid)
	})
}

func (s *Settings) validateInverter(
	v *inverter.Settings, earlier []inverter.Settings, invalid map[*controller.Settings]bool,
) error {
	racks, err := s.served(v.Serves)
	if err != nil || len(racks) == 0 { // an empty bank is reported by itself
		return err
	}
	design := battery.Design{Name: v.Serves}
	for _, r := range racks {
		if invalid[r] {
			return nil // the rack's own mistake is reported
		}
		design.Topology, design.Ratings = r.Topology(), append(design.Ratings, r.Rating())
	}
	if err := v.Check(design); err != nil {
		return err
	}
	// Batteries with different addresses can share a SocketCAN interface.
	for _, other := range earlier {
		shareable := strings.HasPrefix(v.Port, "socketcan:") && other.Address.Valid && v.Address.Valid && other.Address != v.Address
		if other.Port == v.Port && !shareable {
			return rack.BadSetting("port", "%s is in use already; each needs a port of its own, or on SocketCAN an address of its own", v.Port)
		}
	}
	for i := range s.Racks {
		r := &s.Racks[i]
		if used := []string{r.Port, r.Sensor.Port, r.Contactors.Port}; slices.Contains(used, v.Port) {
			return rack.BadSetting("port", "the rack %s uses %s; give the inverter a bus of its own, so that it cannot disturb protection", r.Name, v.Port)
		}
	}
	return nil
}

// served returns the racks that a name stands for.
func (s *Settings) served(name string) (racks []*controller.Settings, err error) {
	members, known := []string{name}, s.rackNames()
	for i := range s.Banks {
		known = append(known, s.Banks[i].Name)
		if s.Banks[i].Name == name {
			members = s.Banks[i].Racks
		}
	}
	if !slices.Contains(known, name) {
		return nil, rack.BadSetting("serves", "there is no rack or bank %q; %s", name, suggest.Hint(name, known))
	}
	byName := map[string]*controller.Settings{}
	for i := range s.Racks {
		byName[s.Racks[i].Name] = cmp.Or(byName[s.Racks[i].Name], &s.Racks[i])
	}
	for _, member := range members {
		if r := byName[member]; r != nil {
			racks = append(racks, r)
		}
	}
	return racks, nil
}

// InverterNotes returns what an integrator should know of a valid inverter's settings.
func (s *Settings) InverterNotes(v *inverter.Settings) (notes []string) {
	if s.InBank(v.Serves) {
		notes = append(notes, v.Serves+" is in a bank, and the inverter is not told the other racks' limits; let it serve the bank")
	}
	racks, _ := s.served(v.Serves)
	for _, r := range racks {
		if profile, _ := r.CellProfile(); profile == nil {
			notes = append(notes, r.Name+" has no cell profile, so the inverter is told a state of charge of 0 %")
		}
	}
	return notes
}
