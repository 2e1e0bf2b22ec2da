package plant

import (
	"iter"
	"time"

	"github.com/rackbms/rackbms/internal/sim/emulator/device/currentsensor"
)

// keptSteps reach back five seconds.
const keptSteps = 256

// terminals remembers what lay at the inputs of the current sensor and the meters in each of the last steps.
type terminals struct {
	steps [keptSteps]currentsensor.Measurement
	count int
}

func (t *terminals) add(m currentsensor.Measurement) {
	t.steps[t.count%keptSteps] = m
	t.count++
}

// Measurable returns what the sensors had to measure in the last while, newest first, through any mistake in their wiring.
// It reports false if the while is longer than it remembers.
func (p *Plant) Measurable(within time.Duration) (iter.Seq[currentsensor.Measurement], bool) {
	t, steps := &p.devices.terminals, int(within/stepTime)+1
	return func(yield func(currentsensor.Measurement) bool) {
		for back := 1; back <= min(steps, t.count, keptSteps); back++ {
			if !yield(t.steps[(t.count-back)%keptSteps]) {
				return
			}
		}
	}, steps <= keptSteps
}
