package scenario

import (
	"fmt"
	"io"
	"maps"
	"math"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/serve/view"
)

// Report is what "simulate --json" prints. Times are in seconds from the start.
type Report struct {
	Refresh           Spread  `json:"refresh_ms"`
	Sweep             Spread  `json:"sweep_ms"`
	VoltageErrorMV    float64 `json:"max_voltage_error_mv"`
	TemperatureErrorC float64 `json:"max_temperature_error_c"`
	Journal
	ContactorsOpenedS *float64  `json:"contactors_opened_s"`
	Final             view.Rack `json:"final"`
}

// Journal is what happened to a rack.
type Journal struct {
	Alarms   []Alarm   `json:"alarms"`
	States   []State   `json:"states"`
	Commands []Command `json:"commands"`
}

// Spread sums up gaps, in milliseconds. All are null if there were none.
type Spread struct {
	P50  *float64 `json:"p50"`
	P999 *float64 `json:"p999"`
	Max  *float64 `json:"max"`
}

// Alarm is one alarm, from being raised to being cleared.
type Alarm struct {
	view.Alarm
	RaisedS  float64  `json:"raised_s"`
	ClearedS *float64 `json:"cleared_s"`
	// Source is the alarm as it was raised.
	Source rack.Alarm `json:"-"`
}

// State is a change of state.
type State struct {
	AtS   float64    `json:"at_s"`
	State rack.State `json:"state"`
}

// Command is a command with its outcome.
type Command struct {
	AtS     float64      `json:"at_s"`
	Command rack.Command `json:"command"`
	Refusal string       `json:"refusal,omitempty"`
}

func seconds(d time.Duration) float64 {
	return float64(d.Round(time.Millisecond).Milliseconds()) / 1000
}

// Note adds the events of a rack's next snapshot. Times count from start.
func (j *Journal) Note(s *rack.Snapshot, start rack.Instant) {
	if j.States == nil {
		*j = Journal{[]Alarm{}, []State{{0, s.State}}, []Command{}}
	}
	for _, e := range s.Events {
		switch at := seconds(e.At.Sub(start)); e.Kind {
		case rack.AlarmRaised:
			j.Alarms = append(j.Alarms, Alarm{Alarm: view.NewAlarm(e.Alarm), RaisedS: at, Source: e.Alarm})
		case rack.AlarmCleared:
			for i := len(j.Alarms) - 1; i >= 0; i-- {
				if a := &j.Alarms[i]; a.ClearedS == nil && a.Source.Code == e.Alarm.Code && a.Source.Place == e.Alarm.Place && a.Source.Level == e.Alarm.Level {
					a.ClearedS = &at
					break
				}
			}
		case rack.StateChanged:
			j.States = append(j.States, State{at, e.State})
		case rack.Commanded:
			j.Commands = append(j.Commands, Command{at, e.Command, e.Refusal})
		}
	}
}

// Print writes the journal for people, in order of time.
func (j *Journal) Print(w io.Writer) {
	type line struct {
		at   float64
		text string
	}
	var lines []line
	for _, c := range j.Commands {
		text := "command\t" + string(c.Command)
		if c.Refusal != "" {
			text += ", refused: " + c.Refusal
		}
		lines = append(lines, line{c.AtS, text})
	}
	for _, a := range j.Alarms {
		lines = append(lines, line{a.RaisedS, a.Level + "\t" + a.Source.String()})
		if a.ClearedS != nil {
			lines = append(lines, line{*a.ClearedS, "cleared\t" + strings.TrimSpace(a.Code+" "+a.Source.Place.String())})
		}
	}
	for _, s := range j.States {
		lines = append(lines, line{s.AtS, "state\t" + string(s.State)})
	}
	slices.SortStableFunc(lines, func(a, b line) int { return int(math.Round(1000 * (a.at - b.at))) })
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	for _, l := range lines {
		fmt.Fprintf(table, "%9.3f s\t%s\n", l.at, l.text)
	}
	table.Flush()
}

// Print writes the report for people.
func (r *Report) Print(w io.Writer) {
	r.Journal.Print(w)
	fmt.Fprintf(w, "\nOn the emulator:\n  cell refresh       %v\n  temperature sweep  %v\n", r.Refresh, r.Sweep)
	fmt.Fprintf(w, "  largest errors     %.2f mV and %.2f C\n", r.VoltageErrorMV, r.TemperatureErrorC)
	if r.ContactorsOpenedS != nil {
		fmt.Fprintf(w, "  contactors opened  at %.3f s\n", *r.ContactorsOpenedS)
	}
	fmt.Fprintf(w, "  final state        %s\n", r.Final.State)
}

func (s Spread) String() string {
	if s.Max == nil {
		return "none"
	}
	return fmt.Sprintf("median %.1f ms, 99.9 %% within %.1f ms, longest %.1f ms", *s.P50, *s.P999, *s.Max)
}

// gaps counts the times between readings of each of several things, to a tenth of a millisecond.
type gaps struct {
	last []rack.Instant
	// short counts the gaps up to a second, and long the others.
	short []uint64
	long  map[int]uint64
	total uint64
}

const gapUnit = 100 * time.Microsecond

func newGaps(things int) gaps {
	return gaps{last: make([]rack.Instant, things), short: make([]uint64, time.Second/gapUnit), long: map[int]uint64{}}
}

func (g *gaps) forget() { clear(g.last) }

func (g *gaps) add(thing int, now rack.Instant) {
	if last := g.last[thing]; last != 0 {
		if n := int((now.Sub(last) + gapUnit/2) / gapUnit); n < len(g.short) {
			g.short[n]++
		} else {
			g.long[n]++
		}
		g.total++
	}
	g.last[thing] = now
}

func (g *gaps) summary() Spread {
	return Spread{g.quantile(0.5), g.quantile(0.999), g.quantile(1)}
}

func (g *gaps) quantile(share float64) *float64 {
	left := int64(math.Ceil(share * float64(g.total)))
	reached := func(count uint64) bool {
		left -= int64(count)
		return count > 0 && left <= 0
	}
	n := slices.IndexFunc(g.short, reached)
	for _, long := range slices.Sorted(maps.Keys(g.long)) {
		if n < 0 && reached(g.long[long]) {
			n = long
		}
	}
	if n < 0 {
		return nil
	}
	milliseconds := float64(n) / float64(time.Millisecond/gapUnit)
	return &milliseconds
}
