package analyze

import (
	"strings"
	"testing"

	"github.com/rackbms/rackbms/internal/support/testenv"
)

// What is wrong in these measured packs is model-labelled: computed from the data, and not confirmed by opening a pack.
func TestMeasuredPacks(t *testing.T) {
	for name, want := range map[string]struct {
		first, evidence string
		wide            bool
	}{
		"car1-seconds.csv":           {},
		"car1-minutes.csv":           {wide: true},
		"car2.csv":                   {first: "82 drifting", evidence: "(week 13)", wide: true},
		"station-two-flat-cells.csv": {first: "112 flat, 116 flat", evidence: "2.27 V"},
	} {
		t.Run(name, func(t *testing.T) {
			_, d := run(t, testenv.Shared(t, "data/faults/"+name), Options{})
			right := strings.HasPrefix(d.listed(), want.first) && strings.Contains(d.evidence(), want.evidence)
			few := 10*len(d.Findings) <= d.Cells && !strings.Contains(d.listed(), "weak")
			if !right || !few || want.wide != (d.Spread != nil) {
				t.Errorf("found %s\n%s", d.listed(), d.evidence())
			}
			if takenForLFP := strings.Contains(strings.Join(d.Notes, " "), "taken for LFP"); takenForLFP == strings.HasPrefix(name, "car") {
				t.Errorf("the chemistry is mistaken: %q", d.Notes)
			}
		})
	}
}
