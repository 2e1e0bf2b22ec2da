package record

import (
	"bytes"
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/rackbms/rackbms/internal/driver/port"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/emulator/line"
	"github.com/rackbms/rackbms/internal/support/clock"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// disk takes nothing while it is locked, and fails if it is full.
type disk struct {
	sync.Mutex
	text bytes.Buffer
	full bool
}

func (d *disk) Close() error { return nil }

func (d *disk) Write(p []byte) (int, error) {
	d.Lock()
	defer d.Unlock()
	if d.full {
		return 0, errors.New("no space left")
	}
	return d.text.Write(p)
}

type echo struct{ *line.Line }

func (e echo) Receive(p []byte) { e.Send(p) }

func newEcho(tb testing.TB) (*clock.Loop, *line.Line) {
	loop := clock.NewVirtual()
	tb.Cleanup(loop.Close)
	l := line.New(loop, 1_000_000, 1)
	l.Attach(echo{l})
	return loop, l
}

func must(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

// converse is the host of the fixture. It returns what it was told.
func converse(loop *clock.Loop, fast, slow port.Opener, between func()) (told []any) {
	buf := make([]byte, 16)
	_, err := fast()
	told = append(told, err)
	loop.Sleep(100 * time.Millisecond)
	p, _ := fast()
	told = append(told, p.TimesPulses(), p.Pulse(2750*time.Microsecond), p.Write([]byte{0xD0, 0x03, 0x0A, 0x01, 0x0F, 0x84}))
	for range 2 {
		n, err := p.Read(buf, loop.Now().Add(50*time.Millisecond))
		told = append(told, string(buf[:n]), err, loop.Now())
	}
	p.Close()
	between()
	p, _ = slow()
	_, err = p.Read(buf, rack.Never)
	told = append(told, err, p.Write(buf), loop.Now())
	p.Close()
	return told
}

func recordFixture(t *testing.T) (text string, told []any) {
	loop, l := newEcho(t)
	d := &disk{}
	r := New(d, "test")
	about := Port{Name: "link", Kind: Serial, Address: "/dev/ttyUSB0", Baud: 1_000_000, Link: "chain", Chip: "bq78706"}
	fast := r.Wrap(loop, about, func() (port.Port, error) {
		if loop.Now() == 0 {
			return nil, errors.New("cannot open /dev/ttyUSB0: there is no such device")
		}
		return l.Opener(1_000_000)()
	})
	about.Baud = 250_000
	slow := r.Wrap(loop, about, l.Opener(about.Baud))
	loop.After(2*time.Second, func() { l.SetLost(true) })
	loop.Go(func() { told = converse(loop, fast, slow, func() { r.Note(loop, "command", "reset") }) })
	loop.RunFor(time.Minute)
	must(t, r.Close())
	return d.text.String(), told
}

func TestVersion1IsWritten(t *testing.T) {
	if got, _ := recordFixture(t); got+"3.000000000 rack1/sensor gap 12\n" != fixture(t) {
		t.Errorf("got\n%s", got)
	}
}

// chatter writes so many frames to a recorded port.
func chatter(tb testing.TB, r *Recorder, name string, frames int) {
	loop, l := newEcho(tb)
	p, _ := r.Wrap(loop, Port{Name: name, Kind: Serial}, l.Opener(0))()
	for range frames {
		if err := p.Write(make([]byte, 100)); err != nil {
			tb.Error(err)
		}
		loop.RunFor(10 * time.Millisecond)
	}
}

func TestAStuckDiskLeavesAMarkedGapAndHoldsNothingUp(t *testing.T) {
	d := &disk{}
	d.Lock()
	r := New(d, "test")
	r.backlog = 10_000
	chatter(t, r, "link", 1000)
	wantWords(t, r.Err(), "the disk fell behind")
	d.Unlock()
	wantWords(t, r.Close(), "the disk fell behind")
	all, _, err := readAll(d.text.String())
	must(t, err)
	sent, kept := 0, 0
	for _, x := range all[1:] {
		if x.At != time.Duration(sent)*10*time.Millisecond {
			t.Fatalf("after %d frames comes %s", sent, x.String())
		}
		if sent += x.Missing; x.Op == TX {
			sent, kept = sent+1, kept+1
		}
	}
	if sent != 1000 || kept > 100 {
		t.Errorf("%d frames are accounted for, and %d were kept", sent, kept)
	}
}

func TestAFullDiskEndsTheRecordingAlone(t *testing.T) {
	r := New(&disk{full: true}, "fault.rec")
	chatter(t, r, "link", 10)
	wantWords(t, r.Close(), "fault.rec ends early: no space left")
}

func TestLoopsShareARecorder(t *testing.T) {
	d := &disk{}
	r := New(d, "test")
	var racks sync.WaitGroup
	racks.Go(func() { chatter(t, r, "rack1/link", 500) })
	racks.Go(func() { chatter(t, r, "north rack/link", 500) })
	racks.Wait()
	must(t, r.Close())
	if text := d.text.String(); strings.Count(text, " rack1/link tx ") != 500 || strings.Count(text, " north_rack/link tx ") != 500 {
		t.Errorf("got\n%.500s", text)
	}
}

func TestCreateDestroysNothing(t *testing.T) {
	path := filepath.Join(t.TempDir(), "fault.rec")
	must(t, os.WriteFile(path, []byte("link = 'chain'"), 0o600))
	_, err := Create(path)
	wantWords(t, err, "exists and is not a recording")
	_, err = Create(filepath.Join(path+"s", "x"))
	wantWords(t, err, "cannot record to")

	must(t, os.WriteFile(path, []byte(fixture(t)), 0o600))
	r, err := Create(path)
	must(t, err)
	must(t, r.Close())
	now, _ := os.ReadFile(path)
	if before, _ := os.ReadFile(path + ".previous"); string(now) != header || string(before) != fixture(t) {
		t.Errorf("the files hold %q and %q", now, before)
	}
}

func TestNoPathRecordsNothing(t *testing.T) {
	r, err := Create("")
	chatter(t, r, "link", 1)
	r.Note(nil, "command", "reset")
	if err := errors.Join(err, r.Close()); r != nil || err != nil {
		t.Errorf("got %v, %v", r, err)
	}
}

type nowhere struct{ io.Writer }

func (nowhere) Close() error { return nil }

// BenchmarkRecord is what 128 bytes cost the loop.
func BenchmarkRecord(b *testing.B) {
	r := New(nowhere{io.Discard}, "test")
	defer r.Close()
	s, data := r.source(clock.NewVirtual(), Port{Name: "rack1/link"}), make([]byte, 128)
	b.ReportAllocs()
	for b.Loop() {
		s.add(Record{Op: RX, Data: data})
	}
}
