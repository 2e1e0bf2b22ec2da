package logfile

import (
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"
)

// FuzzField reads one field as a number, a time, a heading and a line, and holds each quick path to a plain one.
func FuzzField(f *testing.F) {
	for _, seed := range []string{
		"-3.301", "1.234,5e3 mV", "(1.5)", "2026-03-01T14:05:00+01:00", "1d 04:30:00.0", "PT1H30M", "Wed Feb 14 23:56:00 EST 2024",
		"2026年3月1日 下午2:05", "Cell 1 (0.1 mV)", "单体电压1", "º5", " a ,\u00a0b,,",
	} {
		f.Add(seed)
	}
	token := regexp.MustCompile(`\pL+|[0-9]+`)
	f.Fuzz(func(t *testing.T, field string) {
		if x, ok := plainNumber(field, '.'); ok {
			if want, err := strconv.ParseFloat(field, 64); x != want || err != nil {
				t.Errorf("it reads as %v, and is %v: %v", x, want, err)
			}
		}
		if x, err := (&column{heading: heading{quantity: voltage, unit: base}}).read(field); err == nil && math.IsNaN(x) {
			t.Error("it reads as NaN")
		}
		if _, err := splitNumeral(field); err == nil && startsWithLetter(field) {
			t.Error("it starts with a letter, and is a number")
		}
		if s, ok := parseStamp(field); ok && (s.clock < 0 || s.hasDate && s.clock > day || !s.hasDate && !s.hasClock) {
			t.Errorf("as a time it is %+v", s)
		}
		if h, ok := parseHeading(field); ok && (h.quantity >= quantities || h.unit.scale < 0) {
			t.Errorf("as a heading it is %+v", h)
		}
		if got, want := tokens(field), token.FindAllString(field, -1); !slices.Equal(got, want) {
			t.Errorf("its tokens are %q, not %q", want, got)
		}
		fields := strings.Split(field, ",")
		for i := range fields {
			fields[i] = strings.TrimSpace(fields[i])
		}
		if got := splitPlain(nil, field, ','); len(fields) <= maxColumns && !slices.Equal(got, fields) {
			t.Errorf("its fields are %q, not %q", fields, got)
		}
	})
}

func TestATimeMayStartWithAWord(t *testing.T) {
	for _, text := range []string{"Mon Jan 5 10:30:00 2026", "März 5, 2026 10:30", "CET 2026-01-05 10:30", "上午10:30 2026-01-05"} {
		if s, ok := parseStamp(text); !ok || s.clock != 630*time.Minute {
			t.Errorf("%s is read as %+v", text, s)
		}
	}
}
