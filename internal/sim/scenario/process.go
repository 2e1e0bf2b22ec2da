package scenario

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"github.com/rackbms/rackbms/internal/controller"
	"github.com/rackbms/rackbms/internal/driver/port"
	"github.com/rackbms/rackbms/internal/driver/port/record"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/clock"
)

// process is one life of a bench's controller, from its start until it is killed.
type process struct {
	settings controller.Settings
	options  controller.Options

	loop   *clock.Loop
	ports  []*processPort
	killed bool
	// failure says why it could not start after a restart.
	failure error
}

// Control starts a controller on the hardware. Without ports in o it uses those of Ports.
func (b *Bench) Control(s controller.Settings, o controller.Options) (*controller.Rack, error) {
	if o.Ports.Link == nil {
		o.Ports = b.Ports()
	}
	if o.Store != nil || b.Scenario.has("restart", "state-damaged") {
		o.Store = &store{disk: o.Store, saved: map[string]func() ([]byte, error){}}
	}
	also := o.OnSnapshot
	o.OnSnapshot = func(snapshot *rack.Snapshot) {
		b.latest = snapshot
		if !b.InBank() {
			b.ems.follow(snapshot.At, snapshot.State, &snapshot.Limits, &snapshot.Rating)
		}
		if also != nil {
			also(snapshot)
		}
	}
	err := b.startProcess(s, o)
	return b.Controller, err
}

func (b *Bench) startProcess(s controller.Settings, o controller.Options) error {
	p := &process{settings: s, options: o, loop: b.Loop.Child()}
	b.process = p
	o.Ports = o.Ports.Map(&s, func(_ record.Port, open port.Opener) port.Opener { return p.owning(open) })
	started, err := controller.New(p.loop, s, o)
	if err != nil {
		return err
	}
	b.Controller = started
	b.waive()
	for _, e := range b.standing {
		if e.Kind == siteFault {
			setSiteFault(b, e, true)
		}
	}
	return nil
}

// command sends the controller a command, if there is one. A refusal is in the journal.
func (b *Bench) command(c rack.Command) {
	if b.process != nil && !b.process.killed {
		_ = b.Controller.Do(c, Source)
	}
}

// restart kills the controller, with no shutdown, and starts another on what it had stored.
func (b *Bench) restart() {
	old := b.process
	if old == nil || old.killed {
		return
	}
	old.kill()
	if b.OnRestart != nil {
		b.OnRestart()
	}
	if err := b.startProcess(old.settings, old.options); err != nil {
		b.process.kill()
		b.process.failure = fmt.Errorf("the controller did not start again: %w", err)
	}
}

// damageLatches hands the next controller only the first half of the stored trips and lockouts. A real disk is left alone.
func (b *Bench) damageLatches() {
	if b.process == nil {
		return
	}
	if files, kept := b.process.options.Store.(*store); kept {
		data, _ := files.Load(controller.LatchFile) // one that was never saved is left empty
		files.saved[controller.LatchFile] = func() ([]byte, error) { return data[:len(data)/2], nil }
	}
}

// kill does what the operating system does: no more of the controller's code acts, and its ports close.
func (p *process) kill() {
	p.killed = true
	p.loop.Close()
	for _, open := range slices.Clone(p.ports) {
		open.Close()
	}
}

// processPort is a port that dies with its process.
type processPort struct {
	port.Port
	owner *process
}

func (p *process) owning(open port.Opener) port.Opener {
	return func() (port.Port, error) {
		opened, err := open()
		if err != nil {
			return nil, err
		}
		owned := &processPort{opened, p}
		p.ports = append(p.ports, owned)
		return owned, nil
	}
}

var errKilled = errors.New("the controller was killed")

// Write drops the farewell of a task that is being unwound, which a killed process never sends.
func (p *processPort) Write(b []byte) error {
	if p.owner.killed {
		return errKilled
	}
	return p.Port.Write(b)
}

func (p *processPort) Close() error {
	p.owner.ports = slices.DeleteFunc(p.owner.ports, func(other *processPort) bool { return other == p })
	return p.Port.Close()
}

// Failure says why there is no controller after a restart, or is nil.
func (b *Bench) Failure() error { return b.process.failure }

// store hands a controller what the one before it saved. It belongs to the loop, but for Flush.
type store struct {
	// disk is nil in virtual time.
	disk controller.Store
	// saved holds how to encode each file.
	saved map[string]func() ([]byte, error)
}

func (s *store) Load(name string) ([]byte, error) {
	switch encode := s.saved[name]; {
	case encode != nil:
		return encode()
	case s.disk != nil:
		return s.disk.Load(name)
	}
	return nil, fs.ErrNotExist
}

func (s *store) Save(name string, encode func() ([]byte, error)) {
	s.saved[name] = encode
	if s.disk != nil {
		s.disk.Save(name, encode)
	}
}

func (s *store) Flush(ctx context.Context) error {
	if s.disk == nil {
		return nil
	}
	return s.disk.Flush(ctx)
}
