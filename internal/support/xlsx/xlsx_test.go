package xlsx

import (
	"archive/zip"
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"
)

const (
	sheetPart  = "xl/worksheets/sheet1.xml"
	textsPart  = "xl/sharedStrings.xml"
	stylesPart = "xl/styles.xml"
)

// book makes a workbook of some rows. Other parts replace the usual ones, and declared gives some a false size.
type book struct {
	rows     string
	parts    map[string]string
	declared map[string]uint64
}

func (b book) bytes() []byte {
	parts := map[string]string{
		"xl/workbook.xml":            `<workbook><sheets><sheet name="Log" r:id="a"/></sheets></workbook>`,
		"xl/_rels/workbook.xml.rels": `<Relationships><Relationship Id="a" Target="worksheets/sheet1.xml"/></Relationships>`,
		sheetPart:                    "<worksheet><sheetData>" + b.rows + "</sheetData></worksheet>",
		textsPart:                    `<sst><si><t>zero</t></si><si><r><t>o</t></r><r><t>ne</t></r><rPh><t>ichi</t></rPh></si></sst>`,
		stylesPart: `<styleSheet><numFmts><numFmt numFmtId="164" formatCode="[h]:mm"/></numFmts><cellStyleXfs><xf numFmtId="14"/></cellStyleXfs>` +
			`<cellXfs><xf numFmtId="2"/><xf numFmtId="164"/><xf numFmtId="22"/></cellXfs></styleSheet>`,
	}
	for name, content := range b.parts {
		parts[name] = content
	}
	var file bytes.Buffer
	archive := zip.NewWriter(&file)
	for name, content := range parts {
		header, create := &zip.FileHeader{Name: name}, archive.CreateHeader
		if size := b.declared[name]; size > 0 {
			header.UncompressedSize64, header.CompressedSize64, create = size, uint64(len(content)), archive.CreateRaw
		}
		w, _ := create(header) // writing to memory does not fail
		_, _ = io.WriteString(w, content)
	}
	_ = archive.Close()
	return file.Bytes()
}

func readAll(file []byte, visit func(*Row)) error {
	b, err := Open(bytes.NewReader(file), int64(len(file)))
	if err != nil {
		return err
	}
	rows, err := b.Rows(b.Sheets()[0])
	for err == nil {
		var row *Row
		if row, err = rows.Next(); err == nil {
			visit(row)
		}
	}
	if errors.Is(err, io.EOF) {
		return nil
	}
	return err
}

const everyKind = `<row r="2"><c r="B2" t="s"><v>1</v></c><c t="s"><v>0</v></c><c r="E2" t="inlineStr"><is><t>a&amp;_x0042_</t></is></c></row>` +
	`<x:row><x:c s="0"><x:f>1+2</x:f><x:v>3.301</x:v></x:c><c s="1"><v>0.5</v></c><c s="2"><v>46000</v></c><c s="2" t="str"><v>x</v></c><c s="1"/></x:row>` +
	`<row r="9"/>`

func TestValuesAsStored(t *testing.T) {
	got := ""
	show := func(r *Row) { got += fmt.Sprintln(r.Number, strings.Join(r.Cells, "|"), r.Dated) }
	err := readAll(book{rows: everyKind}.bytes(), show)
	if want := "2 |one|zero||a&B []\n3 3.301|0.5|46000|x [1 2]\n9  []\n"; got != want || err != nil {
		t.Errorf("got\n%s%v", got, err)
	}
}

func TestDateFormats(t *testing.T) {
	for want, codes := range map[bool]string{
		true:  `yyyy\-mm\-dd\ hh:mm:ss.000|[h]:mm|mm:ss.0|[$-409]h:mm AM/PM;@|d "days" hh:mm|yyyy"年"m"月"d"日"|DD.MM.YY|[$-F800]dddd\,\ mmmm`,
		false: `General|Standard|0.000|0.0 "ms"|0.0\ \m\V|0.0 mV|[Red]0.00|#,##0 "days"|@|0.00E+00|General "h"`,
	} {
		for code := range strings.SplitSeq(codes, "|") {
			if isDateFormat(code) != want {
				t.Errorf("%s is a date: %t", code, !want)
			}
		}
	}
}

