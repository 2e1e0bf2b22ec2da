package balance

import (
	"math"
	"slices"
	"time"

	"github.com/rackbms/rackbms/internal/control/cell"
	"github.com/rackbms/rackbms/internal/rack"
)

const (
	// accuracy is that of the chips' cell voltages.
	accuracy = 2400 * rack.Microvolt
	// resistanceError is how far one cell's resistance may lie from the profile's.
	resistanceError = 0.05
	// steepVolts is the least slope, for a whole capacity, at which voltage tells charge: 5 mV for each percent.
	steepVolts = 0.5
	// offsetError is the share of the capacity by which an offset from cell health may be wrong.
	offsetError = 0.005
	// comparePeriod is how often cells are compared while they are near full.
	comparePeriod = 5 * time.Second
	// chargeCurve is the branch of a cell that has come to full by charging.
	chargeCurve = 1
)

// view is the readings at one moment.
type view struct {
	*rack.Readings
	now rack.Instant
	// complete is set if every cell is live, and low and high are then the extremes.
	complete  bool
	low, high rack.Voltage
	current   rack.Maybe[rack.Current]
}

func viewOf(now rack.Instant, r *rack.Readings) view {
	v := view{Readings: r, now: now, complete: true, low: math.MaxInt64, current: r.Current.Known(now, r.Expiry.Current)}
	for _, x := range r.Cells {
		v.complete = v.complete && x.Live(now, r.Expiry.Cell)
		v.low, v.high = min(v.low, x.Value), max(v.high, x.Value)
	}
	return v
}

func (v *view) meanCelsius() float64 {
	sum, n := 0.0, 0.0
	for _, x := range v.Sensors {
		if x.Live(v.now, v.Expiry.Sensor) {
			sum, n = sum+rack.In(x.Value, rack.Degree), n+1
		}
	}
	if n == 0 {
		return 25
	}
	return sum / n
}

// budgets holds the charge that each cell has yet to lose.
type budgets struct {
	settings Settings
	profile  *cell.Profile
	// Both are in ampere-hours.
	capacity float64
	left     []float64

	// made is when the standing budgets were worked out.
	made rack.Maybe[rack.Instant]
	// byVoltage is set while voltages can be compared, but not turned into charge.
	byVoltage bool
	lagAmps   [cell.Lags]float64
	// offsets are those that budgets were last made from.
	offsets []rack.Maybe[rack.Charge]
}

func newBudgets(s Settings, cells int, capacity rack.Charge, profile *cell.Profile) budgets {
	if profile != nil {
		profile = profile.Scaled(capacity)
	}
	return budgets{
		settings: s, profile: profile, capacity: rack.In(capacity, rack.AmpereHour),
		left: make([]float64, cells), offsets: make([]rack.Maybe[rack.Charge], cells),
	}
}

// spend counts the pauses for measuring as bleeding too, and so errs towards taking too little.
func (b *budgets) spend(elapsed time.Duration, r *rack.Readings) {
	perVolt := elapsed.Hours() / rack.In(b.settings.Resistor, rack.Ohm)
	for i, balancing := range r.Bleeding {
		if balancing {
			b.left[i] = max(b.left[i]-perVolt*rack.In(max(r.Cells[i].Value, b.settings.Floor), rack.Volt), 0)
		}
	}
}

func (b *budgets) renew(v *view, elapsed time.Duration, health *rack.Condition) {
	s, i := &b.settings, v.current.Value
	if b.made.Valid && v.now.Sub(b.made.Value) >= s.BudgetLife {
		clear(b.left)
		b.made.Valid = false
	}
	// An unknown current is 0 here. The lower bound leaves room for a sensor's offset.
	gentleCharge := i <= s.MaxCurrent && i >= -s.MaxCurrent/25
	nearFull := v.complete && v.high >= s.Top && gentleCharge
	modelled := b.profile != nil && v.current.Valid
	b.byVoltage = nearFull && !modelled
	if modelled {
		model := b.profile.At(v.meanCelsius())
		overpotential := b.overpotential(&model, rack.In(i, rack.Ampere), elapsed)
		due := !b.made.Valid || v.now.Sub(b.made.Value) >= comparePeriod
		if nearFull && due && v.high-rack.Of(overpotential, rack.Volt) >= s.Top {
			b.compare(v, &model, overpotential)
		}
	}
	if !b.made.Valid && health != nil && len(health.Cells) == len(b.left) {
		b.adopt(v.now, health.Cells)
	}
}

