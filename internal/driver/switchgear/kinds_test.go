package switchgear

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/driver/port"
	"github.com/rackbms/rackbms/internal/driver/port/modbus"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/emulator/plant"
)

func eachKind(t *testing.T, test func(t *testing.T, kind string)) {
	for _, kind := range Kinds() {
		t.Run(kind, func(t *testing.T) { test(t, kind) })
	}
}

func closings(switches []plant.Switch) (n int) {
	for _, s := range switches {
		if both(s.Before, s.After) != s.After {
			n++
		}
	}
	return n
}

// meddle talks to the module as another client, once the driver has been killed.
func (r *rig) meddle(requests func(*modbus.Client) error) {
	r.Helper()
	err := r.loop.Do(r.Context(), func() error {
		p, _ := r.ModuleLine().Opener(0)()
		defer p.Close()
		return requests(modbus.NewClient(r.loop, p, DefaultSettings().Line, 1))
	})
	if err != nil {
		r.Fatal(err)
	}
}

func TestAKillOpensAndTheNextStartClosesAgain(t *testing.T) {
	eachKind(t, func(t *testing.T, kind string) {
		for _, watchdog := range []time.Duration{time.Second, 2 * time.Second} {
			r := newRig(t, ofKind(kind), func(s *rigSettings) {
				s.contactors.Watchdog.Timeout, s.plant.Devices.Module.Watchdog = watchdog, watchdog
			})
			// The next start comes before the watchdog has expired, just as it does, and after.
			for _, down := range []time.Duration{time.Minute, 100 * ms, watchdog - 80*ms, watchdog + 100*ms} {
				r.connect().loop.RunFor(3 * time.Second)
				wantFault(t, r.readings, rack.ContactorFault, "")
				r.kill()
				if r.loop.RunFor(down); down > watchdog && r.Closed() != allOpen {
					t.Fatalf("%v after the kill they are %+v", down, r.Closed())
				}
				r.start()
				if r.ready().loop.RunFor(50 * ms); r.Closed() != allOpen || closings(r.switches) > 0 {
					t.Fatalf("down for %v: the start moved them so: %+v", down, r.switches)
				}
			}
			r.connect()
		}
	})
}

func TestAStalledLoopLeavesEveryWatchdogToExpire(t *testing.T) {
	eachKind(t, func(t *testing.T, kind string) {
		r := newRig(t, ofKind(kind)).connect()
		r.stalled = true
		r.openedAfter(5 * time.Second)
		r.stalled = false
		r.drive(allOpen, 200*ms)
		wantFault(t, r.connect().readings, rack.ContactorFault, "")
	})
}

func TestABlipShorterThanTheWatchdogMovesNothing(t *testing.T) {
	eachKind(t, func(t *testing.T, kind string) {
		losses := map[string]func(*rig, bool){"cable": (*rig).SetModuleLost}
		if !kinds[kind].facts().fedByOneClient { // its twin takes a new connection for another client
			losses["port"] = func(r *rig, lost bool) { r.ModuleLine().SetLost(lost) }
		}
		for name, lose := range losses {
			r := newRig(t, ofKind(kind)).connect()
			for gap := 900 * ms; gap > 0; gap -= 23 * ms {
				lose(r, true)
				r.loop.RunFor(gap)
				lose(r, false)
				r.loop.RunFor(4 * r.settings.contactors.Poll)
				if !r.readings.Contacts.Live(r.loop.Now(), 100*ms) || len(r.readings.Faults.All()) > 0 || len(r.switches) > 0 {
					t.Fatalf("%s lost for %v: read %+v, with faults %v and moves %+v",
						name, gap, r.readings.Contacts, r.readings.Faults.All(), r.switches)
				}
			}
		}
	})
}

func TestWhatTheWatchdogOpenedStaysOpenUntilANewPrecharge(t *testing.T) {
	eachKind(t, func(t *testing.T, kind string) {
		r := newRig(t, ofKind(kind))
		for gap := 930 * ms; gap < 1200*ms; gap += 7 * ms {
			r.connect().SetModuleLost(true)
			r.loop.RunFor(gap)
			r.SetModuleLost(false)
			r.loop.RunFor(time.Second)
			rodeThrough := len(r.switches) == 0 && len(r.readings.Faults.All()) == 0
			heldOpen := r.Closed() == allOpen && closings(r.switches) == 0 && len(r.readings.Faults.All()) == 1
			if !heldOpen && (!rodeThrough || gap > time.Second) {
				t.Fatalf("lost for %v: faults %v and moves %+v", gap, r.readings.Faults.All(), r.switches)
			}
			r.drive(allOpen, 1500*ms)
		}
	})
}

// latePort holds back everything from the first write of a coil on, as TCP does over a broken cable.
type latePort struct {
	port.Port
	holding bool
	held    [][]byte
}

func (p *latePort) Write(b []byte) error {
	const function = 7
	if p.holding && (len(p.held) > 0 || b[function] == modbus.WriteCoils) {
		p.held = append(p.held, slices.Clone(b))
		return nil
	}
	return p.Port.Write(b)
}

