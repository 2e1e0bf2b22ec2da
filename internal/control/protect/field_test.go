package protect_test

import (
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/control/protect"
	"github.com/rackbms/rackbms/internal/rack"
)

// physical gives the cells 0.4 mOhm, and the noise of a converter. rest holds their rest voltages.
func physical(rest []rack.Voltage) option {
	random := rand.New(rand.NewPCG(1, 2))
	return func(r *rig) {
		r.cells = func() {
			for i, v := range rest {
				r.volts[i] = v + rack.Voltage(r.current)*4/10000 + rack.Voltage(random.IntN(7)-3)*100*rack.Microvolt
			}
		}
	}
}

func level(cells int) []rack.Voltage {
	rest := make([]rack.Voltage, cells)
	fill(rest, 3300*mV)
	return rest
}

func TestOneSampleNeverLatchesHoweverLongItIsHeld(t *testing.T) {
	r := connected(t)
	r.readings.Expiry.Cell = time.Minute
	r.volts[6] = 4200 * mV
	r.step()
	r.silentCells[7] = true
	r.stays(rack.Connected, 30*sec)
	r.wantLimits(0, 140*amp)
	r.silentCells[7] = false
	r.step()
	want(t, "the state after a second sample", r.State(), rack.LockedOut)
}

func TestAPauseDoesNotWipeOutADelay(t *testing.T) {
	r := connected(t)
	r.ignores = true
	pulse := func(amps rack.Current, on, off time.Duration) {
		r.load = amps
		r.run(on)
		r.load = 0
		r.run(off)
	}
	for range 10 {
		pulse(200*amp, 400*ms, 2*sec)
	}
	want(t, "the state with time to cool", r.State(), rack.Connected)
	pulse(200*amp, 400*ms, 100*ms)
	pulse(200*amp, 200*ms, 0)
	want(t, "the state without", r.State(), rack.Tripped)
}

// From twice the threshold of 175 A on, the 500 ms shrink with the square of the current.
func TestOvercurrentIntegratesHeat(t *testing.T) {
	for amps, took := range map[rack.Current]time.Duration{180: 550 * ms, 350: 550 * ms, 495: 300 * ms, 700: 200 * ms} {
		r := connected(t)
		r.load, r.ignores = -amps*amp, true
		want(t, "the time to trip", r.reach(rack.Tripped, sec), took)
	}
}

func TestTheFuseIsGivenItsTime(t *testing.T) {
	for blowsAfter, opens := range map[time.Duration]time.Duration{1500 * ms: 1600 * ms, time.Hour: 3050 * ms} {
		r := connected(t)
		r.load, r.ignores = -2500*amp, true
		r.reach(rack.LockedOut, 100*ms)
		began := r.now
		want(t, "the time to open", r.await("open", 4*sec, func() bool {
			if r.now.Sub(began) >= blowsAfter {
				r.load = 0
			}
			return r.closed == allOpen
		}), opens)
	}
}

func TestATripCutsAPlannedWaitShort(t *testing.T) {
	r := connected(t)
	r.load, r.ignores = 100*amp, true
	r.step()
	r.do(rack.Disconnect)
	r.run(sec)
	r.volts[0] = 3700 * mV
	want(t, "the time to open", r.opens(2*sec), 1200*ms)
}

func TestNothingClosesBeforeTheSelfTest(t *testing.T) {
	r := newRig(t)
	r.readings.SelfTested = false
	r.stays(rack.Starting, time.Minute)
	r.do(rack.Connect)
	r.stays(rack.Starting, sec)
	r.readings.SelfTested = true
	r.reach(rack.Connected, 2*sec)
}

func TestAPrechargeThatIsCutShortStillRestsItsResistor(t *testing.T) {
	r := newRig(t)
	r.shorted = true
	var energised time.Duration
	for range time.Minute / protect.Period {
		if r.step(); r.closed.Precharge {
			energised += protect.Period
			r.do(rack.Disconnect)
			r.do(rack.Connect)
		}
	}
	if energised > 10*protect.Period {
		t.Errorf("the resistor was across the short for %v in a minute", energised)
	}
}

func TestAStalledLoopLatches(t *testing.T) {
	r := connected(t)
	r.now = r.now.Add(900 * ms)
	r.stays(rack.Connected, sec)
	r.now = r.now.Add(1500 * ms)
	r.stays(rack.Tripped, sec)
	want(t, "latched", r.alarm(rack.ControllerFault).Latched, true)
}

func TestBoardsThatDrainATrippedRackAreSentToSleep(t *testing.T) {
	for canSleep, state := range map[bool]rack.State{true: rack.Asleep, false: rack.Tripped} {
		hardware := complete
		hardware.CanSleep = canSleep
		r := connected(t, fitted(hardware))
		r.volts[8] = 2450 * mV
		r.reach(rack.Tripped, sec)
		r.stays(rack.Tripped, 20*time.Minute)
		want(t, "the level while the cell holds", r.alarm(rack.BoardsDraining).Level, 0)
		r.volts[8] -= 11 * mV
		r.stays(state, time.Minute)
		want(t, "the level", r.alarm(rack.BoardsDraining).Level, rack.Notify)
		if canSleep {
			r.do(rack.Wake)
			r.stays(rack.Tripped, 9*time.Minute)
			r.do(rack.Recover)
		}
	}
}

