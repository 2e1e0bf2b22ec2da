// Package part holds what the outputs have in common: a health status,
// backoff, a guard against panics, listening with a bound on connections, and a bank seen as one battery.
//
// It may import rack and support.
package part

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net"
	"net/http"
	"strconv"
	"sync"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/guard"
)

// Status is an output's health. It logs when the output fails or recovers,
// and not for each retry. Any goroutine may use it.
type Status struct {
	// Log names the part in each record. It is never nil.
	Log *slog.Logger

	guard    guard.Guard
	mu       sync.Mutex
	health   rack.Health
	warnedAt time.Time
}

// NewStatus returns the status of a part that has not failed yet. The log may be nil.
func NewStatus(name, detail string, log *slog.Logger) *Status {
	if log == nil {
		log = slog.New(slog.DiscardHandler)
	}
	return &Status{Log: log.With("part", name), health: rack.Health{Part: name, OK: true, Detail: detail}}
}

// Set records that the part works, or else the error.
func (s *Status) Set(detail string, err error) {
	working := err == nil
	if !working {
		detail = err.Error()
	}
	s.mu.Lock()
	changed := s.health.OK != working
	s.health.OK, s.health.Detail = working, detail
	s.mu.Unlock()
	switch {
	case changed && working:
		s.Log.Info("working again", "detail", detail)
	case changed:
		s.Log.Warn(detail)
	}
}

// WarnRarely logs what a peer did wrong, but not so often that one can fill the log.
func (s *Status) WarnRarely(message string, args ...any) {
	s.mu.Lock()
	due := time.Since(s.warnedAt) > 10*time.Second
	if due {
		s.warnedAt = time.Now()
	}
	s.mu.Unlock()
	if due {
		s.Log.Warn(message, args...)
	}
}

// Health returns the latest status.
func (s *Status) Health() rack.Health {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.guard.Mark(s.health)
}

// Guard runs f and turns a panic into an error, since a fault in an output
// must not end the process that protects the racks. The panic stays in Health.
// Every goroutine that an output starts runs under it.
func (s *Status) Guard(f func() error) error { return s.guard.Run(s.Log, f) }

// GuardHandler is Guard for each request. net/http alone would survive the panic, but not report it.
func (s *Status) GuardHandler(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		err := s.Guard(func() error {
			next.ServeHTTP(w, r)
			return nil
		})
		if err != nil {
			panic(http.ErrAbortHandler) // half an answer must not pass for a whole one
		}
	})
}

// Backoff gives waits that double from Min to Max. Each is drawn from the
// upper half of its span, so that a fleet does not return all at once.
type Backoff struct {
	Min, Max time.Duration
	span     time.Duration
}

// Next returns the next wait.
func (b *Backoff) Next() time.Duration {
	b.span = min(max(b.Min, 2*b.span), b.Max)
	return b.span - rand.N(b.span/2+1)
}

// Reset starts again from Min.
func (b *Backoff) Reset() { b.span = 0 }

// Sleep waits, and reports whether the context is still alive.
func Sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
	return ctx.Err() == nil
}

// CheckListen validates the setting "listen", which may be empty.
func CheckListen(address, example string) error {
	if address == "" {
		return nil
	}
	return CheckAddress("listen", address, example)
}

// CheckAddress validates a setting that holds a host and a port.
func CheckAddress(key, address, example string) error {
	_, port, err := net.SplitHostPort(address)
	if err == nil {
		_, err = strconv.ParseUint(port, 10, 16)
	}
	if err != nil {
		return rack.BadSetting(key, "%q is not an address with a port; write one such as %q", address, example)
	}
	return nil
}

// CheckIntervals validates the settings "interval" and "cells_interval", of which the second may be 0.
func CheckIntervals(interval, cellsInterval time.Duration) error {
	inRange := func(d time.Duration) bool { return d >= rack.SnapshotPeriod && d <= time.Hour }
	if !inRange(interval) {
		return rack.BadSetting("interval", "%v is out of range; use from %v to 1h", interval, rack.SnapshotPeriod)
	}
	if cellsInterval != 0 && !inRange(cellsInterval) {
		return rack.BadSetting("cells_interval", "%v is out of range; use from %v to 1h, or 0s for none", cellsInterval, rack.SnapshotPeriod)
	}
	return nil
}

// ListenError says why a part cannot have its address.
type ListenError struct {
	Part, Address string
	Err           error
}

func (e *ListenError) Error() string {
	return fmt.Sprintf("%s cannot listen on %s: %v; choose a free address that this user may bind", e.Part, e.Address, e.Err)
}

func (e *ListenError) Unwrap() error { return e.Err }

// Listen binds a TCP address for the named part.
func Listen(name, address string) (net.Listener, error) {
	listener, err := net.Listen("tcp", address)
	if err != nil {
		if op, ok := errors.AsType[*net.OpError](err); ok {
			err = op.Err
		}
		return nil, &ListenError{name, address, err}
	}
	return listener, nil
}

// Stopped reports whether a snapshot stands in for a control loop that has stopped.
func Stopped(s *rack.Snapshot) bool {
	for _, a := range s.Alarms {
		if a.Code == rack.ControllerFault && !a.Latched {
			return true
		}
	}
	return false
}
