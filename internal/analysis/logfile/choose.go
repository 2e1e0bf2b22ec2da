package logfile

import (
	"fmt"
	"math"
	"slices"
)

// chooseColumns decides which columns are read, and as what. Headings make the
// candidates; where several could serve, their values choose.
func (r *Reader) chooseColumns() error {
	wanted := []quantity{elapsed, current, voltage, temperature}
	if r.pivoted {
		wanted = wanted[1:]
	}
	if err := r.findColumns(wanted...); err != nil {
		return err
	}
	o := &r.file.options
	settleMarks(r.table, o.mark(), r.valueColumns(), r.sample)
	choose := [quantities]func() error{current: r.chooseCurrent, voltage: r.chooseVoltages, temperature: r.chooseTemperatures}
	for q := current; q < quantities; q++ {
		if len(o.columns(q)) > 0 {
			continue
		}
		if err := choose[q](); err != nil {
			return err
		}
	}
	if len(r.columns[voltage]) == 0 {
		return r.noColumn(voltage)
	}
	if c := r.columns[current]; len(c) > 1 && !r.direction.paired {
		return r.file.errorf(r.table.headerLine, "%s could each be the current; choose with --current-column", r.table.list(indexes(c)))
	}
	return nil
}

// best returns the columns that pass the first test that any pass, and of which
// usable approves. If it approves of none, they are the first that any pass.
func best(columns []column, usable func([]column) bool, tests ...func(column) bool) (fallback []column) {
	for _, test := range tests {
		var passed, rest []column
		for _, c := range columns {
			if test(c) {
				passed = append(passed, c)
			} else {
				rest = append(rest, c)
			}
		}
		if passed != nil && (usable == nil || usable(passed)) {
			return passed
		}
		if fallback == nil {
			fallback = passed
		}
		columns = rest
	}
	return fallback
}

func saysNone(s sense) func(column) bool { return func(c column) bool { return !c.says(s) } }

func (r *Reader) chooseCurrent() (err error) {
	const oneWay = saysCharge | saysDischarge
	all := r.columns[current]
	r.columns[current] = best(all, nil,
		saysNone(oneWay|saysMean|saysAuxiliary|saysModule), saysNone(oneWay|saysMean), saysNone(oneWay))
	if r.columns[current] != nil {
		r.columns[current], err = r.dropCopies(r.columns[current])
		return err
	}
	// A column for each direction is a current if the two take turns, and otherwise a pair of limits.
	if len(all) != 2 || all[0].sense&oneWay == all[1].sense&oneWay {
		return nil
	}
	together := false
	err = r.compareColumns(all[0], all[1], math.MaxInt, func(a, b float64) bool {
		together = a != 0 && b != 0
		return !together
	})
	if !together {
		r.columns[current], r.direction.paired = all, true
	}
	return err
}

func (r *Reader) chooseVoltages() (err error) {
	const ofMany = saysPack | saysModule
	likeCells := func(columns []column) bool {
		columns, _ = r.withUnits(columns)
		size, _ := typical(columns, r.sample)
		return size/r.series() >= about[voltage].low && size/r.series() <= about[voltage].high
	}
	chosen := best(r.columns[voltage], likeCells,
		func(c column) bool { return c.isNumberedCell() && !c.says(saysMean) },
		column.isNumberedCell,
		func(c column) bool { return c.numbers != nil && !c.says(ofMany|saysAuxiliary) },
		func(c column) bool { return c.says(saysCell) && !c.says(saysMean|saysAuxiliary) },
		saysNone(ofMany|saysMean|saysAuxiliary),
		func(c column) bool { return c.says(saysAuxiliary) && c.numbers != nil },
		saysNone(ofMany),
		func(c column) bool { return c.numbers != nil },
		saysNone(0),
	)
	// Beside "Cell 1 Voltage", "Cell 1" is something else.
	named := func(c column) bool { return c.says(saysVoltage) || c.unit != unit{} }
	numbered := map[string]bool{}
	for _, c := range chosen {
		numbered[fmt.Sprint(c.numbers)] = numbered[fmt.Sprint(c.numbers)] || named(c)
	}
	isOther := func(c column) bool { return !named(c) && numbered[fmt.Sprint(c.numbers)] && !likeCells([]column{c}) }
	if slices.ContainsFunc(chosen, isOther) {
		chosen = best(chosen, nil, named)
	}
	if chosen, err = r.dropCopies(chosen); err != nil {
		return err
	}
	if len(chosen) > 1 && chosen[0].numbers == nil {
		return r.file.errorf(r.table.headerLine, "%s could each be the cell's voltage; choose with --cell-columns", r.table.list(indexes(chosen)))
	}
	r.columns[voltage] = chosen
	return nil
}

func (r *Reader) chooseTemperatures() error {
	idle, err := r.idleColumns(r.columns[temperature])
	if err != nil {
		return err
	}
	live := r.dropIdle(r.columns[temperature], idle, "sensors")
	const summary = saysMean | saysExtreme
	r.columns[temperature], err = r.dropCopies(best(live, nil,
		func(c column) bool { return c.numbers != nil && !c.says(saysExtreme) },
		saysNone(summary), saysNone(saysExtreme), saysNone(0)))
	return err
}

