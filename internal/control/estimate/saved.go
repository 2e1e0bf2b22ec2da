package estimate

import (
	"math"
	"slices"
	"time"

	"gonum.org/v1/gonum/mat"

	"github.com/rackbms/rackbms/internal/control/checkpoint"
	"github.com/rackbms/rackbms/internal/rack"
)

var savedFormat = checkpoint.Format{Name: "state of charge", Version: 2}

// Saved is what a Rack keeps over a restart, to be stored as JSON.
type Saved struct {
	checkpoint.Header
	// Cells and CapacityAh tell whether it is still the same rack.
	Cells      int     `json:"cells"`
	CapacityAh float64 `json:"capacity_ah"`
	// Belief is the matched filter's. It is nil if nothing was known yet.
	Belief *hypothesis `json:"belief"`
	// These are the other filters'. One that is missing, as Foreign and Resized are in version 1, starts from Belief.
	Foreign *hypothesis `json:"foreign,omitempty"`
	Resized *hypothesis `json:"resized,omitempty"`
	Shadow  *hypothesis `json:"rival,omitempty"`

	Weights      weights      `json:"weights"`
	Discredit    float64      `json:"discredit"`
	Extrapolated float64      `json:"extrapolated"`
	Full         fullHold     `json:"full"`
	Polarisation polarisation `json:"past"`
	// The margins are those seen at the last empty and full.
	BottomMargin     *float64 `json:"bottom_margin"`
	TopMargin        *float64 `json:"top_margin"`
	BottomSigma      float64  `json:"bottom_sigma,omitempty"`
	TopSigma         float64  `json:"top_sigma,omitempty"`
	SinceCalibration *float64 `json:"since_calibration_s"`
	LearntCapacity   float64  `json:"learnt_capacity"`
}

// Save returns the state as of a time on the wall clock. It shares nothing with the Rack.
func (r *Rack) Save(wall time.Time) *Saved {
	e, f := r.ensemble, r.ensemble.likeliest()
	s := &Saved{
		Header: savedFormat.Header(wall), Cells: r.cells, CapacityAh: f.oneC, Polarisation: f.polarisation,
		BottomMargin: pointer(r.margins.bottom.seen), TopMargin: pointer(r.margins.top.seen), LearntCapacity: r.learntCapacity,
		BottomSigma: r.margins.bottom.sigma, TopSigma: r.margins.top.sigma,
	}
	if f.informed {
		s.Belief, s.Foreign = e.filters[matched].belief(), e.filters[foreign].belief()
		s.Resized, s.Shadow = e.filters[resized].belief(), e.filters[shadow].belief()
		s.Weights, s.Discredit, s.Extrapolated, s.Full = e.weights, e.filters[matched].discredit, e.extrapolated, f.full
	}
	if r.sinceCalibration.Valid {
		s.SinceCalibration = new(r.sinceCalibration.Value.Seconds())
	}
	return s
}

func (f *filter) belief() *hypothesis {
	h := f.merged
	h.Mean[charge] = clamp(f.counted(), 0, 1)
	return &h
}

// resume takes up a saved belief.
func (f *filter) resume(h hypothesis, s *Saved) {
	h.Weight = 1
	h.reset(hidden, 0, hiddenSigma) // the dead band is found anew
	f.mixture.add(&h)
	f.mixture.commit()
	f.polarisation, f.full, f.informed, f.wayLeft = s.Polarisation, s.Full, true, 0
	f.summarise()
}

// widened returns the matched filter's belief as a start for this filter, which doubts more. A learnt offset stays learnt.
func (f *filter) widened(h hypothesis) *hypothesis {
	h.reset(gain, h.Mean[gain], f.gainSigma)
	f.resetCellErrors(&h)
	return &h
}