func TestAHotRackIsNotSentToSleep(t *testing.T) {
	r := emptied(t)
	r.temps[3] = 52 * deg
	r.run(11 * time.Minute)
	r.volts[8] -= 20 * mV
	r.stays(rack.Tripped, time.Minute)
}

func TestRecoveryFromOvervoltage(t *testing.T) {
	r := connected(t)
	r.volts[4] = 3700 * mV
	r.reach(rack.Tripped, sec)
	r.run(sec)
	r.refuses(rack.Reset, "use recover")
	r.volts[5] = 2400 * mV
	r.run(sec)
	r.refuses(rack.Recover, "does not mend")
	r.volts[5] = 3300 * mV
	r.step()
	r.do(rack.Recover)
	r.stays(rack.Recovering, 5*sec)
	r.wantLimits(0, 14*amp)
	r.volts[4] = 3450 * mV
	r.stays(rack.Tripped, sec)
	r.do(rack.Reset)
	r.reach(rack.Connected, 2*sec)
}

// The ranges are those of shared/hardware/rack-parts.md: each is usable, and ends in a trip.
func TestSodiumAndTitanatePresets(t *testing.T) {
	for chemistry, c := range map[string]struct{ lowest, nominal, highest rack.Voltage }{
		protect.SodiumIon: {1800 * mV, 3050 * mV, 3950 * mV},
		protect.LTO:       {1500 * mV, 2300 * mV, 2700 * mV},
	} {
		for volts, state := range map[rack.Voltage]rack.State{
			c.lowest: rack.Tripped, c.lowest + 10*mV: rack.Connected, c.highest: rack.Connected, c.highest + 50*mV: rack.Tripped,
		} {
			r := newRig(t, with(func(s *protect.Settings) {
				*s = protect.DefaultSettings(chemistry, 0)
				s.AutoConnect = true
			}))
			fill(r.volts, c.nominal)
			r.reach(rack.Connected, 2*sec)
			r.wantLimits(140*amp, 140*amp)
			r.volts[3] = volts
			r.run(sec)
			want(t, chemistry+" at "+volts.String(), r.State(), state)
		}
	}
}

func TestTheStricterChemistryHolds(t *testing.T) {
	for _, pair := range [][2]string{{protect.LFP, protect.NMC}, {protect.NMC, protect.LFP}} {
		s := protect.DefaultSettings(pair[0], 0).HeldTo(pair[1])
		want(t, "the highest", s.Rating().CellMax, 3650*mV)
		want(t, "the lowest", s.Rating().CellMin, 2800*mV)
		want(t, "the end of charge", s.Limits.CellHigh.Zero, 3580*mV)
	}
}

func TestWeaknessesAreNamed(t *testing.T) {
	for text, named := range map[string]string{
		``: "", `chemistry = "lto"`: "", `alarms.thermistor_fault.level = "derate"`: "", `alarms.overcurrent.trip.delay = "2s"`: "",
		`alarms.overcurrent.trip.at = "off"`:                  "alarms.overcurrent never trips",
		`alarms.overcurrent.trip.delay = "1h"`:                "alarms.overcurrent.trip.delay is 1h",
		`alarms.cell_overvoltage.trip.delay = "10s"`:          "alarms.cell_overvoltage.trip.delay is 10s",
		`alarms.cell_collapse.lockout.at = "1 V"`:             "alarms.cell_collapse.lockout.at is 1 V",
		`alarms.collapse.resistance = 20`:                     "alarms.collapse.resistance is 20",
		`alarms.plausibility.voltage_step = "100 mV"`:         "alarms.plausibility.voltage_step is 0.1 V",
		`connecting.cool_down = "0s"`:                         "connecting.cool_down is 0s",
		`alarms.interlock_open.level = "notify"`:              "alarms.interlock_open.level is notify",
		`alarms.readings_frozen.delay = "10m"`:                "alarms.readings_frozen.delay is 10m",
		`alarms.overtemperature_discharge.lockout.at = "off"`: "alarms.overtemperature_discharge.lockout.at is off",
	} {
		s, err := decode(text)
		found := strings.Join(s.Weaknesses(), "; ")
		if err != nil || !strings.HasPrefix(found, named) || named == "" && found != "" {
			t.Errorf("%s gives %q, %v", text, found, err)
		}
	}
}

func TestAQuietConverterIsNotFrozen(t *testing.T) {
	connected(t).stays(rack.Connected, time.Minute)
}

func TestCrossChecksDoNotAllocate(t *testing.T) {
	rest := level(416)
	r := connected(t, shaped(rack.Reference()), physical(rest))
	cycle := func() {
		r.load = 100*amp - r.load
		r.run(5 * sec)
	}
	cycle()
	want(t, "allocations in 5 s", testing.AllocsPerRun(5, cycle), 0)
	want(t, "the count of alarms", len(r.Alarms()), 0)
}
