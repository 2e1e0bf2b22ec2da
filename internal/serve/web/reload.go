package web

import (
	"context"
	"errors"
	"net/http"
	"os"
	"strings"
	"sync/atomic"

	"github.com/danielgtaylor/huma/v2"

	"github.com/rackbms/rackbms/internal/rack"
)

const reloadPath = apiPath + "/reload"

// Reloaded is the answer to a reload.
type Reloaded struct {
	Changes []string `json:"changes" nullable:"false" doc:"What has changed, with secrets hidden."`
}

func (s *Server) addReload(api huma.API) {
	huma.Register(api, huma.Operation{
		OperationID: "reload", Method: http.MethodPost, Path: reloadPath, Security: forOperators,
		Summary: "Read the settings file and the tokens again, and apply all of the changes or none",
		Errors:  []int{http.StatusUnauthorized, http.StatusForbidden, http.StatusConflict, http.StatusServiceUnavailable},
	}, func(ctx context.Context, _ *struct{}) (*reply[Reloaded], error) {
		if s.options.Reload == nil {
			return nil, huma.Error409Conflict("this controller has no settings file to read again")
		}
		changes, err := s.options.Reload(ctx, callerOf(ctx).source)
		if dropped, ok := errors.AsType[*rack.DroppedError](err); ok {
			return nil, huma.Error503ServiceUnavailable(droppedText("reload", dropped))
		}
		if err != nil {
			return nil, huma.Error409Conflict(err.Error())
		}
		return &reply[Reloaded]{Reloaded{append([]string{}, changes...)}}, nil
	})
}

// reloadsWithNewToken lets ctl, which reads the control token's file, ask for the reload that puts a new one in force.
func (s *Server) reloadsWithNewToken(r *http.Request) bool {
	if r.URL.Path != reloadPath || s.options.DataDir == "" {
		return false
	}
	path := ControlTokenPath(s.options.DataDir)
	if info, err := os.Stat(path); err != nil || openToOthers(info) {
		return false
	}
	token, err := ReadToken(path)
	return err == nil && token != s.readToken && sameSecret(bearer(r), token)
}

// Renewal is a server's new racks, host names and tokens, ready to be put in force.
type Renewal struct {
	// Tokens names those that are new: "control", "read".
	Tokens []string
	next   *Server
}

// Prepare reads the tokens again, and changes nothing yet. The address and the TLS files must be those of New.
func (s *Server) Prepare(o Options) (Renewal, error) {
	now := s
	if g := s.front.current.Load(); g != nil {
		now = g.Server
	}
	next := &Server{
		options: o, log: s.log, listener: s.listener, tls: s.tls, started: s.started, status: s.status, front: s.front,
		loopback: s.loopback, tickets: now.tickets, streams: s.streams, queries: s.queries, exports: s.exports,
		writeTimeout: s.writeTimeout, readTimeout: s.readTimeout, commandTimeout: s.commandTimeout,
	}
	next.nameHosts()
	if err := next.readTokens(); err != nil {
		return Renewal{}, err
	}
	r := Renewal{next: next}
	if next.controlToken != now.controlToken {
		r.Tokens = append(r.Tokens, controlFile)
	}
	if next.readToken != now.readToken {
		r.Tokens = append(r.Tokens, readFile)
	}
	if len(r.Tokens) > 0 {
		next.tickets = newTickets(s.started)
	}
	return r, nil
}

// Apply answers every further request in the new way. It ends the streams, whose clients connect again and are checked again.
func (r Renewal) Apply() {
	if before := r.next.front.current.Swap(newGeneration(r.next)); before != nil {
		before.retire()
	}
}

// front passes each request to the latest renewal of a server.
type front struct{ current atomic.Pointer[generation] }

type generation struct {
	*Server
	routes http.Handler
	// inForce ends when the next generation takes over.
	inForce context.Context
	retire  context.CancelFunc
}

func newGeneration(s *Server) *generation {
	g := &generation{Server: s, routes: s.handler()}
	g.inForce, g.retire = context.WithCancel(context.Background())
	return g
}

func (f *front) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	g := f.current.Load()
	if strings.HasSuffix(r.URL.Path, "/stream") {
		ctx, cancel := context.WithCancel(r.Context())
		defer cancel()
		defer context.AfterFunc(g.inForce, cancel)()
		r = r.WithContext(ctx)
	}
	g.routes.ServeHTTP(w, r)
}
