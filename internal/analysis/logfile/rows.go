package logfile

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"
)

// replace gives the table other rows, with no header among them.
func (r *Reader) replace(rows source) error {
	r.table.source, r.table.lastLine = rows, 0
	return r.resample()
}

// edited is a source that changes or leaves out the rows of a table.
type edited struct {
	table table
	// edit returns the record, another in its place, or errLeftOut.
	edit func(*record) (*record, error)
}

// keeping returns the rows of a table that pass a test.
func keeping(t *table, test func(*record) bool) *edited {
	return &edited{*t, func(rec *record) (*record, error) {
		if test(rec) {
			return rec, nil
		}
		return nil, errLeftOut
	}}
}

var errLeftOut = errors.New("the row is left out")

func (e *edited) rewind() error { return e.table.start() }

func (e *edited) next() (*record, error) {
	for {
		rec, err := e.table.next()
		if err != nil {
			return nil, err
		}
		if kept, err := e.edit(rec); !errors.Is(err, errLeftOut) {
			return kept, err
		}
	}
}

// skipSummaries deals with tables that nest a cycler's records under rows for
// each cycle and step, as Neware's do. The records are indented by blank fields.
func (r *Reader) skipSummaries() error {
	t := r.table
	filled := func(field string) bool { return field != "" }
	indent, outer := slices.IndexFunc(t.names, filled), slices.IndexFunc(t.above, filled)
	isRecord := func(rec *record) bool { return slices.IndexFunc(rec.fields, filled) >= indent }
	nested := outer >= 0 && outer < indent && slices.ContainsFunc(r.sample, func(rec record) bool { return isRecord(&rec) })
	if !nested || !slices.ContainsFunc(r.sample, func(rec record) bool { return !isRecord(&rec) }) {
		t.names = joinGroups(t.above, t.names)
		return nil
	}
	r.file.noticef("only the indented rows are read; the others sum up steps and cycles")
	return r.replace(keeping(t, isRecord))
}

// filterRows applies --where.
func (r *Reader) filterRows() error {
	for _, condition := range r.file.options.Where {
		name, want, _ := strings.Cut(condition, "=")
		i, err := r.find("--where", name)
		if err != nil {
			return err
		}
		example, wanted := r.sample[0].field(i), strings.TrimSpace(want)
		err = r.replace(keeping(r.table, func(rec *record) bool { return strings.EqualFold(rec.field(i), wanted) }))
		if len(r.sample) == 0 {
			return r.file.errorf(r.table.headerLine, "--where: no row has %q in %s; the first has %q", want, r.table.label(i), clip(example))
		} else if err != nil {
			return err
		}
	}
	return nil
}

// listItems returns the numbers of a field such as [3.301, 3.302, 3.299] or 3301_3302_3299, or nil.
func listItems(field string) []string {
	inner := strings.Trim(field, "[]{}() ")
	for _, separator := range []string{";", "|", "_", ",", " "} {
		if !strings.Contains(inner, separator) {
			continue
		}
		items := strings.Split(strings.TrimSuffix(inner, separator), separator)
		if separator == " " {
			items = strings.Fields(inner)
		}
		for i := range items {
			items[i] = strings.Trim(items[i], ` '"`)
		}
		return items
	}
	return nil
}

var listWords = strings.NewReplacer("list", "", "array", "", "列表", "", "temps", "temp")

