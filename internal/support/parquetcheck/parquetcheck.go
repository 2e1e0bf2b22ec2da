// Package parquetcheck holds a Parquet file to what it declares, before the library reads it. The library makes room
// for whatever length or count it finds, so that one damaged byte can cost gigabytes, and no recover catches that.
// It imports nothing of ours.
//
//	file, err := parquetcheck.Open(r, size)
//	for i, group := range file.RowGroups() {
//		err = file.CheckGroup(i) // and only then group.Rows()
//	}
package parquetcheck

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/parquet-go/parquet-go"
	"github.com/parquet-go/parquet-go/encoding/thrift"
	"github.com/parquet-go/parquet-go/format"
)

// What a file may hold.
const (
	mostColumns = 1 << 14
	// deepest bounds the nesting of columns, and of the structures that describe them.
	deepest, longestName = 16, 1024
	// mostEntries counts the structures in the footer's lists: about four for each column of each row group.
	largestFooter, mostEntries = 64 << 20, 500_000
	// largestPage is after decoding. mostHeld is for a page and the dictionary of every column, which are read side by side.
	largestPage, mostHeld = 64 << 20, 400 << 20
	// mostInRow counts the items of a row's lists.
	mostInRow = 1 << 16
	// A log's time alone takes a bit a row. Past a start that is free, denser files are padding.
	freeRows, rowsForAByte     = 1 << 20, 20
	freeValues, valuesForAByte = 16 << 20, 500
	freeBytes, bytesForAByte   = 256 << 20, 1000
)

// LimitError says which limit a file is beyond. Any other error means that it is damaged.
type LimitError string

func (e LimitError) Error() string { return string(e) }

func beyond(format string, args ...any) error { return LimitError(fmt.Sprintf(format, args...)) }

// File is one whose footer has been checked.
type File struct {
	*parquet.File
	checked map[int]bool
	// unpacked sums up the pages that have been checked.
	unpacked int64
	pages    pageReader
}

// Open reads a file's footer. Like the library, it and CheckGroup may panic on a damaged file.
func Open(r io.ReaderAt, size int64) (*File, error) {
	footer, err := readFooter(r, size)
	if err != nil {
		return nil, err
	}
	if err := checkFooter(footer, size); err != nil {
		return nil, err
	}
	file, err := parquet.OpenFile(r, size, parquet.SkipPageIndex(true), parquet.SkipBloomFilters(true))
	return &File{File: file, checked: map[int]bool{}}, err
}

func readFooter(r io.ReaderAt, size int64) (*format.FileMetaData, error) {
	var end [8]byte
	if _, err := r.ReadAt(end[:], size-8); err != nil || string(end[4:]) != "PAR1" {
		return nil, errors.New("it does not end as one")
	}
	length := int64(binary.LittleEndian.Uint32(end[:]))
	switch {
	case length > size-8:
		return nil, errors.New("its footer is longer than the file")
	case length > largestFooter:
		return nil, beyond("its footer is larger than the limit of %d MiB", largestFooter>>20)
	}
	footer := new(format.FileMetaData)
	return footer, decode(bufio.NewReader(io.NewSectionReader(r, size-8-length, length)), length, footer)
}

// decode reads a structure of at most so many bytes, once it is known that all its lists and strings are there.
func decode(in *bufio.Reader, most int64, v any) error {
	w := walker{in: in, most: most}
	if err := w.value(structType, 0); err != nil {
		return err
	}
	return thrift.Unmarshal(new(thrift.CompactProtocol), w.read, v)
}

func checkFooter(footer *format.FileMetaData, size int64) error {
	columns, err := countColumns(footer.Schema)
	if err != nil {
		return err
	}
	var rows, values, packed float64 // which cannot overflow
	for _, group := range footer.RowGroups {
		if len(group.Columns) != columns || group.NumRows < 0 {
			return errors.New("a row group does not fit the schema")
		}
		rows += float64(group.NumRows)
		for i := range group.Columns {
			chunk := &group.Columns[i].MetaData
			if chunk.TotalCompressedSize < 0 {
				return errCut
			}
			values += float64(max(chunk.NumValues, group.NumRows))
			packed += float64(chunk.TotalCompressedSize)
		}
	}
	switch {
	case packed > 2*float64(size):
		return errors.New("its columns are longer than the file")
	case rows > freeRows && rows > rowsForAByte*float64(size):
		return beyond("it declares %.0f rows, more than the limit of %d for each byte of the file", rows, rowsForAByte)
	case values > freeValues && values > valuesForAByte*float64(size):
		return beyond("it declares %.0f values, more than the limit of %d for each byte of the file", values, valuesForAByte)
	}
	return nil
}

// countColumns walks the schema, which lists a tree depth first.
func countColumns(schema []format.SchemaElement) (columns int, err error) {
	var awaited []int32 // the children to come, of each group that is open
	for i := range schema {
		e := &schema[i]
		if last := len(awaited) - 1; last >= 0 {
			awaited[last]--
		}
		if e.Type.Valid {
			columns++
		} else if e.NumChildren.V > 0 {
			awaited = append(awaited, e.NumChildren.V)
		}
		switch {
		case e.Type.Valid && e.NumChildren.V > 0:
			return 0, errors.New("a column has both values and columns")
		case len(awaited) > deepest:
			return 0, beyond("its columns are nested beyond the limit of %d", deepest)
		case columns > mostColumns || i > deepest*mostColumns:
			return 0, beyond("it has more columns than the limit of %d", mostColumns)
		case len(e.Name) > longestName:
			return 0, beyond("a column's name is longer than the limit of %d bytes", longestName)
		}
		for len(awaited) > 0 && awaited[len(awaited)-1] == 0 {
			awaited = awaited[:len(awaited)-1]
		}
	}
	return columns, nil
}

// CheckGroup goes through the pages of a row group, the first time that it is asked to.
func (f *File) CheckGroup(index int) error {
	if f.checked[index] {
		return nil
	}
	var held, inRow int64
	groups := f.Metadata().RowGroups
	for i, c := range f.RowGroups()[index].ColumnChunks() {
		leaf := c.(*parquet.FileColumnChunk).Node().(*parquet.Column)
		// The library takes the first row group's codec for all.
		chunk := chunk{leaf: leaf, codec: groups[0].Columns[i].MetaData.Codec, pages: &f.pages, allowance: f.allowance()}
		if err := chunk.check(f.File, &groups[index].Columns[i].MetaData, groups[index].NumRows); err != nil {
			return fmt.Errorf("in the column %.40q, %w", leaf.Name(), err)
		}
		f.unpacked += chunk.unpacked
		held, inRow = held+chunk.dictionary+chunk.largestPage, inRow+chunk.longestRow
		switch {
		case held > mostHeld:
			return beyond("the pages of a row group take more memory than the limit of %d MiB", mostHeld>>20)
		case inRow > mostInRow:
			return beyond("a row's lists have more items than the limit of %d", mostInRow)
		}
	}
	f.checked[index] = true
	return nil
}

func (f *File) allowance() int64 { return max(freeBytes, bytesForAByte*f.Size()) - f.unpacked }
