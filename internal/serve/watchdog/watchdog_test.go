package watchdog

import (
	"net"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/serve/servetest"
)

func TestOnlyRunningLoopsFeedIt(t *testing.T) {
	t.Setenv("WATCHDOG_USEC", "2000000")
	t.Setenv("WATCHDOG_PID", "")
	synctest.Test(t, func(t *testing.T) {
		one, two := servetest.NewRack("rack1"), servetest.NewRack("rack2")
		w, err := New(Options{Racks: []rack.Handle{one, two}})
		if err != nil {
			t.Fatal(err)
		}
		sent := make(chan string, 1)
		w.notify = func(message string) error { sent <- message; return nil }
		stop := servetest.Run(t, w.Run)
		if got := <-sent; got != "READY=1" {
			t.Errorf("first came %q", got)
		}
		for _, c := range []struct {
			stepping []*servetest.Rack
			want     string
		}{
			{[]*servetest.Rack{one, two}, "WATCHDOG=1\nSTATUS=2 of 2 control loops run"},
			{[]*servetest.Rack{two}, "WATCHDOG=1\nSTATUS=1 of 2 control loops run; stopped: rack1"},
			{nil, "STATUS=0 of 2 control loops run; stopped: rack1, rack2"},
			{[]*servetest.Rack{one}, "WATCHDOG=1\nSTATUS=1 of 2 control loops run; stopped: rack2"},
		} {
			before := time.Now()
			for _, r := range c.stepping {
				r.Change(func(s *rack.Snapshot) { s.Loop.Steps++ })
			}
			got := strings.TrimPrefix(<-sent, "READY=1\n")
			synctest.Wait()
			if got != c.want || time.Since(before) != 500*time.Millisecond || w.Health().OK != (c.stepping != nil) {
				t.Errorf("after %v came %q with %+v; want %q", time.Since(before), got, w.Health(), c.want)
			}
		}
		stop()
		if got := <-sent; got != "STOPPING=1" {
			t.Errorf("last came %q", got)
		}
	})
}

func TestNotifiesTheSocket(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("systemd runs on Linux only")
	}
	path := filepath.Join(t.TempDir(), "n")
	t.Setenv("NOTIFY_SOCKET", path)
	t.Setenv("WATCHDOG_PID", "")
	t.Setenv("WATCHDOG_USEC", "soon")
	if _, err := New(Options{}); err == nil {
		t.Error("a WATCHDOG_USEC that is no number was accepted")
	}
	t.Setenv("WATCHDOG_USEC", "")
	socket, err := net.ListenPacket("unixgram", path)
	if err != nil {
		t.Fatal(err)
	}
	defer socket.Close()
	w, err := New(Options{Racks: []rack.Handle{servetest.NewRack("rack1")}})
	if err != nil || !Enabled() {
		t.Fatal(err)
	}
	servetest.Run(t, w.Run)
	_ = socket.SetDeadline(time.Now().Add(time.Minute))
	message := make([]byte, 100)
	if n, _, err := socket.ReadFrom(message); string(message[:n]) != "READY=1" {
		t.Errorf("got %q, %v", message[:n], err)
	}
}
