// Package report writes HTML reports with plots. A report is one file with no
// script and no link to anything else, so it can be mailed, filed and printed.
// It imports nothing of ours.
//
//	r := report.Report{Title: "Link test", Sections: []report.Section{{
//		Heading: "Latency",
//		Plots: []report.Plot{{X: "Latency (ms)", Y: "Polls", Series: []report.Series{
//			{Style: report.Bars, X: milliseconds, Y: counts},
//		}}},
//	}}}
//	err := r.Save("link.html")
package report

import (
	"bytes"
	_ "embed"
	"fmt"
	"html/template"
	"io"
	"os"
)

// Report is a whole page. All its text is plain, and is escaped when written.
type Report struct {
	Title, Subtitle string
	// Figures stand in a row at the top.
	Figures  []Figure
	Sections []Section
	Footer   string
}

// Tone colours a figure.
type Tone string

// The tones. The zero value is neutral.
const (
	Good Tone = "good"
	Bad  Tone = "bad"
)

// Figure is one headline value.
type Figure struct {
	Label, Value string
	Tone         Tone
}

// Section shows its paragraphs, then its plots, then its table.
type Section struct {
	Heading string
	Text    []string
	Plots   []Plot
	Table   *Table
}

// Table is rows of text under a header.
type Table struct {
	Columns []Column
	Rows    [][]string
	// Folded, if set, is the label of a control that hides the table until it is opened.
	Folded string
}

// Column is a table's column.
type Column struct {
	Name string
	// Numeric sets it flush right.
	Numeric bool
}

// Numeric reports whether the column with an index is.
func (t *Table) Numeric(i int) bool { return i < len(t.Columns) && t.Columns[i].Numeric }

//go:embed report.html
var source string

var page = template.Must(template.New("report").Funcs(template.FuncMap{"draw": draw}).Parse(source))

// Write writes the page.
func (r *Report) Write(w io.Writer) error { return page.Execute(w, r) }

// Save writes the page to a file.
func (r *Report) Save(path string) error {
	var b bytes.Buffer
	if err := r.Write(&b); err != nil {
		return err
	}
	if err := os.WriteFile(path, b.Bytes(), 0o666); err != nil {
		return fmt.Errorf("cannot write the report: %w; name a file in a folder that you can write to", err)
	}
	return nil
}
