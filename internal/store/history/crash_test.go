package history

import (
	"bufio"
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

const victimVariable = "RACKBMS_TEST_RECORD_INTO"

func TestMain(m *testing.M) {
	if dir := os.Getenv(victimVariable); dir != "" {
		fmt.Fprintln(os.Stderr, recordUntilKilled(dir))
		os.Exit(1)
	}
	m.Run()
}

// recordUntilKilled plays a controller, and prints what it records and what it has
// flushed. A sample's current is its real time in ms. Its wall clock runs
// fast, so that kills also fall into sealing.
func recordUntilKilled(dir string) error {
	store, err := Open(dir, DefaultSettings(), nil)
	if err != nil {
		return err
	}
	f, recorder := newFeed(52, 14), store.Recorder("rack1")
	f.wall, f.period = time.Now(), 5*time.Second
	// Every other life has no events after its first moments, and so relies on the tick.
	busy := os.Getenv(victimVariable+"_BUSY") == "true"
	for n := 0; n < 600 && store.Fault() == ""; n++ {
		s := f.next()
		s.Current = rack.Some(rack.Current(time.Now().UnixMilli()))
		name := fmt.Sprint(os.Getpid(), "-", n)
		alarm, command := (busy || n < 4) && n%5 == 1, (busy || n < 4) && n%5 == 3
		if alarm {
			e := raised(rack.Trip)
			e.Alarm.Detail, s.Alarms = name, []rack.Alarm{{Detail: name}}
			withEvent(e)(s)
		} else if command {
			withEvent(rack.Event{Kind: rack.Commanded, Command: rack.Reset, Source: name})(s)
		}
		recorder.Record(s)
		fmt.Println("sample", int64(s.Current.Value))
		if (alarm || command) && recorder.Flush(context.Background()) == nil {
			fmt.Println("event", name)
		}
		time.Sleep(rack.SnapshotPeriod / 2)
	}
	return fmt.Errorf("not killed; fault: %q", store.Fault())
}

// TestKill has four folders, side by side, each see three processes killed. It
// is for kills within sealing; internal/app/cli kills the whole program.
func TestKill(t *testing.T) {
	if testing.Short() {
		t.Skip("takes about 7 s of real time")
	}
	var all sync.WaitGroup
	for seed := range uint64(4) {
		dir, random := t.TempDir(), rand.New(rand.NewPCG(seed, 9))
		all.Go(func() {
			var events []string
			for life := range 3 {
				samples, shown, err := runAndKill(dir, life%2 == 0, time.Duration(random.Int64N(int64(3500*time.Millisecond))))
				if events = append(events, shown...); err == nil {
					err = checkSurvivors(t, dir, samples, events)
				}
				if err != nil {
					t.Errorf("seed %d, life %d: %v", seed, life, err)
					return
				}
			}
		})
	}
	all.Wait()
}

func runAndKill(dir string, busy bool, after time.Duration) (samples []int64, events []string, err error) {
	victim := exec.Command(os.Args[0])
	var complaint strings.Builder
	victim.Env, victim.Stderr = append(os.Environ(), victimVariable+"="+dir, fmt.Sprint(victimVariable, "_BUSY=", busy)), &complaint
	out, err := victim.StdoutPipe()
	if err != nil {
		return nil, nil, err
	}
	if err := victim.Start(); err != nil {
		return nil, nil, err
	}
	time.AfterFunc(after, func() { _ = victim.Process.Kill() })
	for lines := bufio.NewScanner(out); lines.Scan(); {
		if kind, what, _ := strings.Cut(lines.Text(), " "); kind == "event" {
			events = append(events, what)
		} else if ms, err := strconv.ParseInt(what, 10, 64); err == nil {
			samples = append(samples, ms)
		}
	}
	if err := victim.Wait(); complaint.Len() > 0 {
		return nil, nil, fmt.Errorf("%w: %s", err, &complaint)
	}
	return samples, events, nil
}

func checkSurvivors(t *testing.T, dir string, samples []int64, events []string) error {
	store, err := Open(dir, DefaultSettings(), nil)
	if err != nil {
		return err
	}
	defer store.Close()
	var verdict string
	if err := store.db.Load().QueryRow("PRAGMA integrity_check").Scan(&verdict); err != nil || verdict != "ok" {
		return fmt.Errorf("integrity: %s, %w", verdict, err)
	}
	found := map[any]bool{}
	for s, err := range store.Scan(t.Context(), "rack1", Cursor{}) {
		if err != nil {
			return err
		}
		found[int64(s.Current.Value)] = true
	}
	entries, err := store.Events(t.Context(), EventQuery{})
	if err != nil {
		return err
	}
	for _, e := range entries {
		found[e.Alarm.Detail+e.Source] = true
	}
	for _, name := range events {
		if !found[name] {
			return fmt.Errorf("event %s was flushed, and then lost", name)
		}
	}
	for _, ms := range samples {
		if lost := samples[len(samples)-1] - ms; !found[ms] {
			if t.Logf("lost the last %d ms", lost); lost > 2000 {
				return fmt.Errorf("lost a sample from %d ms before the last", lost)
			}
			break
		}
	}
	if h := store.Health(); !h.OK || strings.Contains(h.Detail, "damaged") {
		return fmt.Errorf("health: %+v", h)
	}
	return nil
}
