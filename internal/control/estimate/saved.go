package estimate

import (
	"cmp"
	"math"
	"time"

	"gonum.org/v1/gonum/mat"

	"github.com/rackbms/rackbms/internal/control/checkpoint"
	"github.com/rackbms/rackbms/internal/rack"
)

var savedFormat = checkpoint.Format{Name: "state of charge", Version: 1}

// Saved is what a Rack keeps over a restart, to be stored as JSON.
type Saved struct {
	checkpoint.Header
	// Cells and CapacityAh tell whether it is still the same rack.
	Cells      int     `json:"cells"`
	CapacityAh float64 `json:"capacity_ah"`
	// Belief is nil if nothing was known yet.
	Belief *guess `json:"belief"`
	// Rival is the belief that hardly trusts the capacity. Without it, that starts from Belief.
	Rival *guess `json:"rival,omitempty"`
	Past  past   `json:"past"`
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
	f := r.filter
	s := &Saved{
		Header: savedFormat.Header(wall), Cells: r.cells, CapacityAh: f.oneC, Past: f.past,
		BottomMargin: pointer(r.limits.bottom.seen), TopMargin: pointer(r.limits.top.seen), LearntCapacity: r.learntCapacity,
		BottomSigma: r.limits.bottom.doubt, TopSigma: r.limits.top.doubt,
	}
	if f.heard {
		s.Belief, s.Rival = f.belief(), f.rival.belief()
	}
	if r.sinceCalibration.Valid {
		s.SinceCalibration = new(r.sinceCalibration.Value.Seconds())
	}
	return s
}

func (f *filter) belief() *guess {
	g := f.bank.whole()
	g.Mean[charge], _ = f.charge()
	return &g
}

func (f *filter) believe(g guess, p past) {
	g.Weight = 1
	f.bank.place(&g)
	f.bank.collect()
	f.past, f.heard = p, true
	f.summarise()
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
	f := r.filter
	if err := savedFormat.CheckVersion(s.Header); err != nil {
		return err
	}
	if !s.sound() {
		return savedFormat.Damaged()
	}
	present := checkpoint.Size{Cells: r.cells, AmpereHours: f.oneC}
	if err := savedFormat.CheckSize(checkpoint.Size{Cells: s.Cells, AmpereHours: s.CapacityAh}, present); err != nil {
		return err
	}
	if s.Belief == nil {
		return nil
	}
	rival := *cmp.Or(s.Rival, s.Belief)
	if s.Rival == nil {
		rival.forget(gain, rival.Mean[gain], f.rival.gainSigma)
	}
	f.rival.believe(rival, s.Past)
	f.believe(*s.Belief, s.Past)
	r.limits.bottom.doubt, r.limits.top.doubt = s.BottomSigma, s.TopSigma
	r.limits.bottom.seen, r.limits.top.seen, r.learntCapacity = maybe(s.BottomMargin), maybe(s.TopMargin), s.LearntCapacity

	downtime, known := s.Downtime(wall)
	if known && s.SinceCalibration != nil {
		r.sinceCalibration = rack.Some(time.Duration(*s.SinceCalibration*float64(time.Second)) + downtime)
	}
	f.gap(downtime.Seconds(), 0)
	return nil
}

// sound reports whether every number is one that a Rack could have saved.
func (s *Saved) sound() bool {
	const century = 100 * 365 * 24 * hour
	p := &s.Past
	ok := within(p.LowBranch, -1, p.HighBranch) && p.HighBranch <= 1 && within(p.Activity, 0, 1e6) &&
		within(maybe(s.BottomMargin).Value, 0, 1) && within(maybe(s.TopMargin).Value, 0, 1) &&
		within(maybe(s.SinceCalibration).Value, 0, century) && within(s.BottomSigma, 0, 1) && within(s.TopSigma, 0, 1)
	for _, amps := range p.LagAmps {
		ok = ok && within(amps, -1e6, 1e6)
	}
	// Only readings that fit nothing can take the rival's gain below -1, and that must not cost the belief.
	return ok && (s.Belief == nil || s.Belief.sound() && s.Belief.Mean[gain] > -1) && (s.Rival == nil || s.Rival.sound())
}

func within(x, low, high float64) bool { return x >= low && x <= high }

func (g *guess) sound() bool {
	ok, covariance := true, mat.NewSymDense(states, nil)
	for i, row := range g.Covariance {
		ok = ok && within(g.Mean[i], -100, 100) && within(row[i], 0, 100)
		for j, c := range row {
			ok = ok && math.Abs(c-g.Covariance[j][i]) < 1e-9
			covariance.SetSym(i, j, c)
		}
		covariance.SetSym(i, i, row[i]+1e-12)
	}
	return ok && within(g.Mean[charge], 0, 1) && new(mat.Cholesky).Factorize(covariance)
}
