package scenario_test

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/emulator/plant"
	"github.com/rackbms/rackbms/internal/sim/scenario"
)

// The codes, places and deadlines are those that docs/scenarios.md promises.
var promises = []struct {
	event, links string
	code         rack.Code
	place        rack.Place
	within       float64
	trips        bool
}{
	{`kind = "cell-voltage", cell = 217, volts = 3.7`, "", rack.CellOvervoltage, rack.Place{Cell: 217, Device: 17, BMU: 5}, 0.3, true},
	{`kind = "cell-voltage", cell = 416, volts = 2.4`, "", rack.CellUndervoltage, rack.Place{Cell: 416, Device: 32, BMU: 8}, 0.3, true},
	{`kind = "temperature", sensor = 15, celsius = 65`, "", rack.Overtemperature, rack.Place{Sensor: 15, Device: 2, BMU: 1}, 2, true},
	{`kind = "temperature", sensor = 448, celsius = -25`, "", rack.Undertemperature, rack.Place{Sensor: 448, Device: 32, BMU: 8}, 2, true},
	{`kind = "thermistor-open", sensor = 100`, "", rack.ThermistorFault, rack.Place{Sensor: 100, Device: 8, BMU: 2}, 2, true},
	{`kind = "thermistor-short", sensor = 8`, "", rack.ThermistorFault, rack.Place{Sensor: 8, Device: 1, BMU: 1}, 2, true},
	{`kind = "mux-stuck", device = 9, mux = 2, channel = 6`, "", rack.MuxFault, rack.Place{Device: 9, BMU: 3}, 2, true},
	{`kind = "mux-stuck", device = 9, mux = 1, channel = 2`, "", rack.MuxFault, rack.Place{Device: 9, BMU: 3}, 2, true},
	{`kind = "mux-stuck", device = 9, mux = 1, channel = 3`, "", rack.MuxFault, rack.Place{Device: 9, BMU: 3}, 2, true},
	{`kind = "open-wire", cell = 40`, "", rack.OpenWire, rack.Place{Cell: 40, Device: 4, BMU: 1}, 10, true},
	{`kind = "balance-fet-stuck", cell = 53`, "wireless chain", rack.BalanceFault, rack.Place{Cell: 53, Device: 5, BMU: 2}, 10, true},
	{`kind = "adc-drift", cell = 60, volts = 0.02`, "wireless chain", rack.ADCFault, rack.Place{Cell: 60, Device: 5, BMU: 2}, 10, true},
	{`kind = "chip-fault", device = 3, flag = "FAULT_PWR1.AVDD_OV"`, "wireless chain", rack.ChipFault, rack.Place{Device: 3, BMU: 1}, 10, true},
	{`kind = "device-reset", device = 14`, "wireless chain", rack.DeviceReset, rack.Place{Device: 14, BMU: 4}, 1, false},
	{`kind = "setup-drift", device = 14`, "wireless chain", rack.SetupDrift, rack.Place{Device: 14, BMU: 4}, 10, false},
	{`kind = "bmu-lost", bmu = 6`, "", rack.BMULost, rack.Place{BMU: 6}, 1, true},
	{`kind = "chain-break", device = 20`, "chain", rack.RingBroken, rack.Place{Device: 20, BMU: 5}, 1, false},
	{`kind = "port-lost"`, "", rack.LinkLost, rack.Place{}, 1, true},
	{`kind = "interference", channels = [0, 1, 2, 3, 4, 5, 6, 7, 8], loss = 0.5`, "wireless", rack.LinkDegraded, rack.Place{}, 15, false},
	{`kind = "load", amps = -300, obey = false`, "", rack.Overcurrent, rack.Place{}, 2, true},
	{`kind = "load", amps = 160, obey = false`, "", rack.LimitIgnored, rack.Place{}, 6, true},
	{`kind = "current-sensor-lost"`, "", rack.CurrentSensorFault, rack.Place{}, 1, true},
	{`kind = "interlock-open"`, "", rack.InterlockOpen, rack.Place{}, 1, true},
	{`kind = "contactors-lost"`, "", rack.ContactorFault, rack.Place{}, 1.5, true},
}

// doubts are the seconds for which a fault is ridden through.
var doubts = map[rack.Code]float64{
	rack.ThermistorFault: 2, rack.BMULost: 2, rack.LinkLost: 2, rack.CurrentSensorFault: 2, rack.ContactorFault: 2,
}

