package line

import (
	"context"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"time"

	"github.com/rackbms/rackbms/internal/driver/port"
)

// Serve offers the line to other programs until ctx ends, and returns the
// address that they should open. It listens on tcp://host:port,
// rfc2217://host:port, "pty", or "pty:PATH" for a pseudo-terminal with a link
// at PATH, whose name outlasts a restart. The loop must run in real time.
func (l *Line) Serve(ctx context.Context, listen string) (string, error) {
	if kind, link, _ := strings.Cut(listen, ":"); kind == "pty" {
		return l.servePTY(ctx, link)
	}
	scheme, target, err := port.Parse(listen)
	if err != nil || scheme == port.Serial {
		return "", fmt.Errorf("cannot listen on %q; use pty, pty:PATH, tcp://host:port or rfc2217://host:port", listen)
	}
	listener, err := net.Listen("tcp", target)
	if err != nil {
		return "", fmt.Errorf("cannot listen on %s: %w; choose another address", listen, err)
	}
	context.AfterFunc(ctx, func() { listener.Close() })
	go func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			go l.serveConn(ctx, conn, scheme)
		}
	}()
	return fmt.Sprintf("%s://%s", scheme, listener.Addr()), nil
}

// Wait returns once every Serve's context has ended and its link is removed.
// Call it before the program exits, and not on the loop.
func (l *Line) Wait() { l.serving.Wait() }

func (l *Line) serveConn(ctx context.Context, conn net.Conn, scheme port.Scheme) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	context.AfterFunc(ctx, func() { conn.Close() })
	r := newRemote(ctx, conn, cancel)
	var h host = r
	receive := l.fromHost
	if scheme == port.RFC2217 {
		server := &comPortServer{remote: r, line: l}
		h, receive = server, server.receive
	}
	l.loop.Post(func() {
		if !l.connect(h, 0, scheme == port.TCP) {
			cancel()
		}
	})
	l.pump(ctx, conn, func(p []byte) {
		if l.host == h {
			receive(p)
		}
	})
	l.loop.Post(func() { l.disconnect(h) })
}

// pump hands what r yields to the loop, a piece at a time, until r fails.
func (l *Line) pump(ctx context.Context, r io.Reader, receive func([]byte)) {
	buf, taken := make([]byte, 4096), make(chan struct{}, 1)
	for {
		n, err := r.Read(buf)
		if err != nil {
			return
		}
		l.loop.Post(func() {
			receive(buf[:n])
			taken <- struct{}{}
		})
		select {
		case <-taken:
		case <-ctx.Done():
			return
		}
	}
}

type deadlineWriter interface {
	io.Writer
	SetWriteDeadline(time.Time) error
}

// remote is a host in another program. Like a UART, it loses what the host does not read in time.
type remote struct {
	queue  chan []byte
	onDrop func()
}

func newRemote(ctx context.Context, w deadlineWriter, onDrop func()) *remote {
	const writeTimeout = 100 * time.Millisecond
	r := &remote{queue: make(chan []byte, 1024), onDrop: onDrop}
	go func() {
		for {
			select {
			case p := <-r.queue:
				_ = w.SetWriteDeadline(time.Now().Add(writeTimeout))
				if _, err := w.Write(p); err != nil {
					for len(r.queue) > 0 {
						<-r.queue
					}
				}
			case <-ctx.Done():
				return
			}
		}
	}()
	return r
}

func (r *remote) deliver(p []byte) {
	select {
	case r.queue <- slices.Clone(p):
	default:
	}
}

func (r *remote) drop() { r.onDrop() }
