package logfile

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
)

// enoughRows of data below a header that has all that can be wanted end the search.
const enoughRows = 20

// table is a source with its header found.
type table struct {
	source
	names []string
	// above is the row of text over the header, and units the row of units below it. Either may be nil.
	above, units []string
	// headerLine is the line of names, and lastLine the last before the data.
	headerLine, lastLine int
	score                int
	// typed is set if the file stores numbers and not their text. Its rows may leave their last blank fields out.
	typed bool
	// separator is that of a text, or 0.
	separator byte
	// written is the header as it stands in the file.
	written []string
	// unnamed is set if the rows have more columns than the header names.
	unnamed bool

	file     *file
	widening widening
	// remarks is nil until the columns are known.
	remarks *remarks
}

// scorer rates a record as a header: 0 if it is none, and more for more columns known.
type scorer func(fields []string) int

const (
	// complete is added to the score of a header that has all that is needed,
	// and sufficient too if no table further down could have more.
	complete   = 1 << 20
	sufficient = 1 << 18
)

// findHeader picks the best of a source's first records. If none scores, it is
// the record above the first row of numbers, so that a message can quote it.
func findHeader(s source, score scorer, within int) (*table, error) {
	t, fallback := &table{source: s}, &table{source: s}
	var above []string
	dataRows, weighed := 0, 0
	for weighed < headerText && (dataRows < enoughRows || t.score < complete+sufficient) {
		r, err := s.next()
		if errors.Is(err, io.EOF) || err == nil && r.line > within {
			break
		} else if err != nil {
			if t.score > 0 || dataRows >= enoughRows {
				break // reading the rows will report it
			}
			return nil, err
		}
		underHeader := t.score > 0 && t.units == nil && dataRows == 0 && r.line <= t.lastLine+2
		switch {
		case r.blank():
		case underHeader && isUnitRow(r.fields):
			t.units, t.lastLine = slices.Clone(r.fields), r.line
		case isDataRow(r.fields):
			if len(r.fields) > len(fallback.names) && dataRows == 0 {
				fallback.names = make([]string, len(r.fields))
			}
			if t.score > 0 || len(r.fields) > 2 {
				dataRows++
			}
			above = nil
		default:
			names := slices.Clone(r.fields)
			weighed += weight(names)
			n := score(names)
			if n < complete && slices.ContainsFunc(names, isNumber) && !isDataRow(above) {
				n = max(n, score(joinGroups(above, names)))
			}
			if t.yieldsTo(n, dataRows) {
				*t = table{source: s, names: names, above: above, headerLine: r.line, lastLine: r.line, score: n}
				dataRows = 0
			}
			if dataRows == 0 && len(names) >= len(fallback.names) {
				fallback.lastLine = r.line
				if !isUnitRow(names) {
					fallback.names, fallback.above, fallback.headerLine = names, above, r.line
				}
			}
			above = names
		}
	}
	if t.score == 0 {
		return fallback, nil
	}
	return t, nil
}

// yieldsTo reports whether a later header is the better one. A table that is
// under way yields only to one that has what it lacks, and not to a summary below it.
func (t *table) yieldsTo(score, dataRows int) bool {
	if dataRows >= enoughRows {
		return score/sufficient > t.score/sufficient
	}
	return score > t.score
}

// isDataRow reports whether most fields start with a digit, and none names a
// time, as the first field of a header of cell numbers does.
func isDataRow(fields []string) bool {
	numeric, filled := 0, 0
	for _, f := range fields[:min(len(fields), 64)] {
		if f == "" {
			continue
		}
		filled++
		if startsAsNumber(f) {
			numeric++
		} else if namesTime(f) {
			return false
		}
	}
	return numeric*2 > filled
}

func namesTime(field string) bool {
	h, ok := parseHeading(field)
	return ok && h.quantity == elapsed
}

func startsAsNumber(field string) bool {
	if _, ok := plainNumber(field, '.'); ok {
		return true
	}
	if startsWithLetter(field) {
		return false
	}
	_, err := splitNumeral(field[:min(len(field), longestHeading)])
	return err == nil && !strings.ContainsAny(field, "号#")
}

