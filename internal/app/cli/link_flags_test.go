package cli

import (
	"bytes"
	"strings"
	"testing"
)

func TestTheLinksFlagsMeanWhatTheirSettingsDo(t *testing.T) {
	for args, want := range map[string]string{
		"scan --emulate --bmus 1 --base monitor --wiring south": "an open chain that runs south from device 1",
		"scan --emulate --bmus 1 --reply-node-base 1":           "count nodes from 1",
		"init --bit-rate 1000000":                               "\nbit_rate = 1000000",
		"init --baud 115200":                                    "\nbaud = 115200",
		"emulate --link can --base monitor":                     "--base is for the chain link",
		"emulate --base bridge":                                 "use bq79600 or monitor",
	} {
		var out bytes.Buffer
		execute(t.Context(), strings.Fields(args), nil, &out, &out)
		if !strings.Contains(out.String(), want) {
			t.Errorf("%s does not print %q:\n%s", args, want, &out)
		}
	}
}
