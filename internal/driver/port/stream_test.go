package port

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"runtime"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/support/clock"
)

// indirect hides a transport's descriptor, so that it is used as it is on other systems than Linux.
type indirect struct{ transport }

// bothWays hands a task a TCP port and the other end of it, once for each way in which a stream works.
func bothWays(t *testing.T, task func(t *testing.T, loop *clock.Loop, p Port, peer net.Conn) error) {
	for name, direct := range map[string]bool{"on the loop": true, "by goroutines": false} {
		t.Run(name, func(t *testing.T) {
			l := listen(t)
			ours, err := dialTCP(l.Addr().String())
			if err != nil {
				t.Fatal(err)
			}
			// With so small a buffer, the system soon takes only a part of a write.
			sizeErr := ours.(tcpTransport).SetWriteBuffer(32 << 10)
			peer, err := l.Accept()
			if err := errors.Join(err, sizeErr); err != nil {
				t.Fatal(err)
			}
			defer peer.Close()
			if !direct {
				ours = indirect{ours}
			}
			loop := clock.NewReal()
			defer loop.Close()
			s := newStream(loop, "the port", ours)
			defer s.Close()
			if want := direct && runtime.GOOS == "linux"; s.watched() != want {
				t.Errorf("the loop watches the port: %v", s.watched())
			}
			if err := loop.Do(t.Context(), func() error { return task(t, loop, s, peer) }); err != nil {
				t.Error(err)
			}
		})
	}
}

func noise(n int) []byte {
	p := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{}).Read(p)
	return p
}

func TestWritesKeepTheirOrderWhenTheSystemFallsBehind(t *testing.T) {
	bothWays(t, func(t *testing.T, loop *clock.Loop, p Port, peer net.Conn) (err error) {
		const piece = 20_001
		sent, got, read := noise(200*piece), make([]byte, 200*piece), make(chan error, 1)
		for i := 0; i < len(sent) && err == nil; i += piece {
			if i == 100*piece {
				go func() {
					_, err := io.ReadFull(peer, got)
					read <- err
				}()
			}
			err = p.Write(sent[i:][:piece])
			runtime.Gosched()
		}
		if err != nil {
			return err
		}
		if loop.Await(func() { err = <-read }); !bytes.Equal(got, sent) {
			t.Error("other bytes have arrived than were written")
		}
		return err
	})
}

func TestAllThatArrivesIsReadInOrder(t *testing.T) {
	bothWays(t, func(t *testing.T, loop *clock.Loop, p Port, peer net.Conn) error {
		sent, got := noise(50_000), []byte(nil)
		go func() {
			_, _ = peer.Write(sent)
			peer.Close()
		}()
		for buf := make([]byte, 1000); ; {
			n, err := p.Read(buf, loop.Now().Add(time.Minute))
			if got = append(got, buf[:n]...); n == 0 {
				wantWords(t, err, "lost the port", "the other end closed it")
				break
			}
		}
		if !bytes.Equal(got, sent) {
			t.Errorf("read %d bytes of %d, or other ones", len(got), len(sent))
		}
		return nil
	})
}

func TestAPulseKeepsItsPlaceAndLosesNoInput(t *testing.T) {
	bothWays(t, func(t *testing.T, loop *clock.Loop, p Port, peer net.Conn) error {
		go func() { _, _ = io.Copy(peer, peer) }()
		// Another task writes while the line is held low.
		loop.Go(func() { _ = p.Write([]byte{2}) })
		err := errors.Join(p.Write([]byte{1}), p.Pulse(5*time.Millisecond), p.Write([]byte{3}))
		got := make([]byte, 4)
		for i := 0; i < len(got) && err == nil; i++ {
			_, err = p.Read(got[i:][:1], loop.Now().Add(time.Minute))
		}
		if want := []byte{1, 0, 2, 3}; !bytes.Equal(got, want) {
			t.Errorf("the echo is %v, want %v", got, want)
		}
		return err
	})
}

func TestWritingToAPeerThatHasGoneLosesThePort(t *testing.T) {
	bothWays(t, func(t *testing.T, loop *clock.Loop, p Port, peer net.Conn) error {
		peer.Close()
		var err error
		for giveUp := loop.Now().Add(time.Minute); err == nil && loop.Now() < giveUp; loop.Sleep(time.Millisecond) {
			err = p.Write([]byte{1})
		}
		wantWords(t, err, "lost the port")
		return nil
	})
}

func TestEachByteIsPassedOnAsItComes(t *testing.T) {
	bothWays(t, func(t *testing.T, loop *clock.Loop, p Port, peer net.Conn) error {
		go func() { _, _ = io.Copy(peer, peer) }()
		for i := range byte(3) {
			got, deadline := make([]byte, 2), loop.Now().Add(time.Minute)
			if err := p.Write([]byte{i}); err != nil {
				return err
			}
			if n, err := p.Read(got, deadline); err != nil || n != 1 || got[0] != i {
				t.Errorf("the echo of %d is %v: %v", i, got[:n], err)
			}
		}
		return nil
	})
}

func TestAClosedPortSaysSo(t *testing.T) {
	bothWays(t, func(t *testing.T, _ *clock.Loop, p Port, _ net.Conn) error {
		err := errors.Join(p.Close(), p.Close())
		if p.(*stream).watched() {
			t.Error("the loop still uses a descriptor that another file may get")
		}
		_, readErr := p.Read(make([]byte, 1), 0)
		for _, err := range []error{readErr, p.Write([]byte{1}), p.Pulse(time.Millisecond)} {
			wantWords(t, err, "it was closed")
		}
		return err
	})
}

// gated is a transport that gives nothing, and whose writes and pulses wait for their results.
type gated struct {
	*io.PipeReader
	results chan error
	closed  chan struct{}
}

func newGated() *gated {
	silent, _ := io.Pipe()
	return &gated{silent, make(chan error, 2), make(chan struct{}, 2)}
}

func (g *gated) Write(p []byte) (int, error) { return len(p), <-g.results }
func (g *gated) pulse(time.Duration) error   { return <-g.results }
func (*gated) timesPulses() bool             { return true }

func (g *gated) Close() error {
	g.closed <- struct{}{}
	return g.PipeReader.Close()
}

func TestNothingIsSentAfterAWriteHasFailed(t *testing.T) {
	loop, line := clock.NewReal(), newGated()
	defer loop.Close()
	err := loop.Do(t.Context(), func() error {
		s := newStream(loop, "COM9", line)
		defer s.Close()
		queued := errors.Join(s.Write([]byte{1}), s.Write([]byte{2}))
		line.results <- io.ErrShortWrite
		line.results <- nil
		_, err := s.Read(make([]byte, 1), loop.Now().Add(time.Minute))
		return errors.Join(queued, err)
	})
	<-line.closed
	if wantWords(t, err, "lost COM9: short write"); len(line.results) != 1 {
		t.Error("the second write was sent, with a gap before it")
	}
}

func TestAPulseThatNeverEndsLosesThePortWhichIsStillClosed(t *testing.T) {
	t.Parallel()
	loop, line := clock.NewReal(), newGated()
	defer loop.Close()
	defer close(line.results)
	err := loop.Do(t.Context(), func() error {
		s := newStream(loop, "COM9", line)
		defer s.Close()
		return s.Pulse(time.Millisecond)
	})
	if !errors.Is(err, errStuck) {
		t.Errorf("got %v", err)
	}
	select {
	case <-line.closed:
	case <-time.After(time.Minute):
		t.Error("the device is never closed")
	}
}
