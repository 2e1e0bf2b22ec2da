package protect

import (
	"math/bits"

	"github.com/rackbms/rackbms/internal/rack"
)

// A converter's last bit flickers, even at rest. A monitor whose cells all repeat
// themselves exactly has stopped converting, provided that such monitors are known to flicker.

const (
	// A monitor is suspect once frozenSamples in a row have repeated the one before.
	frozenSamples = 4
	// It is known to flicker after flickerSamples in a row in which its cells went both ways, and a sixth of them turned round.
	flickerSamples = 8
)

type monitorMotion struct {
	first, count int
	sampled      rack.Instant
	// ups and downs have a bit for each cell that rose or fell in the last sample.
	ups, downs uint64
	// repeats and flickers count samples in a row.
	repeats, flickers int
	hasFlickered      bool
	frozen            bool
}

// frozenCheck finds monitors whose results have stopped moving.
type frozenCheck struct {
	monitors []monitorMotion
	last     []rack.Voltage
	// any is set while a monitor is suspect.
	any bool
}

func newFrozenCheck(t rack.Topology) frozenCheck {
	f := frozenCheck{last: make([]rack.Voltage, t.Cells())}
	for d := range t.Devices() {
		first, count := t.CellsOf(rack.Device(d + 1))
		f.monitors = append(f.monitors, monitorMotion{first: int(first) - 1, count: count})
	}
	return f
}

func (p *Protector) checkFrozen(cells []rack.Reading[rack.Voltage]) {
	f, othersFlicker := &p.frozen, false
	for d := range f.monitors {
		m := &f.monitors[d]
		m.take(cells[m.first:][:m.count], f.last[m.first:][:m.count])
		othersFlicker = othersFlicker || m.flickers >= flickerSamples
	}
	f.any = false
	for d := range f.monitors {
		m := &f.monitors[d]
		m.frozen = m.repeats >= frozenSamples && (m.frozen || m.hasFlickered || othersFlicker)
		if !m.frozen || p.asleep || m.sampled < p.wokeAt { // a wake resets the chip, and may have mended it
			continue
		}
		f.any = true
		p.alarms.observe(p.rules.condition(rack.ReadingsFrozen), observation{
			place: p.topology.AtDevice(rack.Device(d + 1)), sampled: rack.Some(m.sampled),
			detail: "its cell results repeat to the last bit, so its cells are unwatched",
		})
	}
}

// followsFromFreezing reports a multiplexer that only seems stuck, since its monitor has stopped converting.
func (p *Protector) followsFromFreezing(f *rack.Fault) bool {
	return p.frozen.any && f.Code == rack.MuxFault && p.Frozen(f.Place.Device) && p.rules.condition(rack.ReadingsFrozen).trips()
}

// take compares a new sample with the last.
func (m *monitorMotion) take(cells []rack.Reading[rack.Voltage], last []rack.Voltage) {
	top := &cells[len(cells)-1]
	if top.At == m.sampled || top.Status != rack.Good {
		return
	}
	m.sampled = top.At
	ups, downs := movements(cells, last)
	turned := bits.OnesCount64(ups&m.downs | downs&m.ups)
	m.ups, m.downs = ups, downs
	m.repeats++
	if ups|downs != 0 {
		m.repeats = 0
	}
	m.flickers++
	if ups == 0 || downs == 0 || 6*turned < len(cells) {
		m.flickers = 0
	}
	m.hasFlickered = m.hasFlickered || m.flickers >= flickerSamples
}

// movements has a bit for each cell that has risen, or fallen, from its last value, which it then replaces.
//
//go:noinline
func movements(cells []rack.Reading[rack.Voltage], last []rack.Voltage) (ups, downs uint64) {
	// A sign bit takes no branch, which noise would have mispredicted half the time.
	const signBit = 63
	last = last[:len(cells)]
	for i, r := range cells {
		change := r.Value - last[i]
		last[i] = r.Value
		ups = ups<<1 + uint64(-change)>>signBit
		downs = downs<<1 + uint64(change)>>signBit
	}
	return ups, downs
}

// Frozen reports whether a monitor's results have stopped moving, so that they must not be shown as live.
func (p *Protector) Frozen(d rack.Device) bool {
	return d >= 1 && int(d) <= len(p.frozen.monitors) && p.frozen.monitors[d-1].frozen
}

// AnyFrozen reports whether Frozen holds for any monitor.
func (p *Protector) AnyFrozen() bool { return p.frozen.any }
