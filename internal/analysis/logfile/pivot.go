package logfile

import (
	"cmp"
	"errors"
	"io"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"
)

// pivot is a source that gathers single readings into a row for each moment.
// A row has the time in seconds, then a field for each series.
type pivot struct {
	series   []series
	readings []reading
	// burst is how far apart the readings of one moment may lie.
	burst time.Duration

	read, moment int
	record       record
}

// series is one column of a pivot.
type series struct {
	name string
	// shared is set for the current of a table with a row for each cell, which all its rows repeat.
	shared bool
	// ignored is set once it is known that nothing reads the series.
	ignored bool
	// hold is how long a reading stands, if no other follows.
	hold time.Duration

	// latest is the last reading that has been passed, and moment the index of its moment's first, plus one.
	latest *reading
	moment int
}

type reading struct {
	at           time.Duration
	value        string
	series, line int32
}

// longestBurst is the most time that a logger takes to write out one moment.
const longestBurst = 2 * time.Second

func (p *pivot) add(series int, at time.Duration, rec *record, column int) {
	if value := rec.field(column); value != "" {
		p.readings = append(p.readings, reading{at, strings.Clone(value), int32(series), int32(rec.line)})
	}
}

// finish sorts the readings. A reading stands until the next is due; with
// onChange, the logger writes only changes, so it stands until there is one.
func (p *pivot) finish(onChange bool) {
	slices.SortStableFunc(p.readings, func(a, b reading) int { return cmp.Compare(a.at, b.at) })
	intervals := make([][]time.Duration, len(p.series))
	last := make([]*reading, len(p.series))
	for i := range p.readings {
		x := &p.readings[i]
		if before := last[x.series]; before != nil && x.at > before.at {
			intervals[x.series] = append(intervals[x.series], x.at-before.at)
		}
		last[x.series] = x
	}
	p.burst = longestBurst
	for k, list := range intervals {
		s := &p.series[k]
		slices.Sort(list)
		if len(list) > 0 {
			usual := list[len(list)/2]
			s.hold = usual - usual/20
			if !s.shared {
				p.burst = min(p.burst, usual/2)
			}
		}
		if onChange {
			s.hold = math.MaxInt64
		}
	}
}

func (p *pivot) rewind() error {
	p.read = 0
	for k := range p.series {
		p.series[k].latest, p.series[k].moment = nil, 0
	}
	return nil
}

// nextMoment passes the readings of one moment, and returns the first, or nil after the last.
func (p *pivot) nextMoment() *reading {
	for p.read < len(p.readings) && p.series[p.readings[p.read].series].ignored {
		p.read++
	}
	if p.read == len(p.readings) {
		return nil
	}
	first, moment := &p.readings[p.read], p.read+1
	for ; p.read < len(p.readings); p.read++ {
		x := &p.readings[p.read]
		s := &p.series[x.series]
		again := s.moment == moment && !s.shared && !s.ignored
		if x.at-first.at > p.burst || again {
			break
		}
		s.latest, s.moment = x, moment
	}
	p.moment = moment
	return first
}

func (p *pivot) next() (*record, error) {
	first := p.nextMoment()
	if first == nil {
		return nil, io.EOF
	}
	fields := p.record.fields[:0]
	fields = append(fields, strconv.FormatFloat(first.at.Seconds(), 'f', 6, 64))
	for _, s := range p.series {
		value := ""
		if s.latest != nil && (s.moment == p.moment || first.at-s.latest.at < s.hold) {
			value = s.latest.value
		}
		fields = append(fields, value)
	}
	p.record = record{fields: fields, line: int(first.line)}
	return &p.record, nil
}

// clash returns two readings of a series at one time that differ, if most of its readings are such.
func (p *pivot) clash(differ func(a, b *reading) bool) (first, second *reading) {
	type tally struct {
		last, first, second *reading
		readings, clashes   int
	}
	tallies := make([]tally, len(p.series))
	for i := range p.readings {
		x := &p.readings[i]
		t := &tallies[x.series]
		if t.last != nil && t.last.at == x.at && differ(t.last, x) {
			t.clashes++
			t.first, t.second = cmp.Or(t.first, t.last), cmp.Or(t.second, x)
		}
		t.last = x
		t.readings++
	}
	for _, t := range tallies {
		if 5*t.clashes > t.readings {
			return t.first, t.second
		}
	}
	return nil, nil
}

