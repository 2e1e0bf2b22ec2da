package controller_test

import (
	"bytes"
	"context"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/controller"
	"github.com/rackbms/rackbms/internal/driver/port/record"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/scenario"
	"github.com/rackbms/rackbms/internal/store/state"
	"github.com/rackbms/rackbms/internal/support/clock"
	"github.com/rackbms/rackbms/internal/support/tomlfile"
)

func bench(tb testing.TB, loop *clock.Loop, text string) *scenario.Bench {
	tb.Helper()
	var s scenario.Scenario
	if err := tomlfile.Decode("test.toml", []byte("duration = \"24h\"\n"+text), &s); err != nil {
		tb.Fatal(err)
	}
	b, err := scenario.NewBench(loop, &s)
	if err != nil {
		tb.Fatal(err)
	}
	return b
}

func control(tb testing.TB, b *scenario.Bench, o controller.Options) *controller.Rack {
	tb.Helper()
	r, err := b.Control(b.Settings(), o)
	if err != nil {
		tb.Fatal(err)
	}
	return r
}

// session runs a rack on a data folder for a while, and shuts it down.
func session(t *testing.T, dir, text string, lasts time.Duration) *rack.Snapshot {
	t.Helper()
	loop, folder := clock.NewVirtual(), state.Open(dir, "rack1")
	defer loop.Close()
	loop.StepWall(-lasts) // every session ends at the same time of day
	b := bench(t, loop, "bmus = 1\n"+text)
	r := control(t, b, controller.Options{Store: folder})
	loop.RunFor(lasts)
	last := r.Snapshot()
	err := errors.Join(loop.Do(t.Context(), r.Shutdown), folder.Close(t.Context()))
	if err != nil || b.Plant().Closed() != (rack.Contactors{}) {
		t.Fatalf("after the shutdown the contactors are %+v: %v", b.Plant().Closed(), err)
	}
	return last
}

func TestALockoutOutlastsRestartsAndResets(t *testing.T) {
	dir := t.TempDir()
	for i, c := range []struct {
		events string
		want   rack.State
	}{
		{"", rack.Connected},
		{`{at = "3s", until = "4s", kind = "cell-voltage", cell = 5, volts = 3.95}`, rack.LockedOut},
		{`{at = "3s", kind = "command", command = "reset"}`, rack.LockedOut},
		{`{at = "3s", kind = "command", command = "unlock"}, {at = "4s", kind = "command", command = "reset"}`, rack.Connected},
		{"", rack.Connected},
	} {
		if got := session(t, dir, "event = ["+c.events+"]", 8*time.Second).State; got != c.want {
			t.Fatalf("run %d ends %s, not %s", i+1, got, c.want)
		}
	}
}

func TestDamagedStateLocksOutButDamagedEstimatesDoNot(t *testing.T) {
	dir := t.TempDir()
	session(t, dir, "", 3*time.Second)
	for _, c := range []struct {
		file string
		want rack.State
	}{{"charge.json", rack.Connected}, {"health.json", rack.Connected}, {"protection.json", rack.LockedOut}} {
		if err := os.WriteFile(filepath.Join(dir, "state", "rack1", c.file), []byte(`{"vers`), 0o600); err != nil {
			t.Fatal(err)
		}
		if got := session(t, dir, "", 5*time.Second).State; got != c.want {
			t.Errorf("with %s cut short the rack is %s", c.file, got)
		}
	}
}

func TestTheChargeOutlastsARestart(t *testing.T) {
	dir := t.TempDir()
	before := session(t, dir, `hardware.soc = "3 %"`, 5*time.Minute).Estimate
	// No cell is read after the restart, so what is known has come from the file.
	const blind = `event = [{kind = "port-lost"}]`
	after, fresh := session(t, dir, blind, 2*time.Second).Estimate, session(t, t.TempDir(), blind, 2*time.Second).Estimate
	if off := after.SOC.Value - before.SOC.Value; fresh.SOC.Valid || !after.SOC.Valid || max(off, -off) > 2*after.Sigma.Value {
		t.Errorf("the charge was %+v, and is %+v; without the file it is %+v", before, after, fresh.SOC)
	}
}

