package decode

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"strings"
	"time"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/serve/inverter/table"
	"github.com/rackbms/rackbms/internal/support/suggest"
	"github.com/rackbms/rackbms/wbms"
)

// Where the chip has to be guessed, up to lookAhead items are held back until enough monitor frames have been seen.
const lookAhead, enough = 512, 256

// Input is a file, or text that was typed.
type Input struct {
	Name   string
	Reader io.Reader
	// Typed input is text, and anything in it that is not understood is an error.
	Typed bool
}

// Options may all be left out.
type Options struct {
	// Chip names the registers. Without it a recording's own is used, or else the one that fits the frames best.
	Chip     *bq.Chip
	Commands *wbms.CommandSet
	Tick     time.Duration
	// Inverter is asked first what a CAN frame means. Without it, the shipped protocols are asked last.
	Inverter *table.Table
	// Note is told of bad lines, and of what was assumed.
	Note func(string)
}

// Totals counts what the inputs held.
type Totals struct {
	Good, Bad, Pings, StrayBytes int
	// BadLines could not be read.
	BadLines int
}

// Clean reports whether nothing was damaged or left over.
func (t Totals) Clean() bool { return t.Bad+t.StrayBytes+t.BadLines == 0 }

func (t Totals) String() string {
	parts := []string{suggest.Count(t.Good, "good frame")}
	for _, c := range []struct {
		n    int
		noun string
	}{{t.Bad, "bad frame"}, {t.Pings, "ping"}, {t.StrayBytes, "stray byte"}, {t.BadLines, "unreadable line"}} {
		if c.n > 0 {
			parts = append(parts, suggest.Count(c.n, c.noun))
		}
	}
	return strings.Join(parts, ", ")
}

func (t *Totals) add(it *Item) {
	switch {
	case it.OK:
		t.Good++
	case it.Kind == Ping:
		t.Pings++
	case it.Kind == Stray:
		t.StrayBytes += len(it.Hex)
	case it.Kind != Padding && it.Kind != Event:
		t.Bad++
	}
}

// Run explains the inputs and passes each item on. Inputs with times are
// merged by time, and the others follow one another. If an input fails part of
// the way through, everything before that has been passed on.
func Run(inputs []Input, o Options, each func(*Item) error) (Totals, error) {
	if o.Note == nil {
		o.Note = func(string) {}
	}
	var m merger
	for _, in := range inputs {
		s, err := openSource(in, o.Note)
		if err != nil {
			return Totals{}, fmt.Errorf("%s: %w", in.Name, err)
		}
		m = append(m, s)
	}
	e := explainer{cmp.Or(o.Commands, wbms.PublicCommands()), cmp.Or(o.Tick, wbms.ShortTick)}
	var totals Totals
	g := newGuess()
	var held []*Item
	for {
		it, err := m.next()
		if err == nil {
			it.chip = cmp.Or(o.Chip, it.chip)
			if it.needsChip() {
				g.see(it)
			}
			held = append(held, it)
			if held[0].needsChip() && len(held) < lookAhead && g.frames < enough {
				continue
			}
		}
		for _, it := range held {
			if it.needsChip() {
				it.chip = g.best(o.Note)
			}
			e.explain(it)
			explainInverter(it, o.Inverter)
			totals.add(it)
			if err := each(it); err != nil {
				return totals, err
			}
		}
		held = held[:0]
		if err != nil {
			for _, s := range m {
				totals.BadLines += s.skipped
			}
			if errors.Is(err, io.EOF) {
				err = nil
			}
			return totals, err
		}
	}
}

func (it *Item) needsChip() bool { return it.chip == nil && (it.Kind == Host || it.Kind == Monitor) }

type merger []*source

func (m merger) next() (*Item, error) {
	for {
		it, err := m.earliest()
		if err != nil || it.Kind != CAN || len(it.Hex) == 0 || it.parseSlcan() {
			return it, err
		}
	}
}

func (m merger) earliest() (*Item, error) {
	var from *source
	var first *Item
	for _, s := range m {
		it, err := s.peek()
		switch {
		case errors.Is(err, io.EOF):
		case err != nil:
			return nil, fmt.Errorf("%s: %w", s.name, err)
		case first == nil || first.at.Valid && it.at.Valid && it.at.Value < first.at.Value:
			from, first = s, it
		}
	}
	if first == nil {
		return nil, io.EOF
	}
	from.ready = from.ready[1:]
	if len(m) > 1 {
		first.Source = strings.TrimSpace(filepath.Base(from.name) + " " + first.Source)
	}
	return first, nil
}
