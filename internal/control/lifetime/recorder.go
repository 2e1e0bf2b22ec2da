// Package lifetime keeps a battery's life record: its throughput, what has
// harmed it, and the figures that change as it ages. It reads snapshots, so it
// takes no part in the control step, and it does no I/O. It may import rack and
// control/checkpoint.
package lifetime

import (
	"slices"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

const (
	// period is the time over which the current is averaged, so that noise is not counted in and out again.
	period = time.Second
	// Snapshots further apart than stalled say nothing of the time between them.
	stalled = 5 * time.Second
	// SavePeriod is how often the record must be saved. A kill loses at most this much of it.
	SavePeriod = time.Minute
)

// Recorder keeps one rack's record. It belongs to one goroutine.
type Recorder struct {
	settings Settings
	// ratedAh is the rated capacity, which is also the current of 1C.
	ratedAh float64
	state   Saved

	last rack.Maybe[rack.Instant]
	sum  periodSum
	// low is for how long the lowest cell has been deeply discharged.
	low       time.Duration
	condition *rack.Condition
	// published is nil when the state has changed since it was made.
	published *rack.Lifetime
}

// periodSum sums the snapshots of one period.
type periodSum struct {
	// In counted the current and the voltage were known, and in connected the current could flow.
	elapsed, counted, connected time.Duration
	ampereHours, wattHours      float64
}

// New returns a recorder that goes on from a saved record, or begins one if saved is nil.
// monitorOnly says that current can flow while the controller is stopped.
func New(s Settings, capacity rack.Charge, monitorOnly bool, saved *Saved, wall time.Time) *Recorder {
	r := &Recorder{settings: s, ratedAh: rack.In(capacity, rack.AmpereHour)}
	if saved != nil {
		r.state = *saved
		r.state.Months = slices.Clone(saved.Months)
		r.allowForDowntime(monitorOnly, wall)
	}
	st := &r.state
	st.Manufactured, st.InService, st.RatedAh = s.Manufactured, s.InService, r.ratedAh
	st.Hot.BeyondC, st.Cold.BeyondC = rack.In(s.Hot, rack.Degree), rack.In(s.Cold, rack.Degree)
	return r
}

// Add takes in a snapshot. It allocates only when a month begins.
func (r *Recorder) Add(s *rack.Snapshot) {
	var step time.Duration
	if r.last.Valid {
		step = s.At.Sub(r.last.Value)
	}
	r.last = rack.Some(s.At)
	r.sum.elapsed += step
	if step <= stalled {
		r.count(s, step)
		r.watchDeepDischarge(s, step)
	}
	if r.sum.elapsed >= period {
		r.closePeriod(s)
	}
}

// count adds the charge and the energy of one step.
func (r *Recorder) count(s *rack.Snapshot, step time.Duration) {
	if !s.Current.Valid {
		return
	}
	amps := rack.In(s.Current.Value-s.Estimate.Offset.Value, rack.Ampere)
	contacts := s.Contacts.Value
	circuitClosed := contacts.Minus && (contacts.Plus || contacts.Precharge)
	// A current through contacts that claim to be open is real.
	withinAnOffset := max(amps, -amps) < mostOffset*r.ratedAh
	if s.Contacts.Valid && !circuitClosed && withinAnOffset {
		r.sum.counted += step
		return
	}
	volts := s.Voltage
	if !volts.Valid {
		volts = s.Pack
	}
	if volts.Valid {
		r.sum.counted += step
		r.sum.connected += step
		r.sum.ampereHours += amps * step.Hours()
		r.sum.wattHours += amps * rack.In(volts.Value, rack.Volt) * step.Hours()
	}
}

// mostOffset is the most that an isolated sensor reads, as a share of 1C.
const mostOffset = 0.015

func (r *Recorder) closePeriod(s *rack.Snapshot) {
	st, sum, now := &r.state, r.sum, dateOf(s)
	r.sum, r.published = periodSum{}, nil
	if st.Since.IsZero() {
		st.Since = now
	}
	st.RecordedSeconds += sum.elapsed.Seconds()
	st.UncountedSeconds += (sum.elapsed - sum.counted).Seconds()
	st.CurrentSeen = st.CurrentSeen || sum.counted > 0
	st.Total.add(sum.ampereHours, sum.wattHours)
	st.Cycles += max(-sum.ampereHours, 0) / r.ratedAh
	st.Rate = sum.ampereHours / sum.elapsed.Hours() / r.ratedAh

	r.watchRecharge(sum.ampereHours)
	r.watchTemperature(s, min(sum.elapsed, stalled))
	r.measureEfficiency(s, &sum)
	r.measureSelfDischarge(s, &sum)
	r.takeCondition(s)
	st.noteMonth(now)
}

// dateOf returns a snapshot's time, or the zero time from a computer whose clock has not been set.
func dateOf(s *rack.Snapshot) time.Time {
	if s.Wall.Year() < 2000 {
		return time.Time{}
	}
	return s.Wall.UTC().Truncate(time.Second)
}

// Lifetime returns the record as of the last second. It is the same pointer until the next.
func (r *Recorder) Lifetime() *rack.Lifetime {
	if r.published == nil {
		r.published = r.state.Lifetime()
	}
	return r.published
}

// Save returns the record as of a time on the wall clock. It shares nothing with the Recorder.
func (r *Recorder) Save(wall time.Time) *Saved {
	s := r.state
	s.Header, s.Months = savedFormat.Header(wall), slices.Clone(s.Months)
	return &s
}
