package controller

import (
	"github.com/rackbms/rackbms/internal/control/balance"
	"github.com/rackbms/rackbms/internal/rack"
)

// Sabotage makes a part panic at its next step.
func (r *Rack) Sabotage(part string) {
	switch part {
	case "estimator":
		wipe(r.estimator)
	case "health":
		r.assessor = nil
	case "balancer":
		tooMany := rack.Reference()
		r.balancer = balance.New(r.settings.Balance, tooMany, r.settings.Capacity, nil)
	}
}

func wipe[T any](p *T) { *p = *new(T) }
