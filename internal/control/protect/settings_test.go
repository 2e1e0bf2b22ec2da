package protect_test

import (
	"os"
	"strings"
	"testing"

	"github.com/rackbms/rackbms/internal/control/protect"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/tomlfile"
)

func decode(text string) (protect.Settings, error) {
	var s protect.Settings
	err := tomlfile.Decode("p.toml", []byte(text), &s)
	return s, err
}

func TestPresetsAreValidAndSurviveAFile(t *testing.T) {
	for _, chemistry := range []string{protect.LFP, protect.NMC, protect.SodiumIon, protect.LTO} {
		for _, ah := range []float64{0.1, 1.2, 5, 280, 10000} {
			preset := protect.DefaultSettings(chemistry, rack.Of(ah, rack.AmpereHour))
			for _, text := range [][]byte{tomlfile.Commented(preset, nil), tomlfile.Plain(preset, protect.Settings{})} {
				if got, err := decode(string(text)); err != nil || got != preset {
					t.Fatalf("%v from\n%s", err, text)
				}
			}
		}
	}
	want(t, "the rating", protect.DefaultSettings("", 0).Rating(), rack.Rating{
		Chemistry: "lfp", Capacity: 280 * rack.AmpereHour, CellNominal: 3200 * mV, CellMin: 2500 * mV, CellMax: 3650 * mV,
		MaxCharge: 140 * amp, MaxDischarge: 140 * amp, ChargingAbove: protect.DefaultSettings("", 0).Alarms.ChargingAbove,
		CellBands:   bands(2500*mV, 2650*mV, 3600*mV, 3650*mV),
		ChargeBands: bands(0, 2*deg, 50*deg, 55*deg), DischargeBands: bands(-20*deg, 2*deg, 50*deg, 60*deg),
	})
}

func bands[Q rack.Quantity](tripLow, alarmLow, alarmHigh, tripHigh Q) rack.Bands[Q] {
	return rack.Bands[Q]{
		TripLow: rack.Some(tripLow), AlarmLow: rack.Some(alarmLow),
		AlarmHigh: rack.Some(alarmHigh), TripHigh: rack.Some(tripHigh),
	}
}

func TestAFileChangesOnlyWhatItNames(t *testing.T) {
	got, err := decode(`
		chemistry = "nmc"
		capacity = "50 Ah"
		[alarms]
		cell_overvoltage.trip.at = "4.22 V"
		cell_overvoltage.notify.at = "off"
		overtemperature_discharge.lockout = { at = "70 C", delay = "1s" }
		thermistor_fault.level = "derate"`)
	if err != nil {
		t.Fatal(err)
	}
	s := protect.DefaultSettings("nmc", 50*rack.AmpereHour)
	s.Alarms.CellOvervoltage.Trip.At.Value, s.Alarms.CellOvervoltage.Notify.At = 4220*mV, protect.Threshold[rack.Voltage]{}
	s.Alarms.OvertemperatureDischarge.Lockout.At = protect.Threshold[rack.Temperature]{Value: 70 * deg, On: true}
	s.Alarms.OvertemperatureDischarge.Lockout.Delay, s.Alarms.ThermistorFault.Level = sec, rack.Derate
	want(t, "the settings", got, s)
}

