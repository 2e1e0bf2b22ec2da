// Package config is the settings file: the outputs, and a table for each rack.
// It may import every package that has settings, and nothing of sim.
package config

import (
	"errors"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/rackbms/rackbms/internal/control/bank"
	"github.com/rackbms/rackbms/internal/control/cell"
	"github.com/rackbms/rackbms/internal/controller"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/serve/fleet"
	"github.com/rackbms/rackbms/internal/serve/inverter"
	"github.com/rackbms/rackbms/internal/serve/metrics"
	"github.com/rackbms/rackbms/internal/serve/mqtt"
	"github.com/rackbms/rackbms/internal/serve/notify"
	"github.com/rackbms/rackbms/internal/serve/sunspec"
	"github.com/rackbms/rackbms/internal/serve/web"
	"github.com/rackbms/rackbms/internal/store/history"
	"github.com/rackbms/rackbms/internal/support/secret"
	"github.com/rackbms/rackbms/internal/support/tomlfile"
)

const version = 1

// Settings is a whole file.
type Settings struct {
	Version int    `toml:"version,always" help:"The format of this file."`
	Data    string `toml:"data" help:"The folder for history, state and tokens; a relative path starts at the working folder."`

	Racks   []controller.Settings `toml:"rack" help:"One rack. Repeat the table for more."`
	Banks   []bank.Settings       `toml:"bank" help:"Racks in parallel on one DC bus. Repeat the table for more."`
	Web     web.Settings          `toml:"web" help:"The dashboard and the HTTP API."`
	History history.Settings      `toml:"history" help:"How much is kept."`
	SunSpec sunspec.Settings      `toml:"sunspec" help:"SunSpec over Modbus TCP."`
	MQTT    mqtt.Settings         `toml:"mqtt" help:"Publishing to an MQTT broker."`
	Metrics metrics.Settings      `toml:"metrics" help:"Prometheus metrics."`
	Fleet   fleet.Settings        `toml:"fleet" help:"Sending history to a distributed store."`
	Notify  notify.Settings       `toml:"notify" help:"Telling people of alarms, by webhook and e-mail."`

	Inverters []inverter.Settings `toml:"inverter" help:"An inverter, or an EMS that reads the Powercube map. Repeat the table for more."`

	// folder is where the file lies.
	folder string
}

// Default returns the settings of a file with no rack.
func Default() Settings {
	return Settings{
		Version: version,
		Data:    "rackbms-data",
		Web:     web.DefaultSettings(),
		History: history.DefaultSettings(),
		SunSpec: sunspec.DefaultSettings(),
		MQTT:    mqtt.DefaultSettings(),
		Metrics: metrics.DefaultSettings(),
		Fleet:   fleet.DefaultSettings(),
		Notify:  notify.DefaultSettings(),
	}
}

// Load reads and validates a file.
func Load(path string) (Settings, error) {
	s := Default()
	f, err := tomlfile.Open(path)
	if err != nil {
		return s, err
	}
	if err := f.Explain(CheckVersion(f, version)); err != nil {
		return s, err
	}
	s.folder = filepath.Dir(path)
	err = f.Decode(&s)
	return s, err
}

// CheckVersion refuses a file of a later format before its new keys can be called mistakes.
func CheckVersion(f *tomlfile.File, known int) error {
	v, err := strconv.Atoi(f.Text("version"))
	if err == nil && (v > known || v < 1) {
		return rack.BadSetting("version", "it is %d, and this program reads version %d; use a newer rackbms, or correct it", v, known)
	}
	return nil
}

// Beside makes the files that a rack names relative to the folder of the file that names them.
func Beside(folder string, s *controller.Settings) {
	beside(folder, &s.Wireless.Commands)
	if !cell.IsBuiltIn(s.Profile) {
		beside(folder, &s.Profile)
	}
}

func beside(folder string, paths ...*string) {
	for _, path := range paths {
		if *path != "" && !filepath.IsAbs(*path) {
			*path = filepath.Join(folder, *path)
		}
	}
}

// Validate names everything that is wrong.
func (s *Settings) Validate() error {
	beside(s.folder, &s.Web.TLSCert, &s.Web.TLSKey, &s.Fleet.TokenFile)
	for _, c := range []*secret.Client{&s.MQTT.Client, &s.Fleet.Client} {
		beside(s.folder, &c.PasswordFile, &c.TLSCA, &c.TLSCert, &c.TLSKey)
	}
	beside(s.folder, s.Notify.Files()...)
	errs := []error{
		tomlfile.Under("web", s.Web.Validate()), tomlfile.Under("history", s.History.Validate()),
		tomlfile.Under("sunspec", s.SunSpec.Validate()), tomlfile.Under("mqtt", s.MQTT.Validate()),
		tomlfile.Under("metrics", s.Metrics.Validate()), tomlfile.Under("fleet", s.Fleet.Validate()),
		tomlfile.Under("notify", s.Notify.Validate()),
	}
	if strings.TrimSpace(s.Data) == "" {
		errs = append(errs, rack.BadSetting("data", "it is empty; name a folder, or leave it out"))
	}
	if len(s.Racks) == 0 {
		errs = append(errs, rack.BadSetting("rack", "there is none; add a [[rack]] table with its port, or start from rackbms init"))
	}
	names, ports, invalid := map[string]bool{}, map[string]bool{}, map[*controller.Settings]bool{}
	files := new(tomlfile.Files)
	for i := range s.Racks {
		r := &s.Racks[i]
		Beside(s.folder, r)
		r.ShareFiles(files)
		err := r.Validate()
		invalid[r] = err != nil
		if err == nil {
			err = errors.Join(r.ValidatePort(), unique(r, names, ports))
		}
		errs = append(errs, tomlfile.Under(tomlfile.Item("rack", i), err))
	}
	errs = append(errs, s.validateBanks(), s.validateInverters(invalid, files))
	s.folder = ""
	return errors.Join(errs...)
}

func unique(r *controller.Settings, names, ports map[string]bool) error {
	// Names become folders, which some systems do not tell apart by case.
	name := strings.ToLower(r.Name)
	if names[name] {
		return rack.BadSetting("name", "another rack is called %q; give each its own name", r.Name)
	}
	names[name] = true
	// A SocketCAN interface and a Modbus TCP module can serve several users.
	onSocketCAN := func(address string) bool { return strings.HasPrefix(address, "socketcan:") }
	contactors := r.Contactors.Port
	for _, p := range []struct {
		key, address string
		shared       bool
	}{
		{"port", r.Port, false},
		{"sensor.port", r.Sensor.Port, onSocketCAN(r.Sensor.Port)},
		{"contactors.port", contactors, onSocketCAN(contactors) || strings.HasPrefix(contactors, "tcp://")},
		{"meter.port", r.Meter.Port, strings.HasPrefix(r.Meter.Port, "tcp://")},
		{"insulation.port", r.Insulation.Port, strings.HasPrefix(r.Insulation.Port, "tcp://")},
	} {
		if p.address == "" || p.shared {
			continue
		}
		if ports[p.address] {
			return rack.BadSetting(p.key, "%s is in use already; each needs a port of its own", p.address)
		}
		ports[p.address] = true
	}
	return nil
}

// Commented returns the settings as a file in which every key is explained.
func (s Settings) Commented() []byte {
	const heading = "# Settings for rackbms. A key that is commented out shows its default.\n# Check the file with \"rackbms check FILE\".\n\n"
	return append([]byte(heading), tomlfile.Commented(s, Default())...)
}

// Plain returns the shortest file that gives the settings.
func (s Settings) Plain() []byte { return tomlfile.Plain(s, Default()) }
