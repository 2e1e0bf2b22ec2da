package switchgear

import (
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/rackbms/rackbms/internal/rack"
)

func eachFraming(t *testing.T, test func(*testing.T, *rig)) {
	t.Run("tcp", func(t *testing.T) { test(t, newRig(t)) })
	t.Run("rtu", func(t *testing.T) { test(t, newRig(t, overRTU)) })
	t.Run("rtu at 9600", func(t *testing.T) {
		test(t, newRig(t, func(s *rigSettings) { s.contactors.Baud = 9600 }, overRTU))
	})
}

func TestContactorsFollowDriveAndAreReadBack(t *testing.T) {
	eachFraming(t, func(t *testing.T, r *rig) {
		for _, c := range []rack.Contactors{precharging, joining, closed, allOpen} {
			r.drive(c, 2*time.Second)
			got := r.readings.Contacts.Known(r.loop.Now(), 150*ms)
			if want := rack.Some(rack.Contacts{Contactors: c, Interlock: true}); r.Closed() != c || got != want {
				t.Errorf("drove %+v: they are %+v and read %+v", c, r.Closed(), got)
			}
			wantFault(t, r.readings, rack.ContactorFault, "")
		}
		r.SetInterlockOpen(true)
		if r.loop.RunFor(150 * ms); r.readings.Contacts.Value.Interlock {
			t.Error("the interlock still reads whole")
		}
	})
}

func TestOpeningDoesNotWaitForThePoll(t *testing.T) {
	r := newRig(t, func(s *rigSettings) { s.contactors.Poll = 250 * ms }).connect()
	r.loop.RunFor(10 * ms)
	r.wanted = allOpen
	r.contactors.Drive(allOpen)
	if took := r.openedAfter(time.Second); took > 12*ms { // the contactor itself takes 10
		t.Errorf("opened after %v", took)
	}
}

func TestADeadControlLoopOpensTheContactorsForGood(t *testing.T) {
	eachFraming(t, func(t *testing.T, r *rig) {
		r.connect().stalled = true
		if took := r.openedAfter(3 * time.Second); took < 450*ms || took > 650*ms {
			t.Errorf("opened after %v", took)
		}
		if r.readings.Contacts.Live(r.loop.Now(), 2*time.Second) {
			t.Error("the module was still polled, which feeds its watchdog")
		}
		r.stalled = false
		if r.loop.RunFor(2 * time.Second); r.Closed() != allOpen {
			t.Fatalf("closed again without precharge: %+v", r.Closed())
		}
		wantFault(t, r.readings, rack.ContactorFault, "control loop stalled")
		r.drive(allOpen, 100*ms)
		wantFault(t, r.connect().readings, rack.ContactorFault, "")
	})
}

func TestAFrozenProgramDoesNotCloseWhatTheWatchdogOpened(t *testing.T) {
	r := newRig(t).connect()
	r.loop.Skip(5 * time.Second) // the control step runs first after this, as if nothing had happened
	r.contactors.Drive(closed)
	if r.loop.RunFor(time.Second); r.Closed() != allOpen {
		t.Errorf("the contactors are %+v", r.Closed())
	}
}

func TestTheWatchdogOpensTheContactorsOfALostModule(t *testing.T) {
	for words, lose := range map[string]func(*rig, bool){
		"does not answer": func(r *rig, lost bool) { r.SetModuleLost(lost) },
		"unplugged":       func(r *rig, lost bool) { r.ModuleLine().SetLost(lost) },
	} {
		eachFraming(t, func(t *testing.T, r *rig) {
			lose(r.connect(), true)
			if took := r.openedAfter(1100 * ms); took < 900*ms {
				t.Errorf("opened after %v", took)
			}
			wantFault(t, r.readings, rack.ContactorFault, words)
			lose(r, false)
			if r.loop.RunFor(5 * time.Second); r.Closed() != allOpen || !r.readings.Contacts.Live(r.loop.Now(), 150*ms) {
				t.Fatalf("the contactors are %+v, and read %+v", r.Closed(), r.readings.Contacts)
			}
			wantFault(t, r.readings, rack.ContactorFault, "longer than its watchdog")
			r.drive(allOpen, 100*ms)
			wantFault(t, r.connect().readings, rack.ContactorFault, "")
		})
	}
}

func TestAShortLossIsRiddenThrough(t *testing.T) {
	eachFraming(t, func(t *testing.T, r *rig) {
		r.connect().SetModuleLost(true)
		r.loop.RunFor(120 * ms)
		r.SetModuleLost(false)
		r.loop.RunFor(time.Second)
		r.ModuleLine().SetLost(true)
		r.ModuleLine().SetLost(false)
		if r.loop.RunFor(3 * time.Second); len(r.switches) > 0 {
			t.Errorf("they moved: %+v", r.switches)
		}
		wantFault(t, r.readings, rack.ContactorFault, "")
	})
}

