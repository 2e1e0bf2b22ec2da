package demo

import (
	"context"
	"runtime"

	"github.com/rackbms/rackbms/internal/driver/port/can"
	"github.com/rackbms/rackbms/internal/sim/emulator/line"
	"github.com/rackbms/rackbms/internal/support/clock"
)

// CANCable is two slcan adapters on one bus: one for the controller, and one for a program that plays the inverter.
type CANCable struct {
	// Ours and Theirs are the adapters' ports.
	Ours, Theirs string

	ends    [2]adapter
	stop    context.CancelFunc
	stopped chan struct{}
}

// NewCANCable offers their adapter at an address that line.Serve takes.
// Without one, it is on a pseudo-terminal if the system has those.
func NewCANCable(listen string) (*CANCable, error) {
	const anyLocalPort = "tcp://127.0.0.1:0"
	if listen == "" {
		listen = "pty"
		if runtime.GOOS == "windows" {
			listen = anyLocalPort
		}
	}
	ctx, stop := context.WithCancel(context.Background())
	c, loop := &CANCable{stop: stop, stopped: make(chan struct{})}, clock.NewReal()
	ours, theirs := &c.ends[0], &c.ends[1]
	ours.line, theirs.line = line.New(loop, 0, 0), line.New(loop, 0, 0)
	ours.peer, theirs.peer = theirs.line, ours.line
	ours.line.Attach(ours)
	theirs.line.Attach(theirs)

	var err error
	if c.Theirs, err = theirs.line.Serve(ctx, listen); err == nil {
		c.Ours, err = ours.line.Serve(ctx, anyLocalPort)
	}
	c.Ours, c.Theirs = "slcan:"+c.Ours, "slcan:"+c.Theirs
	go func() {
		defer close(c.stopped)
		defer loop.Close()
		loop.Run(ctx)
	}()
	if err != nil {
		c.Close()
		return nil, err
	}
	return c, nil
}

// Close takes both adapters away.
func (c *CANCable) Close() {
	c.stop()
	<-c.stopped
	for i := range c.ends {
		c.ends[i].line.Wait()
	}
}

// adapter passes its host's frames to the other's host, and agrees to every other command.
type adapter struct {
	line, peer *line.Line
	command    []byte
}

func (a *adapter) Receive(p []byte) {
	const longestCommand = 40
	for _, c := range p {
		if c != can.EndOfLine {
			if c != '\n' && len(a.command) < longestCommand {
				a.command = append(a.command, c)
			}
			continue
		}
		if f, err := can.ParseLine(a.command); err == nil {
			a.peer.Send(can.AppendLine(nil, &f))
		} else {
			a.line.Send([]byte{can.EndOfLine})
		}
		a.command = a.command[:0]
	}
}
