package logfile

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"time"
)

// course is how a candidate's times run through the file.
type course struct {
	rows, rises, falls int
	// Of the falls, restarts come with a new step, and wraps look like midnight.
	restarts, wraps int
	// earliest and latest are the first and the last time, in seconds.
	earliest, latest float64
	lastText         string

	// The candidate is held against the dates over spans, from a date and a time
	// of its own. fits counts the spans that each factor makes agree.
	comparing         bool
	fromDate, fromOwn float64
	spans             int
	fits              [len(timeUnits)]int
}

var timeUnits = [...]unit{base, minutes, hours, days, milli, micro, nano}

const (
	// spanSteps is the length of a span, in the finest steps of the dates.
	spanSteps = 20
	// spanTolerance is the share by which two clocks that agree may differ over a span.
	spanTolerance = 0.1
)

// seconds reads a time with no regard to the rows before it.
func (c *timeCandidate) seconds(text string) (float64, error) {
	switch c.kind {
	case counted:
		return c.columns[0].read(text)
	case clocked:
		written, err := c.written(text)
		return written.Seconds(), err
	}
	moment, err := c.moment(text)
	return moment.Sub(unixEpoch).Seconds(), err
}

// follow takes in a record, and reports whether it has a time.
func (c *timeCandidate) follow(rec *record, newStep bool) bool {
	now, text := c.latest, c.textOf(rec)
	if c.rows == 0 || text != c.lastText {
		var err error
		if now, err = c.seconds(text); err != nil {
			return false
		}
	}
	switch back := c.latest - now; {
	case c.rows == 0:
		c.earliest = now
	case back < 0:
		c.rises++
	case back > 0 && !isJitter(back, c.latest-c.earliest):
		c.falls++
		c.comparing = false
		if newStep {
			c.restarts++
		} else if c.kind == clocked && back > (day/2).Seconds() {
			c.wraps++
		}
	}
	c.rows++
	c.latest, c.lastText = now, text
	return true
}

// compare closes a span once it is long enough, or at the end of a log that is shorter than one.
func (c *timeCandidate) compare(dates *timeCandidate, atEnd bool) {
	byDates, own := dates.latest-c.fromDate, c.latest-c.fromOwn
	if c.comparing && byDates > 0 {
		if byDates < spanSteps*max(dates.resolution, c.resolution) && (!atEnd || c.spans > 0) {
			return
		}
		c.spans++
		for i, u := range timeUnits {
			if math.Abs(own/c.scale()*u.scale-byDates) < spanTolerance*byDates+max(dates.resolution, c.resolution) {
				c.fits[i]++
			}
		}
	} else if c.comparing && byDates == 0 {
		return
	}
	c.comparing, c.fromDate, c.fromOwn = true, dates.latest, c.latest
}

// scale returns the seconds that 1 in the column is taken for.
func (c *timeCandidate) scale() float64 {
	if c.kind == counted {
		return c.columns[0].unit.scale
	}
	return 1
}

// unitByDates returns the one unit in which the candidate keeps pace with the dates.
func (c *timeCandidate) unitByDates() (found unit, ok bool) {
	for i, u := range timeUnits {
		if 2*c.fits[i] > c.spans {
			if ok {
				return unit{}, false
			}
			found, ok = u, true
		}
	}
	return found, ok
}

// confirmed reports whether the dates bear the candidate out, in some unit if it has none.
func (c *timeCandidate) confirmed() bool {
	u, ok := c.unitByDates()
	return ok && (c.unitless || u.scale == c.scale())
}

// The ranks of times, the best first.
const (
	countWithUnit = iota
	elapsedTime
	calendarTime
	uncheckedTime
	vagueTime
	stepTime
)

func (c *timeCandidate) rank() int {
	h := c.columns[0].heading
	// "Min", "Hour" and "Tmin" may be anything.
	vague := !h.says(saysTime|saysDate|saysNothing) && h.unit != base && c.kind == counted
	switch {
	case h.says(saysStep):
		return stepTime
	case c.absolute():
		return calendarTime
	case c.kind == counted && !c.unitless && !vague:
		return countWithUnit
	case c.confirmed():
		return elapsedTime
	case vague:
		return vagueTime
	case c.kind == clocked && c.spans == 0 && c.doubt == nil:
		return elapsedTime
	}
	return uncheckedTime
}

// disorder is 0 for times that never fall, and greater the harder they are to use.
func (c *timeCandidate) disorder() int {
	switch {
	case c.rises+c.falls == 0:
		return 5
	case c.falls == 0:
		return 0
	case c.absolute():
		return 1
	case c.falls == c.wraps:
		return 2
	case c.falls == c.restarts:
		return 3
	}
	return 4
}

// followTimes takes the candidates through the rows, and returns the one with dates, or nil.
func (r *Reader) followTimes(list []*timeCandidate) (dates *timeCandidate, err error) {
	for _, c := range list {
		onlyDays := c.kind == dated && len(c.columns) == 1 && r.isAlwaysMidnight(c.columns[0])
		if c.absolute() && !onlyDays && (dates == nil || c.resolution < dates.resolution) {
			dates = c
		}
	}
	steps, step := r.table.stepColumns(), ""
	visit := func(rec *record) error {
		before := step
		step = stepOf(rec, steps)
		hasDate := dates != nil && dates.follow(rec, step != before)
		for _, c := range list {
			if c != dates && c.follow(rec, step != before) && hasDate {
				c.compare(dates, false)
			}
		}
		return nil
	}
	if len(list) > 1 || steps != nil {
		err = r.table.scan(visit)
	} else {
		for i := range r.sample {
			_ = visit(&r.sample[i]) // it has no error
		}
	}
	for _, c := range list {
		if dates != nil && c != dates {
			c.compare(dates, true)
		}
	}
	return dates, err
}

