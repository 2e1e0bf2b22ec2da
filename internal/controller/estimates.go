package controller

import (
	"github.com/rackbms/rackbms/internal/control/balance"
	"github.com/rackbms/rackbms/internal/control/cell"
	"github.com/rackbms/rackbms/internal/control/estimate"
	"github.com/rackbms/rackbms/internal/control/health"
	"github.com/rackbms/rackbms/internal/rack"
)

// startEstimates starts what the rack can have of balancing, state of charge and health.
func (r *Rack) startEstimates(profile *cell.Profile) (err error) {
	s, t := &r.settings, r.readings.Topology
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

// The parts below protection can be done without. One that panics is reported
// and dropped, and what it gave becomes unknown.

func (r *Rack) estimating(work func()) {
	if !r.survives("the state of charge and health", work) {
		r.estimator, r.assessor, r.condition = nil, nil, nil
	}
}

func (r *Rack) balancing(work func()) {
	if !r.survives("balancing", work) {
		r.balancer = nil
		r.monitor.Balance(make([]bool, len(r.readings.Cells)), 0)
	}
}

func (r *Rack) recordingLife(work func()) {
	if !r.survives("the life record", work) {
		r.life.recorder = nil
	}
}

func (r *Rack) survives(part string, work func()) (finished bool) {
	r.guard(part, func() {
		work()
		finished = true
	})
	return finished
}

func (r *Rack) saveLearnt(final bool) {
	r.estimating(func() { r.saveEstimates(final) })
	r.recordingLife(func() { r.saveLifetime(final) })
}
