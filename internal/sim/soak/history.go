package soak

import (
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// history holds a value for each tick of the last while.
type history[T any] struct {
	values []T
}

func newHistory[T any](span time.Duration) history[T] {
	const longest = 5 * time.Minute
	return history[T]{make([]T, min(span, longest)/tick+2)}
}

func (h *history[T]) set(now time.Duration, value T) { h.values[int(now/tick)%len(h.values)] = value }

func (h *history[T]) at(then time.Duration) T { return h.values[int(max(then, 0)/tick)%len(h.values)] }

// keepMost is set, but for a look between two ticks, which only raises the value of the tick before.
func keepMost[Q rack.Quantity](h *history[Q], now time.Duration, value Q) {
	if now%tick != 0 {
		value = max(value, h.at(now))
	}
	h.set(now, value)
}

// rangeOver returns the least and the most between two times that are still held.
func rangeOver[Q rack.Quantity](h *history[Q], from, to time.Duration) (least, most Q) {
	least, most = h.at(to), h.at(to)
	for at := max(from, to-time.Duration(len(h.values)-1)*tick); at < to; at += tick {
		least, most = min(least, h.at(at)), max(most, h.at(at))
	}
	return least, most
}
