//go:build linux

package demo_test

import (
	"io"
	"net/http"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/demo"
	"github.com/rackbms/rackbms/internal/sim/scenario"
)

func cpuTime(b *testing.B) time.Duration {
	var usage syscall.Rusage
	if err := syscall.Getrusage(syscall.RUSAGE_SELF, &usage); err != nil {
		b.Fatal(err)
	}
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

func timeRequest(b *testing.B, url string) time.Duration {
	began := time.Now()
	reply, err := http.Get(url)
	if err != nil {
		b.Fatal(err)
	}
	defer reply.Body.Close()
	if _, err := io.Copy(io.Discard, reply.Body); err != nil || reply.StatusCode != http.StatusOK {
		b.Fatalf("%s: %s, %v", url, reply.Status, err)
	}
	return time.Since(began)
}

// BenchmarkBank runs 36 wireless racks in real time, alone and as a bank, a second for each
// operation. A client asks ten times a second: for the bank, or else for one rack's link.
func BenchmarkBank(b *testing.B) {
	for _, c := range []struct{ name, route string }{{"alone", "racks/rack1/link"}, {"bank", "banks/bank1"}} {
		b.Run(c.name, func(b *testing.B) {
			const racks = 36
			d := startWith(b, demo.Options{Rack: scenario.New(nil), Racks: racks, Bank: c.name == "bank", Speed: 1})
			var answers []time.Duration
			before := cpuTime(b)
			for b.Loop() {
				for range 10 {
					time.Sleep(100 * time.Millisecond)
					answers = append(answers, timeRequest(b, d.Web.URL()+"/api/v1/"+c.route))
				}
			}
			b.ReportMetric(100*float64(cpuTime(b)-before)/float64(b.Elapsed()), "%-of-a-core")
			slices.Sort(answers)
			b.ReportMetric(answers[len(answers)/2].Seconds()*1000, "median-ms")
			b.ReportMetric(answers[len(answers)-1].Seconds()*1000, "longest-ms")
			b.ReportMetric(float64(racks-countIn(d, rack.Connected)), "racks-out")
		})
	}
}
