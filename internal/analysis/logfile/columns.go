package logfile

import (
	"errors"
	"path"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/rackbms/rackbms/internal/support/suggest"
)

// column is one that is read.
type column struct {
	index int
	heading
	// number is the cell's or sensor's, from 1.
	number int
	// mark is the decimal mark, or 0 if nothing has shown it.
	mark byte
}

func (c column) isNumberedCell() bool {
	return c.quantity == voltage && c.numbers != nil && c.says(saysCell)
}

// read returns a field in seconds, amperes, volts or degrees Celsius.
func (c *column) read(field string) (float64, error) {
	if x, ok := plainNumber(field, c.mark); ok {
		return c.unit.apply(x), nil
	}
	n, err := splitNumeral(field)
	if err != nil {
		return 0, err
	}
	u := c.unit
	if n.suffix != "" {
		var ok bool
		if u, ok = findUnit(c.quantity, n.suffix); !ok {
			return 0, errNotNumber
		}
	}
	x, err := n.value(c.mark)
	return u.apply(x), err
}

// holds reports whether a field is a number of the column's quantity.
func (c *column) holds(field string) bool {
	if field == "" || startsWithLetter(field) {
		return false
	}
	_, err := c.read(field)
	return err == nil || errors.Is(err, errWhichMark)
}

