package commission

import (
	"fmt"
	"strings"
	"time"
)

// Result is how a step ended.
type Result string

// The results.
const (
	Passed  Result = "passed"
	Failed  Result = "failed"
	Untried Result = "untried"
)

// Step is one thing that was to be proved.
type Step struct {
	Name   string `json:"name"`
	Result Result `json:"result"`
	// Detail is what was seen. For a failure it goes on to the likely fault.
	Detail string `json:"detail"`
}

func (s Step) String() string { return fmt.Sprintf("%-8s %s: %s", s.Result, s.Name, s.Detail) }

// RackReport is one rack's steps.
type RackReport struct {
	Rack     string `json:"rack"`
	Cells    int    `json:"cells"`
	Sensors  int    `json:"sensors"`
	Emulated bool   `json:"emulated"`
	// Stopped is set if the operator ended it early.
	Stopped bool   `json:"stopped"`
	Steps   []Step `json:"steps"`
}

// Count returns how many steps ended so.
func (r *RackReport) Count(result Result) (n int) {
	for _, s := range r.Steps {
		if s.Result == result {
			n++
		}
	}
	return n
}

// OK reports whether it ran to its end, and nothing failed.
func (r *RackReport) OK() bool { return !r.Stopped && r.Count(Failed) == 0 }

// Verdict sums the steps up in a sentence.
func (r *RackReport) Verdict() string {
	verdict := "passed"
	switch {
	case r.Count(Failed) > 0:
		verdict = "FAILED"
	case r.Stopped:
		verdict = "was stopped"
	case r.Count(Untried) > 0:
		verdict = "passed as far as it was tried"
	}
	return fmt.Sprintf("%s %s: %d passed, %d failed, %d untried.", r.Rack, verdict, r.Count(Passed), r.Count(Failed), r.Count(Untried))
}

// ReportVersion is that of the JSON form.
const ReportVersion = 1

// Report is the record of a commissioning.
type Report struct {
	Version int       `json:"version"`
	Date    time.Time `json:"date"`
	Program string    `json:"program"`
	// File is the settings file, and SHA256 the hash of its content.
	File   string        `json:"file"`
	SHA256 string        `json:"sha256"`
	Racks  []*RackReport `json:"racks"`
}

// Markdown returns the report as a page to be filed.
func (r *Report) Markdown() string {
	var page strings.Builder
	fmt.Fprintf(&page, "# Commissioning report\n\n- Date: %s\n- Program: %s\n- Settings: `%s`, SHA-256 `%s`\n",
		r.Date.Format(time.RFC3339), r.Program, r.File, r.SHA256)
	inCell := strings.NewReplacer("|", `\|`, "\n", "; ")
	for _, rack := range r.Racks {
		fmt.Fprintf(&page, "\n## %s\n\n%s\n\n%d cells and %d thermistors.", rack.Rack, rack.Verdict(), rack.Cells, rack.Sensors)
		if rack.Emulated {
			page.WriteString(" **This was the emulator, and no real rack.**")
		}
		page.WriteString("\n\n| Step | Result | What was seen |\n|---|---|---|\n")
		for _, s := range rack.Steps {
			fmt.Fprintf(&page, "| %s | %s | %s |\n", s.Name, s.Result, inCell.Replace(s.Detail))
		}
	}
	return page.String()
}
