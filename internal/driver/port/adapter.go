package port

import "github.com/rackbms/rackbms/internal/rack"

// The ways to make a ping.
const (
	AutoPing     = "auto"
	StandardPing = "standard-rate"
	BreakPing    = "break"
)

// Adapter describes a serial adapter, on this machine or behind an RFC 2217 server.
type Adapter struct {
	RTS        bool   `toml:"rts" help:"Assert RTS while the port is open; set false for a board that RTS holds in reset."`
	DTR        bool   `toml:"dtr" help:"Assert DTR while the port is open; set false for a board that DTR holds in its boot loader."`
	LowLatency bool   `toml:"low_latency" help:"On Linux, have an FTDI adapter pass replies on within 1 ms, and not 16."`
	Ping       string `toml:"ping" help:"How a chain's wake ping is made: auto, standard-rate (a byte at a rate that every adapter has) or break."`
}

// DefaultAdapter returns the lines as the system sets them.
func DefaultAdapter() Adapter { return Adapter{RTS: true, DTR: true, LowLatency: true, Ping: AutoPing} }

// Validate names the first setting that is wrong.
func (a Adapter) Validate() error {
	if a.Ping != AutoPing && a.Ping != StandardPing && a.Ping != BreakPing {
		return rack.BadSetting("ping", "%q is not a way to ping; use auto, standard-rate or break", a.Ping)
	}
	return nil
}

// releasesLine reports whether RTS or DTR is to differ from what opening a port makes it.
func (a Adapter) releasesLine() bool { return !a.RTS || !a.DTR }
