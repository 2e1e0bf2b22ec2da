package inverter

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/rackbms/rackbms/internal/driver/port/can"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/serve/inverter/battery"
	"github.com/rackbms/rackbms/internal/serve/inverter/powercube"
	"github.com/rackbms/rackbms/internal/serve/inverter/table"
	"github.com/rackbms/rackbms/internal/serve/modbustcp"
	"github.com/rackbms/rackbms/internal/serve/part"
	"github.com/rackbms/rackbms/internal/support/suggest"
	"github.com/rackbms/rackbms/internal/support/tomlfile"
)

// Powercube names the one protocol that is not a table of CAN frames.
const Powercube = "pylontech-powercube"

// Protocols returns the names of the protocols that are built in.
func Protocols() []string { return append(table.Shipped(), Powercube) }

// Settings is an [[inverter]] table.
type Settings struct {
	Protocol    string                    `toml:"protocol,required" help:"pylontech-hv, pylontech-lv, sma-victron, pylontech-powercube, or the path of a file of frames."`
	Port        string                    `toml:"port,required" help:"socketcan:can1, or slcan: and a port; for pylontech-powercube, the address to listen on, such as \"0.0.0.0:502\"."`
	Serves      string                    `toml:"serves,required" help:"The name of a rack or a bank."`
	Timeout     rack.Maybe[time.Duration] `toml:"timeout" help:"Raise inverter-lost after this much silence, if not after the protocol's own time. 0s does not watch."`
	StopWait    time.Duration             `toml:"stop_wait" help:"When the program stops, how long it waits for the inverter to fetch the zero limits."`
	Allow       []table.Action            `toml:"allow" help:"The inverter's requests that are obeyed, of \"sleep\" and \"wake\"."`
	AllowWrite  []string                  `toml:"allow_write" help:"For pylontech-powercube, the addresses or networks that may make those requests."`
	ModuleCells int                       `toml:"module_cells" help:"How many cells the inverter is told make a module. With 0, each monitor is one."`
	table.Dialect

	// Files may be nil. Inverters that share it read a table once.
	Files *tomlfile.Files
}

// SetDefaults implements tomlfile.Defaulter.
func (s *Settings) SetDefaults(func(string) string) { *s = Settings{StopWait: 2 * time.Second} }

// LoadTable returns a CAN protocol in the settings' dialect. Every mistake is a *rack.SettingError.
func (s *Settings) LoadTable(protocol string) (*table.Table, error) {
	if protocol == Powercube {
		return nil, rack.BadSetting("protocol", "%s is a Modbus map, and has no CAN frames", protocol)
	}
	if table.Source(protocol) == nil && !LooksLikePath(protocol) {
		return nil, rack.BadSetting("protocol", "%q is not a protocol; use %s, or a file of frames such as pcs.toml", protocol, suggest.List(Protocols()))
	}
	var t *table.Table
	definition, err := tomlfile.Once(s.Files, protocol, table.Read)
	if err == nil {
		t, err = definition.In(s.Dialect)
	}
	if err != nil && !errors.As(err, new(*rack.SettingError)) {
		return nil, rack.BadSetting("protocol", "%v", err)
	}
	return t, err
}

// LooksLikePath tells a file's name from a protocol's that is misspelt.
func LooksLikePath(protocol string) bool { return strings.ContainsAny(protocol, `./\`) }

// listenAddress is the port of the Powercube map.
func (s *Settings) listenAddress() string { return strings.TrimPrefix(s.Port, "tcp://") }

// Check reports the first wrong setting, and refuses a battery whose values the protocol cannot carry.
func (s *Settings) Check(d battery.Design) error {
	_, err := s.load(d)
	return err
}

// load returns the protocol's table, which is nil for the Powercube map.
func (s *Settings) load(d battery.Design) (t *table.Table, err error) {
	fit := powercube.Fit
	if s.Protocol == Powercube {
		err = s.checkModbus()
	} else if t, err = s.LoadTable(s.Protocol); err == nil {
		fit, err = t.Fit, s.checkCAN(t)
	}
	if err := cmp.Or(err, s.checkCommon(d.Topology)); err != nil {
		return nil, err
	}
	extremes := d.Extremes(s.ModuleCells)
	if err := fit(extremes[:]...); err != nil {
		return nil, rack.BadSetting("protocol", "%s does not fit it: %v%s", d.Name, err, fitAdvice(fit, d))
	}
	return t, nil
}

// fitAdvice finds out whether smaller modules would help.
func fitAdvice(fit func(...*battery.Battery) error, d battery.Design) string {
	for cells := d.Topology.MostDeviceCells(); cells > 1; cells-- {
		if d.Topology.Cells()%cells != 0 {
			continue
		}
		if extremes := d.Extremes(cells); fit(extremes[:]...) == nil {
			return fmt.Sprintf("; set module_cells = %d", cells)
		}
	}
	return "; use another protocol, or a smaller battery"
}

func (s *Settings) checkCommon(t rack.Topology) error {
	for _, action := range s.Allow {
		if action != table.Sleep && action != table.Wake {
			return rack.BadSetting("allow", "%q is not a request; list %q, %q or both", action, table.Sleep, table.Wake)
		}
	}
	if s.StopWait < 0 || s.StopWait > 10*time.Second {
		return rack.BadSetting("stop_wait", "%v is out of range; use from 0s to 10s", s.StopWait)
	}
	return cmp.Or(s.CheckModules(t), table.CheckTimeout(s.Timeout.Value))
}

// CheckModules validates "module_cells" for a rack.
func (s *Settings) CheckModules(t rack.Topology) error {
	if s.ModuleCells < 0 || (s.ModuleCells > 0 && t.Cells()%s.ModuleCells != 0) {
		return rack.BadSetting("module_cells", "a rack of %d cells cannot be divided into modules of %d", t.Cells(), s.ModuleCells)
	}
	return nil
}

func (s *Settings) checkCAN(t *table.Table) error {
	if s.Timeout.Value > 0 && len(t.Requests) == 0 {
		return rack.BadSetting("timeout", "the table has no [[request]] by which the inverter could be heard; add one, or leave this out")
	}
	if err := can.Validate(s.Port); err != nil {
		return rack.BadSetting("port", "%v", err)
	}
	if len(s.AllowWrite) > 0 {
		return rack.BadSetting("allow_write", "it is for %s; on CAN, allow alone decides", Powercube)
	}
	return nil
}

func (s *Settings) checkModbus() error {
	switch {
	case s.Dialect != table.Dialect{}:
		return rack.BadSetting("protocol", "%s has no dialects; leave out address, bit_rate, byte_order and the like", Powercube)
	case len(s.Allow) > 0 && len(s.AllowWrite) == 0:
		return rack.BadSetting("allow", "no address may make these requests; add the EMS to allow_write")
	}
	_, err := modbustcp.ParseWriters(s.AllowWrite)
	return cmp.Or(part.CheckAddress("port", s.listenAddress(), "0.0.0.0:502"), err)
}
