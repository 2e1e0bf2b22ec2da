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

const alarmGuideIntro = `# Alarm guide

Look up an alarm's code here for what it means and what to check. Once the cause is mended,
[reset or unlock the rack](operate.md#respond-to-a-trip).
An alarm on a measured value is set by its [thresholds](protection.md#thresholds).
To change the level or the delay of any other, write its code with underscores:

` + "```toml\n[rack.alarms]\nthermistor_fault = { level = \"derate\", delay = \"5s\" }\n```" + `

"Bits" are those of [SunSpec](sunspec.md) model 802: in ` + "`Evt1`" + ` for a trip, in ` + "`Evt1`" + ` for a lower level, and the
alarm's own, where 0 to 31 lie in ` + "`EvtVnd1` and 32 to 63 in `EvtVnd2`" + `. This page is generated from the program's alarm table.
`

// alarmGuide has a section for the alarms with thresholds, and one for each choice of levels that the others offer.
func alarmGuide() string {
	const byThreshold = "Alarms with [thresholds](protection.md#thresholds)"
	titles := map[rack.Latch]string{
		rack.MustLatch: "Alarms that always trip or lock out", rack.MayLatch: "Alarms that take any level",
		rack.NeverLatches: "Alarms that never trip", rack.FixedLevel: "Alarms with a fixed level",
	}
	rows := map[string]string{}
	for _, a := range rack.AlarmTypes() {
		title, response := byThreshold, ""
		if a.IsCondition() {
			title, response = titles[a.Latch], " | "+a.Level.String()
			if a.Delay > 0 {
				response += fmt.Sprintf(", %gs", a.Delay.Seconds())
			}
		}
		bits := fmt.Sprintf("%d/%d/%d", a.SunSpec.Event.Alarm, a.SunSpec.Event.Warning, a.SunSpec.Vendor)
		rows[title] += fmt.Sprintf("`%s` | **%s** %s%s | %s\n", a.Code, a.Means, a.Advice, response, bits)
	}
	guide := alarmGuideIntro + "\n## " + byThreshold + "\n\nCode | Meaning and advice | Bits\n---|---|---\n" + rows[byThreshold]
	for _, latch := range []rack.Latch{rack.MustLatch, rack.MayLatch, rack.NeverLatches, rack.FixedLevel} {
		guide += "\n## " + titles[latch] + "\n\nCode | Meaning and advice | Default | Bits\n---|---|---|---\n" + rows[titles[latch]]
	}
	return guide
}
