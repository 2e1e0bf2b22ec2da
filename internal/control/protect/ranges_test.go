package protect_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/control/protect"
	"github.com/rackbms/rackbms/internal/rack"
)

func TestRangesThatFollowTheCapacity(t *testing.T) {
	for key, values := range map[string][2]string{
		"alarms.charging_above":     {"56 A", "57 A"},
		"alarms.zero_limit_charge":  {"14 Ah", "15 Ah"},
		"alarms.zero_limit_current": {"28 A", "29 A"},
		"recover.current":           {"140 A", "141 A"},
		// Levels may share a threshold, and an alarm must be able to clear within its range.
		"alarms.cell_overvoltage.notify.at":  {"3.65 V", "3.651 V"},
		"alarms.cell_overvoltage.hysteresis": {"399 mV", "400 mV"},
		"alarms.voltage_spread.notify.at":    {"2 V", "2.001 V"},
	} {
		for i, value := range values {
			if _, err := decode(fmt.Sprintf("%s = %q", key, value)); (err == nil) != (i == 0) {
				t.Errorf("%s = %s gives %v", key, value, err)
			}
		}
	}
	s, err := decode(`alarms.overcurrent = { notify.at = "100 %", hysteresis = "0 %" }` + "\n" + `alarms.voltage_spread.derate.at = "1 V"`)
	want(t, "the error", err, nil)
	want(t, "thresholds as text", fmt.Sprint(s.Alarms.VoltageSpread.Derate.At, s.Alarms.VoltageSpread.Trip.At), "1 V off")
}

// A sensor's errors do not shrink with the cells.
func TestSmallCellsKeepTheLeastCurrentsThatCanBeMeasured(t *testing.T) {
	for capacity, currents := range map[rack.Charge]string{5: "0.05 A 0.05 A 0.625 A", 100: "0.05 A 0.1 A 3 A", 280: "0.14 A 0.28 A 5.6 A"} {
		a := protect.DefaultSettings("", capacity*rack.AmpereHour).Alarms
		want(t, "the least currents", fmt.Sprint(a.Plausibility.Steady, a.ZeroLimitCurrent, a.OpenCurrent.At), currents)
	}
}

func TestWhereASettingBecomesAWeakness(t *testing.T) {
	for text, named := range map[string]string{
		`alarms.limit_ignored.trip.at = "35 A"`: "",
		`alarms.limit_ignored.trip.at = "36 A"`: "alarms.limit_ignored.trip.at is 36 A",
		`alarms.mux_fault.level = "derate"`:     "",
		`alarms.mux_fault.level = "notify"`:     "alarms.mux_fault.level is notify",
		`alarms.open_wire.level = "derate"`:     "alarms.open_wire.level is derate",

		`alarms.cell_collapse.lockout.at = "off"`:                           "alarms.cell_collapse never trips",
		`alarms.cell_collapse = { trip.at = "0.1 V", lockout.at = "off" }`:  "alarms.cell_collapse.lockout.at is off",
		`alarms.cell_collapse = { trip.at = "50 mV", lockout.at = "0.1V" }`: "",
		`alarms.short_circuit.lockout.at = "off"`:                           "alarms.short_circuit never trips",
		`alarms.short_circuit = { trip.at = "700 %", lockout.at = "off" }`:  "alarms.short_circuit.lockout.at is off",
	} {
		s, err := decode(text)
		want(t, "the error", err, nil)
		want(t, "the weakness of "+text, strings.Join(s.Weaknesses(), "; "), named)
	}
}

func TestEveryVoltageIsHeldToTheStricterChemistry(t *testing.T) {
	lfp, nmc := protect.DefaultSettings(protect.LFP, 0), protect.DefaultSettings(protect.NMC, 0)
	top := func(s protect.Settings) string {
		return fmt.Sprint(s.Alarms.CellOvervoltage, s.Alarms.RackOvervoltage, s.Limits.CellHigh, s.Limits.RackHigh,
			s.Recover.DownTo)
	}
	bottom := func(s protect.Settings) string {
		return fmt.Sprint(s.Alarms.CellUndervoltage, s.Alarms.RackUndervoltage, s.Limits.CellLow, s.Limits.RackLow,
			s.Recover.Until)
	}
	want(t, "the top", top(nmc.HeldTo(protect.LFP)), top(lfp))
	want(t, "the bottom", bottom(lfp.HeldTo(protect.NMC)), bottom(nmc))
	want(t, "the knees", nmc.HeldTo(protect.LFP).Alarms.Collapse, lfp.Alarms.Collapse)

	nmc.Alarms.CellOvervoltage.Trip.At.Value = 4300 * mV
	nmc.Alarms.RackOvervoltage.Notify.At = protect.Threshold[rack.Voltage]{Value: 3500 * mV, On: true}
	want(t, "whether its own or an unknown chemistry changes nothing", nmc.HeldTo(protect.NMC) == nmc && nmc.HeldTo("") == nmc, true)
	want(t, "a level that the preset lacks", nmc.HeldTo(protect.LFP).Alarms.RackOvervoltage.Notify.At.Value, 3500*mV)
}

