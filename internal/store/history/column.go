package history

import (
	"encoding/binary"
	"math/bits"
)

// A column is stored as varints:
//
//	mode
//	if hasGaps:     lengths of known and missing stretches in turn, known first
//	if any is known: the first value, less the first value of the column before
//	if scaled:      the common divisor of all differences
//	unless constant: each further value, less the running mean before it
//
// The mode's low bits are the mean's shift: each value moves it by 1/2^shift.
// Arithmetic wraps alike in both directions, so any int64 comes back exactly.
const (
	shiftMask = 7
	constant  = 7 // in place of a shift
	hasGaps   = 8
	scaled    = 16
)

// runningMean predicts a value from those before it, in 1/256 of a unit.
type runningMean int64

func (m runningMean) predict() int64 { return int64(m+128) >> 8 }

// with returns the mean once it has seen another value.
func (m runningMean) with(v int64, shift int) runningMean {
	return m + (runningMean(v<<8)-m)>>(shift&shiftMask)
}

// warmUp returns the shift for value i, counted from 0. A mean is never longer than what it has seen.
func warmUp(shift, i int) int {
	if i >= 1<<shiftMask {
		return shift
	}
	return min(shift, bits.Len8(uint8(i+2))-1)
}

// bestShift tries a few shifts: noise wants a long mean, and a trend a short one.
// It tries them abreast, since each step of one mean has to wait for the last.
func bestShift(values []int64) int {
	if len(values) < 16 {
		return 0
	}
	var mean0, mean1, mean3, mean5 runningMean
	var cost0, cost1, cost3, cost5 int
	for i, v := range values {
		cost0 += residualCost(v - mean0.predict())
		cost1 += residualCost(v - mean1.predict())
		cost3 += residualCost(v - mean3.predict())
		cost5 += residualCost(v - mean5.predict())
		mean0, mean1 = mean0.with(v, 0), mean1.with(v, 1)
		mean3, mean5 = mean3.with(v, warmUp(3, i)), mean5.with(v, warmUp(5, i))
	}
	switch min(cost0, cost1, cost3, cost5) {
	case cost0:
		return 0
	case cost1:
		return 1
	case cost3:
		return 3
	}
	return 5
}

// residualCost estimates the room that a residual takes once compressed: it grows
// with the number of its bits, and among small ones with the size itself.
func residualCost(r int64) int {
	if r == int64(int8(r)) {
		return int(smallCosts[uint8(r)])
	}
	return computeCost(r)
}

var smallCosts = func() (costs [256]uint8) {
	for i := range costs {
		costs[i] = uint8(computeCost(int64(int8(i))))
	}
	return costs
}()

func computeCost(r int64) int {
	size := uint64(r ^ r>>63) // |r|, less one if r is negative
	return bits.Len64(uint64(r*r)) + int(min(size, 16))
}

// columnWriter encodes the columns of one group.
type columnWriter struct {
	out   []byte
	first int64
	known []int64
}

func (w *columnWriter) write(column []int64) {
	known := w.known[:0]
	for _, v := range column {
		if v != missing {
			known = append(known, v)
		}
	}
	w.known = known
	var divisor int64
	for i := 1; i < len(known) && divisor != 1; i++ {
		divisor = gcd(divisor, known[i]-known[0])
	}
	mode := constant
	if divisor != 0 {
		for i := 1; i < len(known); i++ {
			known[i] -= known[0]
			if divisor != 1 {
				known[i] /= divisor
			}
		}
		mode = bestShift(known[1:])
		if divisor != 1 {
			mode |= scaled
		}
	}
	if len(known) < len(column) {
		mode |= hasGaps
	}
	w.out = append(w.out, byte(mode))
	if mode&hasGaps != 0 {
		w.writeGaps(column)
	}
	if len(known) == 0 {
		return
	}
	w.out = binary.AppendVarint(w.out, known[0]-w.first)
	w.first = known[0]
	if mode&scaled != 0 {
		w.out = binary.AppendVarint(w.out, divisor)
	}
	if divisor != 0 {
		w.out = appendResiduals(w.out, known[1:], mode&shiftMask)
	}
}

func appendResiduals(out []byte, values []int64, shift int) []byte {
	var mean runningMean
	for i, v := range values {
		out = binary.AppendVarint(out, v-mean.predict())
		mean = mean.with(v, warmUp(shift, i))
	}
	return out
}

// writeGaps writes the lengths of the known and the missing stretches in turn.
func (w *columnWriter) writeGaps(column []int64) {
	for i, gap := 0, false; i < len(column); gap = !gap {
		start := i
		for i < len(column) && (column[i] == missing) == gap {
			i++
		}
		w.out = binary.AppendVarint(w.out, int64(i-start))
	}
}

func gcd(a, b int64) int64 {
	for b != 0 {
		a, b = b, a%b
	}
	return max(a, -a)
}

// columnReader decodes the columns of one group. Once bad is set, what it gives means nothing.
type columnReader struct {
	in    []byte
	first int64
	bad   bool
}

func (r *columnReader) varint() int64 {
	// Most values take one byte, which is decoded here for speed.
	if len(r.in) > 0 && r.in[0] < 0x80 {
		b := int64(r.in[0])
		r.in = r.in[1:]
		return b>>1 ^ -(b & 1)
	}
	v, n := binary.Varint(r.in)
	if n <= 0 {
		r.bad = true
		return 0
	}
	r.in = r.in[n:]
	return v
}

// readGaps marks the column's missing stretches.
func (r *columnReader) readGaps(column []int64) {
	for i, gap := 0, false; i < len(column) && !r.bad; gap = !gap {
		n := r.varint()
		if n < 0 || n > int64(len(column)-i) {
			r.bad = true
			return
		}
		if gap {
			for j := range int(n) {
				column[i+j] = missing
			}
		}
		i += int(n)
	}
}

// read fills the column.
func (r *columnReader) read(column []int64) {
	if len(r.in) == 0 {
		r.bad = true
		return
	}
	mode := int(r.in[0])
	r.in = r.in[1:]
	clear(column)
	if mode&hasGaps != 0 {
		r.readGaps(column)
	}
	if r.bad {
		return
	}
	shift, divisor, started := mode&shiftMask, int64(1), false
	mean, seen := runningMean(0), 0
	for i := range column {
		switch {
		case column[i] == missing:
		case !started:
			started = true
			r.first += r.varint()
			column[i] = r.first
			if mode&scaled != 0 {
				divisor = r.varint()
			}
		case shift == constant:
			column[i] = r.first
		default:
			v := mean.predict() + r.varint()
			mean, seen = mean.with(v, warmUp(shift, seen)), seen+1
			column[i] = r.first + v*divisor
		}
	}
}
