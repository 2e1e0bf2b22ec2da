package logfile

import (
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"strings"
	"time"
)

// timeline turns the time column into Row.At.
type timeline struct {
	// stamped is set for dates and times of day, and clear for counts.
	stamped bool
	order   string
	// orderUnknown is set if the dates fit several orders, which all give the same spans.
	orderUnknown bool
	zone         *time.Location
	pass
}

// pass is what a timeline learns on its way through the rows.
type pass struct {
	begun  bool
	origin time.Time
	last   time.Duration
	text   string
	// midnights counts those that a time of day with no date has passed.
	midnights int
}

const day = 24 * time.Hour

// timeText returns a record's time, joining a date and a time of day.
func (r *Reader) timeText(rec *record) string {
	columns := r.columns[elapsed]
	text := rec.field(columns[0].index)
	if len(columns) == 1 {
		return text
	}
	clock := rec.field(columns[1].index)
	if text == "" || clock == "" {
		return ""
	}
	return strings.TrimSuffix(strings.TrimSuffix(text, " 00:00:00.000"), " 00:00:00") + " " + clock
}

// at reads a record's time.
func (r *Reader) at(text string) (time.Duration, error) {
	t := &r.time
	if !t.stamped {
		seconds, err := r.columns[elapsed][0].read(text)
		if err == nil && !(math.Abs(seconds) <= about[elapsed].high) {
			return 0, errors.New("is out of range; check --time-unit")
		}
		return time.Duration(math.Round(seconds*1e6)) * time.Microsecond, err
	}
	s, ok := parseStamp(text)
	if !ok {
		if _, err := splitNumeral(text); errors.Is(err, errBlank) || errors.Is(err, errNoValue) {
			return 0, err
		}
		return 0, errors.New("is not a date or time; write it as 2026-01-31 14:05:00")
	}
	moment := time.Time{}.Add(s.clock + time.Duration(t.midnights)*day)
	if s.hasDate {
		if moment, ok = s.day(t.order); !ok {
			return 0, fmt.Errorf("is not a date in the order %s; mend it, or give --date-order", t.order)
		}
		moment = t.place(moment.Add(s.clock), &s)
	} else if t.begun && s.clock < day && moment.Sub(t.origin) < t.last-day/2 {
		t.midnights++
		moment = moment.Add(day)
	}
	if !t.begun {
		t.origin = moment
	}
	if moment.Year() < 1900 != (t.origin.Year() < 1900) {
		return 0, errors.New("is not written like the times before it; give every row a date, or none")
	}
	return moment.Sub(t.origin), nil
}

// place returns the moment at which the log's clock showed a time. When clocks
// go back, it is the first such moment that is not before the previous row.
func (t *timeline) place(shown time.Time, s *stamp) time.Time {
	if s.hasOffset || t.zone == time.UTC {
		return shown.Add(-s.offset)
	}
	var moment time.Time
	for _, around := range []time.Duration{-day, day} {
		_, offset := shown.Add(around).In(t.zone).Zone()
		moment = shown.Add(-time.Duration(offset) * time.Second)
		if _, then := moment.In(t.zone).Zone(); then == offset && (!t.begun || moment.Sub(t.origin) >= t.last) {
			break
		}
	}
	return moment
}

// backwards explains a time that is earlier than the one before it.
func (r *Reader) backwards(line int, text string, at time.Duration) error {
	back, advice := r.time.last-at, "sort the rows oldest first, split the log here, or choose another column with --time-column"
	if r.time.stamped && back > 30*time.Minute && back <= time.Hour && r.file.options.TimeZone == "" {
		advice = "if the clocks changed here, give --time-zone; otherwise sort the rows oldest first"
	}
	return r.file.errorf(line, "the time goes back from %q to %q; %s", clip(r.time.text), clip(text), advice)
}

// settleTime works out how times are written, from the first rows.
func (r *Reader) settleTime(sample []record) error {
	t, o := &r.time, &r.file.options
	t.zone, _ = time.LoadLocation(o.TimeZone)
	t.order = strings.ToLower(o.DateOrder)
	if c := r.columns[elapsed]; len(c) == 2 {
		// Beside a date, the other column may hold a count or a whole timestamp.
		if s, ok := parseStamp(r.timeText(&sample[0])); !ok || !s.hasClock {
			r.columns[elapsed] = c[1:]
		}
	}
	for i := range sample {
		text := r.timeText(&sample[i])
		if s, ok := parseStamp(text); ok && (s.hasClock || !isNumber(text)) {
			t.stamped = true
			if s.hasDate && !s.ordered && t.order == "" {
				return r.settleOrder()
			}
			break
		}
	}
	if t.order == "" {
		t.order = "ymd"
	}
	return nil
}

// settleOrder reads dates until only one order of day, month and year fits them.
func (r *Reader) settleOrder() error {
	if err := r.table.start(); err != nil {
		return err
	}
	orders := slices.Clone(dateOrders)
	var first stamp
	var doubt error
	for len(orders) > 1 {
		rec, err := r.table.next()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return err
		}
		text := r.timeText(rec)
		s, ok := parseStamp(text)
		if !ok || !s.hasDate {
			continue
		}
		if !first.hasDate {
			first = s
		}
		fitting := slices.DeleteFunc(slices.Clone(orders), func(order string) bool { _, ok := s.day(order); return !ok })
		if len(fitting) == 0 {
			return r.file.errorf(rec.line, "%q is not a date like those before it; mend it", clip(text))
		}
		orders = fitting
		if doubt == nil && s.date != first.date {
			doubt = r.file.errorf(rec.line, "the date in %q is ambiguous: the day or the month may come first; give --date-order %s",
				clip(text), strings.Join(orders, " or "))
		}
	}
	r.time.order, r.time.orderUnknown = orders[0], len(orders) > 1
	if !r.time.orderUnknown {
		return nil
	}
	if doubt == nil {
		r.file.noticef("the day or the month may come first; with one date that changes no result, and --date-order settles it")
	}
	return doubt
}
