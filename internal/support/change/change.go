// Package change tells whether a long slice has changed, at a small part of the cost of working through it.
package change

import "slices"

// Detector remembers one slice. The zero value is ready to use.
type Detector[T ~int32 | ~int64] struct{ last []T }

// Changed reports whether the values differ from those of the call before.
func (d *Detector[T]) Changed(values []T) bool {
	if equal(d.last, values) {
		return false
	}
	d.last = append(d.last[:0], values...)
	return true
}

// equal compares in blocks, since Go compares arrays many elements at a time, and slices one by one.
func equal[T ~int32 | ~int64](a, b []T) bool {
	const block = 64
	if len(a) != len(b) || len(a) < block {
		return slices.Equal(a, b)
	}
	for start := 0; start < len(a); start += block {
		at := min(start, len(a)-block) // the last block overlaps the one before
		if *(*[block]T)(a[at:]) != *(*[block]T)(b[at:]) {
			return false
		}
	}
	return true
}
