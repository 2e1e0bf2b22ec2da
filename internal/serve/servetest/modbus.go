package servetest

import (
	"encoding/hex"
	"errors"
	"io"
	"net"
	"os"
	"slices"
	"strings"
	"testing"
	"time"
)

// Dial connects to a server for the length of the test.
func Dial(tb testing.TB, s interface{ Addr() string }) net.Conn {
	tb.Helper()
	conn, err := net.Dial("tcp", s.Addr())
	if err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(func() { _ = conn.Close() })
	_ = conn.SetDeadline(time.Now().Add(time.Minute))
	return conn
}

// ModbusFrame adds the rest of the header to a unit and a request, given in hexadecimal.
func ModbusFrame(request string) []byte {
	body, _ := hex.DecodeString(strings.ReplaceAll(request, " ", ""))
	return append([]byte{0x12, 0x34, 0, 0, 0, byte(len(body))}, body...)
}

// ModbusReply reads one frame.
func ModbusReply(conn net.Conn) ([]byte, error) {
	header := make([]byte, 6)
	if _, err := io.ReadFull(conn, header); err != nil {
		return nil, err
	}
	body := make([]byte, header[5])
	_, err := io.ReadFull(conn, body)
	return append(header, body...), err
}

// ModbusExchange sends a request and wants a reply, both as ModbusFrame takes them.
func ModbusExchange(tb testing.TB, conn net.Conn, request, want string) {
	tb.Helper()
	_, _ = conn.Write(ModbusFrame(request))
	reply, err := ModbusReply(conn)
	if !slices.Equal(reply, ModbusFrame(want)) {
		tb.Errorf("%s got % x, %v; want %s", request, reply, err, want)
	}
}

// Closed reports whether the other end has closed a connection.
func Closed(conn net.Conn) bool {
	_, err := conn.Read(make([]byte, 1))
	return err != nil && !errors.Is(err, os.ErrDeadlineExceeded)
}
