package scenario_test

import (
	"encoding/json"
	"math"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/scenario"
)

// Each file in testdata/field is a situation from the field: a danger that must be caught, or a nuisance that must be
// ridden through. Its lines that start with "# holds:" say what the report has to show.
func TestFieldCases(t *testing.T) {
	files, err := filepath.Glob("testdata/field/*.toml")
	if err != nil || len(files) == 0 {
		t.Fatalf("no cases: %v", err)
	}
	for _, file := range files {
		t.Run(strings.TrimSuffix(filepath.Base(file), ".toml"), func(t *testing.T) {
			t.Parallel()
			s, err := scenario.Load(file)
			if err != nil {
				t.Fatal(err)
			}
			report, err := scenario.Simulate(t.Context(), s, scenario.Hooks{})
			if err != nil {
				t.Fatal(err)
			}
			for _, claim := range claimsOf(t, file) {
				if !(outcome{t, report}).holds(claim) {
					t.Errorf("not %s: the states are %v, and the alarms %q", claim, report.States, describe(report))
				}
			}
		})
	}
}

func claimsOf(t *testing.T, file string) (claims []string) {
	text, err := os.ReadFile(file)
	if err != nil {
		t.Fatal(err)
	}
	for line := range strings.Lines(string(text)) {
		if claim, found := strings.CutPrefix(line, "# holds: "); found {
			claims = append(claims, strings.TrimSpace(claim))
		}
	}
	if claims == nil {
		t.Fatal("the file claims nothing")
	}
	return claims
}

// outcome judges claims about a report. A time that never came is infinite, and a null is not a number.
type outcome struct {
	t *testing.T
	*scenario.Report
}

var (
	quoted     = regexp.MustCompile(`"([^"]*)"`)
	comparison = regexp.MustCompile(` (<=|==|<|>) `)
	placeKey   = regexp.MustCompile(`(\w+)=(\d+)`)
)

func quotedWords(text string) (words []string) {
	for _, match := range quoted.FindAllStringSubmatch(text, -1) {
		words = append(words, match[1])
	}
	return words
}

func (o outcome) holds(claim string) bool {
	switch {
	case claim == "not trips":
		return !slices.ContainsFunc(o.Alarms, func(a scenario.Alarm) bool { return a.Source.Level >= rack.Trip })
	case strings.HasPrefix(claim, "not entered("):
		return o.entries(claim) == 0
	case strings.HasPrefix(claim, "state == "), strings.HasPrefix(claim, "state in "):
		return slices.Contains(quotedWords(claim), o.Final.State)
	}
	// What is left is a chain of comparisons, such as a == 0 < b.
	terms, operators := comparison.Split(claim, -1), comparison.FindAllStringSubmatch(claim, -1)
	if len(operators) == 0 {
		o.t.Fatalf("cannot read the claim %s", claim)
	}
	for i, operator := range operators {
		a, b := o.number(terms[i]), o.number(terms[i+1])
		if !map[string]bool{"<": a < b, "<=": a <= b, "==": a == b, ">": a > b}[operator[1]] {
			return false
		}
	}
	return true
}

func (o outcome) number(term string) float64 {
	switch {
	case term == "opened" && o.ContactorsOpenedS == nil:
		return math.Inf(1)
	case term == "opened":
		return *o.ContactorsOpenedS
	case term == "abs(opened_at_a)":
		return math.Abs(o.field(o.OpenedAtA))
	case strings.HasPrefix(term, "raised("):
		return o.raised(term)
	case strings.HasPrefix(term, "len(entered("):
		return float64(o.entries(term))
	case strings.HasPrefix(term, "final["):
		return o.field(o.Final, quotedWords(term)...)
	}
	x, err := strconv.ParseFloat(term, 64)
	if err != nil {
		o.t.Fatalf("cannot read %s", term)
	}
	return x
}

// entries counts how often the rack entered the state that a term names.
func (o outcome) entries(term string) (count int) {
	for _, s := range o.States {
		if string(s.State) == quotedWords(term)[0] {
			count++
		}
	}
	return count
}

// raised reads raised("code", "level"..., place=N): when the first such alarm came.
func (o outcome) raised(term string) float64 {
	code, levels := quotedWords(term)[0], quotedWords(term)[1:]
	for _, a := range o.Alarms {
		fits := a.Code == code && (len(levels) == 0 || slices.Contains(levels, a.Level))
		for _, place := range placeKey.FindAllStringSubmatch(term, -1) {
			fits = fits && o.field(a, place[1]) == o.number(place[2])
		}
		if fits {
			return a.RaisedS
		}
	}
	return math.Inf(1)
}

// field returns the number at a path in a value's JSON.
func (o outcome) field(value any, path ...string) float64 {
	text, err := json.Marshal(value)
	var tree any
	if err != nil || json.Unmarshal(text, &tree) != nil {
		o.t.Fatalf("%v is not JSON", value)
	}
	for _, key := range path {
		object, _ := tree.(map[string]any)
		tree = object[key]
	}
	if x, isNumber := tree.(float64); isNumber {
		return x
	}
	return math.NaN()
}
