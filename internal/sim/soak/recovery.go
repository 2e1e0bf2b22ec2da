package soak

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/scenario"
)

// whyNotRecovered is empty if the rack is in service, with everything read.
func (c *checker) whyNotRecovered() string {
	s, want := c.run.Latest(), rack.Connected
	if c.s.Hardware.MonitorOnly {
		want = rack.Standby
	}
	switch {
	case s.State != want || !c.run.Plant().Connected():
		return string(s.State)
	case !c.readsEverything():
		return "with a cell or a sensor unread"
	}
	return ""
}

func (c *checker) readsEverything() bool {
	s := c.run.Latest()
	unread := func(x rack.SensorState) bool { return !x.Temperature.Valid && !x.Masked }
	return s.Voltage.Valid && !slices.ContainsFunc(s.Sensors, unread)
}

func requireRecovery(w watcher) {
	for _, c := range w.unrecovered() {
		if !c.awaitsDCLink() {
			c.violate(NoRecovery, "", "the rack ends %s, with the alarms %v", c.whyNotRecovered(), c.run.Latest().Alarms)
		}
	}
}

// awaitsDCLink reports whether only a DC link that has been reversed, or driven above the rack, keeps it open.
// That takes minutes to bleed, and no rack may close onto it.
func (c *checker) awaitsDCLink() bool {
	plant, window := c.run.Plant(), c.s.Connecting.BusWindow
	unfit := plant.Bus() < -window || plant.Bus() > plant.Pack()+window
	waits := c.state == rack.Standby && c.run.Latest().ConnectRequested && c.shows(finding{code: rack.BusMismatch})
	return unfit && waits && c.readsEverything()
}

// violationsOf returns those of every rack, in order of time.
func violationsOf(w watcher) (all []Violation) {
	for _, c := range w.checkers() {
		for _, v := range c.violations {
			if c.s.IsBank() {
				v.Detail = c.s.Name + ": " + v.Detail
			}
			all = append(all, v)
		}
	}
	slices.SortStableFunc(all, func(x, y Violation) int { return cmp.Compare(x.AtS, y.AtS) })
	return all
}

// lastChange returns when the last event that does not repeat begins or ends.
func lastChange(s *scenario.Scenario) (last time.Duration) {
	for i := range s.Events {
		if e := &s.Events[i]; !e.Every.Valid {
			last = max(last, e.At, e.Until.Value)
		}
	}
	return last
}

// checkBriefly is Check without a report. It ends at the first violation, or once the faults are over and every
// rack has been back in service for longer than a doubt takes to trip it.
func checkBriefly(ctx context.Context, s *scenario.Scenario, hooks scenario.Hooks, reached *Coverage) ([]Violation, error) {
	const step, stays = 500 * time.Millisecond, 3 * time.Second
	w, err := watch(s, hooks, reached)
	if err != nil {
		return nil, err
	}
	defer w.Close()
	troubledAt := lastChange(s)
	for at := time.Duration(0); at < s.Duration && ctx.Err() == nil; {
		at = min(at+step, s.Duration)
		w.Until(at)
		for _, c := range w.checkers() {
			if err := c.run.Failure(); err != nil || len(c.violations) > 0 {
				return violationsOf(w), err
			}
		}
		if at < troubledAt {
			continue
		}
		if len(w.unrecovered()) > 0 {
			troubledAt = at
		} else if at >= troubledAt+stays {
			return nil, nil
		}
	}
	if s.MustRecover && ctx.Err() == nil {
		requireRecovery(w)
	}
	return violationsOf(w), context.Cause(ctx)
}
