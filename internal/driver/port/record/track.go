package record

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/rackbms/rackbms/internal/driver/port"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/clock"
)

// reach is how far ahead a host that has left the recorded path may rejoin it.
const reach = 100 * time.Millisecond

// event is a record that waits to be played.
type event struct {
	Record
	due  rack.Instant
	size int
	done bool
}

func (e *event) byHost() bool { return e.Op != RX && e.Op != Quiet && e.Op != Lost }

// track is the future of one recorded port.
type track struct {
	player  *Player
	name    string
	seen    bool
	queue   []*event
	changed clock.Signal
}

// head returns the first event that is not yet played, or nil.
func (t *track) head() *event {
	for len(t.queue) > 0 && t.queue[0].done {
		t.player.held -= t.queue[0].size
		t.queue[0], t.queue = nil, t.queue[1:]
	}
	if len(t.queue) == 0 {
		return nil
	}
	return t.queue[0]
}

func (t *track) skip(e *event) {
	if !e.done && e.byHost() {
		t.player.differ(e.due, "the host left out: %.120s", e.String())
	}
	e.done = true
	t.changed.Fire()
}

// dropStale gives up on what the host is long overdue for, and on the replies to that.
func (t *track) dropStale() {
	stale, unasked := t.player.loop.Now().Add(-patience), false
	for e := t.head(); e != nil && (e.due < stale || unasked && e.Op == RX); e = t.head() {
		unasked = unasked || e.byHost()
		t.skip(e)
	}
}

// claim finds the host's action in the recording. That is the next one there,
// or else one that is about due, and then those before it are skipped with their replies.
// It also returns the port's loss if that was the action's outcome.
func (t *track) claim(what func() string, is func(*event) bool) (found, loss *event) {
	now, first := t.player.loop.Now(), -1
	for i, e := range t.queue {
		if e.done || !e.byHost() {
			continue
		}
		if first < 0 {
			first = i
		} else if e.due > now.Add(reach) {
			break
		}
		if !is(e) {
			continue
		}
		for _, skipped := range t.queue[first:i] {
			t.skip(skipped)
		}
		e.done = true
		t.changed.Fire()
		if rest := t.queue[i+1:]; len(rest) > 0 && rest[0].Op == Lost && rest[0].due == e.due {
			loss, rest[0].done = rest[0], true
		}
		return e, loss
	}
	if first >= 0 {
		t.player.differ(now, "the host did %.80s in place of: %.120s", what(), t.queue[first].String())
	} else if !t.player.ended || slices.ContainsFunc(t.queue, func(e *event) bool { return !e.done }) {
		t.player.differ(now, "the host did %.80s on %s, which the recording does not have", what(), t.name)
	}
	return nil, nil
}

func (t *track) open() (port.Port, error) {
	e, _ := t.claim(func() string { return "open" }, func(e *event) bool { return e.Op == Open || e.Op == Fail })
	if e == nil {
		return nil, fmt.Errorf("the recording does not open %s at this time", t.name)
	}
	for _, old := range t.queue { // what an earlier port left unread
		old.done = true
		if old == e {
			break
		}
	}
	t.reach(e.due)
	if e.Op == Fail {
		return nil, errors.New(e.Text)
	}
	return &playback{track: t, timed: e.Timed}, nil
}

// reach holds the task until the recorded time, if that is still to come.
func (t *track) reach(due rack.Instant) {
	if loop := t.player.loop; due > loop.Now() {
		loop.SleepUntil(due)
	}
}

// playback is one opening of a track.
type playback struct {
	*track
	timed  bool
	err    error
	closed bool
}

func (p *playback) TimesPulses() bool { return p.timed }

func (p *playback) Read(buf []byte, deadline rack.Instant) (int, error) {
	loop := p.player.loop
	for p.err == nil {
		e := p.head()
		switch {
		case e == nil || e.byHost():
			if deadline <= loop.Now() {
				return 0, nil
			}
			loop.Wait(&p.changed, deadline)
		case e.due > loop.Now():
			loop.Wait(&p.changed, e.due)
		case e.Op == Lost:
			e.done, p.err = true, errors.New(e.Text)
		case e.Op == Quiet || len(e.Data) == 0:
			e.done = true
			if deadline <= loop.Now() {
				return 0, nil
			}
		default:
			n := copy(buf, e.Data)
			e.Data = e.Data[n:]
			e.done = len(e.Data) == 0
			return n, nil
		}
	}
	return 0, p.err
}

func (p *playback) Write(data []byte) error {
	for part := range slices.Chunk(data, longestData) {
		describe := func() string { return fmt.Sprintf("tx %X", part) }
		p.act(describe, func(e *event) bool { return e.Op == TX && bytes.Equal(e.Data, part) })
	}
	return p.err
}

func (p *playback) Pulse(d time.Duration) error {
	if p.err != nil {
		return p.err
	}
	end := p.player.loop.Now().Add(d)
	what := func() string { return fmt.Sprint("ping ", d.Microseconds()) }
	if e := p.act(what, func(e *event) bool { return e.Op == Ping && e.Length == d.Truncate(time.Microsecond) }); e != nil {
		end = e.due
	}
	p.reach(end)
	return p.err
}

func (p *playback) act(what func() string, is func(*event) bool) *event {
	if p.err != nil {
		return nil
	}
	e, loss := p.claim(what, is)
	if loss != nil {
		p.err = errors.New(loss.Text)
	}
	return e
}

func (p *playback) Close() error {
	if !p.closed {
		p.claim(func() string { return "close" }, func(e *event) bool { return e.Op == Close })
		p.closed, p.err = true, errors.New("the replayed port was closed")
		p.changed.Fire()
	}
	return nil
}