// expandLists gives a column of its own to each item of a field that lists all cells or sensors.
func (r *Reader) expandLists() error {
	t := r.table
	inner := *t
	t.names = slices.Clone(t.names)
	type list struct{ index, length int }
	var lists []list
	for i, name := range inner.names {
		h, ok := parseHeading(listWords.Replace(fold(name)) + " 1")
		if !ok || h.quantity != voltage && h.quantity != temperature {
			continue
		}
		length := 0
		for k := range r.sample {
			field := r.sample[k].field(i)
			if items := listItems(field); len(items) > 1 && !isNumber(field) && isNumber(items[0]) && isNumber(items[1]) {
				length = max(length, len(items))
			}
		}
		if length == 0 {
			continue
		}
		if len(t.names)+length > maxColumns {
			return r.file.errorf(t.headerLine, "the list in %s makes more columns than the limit of %d; split the log", inner.label(i), maxColumns)
		}
		lists = append(lists, list{i, length})
		t.names[i] = ""
		for n := range length {
			t.names = append(t.names, itemName(h, n+1))
		}
		r.file.noticef("%s is a list, read as %d columns", inner.label(i), length)
	}
	if lists == nil {
		return nil
	}
	width, whole := len(inner.names), len(t.names)
	var widening widening
	return r.replace(&edited{inner, func(rec *record) (*record, error) {
		if len(rec.fields) != width && !inner.typed || !slices.ContainsFunc(rec.fields, startsAsNumber) {
			return rec, nil
		}
		fields, given := resized(slices.Clone(rec.fields), width), len(rec.fields)
		for _, l := range lists {
			items := listItems(fields[l.index])
			fields, given = append(fields, resized(items, l.length)...), given+len(items)
		}
		if !widening.add(given, whole) {
			return nil, r.file.tooSparse(rec.line, whole)
		}
		return &record{fields: fields, line: rec.line, unended: rec.unended}, nil
	}})
}

func resized(fields []string, n int) []string {
	return append(fields[:min(len(fields), n)], make([]string, max(n-len(fields), 0))...)
}

func itemName(h heading, n int) string {
	name := fmt.Sprint(about[h.quantity].noun, " ", n)
	if symbol, ok := unitNames[h.quantity][h.unit]; ok {
		name += " (" + symbol + ")"
	}
	return name
}

// held is a source of rows that are kept in memory, in about their size in the file.
type held struct {
	rows   []heldRow
	read   int
	record record
}

type heldRow struct {
	// fields are joined by fieldSeparator.
	fields  string
	line    int
	unended bool
	at      time.Duration
}

const fieldSeparator = "\x1f"

// newHeld makes room for the whole table.
func (r *Reader) newHeld(why string) (*held, error) {
	const overhead = 48
	rows, err := r.checkRoom(why, "sort it with the oldest row first", func(rec *record) (int, int) { return 1, rec.length() + overhead })
	if err != nil {
		return nil, err
	}
	return &held{rows: make([]heldRow, 0, rows)}, nil
}

func (h *held) add(rec *record, at time.Duration) {
	joined := strings.Join(rec.fields, fieldSeparator)
	if len(rec.fields) == 1 { // Join has made no copy
		joined = strings.Clone(joined)
	}
	h.rows = append(h.rows, heldRow{joined, rec.line, rec.unended, at})
}

func (h *held) rewind() error {
	h.read = 0
	return nil
}

func (h *held) next() (*record, error) {
	if h.read == len(h.rows) {
		return nil, io.EOF
	}
	row := h.rows[h.read]
	h.read++
	fields := slices.AppendSeq(h.record.fields[:0], strings.SplitSeq(row.fields, fieldSeparator))
	h.record = record{fields: fields, line: row.line, unended: row.unended}
	return &h.record, nil
}

func (r *Reader) reverseRows() error {
	h, err := r.newHeld("the newest row comes first")
	if err != nil {
		return err
	}
	err = r.table.scan(func(rec *record) error {
		h.add(rec, 0)
		return nil
	})
	if err != nil {
		return err
	}
	slices.Reverse(h.rows)
	r.reversed = true
	r.file.noticef("the newest row comes first, so the rows are read from the last")
	return r.replace(h)
}

// sortRows applies --sort-rows. A row with no time stays behind the one before it.
func (r *Reader) sortRows() error {
	h, err := r.newHeld("the rows are to be sorted")
	if err != nil {
		return err
	}
	err = r.table.scan(func(rec *record) error {
		text := r.time.textOf(rec)
		if at, err := r.time.at(rec, text); err == nil {
			r.time.advance(at, text)
		}
		h.add(rec, r.time.last)
		return nil
	})
	if err != nil {
		return err
	}
	slices.SortStableFunc(h.rows, func(a, b heldRow) int { return cmp.Compare(a.at, b.at) })
	r.time.pass = pass{}
	return r.replace(h)
}
