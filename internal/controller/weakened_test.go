package controller_test

import (
	"strings"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/controller"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/clock"
	"github.com/rackbms/rackbms/internal/support/tomlfile"
)

func TestMasksThatMakeNoSenseAreRefused(t *testing.T) {
	for text, message := range map[string]string{
		"masked_sensors = [0]":   "there is no sensor 0",
		"masked_sensors = [449]": "this rack has 1 to 448",
		"masked_sensors = [15, 16, 17, 18, 19, 20, 21, 22, 23, 24, 25, 26, 27, 28]": "every sensor of monitor 2",
		"masked_sensors = [3]\nthermistors.count = 1":                               "every sensor of monitor 3",
	} {
		var s controller.Settings
		err := tomlfile.Decode("rack.toml", []byte(text), &s)
		if err == nil || !strings.Contains(err.Error(), "rack.toml:1: masked_sensors: ") || !strings.Contains(err.Error(), message) {
			t.Errorf("%s gives %v, want %q", text, err, message)
		}
	}
}

func TestAProfileOfOtherCellsKeepsTheStricterLimit(t *testing.T) {
	loop := clock.NewVirtual()
	defer loop.Close()
	b := bench(t, loop, `bmus = 1
		chemistry = "nmc"
		profile = "lfp-280ah"
		event = [{at = "6s", kind = "cell-voltage", cell = 3, volts = 3.7}]`)
	r := control(t, b, controller.Options{})
	loop.RunFor(8 * time.Second)
	s := r.Snapshot()
	if len(s.Alarms) != 2 || s.Alarms[0].Code != rack.CellOvervoltage || s.Alarms[0].Threshold != 3.65 ||
		s.Alarms[1].Code != rack.ProtectionWeakened || !strings.Contains(s.Alarms[1].Detail, "the profile is of lfp cells") {
		t.Errorf("the alarms are %v", s.Alarms)
	}
}

func TestNoDefaultIsWeakened(t *testing.T) {
	for _, link := range []string{"wireless", "chain", "can"} {
		for _, chemistry := range []string{"lfp", "nmc", "sodium-ion", "lto"} {
			s := controller.DefaultSettings(map[string]string{"link": link, "chemistry": chemistry, "wireless.single_command": "true"})
			if err, found := s.Validate(), s.Weaknesses(); err != nil || len(found) > 0 {
				t.Errorf("%s on %s: %v, %q", chemistry, link, err, found)
			}
		}
	}
}

func TestAPanicBelowProtectionIsReportedAndSurvived(t *testing.T) {
	for _, part := range []string{"estimator", "health", "balancer"} {
		loop := clock.NewVirtual()
		b := bench(t, loop, `bmus = 1
			event = [{at = "10s", kind = "cell-voltage", cell = 3, volts = 3.7}]`)
		r := control(t, b, controller.Options{})
		loop.RunFor(6 * time.Second)
		r.Sabotage(part)
		loop.RunFor(2 * time.Second)
		loop.RunFor(time.Second) // a virtual loop takes what was posted when a run begins
		s := r.Snapshot()
		if s.State != rack.Connected || len(s.Alarms) != 1 || s.Alarms[0].Code != rack.InternalError {
			t.Errorf("%s: the rack is %s with %v", part, s.State, s.Alarms)
		}
		if s.Estimate.SOC.Valid != (part == "balancer") {
			t.Errorf("%s: the state of charge is %v", part, s.Estimate.SOC)
		}
		loop.RunFor(3 * time.Second)
		if s := r.Snapshot(); s.State != rack.Tripped || b.Plant().Connected() {
			t.Errorf("%s: an overvoltage leaves the rack %s", part, s.State)
		}
		loop.Close()
	}
}
