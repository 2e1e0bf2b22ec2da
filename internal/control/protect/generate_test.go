package protect_test

import (
	"cmp"
	"flag"
	"fmt"
	"go/format"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/testenv"
)

var update = flag.Bool("update", false, "write the files that follow from the alarm table")

func TestGeneratedFilesAreCurrent(t *testing.T) {
	source, err := format.Source([]byte(responsesSource()))
	if err != nil {
		t.Fatal(err)
	}
	for path, text := range map[string]string{
		"responses_gen.go": string(source),
		filepath.Join(testenv.Root(t), "docs", "alarms.md"): alarmGuide(),
	} {
		if *update {
			want(t, "the error", os.WriteFile(path, []byte(text), 0o644), nil)
		}
		if found, _ := os.ReadFile(path); strings.ReplaceAll(string(found), "\r", "") != text {
			t.Errorf("%s differs from the alarm table; run go generate ./...", path)
		}
	}
}

func TestEveryRowIsComplete(t *testing.T) {
	owners := map[uint]rack.Code{}
	for _, a := range rack.AlarmTypes() {
		if a.Place == "" || !strings.HasSuffix(a.Means, ".") || !strings.HasSuffix(a.Advice, ".") {
			t.Errorf("%s needs a place, and sentences for its meaning and advice", a.Code)
		}
		if other, taken := owners[a.SunSpec.Vendor]; taken || a.SunSpec.Vendor > 63 {
			t.Errorf("%s has the vendor bit %d, which is beyond 63 or belongs to %q", a.Code, a.SunSpec.Vendor, other)
		}
		owners[a.SunSpec.Vendor] = a.Code
	}
}

func fieldName(code rack.Code) (name string) {
	initialisms := map[string]string{"adc": "ADC", "bmu": "BMU"}
	for word := range strings.SplitSeq(string(code), "-") {
		name += cmp.Or(initialisms[word], strings.ToUpper(word[:1])+word[1:])
	}
	return name
}

func responsesSource() string {
	var fields, cases strings.Builder
	for _, a := range rack.AlarmTypes() {
		if a.IsCondition() && a.Latch != rack.FixedLevel {
			fmt.Fprintf(&fields, "%s Response `toml:\"%s,inline\" help:%q`\n", fieldName(a.Code), a.Code.Key(), a.Means)
			fmt.Fprintf(&cases, "case %q:\nreturn &r.%s\n", a.Code, fieldName(a.Code))
		}
	}
	return fmt.Sprintf(`// Code generated from rack's alarm table by go generate. DO NOT EDIT.

package protect

import "github.com/rackbms/rackbms/internal/rack"

// Responses has a settings key for each condition.
type Responses struct {
%s}

// byCode returns a condition's setting, or nil if it has none.
func (r *Responses) byCode(code rack.Code) *Response {
switch code {
%s}
return nil
}
`, &fields, &cases)
}

const alarmGuideIntro = `# Alarms

Look up an alarm's code here for what it means and what to check. [Protection](protection.md) explains the levels, and gives the
thresholds of the alarms on measurements. The others have a level and a delay, set under the code with underscores:

` + "```toml\n[rack.alarms]\nthermistor_fault = { level = \"derate\", delay = \"5s\" }\n```" + `

"Bits" are the alarm's bits in [SunSpec](sunspec.md) model 802: in ` + "`Evt1`" + ` for a trip and for a lower level, and then its own.
This page is made from the alarm table by ` + "`go generate ./...`" + `.

| Code | Of a | Means | What to check | Default | Can be set to | Bits |
|---|---|---|---|---|---|---|
`

func alarmGuide() string {
	choices := map[rack.Latch]string{
		rack.MayLatch: "any", rack.MustLatch: "trip, lockout", rack.NeverLatches: "off, notify, derate", rack.FixedLevel: "fixed",
	}
	guide := alarmGuideIntro
	for _, a := range rack.AlarmTypes() {
		response, choice := "by threshold", ""
		if a.IsCondition() {
			response, choice = a.Level.String(), choices[a.Latch]
		}
		if a.Delay > 0 {
			response += fmt.Sprintf(" after %g s", a.Delay.Seconds())
		}
		event, vendor := a.SunSpec.Event, a.SunSpec.Vendor
		bits := fmt.Sprintf("%d, %d; `EvtVnd%d` %d", event.Alarm, event.Warning, vendor/32+1, vendor%32)
		guide += fmt.Sprintf("| `%s` | %s | %s | %s | %s | %s | %s |\n", a.Code, a.Place, a.Means, a.Advice, response, choice, bits)
	}
	return guide
}
