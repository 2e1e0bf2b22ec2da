package controller

import (
	"context"

	"github.com/rackbms/rackbms/internal/rack"
)

var _ rack.Attendant = (*Rack)(nil)

// Attend implements rack.Attendant. It moves nothing, so a recording does not hold it.
func (r *Rack) Attend(ctx context.Context, request rack.AlarmRequest, source string) error {
	return r.onLoop(ctx, func() error {
		err := r.protector.Attend(r.loop.Now(), request, source)
		r.saveLatches()
		r.publish(r.protector.Events())
		return err
	})
}
