package suggest

import (
	"slices"
	"strings"
	"testing"
)

func TestHint(t *testing.T) {
	names := []string{"link", "seed", "duration", "auto_connect", "at"}
	for word, want := range map[string]string{
		"lnik":         `did you mean "link"?`,
		"Auto-Connect": `did you mean "auto_connect"?`,
		"duration_s":   `did you mean "duration"?`,
		"connect":      `did you mean "auto_connect"?`,
		"x":            "use link, seed, duration, auto_connect or at",
		"":             "use link, seed, duration, auto_connect or at",
	} {
		if got := Hint(word, names); got != want {
			t.Errorf("Hint(%q) = %s, want %s", word, got, want)
		}
	}
}

func TestNearestPutsTheClosestFirst(t *testing.T) {
	got := Nearest("adc_ctrl", []string{"FAULT_SYS", "DIAG_ADC_CTRL1", "ADC_CTRL1", "ADC_CTRL2"}, 3)
	if want := []string{"ADC_CTRL1", "ADC_CTRL2", "DIAG_ADC_CTRL1"}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestLongListIsCutShort(t *testing.T) {
	if got := List(slices.Repeat([]string{"a"}, 45)); !strings.HasSuffix(got, "a or one of 5 more") {
		t.Error(got)
	}
}
