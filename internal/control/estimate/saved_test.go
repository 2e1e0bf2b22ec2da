package estimate

import (
	"encoding/json"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/control/cell"
	"github.com/rackbms/rackbms/internal/rack"
)

// reboot stores the state as JSON, lets time pass on the cells and on the wall clock, and starts again.
func (g *rig) reboot(off, wallStep time.Duration) {
	g.Helper()
	text, err := json.Marshal(g.Save(noon))
	if err != nil {
		g.Fatal(err)
	}
	var saved Saved
	if err := json.Unmarshal(text, &saved); err != nil {
		g.Fatal(err)
	}
	g.now = g.now.Add(off)
	g.pack.Advance(g.now)
	g.restart(&saved, noon.Add(off+wallStep))
}

func TestRestartKeepsTheCharge(t *testing.T) {
	g := calibrated(t, time.Hour)
	percent, sigma := g.percent(), g.sigma()
	g.pack.SetCurrent(0)
	g.reboot(20*time.Second, 0)
	g.run(0, time.Minute)
	near(t, "the charge", g.percent(), percent, 0.5)
	near(t, "sigma", g.sigma(), sigma, 0.2)
	near(t, "minutes since calibration", g.estimate().SinceCalibration.Value.Minutes(), 61.3, 1)
}

func TestRestartAfterAWeekAtRest(t *testing.T) {
	g := calibrated(t, time.Hour)
	g.run(0, 3*time.Hour)
	sigma := g.sigma()
	g.reboot(7*24*time.Hour, 0)
	g.run(0, 10*time.Minute)
	g.honest("after a week", 6)
	if g.sigma() <= sigma {
		t.Errorf("sigma went from %.1f to %.1f", sigma, g.sigma())
	}
}

func TestRestartAfterUnseenUse(t *testing.T) {
	g := calibrated(t, 20*time.Minute)
	g.run(0, 3*time.Hour)
	g.pack.SetCurrent(-70 * rack.Ampere)
	g.reboot(150*time.Minute, 0)
	g.run(0, time.Hour)
	g.honest("after 62 % were drawn unseen", 12)
}

func TestRestartWithTheClockSetBack(t *testing.T) {
	g := calibrated(t, time.Hour)
	g.run(0, 3*time.Hour)
	g.reboot(time.Minute, -24*time.Hour)
	g.run(0, 10*time.Minute)
	g.honest("restarted", 10)
	if g.estimate().SinceCalibration.Valid {
		t.Error("the time since calibration cannot be known")
	}
}

func TestRestartBeforeAnyReading(t *testing.T) {
	g := newRig(t, small, 50)
	g.reboot(time.Second, 0)
	if g.estimate() != (rack.Estimate{}) {
		t.Errorf("the estimate is %+v", g.estimate())
	}
}

func version1(t *testing.T) *Saved {
	t.Helper()
	text, err := os.ReadFile("testdata/version1.json")
	if err != nil {
		t.Fatal(err)
	}
	var saved Saved
	if err := json.Unmarshal(text, &saved); err != nil {
		t.Fatal(err)
	}
	return &saved
}

func TestVersion1(t *testing.T) {
	g := newRig(t, small, 50)
	g.restart(version1(t), noon.Add(time.Second))
	near(t, "the charge an hour at 0.5C after full", g.percent(), 50, 1)
	near(t, "hours since calibration", g.estimate().SinceCalibration.Value.Hours(), 1, 0.05)
}

func TestUnusableStates(t *testing.T) {
	for _, c := range []struct {
		change func(*Saved)
		want   string
	}{
		{func(s *Saved) { s.Version = 3 }, "use a newer rackbms"},
		{func(s *Saved) { *s = Saved{} }, "damaged"},
		{func(s *Saved) { s.Belief.Mean[charge] = 7 }, "damaged"},
		{func(s *Saved) { s.Belief.Covariance[0][1], s.Belief.Covariance[1][0] = 1, 1 }, "damaged"},
		{func(s *Saved) { s.Polarisation.LowBranch = -3 }, "damaged"},
		{func(s *Saved) { s.Cells = 416 }, "of 416 cells of 280 Ah, and the rack now has 13"},
		{func(s *Saved) { s.CapacityAh = 100 }, "of 13 cells of 100 Ah"},
	} {
		s := version1(t)
		c.change(s)
		_, err := NewRack(DefaultSettings(), cell.LFP280(), small, s, noon)
		if err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("got %v, want %q", err, c.want)
		}
	}
}
