package part

import (
	"fmt"
	"net"
	"net/netip"
	"strings"
	"testing"
)

type fakeConn struct{ net.Conn }

func (fakeConn) Close() error { return nil }

func TestWhoMakesRoom(t *testing.T) {
	// A letter is a connection from that host, and those from r on are not favoured. "+" is a request on the
	// connection before it and "!" a hold. What is left is given by the order in which the connections came.
	for _, c := range []struct{ name, come, left string }{
		{"the oldest", "a a a a", "2 3 4"},
		{"the oldest, once most have asked", "a+ a+ a a", "2 3 4"},
		{"the mute before one that asks", "a+ a a a a a", "1 5 6"},
		{"the host that has most", "b a a a a", "1 4 5"},
		{"not one that is held", "a! a+ a+ a+ a+", "1 4 5"},
		{"a held one if all are", "a! a! a! a", "2 3 4"},
		{"readers before writers", "a r s t b", "1 4 5"},
		{"a reader never displaces a writer", "a b c r", "1 2 3"},
	} {
		g := &Gate{Most: 3}
		numbers := map[*Conn]int{}
		for i, word := range strings.Fields(c.come) {
			conn := &Conn{Conn: fakeConn{}, gate: g, From: netip.AddrFrom4([4]byte{127, 0, 0, word[0]}), Favoured: word[0] < 'r'}
			numbers[conn] = i + 1
			g.admit(conn)
			switch word[1:] {
			case "+":
				conn.Touch()
			case "!":
				conn.Hold()
			}
		}
		var left []string
		for _, conn := range g.conns {
			left = append(left, fmt.Sprint(numbers[conn]))
			defer conn.Close()
		}
		if got := strings.Join(left, " "); got != c.left {
			t.Errorf("%s: %s are left, want %s", c.name, got, c.left)
		}
	}
}
