package view

import (
	"encoding/json"
	"math"
	"regexp"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/rackbms/rackbms/internal/rack"
)

func encode(t rapid.TB, v any) string {
	t.Helper()
	b, err := json.Marshal(v)
	if err != nil {
		t.Fatal(err)
	}
	return string(b)
}

func wantAll(t *testing.T, got string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(got, part) {
			t.Errorf("missing %s in\n%s", part, got)
		}
	}
}

func TestRackObjectKeepsItsPublishedNames(t *testing.T) {
	s := &rack.Snapshot{
		Name: "rack1", State: rack.Connected, At: rack.Instant(5 * time.Second),
		Wall:     time.Date(2026, 3, 1, 13, 0, 5, 123456789, time.FixedZone("", 3600)),
		Voltage:  rack.Some(1372400 * rack.Millivolt),
		Current:  rack.Some(-80200 * rack.Milliampere),
		Estimate: rack.Estimate{SOC: rack.Some(rack.Of(61.5, rack.Percent))},
		Limits: rack.Limits{
			Charge: rack.Limit{Current: 140 * rack.Ampere}, Discharge: rack.Limit{Current: 140 * rack.Ampere},
			ChargeVoltage: 1489280 * rack.Millivolt, DischargeVoltage: 1123200 * rack.Millivolt,
		},
		Cells:   []rack.CellState{{Voltage: rack.Some(3299100 * rack.Microvolt), Age: 31 * time.Millisecond}},
		Sensors: []rack.SensorState{{Temperature: rack.Some(rack.Temperature(2540)), Age: 210 * time.Millisecond}},
		Alarms: []rack.Alarm{{
			Code: rack.CellOvervoltage, Level: rack.Trip, Place: rack.Place{Cell: 217},
			Value: 3.7000000000000006, Threshold: 3.65, Unit: "V", Raised: rack.Instant(time.Second),
		}},
	}
	wantAll(t, encode(t, NewRack(s)),
		`{"name":"rack1","state":"connected","voltage_v":1372.4,"current_a":-80.2,`, `"soc_pct":61.5,`,
		`"charge_limit_a":140,"discharge_limit_a":140,"charge_voltage_v":1489.28,"discharge_voltage_v":1123.2`,
		`"time":"2026-03-01T12:00:05.123Z"`,
		`"cells":[{"cell":1,"voltage_v":3.2991,"age_ms":31,"balancing":false}]`,
		`"sensors":[{"sensor":1,"temperature_c":25.4,"age_ms":210}]`,
		`"alarms":[{"code":"cell-overvoltage","level":"trip","cell":217,"value":3.7,"threshold":3.65,"unit":"V","advice":"Stop charging. `+
			`Measure the cell at its terminals, check that the inverter keeps to the charge limit, and check that balancing runs.","raised":"2026-03-01T12:00:01.123Z","first":false,"acknowledged":false}]`)
	if summary := encode(t, NewSummary(s)); strings.Contains(summary, `"cells"`) || strings.Contains(summary, `"sensors"`) {
		t.Errorf("the summary has cells or sensors: %s", summary)
	}
}

func TestUnknownIsNullAndEmptyIsAList(t *testing.T) {
	empty := new(rack.Snapshot)
	wantAll(t, encode(t, NewRack(empty)), `"voltage_v":null`, `"current_a":null`, `"power_w":null`, `"soc_pct":null`,
		`"closed":null`, `"min_cell":null`, `"cells":[]`, `"sensors":[]`, `"alarms":[]`, `"device_cells":[]`)
	wantAll(t, encode(t, NewCondition(empty)), `"soh_pct":null`, `"cells":[]`, `"findings":[]`)
	wantAll(t, encode(t, NewLinkQuality(empty)), `"nodes":[]`, `{"up_to_ms":null,"count":0}]`)

	expired := &rack.Snapshot{Cells: []rack.CellState{
		{Voltage: rack.Maybe[rack.Voltage]{Value: rack.Volt}, Age: time.Second},
		{Age: -1},
	}}
	wantAll(t, encode(t, NewRack(expired)), `{"cell":1,"voltage_v":null,"age_ms":1000,`, `{"cell":2,"voltage_v":null,"age_ms":null,`)
}

func TestAlarmForms(t *testing.T) {
	for want, alarm := range map[string]rack.Alarm{
		`{"code":"ring-broken","level":"notify","device":0,"value":null,"threshold":null,"first":false,"acknowledged":false}`: {Code: rack.RingBroken, Level: rack.Notify},
		`{"code":"bmu-lost","level":"trip","bmu":3,"value":null,"threshold":null,"first":false,"acknowledged":false}`:         {Code: rack.BMULost, Level: rack.Trip, Place: rack.Place{BMU: 3}},
		`{"code":"overcurrent","level":"trip","value":null,"threshold":0,"unit":"A","first":false,"acknowledged":false}`:      {Code: rack.Overcurrent, Level: rack.Trip, Value: math.NaN(), Threshold: -1e-9, Unit: "A"},
	} {
		if got := encode(t, NewAlarm(alarm)); got != want {
			t.Errorf("got  %s\nwant %s", got, want)
		}
	}
}

func TestEventForms(t *testing.T) {
	at := time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC)
	refused := rack.Event{Kind: rack.Commanded, Wall: at, State: rack.Tripped, Command: rack.Reset, Source: "me", Refusal: "no"}
	got := encode(t, NewEvent("a", refused))
	if want := `{"time":"2026-03-01T12:00:00Z","rack":"a","kind":"command","state":"tripped","command":"reset","source":"me","refusal":"no"}`; got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
	cleared := rack.Event{Kind: rack.AlarmCleared, Alarm: rack.Alarm{Code: rack.LinkLost, Level: rack.Trip}}
	wantAll(t, encode(t, NewEvent("a", cleared)), `"alarm":{"code":"link-lost"`)
}

func TestNumbersHaveNoFloatNoise(t *testing.T) {
	noise := regexp.MustCompile(`\.\d{7}`)
	rapid.Check(t, func(t *rapid.T) {
		v := rack.Some(rack.Voltage(rapid.Int64Range(-2e9, 2e9).Draw(t, "microvolts")))
		s := &rack.Snapshot{
			Voltage: v, Current: rack.Some(rack.Current(rapid.Int64Range(-1e9, 1e9).Draw(t, "microamperes"))),
			Cells:  []rack.CellState{{Voltage: v}},
			Alarms: []rack.Alarm{{Level: rack.Trip, Unit: "V", Value: rapid.Float64Range(-2000, 2000).Draw(t, "value")}},
		}
		if got := encode(t, NewRack(s)); noise.MatchString(got) {
			t.Fatal(got)
		}
	})
}
