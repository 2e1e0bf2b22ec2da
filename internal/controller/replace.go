package controller

import (
	"context"
	"fmt"
	"strconv"

	"github.com/rackbms/rackbms/internal/rack"
)

var _ rack.Maintainer = (*Rack)(nil)

// replaceNote follows a rack's name in a recording, since new cells change what is balanced.
const replaceNote = "/replace"

// Replace implements rack.Maintainer.
func (r *Rack) Replace(ctx context.Context, b rack.BMU, source string) error {
	return r.onLoop(ctx, func() error { return r.DoReplace(b, source) })
}

// DoReplace is Replace for a caller on the rack's own loop.
func (r *Rack) DoReplace(b rack.BMU, source string) error {
	if r.options.OnReplace != nil {
		r.options.OnReplace(b)
	}
	t := r.readings.Topology
	event := rack.Event{Kind: rack.Commanded, At: r.loop.Now(), State: r.protector.State(), Command: rack.Replace, Source: source}
	switch {
	case b < 1 || int(b) > t.BMUs:
		event.Refusal = fmt.Sprintf("the rack has BMUs 1 to %d, not %d", t.BMUs, b)
	case r.assessor == nil:
		event.Refusal = "this rack's cell health is not assessed, which needs a current sensor and a cell profile"
	default:
		first, count := t.CellsOn(b)
		event.Alarm.Detail = fmt.Sprintf("BMU %d: the health of cells %d to %d starts afresh", b, first, int(first)+count-1)
		if !r.survives("the state of charge and health", func() { r.forgetCells(b) }) {
			event.Refusal = "an internal error; see the log"
		}
	}
	r.publish(append(r.protector.Events(), event))
	if event.Refusal != "" {
		return &rack.RefusedError{Command: rack.Replace, Reason: event.Refusal}
	}
	return nil
}

// forgetCells saves at once, so that no restart brings the old cells' health back.
func (r *Rack) forgetCells(b rack.BMU) {
	r.assessor.Replace(b)
	r.condition = r.assessor.Condition()
	r.estimator.SetCondition(r.condition)
	if r.balancer != nil {
		r.balancer.DropBudgets()
	}
	r.saveEstimates(true)
}

func (r *Rack) playReplace(text string) {
	if b, err := strconv.Atoi(text); err == nil {
		_ = r.DoReplace(rack.BMU(b), "recording") // a refusal shows in the snapshots
	}
}
