package protect

import (
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// sensorNoise finds a current sensor that has stopped flickering.
type sensorNoise struct {
	last      live[rack.Current]
	lastDelta rack.Current
	// changes and turns are the recent shares of samples that differed from the one before, and that turned round.
	changes, turns float64
	// crossings counts flickers across zero, which a sensor that rounds small currents to zero never shows.
	crossings int
	// wasNoisy is set if the sensor flickered until changedAt, and is expected to at its present value.
	wasNoisy  bool
	changedAt rack.Instant
}

// stoppedFor takes a reading, and returns for how long a noisy sensor has repeated it.
func (n *sensorNoise) stoppedFor(current live[rack.Current], coarse bool) time.Duration {
	if !current.known {
		return 0
	}
	if current.at != n.last.at {
		n.take(current)
	}
	n.wasNoisy = n.wasNoisy && !coarse
	if !n.wasNoisy {
		return 0
	}
	return current.at.Sub(n.changedAt)
}

func (n *sensorNoise) take(current live[rack.Current]) {
	// White noise always changes, and turns round at two samples in three. A ramp does not turn.
	const weight, leastChanges, leastTurns, leastCrossings = 1.0 / 16, 0.75, 0.3, 8
	const flicker = 200 * rack.Milliampere
	delta := current.value - n.last.value
	n.changes += weight * (float64(oneIf(delta != 0)) - n.changes)
	n.turns += weight * (float64(oneIf(opposite(delta, n.lastDelta))) - n.turns)
	if opposite(current.value, n.last.value) && rack.Abs(delta) <= flicker {
		n.crossings++
	}
	if delta != 0 {
		mayBeRounded := current.value == 0 && n.crossings < leastCrossings
		n.wasNoisy, n.changedAt = !mayBeRounded && n.changes >= leastChanges && n.turns >= leastTurns, current.at
	}
	n.last, n.lastDelta = current, delta
}

func opposite(a, b rack.Current) bool { return a > 0 && b < 0 || a < 0 && b > 0 }

func oneIf(b bool) int {
	if b {
		return 1
	}
	return 0
}
