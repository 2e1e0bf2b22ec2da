// Package sunspec serves racks over Modbus TCP as SunSpec models 1, 802, 803,
// 804 and 805. Unit N is rack N. docs/sunspec.md describes the map.
//
// It may import rack and part.
package sunspec

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/serve/part"
)

const (
	maxUnits     = 247
	idleTimeout  = 5 * time.Minute
	frameTimeout = 10 * time.Second
)

// Options is what a Server serves. The log may be nil.
type Options struct {
	Settings Settings
	Racks    []rack.Handle
	Version  string
	Log      *slog.Logger
}

// Server is a Modbus TCP server.
type Server struct {
	settings Settings
	writers  []netip.Prefix
	units    []*unit
	listener net.Listener
	status   *part.Status

	mu       sync.Mutex
	clients  []*client
	warnedAt time.Time
}

type client struct {
	conn    net.Conn
	address netip.Addr
	writer  bool
	// active orders the clients by their latest request.
	active atomic.Int64
}

// yieldsTo reports whether c is closed before other when room is needed.
func (c *client) yieldsTo(other *client) bool {
	if c.writer != other.writer {
		return other.writer
	}
	return c.active.Load() < other.active.Load()
}

var activity atomic.Int64

// New binds the listener. Call Run or Close next.
func New(o Options) (*Server, error) {
	if err := o.Settings.Validate(); err != nil {
		return nil, err
	}
	if !o.Settings.Enabled() {
		return nil, rack.BadSetting("listen", "SunSpec needs an address")
	}
	if len(o.Racks) > maxUnits {
		return nil, fmt.Errorf("SunSpec has unit ids for %d racks, not %d; divide them among several controllers", maxUnits, len(o.Racks))
	}
	s := &Server{settings: o.Settings}
	s.writers, _ = o.Settings.writers()
	for i, r := range o.Racks {
		if size := mapSize(r.Snapshot().Topology); baseAddress+size > 1<<16 {
			return nil, fmt.Errorf("rack %s needs %d SunSpec registers, and Modbus has %d", r.Name(), size, 1<<16-baseAddress)
		}
		id := identity{uint16(i + 1), o.Version, len(s.writers) > 0, o.Settings.Positive == "discharge"}
		s.units = append(s.units, &unit{rack: r, identity: id, inverter: noUint})
	}
	var err error
	if s.listener, err = part.Listen("SunSpec", o.Settings.Listen); err != nil {
		return nil, err
	}
	s.status = part.NewStatus("sunspec", s.detail(), o.Log)
	return s, nil
}

// Addr returns the address listened on, with the port that the system chose if the settings gave 0.
func (s *Server) Addr() string { return s.listener.Addr().String() }

func (s *Server) detail() string { return "listening on " + s.Addr() }

// Health reports whether connections are being accepted.
func (s *Server) Health() rack.Health { return s.status.Health() }

// Close frees the listener of a server that will not be run.
func (s *Server) Close() error { return s.listener.Close() }

// Run answers requests until the context ends, and then returns nil.
func (s *Server) Run(ctx context.Context) error {
	var tasks sync.WaitGroup
	defer tasks.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	context.AfterFunc(ctx, func() { _ = s.Close() })
	if s.settings.HeartbeatTimeout > 0 {
		tasks.Go(func() { s.watchHeartbeats(ctx) })
	}
	for {
		conn, err := s.listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return nil
		}
		s.status.Set(s.detail(), err)
		if err != nil {
			part.Sleep(ctx, time.Second)
			continue
		}
		if c := s.admit(conn); c != nil {
			tasks.Go(func() {
				defer s.drop(c)
				defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
				if err := s.status.Guard(func() error { s.serve(ctx, c); return nil }); err != nil {
					s.status.Set("", err)
				}
			})
		}
	}
}

func (s *Server) watchHeartbeats(ctx context.Context) {
	started := time.Now()
	for part.Sleep(ctx, rack.SnapshotPeriod) {
		for _, u := range s.units {
			u.watch(started, s.settings.HeartbeatTimeout)
		}
	}
}

// admit makes room by closing the connection that has been idle for longest.
// Readers go first and never displace a writer, so they cannot shut the site controller out.
func (s *Server) admit(conn net.Conn) *client {
	c := &client{conn: conn, address: conn.RemoteAddr().(*net.TCPAddr).AddrPort().Addr().Unmap().WithZone("")}
	c.writer = slices.ContainsFunc(s.writers, func(p netip.Prefix) bool { return p.Contains(c.address) })
	c.active.Store(activity.Add(1))
	s.mu.Lock()
	s.clients = append(s.clients, c)
	var evicted *client
	if len(s.clients) > s.settings.MaxClients {
		evicted = c
		for _, other := range s.clients {
			if other.yieldsTo(evicted) {
				evicted = other
			}
		}
	}
	s.mu.Unlock()
	if evicted != nil {
		s.drop(evicted)
		s.warnRarely("closed a connection to stay within max_clients", "from", evicted.address)
	}
	if evicted == c {
		return nil
	}
	return c
}

func (s *Server) drop(c *client) {
	_ = c.conn.Close()
	s.mu.Lock()
	defer s.mu.Unlock()
	s.clients = slices.DeleteFunc(s.clients, func(other *client) bool { return other == c })
}

func (s *Server) serve(ctx context.Context, c *client) {
	in := bufio.NewReaderSize(c.conn, 2*maxFrame)
	request, reply := make([]byte, maxFrame), make([]byte, 0, maxFrame)
	for {
		_ = c.conn.SetDeadline(time.Now().Add(idleTimeout))
		if _, err := in.Peek(1); err != nil {
			return
		}
		_ = c.conn.SetDeadline(time.Now().Add(frameTimeout))
		frame, err := readFrame(in, request)
		if errors.Is(err, errNotModbus) {
			s.warnRarely("closed a connection that does not speak Modbus TCP", "from", c.address)
		}
		if err != nil {
			return
		}
		c.active.Store(activity.Add(1))
		if _, err := c.conn.Write(s.answer(ctx, c, frame, reply)); err != nil {
			return
		}
	}
}

// warnRarely logs what a client did wrong, but not so often that one can fill the log.
func (s *Server) warnRarely(message string, args ...any) {
	s.mu.Lock()
	due := time.Since(s.warnedAt) > 10*time.Second
	if due {
		s.warnedAt = time.Now()
	}
	s.mu.Unlock()
	if due {
		s.status.Log.Warn(message, args...)
	}
}