func TestEachEventRaisesItsAlarmInTime(t *testing.T) {
	const at = 6.013
	eachLink(t, links, func(t *testing.T, link string) {
		for _, p := range promises {
			if p.links != "" && !strings.Contains(p.links, link) {
				continue
			}
			s := parse(t, "link = %q\nduration = \"%.0fs\"\nevent = [{at = \"%vs\", %s}]", link, at+p.within+doubts[p.code]+3, at, p.event)
			var limitsLeft bool
			r, err := scenario.Simulate(t.Context(), s, scenario.Hooks{OnSnapshot: func(s *rack.Snapshot) {
				trip := slices.ContainsFunc(s.Alarms, func(a rack.Alarm) bool { return a.Level >= rack.Trip })
				limitsLeft = limitsLeft || trip && s.Limits.Charge.Current+s.Limits.Discharge.Current != 0
			}})
			if err != nil {
				t.Fatal(err)
			}
			// A doubt is shown within the promised time, and trips once it has lasted.
			trips := func(a scenario.Alarm) bool { return a.Source.Code == p.code && a.Source.Level >= rack.Trip }
			i := slices.IndexFunc(r.Alarms, func(a scenario.Alarm) bool {
				return trips(a) || a.Source.Code == p.code && (!p.trips || doubts[p.code] > 0)
			})
			if p.trips && !slices.ContainsFunc(r.Alarms, trips) {
				t.Errorf("%s: %s never trips: %q", p.event, p.code, describe(r))
			}
			if i < 0 || r.Alarms[i].Source.Place != p.place || r.Alarms[i].RaisedS < at || r.Alarms[i].RaisedS > at+p.within {
				t.Errorf("%s: want %s at %v within %v s, got %q", p.event, p.code, p.place, p.within, describe(r))
				continue
			}
			switch opened := r.ContactorsOpenedS; {
			case !p.trips:
				wantNoTrip(t, r)
			case opened == nil || *opened > r.Alarms[i].RaisedS+doubts[p.code]+2 || limitsLeft:
				t.Errorf("%s: the contactors opened at %v, and limits were left: %v", p.event, opened, limitsLeft)
			}
			// A broken sensor or wire must not be taken for the cell's own trouble.
			if p.code == rack.ThermistorFault || p.code == rack.OpenWire || p.code == rack.MuxFault {
				for _, code := range []rack.Code{
					rack.Overtemperature, rack.Undertemperature, rack.CellOvervoltage, rack.CellUndervoltage, rack.BalanceFault,
				} {
					if _, raised := find(r, code); raised {
						t.Errorf("%s also raised %s", p.event, code)
					}
				}
			}
		}
	})
}

// sweepPlaces tries a fault at each place in turn on one running rack, and logs the longest wait for its alarm.
func sweepPlaces(
	t *testing.T, link string, places int, limit, rest time.Duration,
	event func(n int) scenario.Event, matches func(int, rack.Alarm) bool,
) {
	t.Helper()
	r := start(t, parse(t, "link = %q\nduration = \"24h\"", link), scenario.Hooks{})
	r.Until(5 * time.Second)
	var longest time.Duration
	for n := 1; n <= places; n++ {
		e := event(n)
		r.Begin(&e)
		took, ok := await(r, limit, func(a rack.Alarm) bool { return matches(n, a) })
		if longest = max(longest, took); !ok {
			t.Fatalf("place %d: no alarm within %v; there are %v", n, limit, r.Latest().Alarms)
		}
		r.End(&e)
		r.Loop.RunFor(time.Duration(n%50) * time.Millisecond)
		if n%16 == 0 {
			r.Loop.RunFor(rest)
			if err := r.Controller.Do(rack.Reset, "test"); err != nil {
				t.Fatal(err)
			}
		}
	}
	t.Logf("%s: the longest wait was %v", link, longest)
}

func TestVoltageFaultsAtEveryCell(t *testing.T) {
	eachLink(t, links, func(t *testing.T, link string) {
		sweepPlaces(t, link, 416, 300*time.Millisecond, time.Second, func(n int) scenario.Event {
			return scenario.Event{Kind: "cell-voltage", Cell: rack.Some(n), Volts: rack.Some([]float64{3.7, 2.4}[n%2])}
		}, func(n int, a rack.Alarm) bool {
			want := []rack.Code{rack.CellOvervoltage, rack.CellUndervoltage}[n%2]
			return a.Code == want && a.Level == rack.Trip && int(a.Place.Cell) == n
		})
	})
}

