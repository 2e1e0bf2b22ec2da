package analyze

import (
	"math"
	"slices"

	"github.com/rackbms/rackbms/internal/control/cell"
	"github.com/rackbms/rackbms/internal/rack"
)

// A log is cut into segments over which a count of charge can be trusted. The
// one that moves the most charge is kept, thinned, to be fitted.
const (
	segmentSeconds = 12 * 3600
	fittedPoints   = 200
)

// point is the median cell at one moment.
type point struct {
	ampereHours, volts float64
	// drop is what the profile, unscaled, expects of the current.
	drop float64
}

type segment struct {
	points []point
	// One row in 2^halvings is kept.
	rows, halvings   int
	seconds, celsius float64
	low, high        float64
}

// capacityFit finds the capacity with which a profile best explains a log.
type capacityFit struct {
	profile     *cell.Profile
	model       cell.Model
	lagAmps     [cell.Lags]float64
	ampereHours float64
	peakAmps    float64
	now, best   segment
}

func newCapacityFit(p *cell.Profile) *capacityFit {
	return &capacityFit{profile: p, model: p.At(roomCelsius)}
}

func (s *capacityFit) add(m *moment) {
	if math.IsNaN(m.MeanAmps) || s.now.seconds > segmentSeconds {
		s.cut()
	} else {
		s.ampereHours += m.MeanAmps * m.Seconds / 3600
		s.now.seconds += m.Seconds
		for k := range s.lagAmps {
			s.lagAmps[k] -= (m.MeanAmps - s.lagAmps[k]) * math.Expm1(-m.Seconds/s.model.LagSeconds[k])
		}
	}
	if math.IsNaN(m.Amps) || math.IsNaN(m.volts.median) {
		return
	}
	t := &s.now
	s.peakAmps = max(s.peakAmps, math.Abs(m.Amps))
	t.low, t.high = min(t.low, s.ampereHours), max(t.high, s.ampereHours)
	kept := t.rows%(1<<t.halvings) == 0
	t.rows++
	if !kept {
		return
	}
	if !math.IsNaN(m.celsius.median) {
		s.model = s.profile.At(m.celsius.median)
	}
	drop := s.model.Ohms * m.Amps
	for k, amps := range s.lagAmps {
		drop += s.model.LagOhms[k] * amps
	}
	t.celsius, t.points = s.model.Celsius, append(t.points, point{s.ampereHours, m.volts.median, drop})
	if len(t.points) == 2*fittedPoints {
		for i := range fittedPoints {
			t.points[i] = t.points[2*i]
		}
		t.points = t.points[:fittedPoints]
		t.halvings++
	}
}

func (s *capacityFit) cut() {
	if len(s.best.points) == 0 || s.now.high-s.now.low > s.best.high-s.best.low {
		s.best = s.now
	}
	s.now, s.ampereHours = segment{}, 0
}

// size is the outcome of a fit.
type size struct {
	capacity rack.Charge
	// known is set if no very different capacity fits as well.
	known bool
	// residualVolts is the mean distance between the profile and the log.
	residualVolts float64
	peakAmps      float64
}

const (
	sizeStep = 1.04
	// A capacity fits as well as the best if its residual is no more than this share and these volts more.
	asWell, asWellVolts = 1.25, 0.0005
	// knownRatio is the widest ratio between such capacities for the best to count as known.
	knownRatio = 1.5
	// worstResidual caps one point's residual, since on the steep ends a little charge is many volts.
	worstResidual = 0.05
)

func (s *capacityFit) fit() size {
	s.cut()
	t, own := &s.best, rack.In(s.profile.Capacity(), rack.AmpereHour)
	if len(t.points) == 0 {
		return size{s.profile.Capacity(), false, math.Inf(1), 0}
	}
	model := s.profile.At(t.celsius)
	// The steep ends of a curve fit any voltage, that of another chemistry too.
	low, high := model.Rest(0.02, -1)-2*worstResidual, model.Rest(0.98, 1)+2*worstResidual
	beyond := slices.DeleteFunc(slices.Clone(t.points), func(p point) bool { return p.volts > low && p.volts < high })
	if 2*len(beyond) > len(t.points) {
		return size{s.profile.Capacity(), false, worstResidual, s.peakAmps}
	}
	var capacities, residuals []float64
	least := max(0.95*(t.high-t.low), s.peakAmps/20, 0.05)
	for capacity := least; capacity <= max(20*least, 100*s.peakAmps, 2*own); capacity *= sizeStep {
		capacities, residuals = append(capacities, capacity), append(residuals, s.residual(&model, capacity, own/capacity))
	}
	best := slices.Index(residuals, slices.Min(residuals))
	var good []float64
	for i, residual := range residuals {
		if residual <= asWell*residuals[best]+asWellVolts {
			good = append(good, capacities[i])
		}
	}
	found, known := capacities[best], good[len(good)-1] <= knownRatio*good[0] && best < len(residuals)-1
	if !known {
		found = min(max(own, good[0]), good[len(good)-1])
	}
	return size{rack.Of(found, rack.AmpereHour), known, residuals[best], s.peakAmps}
}

// residual returns the least mean residual of a capacity, over every start.
func (s *capacityFit) residual(model *cell.Model, capacity, dropScale float64) float64 {
	t, least := &s.best, worstResidual
	branches, overvoltages := make([]float64, len(t.points)), make([]float64, len(t.points))
	for _, branch := range []float64{-1, 0, 1} {
		for i, p := range t.points {
			branch = s.profile.Branch(branch, (p.ampereHours-t.points[max(i-1, 0)].ampereHours)/capacity)
			branches[i] = branch
		}
		for start := -t.low / capacity; start <= 1.01-t.high/capacity; start += 0.0125 {
			// The cells' resistance may be from a third to five times the profile's.
			var xy, xx, sum float64
			for i, p := range t.points {
				soc := start + p.ampereHours/capacity
				overvoltages[i] = p.volts - model.Rest(soc, branches[i])
				if soc > 0.08 && soc < 0.97 {
					xy, xx = xy+p.drop*overvoltages[i], xx+p.drop*p.drop
				}
			}
			scale := dropScale
			if xx > 0 {
				scale = min(max(xy/xx, dropScale/3), 5*dropScale)
			}
			for i, p := range t.points {
				sum += min(math.Abs(overvoltages[i]-scale*p.drop), worstResidual)
			}
			least = min(least, sum/float64(len(t.points)))
		}
	}
	return least
}
