package inverter

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/rackbms/rackbms/internal/driver/port"
	"github.com/rackbms/rackbms/internal/driver/port/can"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/serve/inverter/battery"
	"github.com/rackbms/rackbms/internal/serve/inverter/table"
	"github.com/rackbms/rackbms/internal/support/clock"
)

const (
	// tick is how often the limits are looked at between frames.
	tick = 50 * time.Millisecond
	// flushTime lets the last frames leave before the program ends.
	flushTime = 100 * time.Millisecond
	// A flood of requests is answered once in each answerGap, after the first answerBurst.
	answerGap   = 10 * time.Millisecond
	answerBurst = 8
	// After stallTime without a look at the port, what it holds may be as old. For as long again it asks for no action.
	stallTime = time.Second
)

// canLink sends a table's frames on a CAN port.
type canLink struct {
	inverter *Inverter
	table    *table.Table
	open     func(*clock.Loop) port.Opener
	// sent counts how often each frame has gone, for its counter.
	sent map[*table.Frame]uint64
}

func newCANLink(v *Inverter, t *table.Table) *canLink {
	open := func(loop *clock.Loop) port.Opener { return can.Port(loop, v.settings.Port) }
	return &canLink{inverter: v, table: t, open: open, sent: map[*table.Frame]uint64{}}
}

func (c *canLink) address() string { return c.inverter.settings.Port }
func (*canLink) close() error      { return nil }

func (c *canLink) run(ctx context.Context) error {
	loop := clock.NewReal()
	defer loop.Close()
	// The loop outlasts the context by the time that the inverter may take to ask once more.
	lasting, cancel := context.WithCancel(context.WithoutCancel(ctx))
	defer cancel()
	defer context.AfterFunc(ctx, func() { time.AfterFunc(c.inverter.settings.StopWait+tick+2*flushTime, cancel) })()
	_ = loop.Do(lasting, func() error { // it fails only when its time is up
		var backoff port.Backoff
		for ctx.Err() == nil {
			began := loop.Now()
			if err := c.serve(ctx, loop); err != nil {
				c.inverter.status.Set("", err)
			}
			if loop.Now().Sub(began) > time.Second {
				backoff.Reset()
			}
			for retryAt := loop.Now().Add(backoff.Next()); loop.Now() < retryAt && ctx.Err() == nil; {
				loop.Sleep(tick)
			}
		}
		loop.Sleep(flushTime)
		return nil
	})
	return nil
}

// session is the time for which a port is open.
type session struct {
	*canLink
	loop *clock.Loop
	bus  *can.Bus

	// due holds when each periodic frame is next sent, and limits what they last said.
	due    map[*table.Frame]rack.Instant
	limits rack.Limits
	// waiting are requests that have not been answered, each once. paidUntil spaces the answers out.
	waiting   []*table.Request
	paidUntil rack.Instant
	// lookedAt is when the port was last read, and until staleUntil its frames may be left from a stall.
	lookedAt, staleUntil rack.Instant
	// told is set when the inverter has had the limits, since the program began to stop.
	told bool
	// overflow is the latest value that did not fit its field.
	overflow   error
	overflowAt rack.Instant
}

// serve returns nil when the program stops, and otherwise why the port failed.
func (c *canLink) serve(ctx context.Context, loop *clock.Loop) error {
	bus, err := can.Over(c.open(loop), c.table.BitRate)()
	if err != nil {
		return err
	}
	defer bus.Close()
	s := &session{canLink: c, loop: loop, bus: bus, lookedAt: loop.Now(), due: map[*table.Frame]rack.Instant{}}
	for _, f := range c.table.Frames {
		if f.Every > 0 {
			s.due[f] = loop.Now()
		}
	}
	if err := s.serveUntil(func() bool { return ctx.Err() != nil }); err != nil {
		return err
	}
	c.inverter.stopping.Store(true)
	s.told = false
	s.makeAllDue()
	giveUpAt := loop.Now().Add(c.inverter.settings.StopWait)
	return s.serveUntil(func() bool { return s.told || loop.Now() >= giveUpAt || !c.inverter.silence.heardLately() })
}

