// Package scenario runs the controller and the emulator together, with faults at set times.
//
// A Scenario is the file, a Bench its hardware with the events scheduled, and a Run a bench with a controller in
// virtual time. Each kind of event is a row in one of the kinds_*.go files.
// A BankBench and a BankRun are the same for racks on one bus.
//
// It may import the controller and the emulator both. Only the rest of sim and the command line may import it.
package scenario

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/rackbms/rackbms/internal/analysis/logfile"
	"github.com/rackbms/rackbms/internal/app/config"
	"github.com/rackbms/rackbms/internal/control/bank"
	"github.com/rackbms/rackbms/internal/controller"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/tomlfile"
)

const (
	version = 1
	year    = 365 * 24 * time.Hour
)

// Scenario is a scenario file. Beside its own keys it takes those of a rack's
// settings, from which the emulated hardware is built too.
type Scenario struct {
	Version     int             `toml:"version" help:"The format of this file."`
	Seed        int64           `toml:"seed" help:"One seed gives one result."`
	Duration    time.Duration   `toml:"duration,required,always" help:"How long the rack runs."`
	Replay      string          `toml:"replay" help:"A measured log for the cells to follow."`
	Check       bool            `toml:"check" help:"Hold the run to the invariants, and fail if one is broken."`
	MustRecover bool            `toml:"must_recover" help:"Also fail unless the rack ends connected, with everything read."`
	Racks       rack.Maybe[int] `toml:"racks" help:"Makes a bank of so many racks on one bus, each with these settings."`
	controller.Settings
	Bank     bank.Rules `toml:"bank" help:"The bank's own settings."`
	Hardware Hardware   `toml:"hardware" help:"How the emulated rack starts."`
	Events   []Event    `toml:"event,long" help:"Something that happens."`

	// LogOptions say how the replayed log is read.
	LogOptions logfile.Options
	folder     string
	// setsCollapse is set if the file sets that alarm itself.
	setsCollapse bool
}

// New returns the scenario that follows from some keys, such as "link": "chain". It has no duration.
func New(keys map[string]string) *Scenario {
	s := &Scenario{}
	s.SetDefaults(func(key string) string { return keys[key] })
	return s
}

// SetDefaults implements tomlfile.Defaulter.
func (s *Scenario) SetDefaults(given func(key string) string) {
	*s = Scenario{
		Version: version, Seed: 1, Bank: bank.DefaultRules(), folder: s.folder,
		Hardware: Hardware{SOC: []rack.Share{50 * rack.Percent}, SOCSpread: rack.Percent / 5, Temperature: 25 * rack.Degree},
	}
	s.Settings.SetDefaults(given)
	s.Emulator, s.AutoConnect = true, true
}

// Load reads and validates a file.
func Load(path string) (*Scenario, error) { return LoadWith(path, nil) }

// LoadWith is Load with some top-level keys given otherwise. An empty text gives none.
func LoadWith(path string, keys map[string]any) (*Scenario, error) {
	f, err := tomlfile.Open(path)
	if err != nil {
		return nil, err
	}
	for key, value := range keys {
		if value != "" {
			f.Set(key, value)
		}
	}
	if err := f.Explain(config.CheckVersion(f, version)); err != nil {
		return nil, err
	}
	s := &Scenario{folder: filepath.Dir(path)}
	if err := f.Decode(s); err != nil {
		return s, err
	}
	s.setsCollapse = f.Text("alarms.cell_collapse") != ""
	if _, err := os.Stat(s.Replay); s.Replay != "" && errors.Is(err, fs.ErrNotExist) {
		return s, f.Explain(rack.BadSetting("replay", "there is no file %s; a relative path starts at the scenario's folder", s.Replay))
	}
	return s, nil
}

// TOML returns the shortest file that gives the scenario.
func (s *Scenario) TOML() []byte { return tomlfile.Plain(s, nil) }

// Validate names everything that is wrong.
func (s *Scenario) Validate() error {
	if s.folder != "" {
		config.Beside(s.folder, &s.Settings)
		if s.Replay != "" && !filepath.IsAbs(s.Replay) {
			s.Replay = filepath.Join(s.folder, s.Replay)
		}
		s.ShareFiles(new(tomlfile.Files))
		s.folder = ""
	}
	if err := s.Settings.Validate(); err != nil {
		return err
	}
	if err := s.validateShape(); err != nil {
		return err
	}
	events := tomlfile.Each("event", len(s.Events), func(i int) error { return s.CheckEvent(&s.Events[i]) })
	return errors.Join(s.validateOwn(), s.validateBank(), events)
}

func (s *Scenario) validateOwn() error {
	profile, _ := s.CellProfile() // the settings are valid
	switch {
	case s.Duration <= 0 || s.Duration > year:
		return rack.BadSetting("duration", "%v is out of range; write a time such as \"60s\", up to a year", s.Duration)
	case s.namesAPort():
		return rack.BadSetting("port", "a scenario's hardware is emulated; leave out every port")
	case profile == nil && s.Replay == "":
		return rack.BadSetting("chemistry", "only lfp and nmc cells are built in; for %s, give a profile from rackbms cell fit, or a log to replay", s.Chemistry)
	}
	return s.Hardware.validate()
}