func isUnitRow(fields []string) bool {
	known, other := 0, 0
	for _, f := range fields {
		isUnit := false
		for q := range quantities {
			_, ok := findUnit(q, f)
			isUnit = isUnit || ok
		}
		switch {
		case startsAsNumber(f) && (!isUnit || !strings.ContainsAny(f, "([")):
			return false
		case isUnit:
			known++
		case len(strings.Trim(f, "()[]")) > 4:
			other++
		}
	}
	return known > other
}

// start moves to the first record of data.
func (t *table) start() error {
	t.widening = widening{}
	if t.remarks != nil {
		t.remarks.tally = remarkTally{}
	}
	if err := t.rewind(); err != nil {
		return err
	}
	for line := 0; line < t.lastLine; {
		r, err := t.next()
		if err != nil {
			return err
		}
		line = r.line
	}
	return nil
}

// nextFilled returns the next record that is not blank.
func (t *table) nextFilled() (*record, error) {
	for {
		rec, err := t.next()
		switch {
		case err != nil:
			return nil, err
		case rec.blank():
		case !t.widening.add(len(rec.fields), len(t.names)):
			return nil, t.file.tooSparse(rec.line, len(t.names))
		case t.remarks == nil:
			return rec, nil
		default:
			t.remarks.mark(rec)
			return rec, t.remarks.tally.check(t.file, rec.line)
		}
	}
}

// errEnough ends a scan early.
var errEnough = errors.New("enough rows have been seen")

// scan visits each record of data that is not blank, until visit returns an error.
func (t *table) scan(visit func(*record) error) error {
	err := t.start()
	for err == nil {
		var rec *record
		if rec, err = t.nextFilled(); err == nil {
			err = visit(rec)
		}
	}
	if errors.Is(err, io.EOF) || errors.Is(err, errEnough) {
		return nil
	}
	return err
}

// checkWidth refuses numbers beyond the header's last column, which show that fields have shifted.
func (t *table) checkWidth(f *file, rec *record) error {
	if t.typed || t.unnamed || len(rec.fields) <= len(t.names) || !slices.ContainsFunc(rec.fields[len(t.names):], isNumber) {
		return nil
	}
	return f.errorf(rec.line, "%d fields under a header of %d; if numbers have decimal commas, save the file with semicolons between fields",
		len(rec.fields), len(t.names))
}

func (t *table) badField(f *file, rec *record, column int, text string, err error) error {
	problem := err.Error()
	switch {
	case errors.Is(err, errNotNumber):
		problem = "is not a number; mend it or leave it blank"
	case errors.Is(err, errWhichMark):
		problem = "is ambiguous: " + problem + "; give --decimal comma or --decimal point"
	}
	return f.errorf(rec.line, "%q in %s %s", clip(text), t.label(column), problem)
}

// label names a column in a message.
func (t *table) label(i int) string {
	if t.names[i] == "" {
		return fmt.Sprint("column ", i+1)
	}
	return fmt.Sprintf("%q", clip(t.names[i]))
}

// list names the first few of some columns.
func (t *table) list(indexes []int) string {
	const most = 8
	var labels []string
	for _, i := range indexes[:min(len(indexes), most)] {
		labels = append(labels, t.label(i))
	}
	if len(indexes) > most {
		return fmt.Sprintf("%s and %d more", strings.Join(labels, ", "), len(indexes)-most)
	}
	return strings.Join(labels, ", ")
}

// describe says what was taken for the header, for a message about a missing column.
func (t *table) describe() string {
	if !slices.ContainsFunc(t.names, func(name string) bool { return name != "" }) {
		return "the file has no header"
	}
	all := make([]int, len(t.names))
	for i := range all {
		all[i] = i
	}
	return "the header has " + t.list(all)
}

func clip(s string) string {
	if start := fmt.Sprintf("%.40s", s); len(start) < len(s) {
		return start + "..."
	}
	return s
}