// roomFor returns how many readings a record has in some columns, and the memory that they take.
func roomFor(rec *record, columns []int) (readings, bytes int) {
	const overhead = 40
	for _, i := range columns {
		if value := rec.field(i); value != "" {
			readings, bytes = readings+1, bytes+len(value)+overhead
		}
	}
	return readings, bytes
}

func (r *Reader) makeRoom(p *pivot, room func(*record) (readings, bytes int)) error {
	readings, err := r.checkRoom("each moment is spread over several rows", "export it with a row for each moment", room)
	if err == nil {
		p.readings = make([]reading, 0, readings)
	}
	return err
}

// checkKey is called for a record whose key, from so many columns, is new and brings the series to a new count.
func (r *Reader) checkKey(rec *record, key string, columns, series int) error {
	switch {
	case series >= maxColumns:
		return r.file.errorf(rec.line, "more cells and sensors than the limit of %d; split the log", maxColumns)
	case columns > mostKeys || len(key) > longestKey:
		return r.file.errorf(rec.line, "what names this row's cell or series is beyond the limit of %d columns and %d bytes; shorten it",
			mostKeys, longestKey)
	}
	return nil
}

// checkDensity refuses many series that each have their own moments, since every moment becomes a row of them all.
func (r *Reader) checkDensity(p *pivot) error {
	_ = p.rewind() // it has no error
	moments := 0
	for p.nextMoment() != nil {
		moments++
	}
	made := int64(moments) * int64(len(p.series))
	if made > freeFields && made > mostWidening*int64(len(p.readings)) {
		return r.file.tooSparse(0, len(p.series))
	}
	return nil
}

// collect visits every row that has a time, in the file's order.
func (r *Reader) collect(p *pivot, visit func(rec *record, at time.Duration) error) error {
	r.time.pass = pass{}
	err := r.table.scan(func(rec *record) error {
		text := r.time.textOf(rec)
		short := !r.table.typed && len(rec.fields) < len(r.table.names)
		at, err := r.time.at(rec, text)
		switch {
		case short && rec.unended:
			r.count(cutRow, rec, -1)
			return nil
		case errors.Is(err, errBlank), errors.Is(err, errNoValue), err != nil && !startsAsNumber(text):
			r.count(timelessRow, rec, -1)
			return nil
		case err != nil:
			return r.table.badField(r.file, rec, r.time.columns[0].index, text, err)
		}
		known := len(p.series)
		err = visit(rec, at)
		if len(p.series) > known && r.time.midnights > 0 {
			// The rows of another cell start, at the first day again.
			p.shiftLast(int32(rec.line), -r.time.carried)
			at -= r.time.carried
			r.time.carried, r.time.midnights = 0, 0
		}
		r.time.advance(at, text)
		return cmp.Or(err, r.table.checkWidth(r.file, rec))
	})
	switch {
	case err != nil:
		return err
	case len(p.readings) == 0:
		return r.noRows()
	}
	r.noticeAnomalies()
	return nil
}

// shiftLast moves the readings of the last line in time.
func (p *pivot) shiftLast(line int32, by time.Duration) {
	for i := len(p.readings) - 1; i >= 0 && p.readings[i].line == line; i-- {
		p.readings[i].at += by
	}
}

// usePivot makes a finished pivot the table.
func (r *Reader) usePivot(p *pivot) error {
	if t := &r.time; t.kind != counted || t.fromFirstRow {
		earliest := p.readings[0].at
		for i := range p.readings {
			p.readings[i].at -= earliest
		}
		t.origin = t.origin.Add(earliest)
	} else {
		t.origin = t.epoch.Add(p.readings[0].at)
	}
	if start, ok := r.Start(); ok {
		r.start = start
	}
	names := []string{r.table.names[r.time.columns[0].index]}
	for _, s := range p.series {
		names = append(names, s.name)
	}
	long := *r.table
	*r.table = table{
		file: r.file, names: names, written: names, headerLine: long.headerLine, separator: long.separator, typed: long.typed,
	}
	r.time = timeline{columns: []column{{heading: heading{quantity: elapsed, unit: base}, mark: '.'}}}
	r.columns[elapsed], r.pivoted = r.time.columns, true
	if r.assumed[elapsed] {
		r.timeStory += assumption(elapsed, base)
		r.assumed[elapsed] = false
	}
	return r.replace(p)
}
