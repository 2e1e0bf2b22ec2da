package notify

import (
	"context"
	"fmt"
	"net/mail"
	"slices"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/serve/part"
	"github.com/rackbms/rackbms/internal/support/tomlfile"
)

// sender delivers one message. Its errors hold no secret.
type sender func(context.Context, *message) error

// target is a webhook, or one recipient of mail: an address that the server refuses must not hold the others back.
type target struct {
	// name is also the key of its stored queue, which thus outlasts a mended address or server.
	name  string
	level rack.Level
	send  sender

	queue   queue
	busy    bool
	failure error
	backoff part.Backoff
	retryAt time.Time
}

func newTargets(s *Settings, agent string) (targets []*target, err error) {
	add := func(name string, level rack.Level, send sender) {
		backoff := part.Backoff{Min: time.Second, Max: s.Retry}
		targets = append(targets, &target{name: name, level: level, send: send, backoff: backoff})
	}
	for i := range s.Webhooks {
		send, err := s.Webhooks[i].sender(agent)
		if err != nil {
			return nil, tomlfile.Under(tomlfile.Item("webhook", i), err)
		}
		add(fmt.Sprint("webhook ", i+1), s.Webhooks[i].Level, send)
	}
	for i := range s.Emails {
		e := &s.Emails[i]
		for _, to := range e.To {
			send, err := e.sender(to, agent)
			if err != nil {
				return nil, tomlfile.Under(tomlfile.Item("email", i), err)
			}
			address, _ := mail.ParseAddress(to) // the settings are valid
			name := "e-mail to " + address.Address
			for slices.ContainsFunc(targets, func(t *target) bool { return t.name == name }) {
				name += " again"
			}
			add(name, e.Level, send)
		}
	}
	return targets, nil
}

func (t *target) settle(now time.Time, o *outcome) {
	t.busy, t.failure = false, o.err
	if o.err != nil {
		t.retryAt = now.Add(t.backoff.Next())
		return
	}
	t.backoff.Reset()
	t.queue.remove(now, &o.message)
}
