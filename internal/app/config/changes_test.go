package config_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/rackbms/rackbms/internal/app/config"
	"github.com/rackbms/rackbms/internal/support/tomlfile"
)

func TestChangesAndWhatNeedsARestart(t *testing.T) {
	const a, b, sunspec = "\n[[rack]]\nname = 'a'\nport = 'A'\n", "\n[[rack]]\nname = 'b'\nport = 'B'\n", "sunspec.listen = ':502'"
	const inverter = "[[inverter]]\nprotocol = 'pylontech-hv'\nport = 'slcan:C'\nserves = 'a'\nmodule_cells = 13\n"
	const itsValues = `(module_cells = 13, port = "slcan:C", protocol = "pylontech-hv", serves = "a", stop_wait = "2s")`
	decode := func(text string) config.Settings {
		s := config.Default()
		if err := tomlfile.Decode("site.toml", []byte(text), &s); err != nil {
			t.Fatal(err)
		}
		return s
	}
	for _, c := range []struct{ from, to, changes, restart string }{
		{a, a + "max_charge = '140 A' # as it was", "[]", ""},
		{a, a + "alarms.cell_overvoltage.trip.at = '3.64V'", `[rack a: alarms.cell_overvoltage.trip.at from "3.65 V" to "3.64 V"]`, ""},
		{a, a + "masked_sensors = [3]", "[rack a: masked_sensors from [] to [3]]", ""},
		{a, a + "bmus = 2", "[rack a: bmus from 8 to 2]", "bmus"},
		{a, "data = 'x'" + a, `[data from "rackbms-data" to "x"]`, "data"},
		{a, b + a, "[rack b added]", ""},
		{a + b, a, "[rack b removed]", "removed"},
		{sunspec + a, sunspec + a + b, "[rack b added]", ""},
		{sunspec + a, sunspec + b + a, "[rack b added]", "unit id of a from 1 to 2"},
		{a, a + inverter, "[inverter[1] added " + itsValues + "]", ""},
		{a + inverter, a, "[inverter[1] removed " + itsValues + "]", ""},
		{a + inverter, a + inverter + "stop_wait = '0s'", `[inverter[1].stop_wait from "2s" to "0s"]`, ""},
		{a, a + "[[rack.bmu_cells]]\nbmu = 2\ncells = [12, 13, 13, 13]",
			"[rack a: bmu_cells[1] added (bmu = 2, cells = [12, 13, 13, 13])]", "bmu_cells[1] added"},
		{a, a + "[[notify.webhook]]\nurl = 'https://x/w?key=one'", `[notify.webhook[1] added (level = "trip", url = [secret])]`, ""},
		{"fleet.url = 'https://x/w?key=one'" + a, "fleet.url = 'https://x/w?key=two'" + a, "[fleet.url from [secret] to [secret]]", ""},
	} {
		from, to := decode(c.from), decode(c.to)
		changes := config.Changes(from.Values(), to.Values())
		restart := strings.Join(from.NeedRestart(&to, changes), "; ")
		if fmt.Sprint(changes) != c.changes || !strings.Contains(restart, c.restart) || (restart == "") != (c.restart == "") {
			t.Errorf("%s\ngives %v, and a restart for %q", c.to, changes, restart)
		}
		if strings.Contains(fmt.Sprint(to.Values()), "key=") {
			t.Error("the values hold a secret")
		}
	}
}
