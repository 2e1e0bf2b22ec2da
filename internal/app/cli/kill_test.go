package cli

import (
	"cmp"
	"encoding/json"
	"flag"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"net/http"
	"os"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/serve/servetest"
	"github.com/rackbms/rackbms/internal/serve/view"
	"github.com/rackbms/rackbms/internal/store/history"
)

var (
	kills    = flag.Int("kills", 4, "how often TestKill kills the demo")
	killSeed = flag.Uint64("kill-seed", 1, "the seed of TestKill's moments, faults and commands")
)

// witness works one life of a demo through its API, and notes all that it is shown or told.
type witness struct {
	url, token string
	// alarms has every alarm that was shown, and commands every one that was answered.
	alarms   map[string]bool
	commands []string
	// first is the rack as it was first shown.
	first *view.Rack
	// owed are the trips and lockouts that were shown since the last command that may have ended them.
	owed map[string]bool
	// healthyUntil holds faults back, so that a reset or an unlock can succeed.
	healthyUntil time.Time
}

func alarmKey(a view.Alarm) string {
	place, _ := json.Marshal(a.Place)
	return fmt.Sprint(a.Level, " ", a.Code, " ", string(place))
}

// call returns the status, which is 0 once the demo is dead.
func (w *witness) call(method, path, body string, reply any) int {
	request, _ := http.NewRequest(method, w.url+"api/v1/racks/rack1"+path, strings.NewReader(body))
	request.Header = http.Header{"Authorization": {"Bearer " + w.token}, "Content-Type": {"application/json"}}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return 0
	}
	defer response.Body.Close()
	if text, err := io.ReadAll(response.Body); err != nil || reply != nil && json.Unmarshal(text, reply) != nil {
		return 0
	}
	return response.StatusCode
}

// look reports whether the demo lives, and whether it shows an alarm for the first time.
func (w *witness) look() (alive, news bool) {
	r := new(view.Rack)
	if w.call("GET", "", "", r) != http.StatusOK {
		return false, false
	}
	// A loop that a busy machine holds up is shown as stopped, which is no event.
	if slices.ContainsFunc(r.Alarms, func(a view.Alarm) bool { return a.Code == string(rack.ControllerFault) }) {
		return true, false
	}
	w.first = cmp.Or(w.first, r)
	for _, a := range r.Alarms {
		key := alarmKey(a)
		news, w.alarms[key] = news || !w.alarms[key] && r != w.first, true
		if a.Level == "trip" || a.Level == "lockout" {
			w.owed[key] = true
		}
	}
	return true, news
}

// act injects a fault or sends a command, and reports whether a command was answered.
func (w *witness) act(t *testing.T, random *rand.Rand) bool {
	if random.IntN(2) == 0 && time.Now().After(w.healthyUntil) {
		fault := fmt.Sprintf(`{"kind": "cell-voltage", "keys": {"cell": %d, "volts": %g}}`, 1+random.IntN(416), []float64{3.62, 3.7, 3.95, 2.4}[random.IntN(4)])
		if status := w.call("POST", "/faults", fault, nil); status >= 300 {
			t.Errorf("%s gets status %d", fault, status)
		}
		return false
	}
	command := []string{"connect", "disconnect", "reset", "unlock"}[random.IntN(4)]
	status := w.call("POST", "/"+command, "", nil)
	if status != http.StatusConflict && (command == "reset" || command == "unlock") {
		clear(w.owed)
	}
	if status == http.StatusOK || status == http.StatusConflict {
		w.commands = append(w.commands, fmt.Sprint(command, " ", status == http.StatusOK))
	}
	return status != 0
}

// work goes on until the demo is dead. It calls shown at once after each new alarm and each answer.
func (w *witness) work(t *testing.T, random *rand.Rand, quiet bool, shown func()) {
	for next := time.Now().Add(200 * time.Millisecond); ; time.Sleep(2 * time.Millisecond) {
		alive, news := w.look()
		if !alive {
			return
		}
		if !news && !quiet && time.Now().After(next) {
			news, next = w.act(t, random), time.Now().Add(time.Duration(random.IntN(500))*time.Millisecond)
		}
		if news {
			shown()
		}
	}
}

