package meter

import (
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/suggest"
)

// Settings describes how the voltages are measured.
type Settings struct {
	Kind string `toml:"kind" help:"What measures the pack and the bus, as the manual's page on rack I/O lists; sensor is the current sensor's own inputs."`
}

// DefaultSettings uses the current sensor's inputs.
func DefaultSettings() Settings { return Settings{Kind: "sensor"} }

// Validate names the first setting that is wrong.
func (s Settings) Validate() error {
	if kinds[s.Kind] == nil {
		return rack.BadSetting("kind", "%q is not a kind of meter; use %s", s.Kind, suggest.List(Kinds()))
	}
	return nil
}
