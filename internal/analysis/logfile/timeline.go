package logfile

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"
)

// timeKind is how a column writes its times.
type timeKind int

const (
	counted timeKind = iota // 90, in some unit
	clocked                 // 00:01:30, a time of day or a span
	dated                   // 2026-03-01 00:01:30
)

// timeline turns a time column, or a date's and a time's, into Row.At.
type timeline struct {
	columns []column
	kind    timeKind
	// sinceEpoch is set for a count from a known date, which is epoch.
	sinceEpoch bool
	epoch      time.Time
	// fromFirstRow makes a count start at 0, as the other kinds do.
	fromFirstRow bool
	// leading is the unit of the first part of a clocked time, if it is not the hour.
	leading unit
	order   string
	// orderUnknown is set if the dates fit several orders.
	orderUnknown bool
	zone         *time.Location
	// steps are the columns that change with a cycler's step, if the time starts again there.
	steps []int
	pass
}

// pass is what a timeline learns on its way through the rows.
type pass struct {
	begun  bool
	origin time.Time
	// zero is the written time that counts as 0.
	zero, firstAt, last time.Duration
	text                string
	// midnights counts those that a time of day with no date has passed.
	midnights int
	// step is the current one, inStep the last time within it, and carried the length of those before.
	step            string
	inStep, carried time.Duration
}

const day = 24 * time.Hour

// textOf returns a record's time, joining a date and a time of day. That of a remark is blank.
func (t *timeline) textOf(rec *record) string {
	if rec.remark {
		return ""
	}
	text := rec.field(t.columns[0].index)
	if len(t.columns) == 1 {
		return text
	}
	clock := rec.field(t.columns[1].index)
	if text == "" || clock == "" {
		return ""
	}
	return strings.TrimSuffix(strings.TrimSuffix(text, " 00:00:00.000"), " 00:00:00") + " " + clock
}

// at reads a record's time. The caller passes it to advance if it takes the record.
func (t *timeline) at(rec *record, text string) (time.Duration, error) {
	if t.kind == dated {
		return t.sinceFirstDate(text)
	}
	written, err := t.written(text)
	if err != nil {
		return 0, err
	}
	if !t.begun {
		t.zero = 0
		if t.kind == clocked || t.fromFirstRow {
			t.zero = written
		}
		t.origin = t.epoch.Add(written)
	}
	at := written - t.zero + t.carried
	switch {
	case t.steps != nil:
		step := stepOf(rec, t.steps)
		newStep := step != t.step && (written < t.inStep || t.columns[0].says(saysStep))
		if t.begun && newStep {
			t.carried += t.inStep
			at += t.inStep
		}
		t.step, t.inStep = step, written
	case t.kind == clocked && t.begun && written < day && at < t.last-day/2:
		if s, _ := parseStamp(text); !s.span {
			t.midnights++
			t.carried += day
			at += day
		}
	}
	return at, nil
}

func (t *timeline) advance(at time.Duration, text string) {
	if !t.begun {
		t.firstAt = at
	}
	t.begun, t.last, t.text = true, at, text
}

func (t *timeline) sinceFirst() time.Duration { return t.last - t.firstAt }

func stepOf(rec *record, steps []int) string {
	var key strings.Builder
	for _, i := range steps {
		key.WriteString(rec.field(i))
		key.WriteByte(' ')
	}
	return key.String()
}

// written reads a count or a clocked time as it stands.
func (t *timeline) written(text string) (time.Duration, error) {
	if t.kind == counted {
		seconds, err := t.columns[0].read(text)
		if err == nil && !(math.Abs(seconds) <= about[elapsed].high) {
			return 0, errors.New("is out of range; check --time-unit")
		}
		return time.Duration(math.Round(seconds*1e6)) * time.Microsecond, err
	}
	if t.leading == days {
		if length, ok := matchSpan(fourParts, text); ok {
			return length, nil
		}
	}
	if t.leading == minutes {
		if length, ok := matchSpan(twoParts, text); ok {
			return length, nil
		}
	}
	s, err := t.stamp(text)
	return s.clock, err
}

func (t *timeline) stamp(text string) (stamp, error) {
	s, ok := parseStamp(text)
	if !ok {
		if _, err := splitNumeral(text); errors.Is(err, errBlank) || errors.Is(err, errNoValue) {
			return s, err
		}
		return s, errors.New("is not a date or time; write it as 2026-01-31 14:05:00")
	}
	if s.hasDate != (t.kind == dated) {
		return s, errors.New("is not written like the times before it; give every row a date, or none")
	}
	return s, nil
}

