package estimate

import (
	"testing"

	"github.com/rackbms/rackbms/internal/control/cell"
	"github.com/rackbms/rackbms/internal/rack"
)

// The profile's capacity is right, but its curves are another maker's, and the battery is full every day.
func TestShallowCyclesTeachNoWrongCapacity(t *testing.T) {
	a123 := fit(t, 2.5, readTable(t, "a123-26650"))
	run := home{profile: a123, seed: 90, ampereHours: 280, offset: 0.85, sun: 2.5, rowSeconds: 60}.run()
	tracker := NewTracker(DefaultSettings(), cell.LFP280(), rack.Maybe[rack.Share]{})
	for _, x := range run.Samples {
		tracker.Add(x)
	}
	near(t, "the capacity in use", 280/(1+tracker.ensemble.gain()), 280, 28)
}
