package xlsx

import (
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"strconv"
)

// Row is one that the file stores. Those that it leaves out are empty.
type Row struct {
	// Number counts from 1, and rises from row to row.
	Number int
	// Cells are the values as stored, which a format has not rounded, from column A to the last that is filled.
	Cells []string
	// Dated has the indexes of the cells whose number is shown as a date or a time, and so counts days.
	Dated []int
}

// Rows streams a sheet.
type Rows struct {
	book *Book
	part *part
	row  Row
	// text is the length of the row's cells. work sums that up over the rows, with their gaps.
	text, work int64
}

// Rows starts at the top of a sheet.
func (b *Book) Rows(sheet string) (*Rows, error) {
	f := b.partOf[sheet]
	if f == nil {
		return nil, errors.New("the archive lacks its part")
	}
	p, err := openPart(f)
	return &Rows{book: b, part: p}, err
}

// Line returns the number of the row that Next last read or failed on.
func (r *Rows) Line() int { return r.row.Number }

// Next returns a row that the next call overwrites, or io.EOF after the last.
func (r *Rows) Next() (*Row, error) {
	for r.part != nil {
		token, err := r.part.inside()
		switch t := token.(type) {
		case nil:
			return nil, err
		case xml.StartElement:
			if t.Name.Local == "row" {
				return &r.row, r.readRow(attribute(t, "r"))
			}
		case xml.EndElement:
			switch t.Name.Local {
			case "sheetData", "worksheet", "chartsheet", "dialogsheet":
				return nil, r.finish()
			}
		}
	}
	return nil, io.EOF
}

// finish reads to the end of the part, where the archive's checksum shows whether the values were right.
func (r *Rows) finish() error {
	rest := r.part.unpacked
	r.part = nil
	if _, err := io.Copy(io.Discard, rest); err != nil {
		return err
	}
	return io.EOF
}

func (r *Rows) readRow(given string) error {
	r.part.startItem()
	number, err := strconv.Atoi(given)
	if given != "" && err != nil {
		return fmt.Errorf("%.20q is not the number of a row", given)
	}
	r.row, r.text = Row{max(number, r.row.Number+1), r.row.Cells[:0], r.row.Dated[:0]}, 0
	if r.row.Number > mostRows {
		return beyond("it has more rows than the limit of %d", mostRows)
	}
	for column := 0; ; {
		token, err := r.part.inside()
		switch t := token.(type) {
		case xml.StartElement:
			if t.Name.Local == "c" {
				column, err = r.readCell(t, column)
			}
		case xml.EndElement:
			if t.Name.Local == "row" {
				return r.checkWork()
			}
		}
		if err != nil {
			return err
		}
	}
}

// checkWork refuses a sheet that makes much out of little: a cell in the last column costs as much as a full row, and
// each mention of a shared text as much as the text.
func (r *Rows) checkWork() error {
	const free, mostForAByte = 32 << 20, 20
	r.work += int64(len(r.row.Cells)) + r.text
	if r.work > free && r.work > mostForAByte*r.part.decoder.InputOffset() {
		return beyond("its rows are mostly gaps or one long text, more than the limit of %d for each byte stored", mostForAByte)
	}
	return nil
}

// readCell is given the column of the cell before, from 1, and returns that of this one.
func (r *Rows) readCell(e xml.StartElement, before int) (column int, err error) {
	column = columnOf(attribute(e, "r"), before+1)
	if column > mostColumns {
		return 0, beyond("a row has more cells than the limit of %d", mostColumns)
	}
	kind, style := attribute(e, "t"), attribute(e, "s")
	text, err := r.part.text("c")
	if err == nil && kind == "s" && text != "" {
		text, err = r.book.texts.get(text)
	}
	if err != nil || text == "" {
		return column, err
	}
	r.text += int64(len(text))
	if r.text > longestRow {
		return 0, beyond("a row's text is longer than the limit of %d MiB", longestRow>>20)
	}
	row := &r.row
	row.Cells = append(row.Cells, make([]string, max(column-len(row.Cells), 0))...)
	row.Cells[column-1] = text
	if style != "" && (kind == "" || kind == "n") {
		if i, _ := strconv.Atoi(style); i >= 0 && i < len(r.book.dated) && r.book.dated[i] {
			row.Dated = append(row.Dated, column-1)
		}
	}
	return column, nil
}

// columnOf returns 28 for AB7.
func columnOf(reference string, otherwise int) (column int) {
	for _, c := range []byte(reference) {
		if letter := c | 0x20; letter >= 'a' && letter <= 'z' && column <= mostColumns {
			column = 26*column + int(letter-'a') + 1
		}
	}
	if column == 0 {
		return otherwise
	}
	return column
}
