package chip_test

import (
	"bytes"
	"io"
	"net"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/driver/port"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/emulator/chip"
	"github.com/rackbms/rackbms/internal/sim/emulator/line"
	"github.com/rackbms/rackbms/internal/support/clock"
)

// host is the far end of a rig's UART.
type host struct {
	*rig
	loop *clock.Loop
	port port.Port
}

func connect(r *rig, run func(*host)) {
	r.Helper()
	h := &host{rig: r, loop: clock.NewVirtual()}
	defer h.loop.Close()
	h.loop.Skip(time.Duration(r.now))
	l := line.New(h.loop, chip.Baud, 1)
	r.Serve(h.loop, l)
	err := h.loop.Do(r.Context(), func() (err error) {
		if h.port, err = l.Opener(1_000_000)(); err == nil {
			run(h)
		}
		return err
	})
	if err != nil {
		r.Fatal(err)
	}
}

func (h *host) pulse(d time.Duration) {
	if err := h.port.Pulse(d); err != nil {
		h.Error(err)
	}
}

// exchange writes, and returns what arrives by a deadline and when its last byte did.
func (h *host) exchange(p []byte, until rack.Instant) (got []byte, ended rack.Instant) {
	if err := h.port.Write(p); err != nil {
		h.Error(err)
	}
	for buffer := make([]byte, 4096); ; {
		n, err := h.port.Read(buffer, until)
		if n == 0 || err != nil {
			return got, ended
		}
		got, ended = append(got, buffer[:n]...), h.loop.Now()
	}
}

func (h *host) expect(want string, parts ...[]byte) {
	h.Helper()
	if got, _ := h.exchange(slices.Concat(parts...), h.loop.Now().Add(20*time.Millisecond)); describe(got) != want {
		h.Errorf("% X: got %q, want %q", parts, describe(got), want)
	}
}

func TestTheUARTCountsBytesUntilACommClear(t *testing.T) {
	connect(lone(t, bq616), func(h *host) {
		read := framed(t, "80 00 0500 00")
		h.expect("", read[:3])
		h.expect("0:21", read[3:])
		h.expect("", read[:3], read)
		h.pulse(17 * time.Microsecond)
		h.expect("0:21", read)
		h.expect("0:07", framed(t, "80 00 0530 00")) // STOP_DET, COMMCLR_DET and UART_RC
	})
}

func TestTheBaseIsDeafWhileItAnswers(t *testing.T) {
	connect(lone(t, bq616), func(h *host) {
		h.expect("0:0A00000000003F00", framed(t, "80 00 0003 07"), framed(t, "90 00 0003 01"))
		h.pulse(17 * time.Microsecond)
		h.expect("0:0A", framed(t, "80 00 0003 00"))
	})
}

func TestAByteOfType111IsOnlyFlagged(t *testing.T) {
	connect(lone(t, bq616), func(h *host) {
		h.expect("0:04", framed(t, "90 00 0332 FF"), []byte{0xF0}, framed(t, "80 00 0530 00"))
	})
}

// FuzzUART sends anything, both as it is and as commands with good CRCs. Only
// whole responses may come back, and a wake must always give a working stack again.
func FuzzUART(f *testing.F) {
	for _, seed := range []string{
		"", "C0 0568 7F", "D0 0311 05 C0 0574 7F", "D0 0309 FF", "E0 0309 80 C0 FFFF 7F", "D7 0318 1F1F1F1F1F1F1F1F D0 032F 2B C0 052B 00",
		"D7 FFFC FFFFFFFFFFFFFFFF", "D7 0311 FFFFFFFFFFFFFFFF D7 0338 FFFFFFFFFFFFFFFF C0 0500 7F", "80 00 2100 FF 00 F0 7F",
	} {
		for kind := range uint8(3) {
			f.Add(kind, framed(f, seed))
		}
	}
	f.Fuzz(func(t *testing.T, kind uint8, data []byte) {
		r, ping := addressed706(t, true, 4), 4*time.Millisecond
		switch kind % 3 {
		case 1:
			r, ping = bridgedRing(t), 2750*time.Microsecond
		case 2:
			r, ping = lone(t, bq616), 2250*time.Microsecond
		}
		data = data[:min(len(data), 512)]
		connect(r, func(h *host) {
			for rest := data; len(rest) > 0; {
				n := min(max(bq.FrameLen(rest[0]|0x80)-2, 1), len(rest))
				sum := crc(rest[:n])
				frame := append(slices.Clone(rest[:n]), byte(sum), byte(sum>>8))
				got, _ := h.exchange(frame, h.loop.Now().Add(20*time.Millisecond))
				if len(got) > 0 && (got[0] > 0x7F || len(got)%(int(got[0])+7) != 0) {
					t.Errorf("% X gave % X", rest[:n], got)
				}
				rest = rest[n:]
			}
			h.exchange(data, h.loop.Now().Add(time.Second))
			h.pulse(ping)
			h.loop.Sleep(20 * time.Millisecond)
			got, _ := h.exchange(slices.Concat(framed(t, "D0 0309 01"), framed(t, "D0 0306 3F"), framed(t, "80 3F 0306 00")), h.loop.Now().Add(time.Second))
			if !bytes.Equal(got, framed(t, "00 3F 0306 3F")) {
				t.Errorf("after a wake the base answers % X", got)
			}
		})
	})
}

func TestWithoutTimedPulsesAZeroWakesAndSilenceClears(t *testing.T) {
	loop := clock.NewReal()
	l := line.New(loop, chip.Baud, 1)
	newRig(t, false, bq616).Serve(loop, l)
	address, err := l.Serve(t.Context(), "tcp://127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	var running sync.WaitGroup
	running.Go(func() { loop.Run(t.Context()) })
	t.Cleanup(func() {
		running.Wait()
		l.Wait()
		loop.Close()
	})
	conn, err := net.Dial("tcp", strings.TrimPrefix(address, "tcp://"))
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	// Each try is the same, so a slow machine only needs more of them.
	read := slices.Concat(framed(t, "D0 0309 01"), framed(t, "D0 0306 01"), framed(t, "80 01 0500 00"))
	for _, before := range [][]byte{{0}, slices.Concat(read[:3], read)} {
		got, err := make([]byte, 7), os.ErrDeadlineExceeded
		for try := 0; try < 20 && err != nil; try++ {
			_, _ = conn.Write(before) // a failure shows in the read
			time.Sleep(50 * time.Millisecond)
			_, _ = conn.Write(read)
			_ = conn.SetReadDeadline(time.Now().Add(time.Second))
			_, err = io.ReadFull(conn, got)
		}
		if describe(got) != "1:21" {
			t.Errorf("after % X: got % X, %v", before, got, err)
		}
	}
}
