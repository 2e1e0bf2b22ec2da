package logfile

import (
	"math"
	"regexp"
)

// A cycler counts charge beside its current and time. That shows their units where no heading does.
var (
	ampereHoursHeading      = regexp.MustCompile(`(^|[^\pL])(a[ .·]?hr?|amp[- ]?(hr|hours?))[^\pL]*$`)
	milliampereHoursHeading = regexp.MustCompile(`(^|[^\pL])(ma[ .·]?hr?|mamp[- ]?(hr|hours?))[^\pL]*$`)
)

const (
	// A counter decides once it has moved in fewestCounts rows, and is followed for mostCounts.
	fewestCounts, mostCounts = 5, 2000
	countTolerance           = 0.15
)

// counter returns the first column that counts charge, in ampere-seconds, or nil.
func (t *table) counter() *column {
	for i, name := range t.names {
		if i < len(t.units) {
			name += " " + t.units[i]
		}
		switch name = fold(name); {
		case ampereHoursHeading.MatchString(name):
			return &column{index: i, heading: heading{unit: unit{scale: 3600}}}
		case milliampereHoursHeading.MatchString(name):
			return &column{index: i, heading: heading{unit: unit{scale: 3.6}}}
		}
	}
	return nil
}

// checkByCounter settles the units of time and current that were only assumed.
func (r *Reader) checkByCounter() error {
	counter := r.table.counter()
	if counter == nil || len(r.columns[current]) != 1 || !r.assumed[elapsed] && !r.assumed[current] {
		return nil
	}
	settleMarks(r.table, r.file.options.mark(), []*column{counter}, r.sample)
	ratios, err := r.countedOverFlowed(counter)
	if err != nil || len(ratios) < fewestCounts {
		return err
	}
	choices := func(q quantity, others ...unit) []unit {
		if r.assumed[q] {
			return append([]unit{base}, others...)
		}
		return []unit{base}
	}
	var fitting [][2]unit
	for _, ofTime := range choices(elapsed, minutes, hours, milli) {
		for _, ofCurrent := range choices(current, milli) {
			agreeing := 0
			for _, ratio := range ratios {
				if math.Abs(ratio/ofTime.scale/ofCurrent.scale-1) < countTolerance {
					agreeing++
				}
			}
			if 3*agreeing > 2*len(ratios) {
				fitting = append(fitting, [2]unit{ofTime, ofCurrent})
			}
		}
	}
	label := r.table.label(counter.index)
	if len(fitting) > 1 {
		return r.file.errorf(r.table.headerLine, "%s shows that either the time is in ms or the current in mA; give --time-unit and --current-unit", label)
	}
	for _, found := range fitting {
		for i, q := range []quantity{elapsed, current} {
			if r.assumed[q] {
				r.columns[q][0].unit, r.assumed[q] = found[i], false
				r.file.noticef("no unit for %s; it is read as %s, which agrees with the charge in %s",
					r.table.label(r.columns[q][0].index), found[i].name(q), label)
			}
		}
	}
	return nil
}

// countedOverFlowed returns, for rows of steady current, the counter's step over current times time.
func (r *Reader) countedOverFlowed(counter *column) (ratios []float64, err error) {
	var seconds, amps, charge float64
	moving := false
	r.time.pass = pass{}
	err = r.table.scan(func(rec *record) error {
		text := r.time.textOf(rec)
		at, errTime := r.time.at(rec, text)
		i, errCurrent := r.columns[current][0].read(rec.field(r.columns[current][0].index))
		q, errCharge := counter.read(rec.field(counter.index))
		if complete := errTime == nil && errCurrent == nil && errCharge == nil; !complete {
			return nil
		}
		r.time.advance(at, text)
		steady := i != 0 && math.Abs(i-amps) < 0.05*math.Abs(i) && at.Seconds() > seconds
		// A coarse counter moves only now and then, by more than one row's charge.
		if steady && moving && q != charge {
			ratios = append(ratios, math.Abs((q-charge)/i/(at.Seconds()-seconds)))
		}
		moving = q != charge
		seconds, amps, charge = at.Seconds(), i, q
		if len(ratios) == mostCounts {
			return errEnough
		}
		return nil
	})
	return ratios, err
}
