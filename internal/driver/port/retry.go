package port

import (
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// blip is how long after a device was last heard its port is reopened without backing off.
const blip = 3 * time.Second

// Retry spaces out attempts to reopen a device's port. They are quick at first,
// so that protection can ride through a blip. The zero value is ready to use.
type Retry struct {
	heardAt rack.Maybe[rack.Instant]
	backoff Backoff
}

// Heard notes that the device works.
func (r *Retry) Heard(now rack.Instant) {
	r.heardAt = rack.Some(now)
	r.backoff.Reset()
}

// Next returns how long to wait: quick during a blip, and then as a Backoff does.
func (r *Retry) Next(now rack.Instant, quick time.Duration) time.Duration {
	if r.heardAt.Valid && now.Sub(r.heardAt.Value) < blip {
		return quick
	}
	return r.backoff.Next()
}
