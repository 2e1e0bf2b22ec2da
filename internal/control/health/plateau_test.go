package health

import (
	"fmt"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

var smallBoard = rack.Topology{BMUs: 1, DeviceCells: []int{13}, DeviceSensors: 3}

// seasoned returns a half-full rig whose cells have been seen near both ends.
func seasoned(seed uint64, isLog bool) *rig {
	b := newRig(smallBoard, seed, 50*rack.Percent)
	b.tick, b.health.assessor.pack.Log = 10*time.Second, isLog
	b.cycle()
	return b
}

func TestAGradualFallOnThePlateauIsSudden(t *testing.T) {
	for i, c := range []struct {
		amps       float64
		over       time.Duration
		millivolts float64
	}{
		{-70, 10 * time.Minute, 100}, {-28, 30 * time.Minute, 120}, {-140, 15 * time.Minute, 200},
		{70, 20 * time.Minute, 120}, {-14, 45 * time.Minute, 150},
	} {
		for _, isLog := range []bool{false, true} {
			b := seasoned(uint64(i), isLog)
			b.run(140, 20*time.Minute)
			b.run(c.amps, 5*time.Minute)
			began := b.now
			b.tamper = func() {
				b.in.Cells[6].Value -= rack.Of(c.millivolts*min(float64(b.now.Sub(began))/float64(c.over), 1), rack.Millivolt)
			}
			b.run(c.amps, c.over+2*time.Minute)
			if b.found() != "sudden 7" {
				t.Errorf("%+v, as a log %t: found %q", c, isLog, b.found())
				continue
			}
			since := b.health.Condition().Findings[0].Since
			if !since.Valid || since.Value.Sub(wall.Add(time.Duration(began))).Abs() > c.over {
				t.Errorf("%+v: it is dated %v", c, since)
			}
		}
	}
}

// A cell that is empty or full while the pack is on its plateau leaves it just as fast, whether or not that was known.
func TestAKneeIsNotSudden(t *testing.T) {
	shift := func(share float64) func(*rig) {
		return func(b *rig) {
			b.cells.SetDrain(7, rack.Of(share*280, rack.Ampere))
			b.in.Expiry.Cell = -1 // nobody sees it happen
			b.run(0, time.Hour)
			b.cells.SetDrain(7, 0)
			b.in.Expiry = rack.DefaultExpiry()
			b.restartAfter(t, time.Hour)
		}
	}
	degrade := func(capacity, resistance float64, leak rack.Current) func(*rig) {
		return func(b *rig) { b.cells.Degrade(7, capacity, resistance, leak) }
	}
	for name, change := range map[string]func(*rig){
		"sound": degrade(1, 1, 0), "10 % low": shift(0.1), "25 % low": shift(0.25), "40 % low": shift(0.4), "30 % high": shift(-0.3),
		"small": degrade(0.8, 1, 0), "smaller": degrade(0.65, 1, 0), "leaking": degrade(1, 1, rack.Ampere),
	} {
		for i, known := range []bool{false, true} {
			if known && name == "smaller" {
				continue // to lose a third at a stroke is a sudden fault
			}
			b := newRig(smallBoard, uint64(i), 50*rack.Percent)
			if b.tick = 10 * time.Second; known {
				b = seasoned(uint64(i), false)
			}
			change(b)
			sudden := ""
			b.tamper = func() {
				if c := b.health.Condition(); c != nil && len(c.Findings) > 0 && c.Findings[0].Kind == Sudden && sudden == "" {
					sudden = fmt.Sprint(b.now, " ", c.Findings[0].Evidence)
				}
			}
			for range 4 {
				b.run(70, 30*time.Minute)
				b.run(-70, 30*time.Minute)
				b.run(0, 2*time.Hour)
			}
			b.run(-70, 4*time.Hour)
			b.cycle()
			if sudden != "" {
				t.Errorf("%s, seen before %t: %s", name, known, sudden)
			}
		}
	}
}
