package modbus

import (
	"errors"
	"fmt"
	"time"

	"github.com/rackbms/rackbms/internal/driver/port"
	"github.com/rackbms/rackbms/internal/support/clock"
)

// missesAllowed is how many polls in a row may go unanswered before that is reported, and the port reopened.
const missesAllowed = 2

// Problem is the error of a device that answers, but with nothing that can be used. It goes on from the device's name.
type Problem string

func (p Problem) Error() string { return string(p) }

// Problemf returns a Problem.
func Problemf(format string, args ...any) error { return Problem(fmt.Sprintf(format, args...)) }

// Poller reads a device at a steady pace, and reopens its port when that is lost.
type Poller struct {
	Line   Line
	Unit   int
	Period time.Duration
	// Device and Kind name it in messages.
	Device, Kind string
	// Poll makes one round of requests. first is set until one has succeeded since the device was last out of reach.
	Poll func(c *Client, first bool) error
	// Report is told what is wrong after each round, or "".
	Report func(problem string)

	retry port.Retry
	wake  clock.Signal
}

// Wake ends the wait for the next round.
func (p *Poller) Wake() { p.wake.Fire() }

// Run polls until the loop is closed. It is a task.
func (p *Poller) Run(loop *clock.Loop, open port.Opener) {
	for {
		p.Report(p.explain(p.serve(loop, open)))
		loop.Sleep(max(p.retry.Next(loop.Now(), p.Period), p.Period))
	}
}

func (p *Poller) serve(loop *clock.Loop, open port.Opener) error {
	line, err := open()
	if err != nil {
		return err
	}
	defer line.Close()
	client := NewClient(loop, line, p.Line, p.Unit)
	first, misses := true, 0
	for {
		began := loop.Now()
		err := p.Poll(client, first)
		_, isProblem := errors.AsType[Problem](err)
		_, refused := Refusal(err)
		switch {
		case err == nil || isProblem || refused:
			first, misses = first && err != nil, 0
			p.retry.Heard(loop.Now())
			p.Report(p.explain(err))
		case errors.Is(err, ErrNoReply) && misses < missesAllowed:
			misses++
		default:
			return err
		}
		loop.Wait(&p.wake, began.Add(p.Period))
	}
}

func (p *Poller) explain(err error) string {
	if err == nil {
		return ""
	}
	name := p.Line.Name(p.Device)
	if e, refused := Refusal(err); refused {
		return fmt.Sprintf("%s refuses a request that a %s takes (%v); check the kind and unit settings", name, p.Kind, e)
	}
	if errors.Is(err, ErrNoReply) {
		return fmt.Sprintf("%s (kind %s) does not answer; check its supply, the cable, that Modbus is turned on in it, "+
			"and the unit, baud and parity settings", name, p.Kind)
	}
	if _, isProblem := errors.AsType[Problem](err); isProblem {
		return name + " " + err.Error()
	}
	return err.Error()
}
