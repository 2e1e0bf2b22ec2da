package scenario_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/controller"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/scenario"
)

// eachBoard runs f for each family of chips on each link that reaches their registers. keys start a scenario.
func eachBoard(t *testing.T, f func(t *testing.T, keys string)) {
	t.Helper()
	for _, link := range []string{"wireless", "chain"} {
		for _, chip := range []string{"bq78706", "bq79616"} {
			t.Run(link+" "+chip, func(t *testing.T) {
				t.Parallel()
				f(t, "duration = \"1h\"\nlink = \""+link+"\"\nchip = \""+chip+"\"\n")
			})
		}
	}
}

// untilSelfTested runs until the monitors have been through their first self-test, and returns how long that took.
func untilSelfTested(t *testing.T, r *scenario.Run) time.Duration {
	t.Helper()
	began := r.Loop.Now()
	for !r.Controller.Readings().SelfTested {
		if r.Loop.RunFor(5 * time.Millisecond); r.Loop.Now().Sub(began) > 20*time.Second {
			t.Fatalf("no self-test has ended; the faults are %v", r.Controller.Readings().Faults.All())
		}
	}
	return r.Loop.Now().Sub(began)
}

func standing(r *scenario.Run, code rack.Code) (faults []rack.Fault) {
	for _, f := range r.Controller.Readings().Faults.All() {
		if f.Code == code {
			faults = append(faults, f)
		}
	}
	return faults
}

func TestAFailureIsRaisedBeforeTheFirstSelfTestCountsAsDone(t *testing.T) {
	eachBoard(t, func(t *testing.T, keys string) {
		t.Logf("a healthy rack is tested after %v", untilSelfTested(t, start(t, parse(t, "%s", keys), scenario.Hooks{})))
		for event, code := range map[string]rack.Code{
			`kind = "chip-fault", device = 6, flag = "FAULT_PWR1.AVDD_OV"`: rack.ChipFault,
			`kind = "adc-drift", cell = 70, volts = 0.02`:                  rack.ADCFault,
			`kind = "balance-fet-stuck", cell = 70`:                        rack.BalanceFault,
			`kind = "open-wire", cell = 70`:                                rack.OpenWire,
		} {
			r := start(t, parse(t, "%sbmus = 2\nevent = [{%s}]", keys, event), scenario.Hooks{})
			untilSelfTested(t, r)
			all := r.Controller.Readings().Faults.All()
			if len(all) != 1 || len(standing(r, code)) != 1 || all[0].Place.Device != 6 {
				t.Errorf("%s: the faults are %v", event, all)
			}
		}
	})
}

// faultsOver runs for a while, and returns for how long each code stood as a fault, and some reading was not live.
func faultsOver(r *scenario.Run, d time.Duration) (stood map[rack.Code]time.Duration, incomplete time.Duration) {
	const step = 10 * time.Millisecond
	stood = map[rack.Code]time.Duration{}
	for ; d > 0; d -= step {
		r.Loop.RunFor(step)
		in, now, seen := r.Controller.Readings(), r.Loop.Now(), map[rack.Code]bool{}
		for _, f := range in.Faults.All() {
			if !seen[f.Code] {
				stood[f.Code] += step
			}
			seen[f.Code] = true
		}
		noVoltage := func(c rack.Reading[rack.Voltage]) bool { return !c.Live(now, in.Expiry.Cell) }
		noTemperature := func(s rack.Reading[rack.Temperature]) bool { return !s.Live(now, in.Expiry.Sensor) }
		if slices.ContainsFunc(in.Cells, noVoltage) || slices.ContainsFunc(in.Sensors, noTemperature) {
			incomplete += step
		}
	}
	return stood, incomplete
}

func TestAWakeIsFollowedByANewSelfTest(t *testing.T) {
	eachBoard(t, func(t *testing.T, keys string) {
		r := start(t, parse(t, `%sbmus = 1
hardware.monitor_only = true
event = [{at = "3s", kind = "command", command = "sleep"}, {at = "4s", kind = "adc-drift", cell = 9, volts = 0.02},
  {at = "6s", kind = "command", command = "wake"}]`, keys), scenario.Hooks{})
		if r.Until(5 * time.Second); r.Controller.Readings().SelfTested {
			t.Fatal("a sleeping rack counts as tested")
		}
		if untilSelfTested(t, r); len(standing(r, rack.ADCFault)) != 1 {
			t.Errorf("the faults are %v", r.Controller.Readings().Faults.All())
		}
	})
}

