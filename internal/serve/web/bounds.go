package web

import (
	"context"
	"net/http"
	"time"

	"github.com/danielgtaylor/huma/v2"

	"github.com/rackbms/rackbms/internal/serve/part"
)

// What one client, or all together, may take.
const (
	maxConnections = 256
	maxStreams     = 64
	maxQueries     = 2
	maxExports     = 2
	maxFaults      = 64
	maxHeaderBytes = 16 << 10
	maxBodyBytes   = 4 << 10

	readTimeout    = 10 * time.Second
	idleTimeout    = time.Minute
	commandTimeout = 10 * time.Second
	queryTimeout   = 30 * time.Second
	// writeTimeout bounds each write and not the whole response, which an export may rightly stretch.
	writeTimeout = 30 * time.Second
)

// bounded limits a request's body and how long a client may leave a write unread.
func bounded(next http.Handler, timeout time.Duration) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.ContentLength > maxBodyBytes {
			problem(w, http.StatusRequestEntityTooLarge, "a request's body may hold 4 KiB at most")
			return
		}
		r.Body = http.MaxBytesReader(w, r.Body, maxBodyBytes)
		timed := &timedWriter{w, http.NewResponseController(w), timeout}
		timed.extend()
		next.ServeHTTP(timed, r)
		timed.extend()
	})
}

type timedWriter struct {
	http.ResponseWriter
	control *http.ResponseController
	timeout time.Duration
}

func (w *timedWriter) extend() { _ = w.control.SetWriteDeadline(time.Now().Add(w.timeout)) }

func (w *timedWriter) Write(p []byte) (int, error) {
	w.extend()
	return w.ResponseWriter.Write(p)
}

// Flush leaves a failure to show at the next write.
func (w *timedWriter) Flush() { _ = w.control.Flush() }

func (w *timedWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }

// slots bounds how many requests of a kind run at once.
type slots chan struct{}

// wait takes a slot, or fails when the context ends first.
func (s slots) wait(ctx context.Context) error {
	select {
	case s <- struct{}{}:
		return nil
	case <-ctx.Done():
		return huma.Error503ServiceUnavailable("the history is busy with other queries; try again")
	}
}

func (s slots) release() { <-s }

// orRefuse is a middleware that answers 429 when no slot is free. The slots are few, so their connections can be held.
func (s slots) orRefuse(api huma.API, detail string) func(huma.Context, func(huma.Context)) {
	return func(ctx huma.Context, next func(huma.Context)) {
		select {
		case s <- struct{}{}:
			defer s.release()
			defer part.ConnOf(ctx.Context()).Hold()()
			next(ctx)
		default:
			ctx.SetHeader("Retry-After", "5")
			_ = huma.WriteErr(api, ctx, http.StatusTooManyRequests, detail)
		}
	}
}
