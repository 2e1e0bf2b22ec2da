package logfile

import (
	"math"
	"regexp"
	"slices"
	"strings"
	"time"
)

// timeCandidate is a column, or a date's and a time's, that may be the log's time.
type timeCandidate struct {
	timeline
	// unitless is set for a count whose unit nothing has named.
	unitless bool
	// resolution is the finest step, in seconds, that a date shows.
	resolution float64
	// doubt stops the command if this candidate is chosen.
	doubt error
	course
}

// absolute reports whether the candidate gives dates.
func (c *timeCandidate) absolute() bool { return c.kind == dated || c.sinceEpoch }

// timeCandidates works out how each column of time is written, from the first rows.
func (r *Reader) timeCandidates() (list []*timeCandidate, err error) {
	o := &r.file.options
	zone, _ := time.LoadLocation(o.TimeZone)
	var numeric []*column
	for _, columns := range r.pairDates(r.columns[elapsed]) {
		c := &timeCandidate{timeline: timeline{columns: columns, order: strings.ToLower(o.DateOrder), zone: zone}}
		if err := r.classify(c); err != nil {
			return nil, err
		}
		if c.kind == counted {
			numeric = append(numeric, &c.columns[0])
		}
		list = append(list, c)
	}
	settleMarks(r.table, o.mark(), append(numeric, r.valueColumns()...), r.sample)
	for _, c := range list {
		if c.kind == counted {
			r.settleCount(c)
		}
	}
	return list, nil
}

// firstStamp returns a column's first date or time of day.
func (r *Reader) firstStamp(t *timeline) (stamp, bool) {
	for i := range r.sample {
		text := t.textOf(&r.sample[i])
		if _, ok := plainNumber(text, '.'); ok && len(text) < len("20260301140500") {
			continue
		}
		// "90 s" is a count, and 1.234.567 a number.
		n, err := splitNumeral(text)
		_, hasUnit := findUnit(elapsed, n.suffix)
		if s, ok := parseStamp(text); ok && (s.hasClock || !isNumber(text)) && (err != nil || !hasUnit) {
			return s, true
		}
	}
	return stamp{}, false
}

// pairDates joins a column of days with the column that has their times of day.
func (r *Reader) pairDates(columns []column) (groups [][]column) {
	date, clock := -1, -1
	for i, c := range columns {
		s, ok := r.firstStamp(&timeline{columns: columns[i : i+1]})
		dayOnly := ok && s.hasDate && (!s.hasClock || r.isAlwaysMidnight(c))
		timeOfDay := ok && !s.hasDate && !s.span && !c.says(saysStep|saysPack)
		switch {
		case dayOnly && date < 0:
			date = i
		case timeOfDay && (clock < 0 || date >= 0 && i == date+1):
			clock = i
		}
	}
	paired := date >= 0 && clock >= 0
	if paired {
		groups = append(groups, []column{columns[date], columns[clock]})
	}
	for i, c := range columns {
		if !paired || i != date && i != clock {
			groups = append(groups, []column{c})
		}
	}
	return groups
}

// isAlwaysMidnight spots a workbook's days, which are stored with a time.
func (r *Reader) isAlwaysMidnight(c column) bool {
	return !slices.ContainsFunc(r.sample, func(rec record) bool {
		s, ok := parseStamp(rec.field(c.index))
		return ok && s.clock != 0
	})
}

// datedColumns finds the time by its values, where no heading names it.
func (r *Reader) datedColumns() (columns []column) {
	for i := range min(len(r.table.names), 4) {
		s, ok := parseStamp(r.sample[len(r.sample)/2].field(i))
		if ok && s.hasDate && s.hasClock {
			columns = append(columns, column{index: i, heading: heading{quantity: elapsed, sense: saysTime | saysDate}})
		}
	}
	return columns
}

func (r *Reader) classify(c *timeCandidate) (err error) {
	s, ok := r.firstStamp(&c.timeline)
	switch {
	case !ok:
		c.kind = counted
	case !s.hasDate:
		c.kind = clocked
		r.settleClock(c)
	default:
		c.kind, c.resolution = dated, time.Minute.Seconds()
		for i := range r.sample {
			if other, ok := parseStamp(c.textOf(&r.sample[i])); ok && other.clock%time.Minute != 0 {
				c.resolution = 1
				break
			}
		}
		if !s.ordered && c.order == "" {
			c.doubt, err = r.settleOrder(&c.timeline)
		} else if c.order == "" {
			c.order = "ymd"
		}
	}
	return err
}

