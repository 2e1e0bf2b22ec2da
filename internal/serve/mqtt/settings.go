package mqtt

import (
	"cmp"
	"net"
	"net/url"
	"strings"
	"time"
	"unicode"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/serve/part"
	"github.com/rackbms/rackbms/internal/support/secret"
)

// The values of the setting "protocol".
const (
	anyVersion = "auto"
	version5   = "5"
	version311 = "3.1.1"
)

// Settings is the [mqtt] table.
type Settings struct {
	URL            string        `toml:"url" help:"An MQTT broker, such as \"mqtts://broker.example.org\", or mqtt:// without TLS. Empty turns MQTT off."`
	Prefix         string        `toml:"prefix" help:"The start of every topic. Give each controller on a broker its own."`
	ClientID       string        `toml:"client_id" help:"Empty makes one from the prefix and this machine's name."`
	Interval       time.Duration `toml:"interval" help:"The time between state messages. A change of state or alarms is sent at once."`
	CellsInterval  time.Duration `toml:"cells_interval" help:"The time between messages with every cell and sensor. 0s sends none."`
	HomeAssistant  string        `toml:"home_assistant" help:"Home Assistant's discovery prefix. Empty announces nothing."`
	Protocol       string        `toml:"protocol" help:"The version of MQTT: \"5\", \"3.1.1\", or \"auto\" for the newest that the broker speaks."`
	Retain         bool          `toml:"retain" help:"Have the broker retain messages, if it can."`
	RepeatInterval time.Duration `toml:"repeat_interval" help:"Without retained messages, the time between repeats of the status, the alarms and the announcements."`
	secret.Client
}

// DefaultSettings leaves MQTT off.
func DefaultSettings() Settings {
	return Settings{
		Prefix: "rackbms", Interval: time.Second, CellsInterval: 10 * time.Second, HomeAssistant: "homeassistant",
		Protocol: anyVersion, Retain: true, RepeatInterval: 10 * time.Second,
	}
}

// Enabled reports whether the output is wanted.
func (s Settings) Enabled() bool { return s.URL != "" }

// Validate reports the first wrong setting.
func (s Settings) Validate() error {
	const topicRule = "%q cannot start a topic; use no +, # or spaces, no $ at the start and no / at either end"
	switch {
	case !validTopic(s.Prefix):
		return rack.BadSetting("prefix", topicRule, s.Prefix)
	case s.HomeAssistant != "" && !validTopic(s.HomeAssistant):
		return rack.BadSetting("home_assistant", topicRule, s.HomeAssistant)
	case s.Protocol != anyVersion && s.Protocol != version5 && s.Protocol != version311:
		return rack.BadSetting("protocol", "%q is not a version of MQTT; write %q, %q or %q", s.Protocol, anyVersion, version5, version311)
	case s.RepeatInterval < time.Second || s.RepeatInterval > time.Hour:
		return rack.BadSetting("repeat_interval", "%v is out of range; use from 1s to 1h", s.RepeatInterval)
	}
	if err := part.CheckIntervals(s.Interval, s.CellsInterval); err != nil {
		return err
	}
	if !s.Enabled() {
		return nil
	}
	u, err := s.broker()
	if err != nil {
		return err
	}
	return s.Check(u.Scheme == "mqtts")
}

func validTopic(text string) bool {
	const maxLength = 200
	if text == "" || len(text) > maxLength {
		return false
	}
	reserved := strings.HasPrefix(text, "$")
	emptyLevel := strings.HasPrefix(text, "/") || strings.HasSuffix(text, "/")
	unprintable := strings.ContainsFunc(text, func(r rune) bool { return !unicode.IsPrint(r) })
	return !reserved && !emptyLevel && !unprintable && !strings.ContainsAny(text, "+# ")
}

// broker returns the broker's address, with its port.
func (s Settings) broker() (*url.URL, error) {
	u, err := secret.ParseURL(s.URL, "mqtts://broker.example.org:8883", "mqtt", "mqtts")
	if err != nil {
		return nil, err
	}
	if strings.Trim(u.Path, "/") != "" || u.RawQuery != "" {
		return nil, rack.BadSetting("url", "a broker's address ends at its port; topics are set by prefix")
	}
	port := map[string]string{"mqtt": "1883", "mqtts": "8883"}[u.Scheme]
	return &url.URL{Scheme: u.Scheme, Host: net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), port))}, nil
}
