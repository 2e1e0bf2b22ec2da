package link

import (
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// NoiseMemory is for how long a line counts as noisy after a damaged frame.
const NoiseMemory = 10 * time.Second

// Noise remembers a line's damaged frames. It outlasts a reopening of the port, which noise can bring about.
type Noise struct {
	BadFrames uint64
	until     rack.Instant
}

// Note counts a damaged frame.
func (n *Noise) Note(now rack.Instant) {
	n.BadFrames++
	n.until = now.Add(NoiseMemory)
}

// Lately reports whether a frame has been damaged within NoiseMemory.
func (n *Noise) Lately(now rack.Instant) bool { return now < n.until }
