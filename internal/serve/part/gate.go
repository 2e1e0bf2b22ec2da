package part

import (
	"context"
	"crypto/tls"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"sync"
	"time"
)

// admitGap spaces out the connections that a full gate takes, on average. Without it a burst
// could push a connection out again before its first request has been read.
const admitGap = 200 * time.Microsecond

// Gate is a listener that bounds its connections and yet always takes a new one, by closing another.
// So clients that are idle or slow, however many, cannot keep a command out.
//
// The first to go is one that is not favoured, then one that is not held, then one
// of the address that has most. Then, if most have never made a request, one of those; and last the one idle for longest.
type Gate struct {
	net.Listener
	// Most is how many connections may be open.
	Most int
	// Favours, if set, names the clients that no others may displace.
	Favours func(netip.Addr) bool
	// OnClose, if set, is told of each connection that is closed to make room.
	OnClose func(netip.Addr)

	mu sync.Mutex
	// conns are in the order of their last requests.
	conns  []*Conn
	counts map[netip.Addr]int
}

// Conn is a connection that a Gate has taken.
type Conn struct {
	net.Conn
	From     netip.Addr
	Favoured bool

	gate     *Gate
	accepted time.Time
	// The gate's mutex guards these.
	holds   int
	asked   bool
	onClose func()
}

// Accept implements net.Listener. Each connection is a *Conn.
func (g *Gate) Accept() (net.Conn, error) {
	for {
		raw, err := g.Listener.Accept()
		if err != nil {
			return nil, err
		}
		c := &Conn{Conn: raw, gate: g, accepted: time.Now()}
		c.From = raw.RemoteAddr().(*net.TCPAddr).AddrPort().Addr().Unmap().WithZone("")
		c.Favoured = g.Favours == nil || g.Favours(c.From)
		if g.admit(c) {
			return c, nil
		}
	}
}

// admit fails only for a client that is not favoured, when all the others are.
func (g *Gate) admit(c *Conn) bool {
	for victim := g.victim(); victim != nil; victim = g.victim() {
		if victim.Favoured && !c.Favoured {
			g.evict(c)
			return false
		}
		if grace := time.Duration(g.Most)*admitGap - time.Since(victim.accepted); victim.Favoured && grace > 0 {
			time.Sleep(grace)
			continue
		}
		g.evict(victim)
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.counts == nil {
		g.counts = map[netip.Addr]int{}
	}
	c.accepted = time.Now()
	g.conns = append(g.conns, c)
	g.counts[c.From]++
	return true
}

func (g *Gate) evict(c *Conn) {
	// A reset frees at once what a slow reader has left in the system's buffers.
	if tcp, ok := c.Conn.(*net.TCPConn); ok {
		_ = tcp.SetLinger(0)
	}
	_ = c.Close()
	if g.OnClose != nil {
		g.OnClose(c.From)
	}
}

// victim returns the connection that is first to go, or nil while there is room.
func (g *Gate) victim() *Conn {
	g.mu.Lock()
	defer g.mu.Unlock()
	if len(g.conns) < g.Most {
		return nil
	}
	asked := 0
	for _, c := range g.conns {
		if c.asked {
			asked++
		}
	}
	first, mostAreMute := g.conns[0], 2*asked < len(g.conns)
	for _, c := range g.conns[1:] {
		if g.goesBefore(c, first, mostAreMute) {
			first = c
		}
	}
	return first
}

func (g *Gate) goesBefore(c, other *Conn, muteFirst bool) bool {
	switch held := c.holds > 0; {
	case c.Favoured != other.Favoured:
		return other.Favoured
	case held != (other.holds > 0):
		return !held
	case c.From != other.From && g.counts[c.From] != g.counts[other.From]:
		return g.counts[c.From] > g.counts[other.From]
	}
	return muteFirst && !c.asked && other.asked
}

// Close implements net.Conn.
func (c *Conn) Close() error {
	g := c.gate
	g.mu.Lock()
	if i := slices.Index(g.conns, c); i >= 0 {
		g.conns = slices.Delete(g.conns, i, i+1)
		if g.counts[c.From]--; g.counts[c.From] == 0 {
			delete(g.counts, c.From)
		}
	}
	onClose := c.onClose
	g.mu.Unlock()
	if onClose != nil {
		onClose()
	}
	return c.Conn.Close()
}

// Touch notes that a whole request has come.
func (c *Conn) Touch() {
	g := c.gate
	g.mu.Lock()
	defer g.mu.Unlock()
	if i := slices.Index(g.conns, c); i >= 0 {
		g.conns = append(slices.Delete(g.conns, i, i+1), c)
		c.asked = true
	}
}

// Hold makes the connection one of the last to go, until it is released.
// Its answer is then yet to be sent, so that counts as a request.
func (c *Conn) Hold() (release func()) {
	add := func(n int) {
		c.gate.mu.Lock()
		defer c.gate.mu.Unlock()
		c.holds += n
	}
	add(1)
	return func() {
		c.Touch()
		add(-1)
	}
}

// Peer is what the system knows of a connection's other end, however long this process has not looked.
type Peer struct {
	// Known is false where the system does not tell, and all else is then zero.
	Known bool
	// Gone is set once the peer has closed its end, or only its half of it.
	Gone bool
	// SinceReceived is the age of the last byte that came. SinceSent is that of the last that left, or else of the connection.
	SinceReceived, SinceSent time.Duration
}

type connKey struct{}

// Watch has an HTTP server tell the gate of each request, and end a request whose connection is closed.
func (g *Gate) Watch(server *http.Server) {
	server.ConnContext = func(ctx context.Context, conn net.Conn) context.Context {
		c := unwrap(conn)
		ctx, cancel := context.WithCancel(ctx)
		g.mu.Lock()
		defer g.mu.Unlock()
		c.onClose = cancel
		return context.WithValue(ctx, connKey{}, c)
	}
	server.ConnState = func(conn net.Conn, state http.ConnState) {
		if state == http.StateActive {
			unwrap(conn).Touch()
		}
	}
}

func unwrap(conn net.Conn) *Conn {
	if secure, ok := conn.(*tls.Conn); ok {
		conn = secure.NetConn()
	}
	return conn.(*Conn)
}

// ConnOf returns the connection of a request to a server that a gate watches.
func ConnOf(ctx context.Context) *Conn { return ctx.Value(connKey{}).(*Conn) }
