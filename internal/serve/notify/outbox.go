package notify

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

const (
	outboxFolder, outboxFile = "notify", "outbox.json"
	outboxVersion            = 1
	// maxQueued bounds the notices that wait for one target.
	maxQueued = 256
)

// outbox is what outlasts a restart.
type outbox struct {
	Version int `json:"version"`
	// Sent is by rack, or "" for the program, and then by kindOf. Queues is by target.
	Sent   map[string]map[string]*sent `json:"sent"`
	Queues map[string]*queue           `json:"queues"`
}

// queue is what one target has yet to take.
type queue struct {
	Notices []notice `json:"notices,omitempty"`
	Omitted int      `json:"omitted,omitempty"`
	// The last message was taken at SentAt, and had SentLevel at most.
	SentAt    time.Time  `json:"sent_at,omitzero"`
	SentLevel rack.Level `json:"sent_level"`
}

// add makes room by dropping the least serious notice, and of those the oldest.
func (q *queue) add(n notice) {
	q.Notices = append(q.Notices, n)
	if len(q.Notices) <= maxQueued {
		return
	}
	least := 0
	for i := range q.Notices {
		if q.Notices[i].Level < q.Notices[least].Level {
			least = i
		}
	}
	q.Notices = slices.Delete(q.Notices, least, least+1)
	q.Omitted++
}

func (q *queue) isDue(now time.Time, interval time.Duration) bool {
	hasRested := now.Sub(q.SentAt).Abs() >= interval
	return slices.ContainsFunc(q.Notices, func(n notice) bool { return hasRested || n.Level > q.SentLevel })
}

// remove takes out what a message has delivered. More may have come meanwhile.
func (q *queue) remove(now time.Time, m *message) {
	delivered := map[string]bool{}
	for i := range m.Notices {
		delivered[m.Notices[i].ID] = true
	}
	q.Notices = slices.DeleteFunc(q.Notices, func(n notice) bool { return delivered[n.ID] })
	q.Omitted -= m.Omitted
	q.SentAt, q.SentLevel = now, m.Notices[0].Level
}

// readOutbox returns an empty outbox with any error.
func readOutbox(data []byte, err error) (outbox, error) {
	var stored outbox
	if errors.Is(err, fs.ErrNotExist) {
		return stored, nil
	}
	if err == nil {
		err = json.Unmarshal(data, &stored)
	}
	if err == nil && stored.Version != outboxVersion {
		err = fmt.Errorf("it has version %d, and this program reads version %d", stored.Version, outboxVersion)
	}
	if err != nil {
		return outbox{}, err
	}
	return stored, nil
}