// dropCopies keeps one of the columns that hold the same reading, such as a sensor in Fahrenheit and in Celsius.
func (r *Reader) dropCopies(columns []column) (kept []column, err error) {
	first := map[string]int{}
	for _, c := range columns {
		key := fmt.Sprint(c.numbers)
		k, seen := first[key]
		// Two sensors may well read the same.
		mayBeCopy := seen && (c.unit != kept[k].unit || c.numbers == nil && c.quantity != temperature)
		same := false
		if mayBeCopy {
			if same, err = r.sameReading(kept[k], c); err != nil {
				return nil, err
			}
		}
		switch {
		case !same:
			first[key] = len(kept)
			kept = append(kept, c)
		case c.unit == base && c.quantity == temperature, c.unit == milli && kept[k].unit == base:
			kept[k] = c
		}
	}
	return kept, nil
}

// sameReading allows for rounding.
func (r *Reader) sameReading(a, b column) (bool, error) {
	const comparedRows = 200
	slack := [quantities]float64{voltage: 0.006, temperature: 0.8}[a.quantity]
	share := [quantities]float64{current: 0.02}[a.quantity]
	const fewComparisons = 16 // are made however long the log is
	r.comparisons++
	if r.comparisons > fewComparisons && r.compared > mostCompared {
		return false, r.file.errorf(r.table.headerLine, "more columns than can be compared may hold the same reading, such as %s; choose with %s",
			r.table.list([]int{a.index, b.index}), about[a.quantity].columnFlag)
	}
	rows, differing := 0, 0
	err := r.compareColumns(a, b, comparedRows, func(x, y float64) bool {
		rows++
		if math.Abs(x-y) > slack+share*math.Abs(x) {
			differing++
		}
		return true
	})
	return 10*differing <= rows, err
}

// compareColumns visits up to most rows in which two columns have values that are not both zero.
func (r *Reader) compareColumns(a, b column, most int, visit func(x, y float64) (more bool)) error {
	first, _ := r.withUnits([]column{a})
	second, _ := r.withUnits([]column{b})
	r.compared += r.table.lastLine*len(r.table.names) + leastCompared
	return r.table.scan(func(rec *record) error {
		r.compared += len(r.table.names)
		x, errX := first[0].read(rec.field(a.index))
		y, errY := second[0].read(rec.field(b.index))
		if compared := errX == nil && errY == nil && (x != 0 || y != 0); compared {
			most--
			if !visit(x, y) || most == 0 {
				return errEnough
			}
		}
		return nil
	})
}

// openSensorCelsius is what many a BMS shows for an input with no sensor.
const openSensorCelsius = -40

// idleColumns returns the indexes of the columns that have nothing connected:
// in every row they say that there is no value, or have one that stands for none.
func (r *Reader) idleColumns(columns []column) (map[int]bool, error) {
	idle := map[int]bool{}
	columns, _ = r.withUnits(columns)
	// In our own format, every column stands for something that is there.
	columns = slices.DeleteFunc(columns, func(c column) bool { return plainHeading.MatchString(r.table.names[c.index]) })
	err := r.table.scan(func(rec *record) error {
		columns = slices.DeleteFunc(columns, func(c column) bool {
			x, err := c.read(rec.field(c.index))
			if c.quantity == voltage {
				return err == nil && math.Abs(x) >= about[voltage].low && x <= about[voltage].high
			}
			// A value of 250 may be in tenths or in kelvins, and is asked about.
			return err == nil && x != 0 && x != c.unit.offset && x > openSensorCelsius && x < 1000 && x != math.MaxUint8
		})
		if len(columns) == 0 {
			return errEnough
		}
		return nil
	})
	for _, c := range columns {
		idle[c.index] = true
	}
	return idle, err
}

func (r *Reader) dropIdle(columns []column, idle map[int]bool, what string) (live []column) {
	var dropped []int
	for _, c := range columns {
		if idle[c.index] {
			dropped = append(dropped, c.index)
		} else {
			live = append(live, c)
		}
	}
	if dropped != nil {
		r.file.noticef("taken for inputs with no %s, since they never have a reading: %s; %s reads them",
			what, r.table.list(dropped), about[columns[0].quantity].columnFlag)
	}
	return live
}

// numberColumns puts cells and sensors in order, and leaves out the spare inputs above a BMS's last cell.
func (r *Reader) numberColumns() error {
	for _, q := range []quantity{voltage, temperature} {
		if err := r.number(q); err != nil {
			return err
		}
	}
	cells := r.columns[voltage]
	if len(cells) < 3 || r.file.options.CellColumns != nil {
		return nil
	}
	idle, err := r.idleColumns(cells)
	used := len(cells)
	for used > 0 && idle[cells[used-1].index] {
		used--
	}
	// One silent cell at the top may as well be dead.
	if used > 0 && len(cells)-used > 1 {
		r.dropIdle(cells[used:], idle, "cells")
		r.columns[voltage] = cells[:used]
	}
	return err
}
