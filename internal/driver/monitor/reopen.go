package monitor

import (
	"errors"
	"time"

	"github.com/rackbms/rackbms/internal/driver/link"
	"github.com/rackbms/rackbms/internal/driver/port"
	"github.com/rackbms/rackbms/internal/rack"
)

const (
	// For blipTime, a link that has been up is tried again every blipRetry: protection rides through about that long.
	blipTime, blipRetry = 3 * time.Second, 20 * time.Millisecond
)

// reopening spaces out the attempts to open a link.
type reopening struct {
	lostAt  rack.Maybe[rack.Instant]
	backoff port.Backoff
}

func (r *reopening) next(now rack.Instant) rack.Instant {
	if r.lostAt.Valid && now.Sub(r.lostAt.Value) < blipTime {
		return now.Add(blipRetry)
	}
	return now.Add(r.backoff.Next())
}

func (m *Monitor) linkIsDown(err error) {
	if text := err.Error(); text != m.detail {
		m.detail = text
		m.Log.Warn("the link is down", "why", text)
	}
	code := rack.LinkLost
	if errors.As(err, new(link.Mismatch)) {
		code, m.mismatched = rack.TopologyMismatch, true
	}
	m.faults.Raise(code, rack.Place{}, m.detail)
}

// openLink opens the link, and sets up the monitors unless they have kept their set-up through a blip of the port.
func (m *Monitor) openLink() error {
	if err := m.link.Open(m.take); err != nil {
		return err
	}
	if m.mismatched {
		m.mismatched = false
		m.faults.Clear(rack.TopologyMismatch, rack.Place{})
	}
	for i := range m.devices {
		m.devices[i].answered = m.polls
		if !m.link.Resumed() {
			m.devices[i].reset()
		}
	}
	for i := range m.boards {
		m.boards[i].stale = true // so that it is known again which cells are being balanced
	}
	return m.configureBMU(link.Every)
}