// check holds the history against what was seen since a time, and returns how much of the samples is lost.
func (w *witness) check(t *testing.T, dir string, born, killed time.Time) (lost time.Duration) {
	t.Helper()
	r, err := history.OpenReadOnly(dir)
	if err != nil {
		t.Fatal(err)
	}
	defer r.Close()
	entries, err := r.Events(t.Context(), history.EventQuery{From: born})
	if err != nil {
		t.Fatal(err)
	}
	missing := maps.Clone(w.alarms)
	var commands []string
	for _, e := range slices.Backward(entries) {
		switch e.Kind {
		case rack.AlarmRaised:
			delete(missing, alarmKey(view.NewAlarm(e.Alarm)))
		case rack.Commanded:
			commands = append(commands, fmt.Sprint(e.Command, " ", e.Refusal == ""))
		}
	}
	if len(missing) > 0 {
		t.Errorf("alarms were shown, and are not in the journal: %v", missing)
	}
	if len(commands) < len(w.commands) || !slices.Equal(commands[:len(w.commands)], w.commands) {
		t.Errorf("the commands %q were answered, and the journal has %q", w.commands, commands)
	}
	newest := w.first.Time
	for s, err := range r.Scan(t.Context(), "rack1", history.Cursor{}) {
		if err != nil {
			t.Fatal(err)
		}
		if s.Time.After(newest) {
			lost, newest = max(lost, s.Time.Sub(newest)), s.Time
		}
	}
	if lost = max(lost, killed.Sub(newest)); lost > 2*time.Second {
		t.Errorf("%v of samples are lost", lost)
	}
	return lost
}

// TestKill kills one demo after another on the same folder. Of every four
// lives, two end just after an alarm was shown or a command answered, one at
// any moment of such work, and one at any moment of quiet. Before each of the
// quiet ones, another is killed while it starts.
func TestKill(t *testing.T) {
	if runtime.GOOS != "linux" || testing.Short() {
		t.Skip("runs for seconds in real time, with Linux's signals")
	}
	dir, owed := t.TempDir(), map[string]bool{}
	var alarms, commands, latches int
	var worst time.Duration
	start := func() *servetest.Process {
		return servetest.Start(t, "rackbms", "demo", "--data", dir, "--listen", "127.0.0.1:0")
	}
	for life := 0; life <= *kills && !t.Failed(); life++ {
		random, sharp, quiet := rand.New(rand.NewPCG(*killSeed, uint64(life))), life%2 == 0, life%4 == 3
		if quiet {
			starting := start()
			time.Sleep(time.Duration(random.IntN(100)) * time.Millisecond)
			starting.Stop(os.Kill)
		}
		born, s := time.Now(), &testSite{T: t, controller: start()}
		healthyFor := time.Duration(random.IntN(2)) * 2 * time.Second
		w := &witness{alarms: map[string]bool{}, owed: map[string]bool{}, healthyUntil: born.Add(healthyFor)}
		w.url, w.token, _ = strings.Cut(s.printed("Dashboard"), "#token=")
		s.controller.Await(t, "it shows a rack", func() bool {
			w.look()
			return w.first != nil
		})
		for key := range owed {
			if latches++; !w.owed[key] && !w.owed[strings.Replace(key, "trip", "lockout", 1)] {
				t.Errorf("life %d: %s was shown before the kill, and is gone", life, key)
			}
		}
		if state := rack.State(w.first.State); len(owed) > 0 && state != rack.Tripped && state != rack.LockedOut {
			t.Errorf("life %d starts %s, in spite of %v", life, state, owed)
		}
		if life == *kills {
			break
		}

		lasts := time.Duration(500+random.IntN(3500)) * time.Millisecond
		due, killed := time.Now().Add(lasts), make(chan time.Time, 2)
		kill := func() {
			s.controller.Signal(os.Kill)
			killed <- time.Now()
		}
		if sharp {
			lasts += 2 * time.Second
		}
		timer := time.AfterFunc(lasts, kill)
		w.work(t, random, quiet, func() {
			if sharp && time.Now().After(due) && timer.Stop() {
				kill()
			}
		})
		if timer.Stop() {
			t.Fatalf("life %d ended by itself", life)
		}
		s.controller.Stop(os.Kill)
		worst = max(worst, w.check(t, dir, born, <-killed))
		owed, alarms, commands = w.owed, alarms+len(w.alarms), commands+len(w.commands)
	}
	t.Logf("%d kills: %d alarms, %d commands and %d latches checked; at most %v of samples lost", *kills, alarms, commands, latches, worst)
}
