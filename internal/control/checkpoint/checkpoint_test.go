package checkpoint

import (
	"strings"
	"testing"
	"time"
)

func TestRefusals(t *testing.T) {
	f, size := Format{Name: "cell health", Version: 2}, Size{Cells: 52, AmpereHours: 280}
	for _, err := range []error{f.CheckVersion(Header{Version: 1}), f.CheckVersion(Header{Version: 2}), f.CheckSize(size, size)} {
		if err != nil {
			t.Error(err)
		}
	}
	for want, err := range map[string]error{
		"the saved cell health is damaged":                f.CheckVersion(Header{}),
		"has version 3, and this program reads up to 2":   f.CheckVersion(Header{Version: 3}),
		"of 13 cells of 280 Ah, and the rack now has 52":  f.CheckSize(Size{Cells: 13, AmpereHours: 280}, size),
		"of 52 cells of 100 Ah, and the rack now has 52 ": f.CheckSize(Size{Cells: 52, AmpereHours: 100}, size),
	} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestDowntime(t *testing.T) {
	noon := time.Date(2026, 6, 1, 12, 0, 0, 0, time.UTC)
	h := Format{Version: 1}.Header(noon)
	if d, known := h.Downtime(noon.Add(time.Minute)); d != time.Minute || !known {
		t.Errorf("a minute later the downtime is %v (known: %v)", d, known)
	}
	if d, known := h.Downtime(noon.Add(-time.Minute)); d != 24*time.Hour || known {
		t.Errorf("with the clock set back the downtime is %v (known: %v)", d, known)
	}
}
