package modbustcp

import (
	"context"
	"net"
	"runtime"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/serve/part"
	"github.com/rackbms/rackbms/internal/serve/servetest"
)

const (
	write, written, dropped = "01 06 9cb8 0002", "01 06 9cb8 0002", "01 86 04"
	read, answered          = "01 03 9c40 0001", "01 03 02 5375"
)

// counting counts its writes, and takes a time over each read.
type counting struct {
	constant
	readTime time.Duration
	writes   atomic.Int32
}

func (u *counting) Read(out []byte, from Client, address, count int) ([]byte, Exception) {
	time.Sleep(u.readTime)
	return u.constant.Read(out, from, address, count)
}

func (u *counting) Write(context.Context, Client, int, []uint16) (Exception, error) {
	u.writes.Add(1)
	return 0, nil
}

// bound returns a server that listens and does not run, as that of a stopped process.
func bound(t *testing.T, u Unit) *Server {
	t.Helper()
	t.Parallel()
	o := Options{Listen: "127.0.0.1:0", AllowWrite: []string{"127.0.0.1"}, MaxClients: 16, Units: []Unit{u}}
	s, err := New(o, part.NewStatus("modbus", "", nil))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = s.Close() })
	return s
}

func send(conn net.Conn, request string) { _, _ = conn.Write(servetest.ModbusFrame(request)) }

func expect(t *testing.T, conn net.Conn, replies ...string) {
	t.Helper()
	for _, want := range replies {
		if got, err := servetest.ModbusReply(conn); !slices.Equal(got, servetest.ModbusFrame(want)) {
			t.Errorf("got % x, %v; want %s", got, err, want)
		}
	}
}

func TestWritesThatWaitedForAStoppedServerAreDropped(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("only Linux tells how long a connection has waited")
	}
	u := new(counting)
	s := bound(t, u)
	waits, asksOn, leaves := servetest.Dial(t, s), servetest.Dial(t, s), servetest.Dial(t, s)
	send(waits, write)
	send(asksOn, write)
	time.Sleep(DefaultWriteTimeout - halfCloseTime)
	send(leaves, write)
	_ = leaves.(*net.TCPConn).CloseWrite()
	time.Sleep(3 * halfCloseTime)
	send(asksOn, read)
	servetest.Run(t, s.Run)
	expect(t, waits, dropped)
	expect(t, asksOn, dropped, answered)
	expect(t, leaves, dropped)
	servetest.ModbusExchange(t, waits, write, written)
	if n := u.writes.Load(); n != 1 {
		t.Errorf("%d writes were carried out, want only the last", n)
	}
}

func TestAWriteBehindASlowRequestExpires(t *testing.T) {
	u := &counting{readTime: DefaultWriteTimeout + 2*lookPeriod}
	s := bound(t, u)
	servetest.Run(t, s.Run)
	conn := servetest.Dial(t, s)
	send(conn, read)
	send(conn, write)
	time.Sleep(DefaultWriteTimeout)
	send(conn, "01 07")
	expect(t, conn, answered, dropped, "01 87 01")
}

func TestWritesSentTogetherAfterASilenceAreFresh(t *testing.T) {
	s := bound(t, new(counting))
	servetest.Run(t, s.Run)
	conn := servetest.Dial(t, s)
	time.Sleep(DefaultWriteTimeout + 2*lookPeriod)
	_, _ = conn.Write(slices.Repeat(servetest.ModbusFrame(write), 2))
	expect(t, conn, written, written)
}

func TestIdleAndSlowClientsKeepNoWriteOut(t *testing.T) {
	s := bound(t, new(counting))
	servetest.Run(t, s.Run)
	established := servetest.Dial(t, s)
	servetest.ModbusExchange(t, established, read, answered)
	var idle []net.Conn
	for i := range 300 {
		idle = append(idle, servetest.Dial(t, s))
		_, _ = idle[i].Write(servetest.ModbusFrame(read)[:i%10])
	}
	servetest.ModbusExchange(t, servetest.Dial(t, s), write, written)
	servetest.ModbusExchange(t, established, write, written)
	if slices.ContainsFunc(idle[:300-16], func(c net.Conn) bool { return !servetest.Closed(c) }) {
		t.Error("more connections are open than max_clients")
	}
}