func (e *ensemble) restore(s *Saved) {
	for i, belief := range [...]*hypothesis{matched: s.Belief, foreign: s.Foreign, resized: s.Resized, shadow: s.Shadow} {
		if belief == nil {
			belief = e.filters[i].widened(*s.Belief)
		}
		e.filters[i].resume(*belief, s)
	}
	e.filters[matched].discredit, e.extrapolated, e.weights = s.Discredit, s.Extrapolated, s.Weights
	e.weighEvidence()
	e.shadowEvidence = e.weighShadow()
	if s.Version == 1 {
		e.weights = weights{matched: 1}
	}
}

func pointer(m rack.Maybe[float64]) *float64 {
	if !m.Valid {
		return nil
	}
	return &m.Value
}

func maybe(p *float64) rack.Maybe[float64] {
	if p == nil {
		return rack.Maybe[float64]{}
	}
	return rack.Some(*p)
}

func (r *Rack) restore(s *Saved, wall time.Time) error {
	if err := savedFormat.CheckVersion(s.Header); err != nil {
		return err
	}
	if !s.plausible() {
		return savedFormat.Damaged()
	}
	present := checkpoint.Size{Cells: r.cells, AmpereHours: r.oneC}
	if err := savedFormat.CheckSize(checkpoint.Size{Cells: s.Cells, AmpereHours: s.CapacityAh}, present); err != nil {
		return err
	}
	if s.Belief == nil {
		return nil
	}
	r.ensemble.restore(s)
	r.margins.bottom.sigma, r.margins.top.sigma = s.BottomSigma, s.TopSigma
	r.margins.bottom.seen, r.margins.top.seen, r.learntCapacity = maybe(s.BottomMargin), maybe(s.TopMargin), s.LearntCapacity

	downtime, known := s.Downtime(wall)
	if known && s.SinceCalibration != nil {
		r.sinceCalibration = rack.Some(time.Duration(*s.SinceCalibration*float64(time.Second)) + downtime)
	}
	r.ensemble.gap(downtime.Seconds(), 0)
	return nil
}

// plausible reports whether every number is one that a Rack could have saved.
func (s *Saved) plausible() bool {
	const century = 100 * 365 * 24 * hour
	p := &s.Polarisation
	ok := within(p.LowBranch, -1, p.HighBranch) && p.HighBranch <= 1 && within(p.Activity, 0, 1e6)
	ok = ok && within(maybe(s.SinceCalibration).Value, 0, century)
	for _, share := range []float64{maybe(s.BottomMargin).Value, maybe(s.TopMargin).Value, s.BottomSigma, s.TopSigma} {
		ok = ok && within(share, 0, 1)
	}
	for _, amps := range p.LagAmps {
		ok = ok && within(amps, -1e6, 1e6)
	}
	if s.Belief == nil {
		return ok
	}
	ok = ok && within(s.Discredit, 0, mostDiscredit) && within(s.Extrapolated, -1, 1)
	ok = ok && within(s.Full.SOC, 0, 1) && within(s.Full.Seconds, 0, century) && within(p.QuickBranch, -1, 1)
	if s.Version > 1 {
		ok = ok && slices.Min(s.Weights[:]) >= 0 && math.Abs(s.Weights[matched]+s.Weights[foreign]+s.Weights[resized]-1) < 1e-6
	}
	// Only readings that fit nothing can take the others' gain below -1, and that must not cost the belief.
	for _, h := range []*hypothesis{s.Foreign, s.Resized, s.Shadow} {
		ok = ok && (h == nil || h.plausible())
	}
	return ok && s.Belief.plausible() && s.Belief.Mean[gain] > -1
}

func within(x, low, high float64) bool { return x >= low && x <= high }

func (h *hypothesis) plausible() bool {
	ok, covariance := true, mat.NewSymDense(states, nil)
	for i, row := range h.Covariance {
		ok = ok && within(h.Mean[i], -100, 100) && within(row[i], 0, 100)
		for j, c := range row {
			ok = ok && math.Abs(c-h.Covariance[j][i]) < 1e-9
			covariance.SetSym(i, j, c)
		}
		covariance.SetSym(i, i, row[i]+1e-12)
	}
	return ok && within(h.Mean[charge], 0, 1) && new(mat.Cholesky).Factorize(covariance)
}
