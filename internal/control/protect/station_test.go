package protect_test

import (
	"encoding/csv"
	"math/rand/v2"
	"os"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/testenv"
)

// stationRow is one row of a real station's charge of 252 retired cells.
type stationRow struct {
	current rack.Current
	volts   []rack.Voltage
	temps   []rack.Temperature
}

const stationRowTime = 15 * sec

var stationShape = rack.Topology{BMUs: 1, DeviceCells: []int{
	14, 14, 14, 14, 14, 14, 14, 14, 14, 14, 14, 14, 14, 14, 14, 14, 14, 14,
}, DeviceSensors: 1}

func readStation(t *testing.T) (rows []stationRow) {
	file, err := os.Open(testenv.Shared(t, "data/station/charge-252-cells.csv"))
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	lines, err := csv.NewReader(file).ReadAll()
	if err != nil {
		t.Fatal(err)
	}
	for _, line := range lines[1:] {
		var row stationRow
		for i, name := range lines[0] {
			switch x, err := strconv.ParseFloat(line[i], 64); {
			case err != nil:
				t.Fatal(err)
			case name == "current_a":
				row.current = rack.Of(x, amp)
			case strings.HasSuffix(name, "_mv"):
				row.volts = append(row.volts, rack.Of(x, mV))
			case strings.HasSuffix(name, "_c"):
				row.temps = append(row.temps, rack.Of(x, deg))
			}
		}
		want(t, "the count of readings", len(row.volts)+len(row.temps), 252+14)
		rows = append(rows, row)
	}
	return rows
}

// stationRig connects on the first row, and then draws straight lines from row to row, with every check on.
// fall is taken off the cell with that index.
func stationRig(t *testing.T, rows []stationRow, cell int, fall *rack.Voltage) *rig {
	start := rack.Never
	r := connected(t, shaped(stationShape), func(r *rig) {
		r.cells = func() {
			since := max(r.now.Sub(min(start, r.now)), 0)
			n := min(int(since/stationRowTime), len(rows)-2)
			from, to, share := &rows[n], &rows[n+1], min(float64(since)/float64(stationRowTime)-float64(n), 1)
			for i, v := range from.volts {
				r.volts[i] = v + rack.Of(share, to.volts[i]-v)
			}
			for i := range r.temps {
				r.temps[i] = from.temps[i%len(from.temps)]
			}
			r.volts[cell] -= *fall
		}
	})
	// The log begins under load, so the step that it lacks is put in here.
	r.Waive(rack.CurrentImplausible, true)
	r.load, r.ignores = rows[0].current, true
	r.run(40 * sec)
	r.Waive(rack.CurrentImplausible, false)
	follow := r.cells
	start, r.cells = r.now, func() {
		follow()
		n := min(int(r.now.Sub(start)/stationRowTime), len(rows)-2)
		share := min(float64(r.now.Sub(start))/float64(stationRowTime)-float64(n), 1)
		r.load = rows[n].current + rack.Of(share, rows[n+1].current-rows[n].current)
	}
	return r
}

// A real station's charge, which went well, must not be stopped by the defaults.
func TestAMeasuredChargeDoesNotTrip(t *testing.T) {
	rows := readStation(t)
	r := stationRig(t, rows, 0, new(rack.Voltage))
	r.stays(rack.Connected, time.Duration(len(rows))*stationRowTime)
	for _, e := range r.events {
		want(t, "a word of collapse", e.Alarm.Code == rack.CellCollapse, false)
	}
}

func TestAFallAnywhereInAMeasuredChargeLocksOut(t *testing.T) {
	rows, random := readStation(t), rand.New(rand.NewPCG(1, 2))
	const lead = 5
	for i := range 120 {
		first := []int{0, len(rows) - lead - 3, random.IntN(len(rows) - lead - 3)}[min(i%10, 2)]
		cell, fall := random.IntN(252), rack.Voltage(0)
		r := stationRig(t, rows[first:], cell, &fall)
		r.stays(rack.Connected, time.Duration(random.Int64N(int64(lead*stationRowTime))))
		began, over := r.now, time.Duration(random.IntN(3)*random.IntN(8))*sec+1
		r.await("locked out", over+1500*ms, func() bool {
			fall = rack.Of(min(float64(r.now.Sub(began))/float64(over), 1), 120*mV)
			return r.State() == rack.LockedOut
		})
		want(t, "the cell", int(r.alarm(rack.CellCollapse).Place.Cell), cell+1)
	}
}
