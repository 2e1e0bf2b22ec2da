package line

import (
	"bytes"
	"context"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/driver/port"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/clock"
)

type echo struct {
	line   *Line
	pulses []time.Duration
}

func (e *echo) Receive(p []byte)      { e.line.Send(p) }
func (e *echo) Pulse(d time.Duration) { e.pulses = append(e.pulses, d) }

func newEcho(t *testing.T, loop *clock.Loop) *echo {
	t.Cleanup(loop.Close)
	e := &echo{line: New(loop, 1_000_000, 1)}
	e.line.Attach(e)
	return e
}

func roundTrip(loop *clock.Loop, p port.Port, data []byte, want int) ([]byte, error) {
	if err := p.Write(data); err != nil {
		return nil, err
	}
	got, deadline := make([]byte, want), loop.Now().Add(20*time.Second)
	for have := 0; have < want; {
		n, err := p.Read(got[have:], deadline)
		if have += n; n == 0 {
			return got[:have], err
		}
	}
	return got, nil
}

func TestBytesTakeTheirTimeAndNoiseItsShare(t *testing.T) {
	loop := clock.NewVirtual()
	e := newEcho(t, loop)
	e.line.SetNoise(0.01)
	err := loop.Do(t.Context(), func() error {
		p, _ := e.line.Opener(1_000_000)()
		got, err := roundTrip(loop, p, make([]byte, 50_000), 50_000)
		if bad := len(got) - bytes.Count(got, []byte{0}); bad < 900 || bad > 1100 {
			t.Errorf("%d bytes corrupted on two passes, want about 1000", bad)
		}
		return err
	})
	if err != nil || loop.Now() != rack.Instant(time.Second) {
		t.Fatalf("done at %v with %v, want 1s", loop.Now(), err)
	}
}

func TestEveryKindOfPortCarriesBytesAndPulses(t *testing.T) {
	for _, listen := range []string{"tcp://127.0.0.1:0", "rfc2217://127.0.0.1:0", "pty"} {
		t.Run(listen[:3], func(t *testing.T) {
			if listen == "pty" && runtime.GOOS == "windows" {
				t.Skip("Windows has no pseudo-terminals")
			}
			loop := clock.NewReal()
			e := newEcho(t, loop)
			served, stop := context.WithCancel(t.Context())
			defer stop()
			address, err := e.line.Serve(served, listen)
			if err != nil {
				t.Fatal(err)
			}
			data := []byte{0xFE, 0xFF, 0xFF, '\r', '\n', 0x11, 0x13, 0x03, 0xFA}
			err = loop.Do(t.Context(), func() error {
				p, err := port.Open(loop, address, 1_000_000)()
				if err != nil {
					return err
				}
				defer p.Close()
				if err := p.Pulse(4 * time.Millisecond); err != nil {
					return err
				}
				want, pulses := append([]byte{0}, data...), 0
				if p.TimesPulses() {
					want, pulses = data, 1
				}
				got, err := roundTrip(loop, p, data, len(want))
				if err != nil {
					return err
				}
				if !bytes.Equal(got, want) || len(e.pulses) != pulses || pulses == 1 && e.pulses[0] != 4*time.Millisecond {
					t.Errorf("got % X and pulses %v", got, e.pulses)
				}
				stop()
				_, err = p.Read(got, loop.Now().Add(20*time.Second))
				if err == nil || !strings.Contains(err.Error(), "lost "+address) {
					t.Errorf("after the server stopped: %v", err)
				}
				return nil
			})
			if err != nil {
				t.Fatal(err)
			}
		})
	}
}
