package logfile

import (
	"fmt"
	"regexp"
	"slices"

	"github.com/rackbms/rackbms/internal/support/suggest"
)

var plainHeading = regexp.MustCompile(`^(time|time_s|current_a|cell\d+_m?v|voltage_v|temp\d+_c|temperature_c)$`)

// isPlain reports whether the log is in our own format, which leaves nothing to explain.
func (r *Reader) isPlain() bool {
	for _, columns := range r.columns {
		for _, c := range columns {
			if !plainHeading.MatchString(r.table.names[c.index]) {
				return false
			}
		}
	}
	return r.table.headerLine <= 1 && !r.pivoted && !r.reversed
}

// describe says how the log is read.
func (r *Reader) describe() {
	d := &r.direction
	guessed := slices.Contains(r.assumed[:], true) || r.time.kind == clocked
	signChanged := d.byMode || d.flipped != r.file.options.FlipCurrent
	if !r.isPlain() || guessed || signChanged {
		if r.table.headerLine > 1 {
			r.file.noticef("the header is on line %d", r.table.headerLine)
		}
		if r.assumed[elapsed] {
			r.timeStory += assumption(elapsed, base)
		}
		r.file.noticef("time: %s", r.timeStory)
		if r.HasCurrent() {
			r.file.noticef("current: %s; %s", r.describeColumns(current), r.describeSign())
		}
		cells := suggest.Count(len(r.columns[voltage]), "cell")
		if n := r.file.options.SeriesCells; n > 1 {
			cells += fmt.Sprintf(", as the mean of %d in series", n)
		}
		r.file.noticef("%s: %s", cells, r.describeColumns(voltage))
		if n := len(r.columns[temperature]); n > 0 {
			r.file.noticef("%s: %s", suggest.Count(n, "temperature"), r.describeColumns(temperature))
		}
	}
	if unread := r.unread(); unread != nil {
		r.file.noticef("columns not read: %s", r.table.list(unread))
	}
}

func assumption(q quantity, u unit) string {
	return fmt.Sprintf(", with no unit, read as %s (%s names another)", u.name(q), about[q].unitFlag)
}

func (r *Reader) describeColumns(q quantity) string {
	columns := r.columns[q]
	first, last := columns[0], columns[len(columns)-1]
	text := r.table.list(indexes(columns))
	if len(columns) > 3 {
		text = r.table.label(first.index) + " to " + r.table.label(last.index)
	}
	switch {
	case slices.ContainsFunc(columns, func(c column) bool { return c.unit != first.unit }):
		return text + ", each in its own unit"
	case r.assumed[q]:
		return text + assumption(q, first.unit)
	}
	return text + " in " + first.unit.name(q)
}

func (r *Reader) describeSign() string {
	d, text := &r.direction, "positive when charging"
	switch {
	case d.paired:
		text = "a column for each direction"
	case d.byMode:
		text = "its sign comes from " + r.table.label(d.mode)
	case d.custom != "":
		text = "positive when discharging, as " + d.custom + " logs it, and so reversed"
	case d.flipped && d.shownBy != "":
		text = "positive when discharging, as " + d.shownBy + " shows, and so reversed"
	case d.flipped:
		text = "positive when discharging, and so reversed"
	}
	if d.confirmed {
		text += ", which the log bears out"
	}
	return text
}

// unread returns the named columns that are not read.
func (r *Reader) unread() (unread []int) {
	read := map[int]bool{}
	for _, columns := range r.columns {
		for _, c := range columns {
			read[c.index] = true
		}
	}
	if r.direction.byMode {
		read[r.direction.mode] = true
	}
	for i, name := range r.table.names {
		if !read[i] && name != "" {
			unread = append(unread, i)
		}
	}
	return unread
}
