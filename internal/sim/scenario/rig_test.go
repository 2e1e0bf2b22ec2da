package scenario_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/controller"
	"github.com/rackbms/rackbms/internal/driver/port"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/scenario"
	"github.com/rackbms/rackbms/internal/support/clock"
	"github.com/rackbms/rackbms/internal/support/tomlfile"
)

var links = []string{"wireless", "chain", "can"}

func eachLink(t *testing.T, links []string, f func(t *testing.T, link string)) {
	t.Helper()
	for _, link := range links {
		t.Run(link, func(t *testing.T) {
			t.Parallel()
			f(t, link)
		})
	}
}

func parse(tb testing.TB, format string, args ...any) *scenario.Scenario {
	tb.Helper()
	var s scenario.Scenario
	if err := tomlfile.Decode("test.toml", fmt.Appendf(nil, format, args...), &s); err != nil {
		tb.Fatal(err)
	}
	return &s
}

func start(tb testing.TB, s *scenario.Scenario, hooks scenario.Hooks) *scenario.Run {
	tb.Helper()
	r, err := scenario.Start(s, hooks)
	if err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(r.Close)
	return r
}

func simulate(tb testing.TB, format string, args ...any) *scenario.Report {
	tb.Helper()
	report, err := scenario.Simulate(tb.Context(), parse(tb, format, args...), scenario.Hooks{})
	if err != nil {
		tb.Fatal(err)
	}
	return report
}

func find(r *scenario.Report, code rack.Code) (scenario.Alarm, bool) {
	i := slices.IndexFunc(r.Alarms, func(a scenario.Alarm) bool { return a.Source.Code == code })
	if i < 0 {
		return scenario.Alarm{}, false
	}
	return r.Alarms[i], true
}

func describe(r *scenario.Report) (list []string) {
	for _, a := range r.Alarms {
		list = append(list, fmt.Sprintf("%.3f s %s %v", a.RaisedS, a.Level, a.Source))
	}
	return list
}

func wantNoTrip(tb testing.TB, r *scenario.Report) {
	tb.Helper()
	tripped := slices.ContainsFunc(r.Alarms, func(a scenario.Alarm) bool { return a.Source.Level >= rack.Trip })
	if tripped || r.ContactorsOpenedS != nil || r.Final.State != "connected" {
		tb.Errorf("the rack ends %s, with the alarms %q", r.Final.State, describe(r))
	}
}

// The guides give 2.4 mV for a cell.
func wantAccurate(tb testing.TB, r *scenario.Report) {
	tb.Helper()
	if r.VoltageErrorMV > 2.4 || r.TemperatureErrorC > 0.5 || r.VoltageErrorMV == 0 {
		tb.Errorf("the errors reach %v mV and %v C", r.VoltageErrorMV, r.TemperatureErrorC)
	}
}

// await runs until a snapshot has an alarm that matches, and returns how long that took, or the limit and false.
func await(r *scenario.Run, limit time.Duration, matches func(rack.Alarm) bool) (time.Duration, bool) {
	began := r.Loop.Now()
	for r.Loop.Now().Sub(began) <= limit {
		r.Loop.RunFor(25 * time.Millisecond)
		if i := slices.IndexFunc(r.Latest().Alarms, func(a rack.Alarm) bool { return !a.Latched && matches(a) }); i >= 0 {
			took := r.Latest().Alarms[i].Raised.Sub(began)
			return took, took <= limit
		}
	}
	return limit, false
}

type spiedPort struct {
	port.Port
	written func([]byte)
}

func (p spiedPort) Write(b []byte) error {
	p.written(b)
	return p.Port.Write(b)
}

// control runs a controller whose settings need not match the hardware, and shows what it writes to its link.
func control(
	tb testing.TB, s *scenario.Scenario, adjust func(*controller.Settings), written func([]byte),
) (*scenario.Bench, *controller.Rack) {
	tb.Helper()
	loop := clock.NewVirtual()
	tb.Cleanup(loop.Close)
	bench, err := scenario.NewBench(loop, s)
	if err != nil {
		tb.Fatal(err)
	}
	settings, ports := bench.Settings(), bench.Ports()
	adjust(&settings)
	open := ports.Link
	ports.Link = func() (port.Port, error) {
		p, err := open()
		return spiedPort{p, written}, err
	}
	r, err := bench.Control(settings, controller.Options{Ports: ports})
	if err != nil {
		tb.Fatal(err)
	}
	loop.RunFor(s.Duration)
	return bench, r
}
