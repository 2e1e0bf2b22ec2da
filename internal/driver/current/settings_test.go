package current

import (
	"strings"
	"testing"

	"github.com/rackbms/rackbms/internal/rack"
)

func TestAWrongSettingIsNamed(t *testing.T) {
	for name, c := range map[string]struct {
		change func(*Settings)
		key    string
	}{
		"an unknown make":           {func(s *Settings) { s.Kind = "acme" }, "kind:"},
		"a bit rate that CAN lacks": {func(s *Settings) { s.BitRate = 12345 }, "bit_rate:"},
		"the first identifier":      {func(s *Settings) { s.ID = rack.Some(0) }, ""},
		"one before it":             {func(s *Settings) { s.ID = rack.Some(-1) }, "id:"},
		"the last four identifiers": {func(s *Settings) { s.ID = rack.Some(0x7FC) }, ""},
		"only three":                {func(s *Settings) { s.ID = rack.Some(0x7FD) }, "id:"},
		"no range":                  {func(s *Settings) { s.Range = 0 }, "range:"},
		"no voltages":               {func(s *Settings) { s.PackInput, s.BusInput = 0, 0 }, ""},
		"the pack on input 3":       {func(s *Settings) { s.PackInput, s.BusInput = 3, 1 }, ""},
		"the bus on input 3":        {func(s *Settings) { s.PackInput, s.BusInput = 1, 3 }, ""},
		"the pack on input 4":       {func(s *Settings) { s.PackInput = 4 }, "pack_input:"},
		"the bus on input 4":        {func(s *Settings) { s.BusInput = 4 }, "bus_input:"},
		"both on one input":         {func(s *Settings) { s.PackInput, s.BusInput = 2, 2 }, "bus_input:"},
		"a divider of 1000":         {func(s *Settings) { s.Divider = 1000 }, ""},
		"a half for a divider":      {func(s *Settings) { s.Divider = 0.5 }, "divider:"},
	} {
		s := DefaultSettings()
		c.change(&s)
		if err := s.Validate(); (err == nil) != (c.key == "") || err != nil && !strings.HasPrefix(err.Error(), c.key) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}
