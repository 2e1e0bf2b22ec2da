// Package verify tries what the controller takes to be true of a monitor chip
// on a real one, and names the setting to change where the chip differs.
//
// A fact is one row, and is tried on every chip whose map has the registers that it needs.
// The package may import the bench kit, the drivers, rack, support and the public codecs.
package verify

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/bench"
	"github.com/rackbms/rackbms/internal/driver/monitor"
	"github.com/rackbms/rackbms/internal/rack"
)

// The results.
const (
	Holds   = "holds"
	Differs = "differs"
	Untried = "untried"
)

// Fact is one statement about the chip, and what came of trying it.
type Fact struct {
	Name   string `json:"name"`
	Result string `json:"result"`
	// Rule is its number in docs/hardware.md, if it has one.
	Rule      string `json:"rule,omitempty"`
	Statement string `json:"statement"`
	// Seen is what the chip did, or why the fact was not tried.
	Seen string `json:"seen,omitempty"`
	// Setting says what to change if it differs.
	Setting string `json:"setting"`
}

// Report is what came of all the facts.
type Report struct {
	Chip   string      `json:"chip"`
	Device rack.Device `json:"device"`
	Facts  []Fact      `json:"facts"`
}

// Count returns how many facts have a result.
func (r *Report) Count(result string) (n int) {
	for _, f := range r.Facts {
		if f.Result == result {
			n++
		}
	}
	return n
}

// Options are what the user has said beyond the target.
type Options struct {
	// Device is the monitor to try, or 0 for the first that answers.
	Device rack.Device
	// Settings are nil where the chip's defaults are to be tried. Cells, if known, is each monitor's count on a BMU.
	Settings *monitor.Settings
	Cells    []int
	// Cell1 is the monitor's first cell by the user's own voltmeter.
	Cell1    rack.Maybe[rack.Voltage]
	Progress func(string)
}

// Run tries the facts of the target's chip, or of the chip that it finds. It resets the monitor before and after.
// When ctx ends it stops between two facts, and still turns every FET off. A report may come with an error.
func Run(ctx context.Context, target bench.Target, o Options) (*Report, error) {
	t, err := connect(target, o)
	if err != nil {
		return nil, err
	}
	defer t.close()
	t.ctx = ctx
	report := &Report{Chip: t.chip.Name, Device: t.device}
	for _, f := range slices.Concat(identityFacts, resetFacts, measuringFacts, sensorFacts, balancingFacts, selfTestFacts) {
		if !t.has(f.needs...) || f.applies != nil && t.session != nil && !f.applies(t) {
			continue
		}
		result := untried("verify was stopped before it came to this")
		if ctx.Err() == nil && t.err == nil {
			o.Progress(f.name)
			result = t.try(&f)
		}
		report.Facts = append(report.Facts, Fact{f.name, result.result, f.rule, f.statement, result.seen, result.advice(&f)})
	}
	stoppedBy := errors.Join(context.Cause(ctx), t.err)
	return report, errors.Join(stoppedBy, t.leaveReset())
}

// connect finds the monitors. A chip other than the named one is no error, but nothing is written to it.
func connect(target bench.Target, o Options) (*trial, error) {
	named := target.Chip
	s, err := bench.Connect(target)
	if err != nil && named != nil {
		target.Chip = nil
		var again error
		if s, again = bench.Connect(target); again == nil {
			err = nil
		}
	}
	if err != nil {
		return nil, err
	}
	t := &trial{Options: o, target: target, session: s, chip: s.Chip, found: s.Chip, device: o.Device}
	if named != nil {
		t.chip = named
	}
	t.settings = monitor.DefaultSettings(target.Kind, t.chip)
	if o.Settings != nil {
		t.settings = *o.Settings
	}
	t.assumed = &t.settings.Assumed
	if t.device == 0 {
		t.device = s.Devices[0]
	}
	if err := s.Check([]rack.Device{t.device}); err != nil {
		s.Close()
		return nil, err
	}
	return t, nil
}

// access is what a fact does to the chip.
type access uint8

const (
	// converts needs the chip set up and converting. It is put back into that state afterwards.
	converts access = iota
	// resets uses only the registers that all the chips share, and reads only reads.
	resets
	reads
)

// fact is a statement and the way to try it.
type fact struct {
	name, rule, statement, setting string
	// needs lists registers and fields that the chip's map must have. applies, if set, must agree too.
	needs   []string
	applies func(*trial) bool
	access  access
	// prompt is set if two commands must follow each other within microseconds, and overCAN if TI's CAN firmware shows it too.
	prompt, overCAN bool
	try             func(*trial) outcome
}

type outcome struct{ result, seen, setting string }

func holds(format string, args ...any) outcome {
	return outcome{result: Holds, seen: fmt.Sprintf(format, args...)}
}

func untried(why string) outcome { return outcome{result: Untried, seen: why} }

// judge says whether a fact holds, and what was seen either way.
func judge(ok bool, format string, args ...any) outcome {
	o := holds(format, args...)
	if !ok {
		o.result = Differs
	}
	return o
}

// suggest gives a fact that differs a value for its setting.
func (o outcome) suggest(format string, args ...any) outcome {
	if o.result == Differs {
		o.setting = fmt.Sprintf(format, args...)
	}
	return o
}

func (o outcome) advice(f *fact) string {
	if o.setting != "" {
		return o.setting
	}
	return f.setting
}

// try gives a fact a few attempts. Noise can lose a write unseen, so a difference counts only the second time.
func (t *trial) try(f *fact) outcome {
	const attempts = 5
	if why := t.obstacle(f); why != "" {
		return untried(why)
	}
	differed := false
	for range attempts {
		t.silent = false
		var o outcome
		if f.access == converts && !t.overCAN() {
			t.setUp()
		}
		if !t.silent {
			o = f.try(t)
		}
		switch {
		case t.err != nil:
			return untried("the link failed")
		case t.silent:
		case o.result != Differs || differed:
			return o
		default:
			differed = true
		}
	}
	return untried("the monitor's replies keep getting lost; check the link with scan")
}

// obstacle says why a fact cannot be tried here, if it cannot.
func (t *trial) obstacle(f *fact) string {
	switch {
	case t.overCAN() && !f.overCAN:
		return "TI's CAN firmware takes no commands; use a chain"
	case f.prompt && t.target.Kind == rack.Wireless && t.target.Wireless.Single:
		return "with wireless.single_command, no command can follow another at once"
	case f.access == converts && !t.isTheChip():
		return fmt.Sprintf("the chip seems to be a %s, in whose map these writes would mean something else", t.found.Name)
	}
	return ""
}

func (t *trial) overCAN() bool { return t.target.Kind == rack.CAN }

// isTheChip reports whether the monitor has the map that the facts are about, or part_id vouches for it.
func (t *trial) isTheChip() bool {
	return t.found.Family == t.chip.Family || t.settings.PartID.Valid && t.partID == rack.Some(t.settings.PartID.Value)
}

func (t *trial) chips() []*bq.Chip { return []*bq.Chip{t.chip, t.found} }
