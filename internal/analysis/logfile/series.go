package logfile

import (
	"regexp"
	"slices"
	"strings"
	"time"
)

// The headings of a table that has a row for each reading, as Home Assistant and InfluxDB export.
var (
	valueHeading = regexp.MustCompile(`^(value|val|state|reading|wert|messwert|mean|last|值|数值)$`)
	nameHeading  = regexp.MustCompile(`^(entity|field|name|series|metric|measurement|pid|topic|signal|parameter|variable|sensor|tags?|key|item|` +
		`quantity|point|测点|名称)(id|name)?$`)
	unitHeading = regexp.MustCompile(`^(units?|unitofmeasurement|einheit|单位)$`)
)

func headed(names []string, pattern *regexp.Regexp) (indexes []int) {
	for i, name := range names {
		if len(name) <= longestHeading && pattern.MatchString(letters(name)) {
			indexes = append(indexes, i)
		}
	}
	return indexes
}

func isSeriesHeader(names []string) bool {
	return headed(names, valueHeading) != nil && headed(names, nameHeading) != nil
}

// seriesLayout says where the parts of a reading are.
type seriesLayout struct {
	value int
	// keys are the columns that tell one series from another, and headings their names.
	keys     []int
	headings []string
}

func layoutOf(names []string) (l seriesLayout) {
	values := headed(names, valueHeading)
	l.value = values[0]
	for _, i := range values {
		if letters(names[i]) == "value" {
			l.value = i
		}
	}
	for i, name := range names {
		word := letters(name)
		isTag := names[l.value] == "_value" && i > l.value // InfluxDB
		if isTag || slices.ContainsFunc(keyHeadings, func(p *regexp.Regexp) bool { return p.MatchString(word) }) {
			l.keys, l.headings = append(l.keys, i), append(l.headings, word)
		}
	}
	return l
}

var keyHeadings = []*regexp.Regexp{nameHeading, unitHeading, cellIDHeading, moduleIDHeading, batteryIDHeading}

// tag is one part of a series' key.
type tag struct{ heading, value string }

// pivotSeries gives each series a column, if the table has a name and a value in each row.
func (r *Reader) pivotSeries() error {
	t := r.table
	hasVoltage := slices.ContainsFunc(recognise(t.names, t.units), func(c column) bool { return c.quantity == voltage })
	if hasVoltage || !isSeriesHeader(t.names) {
		return nil
	}
	if err := r.findColumns(elapsed); err != nil {
		return err
	}
	layout, onChange := layoutOf(t.names), t.hasHeadings("entity_id", "state")
	r.watchRemarks(func(rec *record) bool { return startsAsNumber(rec.field(layout.value)) })
	if err := r.settleTime(true); err != nil {
		return err
	}
	timeIndex := r.time.columns[0].index
	// Each of InfluxDB's tables has a header of its own, with its own tags.
	t.source, t.lastLine, t.typed = &edited{*t, func(rec *record) (*record, error) {
		if rec.field(timeIndex) == t.names[timeIndex] && isSeriesHeader(rec.fields) {
			layout = layoutOf(rec.fields)
			return nil, errLeftOut
		}
		if strings.HasPrefix(rec.field(0), "#") {
			return nil, errLeftOut
		}
		return rec, nil
	}}, 0, true

	p, known := new(pivot), map[string]int{}
	var tags [][]tag
	first := layout
	filled := func(rec *record) (int, int) { return roomFor(rec, []int{layout.value}) }
	if err := r.makeRoom(p, filled); err != nil {
		return err
	}
	layout = first
	err := r.collect(p, func(rec *record, at time.Duration) error {
		key := stepOf(rec, layout.keys)
		k, ok := known[key]
		if !ok {
			if err := r.checkKey(rec, key, len(layout.keys), len(p.series)+1); err != nil {
				return err
			}
			k, known[key] = len(p.series), len(p.series)
			p.series, tags = append(p.series, series{}), append(tags, nil)
			for n, i := range layout.keys {
				tags[k] = append(tags[k], tag{layout.headings[n], strings.Clone(rec.field(i))})
			}
		}
		p.add(k, at, rec, layout.value)
		return nil
	})
	if err != nil {
		return err
	}
	nameSeries(p.series, tags)
	p.finish(onChange)
	if a, b := p.clash(func(a, b *reading) bool { return a.value != b.value }); a != nil {
		return r.file.errorf(int(b.line), "%q has another value for the same time on line %d, so the file holds several batteries; "+
			"choose one with --where COLUMN=VALUE", p.series[a.series].name, a.line)
	}
	r.file.noticef("the table has a row for each reading; its %d series are read as columns, and a value stands until the next is due", len(p.series))
	t.typed = t.separator == 0
	return r.usePivot(p)
}

// nameSeries makes a heading of each series' tags. Those that all share are left out, unless they say what is measured.
func nameSeries(list []series, tags [][]tag) {
	values := map[string]map[string]bool{}
	for _, own := range tags {
		for _, t := range own {
			if values[t.heading] == nil {
				values[t.heading] = map[string]bool{}
			}
			values[t.heading][t.value] = true
		}
	}
	for k, own := range tags {
		var devices, words, numbers, unit []string
		for _, t := range own {
			_, meaningful := parseHeading(t.value)
			varies := len(values[t.heading]) > 1
			isID := cellIDHeading.MatchString(t.heading) || moduleIDHeading.MatchString(t.heading)
			switch {
			case t.value == "":
			case unitHeading.MatchString(t.heading), t.heading == "measurement" && isUnitRow([]string{t.value}):
				// Home Assistant names InfluxDB's measurements after their units.
				unit = []string{"(" + t.value + ")"}
			case isID && isNumber(t.value):
				numbers = append(numbers, idWord(t.heading)+" "+t.value)
			case meaningful || varies && (isID || nameHeading.MatchString(t.heading)):
				words = append(words, t.value)
			case varies:
				devices = append(devices, t.heading+"_"+t.value)
			}
		}
		slices.SortStableFunc(numbers, func(a, b string) int { return order(strings.HasPrefix(a, "cell"), strings.HasPrefix(b, "cell")) })
		list[k].name = strings.Join(slices.Concat(devices, words, numbers, unit), " ")
	}
}

func idWord(heading string) string {
	if moduleIDHeading.MatchString(heading) {
		return "module"
	}
	return "cell"
}

// ignoreUnread keeps the series that nothing reads from making rows of their own.
func (r *Reader) ignoreUnread(p *pivot) error {
	for k := range p.series {
		p.series[k].ignored = true
	}
	for _, c := range r.valueColumns() {
		if c.index > 0 {
			p.series[c.index-1].ignored = false
		}
	}
	if err := r.checkDensity(p); err != nil {
		return err
	}
	return r.resample()
}
