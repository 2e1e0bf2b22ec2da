package port

import (
	"bytes"
	"encoding/binary"
	"math/bits"
	"net"
	"slices"
	"testing"
	"time"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/driver/port/telnet"
	"github.com/rackbms/rackbms/internal/support/clock"
)

// cp2102 returns the rate that a CP2102 really runs at, after the table in Linux's driver.
func cp2102(baud int) int {
	rates := []int{300, 600, 1200, 1800, 2400, 4000, 4800, 7200, 9600, 14400, 16000, 19200, 28800, 38400, 51200, 56000, 57600}
	if i, _ := slices.BinarySearch(rates, baud); i < len(rates) {
		return rates[i]
	}
	return baud
}

func lowTime(baud int, b byte) time.Duration {
	return time.Duration(1+bits.TrailingZeros8(b)) * time.Second / time.Duration(baud)
}

func TestEveryPingHasItsLengthOnACP2102(t *testing.T) {
	for _, chip := range bq.Chips() {
		for _, span := range []bq.Span{chip.Pings.Clear, chip.Pings.SleepToActive, chip.Pings.Wake, chip.Pings.Shutdown} {
			if span == (bq.Span{}) || span.Nominal() >= shortestBreak {
				continue
			}
			ping := standardPing(span.Nominal())
			if got := lowTime(cp2102(ping.baud), ping.value); !span.Contains(got) {
				t.Errorf("%s: %02X at %d baud lasts %v, want %v", chip.Name, ping.value, ping.baud, got, span)
			}
		}
	}
	if ping := standardPing(bq.BQ79600().Pings.Clear.Nominal()); ping.value != 0 {
		t.Errorf("a comm clear is %02X, which an emulator on a pseudo-terminal would take for the start of a frame", ping.value)
	}
}

// comPort is what an RFC 2217 server with a CP2102 has seen.
type comPort struct {
	controls []byte
	pulses   []time.Duration
}

// serve answers every byte at the full rate with itself, and goes on until the client leaves.
func (c *comPort) serve(conn net.Conn) {
	var decoder telnet.Decoder
	baud := 0
	for buf := make([]byte, 256); ; {
		n, err := conn.Read(buf)
		if err != nil {
			return
		}
		for item := range decoder.Decode(buf[:n]) {
			switch {
			case item.Data != nil && baud == 1_000_000:
				_, _ = conn.Write(item.Data)
			case item.Data != nil:
				c.pulses = append(c.pulses, lowTime(baud, item.Data[0]))
			case item.Setting == nil:
			case item.Setting[0] == telnet.SetControl:
				c.controls = append(c.controls, item.Setting[1])
			case item.Setting[0] == telnet.SetBaud:
				baud = cp2102(int(binary.BigEndian.Uint32(item.Setting[1:])))
				_, _ = conn.Write(telnet.AppendBaud(nil, telnet.SetBaud+telnet.Reply, baud))
			}
		}
	}
}

// wakeTwice sends a bridge's two wake pings through such a server.
func wakeTwice(t *testing.T, adapter Adapter) *comPort {
	t.Helper()
	l, seen, done := listen(t), &comPort{}, make(chan struct{})
	go func() {
		defer close(done)
		if conn, err := l.Accept(); err == nil {
			defer conn.Close()
			seen.serve(conn)
		}
	}()
	loop := clock.NewReal()
	defer loop.Close()
	err := loop.Do(t.Context(), func() error {
		p, err := OpenAs(loop, "rfc2217://"+l.Addr().String(), Mode{Baud: 1_000_000, Adapter: adapter})()
		if err != nil {
			return err
		}
		defer p.Close()
		for i := 0; i < 2 && err == nil; i++ {
			// The echo shows that the server's answers to the ping have been read. A failure shows there too.
			_, _ = p.Pulse(2750*time.Microsecond), p.Write([]byte{1})
			_, err = p.Read(make([]byte, 1), loop.Now().Add(time.Minute))
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	<-done
	return seen
}

func TestAServerThatRoundsTheRateGetsAStandardOne(t *testing.T) {
	wake, adapter := bq.BQ79600().Pings.Wake, DefaultAdapter()
	if got := wakeTwice(t, adapter).pulses; len(got) != 2 || got[0] != 2250*time.Microsecond || !wake.Contains(got[1]) {
		t.Errorf("the pings last %v", got)
	}
	adapter.Ping = StandardPing
	if got := wakeTwice(t, adapter).pulses; len(got) != 2 || !wake.Contains(got[0]) {
		t.Errorf("at a standard rate the pings last %v", got)
	}
}

// The codes are RFC 2217's: 1 no flow control, 5 and 6 break on and off, 8 and 9 DTR on and off, 11 and 12 RTS.
func TestTheModemLinesAndBreaksFollowTheSettings(t *testing.T) {
	for adapter, want := range map[Adapter][]byte{
		DefaultAdapter():                        {1},
		{DTR: true, Ping: AutoPing}:             {1, 8, 12},
		{RTS: true, Ping: AutoPing}:             {1, 9, 11},
		{RTS: true, DTR: true, Ping: BreakPing}: {1, 5, 6, 5, 6},
	} {
		if got := wakeTwice(t, adapter).controls; !bytes.Equal(got, want) {
			t.Errorf("%+v sends the controls %v, want %v", adapter, got, want)
		}
	}
}

func TestOnlyTheThreeWaysToPingAreTaken(t *testing.T) {
	for _, way := range []string{"auto", "standard-rate", "break"} {
		if err := (Adapter{Ping: way}).Validate(); err != nil {
			t.Error(err)
		}
	}
	wantWords(t, Adapter{Ping: "Break"}.Validate(), "ping", "auto, standard-rate or break")
}
