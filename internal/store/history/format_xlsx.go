package history

import (
	"archive/zip"
	"bytes"
	"encoding/xml"
	"fmt"
	"io"
	"strconv"
	"time"

	"github.com/klauspost/compress/flate"
	"github.com/xuri/excelize/v2"
)

// sheetRows is as many rows as a sheet has, its header included.
const sheetRows = excelize.TotalRows

const (
	mainSpace     = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
	relationSpace = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
	relationships = `<Relationships xmlns="http://schemas.openxmlformats.org/package/2006/relationships">`
	partType      = "application/vnd.openxmlformats-officedocument.spreadsheetml."
)

// workbookParts are the files of a workbook with one sheet, which comes last and is left open.
var workbookParts = []struct{ name, content string }{
	{"[Content_Types].xml", `<Types xmlns="http://schemas.openxmlformats.org/package/2006/content-types">` +
		`<Default Extension="rels" ContentType="application/vnd.openxmlformats-package.relationships+xml"/><Default Extension="xml" ContentType="application/xml"/>` +
		`<Override PartName="/xl/workbook.xml" ContentType="` + partType + `sheet.main+xml"/>` +
		`<Override PartName="/xl/worksheets/sheet1.xml" ContentType="` + partType + `worksheet+xml"/></Types>`},
	{"_rels/.rels", relationships + `<Relationship Id="rId1" Type="` + relationSpace + `/officeDocument" Target="xl/workbook.xml"/></Relationships>`},
	{"xl/workbook.xml", `<workbook xmlns="` + mainSpace + `" xmlns:r="` + relationSpace + `"><sheets><sheet name="history" sheetId="1" r:id="rId1"/></sheets></workbook>`},
	{"xl/_rels/workbook.xml.rels", relationships + `<Relationship Id="rId1" Type="` + relationSpace + `/worksheet" Target="worksheets/sheet1.xml"/></Relationships>`},
	{"xl/worksheets/sheet1.xml", `<worksheet xmlns="` + mainSpace + `"><sheetViews><sheetView workbookViewId="0">` +
		`<pane xSplit="1" ySplit="1" topLeftCell="B2" activePane="bottomRight" state="frozen"/></sheetView></sheetViews>` +
		`<sheetFormatPr defaultColWidth="12" defaultRowHeight="15"/><cols><col min="1" max="1" width="26" customWidth="1"/></cols><sheetData>`},
}

// xlsxWriter writes the sheet straight into the archive. excelize would first
// spool all of it to a temporary file, on the disk that the history needs.
type xlsxWriter struct {
	archive *zip.Writer
	sheet   io.Writer
	fields  []field
	letters []string
	rows    int
	line    bytes.Buffer
}

func openXLSX(w io.Writer, fields []field) (rowWriter, error) {
	x := &xlsxWriter{archive: zip.NewWriter(w)}
	x.archive.RegisterCompressor(zip.Deflate, func(w io.Writer) (io.WriteCloser, error) {
		return flate.NewWriter(w, flate.BestSpeed)
	})
	var header []value
	for i, f := range fields {
		letters, err := excelize.ColumnNumberToName(i + 1)
		if err != nil {
			return nil, badRequest("%d columns do not fit a sheet; use the format csv or parquet", len(fields))
		}
		x.letters = append(x.letters, letters)
		x.fields = append(x.fields, text(f.name)) // for the header, which is all text
		header = append(header, value{text: f.name})
	}
	for _, part := range workbookParts {
		var err error
		x.sheet, err = x.archive.CreateHeader(&zip.FileHeader{Name: part.name, Method: zip.Deflate, Modified: time.Now()})
		if err != nil {
			return nil, err
		}
		if _, err := io.WriteString(x.sheet, xml.Header+part.content); err != nil {
			return nil, err
		}
	}
	err := x.write(header)
	x.fields = fields
	return x, err
}

// write gives text as inline strings, which are never formulas.
func (x *xlsxWriter) write(row []value) error {
	x.rows++
	if x.rows > sheetRows {
		return fmt.Errorf("a sheet ends at %d rows; export a shorter range", sheetRows)
	}
	line, n := &x.line, strconv.Itoa(x.rows)
	line.Reset()
	line.WriteString(`<row r="` + n + `">`)
	for i, f := range x.fields {
		v := row[i]
		if f.null(v) {
			continue
		}
		// The standard lets a cell leave its reference out, but some readers do not.
		line.WriteString(`<c r="` + x.letters[i] + n + `"`)
		if f.kind == numberField {
			line.WriteString("><v>")
			line.Write(appendDecimal(line.AvailableBuffer(), v.number, f.decimals))
			line.WriteString("</v></c>")
			continue
		}
		if f.kind == timeField {
			v.text = timeOf(v.number).Format(timeFormat)
		}
		line.WriteString(` t="inlineStr"><is><t xml:space="preserve">`)
		_ = xml.EscapeText(line, []byte(v.text)) // a Buffer does not fail
		line.WriteString("</t></is></c>")
	}
	line.WriteString("</row>")
	_, err := x.sheet.Write(line.Bytes())
	return err
}

func (x *xlsxWriter) close() error {
	if _, err := io.WriteString(x.sheet, "</sheetData></worksheet>"); err != nil {
		return err
	}
	return x.archive.Close()
}
