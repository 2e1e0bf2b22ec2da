package logfile

import (
	"fmt"
	"strings"
	"testing"
)

// unlike returns rows of text that differ in their letters.
func unlike(rows int) string {
	letter := func(r rune) rune {
		if isDigit(r) {
			return r - '0' + 'a'
		}
		return r
	}
	return strings.Map(letter, numbered("note %d "+strings.Repeat("x", 1000)+"\n", rows))
}

func TestTheLimitsOnRemarks(t *testing.T) {
	const top = "time_s,v1\n0,3.3\n"
	padded := "%d,3.3," + strings.Repeat("y", 1000) + "\n"
	for name, c := range map[string]struct {
		file, refusal string
		rows          int
	}{
		"too many":           {file: top + strings.Repeat("ok\n", freeRemarks+11), refusal: ":500013: more rows of text than the limit of 500000"},
		"too much text":      {file: top + unlike(2200), refusal: "more text in remarks than the limit of 2 MiB"},
		"in a series table":  {file: "time_s,name,value\n0,voltage,3.3\n" + unlike(2200), refusal: "more text in remarks"},
		"impossible times":   {file: top + strings.Repeat("10:75,"+strings.Repeat("x", 1000)+"\n", 2200), refusal: "more text in remarks"},
		"one wording":        {file: top + numbered("note %d "+strings.Repeat("x", 1000)+"\n", 2200) + "1,3.3\n", rows: 2},
		"text with its data": {file: "time_s,v1,note\n" + numbered(padded, 100) + unlike(2200), rows: 100},
	} {
		rows, err := skim(write(t, c.file), Options{})
		if rows != c.rows || !strings.Contains(fmt.Sprint(err), c.refusal) {
			t.Errorf("%s: %d rows, %v", name, rows, err)
		}
	}
	_, err := ReadCurves(write(t, "soc,v_discharge,v_charge\n0,3.0,3.1\n"+unlike(2200)), Options{})
	if !strings.Contains(fmt.Sprint(err), "more text in remarks") {
		t.Errorf("curves: %v", err)
	}
	tally := remarkTally{remarks: freeRemarks + 20, dataRows: 2}
	if err := tally.check(new(file), 1); err != nil {
		t.Errorf("ten more for each row of data: %v", err)
	}
}

func TestNoRowIsLostForSharingTheWordingOfARemark(t *testing.T) {
	for file, want := range map[string]string{
		"time,v1\n10:00:00,3.3\n10:75:00,NaN\n10:00:02,NaN\n10:00:03,3.4\n":                    "0 - 3.3 | 2 - - | 3 - 3.4",
		"time,v1\n20260101_100000,3.3\n20260101_109900,3e999\n20260101_100002,3e000\n":         "0 - 3.3 | 2 - 3",
		"time,v1\n10:00:00,3.3\nretry 1,failed\n10:00:01,3.4\nretry 22,failed\n10:00:02,3.5\n": "0 - 3.3 | 1 - 3.4 | 2 - 3.5",
	} {
		rows, notices, err := readAll(write(t, file), Options{})
		if got := show(rows); got != want || !strings.Contains(notices, "rows of text, skipped") {
			t.Errorf("%q\ngot %s, %v\nwant %s\n%s", file, got, err, want, notices)
		}
	}
}

func TestASecondHeaderThatDiffersOnlyInDigitsIsRefused(t *testing.T) {
	const file = "time_s,v1,v2\n0,3.3,3.4\ntime_s,v1,v2\n1,3.3,3.4\ntime_s,v2,v1\n2,3.4,3.3\n"
	if _, err := skim(write(t, file), Options{}); !strings.Contains(fmt.Sprint(err), ":5: a second header") {
		t.Error(err)
	}
}
