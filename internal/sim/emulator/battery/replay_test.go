package battery

import (
	"errors"
	"io"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// table is a log whose rows are seconds, amperes, three cells' millivolts and
// any temperatures. A zero voltage or temperature is a blank.
type table struct {
	rows [][]int
	end  error
}

func (t *table) Next(r *Row) error {
	if len(t.rows) == 0 {
		return t.end
	}
	x := t.rows[0]
	t.rows = t.rows[1:]
	*r = Row{At: time.Duration(x[0]) * time.Second, Current: rack.Some(rack.Current(x[1]) * rack.Ampere)}
	for _, v := range x[2:5] {
		r.Cells = append(r.Cells, rack.Maybe[rack.Voltage]{Value: rack.Voltage(v) * rack.Millivolt, Valid: v != 0})
	}
	for _, c := range x[5:] {
		t := rack.Maybe[rack.Temperature]{Value: rack.Temperature(c) * rack.Degree, Valid: c != 0}
		r.Temperatures = append(r.Temperatures, t)
	}
	return nil
}

func replay(end error, rows ...[]int) (*Replay, error) {
	return NewReplay(ReplayConfig{Topology: small, Rows: &table{rows, end}, Ambient: 25 * rack.Degree, Start: after(time.Minute)})
}

func TestReplayFollowsTheLog(t *testing.T) {
	r, err := replay(io.EOF,
		[]int{95, 1, 3101, 0, 3103, 20, 30},
		[]int{100, 25, 3201, 3202, 0, 21, 0},
		[]int{115, -30, 3301, 0, 3303, 22, 32})
	if err != nil {
		t.Fatal(err)
	}
	for _, want := range []struct {
		at             time.Duration
		amps           float64
		cells, degrees []float64
		ended          bool
	}{
		{0, 25, []float64{3201, 3202, 3103}, []float64{21, 30}, false},
		{14999 * time.Millisecond, 25, []float64{3201, 3202, 3103}, []float64{21, 30}, false},
		{15 * time.Second, -30, []float64{3301, 3202, 3303}, []float64{22, 32}, false},
		{time.Hour, 0, []float64{3301, 3202, 3303}, []float64{22, 32}, true},
	} {
		r.SetCurrent(99 * rack.Ampere)
		r.Advance(after(time.Minute + want.at))
		near(t, "current", rack.In(r.Current(), rack.Ampere), want.amps, 0)
		for k := range small.Cells() {
			near(t, "voltage", millivolts(r, rack.Cell(k+1)), want.cells[k%3], 0)
		}
		for k, c := range r.Temperatures() {
			near(t, "temperature", rack.In(c, rack.Degree), want.degrees[k%2], 0)
		}
		if ended, err := r.Ended(); ended != want.ended || err != nil {
			t.Errorf("at %v: ended is %v, %v", want.at, ended, err)
		}
	}
}

func TestReplayWithoutTemperaturesReportsABrokenLog(t *testing.T) {
	broken := errors.New("line 3 is damaged")
	r, err := replay(broken, []int{0, 5, 3301, 3302, 3303})
	if err != nil {
		t.Fatal(err)
	}
	if slices.Min(r.Temperatures()) != 25*rack.Degree || slices.Max(r.Temperatures()) != 25*rack.Degree {
		t.Errorf("sensors read %v", r.Temperatures())
	}
	r.Advance(after(time.Hour))
	if ended, err := r.Ended(); !ended || !errors.Is(err, broken) {
		t.Errorf("ended is %v, %v", ended, err)
	}
}

func TestReplayRefusesEmptyColumns(t *testing.T) {
	for want, rows := range map[string][][]int{
		"no cell voltages":            nil,
		"cell 2 has no voltage":       {{0, 0, 3300, 0, 3300}},
		"sensor 1 has no temperature": {{0, 0, 3300, 3300, 3300, 0}},
	} {
		if _, err := replay(io.EOF, rows...); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

// endless is a log of 252 cells with a row every second.
type endless struct{}

func (endless) Next(r *Row) error {
	if r.Cells == nil {
		r.Cells = slices.Repeat([]rack.Maybe[rack.Voltage]{rack.Some(3300 * rack.Millivolt)}, 252)
	}
	r.At += time.Second
	return nil
}

// BenchmarkReplaySecond is one virtual second of 416 cells, advanced every 10 ms.
func BenchmarkReplaySecond(b *testing.B) {
	r, err := NewReplay(ReplayConfig{Topology: rack.Reference(), Rows: endless{}})
	if err != nil {
		b.Fatal(err)
	}
	var now rack.Instant
	for b.Loop() {
		for range 100 {
			now = now.Add(10 * time.Millisecond)
			r.Advance(now)
		}
	}
}
