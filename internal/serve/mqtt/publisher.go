// Package mqtt publishes racks and banks to an MQTT 5 or 3.1.1 broker and announces them
// to Home Assistant. It takes no commands. docs/telemetry.md lists the topics.
//
// Only events are queued, and only so many. Everything else is read from the
// latest snapshot when the broker is ready for it, so a slow broker gets fewer
// messages rather than old ones.
//
// It may import rack, support, part and view.
package mqtt

import (
	"cmp"
	"context"
	"crypto/tls"
	"fmt"
	"log/slog"
	"net/url"
	"os"
	"strings"
	"sync/atomic"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/serve/part"
)

const maxEvents = 4096

// Options is what a Publisher publishes. The log may be nil.
type Options struct {
	Settings Settings
	Racks    []rack.Handle
	Banks    []rack.BankHandle
	Version  string
	Log      *slog.Logger
}

// Publisher keeps one connection to a broker.
type Publisher struct {
	options  Options
	broker   *url.URL
	tls      *tls.Config
	clientID string
	status   *part.Status
	backoff  part.Backoff
	// timeout bounds connecting and each message.
	timeout time.Duration

	events  chan event
	dropped atomic.Uint64
	// unsent was taken from events and not acknowledged. It belongs to Run.
	unsent *event
}

type event struct {
	rackName string
	rack.Event
}

// New checks that the secrets can be read. It does not connect.
func New(o Options) (*Publisher, error) {
	s := o.Settings
	if err := s.Validate(); err != nil {
		return nil, err
	}
	broker, err := s.broker()
	if err != nil {
		return nil, err
	}
	for _, r := range o.Racks {
		if !validTopic(r.Name()) || strings.Contains(r.Name(), "/") {
			return nil, fmt.Errorf("the rack name %q cannot be part of an MQTT topic; use letters, digits, - and _", r.Name())
		}
	}
	host, _ := os.Hostname()
	p := &Publisher{
		options: o, broker: broker, clientID: cmp.Or(s.ClientID, slug(s.Prefix)+"-"+slug(host)),
		status:  part.NewStatus("mqtt", "connecting to "+broker.String(), o.Log),
		backoff: part.Backoff{Min: 500 * time.Millisecond, Max: 30 * time.Second}, timeout: 10 * time.Second,
		events: make(chan event, maxEvents),
	}
	if _, err := s.Password().Read(); err != nil {
		return nil, err
	}
	if broker.Scheme == "mqtts" {
		if p.tls, err = s.TLS(); err != nil {
			return nil, err
		}
	} else if s.Password().Set() {
		p.status.Log.Warn("the password travels in the clear; use an mqtts:// address")
	}
	return p, nil
}

// Observe queues a snapshot's events. Call it once for each snapshot that a
// rack publishes, from any goroutine. It never blocks: a full queue loses its oldest event.
func (p *Publisher) Observe(s *rack.Snapshot) {
	for _, e := range s.Events {
		p.enqueue(event{s.Name, e})
	}
}

func (p *Publisher) enqueue(e event) {
	for {
		select {
		case p.events <- e:
			return
		default:
			p.dropOldest()
		}
	}
}

func (p *Publisher) dropOldest() {
	select {
	case <-p.events:
		p.dropped.Add(1)
	default:
	}
}

// Health reports whether the broker takes what is sent.
func (p *Publisher) Health() rack.Health {
	h := p.status.Health()
	if n := p.dropped.Load(); n > 0 {
		h.Detail += fmt.Sprintf("; %d events were dropped since the start", n)
	}
	return h
}

// Run publishes, and connects again whenever it must, until the context ends. It then returns nil.
func (p *Publisher) Run(ctx context.Context) error {
	for {
		began := time.Now()
		err := p.status.Guard(func() error { return p.session(ctx) })
		if ctx.Err() == nil {
			p.status.Set("", fmt.Errorf("%s: %w", p.broker, err))
		}
		if time.Since(began) > p.backoff.Max {
			p.backoff.Reset()
		}
		if !part.Sleep(ctx, p.backoff.Next()) {
			return nil
		}
	}
}
