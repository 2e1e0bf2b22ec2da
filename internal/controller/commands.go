package controller

import (
	"context"
	"slices"
	"sync"

	"github.com/rackbms/rackbms/internal/rack"
)

// commandQueue holds the commands that wait for the loop. Whoever takes one out decides its fate: the loop
// carries it out, or its caller withdraws it. So a failure is never reported for a command that then runs,
// and a stalled loop holds no more commands than there are callers waiting.
type commandQueue struct {
	mu      sync.Mutex
	waiting []*queuedCommand
	// posted is set while the loop has yet to come and look.
	posted bool
}

type queuedCommand struct {
	ctx     context.Context
	run     func() error
	decided chan commandOutcome
}

type commandOutcome struct {
	err error
	// queued is the handle's count once the command's events were published.
	queued uint64
}

// add reports whether the loop has to be told.
func (q *commandQueue) add(c *queuedCommand) (tell bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.waiting = append(q.waiting, c)
	tell, q.posted = !q.posted, true
	return tell
}

// takeOut reports whether the command was still waiting.
func (q *commandQueue) takeOut(c *queuedCommand) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	i := slices.Index(q.waiting, c)
	if i >= 0 {
		q.waiting = slices.Delete(q.waiting, i, i+1)
	}
	return i >= 0
}

// look returns the commands that wait, and leaves them there.
func (q *commandQueue) look() []*queuedCommand {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.posted = false
	return slices.Clone(q.waiting)
}

// Command implements rack.Handle.
func (r *Rack) Command(ctx context.Context, c rack.Command, source string) error {
	return r.onLoop(ctx, func() error { return r.Do(c, source) })
}

// onLoop runs a command on the loop, and returns its outcome once its events are journalled.
func (r *Rack) onLoop(ctx context.Context, run func() error) error {
	c := &queuedCommand{ctx, run, make(chan commandOutcome, 1)}
	if r.commands.add(c) {
		r.loop.Post(r.runCommands)
	}
	select {
	case o := <-c.decided:
		return r.onceJournalled(o)
	case <-ctx.Done():
		if r.commands.takeOut(c) {
			return rack.Dropped(ctx)
		}
	case <-r.halted:
		if r.commands.takeOut(c) {
			return &rack.DroppedError{Why: errHalted}
		}
	}
	// The loop has it, so only the loop can say what came of it.
	select {
	case o := <-c.decided:
		return r.onceJournalled(o)
	case <-r.halted:
		if len(c.decided) == 0 {
			return errHalted
		}
		return r.onceJournalled(<-c.decided)
	}
}

func (r *Rack) runCommands() {
	for _, c := range r.commands.look() {
		if !r.commands.takeOut(c) {
			continue
		}
		if err := rack.Dropped(c.ctx); err != nil {
			c.decided <- commandOutcome{err: err}
			continue
		}
		err := c.run()
		c.decided <- commandOutcome{err, r.queued}
	}
}

func (r *Rack) onceJournalled(o commandOutcome) error {
	for {
		r.mu.Lock()
		waiting, flushed := r.kept < o.queued, r.flushed
		r.mu.Unlock()
		if !waiting {
			return o.err
		}
		<-flushed // the journal outlasts the loop, and a flush is bounded
	}
}
