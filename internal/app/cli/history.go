package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/rackbms/rackbms/internal/store/history"
	"github.com/rackbms/rackbms/internal/support/suggest"
)

type historyCommands struct {
	Export exportCommand `cmd:"" help:"Write a rack's history as CSV, Parquet or XLSX, also while the controller runs."`
}

type exportCommand struct {
	Data       string `default:"rackbms-data" placeholder:"DIR" help:"The controller's data folder (default: ${default})."`
	Rack       string `placeholder:"NAME" help:"The rack; needed if the history holds several."`
	From       string `placeholder:"TIME" help:"The first time to include, such as 2026-01-31T14:05:00Z, 2026-01-31 (local time), or 15m, 2h or 7d before now."`
	To         string `placeholder:"TIME" help:"The time at which to stop, likewise."`
	Format     string `placeholder:"FORMAT" choices:"csv,parquet,xlsx" help:"csv, parquet or xlsx. The default goes by the name of --output, and is otherwise csv."`
	Output     string `short:"o" placeholder:"FILE" help:"The file to write, instead of standard output."`
	Resolution string `default:"full" enum:"full,second,minute,hour" placeholder:"STEP" help:"A row for each sample (full, the default), second, minute or hour."`
	Statistic  string ` placeholder:"WHICH" help:"What a minute's or an hour's row holds: min, mean (the default) or max."`
	Events     bool   `help:"Export alarms, states and commands instead of measurements."`
}

func (c *exportCommand) Run(ctx context.Context, e *env) error {
	request, err := c.request(time.Now())
	if err != nil {
		return err
	}
	toStdout := c.Output == "" || c.Output == "-"
	if toStdout && request.Format != history.CSV && isTerminal(e.stdout) {
		return usagef("%s is a binary format; give --output FILE", request.Format)
	}
	reader, err := history.OpenReadOnly(c.Data)
	if err != nil {
		return err
	}
	defer reader.Close()
	if request.Rack == "" {
		racks, err := reader.Racks(ctx)
		if err != nil {
			return err
		}
		if len(racks) > 1 {
			return usagef("the history holds the racks %s; choose one with --rack", strings.Join(racks, ", "))
		}
		request.Rack = cmp.Or(racks...)
	}
	var done history.Exported
	export := func(w io.Writer) (err error) {
		done, err = reader.Export(ctx, w, request)
		return err
	}
	if toStdout {
		err = export(e.stdout)
	} else {
		err = writeWhole(c.Output, export)
	}
	if !toStdout && err == nil {
		fmt.Fprintf(e.stderr, "wrote %s to %s\n", suggest.Count(done.Rows, "row"), c.Output)
	}
	for _, at := range done.StepsBack {
		fmt.Fprintf(e.stderr, "the clock was set back to %s, so times repeat from there; the rows are in the order of recording\n", at.Format(time.RFC3339Nano))
	}
	for _, damage := range done.Damaged {
		fmt.Fprintln(e.stderr, damage)
	}
	if err == nil && len(done.Damaged) > 0 {
		return errors.New("the export is complete but for the damaged blocks; check the disk")
	}
	return err
}

func (c *exportCommand) request(now time.Time) (r history.Export, err error) {
	r = history.Export{
		Rack: c.Rack, Format: history.Format(strings.ToLower(c.Format)),
		Resolution: history.Resolution(c.Resolution), Statistic: c.Statistic, Events: c.Events,
	}
	named := history.Format(strings.ToLower(strings.TrimPrefix(filepath.Ext(c.Output), ".")))
	if c.Format == "" && slices.Contains([]history.Format{"json", "xls", "ods", "gz", "zip"}, named) {
		return r, usagef("there is no %s format; name a .csv, .parquet or .xlsx file, or give --format", named)
	}
	if named.ContentType() == "" {
		named = history.CSV
	}
	r.Format = cmp.Or(r.Format, named)
	if r.From, err = exportTime("--from", c.From, now); err != nil {
		return r, err
	}
	if r.To, err = exportTime("--to", c.To, now); err != nil {
		return r, err
	}
	if err := r.Check(); err != nil {
		return r, usageError{err}
	}
	return r, nil
}

// exportTime reads a moment, or a span before now. A moment with no offset is local time.
func exportTime(flag, text string, now time.Time) (time.Time, error) {
	text = strings.TrimSpace(text)
	switch text {
	case "":
		return time.Time{}, nil
	case "now":
		return now, nil
	}
	stamp := strings.ToUpper(strings.Replace(text, " ", "T", 1))
	for _, layout := range []string{"2006-01-02T15:04:05", "2006-01-02T15:04", time.DateOnly} {
		for _, offset := range []string{"", "Z07:00", "Z0700"} {
			if t, err := time.ParseInLocation(layout+offset, stamp, now.Location()); err == nil {
				return t, nil
			}
		}
	}
	ago := strings.TrimPrefix(text, "-")
	count, inDays := strings.CutSuffix(ago, "d")
	if days, err := strconv.ParseUint(count, 10, 16); inDays && err == nil {
		return now.Add(-time.Duration(days) * 24 * time.Hour), nil
	}
	if d, err := time.ParseDuration(ago); err == nil {
		return now.Add(-d), nil
	}
	return time.Time{}, usagef("%s: cannot read %q; write a time such as 2026-01-31T14:05:00Z or 2026-01-31, or a span before now such as 15m, 2h or 7d", flag, text)
}

// isTerminal reports whether w is a terminal, or at least a device other than the null device.
func isTerminal(w io.Writer) bool {
	file, ok := w.(*os.File)
	if !ok {
		return false
	}
	info, err := file.Stat()
	null, _ := os.Stat(os.DevNull)
	return err == nil && info.Mode()&os.ModeCharDevice != 0 && !os.SameFile(info, null)
}

// writeWhole leaves the path as it was unless write succeeds. A pipe, a device or a link is written through.
func writeWhole(path string, write func(io.Writer) error) error {
	target := path + ".partial"
	if info, err := os.Lstat(path); err == nil && !info.Mode().IsRegular() {
		target = path
	}
	file, err := os.OpenFile(target, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o666)
	if err != nil {
		return fmt.Errorf("cannot write %s: %w", path, errors.Unwrap(err))
	}
	err = cmp.Or(write(file), file.Close())
	if target == path {
		return err
	}
	if err == nil {
		err = os.Rename(target, path)
	}
	if err != nil {
		_ = os.Remove(target)
	}
	return err
}
