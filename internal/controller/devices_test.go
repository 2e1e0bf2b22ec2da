package controller

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/rackbms/rackbms/internal/support/testenv"
	"github.com/rackbms/rackbms/internal/support/tomlfile"
)

func checkDevices(text string) error {
	s := defaultDevices()
	if err := tomlfile.Decode("rack.toml", []byte(text), &s); err != nil {
		return err
	}
	return s.validateDevices()
}

func TestAWrongDeviceSettingIsNamed(t *testing.T) {
	for _, text := range []string{
		`sensor.port = "can0"`, `sensor.bit_rate = 500`, `sensor.id = 0x7FD`, `sensor.pack_input = 4`, `sensor.bus_input = 1`, `sensor.divider = 0.5`,
		`contactors.port = "tcp://localhost"`, `contactors.framing = "ascii"`, `contactors.baud = 1200`, `contactors.unit = 256`,
		`contactors.poll = "1s"`, `contactors.timeout = "1ms"`, `contactors.plus.coil = 0`, `contactors.minus.coil = -1`,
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
	manual, err := os.ReadFile(filepath.Join(testenv.Root(t), "docs", "rack-io.md"))
	examples := regexp.MustCompile("(?s)```toml(.*?)```").FindAllStringSubmatch(string(manual), -1)
	if len(examples) == 0 {
		t.Fatalf("no examples: %v", err)
	}
	for _, example := range examples {
		if err := checkDevices(strings.ReplaceAll(example[1], "[rack.", "[")); err != nil {
			t.Error(err)
		}
	}
}

func TestAnUnknownKindListsTheKnownOnes(t *testing.T) {
	for table, known := range map[string]string{"sensor": "ivt-s", "meter": "sensor", "contactors": "modbus"} {
		err := checkDevices(table + `.kind = "acme"`)
		if err == nil || !strings.HasPrefix(err.Error(), table+`.kind: "acme" is not`) || !strings.Contains(err.Error(), known) {
			t.Errorf("%s gives %v", table, err)
		}
	}
}