// settleTime chooses the log's time among its columns, and checks it against the others.
// If anyOrder is set, the rows are going to be sorted.
func (r *Reader) settleTime(anyOrder bool) error {
	list, err := r.timeCandidates()
	if err != nil {
		return err
	}
	dates, err := r.followTimes(list)
	if err != nil {
		return err
	}
	lead := cmp.Or(dates, list[0])
	newestFirst := lead.falls >= 2 && lead.falls > 4*lead.rises
	if newestFirst && !r.reversed {
		if err := r.reverseRows(); err != nil {
			return err
		}
		return r.settleTime(anyOrder)
	}
	c := bestTime(list, dates, anyOrder)
	if err := r.checkTime(c, list, dates); err != nil {
		return err
	}
	restarting := c.falls > 0 && c.falls == c.restarts || c.rank() == stepTime
	if restarting && !c.absolute() && !anyOrder {
		c.steps = r.table.stepColumns()
	}
	c.fromFirstRow = c.sinceEpoch && slices.ContainsFunc(list, func(other *timeCandidate) bool { return other.kind == dated })
	r.time, r.columns[elapsed] = c.timeline, c.columns
	r.assumed[elapsed] = c.unitless
	if dates != nil && c.confirmed() && !dates.orderUnknown && !anyOrder {
		r.start = cmp.Or(dates.epoch, unixEpoch).Add(time.Duration(dates.earliest * float64(time.Second)))
	}
	r.describeTime(c, dates)
	for _, other := range list {
		if c == dates && other.kind == dated && other.confirmed() {
			r.timeStory += ", which agrees with " + r.table.label(other.columns[0].index)
		}
	}
	return nil
}

func bestTime(list []*timeCandidate, dates *timeCandidate, anyOrder bool) *timeCandidate {
	most := slices.MaxFunc(list, func(a, b *timeCandidate) int { return a.rows - b.rows }).rows
	patchy := func(c *timeCandidate) bool { return 10*c.rows < 9*most }
	best := slices.MinFunc(list, func(a, b *timeCandidate) int {
		byDisorder := a.disorder() - b.disorder()
		if anyOrder {
			byDisorder = order(a != dates, b != dates)
		}
		return cmp.Or(order(patchy(a), patchy(b)), byDisorder, a.rank()-b.rank(), b.rises-a.rises)
	})
	// Hours to two decimals tell fewer rows apart than the dates do.
	if dates != nil && dates.falls == 0 && dates.doubt == nil && 10*dates.rises > 11*best.rises && !patchy(dates) {
		return dates
	}
	return best
}

// checkTime refuses a time that is in doubt, and gives a count with no unit the one that the dates show.
func (r *Reader) checkTime(c *timeCandidate, list []*timeCandidate, dates *timeCandidate) error {
	t, label := r.table, r.table.label(c.columns[0].index)
	given := r.file.options.TimeColumn != nil
	byDates, shown := c.unitByDates()
	switch {
	case c.doubt != nil && !c.confirmed():
		return c.doubt
	case c.rank() == vagueTime && len(list) > 1 && !given:
		return r.file.errorf(t.headerLine, "%s could each be the time, or a part of it; choose with --time-column",
			t.list(indexes(r.columns[elapsed])))
	case c.rises+c.falls == 0 && c.rows > enoughRows && c.rows < sampleRows && c.kind == counted:
		return r.file.errorf(t.headerLine, "the time in %s never moves; choose another column with --time-column", label)
	case c.unitless && shown:
		c.columns[0].unit, c.unitless = byDates, false
		c.earliest, c.latest = byDates.apply(c.earliest), byDates.apply(c.latest)
	case c.kind == counted && shown && !c.confirmed() && r.file.options.TimeUnit == "":
		return r.file.errorf(t.headerLine, "%s is headed as %s, but keeps pace with %s only as %s; give --time-unit, or choose with --time-column",
			label, c.columns[0].unit.name(elapsed), t.label(dates.columns[0].index), byDates.name(elapsed))
	}
	if c.orderUnknown {
		r.file.noticef("the day or the month may come first; with one date that changes no result, and --date-order settles it")
	}
	return nil
}

func (r *Reader) describeTime(c, dates *timeCandidate) {
	text := r.table.list(indexes(c.columns))
	switch {
	case c.sinceEpoch:
		text += fmt.Sprintf(" in %s since %d", c.columns[0].unit.name(elapsed), c.epoch.Year())
	case c.kind == dated && c.order != "ymd" && !c.orderUnknown:
		text += ", dates in the order " + c.order
	case c.kind == counted && !c.unitless:
		text += " in " + c.columns[0].unit.name(elapsed)
	case c.kind == clocked && c.leading != minutes && twoParts.MatchString(c.lastText):
		text += " as hours and minutes (--time-unit min reads minutes and seconds)"
	}
	if c.steps != nil {
		text += ", added up over the steps"
	}
	if dates != nil && dates != c && c.spans > 0 {
		other := r.table.label(dates.columns[0].index)
		own, byDates := (c.latest - c.earliest), dates.latest-dates.earliest
		switch {
		case !c.confirmed():
			text += ", which does not keep pace with " + other + " (--time-column chooses)"
		case !dates.orderUnknown && math.Abs(own-byDates) > byDates/100+2*dates.resolution:
			text += fmt.Sprintf(", which keeps pace with %s but for %.0f s of pauses or clock changes", other, math.Abs(own-byDates))
		default:
			text += ", which agrees with " + other
		}
	}
	r.timeStory = text
}