func TestTheRacksOwnTapersSetTheVoltageLimitsWhereTheyAreStricter(t *testing.T) {
	r := connected(t, with(func(s *protect.Settings) {
		s.Limits.RackHigh.Zero, s.Limits.RackLow = 3550*mV, protect.Taper[rack.Voltage]{Full: 3200 * mV, Zero: 3000 * mV}
		s.MaxCharge = 100 * amp
	}))
	fill(r.volts, 3100*mV)
	r.step()
	want(t, "the limits", r.Limits(), rack.Limits{
		Charge: rack.Limit{Current: 100 * amp, Reason: "rated current"}, Discharge: rack.Limit{Current: 70 * amp, Reason: "low rack voltage"},
		ChargeVoltage: 52 * 3550 * mV, DischargeVoltage: 52 * 3000 * mV,
	})
}

func TestATaperedLimitRisesOnlyForFivePercentThatLasts(t *testing.T) {
	r := connected(t, fiveMonitors)
	after := func(millivolts rack.Voltage, d time.Duration) rack.Limit {
		r.volts[0] = millivolts * mV
		r.run(d)
		return r.Limits().Charge
	}
	want(t, "the limit", after(3540, sec).Current, 70*amp)
	want(t, "with 4 % of room", after(3537, 10*sec).Current, 70*amp)
	after(3536, 4*sec)
	after(3537, sec)
	want(t, "with 5 % that comes and goes", after(3536, 4*sec).Current, 70*amp)
	want(t, "as soon as it is reached", after(3536, 2050*ms), rack.Limit{Current: 77 * amp, Reason: "high cell voltage", Place: r.topology.AtCell(1)})
	want(t, "with new room", after(3501, 4*sec).Current, 77*amp)
	after(3501, 20*sec)
	want(t, "off the taper, however little is gained", after(3300, 6*sec).Current, 140*amp)
}

func TestARackWithoutThermistorsHasItsLimits(t *testing.T) {
	connected(t, shaped(rack.Topology{BMUs: 1, DeviceCells: []int{16}})).wantLimits(140*amp, 140*amp)
}

func TestAHighOvercurrentTripMovesTheShortCircuitAndTheBreakingCurrent(t *testing.T) {
	for amps, state := range map[rack.Current]rack.State{1390: rack.Tripped, 2790: rack.Tripped, 2800: rack.LockedOut} {
		r := connected(t, fiveMonitors, with(func(s *protect.Settings) {
			s.MaxCharge,
				s.Alarms.Overcurrent.Trip.At.Value = 70*amp, 10*rack.Whole
		}))
		r.load, r.ignores, r.doorOpen = -amps*amp, true, true
		want(t, fmt.Sprint("waiting for the fuse at ", amps*amp), r.opens(4*sec) > 2*sec, amps > 1400)
		want(t, "the state", r.State(), state)
	}
}

func TestALowerChargeRatingLeavesTheInverterItsTimeToo(t *testing.T) {
	r := connected(t, fiveMonitors)
	r.load, r.ignores = 140*amp, true
	r.reconfigure(func(s *protect.Settings) { s.MaxCharge = 100 * amp })
	r.reconfigure(func(s *protect.Settings) { s.MaxCharge = 14 * amp })
	want(t, "the time to trip", r.reach(rack.Tripped, 5*sec), 3650*ms)
}

func TestARecoveryFromOvervoltageEndsWhereChargingIsFullAgain(t *testing.T) {
	r := connected(t, fiveMonitors, with(func(s *protect.Settings) {
		s.Limits.CellHigh.Full, s.Recover.Timeout = 3400*mV,
			5*sec
	}))
	r.volts[0] = 3700 * mV
	r.run(sec)
	r.do(rack.Recover)
	r.volts[0] = 3401 * mV
	want(t, "the time allowed", r.reach(rack.Tripped, 6*sec), 5*sec)
	r.run(sec)
	r.do(rack.Recover)
	r.volts[0] = 3400 * mV
	want(t, "the time once it is back", r.reach(rack.Tripped, 6*sec), protect.Period)
}

func TestARecoveryGoesTheWayOfTheCauseThatStands(t *testing.T) {
	r := connected(t, fiveMonitors)
	r.volts[0] = 3700 * mV
	r.run(sec)
	r.volts[0], r.volts[1] = 3300*mV, 2500*mV
	r.run(sec)
	r.do(rack.Recover)
	r.stays(rack.Recovering, 2*sec)
	r.wantLimits(14*amp, 0)
	r.doorOpen = true
	r.reach(rack.Tripped, sec)
}

func TestOnlyATripOnVoltageIsRecovered(t *testing.T) {
	r := connected(t, fiveMonitors)
	r.volts[0], r.doorOpen = 2600*mV, true
	r.run(sec)
	r.refuses(rack.Recover, "has not tripped on undervoltage")
}

func TestWhatAnUnlockWaitsFor(t *testing.T) {
	r := connected(t, fiveMonitors)
	r.load, r.ignores, r.volts[0] = 100*amp, true, 4000*mV
	r.reach(rack.LockedOut, sec)
	r.volts[0] = 3300 * mV
	r.step()
	r.refuses(rack.Unlock, "still opening")
	r.opens(2 * sec)
	r.silentCells[2] = true
	r.run(sec)
	r.refuses(rack.Unlock, "data is missing")
	r.silentCells[2] = false
	r.step()
	r.do(rack.Unlock)
}
