package soak

import (
	"maps"
	"slices"

	"github.com/rackbms/rackbms/internal/rack"
)

// transitions holds the states that each can lead to, without a restart.
var transitions = map[rack.State][]rack.State{
	rack.Starting:   {rack.Standby, rack.Precharge, rack.Tripped, rack.LockedOut, rack.Asleep},
	rack.Standby:    {rack.Precharge, rack.Tripped, rack.LockedOut, rack.Asleep},
	rack.Precharge:  {rack.Connected, rack.Standby, rack.Tripped, rack.LockedOut},
	rack.Connected:  {rack.Standby, rack.Tripped, rack.LockedOut},
	rack.Tripped:    {rack.Starting, rack.Standby, rack.Precharge, rack.Recovering, rack.LockedOut, rack.Asleep},
	rack.Recovering: {rack.Standby, rack.Precharge, rack.Connected, rack.Tripped, rack.LockedOut},
	rack.LockedOut:  {rack.Starting, rack.Standby, rack.Precharge, rack.Tripped, rack.Asleep},
	rack.Asleep:     {rack.Starting, rack.Tripped, rack.LockedOut},
}

type transition struct{ from, to rack.State }

// Coverage is what some runs have reached. A nil one notes nothing.
type Coverage struct {
	alarms      map[rack.Code]bool
	transitions map[transition]bool
}

func newCoverage() *Coverage { return &Coverage{map[rack.Code]bool{}, map[transition]bool{}} }

func (c *Coverage) addAlarm(code rack.Code) {
	if c != nil {
		c.alarms[code] = true
	}
}

func (c *Coverage) addTransition(from, to rack.State) {
	if c != nil {
		c.transitions[transition{from, to}] = true
	}
}

func (c *Coverage) add(other *Coverage) {
	maps.Copy(c.alarms, other.alarms)
	maps.Copy(c.transitions, other.transitions)
}

// Unreached lists what no run came to.
type Unreached struct {
	Alarms []rack.Code `json:"alarms"`
	// Transitions are written as "tripped to asleep".
	Transitions []string `json:"transitions"`
}

func (c *Coverage) unreached() Unreached {
	u := Unreached{Alarms: []rack.Code{}, Transitions: []string{}}
	for _, t := range rack.AlarmTypes() {
		if !c.alarms[t.Code] {
			u.Alarms = append(u.Alarms, t.Code)
		}
	}
	for _, from := range slices.Sorted(maps.Keys(transitions)) {
		for _, to := range transitions[from] {
			if !c.transitions[transition{from, to}] {
				u.Transitions = append(u.Transitions, string(from)+" to "+string(to))
			}
		}
	}
	return u
}
