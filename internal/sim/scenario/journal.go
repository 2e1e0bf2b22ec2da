package scenario

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/serve/view"
)

// Journal is what happened to a rack.
type Journal struct {
	Alarms   []Alarm   `json:"alarms"`
	States   []State   `json:"states"`
	Commands []Command `json:"commands"`
	// RestartsS are the times at which the controller was killed.
	RestartsS []float64 `json:"restarts_s,omitempty"`

	// restarted is set until the first snapshot after one.
	restarted bool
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
		*j = Journal{Alarms: []Alarm{}, States: []State{{State: s.State}}, Commands: []Command{}}
	}
	if j.restarted {
		j.restarted = false
		j.States = append(j.States, State{seconds(s.At.Sub(start)), s.State})
	}
	for _, e := range s.Events {
		at := seconds(e.At.Sub(start))
		switch e.Kind {
		case rack.AlarmRaised:
			j.Alarms = append(j.Alarms, Alarm{Alarm: view.NewAlarm(e.Alarm), RaisedS: at, Source: e.Alarm})
		case rack.AlarmCleared:
			j.noteCleared(e.Alarm, at)
		case rack.StateChanged:
			j.States = append(j.States, State{at, e.State})
		case rack.Commanded:
			j.Commands = append(j.Commands, Command{at, e.Command, e.Refusal})
		}
	}
}

// noteRestart ends every alarm. The next controller raises again those that it has stored or can see.
func (j *Journal) noteRestart(at float64) {
	j.RestartsS, j.restarted = append(j.RestartsS, at), true
	for i := range j.Alarms {
		if j.Alarms[i].ClearedS == nil {
			j.Alarms[i].ClearedS = &at
		}
	}
}

// noteCleared ends the latest standing alarm of the same code, place and level.
func (j *Journal) noteCleared(cleared rack.Alarm, at float64) {
	for i, a := range slices.Backward(j.Alarms) {
		same := a.Source.Code == cleared.Code && a.Source.Place == cleared.Place && a.Source.Name == cleared.Name
		if same && a.Source.Level == cleared.Level && a.ClearedS == nil {
			j.Alarms[i].ClearedS = &at
			return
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
	for _, at := range j.RestartsS {
		lines = append(lines, line{at, "restart\tthe controller was killed"})
	}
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
	slices.SortStableFunc(lines, func(a, b line) int { return cmp.Compare(a.at, b.at) })
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	for _, l := range lines {
		fmt.Fprintf(table, "%9.3f s\t%s\n", l.at, l.text)
	}
	table.Flush()
}
