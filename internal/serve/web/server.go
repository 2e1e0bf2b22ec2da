// Package web serves the HTTP API and the dashboard. It reads snapshots and
// queues commands, so no client can delay a rack's control loop.
//
// It may import rack, store, support, part and view.
package web

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"os"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/klauspost/compress/gzhttp"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/serve/part"
	"github.com/rackbms/rackbms/internal/store/history"
)

// Options is what a Server serves. Only Settings and Racks are required.
type Options struct {
	Settings Settings
	// DataDir holds tokens/. If it is empty, the tokens are stored nowhere.
	DataDir string
	Racks   []rack.Handle
	Banks   []rack.BankHandle
	// History is a Store's Reader. Without it there are no curves, events or exports.
	History *history.Reader
	// Metrics is served at /metrics, to those who may read.
	Metrics http.Handler
	// Health reports the program's parts. The server adds one for each rack's loop and link.
	Health func() []rack.Health
	// Reload reads the settings again, and returns what has changed.
	Reload func(ctx context.Context, source string) ([]string, error)
	// Faults is set in the demo only.
	Faults  Faults
	Version string
	Log     *slog.Logger
}

// Server is the API and the dashboard on one listener.
type Server struct {
	options  Options
	log      *slog.Logger
	listener net.Listener
	tls      *tls.Config
	started  time.Time
	status   *part.Status
	front    *front

	loopback                bool
	hosts                   []string
	controlToken, readToken string
	tickets                 tickets
	lastDenied              atomic.Int64

	streams, queries, exports                 slots
	writeTimeout, readTimeout, commandTimeout time.Duration
}

// New reads or makes the tokens and binds the listener. Call Serve or Close next.
func New(o Options) (*Server, error) {
	if err := o.Settings.Validate(); err != nil {
		return nil, err
	}
	s := &Server{
		options: o, log: o.Log, front: new(front), started: time.Now(),
		writeTimeout: writeTimeout, readTimeout: readTimeout, commandTimeout: commandTimeout,
		streams: make(slots, maxStreams), queries: make(slots, maxQueries), exports: make(slots, maxExports),
	}
	s.tickets = newTickets(s.started)
	s.status = part.NewStatus("web", "", o.Log)
	if s.log == nil {
		s.log = slog.New(slog.DiscardHandler)
	}
	var err error
	if o.Settings.TLSCert != "" {
		if s.tls, err = newTLSConfig(o.Settings, s.log); err != nil {
			return nil, err
		}
	}
	if err := s.readTokens(); err != nil {
		return nil, err
	}
	if err := s.listen(); err != nil {
		return nil, err
	}
	if o.DataDir != "" {
		// A full disk must not keep the controller from starting.
		if err := writePrivate(tokenPath(o.DataDir, urlFile), s.URL()); err != nil {
			s.log.Warn("cannot note the server's address, so ctl needs --url", "error", err)
		}
	}
	return s, nil
}

func (s *Server) readTokens() (err error) {
	o := &s.options
	if s.controlToken, err = ownToken(o.DataDir, controlFile, writePrivate, s.log); err != nil {
		return err
	}
	if s.readToken, err = ownToken(o.DataDir, readFile, writePrivate, s.log); err != nil {
		return err
	}
	if s.controlToken == s.readToken {
		return fmt.Errorf("the read token is also the control token; delete %s to get a new one", tokenPath(o.DataDir, readFile))
	}
	return nil
}

func (s *Server) listen() error {
	settings := s.options.Settings
	listener, err := net.Listen("tcp", settings.Listen)
	if err != nil {
		if op, ok := errors.AsType[*net.OpError](err); ok {
			err = op.Err
		}
		return fmt.Errorf("the dashboard cannot listen on %s: %w; stop what is using that address, or choose another", settings.Listen, err)
	}
	s.listener = listener
	s.loopback = listener.Addr().(*net.TCPAddr).IP.IsLoopback()
	s.nameHosts()
	if !s.loopback && s.tls == nil {
		s.log.Warn("the dashboard listens beyond loopback without TLS, so tokens travel in the clear; set web.tls_cert and web.tls_key")
	}
	return nil
}

