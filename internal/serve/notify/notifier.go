// Package notify tells people of alarms, by webhook and e-mail. docs/operate.md is its manual.
//
//	Snapshot -> watch -> notice -> a queue for each target -> message -> webhook, e-mail
//
// It may import rack, store, support, part and view.
package notify

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/serve/part"
	"github.com/rackbms/rackbms/internal/store/state"
)

const (
	lookPeriod = 250 * time.Millisecond
	// saveTime is the longest that a slow disk holds up the stop.
	saveTime  = 2 * time.Second
	maxRaised = 1024
)

// Options is what a Notifier watches. The log may be nil.
type Options struct {
	Settings Settings
	Racks    []rack.Handle
	// DataDir holds notify/.
	DataDir string
	// Dashboard is the address for links, unless the settings have one.
	Dashboard string
	// UncleanEnd, if set, describes how the last run ended.
	UncleanEnd string
	Version    string
	Log        *slog.Logger
}

// Notifier sends to each target on a goroutine of its own, so that none waits for another.
type Notifier struct {
	options         Options
	site, dashboard string
	status          *part.Status
	raised          chan raisedAlarm

	// These belong to Run.
	targets []*target
	watches map[string]*watch
	// program has no rack, and notes what was said of the program itself.
	program  *watch
	folder   *state.Folder
	outcomes chan outcome
	sending  sync.WaitGroup
}

type raisedAlarm struct {
	rackName string
	rack.Alarm
}

type outcome struct {
	target  *target
	message message
	err     error
}

// New checks that the secrets can be read. It neither connects nor touches the data folder.
func New(o Options) (*Notifier, error) {
	if err := o.Settings.Validate(); err != nil {
		return nil, err
	}
	host, _ := os.Hostname()
	n := &Notifier{
		options: o, site: oneLine(cmp.Or(o.Settings.Site, host, "rackbms")),
		dashboard: strings.TrimRight(cmp.Or(o.Settings.Link, o.Dashboard), "/"),
		status:    part.NewStatus("notify", "nothing waits to be sent", o.Log),
		raised:    make(chan raisedAlarm, maxRaised), watches: map[string]*watch{},
	}
	var err error
	n.targets, err = newTargets(&n.options.Settings, "rackbms/"+cmp.Or(o.Version, "devel"))
	n.outcomes = make(chan outcome, len(n.targets))
	return n, err
}

// Health reports whether each target took its latest message.
func (n *Notifier) Health() rack.Health { return n.status.Health() }

// Observe catches the alarms that come and go between two looks at a rack. Any goroutine may call it, and it never blocks.
func (n *Notifier) Observe(s *rack.Snapshot) {
	for _, e := range s.Events {
		if e.Kind != rack.AlarmRaised {
			continue
		}
		select {
		case n.raised <- raisedAlarm{s.Name, e.Alarm}:
		default: // the next look finds it if it stands
		}
	}
}

// Run sends until the context ends, and then stores what is left and returns nil.
func (n *Notifier) Run(ctx context.Context) error {
	n.load()
	if n.options.UncleanEnd != "" {
		n.tellOfUncleanEnd(time.Now())
	}
	for part.Sleep(ctx, lookPeriod) {
		n.step(false)
		n.dispatch(ctx)
	}
	n.sending.Wait()
	n.step(true)
	last, cancel := context.WithTimeout(context.WithoutCancel(ctx), saveTime)
	defer cancel()
	if err := n.folder.Close(last); err != nil {
		n.status.Log.Warn("notifications that wait are lost", "why", err)
	}
	return nil
}

// step looks at each rack, and takes in what the targets have answered. The last step waits for no alarm to follow.
func (n *Notifier) step(last bool) {
	now := time.Now()
	for range len(n.raised) {
		a := <-n.raised
		if w := n.watches[a.rackName]; w != nil {
			w.see(now, a.Alarm)
		}
	}
	changed := false
	for range len(n.outcomes) {
		o := <-n.outcomes
		o.target.settle(now, &o)
		changed = changed || o.err == nil
	}
	for _, w := range n.watches {
		_ = n.status.Guard(func() error { // a panic shows in the health
			changed = n.look(now, w, last) || changed
			return nil
		})
	}
	if changed {
		n.save()
	}
	if !last {
		n.report()
	}
}

