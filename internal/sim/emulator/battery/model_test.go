package battery

import (
	"math"
	"slices"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

var small = rack.Topology{BMUs: 1, DeviceCells: []int{13}, DeviceSensors: 14}

func newModel(t rack.Topology, soc rack.Share) *Model {
	return NewModel(Config{Topology: t, Seed: 7, SOC: soc, Ambient: 25 * rack.Degree})
}

func after(d time.Duration) rack.Instant { return rack.Instant(d) }

func near(t *testing.T, what string, got, want, tolerance float64) {
	t.Helper()
	if !(math.Abs(got-want) <= tolerance) {
		t.Errorf("%s is %.5g, want %.5g within %g", what, got, want, tolerance)
	}
}

func millivolts(m Pack, c rack.Cell) float64 { return rack.In(m.Voltages()[c-1], rack.Millivolt) }

func percent(m *Model, c rack.Cell) float64 { return rack.In(m.SOC(c), rack.Percent) }

// The Bath cell read 3255.9 mV going down through 50 % at 28 A, and 3344.6 mV going up.
func TestFollowsTheMeasuredCell(t *testing.T) {
	for _, run := range []struct {
		from    rack.Share
		current rack.Current
		want    float64
	}{{80 * rack.Percent, -28 * rack.Ampere, 3255.9}, {20 * rack.Percent, 28 * rack.Ampere, 3344.6}} {
		m := newModel(small, run.from)
		m.SetCurrent(run.current)
		m.Advance(after(3 * time.Hour))
		near(t, "charge", percent(m, 1), 50, 0.5)
		near(t, "voltage", millivolts(m, 1), run.want, 2.5)
	}
}

func TestAnswersCurrentAtOnce(t *testing.T) {
	m := newModel(small, 50*rack.Percent)
	m.Advance(after(10 * time.Millisecond))
	rested := millivolts(m, 3)
	m.SetCurrent(-100 * rack.Ampere)
	near(t, "drop", rested-millivolts(m, 3), 42, 4)
}

func TestRestsHigherAfterCharging(t *testing.T) {
	rest := func(from rack.Share, i rack.Current) float64 {
		m := newModel(small, from)
		m.SetCurrent(i)
		m.Advance(after(time.Hour))
		m.SetCurrent(0)
		m.Advance(after(5 * time.Hour))
		return millivolts(m, 1)
	}
	near(t, "hysteresis", rest(30*rack.Percent, 56*rack.Ampere)-rest(70*rack.Percent, -56*rack.Ampere), 39, 3)
}

func TestOverdrivenCellsRunOn(t *testing.T) {
	full, empty := newModel(small, rack.Whole), newModel(small, 0)
	full.SetCurrent(28 * rack.Ampere)
	empty.SetCurrent(-28 * rack.Ampere)
	full.Advance(after(20 * time.Minute))
	empty.Advance(after(20 * time.Minute))
	if high, low := millivolts(full, 1), millivolts(empty, 1); high < 3900 || low > 2000 {
		t.Errorf("overdriven cells read %.0f and %.0f mV", high, low)
	}
}

func TestCountsShortDrainsAndPulses(t *testing.T) {
	m := newModel(small, 50*rack.Percent)
	for i := range 3600 {
		start := time.Duration(i) * time.Second
		m.Advance(after(start + 200*time.Millisecond))
		m.SetDrain(2, 28*rack.Ampere)
		m.SetCurrent(56 * rack.Ampere)
		m.Advance(after(start + 450*time.Millisecond))
		m.SetDrain(2, 0)
		m.SetCurrent(0)
	}
	near(t, "cell 1", percent(m, 1), 55, 0.1)
	near(t, "cell 2", percent(m, 2), 52.5, 0.1)
}

func TestDegrade(t *testing.T) {
	m, healthy := newModel(small, 80*rack.Percent), newModel(small, 80*rack.Percent)
	m.Degrade(1, 0.9, 1, 0)
	m.Degrade(2, 1, 1.5, 0)
	m.Degrade(3, 1, 1, 2800*rack.Milliampere)
	rested := millivolts(m, 2)
	m.SetCurrent(-140 * rack.Ampere)
	healthy.SetCurrent(-140 * rack.Ampere)
	near(t, "drop ratio", (rested-millivolts(m, 2))/(rested-millivolts(healthy, 2)), 1.5, 0.01)
	m.Advance(after(time.Hour))
	healthy.Advance(after(time.Hour))
	near(t, "small cell", percent(healthy, 1)-percent(m, 1), 50/0.9-50, 0.1)
	near(t, "leaking cell", percent(healthy, 3)-percent(m, 3), 1, 0.05)
	near(t, "healthy cell's heat", rack.In(healthy.Temperatures()[1], rack.Degree), 31, 2)
	if extra := m.Temperatures()[1] - healthy.Temperatures()[1]; extra < 2*rack.Degree {
		t.Errorf("the resistive cell is only %v warmer", extra)
	}
}

func TestSeedDecidesTheSpread(t *testing.T) {
	voltages := func(seed uint64) []rack.Voltage {
		return NewModel(Config{Topology: small, Seed: seed, SOC: 20 * rack.Percent, SOCSpread: rack.Percent}).Voltages()
	}
	if first, again := voltages(1), voltages(1); !slices.Equal(first, again) || slices.Equal(first, voltages(2)) {
		t.Error("one seed must give one rack, and another seed another")
	}
}

// BenchmarkModelSecond is one virtual second of 416 cells whose current changes every 50 ms.
func BenchmarkModelSecond(b *testing.B) {
	m := newModel(rack.Reference(), 50*rack.Percent)
	var now rack.Instant
	for b.Loop() {
		for i := range 100 {
			now = now.Add(10 * time.Millisecond)
			m.Advance(now)
			m.SetCurrent(rack.Current(2*(i/5)-19) * rack.Ampere)
		}
	}
}
