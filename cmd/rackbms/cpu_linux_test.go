package main

import (
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/serve/servetest"
	"github.com/rackbms/rackbms/internal/serve/view"
)

var programs = flag.String("programs", "", "the builds of rackbms that BenchmarkOneRack compares: full paths, with commas between")

// BenchmarkOneRack measures "rackbms run", recording its history, a second for each operation. The link and the current
// sensor are on pseudo-terminals and the contactors on TCP. The programs run in the same seconds, each against its
// own "rackbms emulate" in another process. Their figures are numbered in order.
//
//	go build -o /tmp/new ./cmd/rackbms
//	go test -run '^$' -bench OneRack -benchtime 60x ./cmd/rackbms -programs /tmp/new,/tmp/old
func BenchmarkOneRack(b *testing.B) {
	if *programs == "" {
		b.Skip("name the programs to measure with -programs")
	}
	paths := strings.Split(*programs, ",")
	for _, link := range []string{"wireless", "chain", "can"} {
		b.Run(link, func(b *testing.B) {
			racks := make([]*runningRack, len(paths))
			for i, path := range paths {
				racks[i] = startRack(b, path, link)
			}
			for _, r := range racks {
				r.Await(b, "the rack connects", r.connected)
			}
			before := make([]usage, len(racks))
			for i, r := range racks {
				before[i] = r.usage()
			}
			for b.Loop() {
				time.Sleep(time.Second)
			}
			b.ReportMetric(0, "ns/op")
			for i, r := range racks {
				r.report(i+1, before[i])
			}
		})
	}
}

// runningRack is one "rackbms run".
type runningRack struct {
	*servetest.Process
	b   *testing.B
	url string
}

func startRack(b *testing.B, program, link string) *runningRack {
	dir := b.TempDir()
	emulator := servetest.Start(b, program,
		"emulate", "--link", link, "--listen", "pty", "--sensor", "pty", "--contactors", "tcp://127.0.0.1:0")
	emulator.Await(b, "it listens", func() bool { return strings.Count(emulator.Stdout.String(), "\n") == 3 })
	ports, web := strings.Fields(emulator.Stdout.String()), servetest.FreeAddr(b)
	settings := servetest.WriteFile(b, filepath.Join(dir, "site.toml"), fmt.Sprintf(`data = %q
		web.listen = %q
		[[rack]]
		link = %q
		port = %q
		emulator = true
		auto_connect = true
		sensor.port = %q
		contactors.port = %q
		`, filepath.Join(dir, "data"), web, link, ports[0], ports[2], ports[4]))
	r := &runningRack{Process: servetest.Start(b, program, "run", settings), b: b, url: "http://" + web + "/api/v1/racks/rack1"}
	b.Cleanup(func() { r.Stop(syscall.SIGTERM) })
	r.Await(b, "it listens", func() bool { return strings.Contains(r.Stdout.String(), web) })
	return r
}

func (r *runningRack) get(route string, into any) {
	if err := json.Unmarshal([]byte(servetest.Get(r.b, r.url+route)), into); err != nil {
		r.b.Fatal(err)
	}
}

func (r *runningRack) connected() bool {
	var rack struct{ State string }
	r.get("", &rack)
	return rack.State == "connected"
}

// usage is what a process has used and done since it started.
type usage struct {
	at                          time.Time
	cpu                         time.Duration
	sleeps                      int
	refreshes, refreshesIn100ms uint64
}

func (r *runningRack) usage() (u usage) {
	var link view.LinkQuality
	r.get("/link", &link)
	for _, bucket := range link.Refresh {
		u.refreshes += bucket.Count
		if bucket.UpToMS != nil && *bucket.UpToMS <= 100 {
			u.refreshesIn100ms += bucket.Count
		}
	}
	u.at = time.Now()
	// Go's threads never end, so their sums are the process's. These times are finer than the 10 ms of the process's own.
	threads, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*", r.ID())) // the pattern is sound
	for _, thread := range threads {
		u.cpu += time.Duration(r.numberIn(thread+"/schedstat", ""))
		u.sleeps += r.numberIn(thread+"/status", "\nvoluntary_ctxt_switches:")
	}
	return u
}

// numberIn returns the first number after a label in a file.
func (r *runningRack) numberIn(file, label string) int {
	text, err := os.ReadFile(file)
	if err != nil {
		r.b.Fatal(err)
	}
	_, rest, found := strings.Cut(string(text), label)
	if !found {
		r.b.Fatalf("%s lacks %q", file, label)
	}
	n, err := strconv.Atoi(strings.Fields(rest)[0])
	if err != nil {
		r.b.Fatal(err)
	}
	return n
}

func (r *runningRack) report(number int, before usage) {
	after := r.usage()
	if !r.connected() {
		r.b.Errorf("the rack of program %d has not stayed connected", number)
	}
	seconds := after.at.Sub(before.at).Seconds()
	prompt, all := after.refreshesIn100ms-before.refreshesIn100ms, after.refreshes-before.refreshes
	for unit, value := range map[string]float64{
		"%-of-a-core":    100 * (after.cpu - before.cpu).Seconds() / seconds,
		"wake-ups/s":     float64(after.sleeps-before.sleeps) / seconds,
		"resident-MB":    float64(r.numberIn(fmt.Sprintf("/proc/%d/status", r.ID()), "VmRSS:")) / 1024,
		"%-within-100ms": 100 * float64(prompt) / float64(all),
	} {
		r.b.ReportMetric(value, fmt.Sprint(number, ":", unit))
	}
}
