package scenario_test

import (
	"testing"
	"time"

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
			if all := r.Controller.Readings().Faults.All(); len(all) != 1 || len(standing(r, code)) != 1 || all[0].Place.Device != 6 {
				t.Errorf("%s: the faults are %v", event, all)
			}
		}
	})
}
