package sunspec

import (
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/serve/modbustcp"
	"github.com/rackbms/rackbms/internal/serve/part"
)

// Settings is the [sunspec] table.
type Settings struct {
	Listen           string        `toml:"listen" help:"The Modbus TCP address, such as \"0.0.0.0:502\". Empty turns SunSpec off. Whoever reaches it may read."`
	AllowWrite       []string      `toml:"allow_write" help:"The addresses or networks that may write, such as [\"192.0.2.10\", \"192.0.2.64/28\"]. Empty refuses every write."`
	HeartbeatTimeout time.Duration `toml:"heartbeat_timeout" help:"Raise heartbeat-lost when a rack's CtrlHb has not changed for this long. 0s does not watch it."`
	CommandTimeout   time.Duration `toml:"command_timeout" help:"A write that cannot be begun this soon after it came is dropped. Keep it within the site controller's own time-out."`
	Positive         string        `toml:"positive" help:"The direction in which current and power are positive: \"charge\" or \"discharge\"."`
	MaxClients       int           `toml:"max_clients" help:"Beyond this many connections, the one idle for longest is closed."`
}

// DefaultSettings leaves SunSpec off.
func DefaultSettings() Settings {
	return Settings{CommandTimeout: modbustcp.DefaultWriteTimeout, Positive: "charge", MaxClients: 64}
}

// Enabled reports whether the output is wanted.
func (s Settings) Enabled() bool { return s.Listen != "" }

// Validate reports the first wrong setting.
func (s Settings) Validate() error {
	if err := part.CheckListen(s.Listen, "0.0.0.0:502"); err != nil {
		return err
	}
	if _, err := modbustcp.ParseWriters(s.AllowWrite); err != nil {
		return err
	}
	switch {
	case s.HeartbeatTimeout != 0 && s.HeartbeatTimeout < 2*time.Second:
		return rack.BadSetting("heartbeat_timeout", "the heartbeat changes once a second, so allow at least 2s, or 0s not to watch it")
	case s.HeartbeatTimeout != 0 && len(s.AllowWrite) == 0:
		return rack.BadSetting("heartbeat_timeout", "no address may write the heartbeat; add the site controller to allow_write")
	case s.HeartbeatTimeout != 0 && !s.Enabled():
		return rack.BadSetting("heartbeat_timeout", "SunSpec is off, so no heartbeat can arrive; set listen too")
	case s.CommandTimeout < 300*time.Millisecond || s.CommandTimeout > 10*time.Second:
		return rack.BadSetting("command_timeout", "%v is out of range; use from 300ms to 10s", s.CommandTimeout)
	case s.Positive != "charge" && s.Positive != "discharge":
		return rack.BadSetting("positive", "%q is not a direction; write \"charge\" or \"discharge\"", s.Positive)
	case s.MaxClients < 1 || s.MaxClients > 1024:
		return rack.BadSetting("max_clients", "%d is out of range; allow from 1 to 1024", s.MaxClients)
	}
	return nil
}
