// Package checkpoint holds what the states that are learnt over time, and kept
// over a restart, have in common: a format version, the time of saving, and the
// reasons for which one is refused. It imports nothing of ours.
package checkpoint

import (
	"fmt"
	"math"
	"time"
)

// Header opens every saved state. It is embedded, so its fields lie at the top of the JSON object.
type Header struct {
	Version int       `json:"version"`
	Wall    time.Time `json:"saved_at"`
}

// assumedDowntime stands for the downtime when the wall clock has gone back.
const assumedDowntime = 24 * time.Hour

// Downtime returns the time from the saving to wall. If the clock has gone back, it is unknown and a day is assumed.
func (h Header) Downtime(wall time.Time) (downtime time.Duration, known bool) {
	if wall.Before(h.Wall) {
		return assumedDowntime, false
	}
	return wall.Sub(h.Wall), true
}

// Format is one kind of saved state.
type Format struct {
	// Name is what messages call the state, such as "state of charge".
	Name string
	// Version is the one that is written, and the newest that is read.
	Version int
}

// Header returns the header of a state that is saved at wall.
func (f Format) Header(wall time.Time) Header { return Header{Version: f.Version, Wall: wall.UTC()} }

// CheckVersion refuses a state without a version, or from a newer program.
func (f Format) CheckVersion(h Header) error {
	switch {
	case h.Version < 1:
		return f.Damaged()
	case h.Version > f.Version:
		return fmt.Errorf("the saved %s has version %d, and this program reads up to %d; use a newer rackbms", f.Name, h.Version, f.Version)
	}
	return nil
}

// Damaged returns the error for a state that holds numbers which cannot have been saved.
func (f Format) Damaged() error { return fmt.Errorf("the saved %s is damaged", f.Name) }

// Size is what tells one rack from another.
type Size struct {
	Cells       int
	AmpereHours float64
}

// Equal reports whether two sizes are the same but for rounding.
func (s Size) Equal(other Size) bool {
	return s.Cells == other.Cells && math.Abs(s.AmpereHours/other.AmpereHours-1) <= 1e-6
}

// CheckSize refuses a state that was saved for another rack.
func (f Format) CheckSize(saved, present Size) error {
	if saved.Equal(present) {
		return nil
	}
	return fmt.Errorf("the saved %s is of %d cells of %.6g Ah, and the rack now has %d of %.6g Ah",
		f.Name, saved.Cells, saved.AmpereHours, present.Cells, present.AmpereHours)
}
