package thermal

import "github.com/rackbms/rackbms/internal/rack"

// unit is a fan or a heater.
type unit struct {
	Switching
	on         bool
	switchedAt rack.Maybe[rack.Instant]

	// worst is the poorest progress since judgedFrom. Progress is a temperature that rises while the unit works.
	worst       rack.Maybe[rack.Temperature]
	judgedFrom  rack.Instant
	ineffective bool
}

// force switches at once. One that the rack lacks stays off.
func (u *unit) force(now rack.Instant, on bool) {
	on = on && u.Coil.Valid
	if on != u.on {
		u.on, u.switchedAt = on, rack.Some(now)
		u.worst.Valid, u.ineffective = false, false
	}
}

// follow switches once the least time to run or to rest is over.
func (u *unit) follow(now rack.Instant, on bool) {
	least := u.MinRest
	if u.on {
		least = u.MinRun
	}
	if !u.switchedAt.Valid || now.Sub(u.switchedAt.Value) >= least {
		u.force(now, on)
	}
}

// judge notes whether a running unit makes progress. While the temperatures are good enough it need not.
func (u *unit) judge(now rack.Instant, progress rack.Temperature, goodEnough bool) {
	moved := progress-u.worst.Value >= u.MustMoveBy
	if !u.on || goodEnough || !u.worst.Valid || moved {
		u.worst, u.judgedFrom = rack.Some(progress), now
	}
	u.worst.Value = min(u.worst.Value, progress)
	u.ineffective = now.Sub(u.judgedFrom) >= u.MustWorkIn
}
