package logfile

import "fmt"

// What a log may hold. Those of workbooks, Parquet files and lines are in support/xlsx, parquetcheck and textfile.
const (
	// maxColumns is as many as a spreadsheet has.
	maxColumns = 16384
	// headerWithin is the number of lines in which the header must lie. The search also ends once it has
	// weighed headerText bytes as headings, which takes a hundred times as long as reading numbers.
	headerWithin, headerText = 5000, 1 << 20
	// mostLeadingTexts rows with no number may stand before the first of data.
	mostLeadingTexts = 100_000
	// mostWordings of remarks are remembered.
	mostWordings = 1 << 20
	// mostTimes columns are tried as the time; some loggers give each cell its own.
	mostTimes = 64
	// A long table's series are told apart by at most mostKeys columns, with longestKey bytes together.
	mostKeys, longestKey = 64, 1024
	// mostHeld bounds the memory for a table that has to be turned round, sorted or gathered into moments.
	mostHeld = 400 << 20
	// largestPipe bounds the temporary copy of standard input.
	largestPipe = 16 << 30
	// mostCompared is how many fields may be read to tell whether columns of one name are copies.
	// Going back to the top of the file counts as leastCompared.
	mostCompared, leastCompared = 100_000_000, 10_000
)

// A row costs as much as the table is wide, however few fields it has. Past freeFields, a table
// may have mostWidening fields for each that the file holds.
const freeFields, mostWidening = 16 << 20, 256

// widening counts the fields that a file holds, and those that they are made into.
type widening struct{ given, made int64 }

// add reports whether the table is still within the limit.
func (w *widening) add(given, made int) bool {
	w.given, w.made = w.given+int64(given), w.made+int64(made)
	return w.made <= freeFields || w.made <= mostWidening*w.given
}

func (f *file) tooSparse(line, columns int) error {
	return f.errorf(line, "the table has %d columns, and its rows fill fewer than the limit of 1 in %d; "+
		"remove the columns or series that are not needed, or split the log", columns, mostWidening)
}

// Data earns room for more remarks, since a logger may report each poll or print its frames in hex.
const (
	freeRemarks, remarksPerRow = 500_000, 10
	// Of those with one wording, only the first counts as text.
	freeText, textPerByte = 2 << 20, 4
)

// remarkTally holds one pass through a table to the limits on remarks.
type remarkTally struct{ remarks, text, dataRows, dataBytes int64 }

func (t *remarkTally) addData(rec *record) {
	t.dataRows, t.dataBytes = t.dataRows+1, t.dataBytes+int64(rec.length())
}

func (t *remarkTally) addRemark(text int) { t.remarks, t.text = t.remarks+1, t.text+int64(text) }

func (t *remarkTally) check(f *file, line int) error {
	const advice = "remove the rows that hold no readings"
	switch {
	case t.remarks > freeRemarks+remarksPerRow*t.dataRows:
		return f.errorf(line, "more rows of text than the limit of %d, plus %d for each row of data; %s", freeRemarks, remarksPerRow, advice)
	case t.text > freeText+textPerByte*t.dataBytes:
		return f.errorf(line, "more text in remarks than the limit of %s, plus %d times the data; %s", mebibytes(freeText), textPerByte, advice)
	}
	return nil
}

// checkRoom goes through a table that is about to be held whole, so that one too large is refused before it takes the memory.
// It returns the sum of the items that the rows are held as.
func (r *Reader) checkRoom(why, advice string, room func(*record) (items, bytes int)) (items int, err error) {
	total := 0
	err = r.table.scan(func(rec *record) error {
		n, bytes := room(rec)
		items, total = items+n, total+bytes
		if total > mostHeld {
			return r.file.errorf(rec.line, "%s, so the table is held in memory, and here it passes the limit of %s; split the log, or %s",
				why, mebibytes(mostHeld), advice)
		}
		return nil
	})
	return items, err
}

// weight returns how many bytes of a row would be weighed as headings.
func weight(fields []string) (n int) {
	for _, f := range fields {
		n += min(len(f), longestHeading) + 1
	}
	return n
}

func mebibytes(n int) string { return fmt.Sprint(n>>20, " MiB") }

// length returns about the size of the record as a line of text.
func (r *record) length() int {
	n := len(r.fields)
	for _, f := range r.fields {
		n += len(f)
	}
	return n
}
