package modbustcp

import (
	"context"
	"io"
	"slices"
	"strings"
	"testing"

	"github.com/rackbms/rackbms/internal/serve/part"
	"github.com/rackbms/rackbms/internal/serve/servetest"
)

// constant is a unit whose every register holds 0x5375.
type constant struct{}

func (constant) Read(out []byte, _ Client, _, count int) ([]byte, Exception) {
	return AppendRegisters(out, slices.Repeat([]uint16{0x5375}, count)), 0
}

func (constant) Write(context.Context, Client, int, []uint16) (Exception, error) { return 0, nil }

func start(tb testing.TB, maxClients int) *Server {
	tb.Helper()
	o := Options{Listen: "127.0.0.1:0", AllowWrite: []string{"127.0.0.0/30"}, MaxClients: maxClients, Units: []Unit{constant{}}}
	s, err := New(o, part.NewStatus("modbus", "", nil))
	if err != nil {
		tb.Fatal(err)
	}
	servetest.Run(tb, s.Run)
	return s
}

func TestFraming(t *testing.T) {
	s := start(t, 64)
	conn := servetest.Dial(t, s)
	for _, b := range slices.Repeat(servetest.ModbusFrame("01 03 9c40 0001"), 2) {
		_, _ = conn.Write([]byte{b})
	}
	want := slices.Repeat(servetest.ModbusFrame("01 03 02 5375"), 2)
	got := make([]byte, len(want))
	if _, err := io.ReadFull(conn, got); err != nil || !slices.Equal(got, want) {
		t.Errorf("two requests, a byte at a time, got % x, %v", got, err)
	}
	for _, junk := range []string{"GET / HTTP/1.1\r\n\r\n", "\x00\x01\x00\x00\x00\x01\x01", "\x00\x01\x00\x00\x01\x00\x01"} {
		other := servetest.Dial(t, s)
		_, _ = io.WriteString(other, junk)
		if !servetest.Closed(other) {
			t.Errorf("%q left the connection open", junk)
		}
	}
	servetest.ModbusExchange(t, conn, "01 03 9c40 0001", "01 03 02 5375")
}

func FuzzAnswer(f *testing.F) {
	s := start(f, 64)
	for _, seed := range []string{"01 03 9c40 007d", "01 06 9cb8 0002", "01 10 9c99 0002 04 0007 0001", "01 10 9c99 0002"} {
		f.Add(servetest.ModbusFrame(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		request, err := readFrame(strings.NewReader(string(data)), make([]byte, maxFrame))
		if err != nil {
			return
		}
		reply := s.answer(t.Context(), Client{Writer: true}, request, nil)
		again, err := readFrame(strings.NewReader(string(reply)), make([]byte, maxFrame))
		if err != nil || len(again) != len(reply) || reply[7]|0x80 != request[7]|0x80 {
			t.Errorf("% x got % x", request, reply)
		}
	})
}
