// Package modbustcp is the Modbus TCP server under SunSpec and the Powercube map.
// It is written here because the library's closes the connection on a bad
// quantity, where the protocol asks for exception 3.
//
// It may import rack and part.
package modbustcp

import (
	"bufio"
	"context"
	"errors"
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
	idleTimeout  = 5 * time.Minute
	frameTimeout = 10 * time.Second
)

// Unit is the holding registers behind one unit id. Any goroutine may call it.
type Unit interface {
	// Read appends registers to out.
	Read(out []byte, from Client, address, count int) ([]byte, Exception)
	// Write is called only for a client that may write. The error says why a command was not carried out.
	Write(ctx context.Context, from Client, address int, values []uint16) (Exception, error)
}

// Client is who sent a request.
type Client struct {
	Address netip.Addr
	Writer  bool
}

// Options describes a server.
type Options struct {
	// Name stands in errors.
	Name, Listen string
	AllowWrite   []string
	MaxClients   int
	// Units[n-1] has unit id n.
	Units []Unit
}

// Server is a Modbus TCP server.
type Server struct {
	options  Options
	writers  []netip.Prefix
	listener net.Listener
	status   *part.Status

	mu      sync.Mutex
	clients []*client
}

type client struct {
	conn net.Conn
	Client
	// active orders the clients by their latest request.
	active atomic.Int64
}

// yieldsTo reports whether c is closed before other when room is needed.
func (c *client) yieldsTo(other *client) bool {
	if c.Writer != other.Writer {
		return other.Writer
	}
	return c.active.Load() < other.active.Load()
}

var activity atomic.Int64

// New binds the listener. Call Run or Close next.
func New(o Options, status *part.Status) (*Server, error) {
	writers, err := ParseWriters(o.AllowWrite)
	if err != nil {
		return nil, err
	}
	s := &Server{options: o, writers: writers, status: status}
	if s.listener, err = part.Listen(o.Name, o.Listen); err != nil {
		return nil, err
	}
	status.Set(s.detail(), nil)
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

// admit makes room by closing the connection that has been idle for longest.
// Readers go first and never displace a writer, so they cannot shut the site controller out.
func (s *Server) admit(conn net.Conn) *client {
	c := &client{conn: conn}
	c.Address = conn.RemoteAddr().(*net.TCPAddr).AddrPort().Addr().Unmap().WithZone("")
	c.Writer = slices.ContainsFunc(s.writers, func(p netip.Prefix) bool { return p.Contains(c.Address) })
	c.active.Store(activity.Add(1))
	s.mu.Lock()
	s.clients = append(s.clients, c)
	var evicted *client
	if len(s.clients) > s.options.MaxClients {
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
		s.status.WarnRarely("closed a connection to stay within max_clients", "from", evicted.Address)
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
			s.status.WarnRarely("closed a connection that does not speak Modbus TCP", "from", c.Address)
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
