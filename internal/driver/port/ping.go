package port

import (
	"math"
	"time"
)

// shortestBreak is where a break becomes the better way to make a pulse: it
// overruns by about a millisecond, but adapters cannot go much below 300 baud.
const shortestBreak = 25 * time.Millisecond

// pingByte makes a pulse from a byte's start bit and the low bits that follow it.
type pingByte struct {
	baud  int
	value byte
}

// sendTime is how long the whole byte takes, and a millisecond more: a USB
// adapter reports its queue empty before the byte has left it.
func (p pingByte) sendTime() time.Duration {
	return 10*time.Second/time.Duration(p.baud) + time.Millisecond
}

// zeroPing is a zero byte, at whatever rate holds the line low for d.
func zeroPing(d time.Duration) pingByte { return pingByte{baud: int(9 * time.Second / d)} }

// standardRates are those that every adapter has. A CP2102 rounds any other up, so that 3273 baud is 4000.
var standardRates = []int{300, 600, 1200, 1800, 2400, 4800, 9600, 19200, 38400, 57600, 115200, 230400, 460800, 500000}

// standardPing returns the byte and the standard rate that come closest to d.
func standardPing(d time.Duration) (best pingByte) {
	leastError := math.Inf(1)
	for _, baud := range standardRates {
		wanted := d.Seconds() * float64(baud)
		lowBits := min(max(math.Round(wanted), 1), 9)
		// Of two that do about as well, the faster is over sooner.
		if off := math.Abs(lowBits/wanted - 1); off < max(leastError, 0.03) {
			leastError, best = off, pingByte{baud, 0xFF << int(lowBits-1)}
		}
	}
	return best
}

// usesBreak reports whether a pulse is made by a break. None can be as short as a comm clear.
func (a Adapter) usesBreak(d time.Duration) bool {
	return d >= shortestBreak || a.Ping == BreakPing && d >= time.Millisecond
}