func (s *Server) nameHosts() {
	settings := s.options.Settings
	for _, host := range settings.Hosts {
		s.hosts = append(s.hosts, bareHost(host))
	}
	if host := bareHost(settings.Listen); host != "" {
		s.hosts = append(s.hosts, host)
	}
	if name, err := os.Hostname(); err == nil && !s.loopback {
		s.hosts = append(s.hosts, bareHost(name), bareHost(name)+".local")
	}
}

// URL returns the server's address as seen from this machine, without a final slash.
func (s *Server) URL() string {
	addr := s.listener.Addr().(*net.TCPAddr)
	scheme, host := "http", bareHost(s.options.Settings.Listen)
	if addr.IP.IsUnspecified() {
		host = "127.0.0.1"
	}
	if s.tls != nil {
		scheme = "https"
	}
	return scheme + "://" + net.JoinHostPort(host, strconv.Itoa(addr.Port))
}

// LinkWithToken returns a link that opens the dashboard with the right to
// command. The token is in the fragment, which browsers never send.
func (s *Server) LinkWithToken() string {
	return s.URL() + "/#token=" + url.QueryEscape(s.controlToken)
}

// Close frees the listener of a server that will not be served.
func (s *Server) Close() error {
	if s.options.DataDir != "" && LocalURL(s.options.DataDir) == s.URL() {
		_ = os.Remove(tokenPath(s.options.DataDir, urlFile))
	}
	return s.listener.Close()
}

// Serve answers requests until the context ends, and then returns nil.
func (s *Server) Serve(ctx context.Context) error {
	defer s.Close()
	s.front.current.CompareAndSwap(nil, newGeneration(s))
	server := &http.Server{
		Handler:        s.front,
		ReadTimeout:    s.readTimeout,
		IdleTimeout:    idleTimeout,
		MaxHeaderBytes: maxHeaderBytes,
		BaseContext:    func(net.Listener) context.Context { return ctx },
		// What strangers can cause at will, such as failed handshakes, stays out of the usual log.
		ErrorLog: slog.NewLogLogger(s.log.Handler(), slog.LevelDebug),
	}
	gate := &part.Gate{Listener: s.listener, Most: maxConnections, OnClose: func(from netip.Addr) {
		s.status.WarnRarely("closed an idle or slow connection to make room for a new one", "from", from)
	}}
	gate.Watch(server)
	var listener net.Listener = gate
	if s.tls != nil {
		listener = tls.NewListener(listener, s.tls)
	}
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(listener) }()
	select {
	case err := <-failed:
		return fmt.Errorf("the dashboard stopped listening on %s: %w", s.URL(), err)
	case <-ctx.Done():
	}
	grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Second)
	defer cancel()
	if server.Shutdown(grace) != nil {
		_ = server.Close()
	}
	if err := <-failed; !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}

// Health reports whether a request has met an internal error.
func (s *Server) Health() rack.Health { return s.status.Health() }

func (s *Server) handler() http.Handler {
	mux := http.NewServeMux()
	mux.Handle("/", pageHandler())
	api, _ := s.api()
	mux.Handle("/api/", s.authorize(api))
	if s.options.Metrics != nil {
		mux.Handle("/metrics", s.authorize(s.options.Metrics))
	}
	compressed := gzhttp.GzipHandler(mux)
	site := s.checkSite(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if s.local(r) {
			mux.ServeHTTP(w, r)
		} else {
			compressed.ServeHTTP(w, r)
		}
	}))
	return s.status.GuardHandler(bounded(withHeaders(site), s.writeTimeout))
}

func withHeaders(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		h := w.Header()
		h.Set("Content-Security-Policy", "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'")
		h.Set("X-Content-Type-Options", "nosniff")
		h.Set("Referrer-Policy", "same-origin")
		h.Set("Cross-Origin-Resource-Policy", "same-origin")
		h.Set("Cache-Control", "no-store")
		next.ServeHTTP(w, r)
	})
}