func (n *Notifier) look(now time.Time, w *watch, last bool) (changed bool) {
	s := w.rack.Snapshot()
	changed = w.follow(now, s)
	if len(w.gathered) == 0 || !last && !w.isDue(now) {
		return changed
	}
	n.queue(new(w.take(now, s, n.dashboard)))
	return true
}

func (n *Notifier) queue(news *notice) {
	for _, t := range n.targets {
		if news.Level >= t.level {
			t.queue.add(*news)
		}
	}
}

func (n *Notifier) dispatch(ctx context.Context) {
	now := time.Now()
	for _, t := range n.targets {
		if t.busy || now.Before(t.retryAt) || !t.queue.isDue(now, n.options.Settings.Interval) {
			continue
		}
		t.busy = true
		m := newMessage(n.site, t.queue.Notices, t.queue.Omitted)
		n.sending.Go(func() { n.outcomes <- outcome{t, m, n.send(ctx, t, &m)} })
	}
}

func (n *Notifier) send(ctx context.Context, t *target, m *message) error {
	timeout := n.options.Settings.Timeout
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	err := n.status.Guard(func() error { return t.send(ctx, m) })
	if err != nil && errors.Is(ctx.Err(), context.DeadlineExceeded) {
		return fmt.Errorf("no answer within %v", timeout)
	}
	return err
}

func (n *Notifier) report() {
	var problems []string
	waiting := 0
	for _, t := range n.targets {
		waiting += len(t.queue.Notices)
		if t.failure != nil {
			problems = append(problems, fmt.Sprintf("%s: %v; it is tried again", t.name, t.failure))
		}
	}
	if err := n.folder.Err(); err != nil {
		problems = append(problems, fmt.Sprintf("a restart would lose what waits: %v", err))
	}
	var err error
	if len(problems) > 0 {
		err = errors.New(strings.Join(problems, "; "))
	}
	n.status.Set(fmt.Sprintf("%d notices wait to be sent", waiting), err)
}

func (n *Notifier) load() {
	n.folder = state.At(filepath.Join(n.options.DataDir, outboxFolder))
	stored, err := readOutbox(n.folder.Load(outboxFile))
	if err != nil {
		n.status.Log.Warn("the stored notifications cannot be read; alarms that stand are sent again", "file", outboxFile, "why", err)
	}
	resume := func(name string, r rack.Handle) *watch {
		w := &watch{rack: r, settings: &n.options.Settings, sent: map[string]*sent{}}
		maps.Copy(w.sent, stored.Sent[name])
		maps.DeleteFunc(w.sent, func(_ string, s *sent) bool { return s == nil })
		return w
	}
	n.program = resume("", nil)
	for _, r := range n.options.Racks {
		n.watches[r.Name()] = resume(r.Name(), r)
	}
	for _, t := range n.targets {
		if q := stored.Queues[t.name]; q != nil {
			t.queue = *q
		}
	}
}

func (n *Notifier) save() {
	box := outbox{Version: outboxVersion, Sent: map[string]map[string]*sent{"": n.program.sent}, Queues: map[string]*queue{}}
	for name, w := range n.watches {
		box.Sent[name] = w.sent
	}
	for _, t := range n.targets {
		box.Queues[t.name] = &t.queue
	}
	data, err := json.Marshal(box)
	n.folder.Save(outboxFile, func() ([]byte, error) { return data, err })
}

// Trial is how one target took a trial message.
type Trial struct {
	Target string
	Err    error
}

// Try sends each target a trial message, once. It needs no Run.
func (n *Notifier) Try(ctx context.Context) []Trial {
	m, trials := trialMessage(n.site, n.dashboard), make([]Trial, len(n.targets))
	var trying sync.WaitGroup
	for i, t := range n.targets {
		trying.Go(func() { trials[i] = Trial{t.name, n.send(ctx, t, &m)} })
	}
	trying.Wait()
	return trials
}
