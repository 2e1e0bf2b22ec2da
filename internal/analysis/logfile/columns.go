package logfile

import (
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

// complete is added to the score of a header that has all that is needed.
const complete = 1 << 20

// scoreLog rates a record as a log's header.
func (o *Options) scoreLog(fields []string) int {
	var found [quantities]int
	for q := range quantities {
		for _, spec := range o.columns(q) {
			found[q] += len(byName(fields, spec))
		}
	}
	for _, name := range fields {
		if h, ok := parseHeading(name); ok {
			found[h.quantity]++
		}
	}
	total := found[elapsed] + found[current] + found[voltage] + found[temperature]
	switch {
	case found[elapsed] > 0 && found[voltage] > 0:
		return complete + total
	case total > 1:
		return total
	}
	return 0
}

// byName returns the columns that a name or a pattern picks.
func byName(names []string, spec string) (indexes []int) {
	spec = fold(spec)
	// Only * and ? are special: headings have brackets and slashes of their own.
	plain := strings.NewReplacer("[", "(", "]", ")", "/", "|", `\`, "|")
	for i, name := range names {
		name = fold(name)
		if matched, _ := path.Match(plain.Replace(spec), plain.Replace(name)); matched && name != "" {
			indexes = append(indexes, i)
		}
	}
	return indexes
}

var numberRange = regexp.MustCompile(`^(\d{1,5})(?:-(\d{1,5}))?$`)

// chosen returns the columns that the user named for a quantity.
func (r *Reader) chosen(q quantity) (columns []column, err error) {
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
			if h, ok := parseHeading(t.names[i]); ok && h.quantity == q {
				c.heading = h
			}
			columns = append(columns, c)
		}
	}
	return columns, nil
}

// mapColumns decides which columns are read, and as what.
func (r *Reader) mapColumns() (err error) {
	t, o := r.table, &r.file.options
	taken := map[int]bool{}
	for q := range quantities {
		if r.columns[q], err = r.chosen(q); err != nil {
			return err
		}
		for _, c := range r.columns[q] {
			if taken[c.index] {
				return r.file.errorf(t.headerLine, "%s picks %s, which is already in use; give each column once", about[q].columnFlag, t.label(c.index))
			}
			taken[c.index] = true
		}
	}
	r.recognise(taken)
	if len(o.TimeColumn) == 0 {
		r.columns[elapsed] = preferTime(r.columns[elapsed])
	}
	if len(o.CellColumns) == 0 {
		r.columns[voltage] = prefer(r.columns[voltage], func(c column) bool { return c.numbers != nil && c.sense&saysCell != 0 })
		r.columns[voltage] = prefer(r.columns[voltage], func(c column) bool { return c.sense&(saysPack|saysModule) == 0 })
		r.columns[voltage] = prefer(r.columns[voltage], func(c column) bool { return c.numbers != nil })
	}
	if len(o.TemperatureColumns) == 0 {
		r.columns[temperature] = prefer(r.columns[temperature], func(c column) bool { return c.numbers != nil })
	}
	for _, q := range []quantity{elapsed, voltage} {
		if len(r.columns[q]) == 0 {
			return r.file.errorf(t.headerLine, "found no column of %s (%s); name it with %s", about[q].noun, t.describe(), about[q].columnFlag)
		}
	}
	if c := r.columns[current]; len(c) > 1 {
		return r.file.errorf(t.headerLine, "%s could each be the current; choose with --current-column", t.list(indexes(c)))
	}
	if c := r.columns[voltage]; len(c) > 1 && c[0].numbers == nil && len(o.CellColumns) == 0 {
		return r.file.errorf(t.headerLine, "%s could each be the cell's voltage; choose with --cell-columns", t.list(indexes(c)))
	}
	for _, q := range []quantity{voltage, temperature} {
		if err := r.number(q); err != nil {
			return err
		}
	}
	r.applyUnits()
	return nil
}

// recognise takes the columns that are known by their headings, for each quantity that no flag names.
func (r *Reader) recognise(taken map[int]bool) {
	t := r.table
	for i, name := range t.names {
		h, ok := parseHeading(name)
		if i < len(t.units) && h.unit == (unit{}) {
			if with, known := parseHeading(name + " (" + strings.Trim(t.units[i], "()[]") + ")"); known {
				h, ok = with, true
			}
		}
		if ok && name == "T" && h.unit == (unit{}) && (i > 0 || r.file.options.TimeColumn != nil) {
			h.quantity = temperature
		}
		if ok && !taken[i] && len(r.file.options.columns(h.quantity)) == 0 {
			r.columns[h.quantity] = append(r.columns[h.quantity], column{index: i, heading: h})
		}
	}
}

// prefer keeps the good columns, if there are any.
func prefer(columns []column, good func(column) bool) []column {
	if !slices.ContainsFunc(columns, good) {
		return columns
	}
	return slices.DeleteFunc(columns, func(c column) bool { return !good(c) })
}

// preferTime takes a count with a unit, then a date with a time, then the first.
func preferTime(columns []column) []column {
	if i := slices.IndexFunc(columns, func(c column) bool { return c.unit != unit{} }); i >= 0 {
		return columns[i : i+1]
	}
	only := func(s sense) int {
		return slices.IndexFunc(columns, func(c column) bool { return c.sense&saysQuantity == s })
	}
	if date, clock := only(saysDate), only(saysTime); date >= 0 && clock >= 0 {
		return []column{columns[date], columns[clock]}
	}
	return columns[:min(len(columns), 1)]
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
		if i > 0 && !given && c.numbers != nil && slices.Equal(c.numbers, columns[i-1].numbers) {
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

func (r *Reader) noticeUnread() {
	read := map[int]bool{}
	for _, columns := range r.columns {
		for _, c := range columns {
			read[c.index] = true
		}
	}
	var unread []int
	for i, name := range r.table.names {
		if !read[i] && name != "" {
			unread = append(unread, i)
		}
	}
	if unread != nil {
		r.file.noticef("columns not read: %s", r.table.list(unread))
	}
}

func indexes(columns []column) (list []int) {
	for _, c := range columns {
		list = append(list, c.index)
	}
	return list
}
