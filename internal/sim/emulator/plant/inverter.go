package plant

import (
	"slices"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// Response is how an inverter follows its limits. The zero value is at once, and exactly.
type Response struct {
	// Delay is how long a new limit takes to act.
	Delay time.Duration
	// Error is by how much it overshoots a limit: 0.02 is 2 % too much.
	Error float64
}

// FieldResponse is that of an ordinary inverter: it asks for its limits once a second, and has a class 1 current sensor.
func FieldResponse() Response { return Response{Delay: time.Second, Error: 0.01} }

// rampAmps is how far the inverter's current moves in a step: 5000 A/s.
const rampAmps = 100 * rack.Ampere

// limits are the currents that an inverter was allowed at some moment. Neither is negative.
type limits struct{ charge, discharge rack.Current }

type sentLimits struct {
	limits
	at rack.Instant
}

// inverter is a current source on the bus.
type inverter struct {
	response Response
	load     rack.Current
	obey     bool

	// inForce are the limits that it acts on, and pending those still on their way, oldest first.
	inForce limits
	pending []sentLimits

	current rack.Current
}

func (v *inverter) latest() limits {
	if n := len(v.pending); n > 0 {
		return v.pending[n-1].limits
	}
	return v.inForce
}

func (v *inverter) tell(now rack.Instant, l limits) {
	if l != v.latest() {
		v.pending = append(v.pending, sentLimits{l, now})
	}
}

// step moves the current towards its aim. An inverter with no battery behind it stands still.
func (v *inverter) step(now rack.Instant, hasBattery bool) {
	arrived := 0
	for arrived < len(v.pending) && now.Sub(v.pending[arrived].at) >= v.response.Delay {
		v.inForce = v.pending[arrived].limits
		arrived++
	}
	v.pending = slices.Delete(v.pending, 0, arrived)
	if !hasBattery {
		v.current = 0
		return
	}
	aim := v.load
	if v.obey {
		scale := 1 + v.response.Error
		aim = min(max(aim, -rack.Of(scale, v.inForce.discharge)), rack.Of(scale, v.inForce.charge))
	}
	v.current += min(max(aim-v.current, -rampAmps), rampAmps)
}
