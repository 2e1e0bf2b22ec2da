package health

import (
	"math"
	"time"

	"gonum.org/v1/gonum/mat"

	"github.com/rackbms/rackbms/internal/control/checkpoint"
)

var savedFormat = checkpoint.Format{Name: "cell health", Version: 1}

// Saved is what a Rack keeps over a restart, to be stored as JSON.
type Saved struct {
	checkpoint.Header
	// RatedAh and the number of cells tell whether it is still the same rack.
	RatedAh float64 `json:"rated_ah"`
	// Capacity is the median cell's over the rated one, or 0.
	Capacity float64      `json:"capacity"`
	SOC      [2]float64   `json:"soc"`
	Branch   [2]float64   `json:"branch"`
	Nearest  [2]float64   `json:"nearest"`
	Ohms     [4]float32   `json:"ohms"`
	Model    [4]float32   `json:"model"`
	Cells    []savedCell  `json:"cells"`
	Levels   *savedLevels `json:"levels,omitempty"`
}

type savedCell struct {
	Mean [states]float32 `json:"mean"`
	// Covariance is the lower triangle, by rows.
	Covariance [states * (states + 1) / 2]float32 `json:"covariance"`
	Steps      [4]float32                         `json:"steps"`
	Warmth     [4]float32                         `json:"warmth"`
}

func (f *fit) saved() [4]float32 {
	return [4]float32{float32(f.xx), float32(f.xy), float32(f.yy), float32(f.n)}
}

func restoredFit(s [4]float32) fit {
	return fit{float64(s[0]), float64(s[1]), float64(s[2]), float64(s[3])}
}

// Save returns the state as of a time on the wall clock. It shares nothing with the Rack.
func (r *Rack) Save(wall time.Time) *Saved {
	a := r.assessor
	m := &a.median
	s := &Saved{
		Header: savedFormat.Header(wall), RatedAh: a.profile.Coulombs() / 3600, Capacity: m.capacity,
		SOC: [2]float64{m.soc.low, m.soc.high}, Branch: [2]float64{m.branch.low, m.branch.high},
		Nearest: m.nearest, Ohms: a.steps.ohms.saved(), Model: a.steps.model.saved(), Cells: make([]savedCell, len(a.filters)),
		Levels: a.saveLevels(),
	}
	for k := range s.Cells {
		c, b, n := &s.Cells[k], &a.filters[k], 0
		c.Steps, c.Warmth = a.steps.cells[k].saved(), a.steps.warmth[k].saved()
		for i := range states {
			c.Mean[i] = float32(b.mean[i])
			for j := range i + 1 {
				c.Covariance[n] = float32(b.covariance[i][j])
				n++
			}
		}
	}
	return s
}

// plausible reports whether the median cell's numbers are ones that a Rack could have saved.
func (s *Saved) plausible() bool {
	ordered := func(x [2]float64, low float64) bool { return low <= x[0] && x[0] <= x[1] && x[1] <= 1 }
	return ordered(s.SOC, 0) && ordered(s.Branch, -1) && s.Capacity >= 0 && s.Capacity <= 2 && s.Ohms[0] >= 0 && s.Model[0] >= 0
}

func (a *Assessor) restore(s *Saved, wall time.Time) error {
	if err := savedFormat.CheckVersion(s.Header); err != nil {
		return err
	}
	if !s.plausible() {
		return savedFormat.Damaged()
	}
	present := checkpoint.Size{Cells: len(a.filters), AmpereHours: a.profile.Coulombs() / 3600}
	if err := savedFormat.CheckSize(checkpoint.Size{Cells: len(s.Cells), AmpereHours: s.RatedAh}, present); err != nil {
		return err
	}
	a.median.soc, a.median.branch, a.median.capacity = span{s.SOC[0], s.SOC[1]}, span{s.Branch[0], s.Branch[1]}, s.Capacity
	a.median.nearest = s.Nearest
	a.steps.ohms, a.steps.model = restoredFit(s.Ohms), restoredFit(s.Model)
	for k := range s.Cells {
		c := &s.Cells[k]
		if !a.filters[k].restore(c) || c.Steps[0] < 0 || c.Warmth[0] < 0 {
			return savedFormat.Damaged()
		}
		a.steps.cells[k], a.steps.warmth[k] = restoredFit(c.Steps), restoredFit(c.Warmth)
	}
	downtime, _ := s.Downtime(wall)
	if s.Levels != nil && !a.restoreLevels(s.Levels, downtime.Seconds()) {
		return savedFormat.Damaged()
	}
	a.skipGap(downtime.Seconds())
	return nil
}

// restore reports whether the numbers are ones that a Rack could have saved.
func (b *cellFilter) restore(c *savedCell) bool {
	scaled, n := mat.NewSymDense(states, nil), 0
	for i := range states {
		b.mean[i] = float64(c.Mean[i])
		if math.Abs(b.mean[i]) > 1e3*priorSigma[i] {
			return false
		}
		for j := range i + 1 {
			x := float64(c.Covariance[n])
			n++
			if i == j {
				// This outweighs the rounding, which could leave a negative variance in some direction.
				x += 1e-5*x + 1e-9*square(priorSigma[i])
			}
			b.covariance[i][j], b.covariance[j][i] = x, x
			scaled.SetSym(i, j, x/priorSigma[i]/priorSigma[j])
		}
	}
	return new(mat.Cholesky).Factorize(scaled)
}