func TestOversizedWorkbooks(t *testing.T) {
	times := strings.Repeat
	part := func(name, content string) map[string]string { return map[string]string{name: content} }
	longText := part(textsPart, "<sst><si><t>"+times("x", 100_000)+"</t></si></sst>")
	manyParts := map[string]string{}
	for i := range 200 {
		manyParts[fmt.Sprint(i, times("x", 60_000))] = ""
	}
	for want, b := range map[string]book{
		"its list of parts is larger":     {parts: manyParts},
		"xl/styles.xml unpacks to 100 M":  {declared: map[string]uint64{stylesPart: 100 << 20}},
		"its sheets unpack to 8192 MiB":   {declared: map[string]uint64{sheetPart: 8 << 30}},
		"its sheets unpack to 500 MiB":    {declared: map[string]uint64{textsPart: 500 << 20}},
		"more styles than":                {parts: part(stylesPart, "<cellXfs>"+times("<xf/>", mostStyles+1))},
		"more sheets than":                {parts: part("xl/workbook.xml", times("<sheet/>", mostSheets+1))},
		"links more parts":                {parts: part("_rels/.rels", times("<Relationship/>", 20_000))},
		"one row or item in xl/worksheet": {rows: "<row><c r='" + times("1", 5<<20)},
		"one row or item in xl/shared":    {rows: everyKind, parts: part(textsPart, "<sst a='"+times("1", 5<<20))},
		"a cell's text is longer":         {rows: "<row><c><is>" + times("<t>"+times("x", 1000)+"</t>", 200)},
		"a row has more cells":            {rows: "<row>" + times("<c/>", mostColumns+1)},
		"more cells than the limit":       {rows: `<row><c r="ZZZZZZZZZZZZZZZZ1"/></row>`},
		"more rows than":                  {rows: `<row r="2000000000"/>`},
		"a row's text is longer":          {rows: "<row>" + times(`<c t="s"><v>0</v></c>`, 20), parts: longText},
		"mostly gaps":                     {rows: times(`<row><c r="XFD1"><v>1</v></c></row>`, 3000)},
		"one long text":                   {rows: times(`<row><c t="s"><v>0</v></c></row>`, 3000), parts: longText},
	} {
		err := readAll(b.bytes(), func(*Row) {})
		if !errors.As(err, new(LimitError)) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v\nwant %s", err, want)
		}
	}
}

func TestDamagedWorkbooks(t *testing.T) {
	for want, file := range map[string][]byte{
		"cut short":             book{parts: map[string]string{sheetPart: "<worksheet><sheetData><row/>"}}.bytes(),
		"Strings.xml is cut":    book{rows: `<row><c t="s"><v>2000000000</v></c></row>`}.bytes(),
		"not a valid zip":       book{rows: everyKind, declared: map[string]uint64{sheetPart: 20}}.bytes(),
		"checksum":              bytes.Replace(book{rows: everyKind}.bytes(), []byte("3.301"), []byte("3.801"), 1),
		"not an XLSX workbook":  book{parts: map[string]string{"xl/workbook.xml": ""}}.bytes(),
		"the archive lacks its": book{parts: map[string]string{"xl/_rels/workbook.xml.rels": ""}}.bytes(),
	} {
		if err := readAll(file, func(*Row) {}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v\nwant %s", err, want)
		}
	}
}

func FuzzBook(f *testing.F) {
	f.Add(everyKind, "", "")
	f.Add(everyKind, textsPart, `<?xml version="1.0" encoding="gbk"?><sst><si/><si><t><![CDATA[x]]></t></si></sst>`)
	f.Add(everyKind, stylesPart, `<numFmt numFmtId="1" formatCode="[s].0"/><cellXfs><xf numFmtId="1"/></cellXfs>`)
	f.Add(everyKind, "_rels/.rels", `<Relationship Type="a/officeDocument" Target="/xl/../xl/workbook.xml"/>`)
	f.Fuzz(func(t *testing.T, rows, name, content string) {
		if len(name) > 100 || strings.HasSuffix(name, "/") {
			return
		}
		last := 0
		err := readAll(book{rows: rows, parts: map[string]string{cmp.Or(name, "other"): content}}.bytes(), func(r *Row) {
			if r.Number <= last || r.Number > mostRows || len(r.Cells) > mostColumns {
				t.Fatalf("row %d after %d, with %d cells", r.Number, last, len(r.Cells))
			}
			last = r.Number
			for _, i := range r.Dated {
				if r.Cells[i] == "" {
					t.Fatalf("cell %d is dated and empty", i)
				}
			}
		})
		if err != nil && len(err.Error()) > 2000 {
			t.Fatalf("an error of %d bytes", len(err.Error()))
		}
	})
}
