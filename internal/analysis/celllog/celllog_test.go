package celllog

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/rackbms/rackbms/internal/rack"
)

func write(t *testing.T, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "file.csv")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestPackStandsForItsMedianCell(t *testing.T) {
	var notices strings.Builder
	o := Options{Temperature: rack.Some(40 * rack.Degree)}
	o.Notice = func(text string) { notices.WriteString(text) }
	log, err := ReadLog(write(t, `time_s,current_a,V1,V2,V3,V4,temp1,temp2
0,1.5,3.1,3.3,3.2,3.9,,
0.1,,3.1,,3.2,3.9,20,22
2,1.5,,,,3.9,,
`), o)
	if err != nil {
		t.Fatal(err)
	}
	if got, want := fmt.Sprint(log.Samples), "[{0 1.5 3.25 NaN} {0.1 NaN 3.2 21} {2 1.5 NaN 21}]"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
	for _, want := range []string{"median of 4 cells", "overrule --temperature"} {
		if !strings.Contains(notices.String(), want) {
			t.Errorf("%q is not among the notices: %s", want, &notices)
		}
	}
}

func TestShortTableIsTold(t *testing.T) {
	var notices strings.Builder
	var o Options
	o.Notice = func(text string) { notices.WriteString(text) }
	if _, err := ReadTable(write(t, "soc,v_discharge,v_charge\n0.05,3.1,3.2\n0.95,3.3,3.4\n"), o); err != nil || !strings.Contains(notices.String(), "only from 5 % to 95 %") {
		t.Errorf("got %v and %q", err, &notices)
	}
}

func TestTableKeepsItsBlanks(t *testing.T) {
	table, err := ReadTable(write(t, "temperature_c,soc,v_discharge,v_charge\n-5,0,,2.6\n-5,100,3.5,3.6\n"), Options{})
	if got, want := fmt.Sprint(table.Rows), "[{-5 0 NaN 2.6} {-5 1 3.5 3.6}]"; err != nil || got != want {
		t.Errorf("got %s, %v; want %s", got, err, want)
	}
}
