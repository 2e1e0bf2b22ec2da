package scenario_test

import (
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/scenario"
)

// These times are virtual, so they do not depend on the machine.

// GB/T 34131-2023, as TI quotes it, wants each cell every 100 ms and each temperature every second.
func TestWirelessRefreshUnderTIsLosses(t *testing.T) {
	t.Parallel()
	r := simulate(t, `duration = "10m"`)
	wantNoTrip(t, r)
	wantAccurate(t, r)
	if *r.Refresh.P999 > 100 || *r.Sweep.Max > 1000 {
		t.Errorf("refresh: %v; sweep: %v", r.Refresh, r.Sweep)
	}
}

func TestWirelessSweepAtFullSpeed(t *testing.T) {
	t.Parallel()
	r := simulate(t, "duration = \"1m\"\npoll = \"0s\"")
	if wantAccurate(t, r); *r.Sweep.P50 > 350 {
		t.Errorf("sweep: %v", r.Sweep)
	}
}

func TestChainAtFullSpeed(t *testing.T) {
	t.Parallel()
	const wire = 32 * (6 + 26 + 6 + 4) * 10.84e-3 // the replies' bytes at the captured spacing, in ms
	r := simulate(t, "link = \"chain\"\nduration = \"30s\"\npoll = \"0s\"")
	wantNoTrip(t, r)
	if wantAccurate(t, r); *r.Refresh.P50 > 1.15*wire || *r.Sweep.Max > 140 {
		t.Errorf("refresh: %v; sweep: %v", r.Refresh, r.Sweep)
	}
}

// A multiplexer that is read too soon fails its check or gives a wrong temperature, so the test above shows that none was.
func TestAnUnsettledMultiplexerWouldShow(t *testing.T) {
	t.Parallel()
	r := simulate(t, "link = \"chain\"\nbmus = 1\nduration = \"3s\"\npoll = \"0s\"\nthermistors.settle = \"1ms\"")
	if _, failed := find(r, rack.MuxFault); !failed && r.TemperatureErrorC < 0.5 {
		t.Errorf("the largest error is only %v C", r.TemperatureErrorC)
	}
}

func BenchmarkSimulate(b *testing.B) {
	for _, link := range links {
		b.Run(link, func(b *testing.B) {
			r := start(b, parse(b, "link = %q\nduration = \"24h\"\nevent = [{kind = \"cycle\", amps = 100}]", link), scenario.Hooks{})
			r.Until(5 * time.Second)
			for b.Loop() {
				r.Loop.RunFor(time.Second)
			}
			b.ReportMetric(float64(b.N)/b.Elapsed().Seconds(), "x-real-time")
		})
	}
}
