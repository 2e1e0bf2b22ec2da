package inverter

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/serve/inverter/battery"
	"github.com/rackbms/rackbms/internal/serve/inverter/table"
	"github.com/rackbms/rackbms/internal/serve/servetest"
)

func design(racks, bmus int, cells ...int) battery.Design {
	ratings := slices.Repeat([]rack.Rating{servetest.Snapshot("").Rating}, racks)
	return battery.Design{Name: "north", Topology: rack.Topology{BMUs: bmus, DeviceCells: cells, DeviceSensors: 8}, Ratings: ratings}
}

func TestBatteryMustFitTheProtocol(t *testing.T) {
	for _, c := range []struct {
		protocol string
		design   battery.Design
		want     string
	}{
		{"pylontech-hv", design(1, 8, 13, 13, 13, 13), ""},
		{"pylontech-hv", design(19, 8, 13, 13, 13, 13), ""},
		{"pylontech-hv", design(20, 8, 13, 13, 13, 13), "current is -3140 A, and the field holds -3000 A to 3553.5 A"},
		{"pylontech-hv", design(1, 4, 18, 18), "highest-module-voltage is 65.7 V, and the field holds 0 V to 65.535 V; set module_cells = 16"},
		{"pylontech-lv", design(1, 1, 13, 13, 13, 13), ""},
		{"sma-victron", design(1, 2, 13, 13, 13, 13), "in frame 0x356, voltage is 379.6 V"},
		{Powercube, design(32, 8, 13, 13, 13, 13), ""},
		{Powercube, design(33, 8, 13, 13, 13, 13), "blocks for 32 racks, not 33"},
		{Powercube, design(1, 32, 16, 16, 16, 16), "register 0x1103 cannot hold a voltage of 7475.2 V"},
	} {
		s := settingsFor(c.protocol, "north", nil)
		if err := s.Check(c.design); (err == nil) != (c.want == "") || (err != nil && !strings.Contains(err.Error(), c.want)) {
			t.Errorf("%s: got %v, want %q", c.protocol, err, c.want)
		}
	}
}

func TestSettings(t *testing.T) {
	modbus := func(edit func(*Settings)) func(*Settings) {
		return func(s *Settings) { *s = settingsFor(Powercube, "north", edit) }
	}
	for want, edit := range map[string]func(*Settings){
		`protocol: "pylon" is not a protocol; use pylontech-hv,`: func(s *Settings) { s.Protocol = "pylon" },
		"protocol: pcs.toml: no such file":                       func(s *Settings) { s.Protocol = "pcs.toml" },
		"port: ":                                                 func(s *Settings) { s.Port = "/dev/ttyACM2" },
		`allow: "connect" is not a request`:                      func(s *Settings) { s.Allow = []table.Action{"connect"} },
		"allow_write: it is for":                                 func(s *Settings) { s.AllowWrite = []string{"127.0.0.1"} },
		"timeout: ":                                              func(s *Settings) { s.Timeout = rack.Some(time.Millisecond) },
		"stop_wait: ":                                            func(s *Settings) { s.StopWait = time.Minute },
		"module_cells: ":                                         func(s *Settings) { s.ModuleCells = 15 },
		`port: "502" is not an address`:                          modbus(func(s *Settings) { s.Port = "502" }),
		"protocol: pylontech-powercube has no dialects":          modbus(func(s *Settings) { s.ByteOrder = "big" }),
		"allow: no address may":                                  modbus(func(s *Settings) { s.Allow = []table.Action{table.Wake} }),
	} {
		s := settingsFor("pylontech-hv", "north", edit)
		if err := s.Check(design(1, 8, 13, 13, 13, 13)); err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
