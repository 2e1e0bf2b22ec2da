package emulator

import (
	"slices"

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

// forcedPack is a pack with some of its values forced.
type forcedPack struct {
	battery.Pack
	voltages     overrides[rack.Voltage]
	temperatures overrides[rack.Temperature]
}

func (p *forcedPack) Voltages() []rack.Voltage { return p.voltages.apply(p.Pack.Voltages()) }

func (p *forcedPack) Temperatures() []rack.Temperature {
	return p.temperatures.apply(p.Pack.Temperatures())
}
