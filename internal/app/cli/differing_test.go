package cli

import (
	"encoding/csv"
	"fmt"
	"math"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/rackbms/rackbms/internal/serve/servetest"
	"github.com/rackbms/rackbms/internal/serve/view"
)

const differingShape = `bmus = 3
	cells = [12, 12]
	bmu_cells = [{bmu = 1, cells = [6, 14]}, {bmu = 3, cells = [13, 8]}]`

// differingCells is 20 + 24 + 21.
const differingCells = 65

func differingMV(c int) float64 { return float64(2900 + 8*c) }

// differingSite runs a monitored rack whose BMUs differ, and whose cells each have a voltage of their own.
func differingSite(t *testing.T, link string) *testSite {
	t.Helper()
	if runtime.GOOS != "linux" || testing.Short() {
		t.Skip("runs for seconds in real time, with Linux's signals")
	}
	s := &testSite{T: t, dir: t.TempDir()}
	hardware := fmt.Sprintf("link = %q\nduration = \"1h\"\n%s\n", link, differingShape)
	for c := 1; c <= differingCells; c++ {
		hardware += fmt.Sprintf("[[event]]\nkind = \"cell-voltage\"\ncell = %d\nvolts = %v\n", c, differingMV(c)/1000)
	}
	file := servetest.WriteFile(t, filepath.Join(s.dir, "hardware.toml"), hardware)
	s.emulator = servetest.Start(t, "rackbms", "emulate", "--scenario", file, "--listen", "tcp://127.0.0.1:0")
	s.emulator.Await(t, "it listens", func() bool { return strings.Contains(s.emulator.Stdout.String(), "\n") })
	s.settings = servetest.WriteFile(t, filepath.Join(s.dir, "site.toml"), fmt.Sprintf(`data = %q
		web.listen = "127.0.0.1:0"
		sunspec.listen = "127.0.0.1:0"
		[[rack]]
		link = %q
		port = %q
		emulator = true
		expiry = { cell = "3s", sensor = "5s" }
		wireless.latency = "100ms"
		chain.latency = "100ms"
		%s`, filepath.Join(s.dir, "data"), link, strings.Fields(s.emulator.Stdout.String())[0], differingShape))
	s.run()
	return s
}

func TestEveryOutputPlacesTheCellsOfDifferingBMUs(t *testing.T) {
	t.Parallel()
	for _, link := range []string{"wireless", "chain"} {
		t.Run(link, func(t *testing.T) {
			s := differingSite(t, link)
			api := s.await("every cell", func(r view.Rack) bool { return r.VoltageV != nil })
			if got := fmt.Sprint(api.Layout.DeviceCells, api.Layout.BMUCells); got != "[12 12] [{1 [6 14]} {3 [13 8]}]" {
				t.Errorf("the layout is %s", got)
			}
			registers := servetest.PymodbusRead(t, s.printed("SunSpec"), 1)
			var modules []uint16
			for at := 2; registers[at] != 0xFFFF; at += 2 + int(registers[at+1]) {
				if registers[at] == 805 {
					modules = append(modules, registers[at+4])
				}
			}
			if !slices.Equal(modules, []uint16{20, 24, 21}) {
				t.Errorf("SunSpec's modules have %v cells", modules)
			}
			outputs := map[string][]float64{"SunSpec": sunspecCells(registers)}
			for _, c := range api.Cells {
				outputs["the API"] = append(outputs["the API"], *c.VoltageV)
			}
			s.controller.Await(t, "a whole row of history", func() bool {
				outputs["the export"] = lastExportedCells(s.get("api/v1/racks/rack1/export?format=csv"))
				return len(outputs["the export"]) >= differingCells
			})
			for name, volts := range outputs {
				if len(volts) != differingCells {
					t.Fatalf("%s has %d cells", name, len(volts))
				}
				for i, v := range volts {
					if math.Abs(1000*v-differingMV(i+1)) > 3.5 {
						t.Errorf("%s has %v V for cell %d, which is at %v mV", name, v, i+1, differingMV(i+1))
					}
				}
			}
		})
	}
}

// lastExportedCells returns the volts in the last row of an export, from cell 1 as far as they are known.
func lastExportedCells(table string) (volts []float64) {
	rows, _ := csv.NewReader(strings.NewReader(table)).ReadAll()
	for len(rows) > 1 {
		column := slices.Index(rows[0], fmt.Sprintf("cell%03d_mv", len(volts)+1))
		if column < 0 {
			break
		}
		v, err := strconv.ParseFloat(rows[len(rows)-1][column], 64)
		if err != nil {
			break
		}
		volts = append(volts, v/1000)
	}
	return volts
}