// moment reads a date and time.
func (t *timeline) moment(text string) (time.Time, error) {
	s, err := t.stamp(text)
	if err != nil {
		return time.Time{}, err
	}
	midnight, ok := s.day(t.order)
	if !ok {
		return time.Time{}, fmt.Errorf("is not a date in the order %s; mend it, or give --date-order", t.order)
	}
	return t.place(midnight.Add(s.clock), &s), nil
}

func (t *timeline) sinceFirstDate(text string) (time.Duration, error) {
	moment, err := t.moment(text)
	if err == nil && !t.begun {
		t.origin = moment
	}
	return moment.Sub(t.origin), err
}

// place returns the moment at which the log's clock showed a time. When clocks
// go back, it is the first such moment that is not before the previous row.
func (t *timeline) place(shown time.Time, s *stamp) time.Time {
	switch {
	case s.hasOffset:
		return shown.Add(-s.offset)
	case t.zone == time.UTC && s.summer:
		return shown.Add(-time.Hour)
	case t.zone == time.UTC:
		return shown
	}
	var moment time.Time
	for _, around := range []time.Duration{-day, day} {
		_, offset := shown.Add(around).In(t.zone).Zone()
		tried := shown.Add(-time.Duration(offset) * time.Second)
		_, then := tried.In(t.zone).Zone()
		if then == offset || moment.IsZero() {
			moment = tried
		}
		if then == offset && (!t.begun || moment.Sub(t.origin) >= t.last) {
			break
		}
	}
	return moment
}

// isJitter reports whether a step back, in seconds, is a rounding of the clock and no restart.
func isJitter(back, sinceFirst float64) bool { return back < 1 && back < sinceFirst/100 }

// backwards explains a time that is earlier than the one before it.
func (r *Reader) backwards(line int, text string, at time.Duration) error {
	advice := "give --sort-rows if the times are right, or --cell-id-column if the rows of another cell start here; " +
		"otherwise split the log here, or choose another column with --time-column"
	back := r.time.last - at
	if r.time.kind != counted && back > 30*time.Minute && back <= time.Hour && r.file.options.TimeZone == "" {
		advice = "if the clocks changed here, give --time-zone; if the rows are out of order, --sort-rows"
	}
	return r.file.errorf(line, "the time goes back from %q to %q; %s", clip(r.time.text), clip(text), advice)
}

// seamless is the longest step between two rows that shows a log to run through midnight.
const seamless = time.Hour

// settleOrder reads dates until only one order of day, month and year fits them.
// It returns as doubt what stops the command if these dates are the log's time.
func (r *Reader) settleOrder(t *timeline) (doubt, err error) {
	orders := slices.Clone(dateOrders)
	// midnights counts, for each order, the changes of date across which the log runs on.
	midnights := map[string]int{}
	var last stamp
	var firstChange *record
	rows := 0
	err = r.table.scan(func(rec *record) error {
		text := t.textOf(rec)
		s, ok := parseStamp(text)
		if !ok || !s.hasDate {
			return nil
		}
		rows++
		fitting := slices.DeleteFunc(slices.Clone(orders), func(order string) bool { _, ok := s.day(order); return !ok })
		if len(fitting) == 0 {
			doubt = r.file.errorf(rec.line, "%q is not a date like those before it; mend it", clip(text))
			return errEnough
		}
		orders = fitting
		if len(orders) == 1 {
			return errEnough
		}
		if last.hasDate && s.date != last.date {
			firstChange = cmp.Or(firstChange, &record{fields: []string{text}, line: rec.line})
			for _, order := range orders {
				from, _ := last.day(order)
				to, _ := s.day(order)
				if (to.Sub(from) + s.clock - last.clock).Abs() <= seamless {
					midnights[order]++
				}
			}
		}
		last = s
		return nil
	})
	running := slices.DeleteFunc(slices.Clone(orders), func(order string) bool { return midnights[order] == 0 })
	if len(orders) > 1 && len(running) == 1 && rows >= enoughRows {
		orders = running
		r.file.noticef("the dates in %s are read in the order %s, since only so does the log run on through midnight; --date-order names another",
			r.table.label(t.columns[0].index), orders[0])
	}
	t.order, t.orderUnknown = orders[0], len(orders) > 1
	if doubt == nil && t.orderUnknown && firstChange != nil {
		doubt = r.file.errorf(firstChange.line, "the date in %q is ambiguous: the day or the month may come first; give --date-order %s",
			clip(firstChange.fields[0]), strings.Join(orders, " or "))
	}
	return doubt, err
}
