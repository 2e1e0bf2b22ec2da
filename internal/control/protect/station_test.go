package protect_test

import (
	"encoding/csv"
	"os"
	"strconv"
	"strings"
	"testing"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/testenv"
)

// A real station's charge, which went well, must not be stopped by the defaults.
func TestAMeasuredChargeDoesNotTrip(t *testing.T) {
	file, err := os.Open(testenv.Shared(t, "data/station/charge-252-cells.csv"))
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	rows, err := csv.NewReader(file).ReadAll()
	if err != nil {
		t.Fatal(err)
	}
	r := connected(t, shaped(rack.Topology{BMUs: 1, DeviceCells: []int{252}, DeviceSensors: 14}))
	r.ignores = true
	for _, row := range rows[1:] {
		r.volts, r.temps = r.volts[:0], r.temps[:0]
		for i, name := range rows[0] {
			switch x, err := strconv.ParseFloat(row[i], 64); {
			case err != nil:
				t.Fatal(err)
			case name == "current_a":
				r.load = rack.Of(x, amp)
			case strings.HasSuffix(name, "_mv"):
				r.volts = append(r.volts, rack.Of(x, mV))
			case strings.HasSuffix(name, "_c"):
				r.temps = append(r.temps, rack.Of(x, deg))
			}
		}
		want(t, "the count of readings", len(r.volts)+len(r.temps), 252+14)
		r.stays(rack.Connected, 6*sec) // of the 15 s between rows; enough for any trip's delay
	}
}