func (s *session) serveUntil(done func() bool) error {
	for {
		if err := s.sendPeriodic(); err != nil || done() {
			return err
		}
		s.report()
		// Whatever floods the bus, the periodic frames get their turn.
		until := s.loop.Now().Add(tick)
		for _, due := range s.due {
			until = min(until, due)
		}
		if err := s.listen(until); err != nil {
			return err
		}
	}
}

// listen takes and answers requests for a while.
func (s *session) listen(until rack.Instant) error {
	for {
		deadline := until
		if len(s.waiting) > 0 {
			deadline = min(until, s.mayAnswerAt())
		}
		f, ok, err := s.bus.Read(deadline)
		if err != nil {
			return err
		}
		now := s.loop.Now()
		if now.Sub(s.lookedAt) > stallTime {
			s.staleUntil = now.Add(stallTime)
		}
		s.lookedAt = now
		if ok {
			s.take(&f)
		}
		if err := s.answer(); err != nil || s.loop.Now() >= until {
			return err
		}
	}
}

func (s *session) take(f *can.Frame) {
	request := s.table.Match(f)
	if request == nil {
		return
	}
	s.inverter.silence.hear()
	switch {
	case request.Action == "":
	case s.loop.Now() < s.staleUntil:
		s.inverter.dropRequest(request.Action)
	default:
		s.inverter.request(request.Action, s.address())
	}
	if len(request.Answers) > 0 && !slices.Contains(s.waiting, request) {
		s.waiting = append(s.waiting, request)
	}
}

func (s *session) mayAnswerAt() rack.Instant { return s.paidUntil.Add(-(answerBurst - 1) * answerGap) }

func (s *session) answer() error {
	if len(s.waiting) == 0 || s.loop.Now() < s.mayAnswerAt() {
		return nil
	}
	request := s.waiting[0]
	s.waiting = slices.Delete(s.waiting, 0, 1)
	s.paidUntil = max(s.paidUntil, s.loop.Now()).Add(answerGap)
	b := s.inverter.battery(0)
	for _, f := range request.Answers {
		if err := s.send(f, b); err != nil {
			return err
		}
	}
	return nil
}

// sendPeriodic sends the frames that are due, and all of them at once when a limit has fallen.
func (s *session) sendPeriodic() error {
	if len(s.due) == 0 {
		return nil
	}
	b, now := s.inverter.battery(0), s.loop.Now()
	if fell(s.limits.Charge, b.Limits.Charge) || fell(s.limits.Discharge, b.Limits.Discharge) {
		s.makeAllDue()
		s.limits = b.Limits
	}
	for _, f := range s.table.Frames {
		due, periodic := s.due[f]
		if !periodic || now < due {
			continue
		}
		missed := now.Sub(due).Truncate(f.Every)
		s.due[f] = due.Add(missed + f.Every)
		if err := s.send(f, b); err != nil {
			return err
		}
	}
	return nil
}

// fell reports a fall of more than a tenth, which a taper does not make between two frames.
func fell(sent, now rack.Limit) bool { return 10*now.Current < 9*sent.Current }

func (s *session) makeAllDue() {
	for f := range s.due {
		s.due[f] = s.loop.Now()
	}
}

func (s *session) send(f *table.Frame, b *battery.Battery) error {
	frame, overflow := f.Encode(b, s.sent[f])
	s.sent[f]++
	if overflow != nil {
		s.overflow, s.overflowAt = overflow, s.loop.Now()
	}
	if f.HasLimit {
		s.limits, s.told = b.Limits, true
	}
	return s.bus.Write(frame)
}

func (s *session) report() {
	const overflowShown = 5 * time.Second
	var err error
	if s.overflow != nil && s.loop.Now().Sub(s.overflowAt) < overflowShown {
		err = fmt.Errorf("%w, so the end of that range is sent", s.overflow)
	}
	s.inverter.status.Set(s.inverter.String(), err)
}
