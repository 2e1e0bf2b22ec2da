// Package fleet sends the racks' history to a distributed store by Prometheus
// remote write 1.0. The local history is the queue: an outage costs no memory,
// and the sender catches up in order. docs/telemetry.md is its manual.
//
// It may import rack, store, support and part.
package fleet

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"log/slog"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"sync/atomic"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/serve/part"
	"github.com/rackbms/rackbms/internal/store/history"
)

// History is the part of a history.Reader that a Sender needs.
type History interface {
	Scan(ctx context.Context, rackName string, after history.Cursor) iter.Seq2[*history.Sample, error]
}

// Options is what a Sender sends. The log may be nil.
type Options struct {
	Settings Settings
	Racks    []rack.Handle
	History  History
	// DataDir holds fleet/, where the sender notes how far it has come.
	DataDir string
	Version string
	Log     *slog.Logger
}

// Sender makes one request at a time, taking the racks in turn.
type Sender struct {
	options Options
	// store is the address as it may be shown, without its query.
	store  string
	path   string
	labels map[string]string
	client *http.Client
	status *part.Status

	// These belong to Run.
	positions       map[string]position
	backoff         part.Backoff
	batchSamples    int
	shutdownTimeout time.Duration
	// storeAccepts is set while the store's latest answer shows that it takes our requests.
	storeAccepts bool
	// refusal is why the latest request with samples was refused, if it was.
	refusal  error
	stopping bool

	refused, repeated, missing atomic.Int64
}

// New checks that the secrets can be read, and finds out how far an earlier run came. It does not connect.
func New(o Options) (*Sender, error) {
	settings := o.Settings
	if err := settings.Validate(); err != nil {
		return nil, err
	}
	u, err := settings.address()
	if err != nil {
		return nil, err
	}
	if o.History == nil || o.DataDir == "" {
		return nil, rack.BadSetting("url", "what is sent comes from the history, so a data folder is needed")
	}
	host, _ := os.Hostname()
	s := &Sender{
		options: o, store: u.Scheme + "://" + u.Host + u.Path, path: filepath.Join(o.DataDir, "fleet", "position.json"),
		labels:  map[string]string{"job": "rackbms", "instance": cmp.Or(host, "rackbms")},
		backoff: part.Backoff{Min: 500 * time.Millisecond, Max: 30 * time.Second}, batchSamples: maxSamples,
		shutdownTimeout: shutdownTimeout,
	}
	maps.Copy(s.labels, settings.Labels)
	s.status = part.NewStatus("fleet", "connecting to "+s.store, o.Log)
	if _, err := settings.Password().Read(); err != nil {
		return nil, err
	}
	if _, err := settings.token().Read(); err != nil {
		return nil, err
	}
	if u.Scheme == "http" && (settings.Password().Set() || settings.token().Set()) {
		s.status.Log.Warn("the credentials travel in the clear; use an https:// address")
	}
	transport := &http.Transport{Proxy: http.ProxyFromEnvironment, IdleConnTimeout: 90 * time.Second}
	if transport.TLSClientConfig, err = settings.TLS(); err != nil {
		return nil, err
	}
	s.client = &http.Client{
		Transport: transport, Timeout: requestTimeout,
		// Following a redirect can turn the POST into a GET, whose 200 would pass for success.
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
	s.positions, err = loadPositions(s.path)
	if errors.Is(err, errDamaged) {
		s.status.Log.Warn(err.Error())
	} else if err != nil {
		return nil, err
	}
	return s, nil
}

// Health reports whether the store takes what is sent, and what it has missed since the start.
func (s *Sender) Health() rack.Health {
	h := s.status.Health()
	if n := s.refused.Load(); n > 0 {
		h.Detail += fmt.Sprintf("; samples that the store refused: %d", n)
	}
	if n := s.repeated.Load(); n > 0 {
		h.Detail += fmt.Sprintf("; snapshots left out after the clock stepped back: %d", n)
	}
	if d := time.Duration(s.missing.Load()); d > 0 {
		h.Detail += fmt.Sprintf("; missing from the history: %v", d.Round(time.Second))
	}
	return h
}

// Run sends until the context ends, and then returns nil. What is left is sent by the next run.
func (s *Sender) Run(ctx context.Context) error {
	defer s.client.CloseIdleConnections()
	for {
		var pause time.Duration
		err := s.status.Guard(func() (err error) {
			pause, err = s.round(ctx)
			return err
		})
		if ctx.Err() == nil {
			s.status.Set(s.progress(), cmp.Or(err, s.refusal))
		}
		if !part.Sleep(ctx, cmp.Or(pause, s.options.Settings.SendInterval)) {
			_ = s.status.Guard(func() error { return s.finish(ctx) })
			return nil
		}
	}
}

// finish sends the rest, and ends every series, if the store takes that quickly.
func (s *Sender) finish(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), s.shutdownTimeout)
	defer cancel()
	s.stopping = true
	for s.storeAccepts && ctx.Err() == nil {
		if pause, err := s.round(ctx); pause == 0 || err != nil {
			return err
		}
	}
	return nil
}

