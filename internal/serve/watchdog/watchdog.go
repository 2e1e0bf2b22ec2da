// Package watchdog tells systemd that the program is ready, and feeds its
// watchdog for as long as the control loops make steps.
//
// A restart opens every rack's contactors. So one stopped rack among several,
// whose own I/O module opens it, does not starve the watchdog: that takes all of them.
//
// It may import rack and part.
package watchdog

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"os"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/serve/part"
)

const feedsPerTimeout = 4

// Options names the racks to watch. The log may be nil.
type Options struct {
	Racks []rack.Handle
	Log   *slog.Logger
}

// Watchdog speaks systemd's notification protocol. It has no settings: the
// unit's WatchdogSec reaches it through the environment.
type Watchdog struct {
	racks  atomic.Pointer[[]rack.Handle]
	period time.Duration
	notify func(message string) error
	status *part.Status
}

// Enabled reports whether systemd started this process and listens to it.
func Enabled() bool { return os.Getenv("NOTIFY_SOCKET") != "" }

// New reads the environment.
func New(o Options) (*Watchdog, error) {
	socket := os.Getenv("NOTIFY_SOCKET")
	w := &Watchdog{
		period: time.Second, status: part.NewStatus("watchdog", "starting", o.Log),
		notify: func(message string) error { return send(socket, message) },
	}
	w.Watch(o.Racks)
	usec, pid := os.Getenv("WATCHDOG_USEC"), os.Getenv("WATCHDOG_PID")
	meantForUs := pid == "" || pid == strconv.Itoa(os.Getpid())
	if usec != "" && meantForUs {
		timeout, err := strconv.ParseInt(usec, 10, 64)
		if err != nil || timeout < time.Second.Microseconds() {
			return nil, fmt.Errorf("WATCHDOG_USEC is %q; set the unit's WatchdogSec to 1s or more", usec)
		}
		w.period = time.Duration(min(timeout/feedsPerTimeout, time.Second.Microseconds())) * time.Microsecond
	}
	return w, nil
}

// Watch replaces the racks to watch. Any goroutine may call it.
func (w *Watchdog) Watch(racks []rack.Handle) { w.racks.Store(&racks) }

func send(socket, message string) error {
	if socket == "" {
		return nil
	}
	conn, err := net.Dial("unixgram", socket)
	if err == nil {
		defer conn.Close()
		_ = conn.SetWriteDeadline(time.Now().Add(time.Second))
		_, err = conn.Write([]byte(message))
	}
	if err != nil {
		return fmt.Errorf("cannot notify systemd: %w", err)
	}
	return nil
}

// Health reports whether the watchdog is being fed.
func (w *Watchdog) Health() rack.Health { return w.status.Health() }

// Run announces that the program is ready, so call it once everything listens.
// It returns nil when the context ends.
func (w *Watchdog) Run(ctx context.Context) error {
	// A panic shows in the health, and the feeding goes on: starved, systemd would end the racks' protection too.
	steps := map[string]uint64{}
	_ = w.status.Guard(func() error {
		w.stalledSince(steps)
		return nil
	})
	w.status.Set("ready", w.notify("READY=1"))
	for part.Sleep(ctx, w.period) {
		var stalled []string
		_ = w.status.Guard(func() error {
			stalled = w.stalledSince(steps)
			return nil
		})
		w.feed(stalled)
	}
	_ = w.notify("STOPPING=1")
	return nil
}

// stalledSince names the racks whose loops have not gone beyond these counts of steps, and renews the counts.
func (w *Watchdog) stalledSince(steps map[string]uint64) (stalled []string) {
	for _, r := range *w.racks.Load() {
		s := r.Snapshot()
		if s.Loop.Steps == steps[s.Name] || part.Stopped(s) {
			stalled = append(stalled, r.Name())
		}
		steps[s.Name] = s.Loop.Steps
	}
	return stalled
}

func (w *Watchdog) feed(stalled []string) {
	racks := len(*w.racks.Load())
	detail := fmt.Sprintf("%d of %d control loops run", racks-len(stalled), racks)
	if len(stalled) > 0 {
		detail += "; stopped: " + strings.Join(stalled, ", ")
	}
	if len(stalled) == racks {
		_ = w.notify("STATUS=" + detail)
		w.status.Set("", fmt.Errorf("not feeding the watchdog: %s", detail))
		return
	}
	w.status.Set(detail, w.notify("READY=1\nWATCHDOG=1\nSTATUS="+detail))
}
