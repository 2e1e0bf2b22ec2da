package demo

import (
	"context"
	"errors"
	"sync/atomic"

	"github.com/rackbms/rackbms/internal/controller"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/scenario"
)

// restartable is a site.Rack that stands for whichever controller runs on a bench, since a restart replaces it.
type restartable struct {
	bench   *scenario.Bench
	current atomic.Pointer[controller.Rack]
}

func startRack(bench *scenario.Bench, s controller.Settings, o controller.Options) (*restartable, error) {
	first, err := bench.Control(s, o)
	r := &restartable{bench: bench}
	r.current.Store(first)
	return r, err
}

// Run runs each controller in turn. The Run of one that is killed returns with no shutdown.
func (r *restartable) Run(ctx context.Context) error {
	defer r.bench.Loop.Close()
	for {
		running := r.current.Load()
		if err := running.Run(ctx); err != nil || r.bench.Controller == running {
			return errors.Join(err, r.bench.Failure())
		}
		r.current.Store(r.bench.Controller)
	}
}

func (r *restartable) Name() string             { return r.current.Load().Name() }
func (r *restartable) Snapshot() *rack.Snapshot { return r.current.Load().Snapshot() }
func (r *restartable) SetFault(code rack.Code, detail string) {
	r.current.Load().SetFault(code, detail)
}
func (r *restartable) Order(order rack.BankOrder)  { r.current.Load().Order(order) }
func (r *restartable) ClosingWindow() rack.Voltage { return r.current.Load().ClosingWindow() }

func (r *restartable) Command(ctx context.Context, c rack.Command, source string) error {
	return r.current.Load().Command(ctx, c, source)
}

var _ rack.Attendant = (*restartable)(nil)

func (r *restartable) Attend(ctx context.Context, request rack.AlarmRequest, source string) error {
	return r.current.Load().Attend(ctx, request, source)
}

var _ rack.Maintainer = (*restartable)(nil)

func (r *restartable) Replace(ctx context.Context, b rack.BMU, source string) error {
	return r.current.Load().Replace(ctx, b, source)
}
