package logfile

import (
	"errors"
	"fmt"
	"io"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/rackbms/rackbms/internal/support/suggest"
	"github.com/rackbms/rackbms/internal/support/xlsx"
)

// sheet is a source in a workbook. It reads the values that are stored, not
// those shown, which a cell's format may have rounded.
type sheet struct {
	file *file
	book *xlsx.Book
	name string
	// dated marks the columns whose numbers are shown as dates or times.
	dated  []bool
	rows   *xlsx.Rows
	record record
}

const beyondWorkbook = "save the log as CSV, or copy its values to a new workbook"

func (f *file) openWorkbook() (*xlsx.Book, error) {
	size, err := f.size()
	if err != nil {
		return nil, f.errorf(0, "%w", err)
	}
	book, err := xlsx.Open(f, size)
	switch {
	case errors.Is(err, xlsx.ErrNotWorkbook):
		return nil, f.errorf(0, "%w; unpack it, or save it as XLSX or CSV", err)
	case errors.As(err, new(xlsx.LimitError)):
		return nil, f.errorf(0, "this workbook is too large: %w; %s", err, beyondWorkbook)
	case err != nil:
		return nil, f.errorf(0, "cannot read this as an XLSX workbook (%w); save it again as XLSX or CSV", err)
	}
	return book, nil
}

func (f *file) findSheet(score scorer) (*table, error) {
	book, err := f.openWorkbook()
	if err != nil {
		return nil, err
	}
	names := book.Sheets()
	if want := f.options.Sheet; want != "" {
		i := slices.IndexFunc(names, func(name string) bool { return fold(name) == fold(want) })
		if i < 0 {
			return nil, f.errorf(0, "--sheet: there is no sheet %q; %s", want, suggest.Hint(want, names))
		}
		names = names[i : i+1]
	}
	// A cycler's workbook has summaries of steps and cycles, which may look like logs, beside its records.
	slices.SortStableFunc(names, func(a, b string) int { return order(summarySheet.MatchString(a), summarySheet.MatchString(b)) })
	var best *table
	var logs []string
	for _, name := range names {
		s := &sheet{file: f, book: book, name: name}
		if err := s.rewind(); err != nil {
			return nil, err
		}
		t, err := findHeader(s, score, headerWithin)
		if err != nil {
			return nil, err
		}
		if t.score >= complete {
			logs = append(logs, strconv.Quote(name))
		}
		if best == nil || best.score < complete && (t.score > best.score || len(best.names) == 0) {
			best = t
		}
	}
	if len(logs) > 1 {
		f.noticef("only sheet %s is read; --sheet chooses %s", logs[0], suggest.List(logs[1:]))
	}
	best.typed = true
	return best, best.source.(*sheet).findDates(best.lastLine)
}

var summarySheet = regexp.MustCompile(`(?i)^(step|cycle|statis|summary|info|global|工步|循环)`)

// order sorts false before true.
func order(a, b bool) int {
	switch {
	case a == b:
		return 0
	case b:
		return -1
	}
	return 1
}

func (s *sheet) rewind() (err error) {
	s.rows, err = s.book.Rows(s.name)
	if err != nil {
		return s.explain(0, err)
	}
	return nil
}

func (s *sheet) explain(line int, err error) error {
	switch {
	case errors.As(err, new(xlsx.LimitError)):
		return s.file.errorf(line, "sheet %q is too large: %w; %s", s.name, err, beyondWorkbook)
	case errors.Is(err, io.EOF):
		return io.EOF
	}
	return s.file.errorf(line, "sheet %q is damaged (%w); save the workbook again", s.name, err)
}

// findDates goes by the formats in the first rows of data.
func (s *sheet) findDates(after int) error {
	if err := s.rewind(); err != nil {
		return err
	}
	s.dated = make([]bool, maxColumns)
	for seen := 0; seen < enoughRows; {
		row, err := s.rows.Next()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return s.explain(s.rows.Line(), err)
		}
		if row.Number > after && len(row.Cells) > 0 {
			seen++
			for _, i := range row.Dated {
				s.dated[i] = true
			}
		}
	}
	return nil
}

func (s *sheet) next() (*record, error) {
	row, err := s.rows.Next()
	if err != nil {
		return nil, s.explain(s.rows.Line(), err)
	}
	for i, f := range row.Cells {
		if f != "" {
			row.Cells[i] = strings.TrimSpace(f)
			if s.dated != nil && s.dated[i] {
				row.Cells[i] = s.date(row.Cells[i])
			}
		}
	}
	s.record = record{fields: row.Cells, line: row.Number}
	return &s.record, nil
}

// date spells out a count of days, to the millisecond that it is good for.
func (s *sheet) date(field string) string {
	const firstDate, lastDate = 3650, 100000 // fewer days are a span of time
	count, err := strconv.ParseFloat(field, 64)
	if err != nil || !(count >= 0 && count < lastDate) {
		return field
	}
	d := time.Duration(math.Round(count*86400e3)) * time.Millisecond
	if count < firstDate {
		return fmt.Sprintf("%d:%02d:%06.3f", d/time.Hour, d/time.Minute%60, (d % time.Minute).Seconds())
	}
	return s.book.Epoch.Add(d).Format("2006-01-02 15:04:05.000")
}
