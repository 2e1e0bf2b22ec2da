package emulator

import (
	"slices"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/emulator/battery"
)

// override holds one element of a pack's slice at a value, and remembers what the pack had put there.
type override[T comparable] struct {
	index         int
	value, hidden T
}

type overrides[T comparable] []override[T]

func (list overrides[T]) apply(values []T) []T {
	for i := range list {
		if o := &list[i]; values[o.index] != o.value {
			o.hidden, values[o.index] = values[o.index], o.value
		}
	}
	return values
}

func (list *overrides[T]) set(values []T, index int, to rack.Maybe[T]) {
	list.apply(values)
	if i := slices.IndexFunc(*list, func(o override[T]) bool { return o.index == index }); i >= 0 {
		values[index] = (*list)[i].hidden
		*list = slices.Delete(*list, i, i+1)
	}
	if to.Valid {
		*list = append(*list, override[T]{index, to.Value, values[index]})
	}
}

// short is a fault inside a cell, which takes some of its voltage away, evenly over a time.
type short struct {
	index int
	fall  rack.Voltage
	began rack.Instant
	over  time.Duration
}

func (s *short) fallAt(now rack.Instant) rack.Voltage {
	elapsed := max(now.Sub(s.began), 0)
	if elapsed >= s.over {
		return s.fall
	}
	return rack.Of(float64(elapsed)/float64(s.over), s.fall)
}

// forcedPack is a pack with some of its values forced, and some of its cells shorted.
type forcedPack struct {
	battery.Pack
	// These are the slices that the pack updates in place.
	ownVoltages     []rack.Voltage
	ownTemperatures []rack.Temperature

	voltages     overrides[rack.Voltage]
	temperatures overrides[rack.Temperature]

	shorts []*short
	// shorted holds the voltages while there are shorts, as they are at now.
	shorted []rack.Voltage
	now     rack.Instant
}

func newForcedPack(p battery.Pack) *forcedPack {
	return &forcedPack{Pack: p, ownVoltages: p.Voltages(), ownTemperatures: p.Temperatures()}
}

func (p *forcedPack) Advance(to rack.Instant) {
	p.now = max(p.now, to)
	p.Pack.Advance(to)
}

func (p *forcedPack) Voltages() []rack.Voltage {
	voltages := p.voltages.apply(p.ownVoltages)
	if len(p.shorts) == 0 {
		return voltages
	}
	p.shorted = append(p.shorted[:0], voltages...)
	for _, s := range p.shorts {
		p.shorted[s.index] = max(p.shorted[s.index]-s.fallAt(p.now), 0)
	}
	return p.shorted
}

// Resistance leaves out the share of the cells that are held at a voltage.
func (p *forcedPack) Resistance() rack.Resistance {
	cells := rack.Resistance(len(p.ownVoltages))
	return battery.Resistance(p.Pack) * (cells - rack.Resistance(len(p.voltages))) / cells
}

func (p *forcedPack) Temperatures() []rack.Temperature {
	return p.temperatures.apply(p.ownTemperatures)
}
