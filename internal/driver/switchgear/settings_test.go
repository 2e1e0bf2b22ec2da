package switchgear

import (
	"errors"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// blamed returns the key of the setting that an error names, or nothing without an error.
func blamed(err error) string {
	if e, is := errors.AsType[*rack.SettingError](err); is {
		return e.Key
	}
	if err != nil {
		return err.Error()
	}
	return ""
}

func TestAWrongSettingIsNamed(t *testing.T) {
	const wago, beckhoff, moxa, adam = "wago-750", "beckhoff-bk9000", "moxa-e1200", "adam-6000"
	for name, c := range map[string]struct {
		change func(*Settings)
		key    string
	}{
		"an unknown make":             {func(s *Settings) { s.Kind = "acme" }, "kind"},
		"9600 baud":                   {func(s *Settings) { s.Baud = 9600 }, ""},
		"4800 baud":                   {func(s *Settings) { s.Baud = 4800 }, "baud"},
		"a poll of 5 ms":              {func(s *Settings) { s.Poll = 5 * ms }, ""},
		"a poll of 4 ms":              {func(s *Settings) { s.Poll = 4 * ms }, "poll"},
		"a poll of 250 ms":            {func(s *Settings) { s.Poll = 250 * ms }, ""},
		"a poll of 251 ms":            {func(s *Settings) { s.Poll = 251 * ms }, "poll"},
		"time for one lost reply":     {func(s *Settings) { s.Watchdog.Timeout = 400 * ms }, ""},
		"no time for one":             {func(s *Settings) { s.Watchdog.Timeout = 399 * ms }, "watchdog.timeout"},
		"a watchdog of 10 s":          {func(s *Settings) { s.Watchdog.Timeout = 10 * time.Second }, ""},
		"a longer one":                {func(s *Settings) { s.Watchdog.Timeout = 11 * time.Second }, "watchdog.timeout"},
		"a negative coil":             {func(s *Settings) { s.Plus.Coil = -1 }, "plus.coil"},
		"one coil for two":            {func(s *Settings) { s.Plus.Coil = s.Minus.Coil }, "plus.coil"},
		"the last addresses":          {func(s *Settings) { s.Minus.Coil, s.Precharge.Coil, s.Plus.Coil = 65533, 65534, 65535 }, ""},
		"one beyond them":             {func(s *Settings) { s.Minus.Coil, s.Precharge.Coil, s.Plus.Coil = 65536, 65534, 65535 }, "minus.coil"},
		"inputs that one read holds":  {func(s *Settings) { s.InterlockInput = 1999 }, ""},
		"inputs that it does not":     {func(s *Settings) { s.InterlockInput = 2000 }, "interlock_input"},
		"a register without its step": {func(s *Settings) { s.Watchdog.Register = 0 }, "watchdog.step"},
		"one with it":                 {func(s *Settings) { s.Watchdog.Register, s.Watchdog.Step = 65535, 100*ms }, ""},
		"a manual one without it":     {func(s *Settings) { s.Watchdog.Register, s.Watchdog.Manual = 0, true }, ""},
		"a negative register":         {func(s *Settings) { s.Watchdog.Register = -1 }, "watchdog.register"},
		"a register beyond the last":  {func(s *Settings) { s.Watchdog.Register = 65536 }, "watchdog.register"},
		"a step that does not divide": {func(s *Settings) { s.Watchdog.Step = 300 * ms }, "watchdog.step"},
		"a step of a microsecond":     {func(s *Settings) { s.Watchdog.Step = time.Microsecond }, "watchdog.step"},
		"a pair to set up":            {func(s *Settings) { s.Watchdog.Setup = [][]int{{65535, 0}} }, ""},
		"half a pair":                 {func(s *Settings) { s.Watchdog.Setup = [][]int{{1}} }, "watchdog.setup"},
		"a negative value":            {func(s *Settings) { s.Watchdog.Setup = [][]int{{1, -1}} }, "watchdog.setup"},
		"a value of 17 bits":          {func(s *Settings) { s.Watchdog.Setup = [][]int{{1, 65536}} }, "watchdog.setup"},
		"a WAGO":                      {func(s *Settings) { s.Kind = wago }, ""},
		"a WAGO between its steps":    {func(s *Settings) { s.Kind, s.Watchdog.Timeout = wago, 950*ms }, "watchdog.timeout"},
		"a manual WAGO":               {func(s *Settings) { s.Kind, s.Watchdog.Manual = wago, true }, "watchdog.manual"},
		"a Beckhoff with a register":  {func(s *Settings) { s.Kind, s.Watchdog.Register = beckhoff, 1 }, "watchdog.register"},
		"a Moxa":                      {func(s *Settings) { s.Kind = moxa }, ""},
		"a Moxa between its seconds":  {func(s *Settings) { s.Kind, s.Watchdog.Timeout = moxa, 1500*ms }, "watchdog.timeout"},
		"a Moxa with a step":          {func(s *Settings) { s.Kind, s.Watchdog.Step = moxa, ms }, "watchdog.step"},
		"an ADAM with a set-up":       {func(s *Settings) { s.Kind, s.Watchdog.Setup = adam, [][]int{{1, 1}} }, "watchdog.setup"},
	} {
		s := DefaultSettings()
		c.change(&s)
		if err := s.Validate(); blamed(err) != c.key {
			t.Errorf("%s: got %v, want the key %q", name, err, c.key)
		}
	}
}

func TestAnotherUseOfTheContactorsTerminalsIsRefused(t *testing.T) {
	for _, c := range []struct {
		door, fan int
		key       string
	}{{4, 3, ""}, {3, 3, "door"}, {4, 2, "fan"}, {4, 514, "fan"}} {
		s := DefaultSettings()
		s.Kind = "wago-750" // whose output 2 is coil 514
		if err := s.ValidateUses("contactors", []Use{{"door", c.door}}, []Use{{"fan", c.fan}}); blamed(err) != c.key {
			t.Errorf("%+v: got %v", c, err)
		}
	}
}