func TestTheFETCheckFindsEachFETThatWillNotClose(t *testing.T) {
	eachBoard(t, func(t *testing.T, keys string) {
		for _, cell := range []int{1, 2, 13, 14, 19, 20, 25} {
			r := start(t, parse(t, `%sbmus = 1
cells = [13, 6, 6]
bus_bar = [{monitor = 2, channel = 3}]
event = [{kind = "balance-fet-open", cell = %d}]`, keys, cell), scenario.Hooks{})
			untilSelfTested(t, r)
			all := r.Controller.Readings().Faults.All()
			if len(all) != 1 || all[0].Code != rack.BalanceFault || int(all[0].Place.Cell) != cell {
				t.Errorf("cell %d: the faults are %v", cell, all)
			}
		}
	})
}

// The wire of a full NMC cell takes longest to drain, and an empty LTO cell lies below the chip's threshold with its wires whole.
func TestTheOpenWireCheckWaitsForTheCapacitors(t *testing.T) {
	eachLink(t, []string{"wireless", "chain"}, func(t *testing.T, link string) {
		r := start(t, parse(t, `link = %q
chip = "bq79616"
duration = "1h"
bmus = 1
bus_bar = [{monitor = 1, channel = 9}]
event = [{kind = "cell-voltage", cell = 20, volts = 4.2}, {kind = "cell-voltage", cell = 40, volts = 1.55}]`, link), scenario.Hooks{})
		chip, channel := r.Input(20)
		chip.SetHeldWire(channel, true)
		untilSelfTested(t, r)
		if all := r.Controller.Readings().Faults.All(); len(all) != 1 || all[0].Code != rack.OpenWire || all[0].Place.Cell != 20 {
			t.Errorf("the faults are %v", all)
		}
	})
}

func TestARefusedSelfTestBlamesNoCell(t *testing.T) {
	eachBoard(t, func(t *testing.T, keys string) {
		flag := "FAULT_ADC_MISC.DIAG_ANA_ABORT"
		if strings.Contains(keys, "616") {
			flag = "FAULT_COMP_MISC.COMP_ADC_ABORT"
		}
		r := start(t, parse(t, "%sbmus = 1\nevent = [{kind = \"chip-fault\", device = 2, flag = %q}]", keys, flag), scenario.Hooks{})
		untilSelfTested(t, r)
		if all := r.Controller.Readings().Faults.All(); len(all) != 1 || !strings.Contains(all[0].Detail, "refuses") {
			t.Errorf("the faults are %v", all)
		}
	})
}

func TestAnUndeclaredCellIsFoundOnAnyMonitor(t *testing.T) {
	random := rand.New(rand.NewPCG(12, 3))
	for range 60 {
		chip := bq.Monitors()[random.IntN(len(bq.Monitors()))]
		declared := make([]int, 1+random.IntN(4))
		for i := range declared {
			declared[i] = 6 + random.IntN(chip.Cells-7)
		}
		built, monitor := slices.Clone(declared), random.IntN(len(declared))
		extra := random.IntN(min(3, chip.Cells-declared[monitor]))
		built[monitor] += extra
		list := func(counts []int) string { return strings.ReplaceAll(fmt.Sprint(counts), " ", ",") }
		text := fmt.Sprintf("duration = \"1h\"\nlink = %q\nchip = %q\nbmus = 2\ncells = %s\nhardware.cells = %s\n%s\n%s",
			links[random.IntN(2)], chip.Name, list(declared), list(built), []string{"", `diagnostics = "0s"`}[random.IntN(2)],
			[]string{"", fmt.Sprintf("bus_bar = [{monitor = %d, channel = %d}]", monitor+1, 2+random.IntN(5))}[random.IntN(2)])
		r := start(t, parse(t, "%s", text), scenario.Hooks{})
		untilSelfTested(t, r)
		var got, want []int
		for _, f := range r.Controller.Readings().Faults.All() {
			if f.Code != rack.ProtectionWeakened {
				got = append(got, int(f.Place.Device))
			}
		}
		if extra > 0 {
			want = []int{monitor + 1, monitor + 1 + len(declared)}
		}
		if slices.Sort(got); !slices.Equal(got, want) || len(standing(r, rack.TopologyMismatch)) != len(want) {
			t.Errorf("%s\nthe faults are %v", text, r.Controller.Readings().Faults.All())
		}
	}
}

func TestACellWhereABusBarIsDeclared(t *testing.T) {
	eachBoard(t, func(t *testing.T, keys string) {
		s := parse(t, "%sbmus = 1", keys)
		s.Duration = 4 * time.Second
		_, r := control(t, s, func(s *controller.Settings) {
			s.Cells, s.BusBars = []int{13, 12, 13, 13}, []rack.BusBar{{Monitor: 2, Channel: 5}}
		}, func([]byte) {})
		if !r.Readings().Faults.Has(rack.TopologyMismatch, rack.Place{Device: 2, BMU: 1}) {
			t.Errorf("the faults are %v", r.Readings().Faults.All())
		}
	})
}
