package record

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/rackbms/rackbms/internal/driver/port"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/clock"
)

const (
	// lookAhead is how much of the file is held. It outlasts the longest attempt to open a port.
	lookAhead = 5 * time.Second
	// patience is how long a record waits for a host that does not come for it.
	patience = time.Second
	// longestSilence is far more than a running controller leaves between records. Playing a damaged time could take weeks.
	longestSilence = time.Hour
	stride         = 100 * time.Millisecond
	// mostHeld bounds the memory that a file can claim, in bytes, with each record counted as recordSize more.
	mostHeld, recordSize = 128 << 20, 256
)

// Player stands in for the recorded ports of one loop.
//
// Each read gets what the same read got, at the time when it did, even if that
// is past its deadline: the recorded machine was late then, too. A reply waits
// for the write that came before it, so it never answers another request.
type Player struct {
	loop   *clock.Loop
	reader *Reader
	origin rack.Instant
	tracks map[string]*track
	notes  map[string]func(string)

	last   rack.Instant  // of the last record taken from the file
	latest time.Duration // of any record in the file so far
	ended  bool
	err    error
	held   int
	result Result
}

// Result says how a replay went.
type Result struct {
	// Played is how much of the recording was replayed.
	Played time.Duration
	// Cut is set if the file ended in the middle of a record.
	Cut bool
	// Differences counts what the host did otherwise than the recorded one.
	// From FirstAt on, the replay no longer shows what happened to the hardware.
	Differences int
	FirstAt     time.Duration
	First       string
}

// NewPlayer returns a player whose recording starts now on a virtual loop.
func NewPlayer(loop *clock.Loop, r *Reader) *Player {
	return &Player{
		loop: loop, reader: r, origin: loop.Now(), last: loop.Now(),
		tracks: map[string]*track{}, notes: map[string]func(string){},
	}
}

// Opener returns the way to a recorded port. Call it before Run. Ports that nobody asks for are skipped.
func (p *Player) Opener(name string) port.Opener {
	name = oneWord(name)
	if p.tracks[name] == nil {
		p.tracks[name] = &track{player: p, name: name}
	}
	return p.tracks[name].open
}

// OnNote has f called on the loop with each note of that name, at its time. Call it before Run.
func (p *Player) OnNote(name string, f func(text string)) { p.notes[oneWord(name)] = f }

// Run runs the loop to the end of the recording. It fails at a gap or a
// damaged line, once everything before that has been played.
func (p *Player) Run(ctx context.Context) (Result, error) {
	names := slices.Sorted(maps.Keys(p.tracks))
	for done := false; !done; {
		if ctx.Err() != nil {
			return p.result, context.Cause(ctx)
		}
		p.fill()
		until := p.loop.Now().Add(stride)
		done = p.ended && p.last <= until
		if done {
			until = p.last
		}
		for _, name := range names {
			p.tracks[name].dropStale()
		}
		p.loop.RunUntil(until)
		p.result.Played = p.loop.Now().Sub(p.origin)
	}
	p.result.Cut = p.reader.Cut()
	for _, name := range names {
		if p.err == nil && !p.tracks[name].seen {
			has := strings.Join(slices.Sorted(maps.Keys(p.reader.ports)), ", ")
			p.err = fmt.Errorf("the recording has no port %s, only [%s]; replay it with the settings that it was made with", name, has)
		}
	}
	return p.result, p.err
}

func (p *Player) fill() {
	for !p.ended && p.last <= p.loop.Now().Add(lookAhead) {
		x, err := p.reader.Next()
		if err == nil {
			err = p.take(x)
		}
		p.ended = err != nil
		if p.ended && !errors.Is(err, io.EOF) {
			p.err = err
		}
	}
}

func (p *Player) take(x *Record) error {
	t, onNote := p.tracks[x.Port.Name], p.notes[x.Port.Name]
	silence := x.At - p.latest
	p.latest = max(p.latest, x.At)
	switch {
	case silence > longestSilence:
		return fmt.Errorf("line %d: the time jumps by %v, more than the limit of %v; remove that line if it is damaged, or all from there on",
			p.reader.line, silence.Round(time.Second), longestSilence)
	case t == nil && onNote == nil:
		return nil
	case x.Op == Gap:
		return fmt.Errorf("the replay ends at %v, where %d records of %s are missing; record to a faster disk", x.At, x.Missing, x.Port.Name)
	case p.held > mostHeld:
		return fmt.Errorf("line %d: there is more traffic than ports can carry; the recording is damaged", p.reader.line)
	}
	e := &event{Record: *x, due: p.origin.Add(x.At)}
	e.Data, e.size = slices.Clone(x.Data), recordSize+len(x.Data)+len(x.Text)
	p.last = max(p.last, e.due)
	switch {
	case x.Op == Note && onNote != nil:
		p.held += e.size
		p.loop.At(e.due, func() {
			p.held -= e.size
			onNote(e.Text)
		})
	case x.Op != Note && t != nil:
		p.held += e.size
		t.queue, t.seen = append(t.queue, e), true
		t.changed.Fire()
	}
	return nil
}

func (p *Player) differ(at rack.Instant, format string, args ...any) {
	if p.ended && at >= p.last { // the recorded host was stopped here, and this one is not
		return
	}
	if since := at.Sub(p.origin); p.result.Differences == 0 || since < p.result.FirstAt {
		p.result.FirstAt, p.result.First = since, fmt.Sprintf(format, args...)
	}
	p.result.Differences++
}
