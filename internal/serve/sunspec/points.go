package sunspec

import (
	"math"

	"github.com/rackbms/rackbms/internal/rack"
)

// SunSpec's "not implemented", which also stands for a value that is unknown or does not fit.
const (
	noUint  = 0xFFFF
	noInt   = 0x8000 // scale factors and padding too
	noBits  = 0xFFFFFFFF
	padding = noInt
)

// scale is a scale factor: a register counts steps of ten to this power.
type scale int16

// Scale factors that are the same for every rack.
const (
	cellScale        scale = -4
	temperatureScale scale = -2
	percentScale     scale = -2
)

func (s scale) register() uint16 { return uint16(s) }

// fitting returns the finest scale, from hundredths up, at which x takes no more than limit steps.
func fitting(x, limit float64) scale {
	s := scale(-2)
	for x/math.Pow10(int(s)) > limit {
		s++
	}
	return s
}

// scales are the factors that follow from a rack's rating, so they never change while it runs.
type scales struct{ charge, energy, rate, volts, moduleVolts, amps, watts scale }

func ratedCurrent(r rack.Rating) rack.Current { return max(r.MaxCharge, r.MaxDischarge) }

func scalesOf(t rack.Topology, r rack.Rating) scales {
	const (
		cellRange = 5.0 // volts; the monitors measure little more
		overload  = 4   // a fault current stays readable up to this many times the rated one
		unsigned  = noUint - 1
	)
	moduleCells := 0
	for b := range rack.BMU(t.BMUs) {
		_, count := t.CellsOn(b + 1)
		moduleCells = max(moduleCells, count)
	}
	cells := float64(t.Cells())
	nominal := cells * rack.In(r.CellNominal, rack.Volt)
	capacity := rack.In(r.Capacity, rack.AmpereHour)
	amps := rack.In(ratedCurrent(r), rack.Ampere)
	return scales{
		charge:      fitting(capacity, unsigned),
		energy:      fitting(capacity*nominal, unsigned),
		rate:        fitting(amps*nominal, unsigned),
		volts:       fitting(cells*cellRange, unsigned),
		moduleVolts: fitting(float64(moduleCells)*cellRange, unsigned),
		amps:        fitting(overload*amps, math.MaxInt16),
		watts:       fitting(overload*amps*cells*cellRange, math.MaxInt16),
	}
}

// steps returns q, which is in units of unit, as a number of steps of s.
func steps[Q rack.Quantity](q, unit Q, s scale) float64 {
	if s < 0 {
		return float64(q) * math.Pow10(int(-s)) / float64(unit)
	}
	return float64(q) / (float64(unit) * math.Pow10(int(s)))
}

func unsigned[Q rack.Quantity](m rack.Maybe[Q], unit Q, s scale) uint16 {
	n := math.Round(steps(m.Value, unit, s))
	if !m.Valid || n < 0 || n >= noUint {
		return noUint
	}
	return uint16(n)
}

func signed[Q rack.Quantity](m rack.Maybe[Q], unit Q, s scale) uint16 {
	n := math.Round(steps(m.Value, unit, s))
	if !m.Valid || math.Abs(n) > math.MaxInt16 {
		return noInt
	}
	return uint16(int16(n))
}

// limit rounds down, so that an inverter is never offered more than the rack allows.
func limit(l rack.Limit, s scale) uint16 {
	return uint16(min(max(steps(l.Current, rack.Ampere, s), 0), noUint-1))
}

// maxVolts and minVolts round a voltage limit inward. A limit is never 0 V.
func maxVolts(v rack.Voltage, s scale) uint16 {
	return voltageLimit(math.Floor(steps(v, rack.Volt, s)))
}
func minVolts(v rack.Voltage, s scale) uint16 { return voltageLimit(math.Ceil(steps(v, rack.Volt, s))) }

func voltageLimit(steps float64) uint16 {
	if steps <= 0 || steps >= noUint {
		return noUint
	}
	return uint16(steps)
}

func cellVolts(v rack.Maybe[rack.Voltage]) uint16 { return unsigned(v, rack.Volt, cellScale) }

func celsius(t rack.Maybe[rack.Temperature]) uint16 { return signed(t, rack.Degree, temperatureScale) }

func percent(p rack.Maybe[rack.Share]) uint16 { return unsigned(p, rack.Percent, percentScale) }

// index writes a place that counts from 1, where 0 is none.
func index(n int) uint16 {
	if n == 0 {
		return noUint
	}
	return uint16(n)
}

func high(bits uint32) uint16 { return uint16(bits >> 16) }
func low(bits uint32) uint16  { return uint16(bits) }

// appendText appends a string of size registers, cut at a whole character and filled with zeros.
func appendText(m []uint16, text string, size int) []uint16 {
	raw := make([]byte, 0, 2*size)
	for _, r := range text {
		if len(raw)+len(string(r)) > cap(raw) {
			break
		}
		raw = append(raw, string(r)...)
	}
	raw = raw[:cap(raw)]
	for i := range size {
		m = append(m, uint16(raw[2*i])<<8|uint16(raw[2*i+1]))
	}
	return m
}
