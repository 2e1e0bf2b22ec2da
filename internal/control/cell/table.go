package cell

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
)

// Table holds slow charge and discharge curves.
type Table struct {
	Name string
	Rows []TableRow
}

// TableRow is one row of a Table. A voltage that was not measured is NaN.
type TableRow struct{ Celsius, SOC, Discharge, Charge float64 }

// A cell's voltage lies between these, whatever its chemistry.
const leastVolts, mostVolts = 0.5, 5.5

// leastKnots and leastSpan are the least that makes a curve.
const leastKnots, leastSpan = 5, 0.5

// tableCurves turns a table into curves for each of its temperatures.
func tableCurves(table []TableRow) ([]curves, error) {
	if len(table) == 0 {
		return nil, errors.New("the curve table has no rows")
	}
	table = slices.Clone(table)
	slices.SortStableFunc(table, func(a, b TableRow) int {
		return cmp.Or(cmp.Compare(a.Celsius, b.Celsius), cmp.Compare(a.SOC, b.SOC))
	})
	var all []curves
	for len(table) > 0 {
		n := 1
		for n < len(table) && table[n].Celsius == table[0].Celsius {
			n++
		}
		c, err := rowsCurves(table[:n])
		if err != nil {
			return nil, fmt.Errorf("at %g C: %w", table[0].Celsius, err)
		}
		all, table = append(all, c), table[n:]
	}
	return all, nil
}

func rowsCurves(rows []TableRow) (curves, error) {
	var discharge, charge []knot
	for i, r := range rows {
		switch {
		case !(r.Celsius >= Coldest && r.Celsius <= Hottest):
			return curves{}, errors.New("that is not a cell's temperature in degrees Celsius")
		case !(r.SOC >= 0 && r.SOC <= 1):
			return curves{}, fmt.Errorf("a state of charge of %.4g %% lies outside 0 to 100 %%", r.SOC*100)
		case i > 0 && r.SOC == rows[i-1].SOC:
			return curves{}, fmt.Errorf("%.4g %% has two rows; keep one, or tell them apart with a temperature_c column", r.SOC*100)
		}
		for _, v := range []float64{r.Discharge, r.Charge} {
			if v < leastVolts || v > mostVolts {
				return curves{}, fmt.Errorf("%g V at %.4g %% is not the voltage of one cell", v, r.SOC*100)
			}
		}
		if !math.IsNaN(r.Discharge) {
			discharge = append(discharge, knot{r.SOC, r.Discharge})
		}
		if !math.IsNaN(r.Charge) {
			charge = append(charge, knot{r.SOC, r.Charge})
		}
	}
	if err := cmp.Or(checkCurve("v_discharge", discharge), checkCurve("v_charge", charge)); err != nil {
		return curves{}, err
	}
	c := newCurves(rows[0].Celsius, discharge, charge)
	if c.crossed() {
		return curves{}, errors.New("v_charge lies below v_discharge; swap the two columns")
	}
	c.makeMonotonic()
	return c, nil
}

func checkCurve(name string, knots []knot) error {
	if len(knots) < leastKnots || knots[len(knots)-1].soc-knots[0].soc < leastSpan {
		return fmt.Errorf("%s needs at least %d voltages that span half of the capacity", name, leastKnots)
	}
	if knots[len(knots)-1].volts <= knots[0].volts {
		return fmt.Errorf("%s does not rise with soc; soc must be the charge that remains, not the depth of discharge", name)
	}
	return nil
}

// crossed reports whether the charge curve lies below the other through the middle.
func (c *curves) crossed() bool {
	gap := 0.0
	for _, p := range c.points[steps/4 : 3*steps/4] {
		gap += p.half
	}
	return gap < 0
}

// makeMonotonic makes both curves rise, with the charge curve never below the other.
func (c *curves) makeMonotonic() {
	var low, high [steps + 1]float64
	for i, p := range c.points {
		low[i], high[i] = p.mid-p.half, p.mid+p.half
	}
	rising(low[:])
	rising(high[:])
	for i := range c.points {
		top := max(high[i], low[i])
		c.points[i] = point{(top + low[i]) / 2, (top - low[i]) / 2}
	}
}

// rising replaces values with the nearest sequence that never falls, by
// pooling neighbours that are out of order.
func rising(values []float64) {
	var starts []int
	for end := range values {
		start := end
		for len(starts) > 0 && values[start-1] > values[end] {
			before := starts[len(starts)-1]
			starts = starts[:len(starts)-1]
			mean := (values[before]*float64(start-before) + values[end]*float64(end+1-start)) / float64(end+1-before)
			for start = end; start > before; start-- {
				values[start] = mean
			}
			values[start] = mean
		}
		starts = append(starts, start)
	}
}
