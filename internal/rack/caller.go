package rack

import (
	"context"
	"errors"
	"time"
)

// Why a command was dropped.
var (
	ErrExpired   = errors.New("it could not be taken up in time")
	ErrAbandoned = errors.New("its sender has stopped waiting")
)

// DroppedError says why a command was not carried out. Nothing was changed, and it will not be carried out later.
type DroppedError struct{ Why error }

func (e *DroppedError) Error() string { return e.Why.Error() }

func (e *DroppedError) Unwrap() error { return e.Why }

type senderKey struct{}

// WithSender gives a command's context a way to ask whether its sender has gone. gone must not block.
func WithSender(ctx context.Context, gone func() bool) context.Context {
	return context.WithValue(ctx, senderKey{}, gone)
}

// Dropped returns a *DroppedError if the command of this context must not be begun, and otherwise nil.
//
// It reads the clock and asks after the sender itself. When a stopped process goes on,
// the timers and readers that would end the context race with whoever runs the command.
func Dropped(ctx context.Context) error {
	if deadline, ok := ctx.Deadline(); ok && !time.Now().Before(deadline) {
		return &DroppedError{ErrExpired}
	}
	if gone, ok := ctx.Value(senderKey{}).(func() bool); ctx.Err() != nil || ok && gone() {
		return &DroppedError{ErrAbandoned}
	}
	return nil
}
