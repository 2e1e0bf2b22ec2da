package suggest

import (
	"strings"
	"testing"

	"pgregory.net/rapid"
)

// edits is the definition that distance has to agree with.
func edits(a, b []rune) int {
	if len(a) == 0 || len(b) == 0 {
		return len(a) + len(b)
	}
	if a[0] == b[0] {
		return edits(a[1:], b[1:])
	}
	fewest := min(edits(a[1:], b), edits(a, b[1:]), edits(a[1:], b[1:]))
	if len(a) > 1 && len(b) > 1 && a[0] == b[1] && a[1] == b[0] {
		fewest = min(fewest, edits(a[2:], b[2:]))
	}
	return fewest + 1
}

func TestDistanceIsExactUpToItsBound(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		letter := rapid.RuneFrom([]rune("abc"))
		for range 20 {
			a, most := rapid.SliceOfN(letter, 0, 8).Draw(t, "a"), rapid.IntRange(1, 3).Draw(t, "most")
			b := rapid.SliceOfN(letter, max(len(a)-most, 0), len(a)+most).Draw(t, "b")
			if got, want := distance(a, b, most), edits(a, b); min(got, most+1) != min(want, most+1) {
				t.Fatalf("%q and %q are %d apart, not %d", a, b, want, got)
			}
		}
	})
}

func TestAHugeWordResemblesNothing(t *testing.T) {
	huge := strings.Repeat("ab", 1<<19)
	if near := Nearest(huge, []string{huge + "c", "aba"}, 1); near != nil {
		t.Errorf("%d names are near", len(near))
	}
}
