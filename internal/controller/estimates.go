package controller

import (
	"github.com/rackbms/rackbms/internal/control/balance"
	"github.com/rackbms/rackbms/internal/control/estimate"
	"github.com/rackbms/rackbms/internal/control/health"
	"github.com/rackbms/rackbms/internal/rack"
)

// startEstimates starts what the rack can have of balancing, state of charge and health.
func (r *Rack) startEstimates() error {
	s, t := &r.settings, r.readings.Topology
	profile, err := s.CellProfile()
	if err != nil {
		return err
	}
	if s.Balance.Enabled {
		r.balancer = balance.New(s.Balance, t, s.Capacity, profile)
	}
	if profile == nil || r.options.Ports.Sensor == nil {
		return nil
	}
	r.estimator, err = resume(r, estimateFile, func(saved *estimate.Saved) (*estimate.Rack, error) {
		return estimate.NewRack(s.Estimate, profile, t, saved, r.loop.Wall())
	})
	if err != nil {
		return err
	}
	// Measuring pauses the balancing for about a tenth of the time.
	const duty = 0.9
	bleed := rack.Of(duty*rack.In(s.Rating().CellNominal, rack.Volt)/rack.In(s.Balance.Resistor, rack.Ohm), rack.Ampere)
	r.assessor, err = resume(r, healthFile, func(saved *health.Saved) (*health.Rack, error) {
		return health.New(s.Health, health.Config{Profile: profile, Topology: t, Bleed: bleed}, saved, r.loop.Wall())
	})
	return err
}

func (r *Rack) stepEstimates(now rack.Instant) {
	if r.estimator == nil {
		return
	}
	r.estimator.Step(now, r.readings)
	r.assessor.Step(now, r.readings)
	if c := r.assessor.Condition(); c != r.condition {
		r.condition = c
		r.estimator.SetCondition(c)
	}
}

func (r *Rack) stepBalancing(now rack.Instant) {
	if r.balancer == nil {
		return
	}
	r.balancer.Step(now, r.readings, r.protector.State(), r.condition)
	if plan := r.balancer.Plan(); plan.Change != r.planChange {
		r.planChange = plan.Change
		r.monitor.Balance(plan.Cells, plan.Timer)
	}
}
