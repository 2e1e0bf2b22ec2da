package port

import (
	"bytes"
	"errors"
	"io"
	"net"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/support/clock"
)

// The bytes are RFC 854's and RFC 2217's: FF FA 2C opens a command to the serial port, and FF F0 ends it.
func comPortCommand(body string) string { return "\xff\xfa\x2c" + body + "\xff\xf0" }

// sentTo returns all that a client sends to a server which greets it, and then only listens.
func sentTo(t *testing.T, greeting string, mode Mode, task func(*clock.Loop, Port) error) []byte {
	t.Helper()
	l, sent := listen(t), make(chan []byte, 1)
	go func() {
		var all []byte
		if conn, err := l.Accept(); err == nil {
			defer conn.Close()
			_, _ = io.WriteString(conn, greeting) // a failure shows in what the client does
			all, _ = io.ReadAll(conn)
		}
		sent <- all
	}()
	loop := clock.NewReal()
	defer loop.Close()
	err := loop.Do(t.Context(), func() error {
		p, err := OpenAs(loop, "rfc2217://"+l.Addr().String(), mode)()
		if err != nil {
			return err
		}
		return errors.Join(task(loop, p), p.Close())
	})
	if err != nil {
		t.Fatal(err)
	}
	return <-sent
}

func TestAServerIsToldTheWholeMode(t *testing.T) {
	for mode, parityAndStop := range map[Mode][2]string{
		{Baud: 9600}:                     {"\x01", "\x01"},
		{Baud: 9600, Parity: OddParity}:  {"\x02", "\x01"},
		{Baud: 9600, Parity: EvenParity}: {"\x03", "\x01"},
		{Baud: 9600, TwoStopBits: true}:  {"\x01", "\x02"},
	} {
		want := comPortCommand("\x01\x00\x00\x25\x80") + comPortCommand("\x02\x08") +
			comPortCommand("\x03"+parityAndStop[0]) + comPortCommand("\x04"+parityAndStop[1]) + comPortCommand("\x05\x01")
		if got := sentTo(t, "", mode, func(*clock.Loop, Port) error { return nil }); !bytes.HasSuffix(got, []byte(want)) {
			t.Errorf("%+v sends % X, which should end in % X", mode, got, want)
		}
	}
}

func TestAByteOfAllOnesPassesAndAnOptionIsAnswered(t *testing.T) {
	const willEcho, dontEcho = "\xff\xfb\x01", "\xff\xfe\x01"
	got := sentTo(t, willEcho+"\xff\xff", Mode{Baud: 9600}, func(loop *clock.Loop, p Port) error {
		one := make([]byte, 1)
		_, err := p.Read(one, loop.Now().Add(time.Minute))
		return errors.Join(err, p.Write(one))
	})
	if !bytes.HasSuffix(got, []byte(dontEcho+"\xff\xff")) {
		t.Errorf("the server gets % X", got)
	}
}

func TestOnlyAPingsRateThatIsWellOffCountsAsRounded(t *testing.T) {
	for actual, want := range map[float64]bool{3273: false, 3200: false, 3350: false, 2400: true, 4000: true, 1_000_000: false} {
		var client rfc2217Transport
		client.exactRate.Store(3273)
		if client.noteRate(actual); client.inexact.Load() != want {
			t.Errorf("%v baud for 3273 counts as rounded: %v", actual, !want)
		}
	}
}

func TestAPulseOverTheNetworkLastsAtLeastItsLength(t *testing.T) {
	const length = 30 * time.Millisecond
	pulse := func(loop *clock.Loop, p Port) error {
		began := loop.Now()
		err := p.Pulse(length)
		if took := loop.Now().Sub(began); took < length {
			t.Errorf("it is over after %v", took)
		}
		return err
	}
	got := sentTo(t, "", Mode{Baud: 9600}, pulse)
	if !bytes.HasSuffix(got, []byte(comPortCommand("\x05\x05")+comPortCommand("\x05\x06"))) {
		t.Errorf("there is no break in % X", got)
	}
	bothWays(t, func(_ *testing.T, loop *clock.Loop, p Port, _ net.Conn) error { return pulse(loop, p) })
}
