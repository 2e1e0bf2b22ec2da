//go:build linux

package demo_test

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/simonvetter/modbus"

	"github.com/rackbms/rackbms/internal/app/config"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/serve/servetest"
	"github.com/rackbms/rackbms/internal/sim/demo"
	"github.com/rackbms/rackbms/internal/sim/scenario"
)

var racks = flag.Int("racks", 48, "the number of racks in BenchmarkSite")

// start runs a demo of lone racks until the test ends, and waits for them to connect.
func start(tb testing.TB, racks int, speed float64) *demo.Demo {
	tb.Helper()
	return startWith(tb, demo.Options{Rack: scenario.New(nil), Racks: racks, Speed: speed})
}

func startWith(tb testing.TB, o demo.Options) *demo.Demo {
	tb.Helper()
	o.Settings, o.Log = config.Default(), slog.New(slog.DiscardHandler)
	o.Settings.Data, o.Settings.Web.Listen, o.Settings.SunSpec.Listen = tb.TempDir(), "127.0.0.1:0", "127.0.0.1:0"
	d, err := demo.New(o)
	if err != nil {
		tb.Fatal(err)
	}
	servetest.Run(tb, d.Run)
	// The racks of a bank join in any order, so each wait is for one more.
	for n := 1; n <= o.Racks; n++ {
		servetest.Eventually(tb, fmt.Sprint(n, " racks connect"), func() bool { return countIn(d, rack.Connected) >= n })
	}
	return d
}

func countIn(d *demo.Demo, state rack.State) (n int) {
	for _, r := range d.Racks() {
		if r.Snapshot().State == state {
			n++
		}
	}
	return n
}

func TestEveryOfferedFaultCanBeInjectedAndCleared(t *testing.T) {
	d := start(t, 1, 5)
	for _, kind := range d.Kinds("rack1") {
		keys := map[string]any{}
		for _, key := range kind.Keys {
			keys[key.Name] = key.Example
		}
		if _, err := d.Inject(t.Context(), "rack1", kind.Kind, keys); err != nil {
			t.Errorf("%s: %v", kind.Kind, err)
		}
		for _, fault := range d.Standing("rack1") {
			if err := d.Clear(t.Context(), "rack1", fault.ID); err != nil {
				t.Error(err)
			}
		}
	}
	for _, keys := range []map[string]any{{"cell": 417.0}, {"cell": 1.5}, {"cell": "1"}, {"cell": nil}, {"cell": 1.0, "until": "1s"}, {}} {
		if _, err := d.Inject(t.Context(), "rack1", "open-wire", keys); err == nil {
			t.Errorf("%v is accepted", keys)
		}
	}
}

func TestADeadPortLeavesTheOtherRacksRunning(t *testing.T) {
	d := start(t, 2, 5)
	if _, err := d.Inject(t.Context(), "rack1", "port-lost", nil); err != nil {
		t.Fatal(err)
	}
	servetest.Eventually(t, "rack1 trips", func() bool { return d.Racks()[0].Snapshot().State == rack.Tripped })
	if s := d.Racks()[1].Snapshot(); s.State != rack.Connected || !s.Voltage.Valid {
		t.Errorf("rack2 is %s with %v", s.State, s.Alarms)
	}
}

func TestARestartKeepsTheTripAndTheBankGoing(t *testing.T) {
	small := scenario.New(nil)
	small.BMUs = 1
	d := startWith(t, demo.Options{Rack: small, Racks: 2, Bank: true, Speed: 5})
	bank, second := d.Banks()[0], d.Racks()[1]
	fault, err := d.Inject(t.Context(), "rack2", "interlock-open", nil)
	if err != nil {
		t.Fatal(err)
	}
	servetest.Eventually(t, "rack1 carries on alone", func() bool { return bank.Snapshot().Limits.Charge.Current == 126*rack.Ampere })
	steps := second.Snapshot().Loop.Steps
	_, err = d.Inject(t.Context(), "rack2", "restart", nil)
	if err := errors.Join(err, d.Clear(t.Context(), "rack2", fault.ID)); err != nil {
		t.Fatal(err)
	}
	servetest.Eventually(t, "another controller runs", func() bool { return second.Snapshot().Loop.Steps < steps })
	servetest.Eventually(t, "it takes a reset", func() bool {
		return second.Snapshot().State == rack.Tripped && second.Command(t.Context(), rack.Reset, "test") == nil
	})
	servetest.Eventually(t, "it joins again", func() bool { return bank.Snapshot().Connected == 2 })
}

// poll reads every rack once a second, whole, over HTTP and over Modbus.
func poll(ctx context.Context, b *testing.B, d *demo.Demo) (wait func()) {
	client, err := modbus.NewClient(&modbus.ClientConfiguration{URL: "tcp://" + d.SunSpec().Addr(), Timeout: 10 * time.Second})
	if err == nil {
		err = client.Open()
	}
	if err != nil {
		b.Fatal(err)
	}
	var clients sync.WaitGroup
	for _, read := range []func(int) error{
		func(n int) error {
			reply, err := http.Get(fmt.Sprint(d.Web.URL(), "/api/v1/racks/rack", n))
			if err == nil {
				_, err = io.Copy(io.Discard, reply.Body)
				reply.Body.Close()
			}
			return err
		},
		func(n int) error {
			const first, count = 40000, 2388
			err := client.SetUnitId(uint8(n))
			for at := 0; at < count && err == nil; at += 125 {
				_, err = client.ReadRegisters(uint16(first+at), uint16(min(125, count-at)), modbus.HOLDING_REGISTER)
			}
			return err
		},
	} {
		clients.Go(func() {
			tick := time.NewTicker(time.Second / time.Duration(len(d.Racks())))
			defer tick.Stop()
			for n := 0; ctx.Err() == nil; n++ {
				if <-tick.C; read(n%len(d.Racks())+1) != nil {
					b.Error("a client's read has failed")
					return
				}
			}
		})
	}
	return func() {
		clients.Wait()
		client.Close()
	}
}

// BenchmarkSite runs wireless racks in real time, a second for each operation, with their emulators, history and two clients.
func BenchmarkSite(b *testing.B) {
	d := start(b, *racks, 1)
	ctx, stop := context.WithCancel(b.Context())
	defer poll(ctx, b, d)()
	defer stop()
	measure := func() (cpu time.Duration, usage syscall.Rusage, prompt, all uint64) {
		if err := syscall.Getrusage(syscall.RUSAGE_SELF, &usage); err != nil {
			b.Fatal(err)
		}
		for _, r := range d.Racks() {
			for i, n := range r.Snapshot().Link.Refresh.Counts {
				if all += n; i < len(rack.HistogramBounds) && rack.HistogramBounds[i] <= 100 {
					prompt += n
				}
			}
		}
		return time.Duration(usage.Utime.Nano() + usage.Stime.Nano()), usage, prompt, all
	}
	cpuBefore, _, promptBefore, allBefore := measure()
	tripped := map[string]bool{}
	for b.Loop() {
		time.Sleep(time.Second)
		for _, r := range d.Racks() {
			if r.Snapshot().State != rack.Connected {
				tripped[r.Name()] = true
			}
		}
	}
	cpu, usage, prompt, all := measure()
	b.ReportMetric(100*float64(cpu-cpuBefore)/float64(b.Elapsed()), "%-of-a-core")
	b.ReportMetric(float64(usage.Maxrss)/1024, "peak-MB")
	b.ReportMetric(100*float64(prompt-promptBefore)/float64(all-allBefore), "%-within-100ms")
	b.ReportMetric(float64(len(tripped)), "trips")
}
