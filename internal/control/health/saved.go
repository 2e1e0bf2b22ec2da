package health

import (
	"errors"
	"fmt"
	"math"
	"time"

	"gonum.org/v1/gonum/mat"
)

const savedVersion = 1

// unknownGap is assumed when the wall clock has gone back since a state was saved.
const unknownGap = 24 * time.Hour

// Saved is what a Rack keeps over a restart, to be stored as JSON.
type Saved struct {
	Version int       `json:"version"`
	Wall    time.Time `json:"saved_at"`
	// RatedAh and the number of cells tell whether it is still the same rack.
	RatedAh float64 `json:"rated_ah"`
	// Capacity is the median cell's over the rated one, or 0.
	Capacity float64     `json:"capacity"`
	SOC      [2]float64  `json:"soc"`
	Branch   [2]float64  `json:"branch"`
	Nearest  [2]float64  `json:"nearest"`
	Ohms     [4]float32  `json:"ohms"`
	Model    [4]float32  `json:"model"`
	Cells    []savedCell `json:"cells"`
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
		Version: savedVersion, Wall: wall.UTC(), RatedAh: a.profile.Coulombs() / 3600, Capacity: m.capacity,
		SOC: [2]float64{m.soc.low, m.soc.high}, Branch: [2]float64{m.branch.low, m.branch.high},
		Nearest: m.nearest, Ohms: a.steps.ohms.saved(), Model: a.steps.model.saved(), Cells: make([]savedCell, len(a.beliefs)),
	}
	for k := range s.Cells {
		c, b, n := &s.Cells[k], &a.beliefs[k], 0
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

var errDamaged = errors.New("the saved cell health is damaged")

func (a *Assessor) restore(s *Saved, wall time.Time) error {
	rated := a.profile.Coulombs() / 3600
	ordered := func(x [2]float64, low float64) bool { return low <= x[0] && x[0] <= x[1] && x[1] <= 1 }
	switch {
	case s.Version > savedVersion:
		return fmt.Errorf("the saved cell health has version %d, and this program reads up to %d; use a newer rackbms", s.Version, savedVersion)
	case s.Version < 1, !ordered(s.SOC, 0), !ordered(s.Branch, -1), s.Capacity < 0, s.Capacity > 2, s.Ohms[0] < 0, s.Model[0] < 0:
		return errDamaged
	case len(s.Cells) != len(a.beliefs) || math.Abs(s.RatedAh/rated-1) > 1e-6:
		return fmt.Errorf("the saved cell health is of %d cells of %.6g Ah, and the rack now has %d of %.6g Ah", len(s.Cells), s.RatedAh, len(a.beliefs), rated)
	}
	a.median.soc, a.median.branch, a.median.capacity = span{s.SOC[0], s.SOC[1]}, span{s.Branch[0], s.Branch[1]}, s.Capacity
	a.median.nearest = s.Nearest
	a.steps.ohms, a.steps.model = restoredFit(s.Ohms), restoredFit(s.Model)
	for k := range s.Cells {
		c := &s.Cells[k]
		if !a.beliefs[k].restore(c) || c.Steps[0] < 0 || c.Warmth[0] < 0 {
			return errDamaged
		}
		a.steps.cells[k], a.steps.warmth[k] = restoredFit(c.Steps), restoredFit(c.Warmth)
	}
	gap := wall.Sub(s.Wall)
	if gap < 0 {
		gap = unknownGap
	}
	a.lose(gap.Seconds())
	return nil
}

// restore reports whether the numbers are ones that a Rack could have saved.
func (b *belief) restore(c *savedCell) bool {
	scaled, n := mat.NewSymDense(states, nil), 0
	for i := range states {
		if b.mean[i] = float64(c.Mean[i]); math.Abs(b.mean[i]) > 1e3*priorSigma[i] {
			return false
		}
		for j := range i + 1 {
			x := float64(c.Covariance[n])
			if n++; i == j {
				// This outweighs the rounding, which could leave a negative variance in some direction.
				x += 1e-5*x + 1e-9*square(priorSigma[i])
			}
			b.covariance[i][j], b.covariance[j][i] = x, x
			scaled.SetSym(i, j, x/priorSigma[i]/priorSigma[j])
		}
	}
	return new(mat.Cholesky).Factorize(scaled)
}