// running starts a rack on a fast loop of its own.
func running(t *testing.T, text string, o controller.Options) (*scenario.Bench, *controller.Rack, <-chan error) {
	t.Helper()
	b := bench(t, clock.NewPaced(50), "bmus = 1\n"+text)
	r := control(t, b, o)
	ctx, stop := context.WithCancel(t.Context())
	ended, done := make(chan error, 1), make(chan struct{})
	go func() {
		ended <- r.Run(ctx)
		close(done)
	}()
	t.Cleanup(func() {
		stop()
		<-done
	})
	return b, r, ended
}

func eventually(t *testing.T, r *controller.Rack, holds func(*rack.Snapshot) bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !holds(r.Snapshot()); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("the rack is still %s, with the alarms %v", r.Snapshot().State, r.Snapshot().Alarms)
		}
	}
}

func connected(s *rack.Snapshot) bool { return s.State == rack.Connected }

func TestAPanicStopsOneRackAndShowsNoValue(t *testing.T) {
	b, failing, ended := running(t, "", controller.Options{})
	_, other, _ := running(t, "", controller.Options{})
	eventually(t, failing, connected)
	b.Loop.Post(func() { b.Loop.Go(func() { panic("a slip") }) })
	if err := <-ended; err == nil {
		t.Fatal("the panic is not reported")
	}
	s := failing.Snapshot()
	if s.Alarms[0].Code != rack.ControllerFault || s.Cells[0].Voltage.Valid ||
		s.Limits.Discharge.Current != 0 || s.State != rack.Tripped {
		t.Errorf("the rack is %s with %v, and its first cell is %+v", s.State, s.Alarms, s.Cells[0])
	}
	if failing.Command(t.Context(), rack.Reset, "test") == nil {
		t.Error("a stopped rack takes a command")
	}
	steps := other.Snapshot().Loop.Steps
	eventually(t, other, func(s *rack.Snapshot) bool { return connected(s) && s.Loop.Steps > steps+10 })
}

func TestAStalledLoopShowsNoValue(t *testing.T) {
	b, r, _ := running(t, "", controller.Options{Stall: 100 * time.Millisecond})
	eventually(t, r, connected)
	release := make(chan struct{})
	b.Loop.Post(func() { <-release })
	eventually(t, r, func(s *rack.Snapshot) bool { return !s.Voltage.Valid && s.Limits.Charge.Current == 0 })
	close(release)
	eventually(t, r, connected)
}

// journal panics at each record, and its flushes wait for a gate.
type journal struct {
	gate    chan struct{}
	waiting atomic.Bool
}

func (*journal) Record(*rack.Snapshot) { panic("an output's slip") }

func (j *journal) Flush(context.Context) error {
	if j.waiting.Load() {
		<-j.gate
	}
	return nil
}

func TestAStuckDiskHoldsBackTheAlarmButNotProtection(t *testing.T) {
	j := &journal{gate: make(chan struct{})}
	b, r, _ := running(t, "", controller.Options{Journal: j})
	eventually(t, r, func(s *rack.Snapshot) bool { return connected(s) && s.Limits.Charge.Current > 0 })
	j.waiting.Store(true)
	b.Loop.Post(func() { b.ForceVoltage(7, rack.Some(3700*rack.Millivolt)) })
	eventually(t, r, func(s *rack.Snapshot) bool {
		return s.Limits.Discharge.Current == 0 && s.Contacts.Valid && !s.Contacts.Value.Plus
	})
	if alarms := r.Snapshot().Alarms; len(alarms) > 0 && alarms[0].Code != rack.InternalError {
		t.Errorf("%v is shown before it is in the journal", alarms)
	}
	close(j.gate)
	var refused *rack.RefusedError
	if err := r.Command(t.Context(), rack.Reset, "test"); !errors.As(err, &refused) || r.Snapshot().State != rack.Tripped {
		t.Errorf("a reset gives %v, and the rack is %s", err, r.Snapshot().State)
	}
}

