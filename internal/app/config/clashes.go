package config

import (
	"fmt"
	"slices"
	"strings"

	"github.com/rackbms/rackbms/internal/controller"
	"github.com/rackbms/rackbms/internal/rack"
)

// Clashes returns what the rack with an index shares with an earlier one, and should not. The settings must be valid.
func (s *Settings) Clashes(index int) (notes []string) {
	r, earlier := &s.Racks[index], s.Racks[:index]
	for i := range earlier {
		if coils := sharedCoils(r, &earlier[i]); len(coils) > 0 {
			notes = append(notes, fmt.Sprintf("%s also drives the coils %v of unit %d at %s, so either rack can close what the other has opened; "+
				"give each its own coils", earlier[i].Name, coils, r.Contactors.Unit, r.Contactors.Port))
			break
		}
	}
	for i := range earlier {
		if other := &earlier[i]; r.Link == rack.Wireless && other.Link == rack.Wireless && r.Wireless.ID == other.Wireless.ID {
			notes = append(notes, fmt.Sprintf("%s also has the network id 0x%04X, so within radio range a BMU can join the wrong rack; "+
				"give each its own wireless.network_id", other.Name, r.Wireless.ID))
			break
		}
	}
	return notes
}

func sharedCoils(a, b *controller.Settings) []int {
	sameModule := strings.EqualFold(a.Contactors.Port, b.Contactors.Port) && a.Contactors.Unit == b.Contactors.Unit
	if !a.Contactors.Configured() || !sameModule {
		return nil
	}
	theirs := b.Coils()
	return slices.DeleteFunc(a.Coils(), func(coil int) bool { return !slices.Contains(theirs, coil) })
}
