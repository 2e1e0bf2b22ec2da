// Package guard keeps a panic in one part of the program from ending the
// process that protects the racks, and remembers it for that part's health.
// Of ours it imports only rack.
package guard

import (
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"runtime/debug"
	"sync/atomic"

	"github.com/rackbms/rackbms/internal/rack"
)

// Guard guards one part. The zero value is ready, and any goroutine may use it.
type Guard struct{ first atomic.Pointer[string] }

// Run calls f and turns its panic into an error. Only the first is logged, with
// its stack: a part that tries again may panic many times a second.
func (g *Guard) Run(log *slog.Logger, f func() error) (err error) {
	defer func() {
		cause := recover()
		if cause == nil {
			return
		}
		// This is how a handler drops its connection on purpose.
		if thrown, ok := cause.(error); ok && errors.Is(thrown, http.ErrAbortHandler) {
			err = thrown
			return
		}
		err = fmt.Errorf("internal error: %v", cause)
		if g.first.CompareAndSwap(nil, new(err.Error())) {
			log.Error("panic", "cause", cause, "stack", string(debug.Stack()))
		}
	}()
	return f()
}

// Mark returns a part's health with its panic in it, if it has had one. That
// stands until a restart, since nobody knows what else the panic has left undone.
func (g *Guard) Mark(h rack.Health) rack.Health {
	if first := g.first.Load(); first != nil {
		h.OK, h.Panicked = false, true
		h.Detail = *first + "; please report it with the log"
	}
	return h
}
