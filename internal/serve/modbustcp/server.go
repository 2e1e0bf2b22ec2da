// Package modbustcp is the Modbus TCP server under SunSpec and the Powercube map.
// It is written here because the library's closes the connection on a bad
// quantity, where the protocol asks for exception 3.
//
// It may import rack and part.
package modbustcp

import (
	"cmp"
	"context"
	"errors"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/serve/part"
)

const (
	idleTimeout  = 5 * time.Minute
	frameTimeout = 10 * time.Second
)

// DefaultWriteTimeout is as long as the more impatient of the usual clients wait for an answer.
const DefaultWriteTimeout = time.Second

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
	// WriteTimeout is how long after its arrival a write may still be begun. 0 is DefaultWriteTimeout.
	WriteTimeout time.Duration
	// Units[n-1] has unit id n.
	Units []Unit
}

// Server is a Modbus TCP server.
type Server struct {
	options  Options
	listener *part.Gate
	status   *part.Status
}

// New binds the listener. Call Run or Close next.
func New(o Options, status *part.Status) (*Server, error) {
	writers, err := ParseWriters(o.AllowWrite)
	if err != nil {
		return nil, err
	}
	listener, err := part.Listen(o.Name, o.Listen)
	if err != nil {
		return nil, err
	}
	o.WriteTimeout = cmp.Or(o.WriteTimeout, DefaultWriteTimeout)
	s := &Server{options: o, status: status, listener: &part.Gate{
		Listener: listener, Most: o.MaxClients,
		// Readers go first and never displace a writer, so they cannot shut the site controller out.
		Favours: func(from netip.Addr) bool {
			return slices.ContainsFunc(writers, func(p netip.Prefix) bool { return p.Contains(from) })
		},
		OnClose: func(from netip.Addr) {
			status.WarnRarely("closed a connection to stay within max_clients", "from", from)
		},
	}}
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
		tasks.Go(func() {
			defer conn.Close()
			defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
			if err := s.status.Guard(func() error { s.serve(ctx, conn.(*part.Conn)); return nil }); err != nil {
				s.status.Set("", err)
			}
		})
	}
}

func (s *Server) serve(ctx context.Context, conn *part.Conn) {
	in, from := newInbox(conn), Client{conn.From, conn.Favoured}
	request, reply := make([]byte, maxFrame), make([]byte, 0, maxFrame)
	for {
		frame, arrived, err := in.next(request)
		if errors.Is(err, errNotModbus) {
			s.status.WarnRarely("closed a connection that does not speak Modbus TCP", "from", from.Address)
		}
		if err != nil {
			return
		}
		wanted, cancel := s.whileWanted(ctx, conn, arrived)
		release := conn.Hold()
		answer := s.answer(wanted, from, frame, reply)
		release()
		cancel()
		_ = conn.SetWriteDeadline(time.Now().Add(frameTimeout))
		if _, err := conn.Write(answer); err != nil {
			return
		}
	}
}

// whileWanted returns the context of a request, which tells rack.Dropped when it is too old or its sender has gone.
func (s *Server) whileWanted(ctx context.Context, conn *part.Conn, arrived time.Time) (context.Context, context.CancelFunc) {
	ctx = rack.WithSender(ctx, func() bool { return time.Since(arrived) > halfCloseTime && conn.Peer().Gone })
	return context.WithDeadline(ctx, arrived.Add(s.options.WriteTimeout))
}