func TestARestartedModuleIsNotClosedAgainAndGetsItsWatchdogBack(t *testing.T) {
	r := newRig(t).connect()
	r.loop.RunFor(20 * ms)
	r.Module().Restart()
	if r.loop.RunFor(time.Second); r.Closed() != allOpen {
		t.Fatalf("the contactors are %+v", r.Closed())
	}
	wantFault(t, r.readings, rack.ContactorFault, "dropped its outputs")
	r.drive(allOpen, 220*ms)
	r.Module().Restart() // this one leaves no trace in the coils
	r.connect().SetModuleLost(true)
	r.openedAfter(1100 * ms)
}

func TestNothingClosesWithoutAWatchdog(t *testing.T) {
	r := newRig(t, func(s *rigSettings) { s.contactors.Watchdog.Register, s.contactors.Watchdog.Step = 4096, ms })
	if r.drive(precharging, 5*time.Second); len(r.switches) > 0 {
		t.Errorf("they moved: %+v", r.switches)
	}
	wantFault(t, r.readings, rack.ContactorFault, "refuses to set its watchdog at register 4096 (exception 2, no such address)")
}

func TestAManualWatchdogIsLeftAloneButSetupIsWritten(t *testing.T) {
	r := newRig(t, func(s *rigSettings) {
		s.contactors.Watchdog = WatchdogSettings{
			Timeout: time.Second, Manual: true, Register: 4096, Setup: [][]int{{0x1120, 700}},
		}
	})
	r.connect().SetModuleLost(true)
	if took := r.openedAfter(time.Second); took < 650*ms || took > 720*ms {
		t.Errorf("opened after %v", took)
	}
}

func TestWrongAddressesAreNamed(t *testing.T) {
	for words, change := range map[string]func(*rigSettings){
		"refuses to write coil 40":          func(s *rigSettings) { s.contactors.Plus.Coil = 40 },
		"refuses to read the inputs from 0": func(s *rigSettings) { s.contactors.InterlockInput = 40 },
		"check its supply, the cable":       func(s *rigSettings) { s.contactors.Unit = 9 },
		"unit, framing and baud":            func(s *rigSettings) { s.contactors.Framing = "rtu" },
	} {
		r := newRig(t, change)
		r.drive(precharging, 5*time.Second)
		wantFault(t, r.readings, rack.ContactorFault, words)
		if r.readings.Contacts.Status == rack.Good || r.Closed() != allOpen {
			t.Errorf("%s: they are %+v and read %+v", words, r.Closed(), r.readings.Contacts)
		}
	}
}

func TestLineNoiseMovesNothingAndShowsNoWrongFeedback(t *testing.T) {
	r := newRig(t, overRTU).connect()
	r.ModuleLine().SetNoise(1e-4)
	for range 12_000 {
		r.loop.RunFor(50 * ms)
		got := r.readings.Contacts.Known(r.loop.Now(), 500*ms)
		if got != rack.Some(rack.Contacts{Contactors: closed, Interlock: true}) {
			t.Fatalf("read %+v at %v", got, r.loop.Now())
		}
	}
	if len(r.switches) > 0 {
		t.Errorf("they moved: %+v", r.switches)
	}
}

func TestShutdownSaysWhetherTheContactorsOpened(t *testing.T) {
	for words, prepare := range map[string]func(*rig){
		"":                                 func(*rig) {},
		"feedback still shows plus closed": func(r *rig) { r.SetWelded(rack.Contactors{Plus: true}) },
		"watchdog should open them":        func(r *rig) { r.SetModuleLost(true) },
	} {
		eachFraming(t, func(t *testing.T, r *rig) {
			prepare(r.connect())
			began := r.loop.Now()
			err := r.shutdown()
			opened := err == nil && r.Closed() == allOpen
			explained := err != nil && strings.Contains(err.Error(), words)
			if words == "" && !opened || words != "" && !explained {
				t.Errorf("got %v with %+v, want %q", err, r.Closed(), words)
			}
			if took := r.loop.Now().Sub(began); took > time.Second {
				t.Errorf("it took %v", took)
			}
			if r.loop.RunFor(2 * time.Second); r.Connected() {
				t.Error("Drive kept them closed")
			}
		})
	}
}

func TestShutdownWorksAfterTheControlLoopHasDied(t *testing.T) {
	r := newRig(t).connect()
	r.stalled = true
	r.loop.RunFor(3 * time.Second)
	if err := r.shutdown(); err != nil {
		t.Error(err)
	}
}

// The control loop here is the worst there can be: it never notices anything.
func TestNoMishapClosesAContactorTwice(t *testing.T) {
	rapid.Check(t, func(rt *rapid.T) {
		change := ofKind(rapid.SampledFrom(Kinds()).Draw(rt, "kind"))
		if rapid.Bool().Draw(rt, "rtu") {
			change = overRTU
		}
		r := newRig(t, change).connect()
		for range 6 {
			on := rapid.Bool().Draw(rt, "on")
			switch rapid.IntRange(0, 3).Draw(rt, "mishap") {
			case 0:
				r.SetModuleLost(on)
			case 1:
				r.ModuleLine().SetLost(on)
			case 2:
				r.stalled = on
			case 3:
				r.Module().Restart()
			}
			r.loop.RunFor(time.Duration(rapid.IntRange(0, 1200).Draw(rt, "ms")) * ms)
		}
		for _, s := range r.switches {
			if s.Connects() {
				rt.Fatalf("closed again: %+v", r.switches)
			}
		}
	})
}
