package modbus

import (
	"bytes"
	"io"
	"net"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/support/clock"
)

func TestParityAndStopBitsReachASerialServer(t *testing.T) {
	// RFC 2217: SET-PARITY is 3, with none 1, odd 2 and even 3. SET-STOPSIZE is 4.
	for parity, want := range map[string][2]byte{"": {1, 1}, "odd": {2, 1}, "even": {3, 2}} {
		server, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			t.Fatal(err)
		}
		defer server.Close()
		line := DefaultLine(19200, time.Second)
		line.Port, line.Parity, line.StopBits = "rfc2217://"+server.Addr().String(), parity, int(want[1])
		loop := clock.NewReal()
		defer loop.Close()
		err = loop.Do(t.Context(), func() error {
			p, err := line.Opener(loop)()
			if err != nil {
				return err
			}
			return p.Close()
		})
		if err != nil {
			t.Fatal(err)
		}
		conn, err := server.Accept()
		if err != nil {
			t.Fatal(err)
		}
		defer conn.Close()
		sent, _ := io.ReadAll(conn)
		setting := func(command, value byte) []byte { return []byte{255, 250, 44, command, value, 255, 240} }
		if !bytes.Contains(sent, setting(3, want[0])) || !bytes.Contains(sent, setting(4, want[1])) {
			t.Errorf("parity %q sends % d", parity, sent)
		}
	}
}
