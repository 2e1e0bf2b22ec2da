// Package order finds a value by its rank without sorting. It imports nothing of ours.
package order

import "cmp"

// Select returns the value of rank k, counted from 0, in linear time. It
// reorders values so that this one is at k, with none greater before it.
func Select[T cmp.Ordered](values []T, k int) T {
	for low, high := 0, len(values)-1; low < high; {
		pivot, i, j := values[k], low, high
		for i <= j {
			for values[i] < pivot {
				i++
			}
			for values[j] > pivot {
				j--
			}
			if i <= j {
				values[i], values[j] = values[j], values[i]
				i, j = i+1, j-1
			}
		}
		if j < k {
			low = i
		}
		if k < i {
			high = j
		}
	}
	return values[k]
}
