package cli

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/rackbms/rackbms/internal/app/config"
	"github.com/rackbms/rackbms/internal/bench"
	"github.com/rackbms/rackbms/internal/controller"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/suggest"
)

// emulatorAddress is the port in the settings of a rack that was emulated within the scan.
const emulatorAddress = "tcp://127.0.0.1:7000"

type scanCommand struct {
	targetFlags `embed:""`
	Chemistry   string `placeholder:"C" choices:"lfp,nmc,sodium-ion,lto" help:"The cells' chemistry: lfp, nmc, sodium-ion or lto. By default it is guessed from their voltage."`
	All         bool   `help:"List every cell and thermistor, and not only each monitor's range."`
	JSON        bool   `help:"Print the findings and the settings as JSON."`
}

func (c *scanCommand) Run(ctx context.Context, e *env) error {
	if c.Chemistry != "" && !slices.Contains(chemistriesByGuess, c.Chemistry) {
		return usagef("--chemistry: %q has no preset; use %s", c.Chemistry, suggest.List(chemistriesByGuess))
	}
	return c.onBench(ctx, func(t *target, b bench.Target) error {
		r, err := bench.Scan(b, func(step string) { fmt.Fprintln(e.stderr, step+"...") })
		if err != nil {
			return err
		}
		file := config.Default()
		file.Racks = []controller.Settings{c.settingsFor(r, &t.settings)}
		if err := file.Racks[0].Validate(); err != nil {
			r.Problems = append(r.Problems, bench.Problem{Code: "settings", Detail: "the controller will refuse these settings: " + err.Error()})
		}
		if err := c.print(e.stdout, r, file.Racks[0].Rating(), string(file.Plain())); err != nil || len(r.Problems) == 0 {
			return err
		}
		return fmt.Errorf("%s found, of which the first is: %v", suggest.Count(len(r.Problems), "problem"), r.Problems[0])
	})
}

// settingsFor returns what was found, with the way in which the link was reached.
func (c *scanCommand) settingsFor(r *bench.Report, used *controller.Settings) controller.Settings {
	told, capacity := c.Chemistry, ""
	if c.Settings != "" {
		told, capacity = cmp.Or(told, used.Chemistry), used.Capacity.String()
	}
	s := controller.DefaultSettings(map[string]string{
		"chemistry": chooseChemistry(r, told), "capacity": capacity,
		"link": string(r.Link), "chip": r.ChipName, "wireless.single_command": fmt.Sprint(used.Wireless.Single),
	})
	s.Name, s.Port, s.Emulator = used.Name, used.Port, used.Emulator
	if c.Emulate {
		s.Port = emulatorAddress
		if r.Link == rack.CAN {
			s.Port = "slcan:" + s.Port
		}
	}
	s.BMUs, s.Cells, s.Thermistors, s.BusBars = r.BMUs, r.Cells, r.Monitor.Thermistors, r.Monitor.BusBars
	s.BMUCells = r.BMUCells
	switch r.Link {
	case rack.Wireless:
		if c.Settings != "" {
			s.Wireless = used.Wireless
		}
		s.Wireless.ReplyBase = r.Found.Wireless.ReplyBase
	case rack.Chain:
		s.Chain = r.Found.Chain
	case rack.CAN:
		s.CAN = r.Found.CAN
	}
	return s
}

// print makes comments of the findings, so that the whole output is a settings file.
func (c *scanCommand) print(w io.Writer, r *bench.Report, rating rack.Rating, settings string) error {
	if c.JSON {
		return printIndented(w, struct {
			*bench.Report
			Chemistry string `json:"chemistry"`
			Settings  string `json:"settings"`
		}{r, rating.Chemistry, settings})
	}
	var b strings.Builder
	advice := fmt.Sprintf("\nThese settings only monitor the rack, and have the limits of %v %s cells. \"rackbms init\" explains the other keys.\n",
		rating.Capacity, rating.Chemistry)
	if c.Emulate {
		advice += "To run them, offer a rack of this shape with \"rackbms emulate --listen " + emulatorAddress + "\".\n"
	}
	for line := range strings.Lines(r.Text(c.All) + advice) {
		b.WriteString(strings.TrimSpace("# "+line) + "\n")
	}
	_, err := io.WriteString(w, b.String()+"\n"+settings)
	return err
}
