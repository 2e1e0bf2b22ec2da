package protect

import (
	"fmt"
	"slices"

	"github.com/rackbms/rackbms/internal/rack"
)

// Stored is what a saved state holds, for whoever has to decide which rack it belongs to.
type Stored struct {
	// Worst is the first of the most serious latches. Its level is 0 if there is none.
	Worst        rack.Alarm
	Disconnected bool
}

// Inspect reads Saved.Data without a rack.
func Inspect(data []byte) (Stored, error) {
	state, err := decodeState(data)
	if err != nil {
		return Stored{}, err
	}
	stored := Stored{Disconnected: state.Disconnected}
	for _, l := range state.Latches {
		if l.Level > stored.Worst.Level {
			place := rack.Place{Cell: l.Cell, Sensor: l.Sensor, Device: l.Device, BMU: l.BMU}
			stored.Worst = rack.Alarm{Code: l.Code, Level: l.Level, Place: place}
		}
	}
	return stored, nil
}

// NothingLatched returns the Saved.Data of a rack that has never run.
func NothingLatched() []byte { return savedState{Latches: []savedLatch{}}.encode() }

// WithStateDamaged returns Saved.Data with a lockout added, which says why another may have been lost.
func WithStateDamaged(data []byte, why string) []byte {
	state, err := decodeState(data)
	if err != nil {
		state = savedState{}
	}
	state.Latches = slices.DeleteFunc(state.Latches, func(l savedLatch) bool { return l.Code == rack.StateDamaged })
	state.Latches = append(state.Latches, stateDamaged(why))
	return state.encode()
}

func stateDamaged(why string) savedLatch {
	detail := fmt.Sprintf("%s, so a lockout may have been lost; inspect the rack, then unlock it", why)
	return savedLatch{Code: rack.StateDamaged, Level: rack.Lockout, Detail: detail}
}
