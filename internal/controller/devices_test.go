package controller

import (
	"errors"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/testenv"
	"github.com/rackbms/rackbms/internal/support/tomlfile"
)

func decodeDevices(t *testing.T, text string) (s Settings) {
	t.Helper()
	if err := tomlfile.Decode("rack.toml", []byte(text), &s); err != nil {
		t.Fatal(err)
	}
	return s
}

// checkDevices returns the first problem without its file and line.
func checkDevices(text string) error {
	err := tomlfile.Decode("rack.toml", []byte(text), new(Settings))
	if bad, is := errors.AsType[*tomlfile.Error](err); is {
		return rack.BadSetting(bad.Key, "%s", bad.Problem)
	}
	return err
}

func TestAWrongDeviceSettingIsNamed(t *testing.T) {
	for _, text := range []string{
		`sensor.port = "can0"`, `sensor.bit_rate = 500`, `sensor.id = 0x7FD`, `sensor.pack_input = 4`, `sensor.bus_input = 1`, `sensor.divider = 0.5`,
		`contactors.port = "tcp://localhost"`, `contactors.framing = "ascii"`, `contactors.baud = 1200`, `contactors.unit = 256`,
		`contactors.poll = "1ms"`, `contactors.timeout = "1ms"`, `contactors.plus.coil = 0`, `contactors.minus.coil = -1`,
		`contactors.interlock_input = 2`, `contactors.plus.input = 10003`, `contactors.watchdog.timeout = "300ms"`,
		`contactors.watchdog.timeout = "1m"`, `contactors.watchdog.register = 70000`, `contactors.watchdog.step = "300ms"`,
		`contactors.watchdog.setup = [[1]]`, `contactors.watchdog.step = "0s"` + "\ncontactors.watchdog.register = 4096",
	} {
		key, _, _ := strings.Cut(text, " ")
		if err := checkDevices(text); err == nil || !strings.HasPrefix(err.Error(), key+": ") {
			t.Errorf("%s gives %v", text, err)
		}
	}
}

func TestTheManualsDevicesAreValid(t *testing.T) {
	manual, err := os.ReadFile(filepath.Join(testenv.Root(t), "docs", "commissioning.md"))
	examples := regexp.MustCompile("(?s)```toml(.*?)```").FindAllStringSubmatch(string(manual), -1)
	if len(examples) == 0 {
		t.Fatalf("the page has no examples: %v", err)
	}
	for _, example := range examples {
		if err := checkDevices(strings.ReplaceAll(example[1], "[rack.", "[")); err != nil {
			t.Error(err)
		}
	}
}

func TestAWrongSettingOfTheCabinetIsNamed(t *testing.T) {
	const door = "{name = 'door', input = 4}"
	for text, key := range map[string]string{
		"contactors = {kind = 'wago-750', watchdog.timeout = '1050ms'}":     "contactors.watchdog.timeout",
		"contactors = {kind = 'wago-750', watchdog.manual = true}":          "contactors.watchdog.manual",
		"contactors = {kind = 'wago-750', plus.coil = 512}":                 "contactors.plus.coil",
		"contactors = {kind = 'moxa-e1200', watchdog.timeout = '1500ms'}":   "contactors.watchdog.timeout",
		"contactors = {kind = 'adam-6000', watchdog.setup = [[1, 1]]}":      "contactors.watchdog.setup",
		"contactors.parity = 'mark'":                                        "contactors.parity",
		"meter.stop_bits = 3":                                               "meter.stop_bits",
		"meter.port = 'COM4'":                                               "meter.kind",
		"meter = {kind = 'circutor-dhc96', pack_unit = 1}":                  "meter.pack_unit",
		"meter = {kind = 'circutor-dhc96', poll = '400ms'}":                 "meter.poll",
		"insulation.poll = '1s'":                                            "insulation.poll",
		"insulation.settle = '2m'":                                          "expiry.insulation",
		"insulation.connect_coil = 1":                                       "insulation.connect_coil",
		"input = [{name = 'door', input = 3}]":                              "input[1].input",
		"input = [{name = '', input = 4}]":                                  "input[1].name",
		"input = [" + door + ", {name = 'door', input = 5}]":                "input[2].name",
		"input = [" + door + ", {name = 'gas', input = 5, climate = 'on'}]": "input[2].climate",
		"fan.coil = 2":                  "fan.coil",
		"fan.coil = 3\nheater.coil = 3": "heater.coil",
		"fan.stop.mean = '31 C'":        "fan.stop",
		"heater.cut_out = '20 C'":       "heater.cut_out",
	} {
		if err := checkDevices(text); err == nil || !strings.HasPrefix(err.Error(), key+": ") {
			t.Errorf("%s gives %v, want %s named", text, err, key)
		}
	}
}

func TestADeviceWithoutItsPortIsRefused(t *testing.T) {
	for text, key := range map[string]string{
		"meter.kind = 'circutor-dhc96'":         "meter.port",
		"insulation.kind = 'bender-isopv425'":   "insulation.port",
		"input = [{name = 'smoke', input = 4}]": "input[1].input",
		"heater.coil = 5":                       "heater.coil",
	} {
		s := decodeDevices(t, "port = 'COM3'\n"+text)
		if err := s.ValidatePort(); err == nil || !strings.HasPrefix(err.Error(), key+": ") {
			t.Errorf("%s gives %v, want %s named", text, err, key)
		}
	}
}

func TestCheckSaysWhatADeviceIsNotMadeFor(t *testing.T) {
	const ivts, module = "sensor.port = 'socketcan:can0'\n", "contactors.port = 'tcp://192.0.2.1:502'\n"
	for _, c := range []struct {
		text, words string
		noted       bool
	}{
		{ivts, "IVT-S current sensor is insulated for 1000 V only", true},
		{ivts + "bmus = 4", "insulated for", false},
		{ivts + module + "sensor.kind = 'lem-cab500'", "nothing measures the bus voltage", true},
		{module + "contactors.kind = 'adam-6000'", "FSV", true},
		{"insulation = {kind = 'bender-isopv425', port = 'COM4'}", "rated for 1000 V only", true},
		{"insulation.port = 'COM4'", "rated for", false},
	} {
		s := decodeDevices(t, c.text)
		if notes := strings.Join(s.Notes(), "\n"); strings.Contains(notes, c.words) != c.noted {
			t.Errorf("%s gives the notes %s", c.text, notes)
		}
	}
}

func TestAnUnknownKindListsTheKnownOnes(t *testing.T) {
	for table, known := range map[string]string{"sensor": "ivt-s", "meter": "sensor", "contactors": "wago-750", "insulation": "isopv425"} {
		err := checkDevices(table + `.kind = "acme"`)
		if err == nil || !strings.HasPrefix(err.Error(), table+`.kind: "acme" is not`) || !strings.Contains(err.Error(), known) {
			t.Errorf("%s gives %v", table, err)
		}
	}
}
