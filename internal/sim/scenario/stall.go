package scenario

import (
	"github.com/rackbms/rackbms/internal/driver/port"
	"github.com/rackbms/rackbms/internal/rack"
)

// stallingPort halts the task that uses it while a host-stall lasts.
type stallingPort struct {
	port.Port
	bench *Bench
}

func (b *Bench) openLink() (port.Port, error) {
	p, err := b.Line().Opener(b.Scenario.Baud())()
	if err != nil {
		return nil, err
	}
	return &stallingPort{p, b}, nil
}

func (p *stallingPort) wait() {
	for p.bench.stalled {
		p.bench.Loop.Wait(&p.bench.resumed, rack.Never)
	}
}

func (p *stallingPort) Read(b []byte, deadline rack.Instant) (int, error) {
	n, err := p.Port.Read(b, deadline)
	p.wait()
	return n, err
}

func (p *stallingPort) Write(b []byte) error {
	p.wait()
	return p.Port.Write(b)
}