// overpotential returns the volts by which the current, now and lately, lifts a cell above its voltage at rest.
func (b *budgets) overpotential(m *cell.Model, amps float64, elapsed time.Duration) float64 {
	volts := m.Ohms * amps
	for k := range b.lagAmps {
		b.lagAmps[k] -= (amps - b.lagAmps[k]) * math.Expm1(-elapsed.Seconds()/m.LagSeconds[k])
		volts += m.LagOhms[k] * b.lagAmps[k]
	}
	return volts
}

// compare makes budgets from voltages near full. Every doubt makes them smaller.
func (b *budgets) compare(v *view, m *cell.Model, overpotential float64) {
	uncertainty := rack.In(accuracy, rack.Volt) + resistanceError*math.Abs(overpotential)
	soc := func(x rack.Voltage, bias float64) float64 {
		return m.SOC(rack.In(x, rack.Volt)-overpotential+bias, chargeCurve)
	}
	lowest, plateau, slope := soc(v.low, uncertainty), m.HasPlateau(), m.Slope()
	if plateau {
		lowest = max(lowest, knee(m))
	}
	for i, x := range v.Cells {
		excess := soc(x.Value, -uncertainty) - lowest
		if !plateau {
			// A flat stretch of the profile's curve may not be one of these cells'.
			excess = min(excess, (rack.In(x.Value-v.low, rack.Volt)-2*uncertainty)/slope)
		}
		b.grant(i, excess)
	}
	b.made = rack.Some(v.now)
}

// knee returns the state of charge above which the charge curve is steep. A cell below it counts as being there.
func knee(m *cell.Model) float64 {
	const step = 0.01
	soc := 1.0
	for soc > 0.5 && m.Rest(soc, chargeCurve)-m.Rest(soc-step, chargeCurve) >= steepVolts*step {
		soc -= step / 2
	}
	return soc - step/2
}

// adopt makes budgets from the offsets of cell health. Offsets that have not
// moved since they were last used do not reflect the bleeding since, and are left.
func (b *budgets) adopt(now rack.Instant, cells []rack.CellCondition) {
	unchanged := func(c rack.CellCondition, used rack.Maybe[rack.Charge]) bool { return c.Offset == used }
	if slices.EqualFunc(cells, b.offsets, unchanged) {
		return
	}
	// An offset is charge held. A larger cell has more room too, and is that much further from full.
	usual := medianCapacity(cells)
	ahead := func(c rack.CellCondition) rack.Charge {
		if c.Capacity.Valid {
			return c.Offset.Value - (c.Capacity.Value - usual)
		}
		return c.Offset.Value
	}
	lowest := rack.Charge(math.MaxInt64)
	for _, c := range cells {
		if c.Offset.Valid {
			lowest = min(lowest, ahead(c))
		}
	}
	for i, c := range cells {
		b.offsets[i] = c.Offset
		if c.Offset.Valid {
			b.grant(i, rack.In(ahead(c)-lowest, rack.AmpereHour)/b.capacity-offsetError)
		}
		if b.left[i] > 0 {
			b.made = rack.Some(now)
		}
	}
}

func medianCapacity(cells []rack.CellCondition) rack.Charge {
	var known []rack.Charge
	for _, c := range cells {
		if c.Capacity.Valid {
			known = append(known, c.Capacity.Value)
		}
	}
	if len(known) == 0 {
		return 0
	}
	slices.Sort(known)
	return known[len(known)/2]
}

// grant sets a cell's budget from the share of its capacity by which it is above the lowest.
func (b *budgets) grant(i int, excess float64) {
	s := &b.settings
	b.left[i] = b.capacity * min(max(excess-rack.In(s.Tolerance, rack.Whole), 0), rack.In(s.MaxBudget, rack.Whole))
}
