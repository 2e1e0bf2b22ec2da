//go:build !linux

package clock

import (
	"errors"

	"github.com/rackbms/rackbms/internal/rack"
)

// Watch fails on this system, where a port is read by a goroutine that posts to the loop.
func (l *Loop) Watch(int, func()) (stop func(), err error) { return nil, errors.ErrUnsupported }

// inputs is never made.
type inputs struct{ checkedAt rack.Instant }

func (*inputs) check()                 {}
func (*inputs) wait(_, _ rack.Instant) {}
func (*inputs) interrupt()             {}
