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
	// wasNoisy is set if the sensor flickered until changedAt.
	wasNoisy  bool
	changedAt rack.Instant
}

// stoppedFor takes a reading, and returns for how long a noisy sensor has repeated it. Exactly
// zero does not count, since some sensors round small currents to that.
func (n *sensorNoise) stoppedFor(current live[rack.Current]) time.Duration {
	// White noise always changes, and turns round at two samples in three. A ramp does not turn.
	const weight, leastChanges, leastTurns = 1.0 / 16, 0.75, 0.3
	if !current.known {
		return 0
	}
	if current.at != n.last.at {
		delta := current.value - n.last.value
		turned := delta > 0 && n.lastDelta < 0 || delta < 0 && n.lastDelta > 0
		n.changes += weight * (float64(oneIf(delta != 0)) - n.changes)
		n.turns += weight * (float64(oneIf(turned)) - n.turns)
		if delta != 0 {
			n.wasNoisy, n.changedAt = n.changes >= leastChanges && n.turns >= leastTurns, current.at
		}
		n.last, n.lastDelta = current, delta
	}
	if !n.wasNoisy || current.value == 0 {
		return 0
	}
	return current.at.Sub(n.changedAt)
}
