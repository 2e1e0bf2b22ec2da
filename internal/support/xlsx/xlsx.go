// Package xlsx streams the stored values of a workbook's sheets. It imports nothing of ours.
//
//	book, err := xlsx.Open(file, size)
//	rows, err := book.Rows(book.Sheets()[0])
//	for err == nil {
//		row, err = rows.Next() // io.EOF after the last
//	}
//
// It reads straight from the archive, so it makes no temporary files, and only the parts that values depend on.
// Spreadsheet libraries unpack and decode whole parts, and a file of a few kilobytes can make them take gigabytes.
package xlsx

import (
	"archive/zip"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"path"
	"strings"
	"time"
)

// What a workbook may hold. Rows, columns and a cell's text are limited as in Excel.
const (
	mostRows, mostColumns = 1 << 20, 1 << 14
	// longestCell has room for 32,767 characters, and longestRow is for the text of all a row's cells.
	longestCell, longestRow = 128 << 10, 1 << 20
	mostSheets              = 1024
	// largestListing bounds the archive's directory, largestSettings a part other than a sheet or the shared texts,
	// and largestItem the XML from the start of one row, text or style to the next.
	largestListing, largestSettings, largestItem = 8 << 20, 32 << 20, 4 << 20
	mostSharedText                               = 256 << 20
	// Measured values pack to about a tenth. Beyond smallBook, what grows by more than mostGrowth is padding.
	smallBook, mostGrowth = 16 << 20, 100
)

// ErrNotWorkbook is for an archive of something else.
var ErrNotWorkbook = errors.New("this archive is not an XLSX workbook")

// LimitError says which limit a workbook is beyond. Any other error means that it is damaged.
type LimitError string

func (e LimitError) Error() string { return string(e) }

func beyond(format string, args ...any) error { return LimitError(fmt.Sprintf(format, args...)) }

// Book is an open workbook.
type Book struct {
	// Epoch is day 0 of the workbook's dates.
	Epoch time.Time

	// parts are by their names in lower case.
	parts  map[string]*zip.File
	sheets []string
	partOf map[string]*zip.File
	// dated marks the styles that show a number as a date or a time.
	dated []bool
	texts sharedTexts
}

// Open reads a workbook's list of sheets and its styles.
func Open(file io.ReaderAt, size int64) (*Book, error) {
	listing := &rationed{file, largestListing}
	archive, err := zip.NewReader(listing, size)
	if err != nil {
		return nil, err
	}
	listing.left = unlimited
	b := &Book{parts: map[string]*zip.File{}, partOf: map[string]*zip.File{}}
	b.Epoch = time.Date(1899, 12, 30, 0, 0, 0, 0, time.UTC)
	for _, f := range archive.File {
		b.parts[partName(f.Name)] = f
	}
	top, err := b.linksOf("")
	if err != nil {
		return nil, err
	}
	main := top.first("officeDocument", "xl/workbook.xml")
	links, err := b.linksOf(main)
	if err != nil {
		return nil, err
	}
	if err := b.readSheetList(b.parts[main], links); err != nil {
		return nil, err
	}
	b.texts.file = b.parts[links.first("sharedStrings", "xl/sharedstrings.xml")]
	if err := b.checkGrowth(size); err != nil {
		return nil, err
	}
	b.dated, err = readStyles(b.parts[links.first("styles", "xl/styles.xml")])
	return b, err
}

// Sheets returns the names of the sheets, of which there is at least one.
func (b *Book) Sheets() []string { return append([]string(nil), b.sheets...) }

func partName(name string) string {
	return strings.TrimPrefix(path.Clean("/"+strings.ToLower(strings.ReplaceAll(name, `\`, "/"))), "/")
}

// link leads from one part to another.
type link struct{ id, kind, target string }

type links []link

// first returns the target of the first link of a kind, or else the usual name of such a part.
func (list links) first(kind, usual string) string {
	for _, l := range list {
		if l.kind == kind {
			return l.target
		}
	}
	return usual
}

func (b *Book) linksOf(from string) (list links, err error) {
	folder, name := path.Split(from)
	err = walkSettings(b.parts[folder+"_rels/"+name+".rels"], func(token xml.Token) error {
		e, ok := token.(xml.StartElement)
		if !ok || e.Name.Local != "Relationship" {
			return nil
		}
		if len(list) == 16*mostSheets {
			return beyond("it links more parts than the limit of %d", len(list))
		}
		target := attribute(e, "Target")
		if !strings.HasPrefix(target, "/") {
			target = folder + target
		}
		list = append(list, link{attribute(e, "Id"), path.Base(attribute(e, "Type")), partName(target)})
		return nil
	})
	return list, err
}

func (b *Book) readSheetList(main *zip.File, list links) error {
	targets := map[string]string{}
	for _, l := range list {
		targets[l.id] = l.target
	}
	err := walkSettings(main, func(token xml.Token) error {
		switch e, _ := token.(xml.StartElement); e.Name.Local {
		case "workbookPr":
			if is1904 := attribute(e, "date1904"); is1904 == "1" || is1904 == "true" {
				b.Epoch = time.Date(1904, 1, 1, 0, 0, 0, 0, time.UTC)
			}
		case "sheet":
			if len(b.sheets) == mostSheets {
				return beyond("it has more sheets than the limit of %d", mostSheets)
			}
			name := fmt.Sprintf("%.100s", attribute(e, "name")) // Excel allows 31 characters
			b.sheets, b.partOf[name] = append(b.sheets, name), b.parts[targets[attribute(e, "id")]]
		case "definedNames":
			return io.EOF // they follow the sheets, and can be many
		}
		return nil
	})
	if err == nil && len(b.sheets) == 0 {
		return ErrNotWorkbook
	}
	return err
}

// checkGrowth goes by the sizes that the archive declares, to which package zip holds each part.
func (b *Book) checkGrowth(packed int64) error {
	unpacked := sizeOf(b.texts.file)
	for _, name := range b.sheets {
		unpacked += sizeOf(b.partOf[name])
	}
	if unpacked > smallBook && unpacked > mostGrowth*float64(packed) {
		return beyond("its sheets unpack to %.0f MiB, more than the limit of %d times the file's size", unpacked/(1<<20), mostGrowth)
	}
	return nil
}

func sizeOf(part *zip.File) float64 {
	if part == nil {
		return 0
	}
	return float64(part.UncompressedSize64)
}