func TestTemperatureFaultsAtEverySensor(t *testing.T) {
	eachLink(t, links, func(t *testing.T, link string) {
		sweepPlaces(t, link, 448, 2*time.Second, 6*time.Second, func(n int) scenario.Event {
			return scenario.Event{Kind: "temperature", Sensor: rack.Some(n), Celsius: rack.Some([]float64{65, -25}[n%2])}
		}, func(n int, a rack.Alarm) bool {
			want := []rack.Code{rack.Overtemperature, rack.Undertemperature}[n%2]
			return a.Code == want && a.Level == rack.Trip && int(a.Place.Sensor) == n
		})
	})
}

func TestOpenWireAtEveryCell(t *testing.T) {
	eachLink(t, links, func(t *testing.T, link string) {
		sweepPlaces(t, link, 416, 10*time.Second, 2*time.Second, func(n int) scenario.Event {
			return scenario.Event{Kind: "open-wire", Cell: rack.Some(n)}
		}, func(n int, a rack.Alarm) bool { return a.Code == rack.OpenWire && int(a.Place.Cell) == n })
	})
}

// rideThrough tries a fault at each place of a connected rack, which must report it within 1 s and keep every cell live.
func rideThrough(t *testing.T, link string, first, last int, kind string, code rack.Code) {
	t.Helper()
	var oldest, longest time.Duration
	r := start(t, parse(t, "link = %q\nduration = \"24h\"", link), scenario.Hooks{OnSnapshot: func(s *rack.Snapshot) {
		if s.State == rack.Connected {
			oldest = max(oldest, slices.MaxFunc(s.Cells, func(a, b rack.CellState) int { return int(a.Age - b.Age) }).Age)
		}
	}})
	r.Until(5 * time.Second)
	for n := first; n <= last; n++ {
		e := scenario.Event{Kind: kind, Device: rack.Some(n)}
		r.Begin(&e)
		took, ok := await(r, time.Second, func(a rack.Alarm) bool { return a.Code == code && int(a.Place.Device) == n })
		if longest = max(longest, took); !ok {
			t.Fatalf("device %d: no alarm within 1 s; there are %v", n, r.Latest().Alarms)
		}
		r.Loop.RunFor(1500 * time.Millisecond)
		r.End(&e)
		r.Loop.RunFor(4*time.Second + time.Duration(n)*13*time.Millisecond)
		if alarms := r.Latest().Alarms; len(alarms) > 0 || oldest > 500*time.Millisecond {
			t.Fatalf("device %d: a cell got %v old, and afterwards there are the alarms %v", n, oldest, alarms)
		}
	}
	wantNoTrip(t, r.Report())
	wantAccurate(t, r.Report())
	t.Logf("%s: reported within %v, and no cell was older than %v", link, longest, oldest)
}

func TestCutAtEveryPositionOfTheRing(t *testing.T) {
	t.Parallel()
	rideThrough(t, "chain", 0, 32, "chain-break", rack.RingBroken)
}

func TestResetOfEveryDevice(t *testing.T) {
	eachLink(t, links[:2], func(t *testing.T, link string) { rideThrough(t, link, 1, 32, "device-reset", rack.DeviceReset) })
}

func TestWeldShowsAtTheNextOpening(t *testing.T) {
	var underLoad rack.Current
	s := parse(t, `duration = "20s"
event = [{kind = "load", amps = -100}, {at = "5s", kind = "contactor-welded"}, {at = "15s", kind = "command", command = "disconnect"}]`)
	r, err := scenario.Simulate(t.Context(), s, scenario.Hooks{OnSwitch: func(s plant.Switch) {
		if s.Disconnects() {
			underLoad = s.Current
		}
	}})
	if err != nil {
		t.Fatal(err)
	}
	if a, ok := find(r, rack.ContactorFault); !ok || a.RaisedS < 15 || a.RaisedS > 17 || r.Final.State != "locked-out" {
		t.Errorf("the rack ends %s with %q", r.Final.State, describe(r))
	}
	if underLoad < -6*rack.Ampere {
		t.Errorf("the contactors opened under %v", underLoad)
	}
}
