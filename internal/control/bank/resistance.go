package bank

import (
	"math"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// typicalOhmAmpHours is a cell's resistance times its capacity: 0.42 mOhm at 280 Ah.
const typicalOhmAmpHours = 0.42e-3 * 280

func typicalOhms(s *rack.Snapshot) float64 {
	return float64(s.Topology.Cells()) * typicalOhmAmpHours / rack.In(s.Rating.Capacity, rack.AmpereHour)
}

// warmOhms is typicalOhms for cells that may be warm: above 25 C their resistance halves every 25 K.
func warmOhms(s *rack.Snapshot) float64 {
	return typicalOhms(s) * math.Exp2(-max(rack.In(s.Extremes.Hottest, rack.Degree)-25, 0)/25)
}

// resistance learns a rack's ohmic resistance from steps of its current. Until it has seen one, it takes a typical rack's.
type resistance struct {
	ohms rack.Maybe[float64]
	// latest is the rack's last reading, and steady the last one at which its current had been steady.
	latest, steady operatingPoint
}

type operatingPoint struct {
	of      *member
	at      rack.Instant
	voltage rack.Voltage
	current rack.Current
}

// learn looks at one connected rack, or at nil.
func (r *resistance) learn(now rack.Instant, m *member) {
	const (
		// The voltage and the current are sampled apart, so they belong together only if the current was steady this long.
		steadyFor = 200 * time.Millisecond
		// Across a longer step the cells' slower lags would count too.
		longestStep = 1500 * time.Millisecond
	)
	if m == nil || !m.Current.Valid || !m.Bus.Valid || now.Sub(r.latest.at) < steadyFor {
		return
	}
	point, before := operatingPoint{m, now, m.Bus.Value, m.Current.Value}, r.latest
	r.latest = point
	if before.of != m || rack.Abs(point.current-before.current) > m.Rating.MaxDischarge/100 {
		return
	}
	step := point.current - r.steady.current
	if r.steady.of == m && now.Sub(r.steady.at) <= longestStep && rack.Abs(step) >= m.Rating.MaxDischarge/5 {
		if ohms := rack.In(point.voltage-r.steady.voltage, rack.Volt) / rack.In(step, rack.Ampere); ohms > 0 {
			r.ohms = rack.Some(ohms)
		}
	}
	r.steady = point
}

// drop returns by how much a current raises the voltage of a rack like m.
func (r *resistance) drop(m *member, current rack.Current) rack.Voltage {
	ohms := r.ohms.Value
	if !r.ohms.Valid {
		ohms = typicalOhms(m.Snapshot)
	}
	return rack.Of(ohms*rack.In(current, rack.Ampere), rack.Volt)
}
