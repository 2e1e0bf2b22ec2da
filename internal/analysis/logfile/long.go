package logfile

import (
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

// The headings of columns that say whose row it is.
const idSuffix = `(id|no|nr|num|number|index|idx|name|address|addr|编号|序号|号)`

var (
	cellIDHeading    = regexp.MustCompile(`^(cell|zelle|node|channel|chan|block|电芯|单体|通道)` + idSuffix + `?$|^(battery|batt|电池)` + idSuffix + `$`)
	moduleIDHeading  = regexp.MustCompile(`^(module|mod|modul|bmu|slave|segment|模组)` + idSuffix + `?$`)
	batteryIDHeading = regexp.MustCompile(`^(pack|rack|string|cluster|device|host|vehicle|vin|serial|barcode|簇)` + idSuffix + `?$|` +
		`^(bms|system|battery|batt|unit|car)` + idSuffix + `$`)
)

// arrangeRows settles the time, and sees to it that there is one row for each moment, oldest first.
func (r *Reader) arrangeRows() error {
	if p, ok := r.table.source.(*pivot); ok {
		return r.ignoreUnread(p)
	}
	r.watchRemarks(r.hasValues)
	ids, err := r.findIDs()
	if err != nil {
		return err
	}
	sparse := r.isSparse()
	if err := r.settleTime(ids != nil || r.file.options.SortRows); err != nil {
		return err
	}
	switch {
	case ids != nil || sparse:
		return r.pivotCells(ids)
	case r.file.options.SortRows:
		if err := r.sortRows(); err != nil {
			return err
		}
	}
	return r.checkForHiddenID()
}

// findIDs returns the columns that say which module and cell a row is of.
func (r *Reader) findIDs() ([]int, error) {
	t, given := r.table, r.file.options.CellIDColumn
	if fold(given) == "none" {
		return nil, nil
	}
	ids := headed(t.names, moduleIDHeading)
	if given != "" {
		i, err := r.find("--cell-id-column", given)
		if err != nil {
			return nil, err
		}
		return append(slices.DeleteFunc(ids, func(k int) bool { return k == i }), i), nil
	}
	if len(r.columns[voltage]) == 1 {
		ids = append(ids, headed(t.names, cellIDHeading)...)
	}
	batteries := slices.DeleteFunc(headed(t.names, batteryIDHeading), func(i int) bool { return slices.Contains(ids, i) })
	values, err := r.twoValues(slices.Concat(ids, batteries))
	if err != nil {
		return nil, err
	}
	for _, i := range batteries {
		if v := values[i]; len(v) > 1 {
			return nil, r.file.errorf(t.headerLine, "%s has %q and %q, so the file holds several batteries; choose one with --where '%s=%s', "+
				"or give --cell-id-column none if it is one", t.label(i), clip(v[0]), clip(v[1]), t.names[i], v[0])
		}
	}
	ids = slices.DeleteFunc(ids, func(i int) bool { return len(values[i]) < 2 })
	if len(ids) == 0 {
		return nil, nil
	}
	return ids, nil
}

// twoValues returns the first two values of each of some columns. A column with fractions is a reading, and has none.
func (r *Reader) twoValues(columns []int) (map[int][]string, error) {
	values, read := map[int][]string{}, map[int]bool{}
	for _, c := range r.valueColumns() {
		read[c.index] = true
	}
	columns = slices.DeleteFunc(columns, func(i int) bool {
		return read[i] || slices.ContainsFunc(r.sample, func(rec record) bool {
			x, ok := plainNumber(strings.Replace(rec.field(i), ",", ".", 1), '.')
			return ok && x != math.Trunc(x)
		})
	})
	err := r.table.scan(func(rec *record) error {
		if r.hasNumber(rec) {
			columns = slices.DeleteFunc(columns, func(i int) bool {
				if v := rec.field(i); v != "" && !slices.Contains(values[i], v) {
					values[i] = append(values[i], strings.Clone(v))
				}
				return len(values[i]) == 2
			})
		}
		if len(columns) == 0 {
			return errEnough
		}
		return nil
	})
	return values, err
}

// hasNumber tells a row of data from a header or a remark.
func (r *Reader) hasNumber(rec *record) bool {
	return startsAsNumber(rec.field(r.columns[voltage][0].index))
}

// isSparse reports whether a logger writes a row for each message, with only a few of the cells in it.
func (r *Reader) isSparse() bool {
	cells := r.columns[voltage]
	seen, whole := map[int]bool{}, 0
	counts := make([]int, len(r.sample))
	for i := range r.sample {
		for _, c := range cells {
			if r.sample[i].field(c.index) != "" {
				seen[c.index] = true
				counts[i]++
			}
		}
	}
	for _, n := range counts {
		if 2*n > len(seen) {
			whole++
		}
	}
	return len(seen) >= 3 && 20*whole < len(r.sample)
}

// pivotCells gives each cell a column, in a table that has a row for each value of some columns.
func (r *Reader) pivotCells(ids []int) error {
	t, p := r.table, new(pivot)
	var columns []column // one for each series
	var owners []int
	addSeries := func(c column, id string, owner int) {
		name := strings.TrimSpace(shortName(t.names[c.index]) + " " + id)
		p.series = append(p.series, series{name: name, shared: owner < 0 && ids != nil})
		columns, owners = append(columns, c), append(owners, owner)
	}
	for _, c := range r.columns[current] {
		addSeries(c, "", -1)
	}
	shared, own := len(columns), slices.Concat(r.columns[voltage], r.columns[temperature])
	modes := r.modeColumns()
	for _, i := range modes {
		addSeries(column{index: i, heading: heading{quantity: quantities}}, "", -1)
		shared++
	}
	known := map[string]int{}
	var keys []string
	read := slices.Concat(indexes(columns), indexes(own))
	if err := r.makeRoom(p, func(rec *record) (int, int) { return roomFor(rec, read) }); err != nil {
		return err
	}
	err := r.collect(p, func(rec *record, at time.Duration) error {
		key := strings.TrimSpace(stepOf(rec, ids))
		if key == "" && ids != nil {
			return r.file.errorf(rec.line, "%s is blank, so the row is of no cell; fill it in or remove the row", t.list(ids))
		}
		owner, ok := known[key]
		if !ok {
			if err := r.checkKey(rec, key, len(ids), len(p.series)+len(own)); err != nil {
				return err
			}
			owner, known[key] = len(keys), len(keys)
			keys = append(keys, key)
			for _, c := range own {
				addSeries(c, key, owner)
			}
		}
		for k, c := range columns[:shared] {
			p.add(k, at, rec, c.index)
		}
		for k, c := range own {
			p.add(shared+owner*len(own)+k, at, rec, c.index)
		}
		return nil
	})
	if err != nil {
		return err
	}
	p.finish(false)
	if ids == nil {
		r.file.noticef("each row has only a few of the cells, so rows are gathered into moments, and a value stands until the next is due")
	} else if err := r.checkOneString(p, columns, ids); err != nil {
		return err
	} else {
		r.file.noticef("the table has a row for each %s at each moment; the %d of them are read side by side", t.list(ids), len(keys))
	}
	numbers := idNumbers(keys)
	r.columns[current], r.columns[voltage], r.columns[temperature] = nil, nil, nil
	for k, c := range columns {
		c.index = k + 1
		if ids != nil && owners[k] >= 0 {
			c.numbers = slices.Concat(numbers[owners[k]], c.numbers)
		}
		if c.quantity != quantities {
			r.columns[c.quantity] = append(r.columns[c.quantity], c)
		}
	}
	for _, list := range r.columns[voltage:] {
		slices.SortStableFunc(list, func(a, b column) int { return slices.Compare(a.numbers, b.numbers) })
	}
	if err := r.checkDensity(p); err != nil {
		return err
	}
	return r.usePivot(p)
}

var digits = regexp.MustCompile(`[0-9]+`)

// longestID is the greatest number that counts cells, and is no serial number.
const longestID = 99999

// idNumbers returns the numbers in each key, such as "C07", or else counts the keys in the order in which they came.
func idNumbers(keys []string) [][]int {
	numbers, seen := make([][]int, len(keys)), map[string]bool{}
	for i, key := range keys {
		for _, text := range digits.FindAllString(key, -1) {
			if n, err := strconv.Atoi(text); err == nil && n <= longestID {
				numbers[i] = append(numbers[i], n)
			}
		}
		if numbers[i] != nil {
			seen[fmt.Sprint(numbers[i])] = true
		}
	}
	for i := range numbers {
		if len(seen) < len(keys) {
			numbers[i] = []int{i + 1}
		}
	}
	return numbers
}

// checkOneString refuses cells that were not in series: they carry different currents, or were logged at different times.
func (r *Reader) checkOneString(p *pivot, columns []column, ids []int) error {
	advice := fmt.Sprintf("choose one with --where '%s=%s', or give --cell-id-column none if the rows are of one cell",
		r.table.names[ids[0]], r.sample[0].field(ids[0]))
	a, b := p.clash(func(a, b *reading) bool {
		c := columns[a.series]
		c.unit = base
		x, _ := c.read(a.value)
		y, _ := c.read(b.value)
		return c.quantity == current && math.Abs(x-y) > 0.2*max(math.Abs(x), math.Abs(y))
	})
	if a != nil {
		return r.file.errorf(int(b.line), "the current is %s here and %s on line %d at the same time, so the rows are not of one string; %s",
			b.value, a.value, a.line, advice)
	}
	first, last := map[int32]time.Duration{}, map[int32]time.Duration{}
	for _, x := range p.readings {
		if columns[x.series].quantity != voltage {
			continue
		}
		if _, ok := first[x.series]; !ok {
			first[x.series] = x.at
		}
		last[x.series] = x.at
	}
	middle, present := p.readings[len(p.readings)/2].at, 0
	for k := range first {
		if first[k] <= middle+p.burst && last[k] >= middle-p.burst {
			present++
		}
	}
	if 2*present <= len(first) {
		return r.file.errorf(r.table.headerLine, "the values of %s follow one another in time, so the rows are not of one string; %s",
			r.table.list(ids), advice)
	}
	return nil
}

// checkForHiddenID refuses a table whose rows come in groups of one time, through which an unknown column runs in the same way.
func (r *Reader) checkForHiddenID() error {
	if r.file.options.CellIDColumn != "" {
		return nil
	}
	size := 1
	for size < len(r.sample) && r.time.textOf(&r.sample[size]) == r.time.textOf(&r.sample[0]) {
		size++
	}
	const groups = 3
	if size < 2 || groups*size > len(r.sample) {
		return nil
	}
	runsThrough := func(i int) bool {
		seen := map[string]bool{}
		for k := range groups * size {
			value := r.sample[k].field(i)
			if k >= size && value != r.sample[k-size].field(i) {
				return false
			}
			seen[value] = true
		}
		return len(seen) == size
	}
	for _, i := range r.unread() {
		if runsThrough(i) {
			return r.file.errorf(r.sample[1].line, "there are %d rows for each time, one for each value of %s; give --cell-id-column '%[3]s' "+
				"if they are cells in series, --where '%[3]s=%[4]s' to read one, or --cell-id-column none if they follow one another",
				size, r.table.label(i), r.table.names[i], r.sample[0].field(i))
		}
	}
	return nil
}