type buffer struct{ bytes.Buffer }

func (*buffer) Close() error { return nil }

func TestARecordingPlaysBackToTheSameEvents(t *testing.T) {
	for _, link := range []string{"wireless", "chain", "can"} {
		var file buffer
		var live, played []string
		collect := func(into *[]string) func(*rack.Snapshot) {
			return func(s *rack.Snapshot) {
				for _, e := range s.Events {
					*into = append(*into, e.At.String()+" "+string(e.State)+" "+e.Alarm.String()+string(e.Command))
				}
			}
		}
		loop, recorder := clock.NewVirtual(), record.New(&file, "test")
		b := bench(t, loop, "bmus = 2\nlink = \""+link+`"
event = [{at = "8s", until = "9s", kind = "open-wire", cell = 60}, {kind = "line-noise", rate = 0.0002}, {at = "11s", kind = "command", command = "reset"}]`)
		settings := b.Settings()
		options := controller.Options{Ports: b.Ports(), OnSnapshot: collect(&live)}
		if _, err := b.Control(settings, options.Recording(loop, &settings, recorder)); err != nil {
			t.Fatal(err)
		}
		loop.RunFor(14 * time.Second)
		loop.Close()
		if err := recorder.Close(); err != nil {
			t.Fatal(err)
		}
		reader := func() *record.Reader {
			r, err := record.NewReader(bytes.NewReader(file.Bytes()))
			if err != nil {
				t.Fatal(err)
			}
			return r
		}
		beginning, err := controller.FindBeginning(reader(), "")
		var recorded controller.Settings
		if err := errors.Join(err, tomlfile.Decode("recording", []byte(beginning.Settings), &recorded)); err != nil {
			t.Fatal(err)
		}
		result, err := controller.Play(t.Context(), reader(), beginning, recorded, collect(&played))
		if err != nil || result.Differences > 0 || len(live) < 8 || !slices.Equal(live, played) {
			t.Errorf("%s: %v, %+v\nlive:   %q\nplayed: %q", link, err, result, live, played)
		}
	}
}

// BenchmarkControlStep is protection, balancing, charge and health for 416 cells under load.
// It goes through whole seconds, so the work that is done once in each is counted.
func BenchmarkControlStep(b *testing.B) {
	loop := clock.NewVirtual()
	hardware := bench(b, loop, "hardware.monitor_only = true\nevent = [{kind = \"load\", amps = 100}]")
	ports := controller.Ports{Link: hardware.Ports().Link, Sensor: hardware.Plant().SensorLine().Opener(0)}
	r := control(b, hardware, controller.Options{Ports: ports})
	loop.RunFor(time.Minute)
	// The hardware then stands still, and its last readings are played over and over, with their noise and their ages.
	in := r.Readings()
	type step struct {
		at rack.Instant
		rack.Readings
	}
	steps := make([]step, 64)
	for i := range steps {
		loop.RunFor(50 * time.Millisecond)
		steps[i] = step{loop.Now(), *in}
		steps[i].Cells, steps[i].Sensors = slices.Clone(in.Cells), slices.Clone(in.Sensors)
	}
	loop.Close()
	b.ReportAllocs()
	for i := 0; b.Loop(); i++ {
		loop.RunFor(50 * time.Millisecond)
		s, now := &steps[i%len(steps)], loop.Now()
		later := now.Sub(s.at)
		for n, cell := range s.Cells {
			in.Cells[n] = rack.Measured(cell.Value, cell.At.Add(later))
		}
		for n, sensor := range s.Sensors {
			in.Sensors[n].At = sensor.At.Add(later)
		}
		in.Current = rack.Measured(s.Current.Value, now)
		in.Pack.At, in.Bus.At, in.Contacts.At = now, now, now
		r.Decide()
	}
	_ = r.Do(rack.Reset, "benchmark") // for a new snapshot
	if s := r.Snapshot(); len(s.Alarms) > 0 || !s.Voltage.Valid {
		b.Fatal(s.State, s.Alarms)
	}
}
