package insulation

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/rackbms/rackbms/internal/driver/port"
	"github.com/rackbms/rackbms/internal/driver/port/modbus"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/clock"
	"github.com/rackbms/rackbms/internal/support/suggest"
)

// Settings describes the insulation monitor.
type Settings struct {
	Kind string `toml:"kind" help:"The make of monitor: bender-isopv1685, which is also what empty means, or bender-isopv425."`
	modbus.Line
	Unit        int             `toml:"unit" help:"Its Modbus unit identifier; 0 is the kind's own as delivered."`
	Poll        time.Duration   `toml:"poll" help:"How often it is read."`
	Settle      time.Duration   `toml:"settle" help:"How long its values are ignored after it has been connected or started again."`
	ConnectCoil rack.Maybe[int] `toml:"connect_coil" help:"An output of the I/O module whose relay connects it to the rack, so that it can stand by in a bank."`
}

// DefaultSettings has no port.
func DefaultSettings() Settings {
	return Settings{Line: modbus.DefaultLine(9600, 500*time.Millisecond), Poll: 2 * time.Second, Settle: 15 * time.Second}
}

// Kinds returns the name of every make of monitor.
func Kinds() []string { return slices.Sorted(maps.Keys(kinds)) }

// KindName returns the kind, also where it is left out.
func (s Settings) KindName() string { return cmp.Or(s.Kind, defaultKind) }

func (s Settings) newKind() kind { return kinds[s.KindName()]() }

// UnitInUse returns the unit, also where it is left out. The settings must be valid.
func (s Settings) UnitInUse() int { return cmp.Or(s.Unit, s.newKind().facts().unit) }

// Opener returns the way to the configured port. The settings must be valid.
func (s Settings) Opener(loop *clock.Loop) port.Opener {
	s.Parity = cmp.Or(s.Parity, s.newKind().facts().parity)
	return s.Line.Opener(loop)
}

// RatedFor returns the highest system voltage that the make may be used on. The settings must be valid.
func (s Settings) RatedFor() rack.Voltage { return s.newKind().facts().ratedFor }

// CanStandBy reports whether the monitor can be kept from measuring, as all but one on a bus must be.
func (s Settings) CanStandBy() bool {
	if kinds[s.KindName()] == nil {
		return true // Validate reports it
	}
	_, stops := s.newKind().(stopper)
	return stops || s.ConnectCoil.Valid
}

// Validate names the first setting that is wrong.
func (s Settings) Validate() error {
	switch {
	case kinds[s.KindName()] == nil:
		return rack.BadSetting("kind", "%q is not a kind of insulation monitor; use %s", s.Kind, suggest.List(Kinds()))
	case s.Poll < 2*time.Second || s.Poll > time.Minute:
		return rack.BadSetting("poll", "%v is not between 2s, which is the fastest that these devices allow, and 1m", s.Poll)
	case s.Settle < 0 || s.Settle > 10*time.Minute:
		return rack.BadSetting("settle", "%v is not between 0s and 10m", s.Settle)
	}
	return cmp.Or(s.Line.Validate(), s.ValidateUnit("unit", s.UnitInUse()))
}