func TestContradictionsAreRefusedByName(t *testing.T) {
	for line, message := range map[string]string{
		`chemistry = "lead"`:                                 `use lfp, nmc, sodium-ion or lto`,
		`capacity = "0 Ah"`:                                  `out of range`,
		`max_discharge = "-140 A"`:                           `out of range`,
		`alarms.cell_overvoltage.trip.at = "4.2 V"`:          `not safe for LFP cells`,
		`alarms.cell_overvoltage.trip.at = "off"`:            `cannot be turned off`,
		`alarms.cell_overvoltage.trip.at = "high"`:           `or "off"`,
		`alarms.cell_overvoltage.trip.at = "3.59 V"`:         `must be above alarms.cell_overvoltage.notify.at, which is 3.6 V`,
		`alarms.cell_overvoltage.trip.delay = "1m"`:          `use 0s to 10s`,
		`alarms.cell_overvoltage.hysteresis = "1 V"`:         `might never clear`,
		`alarms.cell_overvoltage.hysteresis = "-1 mV"`:       `negative`,
		`alarms.cell_undervoltage.lockout.at = "2.6 V"`:      `must be below alarms.cell_undervoltage.trip.at`,
		`alarms.cell_undervoltage.trip.at = "1.5 V"`:         `not safe for LFP cells`,
		`alarms.rack_overvoltage.trip.at = "1500 V"`:         `given for one cell`,
		`alarms.overtemperature_discharge.trip.at = "140 C"`: `not safe`,
		`alarms.overcurrent.trip.at = "80 %"`:                `share of the rated current`,
		`alarms.cell_stale.level = "notify"`:                 `use trip or lockout`,
		`alarms.ring_broken.level = "trip"`:                  `use off, notify or derate`,
		`alarms.precharge_failed.delay = "20s"`:              `no delay of its own`,
		`alarms.bmu_lost.delay = "-1s"`:                      `out of range`,
		`limits.cell_high.zero = "3.7 V"`:                    `must be below alarms.cell_overvoltage.trip.at`,
		`limits.cell_low.full = "2.7 V"`:                     `must be above limits.cell_low.zero`,
		`limits.charge_cold.zero = "-5 C"`:                   `must be above alarms.undertemperature_charge.trip.at`,
		`limits.rise = "0s"`:                                 `out of range`,
		`connecting.gap = "50 %"`:                            `out of range`,
		`opening.wait = "1m"`:                                `out of range`,
		`alarms.cell_collapse.lockout.at = "25 mV"`:          `must be above alarms.cell_collapse.notify.at`,
		`alarms.short_circuit.lockout.at = "120 %"`:          `must be above alarms.overcurrent.trip.at`,
		`alarms.contact_drop.trip.at = "1 V"`:                `must be above alarms.contact_drop.notify.at`,
		`alarms.collapse.bottom_knee = "3.5 V"`:              `must be below alarms.collapse.top_knee`,
		`alarms.plausibility.steady = "20 A"`:                `must be below alarms.plausibility.current_step`,
		`alarms.overtemperature_charge.lockout.at = "52 C"`:  `must be above alarms.overtemperature_charge.trip.at`,
		`alarms.bus_mismatch.level = "trip"`:                 `use off, notify or derate`,
		`alarms.count_down = "0 %"`:                          `out of range`,
		`opening.breaking = "5 A"`:                           `must be above alarms.open_current.at`,
		`connecting.attempts = 0`:                            `out of range`,
		`connecting.bus_window = "50 V"`:                     `out of range`,
		`connecting.most_current = "0 A"`:                    `out of range`,
		`recover.down_to = "4 V"`:                            `out of range`,
		`recover.until = "2.5 V"`:                            `plus its hysteresis`,
	} {
		key, _, _ := strings.Cut(line, " ")
		_, err := decode(line)
		if err == nil || !strings.Contains(err.Error(), "p.toml:1: "+key+": ") || !strings.Contains(err.Error(), message) {
			t.Errorf("%s gave %v, want %q", line, err, message)
		}
	}
}

// The release took each of these, and the newer defaults must not contradict them.
func TestReleasedExtremesStillLoad(t *testing.T) {
	for _, text := range []string{
		`alarms.overcurrent.trip.at = "1000 %"`, `alarms.overtemperature_discharge.trip.at = "80 C"`, `opening.wait = "10s"`,
		`connecting = { feedback = "100ms", timeout = "100ms" }`, `limits.cell_high.full = "3.3 V"`, `capacity = "10000 Ah"`,
		`alarms.contactor_fault = { level = "trip", delay = "0s" }`, `capacity = "100 mAh"`,
	} {
		if _, err := decode(text); err != nil {
			t.Errorf("%s: %v", text, err)
		}
	}
}

func TestTheManualsExample(t *testing.T) {
	manual, err := os.ReadFile("../../../docs/protection.md")
	if err != nil {
		t.Fatal(err)
	}
	_, example, _ := strings.Cut(string(manual), "```toml")
	example, _, _ = strings.Cut(example, "```")
	s, err := decode(strings.ReplaceAll(example, "[rack.", "["))
	want(t, "the error", err, nil)
	want(t, "the trip", s.Rating().CellMax, 3620*mV)
}
