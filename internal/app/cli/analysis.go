package cli

import (
	"context"
	"os"

	"github.com/rackbms/rackbms/internal/analysis/analyze"
	"github.com/rackbms/rackbms/internal/control/cell"
	"github.com/rackbms/rackbms/internal/control/health"
	"github.com/rackbms/rackbms/internal/rack"
)

type analysisCommands struct {
	Analyze analyzeCommand `cmd:"" help:"Find a pack log's failing, flat, drifting, weak, unbalanced, leaking and hot cells."`
}

type analyzeCommand struct {
	Log      string       `arg:"" help:"A CSV, XLSX or Parquet log with a time and each cell's voltage, or - for standard input."`
	JSON     bool         `name:"json" help:"Print JSON."`
	HTML     string       `name:"html" placeholder:"FILE" help:"Also write a report with plots."`
	Capacity *rack.Charge `placeholder:"280Ah" help:"The cells' rated capacity. By default it is fitted to the log, and there is no state of health."`
	Cell     string       `placeholder:"PROFILE" help:"A profile from \"cell fit\". By default the cells are taken for LFP if they read like it, and are otherwise compared by voltage."`

	logFlags `embed:""`
}

func (c *analyzeCommand) Run(ctx context.Context, e *env) (err error) {
	o := analyze.Options{Settings: health.DefaultSettings()}
	if c.Capacity != nil {
		if err := cell.CheckCapacity(*c.Capacity); err != nil {
			return usagef("--capacity %v", err)
		}
		o.Capacity = *c.Capacity
	}
	for _, input := range []string{c.Log, c.Cell} {
		if isSameFile(c.HTML, input) {
			return usagef("--html would overwrite %s; name another file", input)
		}
	}
	if c.Cell != "" {
		if o.Profile, err = cell.Load(c.Cell); err != nil {
			return err
		}
	}
	log, err := c.openLog(e, c.Log)
	if err != nil {
		return err
	}
	defer log.Close()
	result, err := analyze.Run(ctx, log, o)
	if err != nil {
		return err
	}
	if c.HTML != "" {
		if err := result.Report("rackbms " + programVersion()).Save(c.HTML); err != nil {
			return err
		}
	}
	if c.JSON {
		return result.WriteJSON(e.stdout)
	}
	return result.WriteText(e.stdout)
}

func isSameFile(a, b string) bool {
	first, errFirst := os.Stat(a)
	second, errSecond := os.Stat(b)
	return errFirst == nil && errSecond == nil && os.SameFile(first, second)
}