// Only * and ? are special: headings have brackets and slashes of their own.
var plainPattern = strings.NewReplacer("[", "(", "]", ")", "/", "|", `\`, "|")

// byName returns the columns that a name or a pattern picks.
func byName(names []string, spec string) (indexes []int) {
	spec = plainPattern.Replace(fold(spec))
	for i, name := range names {
		name = fold(name)
		if matched, _ := path.Match(spec, plainPattern.Replace(name)); matched && name != "" {
			indexes = append(indexes, i)
		}
	}
	return indexes
}

var numberRange = regexp.MustCompile(`^(\d{1,5})(?:-(\d{1,5}))?$`)

// chosen returns the columns that the user named for a quantity.
func (r *Reader) chosen(q quantity, known []column) (columns []column, err error) {
	t, flag := r.table, about[q].columnFlag
	for _, spec := range r.file.options.columns(q) {
		var indexes []int
		if m := numberRange.FindStringSubmatch(strings.TrimSpace(spec)); m != nil {
			first, _ := strconv.Atoi(m[1])
			last := first
			if m[2] != "" {
				last, _ = strconv.Atoi(m[2])
			}
			if first < 1 || last < first || last > len(t.names) {
				return nil, r.file.errorf(t.headerLine, "%s %s: the columns run from 1 to %d", flag, spec, len(t.names))
			}
			for n := first; n <= last; n++ {
				indexes = append(indexes, n-1)
			}
		} else if indexes = byName(t.names, spec); indexes == nil && fold(spec) != "none" {
			hint := t.describe()
			if near := suggest.Nearest(spec, t.names, 1); near != nil {
				hint = "did you mean " + strconv.Quote(near[0]) + "?"
			}
			return nil, r.file.errorf(t.headerLine, "%s: there is no column %q; %s", flag, spec, hint)
		}
		for _, i := range indexes {
			c := column{index: i, heading: heading{quantity: q, unit: unitIn(q, t.names[i])}}
			k, isKnown := slices.BinarySearchFunc(known, i, func(c column, i int) int { return c.index - i })
			if isKnown && known[k].quantity == q {
				c = known[k]
			}
			columns = append(columns, c)
		}
	}
	return columns, nil
}

// find returns the one column that a flag names, by name or number.
func (r *Reader) find(flag, spec string) (int, error) {
	t := r.table
	if n, err := strconv.Atoi(spec); err == nil && n >= 1 && n <= len(t.names) {
		return n - 1, nil
	}
	found := byName(t.names, spec)
	if len(found) == 0 {
		return 0, r.file.errorf(t.headerLine, "%s: there is no column %q; %s", flag, spec, t.describe())
	}
	if len(found) > 1 {
		return 0, r.file.errorf(t.headerLine, "%s: %q could be each of %s; give the column's number", flag, spec, t.list(found))
	}
	return found[0], nil
}

// findColumns collects the columns of some quantities: those that a flag names, or else those known by their headings.
func (r *Reader) findColumns(wanted ...quantity) (err error) {
	t, o := r.table, &r.file.options
	known, taken := recognise(t.names, t.units), map[int]bool{}
	for _, q := range wanted {
		if r.columns[q], err = r.chosen(q, known); err != nil {
			return err
		}
		for _, c := range r.columns[q] {
			if taken[c.index] {
				return r.file.errorf(t.headerLine, "%s picks %s, which is already in use; give each column once", about[q].columnFlag, t.label(c.index))
			}
			taken[c.index] = true
		}
	}
	for _, c := range known {
		// A lone T is the time only at the head of a table.
		if t.names[c.index] == "T" && c.unit == (unit{}) && (c.index > 0 || o.TimeColumn != nil) {
			c.quantity = temperature
		}
		if slices.Contains(wanted, c.quantity) && !taken[c.index] && len(o.columns(c.quantity)) == 0 {
			r.columns[c.quantity] = append(r.columns[c.quantity], c)
		}
	}
	if len(r.columns[elapsed]) == 0 {
		r.columns[elapsed] = r.datedColumns()
	}
	if len(r.columns[elapsed]) == 0 {
		return r.noColumn(elapsed)
	}
	r.columns[elapsed] = r.columns[elapsed][:min(len(r.columns[elapsed]), mostTimes)]
	r.applyUnits()
	return nil
}

func (r *Reader) noColumn(q quantity) error {
	return r.file.errorf(r.table.headerLine, "found no column of %s (%s); name it with %s", about[q].noun, r.table.describe(), about[q].columnFlag)
}

// number puts cells or sensors in order, and keeps the log's own numbers where it can.
func (r *Reader) number(q quantity) error {
	columns, t := r.columns[q], r.table
	if len(columns) == 0 {
		return nil
	}
	given := len(r.file.options.columns(q)) > 0
	if !given && columns[0].numbers != nil {
		slices.SortStableFunc(columns, func(a, b column) int { return slices.Compare(a.numbers, b.numbers) })
	}
	own := true
	for i, c := range columns {
		own = own && len(c.numbers) == 1 && (i == 0 || c.numbers[0] > columns[i-1].numbers[0])
		twice := i > 0 && c.numbers != nil && slices.Equal(c.numbers, columns[i-1].numbers)
		// "Cell Temp 1" and "Aux Temp 1" are two sensors.
		if twice && !given && (q == voltage || c.sense == columns[i-1].sense) {
			return r.file.errorf(t.headerLine, "columns %d (%s) and %d (%s) have the same number; choose with %s",
				columns[i-1].index+1, t.label(columns[i-1].index), c.index+1, t.label(c.index), about[q].columnFlag)
		}
	}
	shift := 0
	if own && columns[0].numbers[0] == 0 {
		shift = 1
	}
	for i := range columns {
		columns[i].number = i + 1
		if own {
			columns[i].number = columns[i].numbers[0] + shift
		}
	}
	first, last := columns[0], columns[len(columns)-1]
	if len(columns) > 1 && (shift > 0 || !own && !given) {
		r.file.noticef("counting from 1: %s is %s %d and %s is %d", t.label(first.index), about[q].noun, first.number, t.label(last.index), last.number)
	}
	if missing := last.number - first.number + 1 - len(columns); missing > 0 && !given {
		r.file.noticef("%d of the numbers from %d to %d have no column of %s", missing, first.number, last.number, about[q].noun)
	}
	return nil
}

// applyUnits lets a flag overrule the header, and the header the row of units.
func (r *Reader) applyUnits() {
	for q := range quantities {
		for i := range r.columns[q] {
			c := &r.columns[q][i]
			if u, ok := findUnit(q, r.file.options.unit(q)); ok {
				c.unit = u
			} else if c.unit == (unit{}) && c.index < len(r.table.units) {
				c.unit, _ = findUnit(q, r.table.units[c.index])
			}
		}
	}
}

func indexes(columns []column) (list []int) {
	for _, c := range columns {
		list = append(list, c.index)
	}
	return list
}
