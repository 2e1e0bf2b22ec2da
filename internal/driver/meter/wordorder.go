package meter

import (
	"errors"
	"math"

	"github.com/rackbms/rackbms/internal/driver/port/modbus"
)

// The word orders.
const (
	autoOrder = "auto"
	highFirst = "high"
	lowFirst  = "low"
)

// steadyPolls is how many changes in a row must speak for one order.
const steadyPolls = 3

// wordOrder reads a voltage that is a float in two registers. Where the order is auto it finds it from the
// values: in the wrong order the last digits become the exponent, so the number is absurd, or jumps with the noise.
type wordOrder struct {
	order string
	// high and low are the last value in each order.
	high, low float64
	// votes counts the changes in a row that spoke for candidate.
	candidate string
	votes     int
	// unclear counts the polls that have left the order open.
	unclear int
}

// errUnclear is for the first few numbers that may be either of two voltages. The next is likely to tell.
var errUnclear = errors.New("the word order is not known yet")

// voltage returns a modbus.Problem for a number that is no voltage, or keeps being either of two.
func (w *wordOrder) voltage(r modbus.Registers) (float64, error) {
	high := r.Float(0)
	low := float64(math.Float32frombits(uint32(r.Word(1))<<16 | uint32(r.Word(0))))
	if w.order == autoOrder {
		w.learn(high, low)
	}
	volts, swapped := high, low
	if w.order == lowFirst {
		volts, swapped = low, high
	}
	// Under a microvolt is more likely the wrong order than a dead bus, and must not pass for one.
	const microvolt = 1e-6
	differ := isVoltage(swapped) && math.Abs(volts-swapped) > 1
	switch {
	case w.order == autoOrder && isVoltage(volts) && differ:
		if w.unclear++; w.unclear <= steadyPolls+1 {
			return 0, errUnclear
		}
		return 0, modbus.Problem("sends a number that is a voltage in either word order; set word_order to match its display")
	case !isVoltage(volts) || volts != 0 && math.Abs(volts) < microvolt && differ:
		return 0, modbus.Problem("sends a number that is no voltage; check the word_order setting, and the meter's display")
	}
	return volts, nil
}

func (w *wordOrder) learn(high, low float64) {
	steady := func(now, before float64) bool { return math.Abs(now) >= 1 && math.Abs(now-before) <= math.Abs(now)/100 }
	jumped := func(now, before float64) bool { return math.Abs(now-before) > math.Abs(before)/10 }
	switch {
	case isVoltage(high) && !isVoltage(low):
		w.order = highFirst
	case isVoltage(low) && !isVoltage(high):
		w.order = lowFirst
	case steady(high, w.high) && jumped(low, w.low):
		w.vote(highFirst)
	case steady(low, w.low) && jumped(high, w.high):
		w.vote(lowFirst)
	}
	w.high, w.low = high, low
}

func (w *wordOrder) vote(order string) {
	if order != w.candidate {
		w.candidate, w.votes = order, 0
	}
	w.votes++
	if w.votes == steadyPolls {
		w.order = order
	}
}

// isVoltage reports whether a meter can have meant a number. The noise on a dead bus now and then comes very near to
// zero, and one such number must not rule the right order out. A charge far beyond its rating takes a 1500 V rack past 2000 V.
func isVoltage(volts float64) bool {
	const smallest, largest = 1e-12, 3000
	size := math.Abs(volts)
	return size == 0 || size >= smallest && size <= largest
}