func (*latePort) Close() error { return nil } // the system goes on sending

func TestARequestThatArrivesAfterTheWatchdogClosesNothing(t *testing.T) {
	for _, kind := range []string{"modbus", "adam-6000"} {
		r := newRig(t, ofKind(kind))
		r.kill()
		line, _ := r.ModuleLine().Opener(0)()
		late := &latePort{Port: line}
		r.contactors = Start(r.loop, func() (port.Port, error) { return late, nil }, r.settings.contactors, r.readings)
		r.connect()
		late.holding = true
		r.openedAfter(3 * time.Second)
		if err := line.Write(late.held[0]); err != nil {
			t.Fatal(err)
		}
		if r.loop.RunFor(200 * ms); closings(r.switches) > 0 {
			t.Errorf("%s: they moved so: %+v", kind, r.switches)
		}
	}
}

func TestAnotherMakeIsNamedAndClosesNothing(t *testing.T) {
	named := slices.DeleteFunc(Kinds(), func(kind string) bool { return kind == "modbus" })
	for _, set := range named {
		for _, truly := range named {
			if set == truly {
				continue
			}
			r := newRig(t, ofKind(truly), func(s *rigSettings) { s.contactors.Kind, s.contactors.Port = set, "tcp://192.0.2.50:502" })
			if r.drive(precharging, 5*time.Second); len(r.switches) > 0 {
				t.Errorf("a %s set as %s moved: %+v", truly, set, r.switches)
			}
			wantFault(t, r.readings, rack.ContactorFault, "at tcp://192.0.2.50:502")
			if kinds[truly].facts().signature != (probe{}) {
				wantFault(t, r.readings, rack.ContactorFault, fmt.Sprintf("answers like a %s, and the kind is set to %s", truly, set))
			}
		}
	}
}

func TestAWagoIsArmedWhateverWasLeftInIt(t *testing.T) {
	for name, writes := range map[string][][2]int{
		"the alternative type":      {{0x1008, 0xAA55}, {0x100A, 1}},
		"running for a minute":      {{0x1008, 0xAA55}, {0x1000, 600}, {0x1003, 1}},
		"fed by every function":     {{0x1008, 0xAA55}, {0x1001, 0xFFFF}, {0x1003, 7}},
		"stopped, with a trigger 1": {{0x1003, 1}, {0x1008, 0x55AA}},
	} {
		r := newRig(t, ofKind("wago-750"))
		r.kill()
		r.meddle(func(c *modbus.Client) (err error) {
			for i := 0; err == nil && i < len(writes); i++ {
				err = c.WriteRegister(writes[i][0], writes[i][1])
			}
			return err
		})
		r.start()
		r.connect().kill()
		// A client that only reads must not keep the rack closed.
		r.meddle(func(c *modbus.Client) error {
			for range 11 {
				r.loop.Sleep(100 * ms)
				_, _ = c.ReadBits(modbus.ReadInputs, 0, 3)
			}
			return nil
		})
		if r.Closed() != allOpen {
			t.Errorf("%s: after a kill they are %+v", name, r.Closed())
		}
	}
}

func TestAWatchdogThatIsTurnedOffOpensTheRack(t *testing.T) {
	for kind, turnOff := range map[string][]byte{"wago-750": {0x10, 0x08, 0xAA, 0x55}, "modbus": {0x11, 0x20, 0, 0}} {
		r := newRig(t, ofKind(kind))
		r.kill()
		line, _ := r.ModuleLine().Opener(0)()
		r.contactors = Start(r.loop, func() (port.Port, error) { return line, nil }, r.settings.contactors, r.readings)
		r.connect().loop.RunFor(20 * ms)
		if err := line.Write(append([]byte{0xFF, 0xFF, 0, 0, 0, 6, 1, 6}, turnOff...)); err != nil {
			t.Fatal(err)
		}
		r.openedAfter(1200 * ms)
		wantFault(t, r.readings, rack.ContactorFault, "reads 0 and not")
	}
}

func TestABeckhoffThatRunsWithAnotherTimeoutIsSetOnceItHasExpired(t *testing.T) {
	r := newRig(t, ofKind("beckhoff-bk9000"), func(s *rigSettings) { s.contactors.Watchdog.Timeout = 4 * time.Second })
	r.connect().kill()
	r.settings.contactors.Watchdog.Timeout = 500 * ms
	r.start()
	r.connect().kill()
	r.openedAfter(550 * ms)
}

func TestACoilIsAnOutputsNumberOrItsWholeAddress(t *testing.T) {
	for kind, first := range map[string]int{"wago-750": 512, "adam-6000": 16} {
		newRig(t, ofKind(kind), func(s *rigSettings) {
			s.contactors.Minus.Coil, s.contactors.Plus.Coil = first, first+2
		}).connect()
	}
}

func TestAnADAMWhoseOutputsBeginAtZeroIsFound(t *testing.T) {
	// The plain twin has its outputs there, and nothing at 16.
	newRig(t, func(s *rigSettings) { s.contactors.Kind = "adam-6000" }).connect()
}
