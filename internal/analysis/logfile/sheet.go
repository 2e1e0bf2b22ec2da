package logfile

import (
	"fmt"
	"io"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/xuri/excelize/v2"

	"github.com/rackbms/rackbms/internal/support/suggest"
)

// A part of a workbook that unpacks to more than inMemory is streamed from a temporary file.
const (
	inMemory    = 4 << 20
	maxUnpacked = 16 << 30
)

// sheet is a source in a workbook. It reads the values that are stored, not
// those shown, which a cell's format may have rounded.
type sheet struct {
	file *file
	book *excelize.File
	name string
	// epoch is day 0 of the workbook's dates.
	epoch time.Time
	// dated marks the columns whose numbers are shown as dates or times.
	dated  map[int]bool
	rows   *excelize.Rows
	record record
}

func (f *file) findSheet(score scorer) (*table, error) {
	book, err := excelize.OpenReader(io.NewSectionReader(f, 0, math.MaxInt64),
		excelize.Options{UnzipXMLSizeLimit: inMemory, UnzipSizeLimit: maxUnpacked})
	if err != nil {
		return nil, f.errorf(0, "cannot read this as an XLSX workbook (%w); save it again as XLSX or CSV", err)
	}
	open := &workbook{File: book}
	f.book = open
	names := book.GetSheetList()
	if len(names) == 0 {
		return nil, f.errorf(0, "this archive is not an XLSX workbook; unpack it, or save it as XLSX or CSV")
	}
	if want := f.options.Sheet; want != "" {
		i := slices.IndexFunc(names, func(name string) bool { return fold(name) == fold(want) })
		if i < 0 {
			return nil, f.errorf(0, "--sheet: there is no sheet %q; %s", want, suggest.Hint(want, names))
		}
		names = names[i : i+1]
	}
	epoch := spreadsheetEpoch
	if p, err := book.GetWorkbookProps(); err == nil && p.Date1904 != nil && *p.Date1904 {
		epoch = time.Date(1904, 1, 1, 0, 0, 0, 0, time.UTC)
	}
	// A cycler's workbook has summaries of steps and cycles, which may look like logs, beside its records.
	slices.SortStableFunc(names, func(a, b string) int { return order(summarySheet.MatchString(a), summarySheet.MatchString(b)) })
	var best *table
	var logs []string
	for _, name := range names {
		s := &sheet{file: f, book: book, name: name, epoch: epoch}
		open.sheets = append(open.sheets, s)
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

// workbook closes its sheets' temporary files before it removes them.
type workbook struct {
	*excelize.File
	sheets []*sheet
}

func (w *workbook) Close() error {
	for _, s := range w.sheets {
		s.stop()
	}
	return w.File.Close()
}

func (s *sheet) stop() {
	if s.rows != nil {
		s.rows.Close()
		s.rows = nil
	}
}

func (s *sheet) rewind() (err error) {
	s.stop()
	s.record.line = 0
	s.rows, err = s.book.Rows(s.name)
	return s.damaged(err)
}

func (s *sheet) damaged(err error) error {
	if err == nil {
		return nil
	}
	return s.file.errorf(s.record.line, "sheet %q is damaged (%w); save the workbook again", s.name, err)
}

var shownAsDate = regexp.MustCompile(`\d:\d|\d[-/.年]\w+[-/.月]\d|\d[-/ ]\pL{3}\b|\pL{3}[- ]\d`)

// findDates compares the first rows of data as stored with the same rows as shown.
func (s *sheet) findDates(after int) error {
	shown, err := s.book.Rows(s.name)
	if err != nil {
		return s.damaged(err)
	}
	defer shown.Close()
	if err := s.rewind(); err != nil {
		return err
	}
	dated := map[int]bool{}
	for s.record.line < after+20 && shown.Next() {
		stored, err := s.next()
		if err != nil {
			return err
		}
		texts, err := shown.Columns()
		if err != nil {
			return s.damaged(err)
		}
		for i, text := range texts {
			if stored.line > after && isNumber(stored.field(i)) && !isNumber(text) && shownAsDate.MatchString(text) {
				dated[i] = true
			}
		}
	}
	s.dated = dated
	return nil
}

func (s *sheet) next() (*record, error) {
	if !s.rows.Next() {
		if err := s.rows.Error(); err != nil {
			return nil, s.damaged(err)
		}
		return nil, io.EOF
	}
	s.record.line++
	fields, err := s.rows.Columns(excelize.Options{RawCellValue: true})
	if err != nil {
		return nil, s.damaged(err)
	}
	for i, f := range fields {
		fields[i] = strings.TrimSpace(f)
		if s.dated[i] {
			fields[i] = s.date(fields[i])
		}
	}
	s.record.fields = fields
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
	return s.epoch.Add(d).Format("2006-01-02 15:04:05.000")
}