var (
	leadingDays    = regexp.MustCompile(`d:h`)
	leadingHours   = regexp.MustCompile(`h:m`)
	leadingMinutes = regexp.MustCompile(`m(in)?:s`)
)

// settleClock finds what the first part of 12:30 or 0:12:30:45 counts.
func (r *Reader) settleClock(c *timeCandidate) {
	name := fold(r.table.names[c.columns[0].index])
	given, isGiven := findUnit(elapsed, r.file.options.TimeUnit)
	switch {
	case isGiven:
		c.leading = given
	case leadingDays.MatchString(name):
		c.leading = days
	case leadingHours.MatchString(name):
	case leadingMinutes.MatchString(name):
		c.leading = minutes
	default:
		fitsDays, fraction := 0, false
		for i := range r.sample {
			if m := fourParts.FindStringSubmatch(c.textOf(&r.sample[i])); m != nil {
				fitsDays++
				fraction = fraction || len(m[4]) > 2
			}
		}
		if fraction {
			c.leading = days
		} else if 10*fitsDays > 9*len(r.sample) {
			c.doubt = r.file.errorf(r.sample[0].line, "the time %q may begin with days, or end in hundredths of a second; "+
				"give --time-unit d or --time-unit h", c.textOf(&r.sample[0]))
		}
	}
}

var (
	unixEpoch        = time.Unix(0, 0).UTC()
	spreadsheetEpoch = time.Date(1899, 12, 30, 0, 0, 0, 0, time.UTC)
)

// Counts of seconds in this range are dates, from 2001 to 2112.
const firstUnixTime, lastUnixTime = 1e9, 4.5e9

// settleCount gives a count its unit as far as its size shows it.
func (r *Reader) settleCount(c *timeCandidate) {
	col := &c.columns[0]
	if col.unit == (unit{}) {
		col.unit = base
		size, bare := typical(c.columns, r.sample)
		c.unitless = bare
		for _, u := range []unit{base, milli, micro, nano} {
			if seconds := u.apply(size); seconds >= firstUnixTime && seconds <= lastUnixTime {
				col.unit, c.unitless = u, false
			}
		}
		switch first := &r.sample[0]; {
		case bare && mayBeDays(col, size, r.sample) && col.says(saysDate):
			col.unit, c.unitless = days, false
		case bare && mayBeDays(col, size, r.sample):
			c.doubt = r.file.errorf(first.line,
				"the time %q may count seconds, or days as a spreadsheet does; give --time-unit s or --time-unit d", c.textOf(first))
		case bare && isPackedClock(col, r.sample):
			c.doubt = r.file.errorf(first.line, "the times from %q on never end in 60 to 99, as if they were hhmmss with no colons; "+
				"write them as 14:05:00, or give --time-unit s if they count seconds", c.textOf(first))
		}
	}
	if seconds, _ := typical(c.columns, r.sample); seconds >= firstUnixTime {
		c.sinceEpoch, c.epoch, c.resolution = true, unixEpoch, 1
		if col.unit == days {
			c.epoch = spreadsheetEpoch
		}
	}
}

// mayBeDays spots a spreadsheet's dates that have lost their format.
func mayBeDays(c *column, size float64, sample []record) bool {
	first, _ := c.read(sample[0].field(c.index))
	last, _ := c.read(sample[len(sample)-1].field(c.index))
	step := max(last-first, first-last) / float64(len(sample)-1)
	return size > 36000 && size < 60000 && step > 0 && step < 0.05
}

// isPackedClock spots times such as 140559 and 140600.
func isPackedClock(c *column, sample []record) bool {
	endings, hundreds := map[float64]bool{}, map[float64]bool{}
	for i := range sample {
		if x, err := c.read(sample[i].field(c.index)); err == nil {
			ending := math.Mod(x, 100)
			if ending >= 60 || x != math.Trunc(x) {
				return false
			}
			endings[ending], hundreds[x-ending] = true, true
		}
	}
	return len(hundreds) >= 5 && (len(endings) >= 3 || endings[30]) && len(sample) >= 2*len(hundreds)-2
}

var stepHeading = regexp.MustCompile(`^(step|schritt|cycle|cyc|zyklus|工步|循环)(id|index|number|no|count|c|p|号|序号)?$|^(ns|line)$`)

// stepColumns returns the columns that count a cycler's steps and cycles.
func (t *table) stepColumns() (indexes []int) {
	for i, name := range t.names {
		if stepHeading.MatchString(letters(name)) {
			indexes = append(indexes, i)
		}
	}
	return indexes
}