func (s *Sender) progress() string {
	var oldest int64
	for _, r := range s.options.Racks {
		if ms := s.positions[r.Name()].After.TimeMS; ms != 0 && (oldest == 0 || ms < oldest) {
			oldest = ms
		}
	}
	if oldest == 0 {
		return "nothing to send yet"
	}
	return fmt.Sprintf("sent to %s up to %s", s.store, time.UnixMilli(oldest).UTC().Format(time.RFC3339))
}

// round makes a request for each rack. The pause is 0 once all have caught up,
// and otherwise as long as the reading took, so catching up takes half a core at most.
func (s *Sender) round(ctx context.Context) (pause time.Duration, problem error) {
	began := time.Now()
	batches := make([]*batch, len(s.options.Racks))
	for i, r := range s.options.Racks {
		from := s.positions[r.Name()]
		b, err := s.build(ctx, r, from)
		if err != nil {
			problem = cmp.Or(problem, err)
			continue
		}
		recordingEnded := s.stopping || part.Stopped(r.Snapshot())
		switch {
		case b.samples > 0:
			from.Sending = &b.end.After
			s.positions[r.Name()] = from
			b.more = b.more || recordingEnded // the stale markers follow
		case recordingEnded && !b.more:
			b = s.buildEnd(r, b.end)
		}
		batches[i] = b
	}
	reading := max(time.Since(began), time.Millisecond)
	saveErr := savePositions(s.path, s.positions)
	for i, b := range batches {
		if b == nil {
			continue
		}
		name := s.options.Racks[i].Name()
		done := s.deliver(ctx, b)
		if done {
			s.positions[name] = b.end
			s.repeated.Add(int64(b.repeated))
			s.missing.Add(int64(b.missing))
		}
		if done && b.samples > 0 {
			problem = cmp.Or(problem, s.refusal)
		}
		if b.more || !done {
			pause = reading
		}
	}
	saveErr = cmp.Or(savePositions(s.path, s.positions), saveErr)
	if saveErr != nil {
		problem = cmp.Or(problem, fmt.Errorf("cannot note how much was sent, so a restart will send some again: %w", saveErr))
	}
	return pause, problem
}

// deliver repeats a request until the store takes it or refuses it for good.
// It is not done if the context ends first, or if it must be made smaller.
func (s *Sender) deliver(ctx context.Context, b *batch) (done bool) {
	for b.samples > 0 {
		// A refused request may not be repeated. So at the start, and after any
		// failure, an empty one goes first: a wrong password then costs no samples.
		body := b.body
		probing := !s.storeAccepts
		if probing {
			body = emptyRequest
		}
		err := s.post(ctx, body)
		if err != nil && ctx.Err() != nil {
			return false
		}
		reply, answered := errors.AsType[*statusError](err)
		s.storeAccepts = err == nil || (answered && reply.aboutSamples())
		samplesRefused := answered && !probing
		switch {
		case probing && s.storeAccepts:
			continue
		case err == nil:
			s.backoff.Reset()
			s.refusal = nil
			return true
		case samplesRefused && reply.status == http.StatusRequestEntityTooLarge && s.batchSamples > 1:
			s.batchSamples = min(s.batchSamples, b.samples) / 2
			return false
		case samplesRefused && reply.permanent():
			s.refused.Add(int64(b.samples))
			s.refusal = fmt.Errorf("%s %w", s.store, err)
			return true
		}
		s.status.Set("", fmt.Errorf("%s %w; the samples wait in the history", s.store, err))
		wait := s.backoff.Next()
		if answered {
			wait = max(wait, reply.retryAfter)
		}
		if !part.Sleep(ctx, wait) {
			return false
		}
	}
	return true
}
