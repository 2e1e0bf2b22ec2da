package fleet

import (
	"maps"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/serve/part"
	"github.com/rackbms/rackbms/internal/support/secret"
)

// Settings is the [fleet] table.
type Settings struct {
	URL           string            `toml:"url" help:"A store's Prometheus remote-write address, such as \"https://store.example.org/api/v1/write\". Empty turns sending off."`
	Labels        map[string]string `toml:"labels,inline" help:"Labels for every series, such as { site = \"north\" }. Unless set here, job is rackbms and instance is this machine's name."`
	Interval      time.Duration     `toml:"interval" help:"The time between samples of a rack as a whole. 100ms sends every recorded sample."`
	CellsInterval time.Duration     `toml:"cells_interval" help:"The time between samples of each cell and sensor. 0s sends none."`
	SendInterval  time.Duration     `toml:"send_interval" help:"The time between requests, once the store has caught up."`
	Tenant        string            `toml:"tenant" help:"The tenant, for Mimir or Thanos."`
	TokenFile     string            `toml:"token_file" help:"A file that holds a bearer token, in place of a name and password."`
	TokenEnv      string            `toml:"token_env" help:"Or the name of an environment variable that holds it."`
	secret.Client
}

// DefaultSettings leaves sending off.
func DefaultSettings() Settings {
	return Settings{Interval: time.Second, CellsInterval: 10 * time.Second, SendInterval: 30 * time.Second}
}

// Enabled reports whether the output is wanted.
func (s Settings) Enabled() bool { return s.URL != "" }

func (s Settings) token() secret.Source {
	return secret.Source{Key: "token", File: s.TokenFile, Env: s.TokenEnv}
}

func (s Settings) address() (*url.URL, error) {
	return secret.ParseURL(s.URL, "https://store.example.org/api/v1/write", "http", "https")
}

var (
	labelName  = regexp.MustCompile(`^[a-zA-Z][a-zA-Z0-9_]*$`)
	tenantName = regexp.MustCompile(`^[!-~]*$`)
	ownLabels  = []string{"rack", "cell", "sensor", "state", "contactor"}
)

// Validate reports the first wrong setting.
func (s Settings) Validate() error {
	for _, name := range slices.Sorted(maps.Keys(s.Labels)) {
		switch {
		case !labelName.MatchString(name):
			return rack.BadSetting("labels", "%q is not a label name; start with a letter, and go on with letters, digits and _", name)
		case slices.Contains(ownLabels, name):
			return rack.BadSetting("labels", "%q is taken; the series use %s themselves", name, strings.Join(ownLabels, ", "))
		case s.Labels[name] == "":
			return rack.BadSetting("labels", "%s is empty; give it a value or leave it out", name)
		}
	}
	if err := part.CheckIntervals(s.Interval, s.CellsInterval); err != nil {
		return err
	}
	switch {
	case s.SendInterval < time.Second || s.SendInterval > time.Hour:
		return rack.BadSetting("send_interval", "%v is out of range; use from 1s to 1h", s.SendInterval)
	case !tenantName.MatchString(s.Tenant):
		return rack.BadSetting("tenant", "%q cannot be a tenant; use ASCII without spaces", s.Tenant)
	case s.token().Set() && s.Username != "":
		return rack.BadSetting("username", "a token is set too; keep one way to log in")
	case !s.Enabled():
		return nil
	}
	u, err := s.address()
	if err != nil {
		return err
	}
	if strings.Trim(u.Path, "/") == "" {
		// Some stores answer 200 at their front page, and keep nothing.
		return rack.BadSetting("url", "add the store's path: /api/v1/write for VictoriaMetrics, /api/v1/push for Mimir, /api/v1/receive for Thanos")
	}
	if err := s.token().Validate(); err != nil {
		return err
	}
	return s.Check(u.Scheme == "https")
}
