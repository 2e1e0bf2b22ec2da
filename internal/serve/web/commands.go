package web

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/danielgtaylor/huma/v2"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/serve/part"
)

// StampHeader carries a session's stamp back with a command, whose time then counts from that stamp. That holds
// wherever the command was kept on its way, in a proxy too, and needs no agreement between two clocks.
const StampHeader = "Rackbms-Stamp"

// stamp names this run of the server, and the time within it.
func (s *Server) stamp(now time.Time) string {
	return s.stampPrefix() + strconv.FormatInt(now.Sub(s.started).Milliseconds(), 10)
}

func (s *Server) stampPrefix() string { return strconv.FormatInt(s.started.UnixNano(), 36) + "-" }

// stampedAt fails for a stamp that this run has not given.
func (s *Server) stampedAt(stamp string) (at time.Time, ok bool) {
	text, ours := strings.CutPrefix(stamp, s.stampPrefix())
	ms, err := strconv.ParseInt(text, 10, 64)
	if !ours || err != nil || ms < 0 || ms > time.Since(s.started).Milliseconds() {
		return at, false
	}
	return s.started.Add(time.Duration(ms) * time.Millisecond), true
}

// serveCommand passes on a request that changes something, with a context that tells whether it is still wanted.
// Its time counts from when it reached this machine, which a stopped process learns only from the system.
func (s *Server) serveCommand(next http.Handler, w http.ResponseWriter, r *http.Request) {
	conn := part.ConnOf(r.Context())
	defer conn.Hold()()
	sent := time.Now().Add(-conn.Peer().SinceReceived)
	if stamp := r.Header.Get(StampHeader); stamp != "" {
		var ok bool
		if sent, ok = s.stampedAt(stamp); !ok {
			s.dropCommand(w, r, errors.New("its stamp is not from this run of the controller"))
			return
		}
	}
	ctx, cancel := context.WithDeadline(r.Context(), sent.Add(s.commandTimeout))
	defer cancel()
	ctx = rack.WithSender(ctx, func() bool { return conn.Peer().Gone })
	if err := rack.Dropped(ctx); err != nil {
		s.dropCommand(w, r, err)
		return
	}
	next.ServeHTTP(w, r.WithContext(ctx))
}

func (s *Server) dropCommand(w http.ResponseWriter, r *http.Request, why error) {
	s.log.Warn("command dropped", "path", fmt.Sprintf("%.200s", r.URL.Path), "source", callerOf(r.Context()).source, "why", why)
	problem(w, http.StatusServiceUnavailable, droppedText("the command", why))
}

func droppedText(command rack.Command, why error) string {
	return fmt.Sprintf("%s was not carried out, and will not be: %v; send it again if it is still wanted", command, why)
}

// commandable is a rack or a bank.
type commandable interface {
	Name() string
	Command(ctx context.Context, c rack.Command, source string) error
}

// send logs a command's outcome, and returns a failure as the API's problem. kind is "rack" or "bank".
func (s *Server) send(ctx context.Context, kind string, to commandable, command rack.Command) error {
	source := callerOf(ctx).source
	err := to.Command(ctx, command, source)
	log := s.log.With(kind, to.Name(), "command", command, "source", source)
	if refusal, ok := errors.AsType[*rack.RefusedError](err); ok {
		log.Info("command refused", "reason", refusal.Reason)
		return huma.Error409Conflict(refusal.Error())
	}
	if _, ok := errors.AsType[*rack.DroppedError](err); ok {
		log.Warn("command dropped", "why", err)
		return huma.Error503ServiceUnavailable(droppedText(command, err))
	}
	if err != nil {
		log.Warn("command not confirmed", "error", err)
		const problem = "%s was not confirmed (%v); look at the %s's state before you send it again"
		return huma.Error503ServiceUnavailable(fmt.Sprintf(problem, command, err, kind))
	}
	log.Info("command accepted")
	return nil
}
