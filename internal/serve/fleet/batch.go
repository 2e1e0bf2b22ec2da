package fleet

import (
	"context"
	"maps"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

const (
	// maxSamples is the size of a request, give or take one recorded sample's series.
	maxSamples = 10_000
	// maxRows bounds the history read for one request, however little of it is sent.
	maxRows = 6000
	// maxOverlap, in ms, is the longest step back of the clock that is waited
	// out. After a longer one, the time before the step is taken to have been wrong.
	maxOverlap = 3_600_000
	// shortestGap, in ms, is the least silence that ends every series with a stale marker.
	shortestGap = 5000
)

// batch is one request: the next stretch of one rack's history.
type batch struct {
	body    []byte
	samples int
	// end is the rack's position once the request is done with.
	end position
	// more is set if the history may go on beyond the end.
	more bool
	// repeated counts the recorded samples left out because the clock stepped back,
	// and missing is the time that the history itself lacks.
	repeated int
	missing  time.Duration
}

// build reads on from a position. The same position and history always give the same recorded samples.
func (s *Sender) build(ctx context.Context, r rack.Handle, from position) (*batch, error) {
	b := &batch{end: from.next()}
	at := &b.end
	picker := newPicker(at, s.options.Settings)
	rows := 0
	for sample, err := range s.options.History.Scan(ctx, r.Name(), from.After) {
		if err != nil {
			return nil, err
		}
		ms, sentMS := sample.Cursor.TimeMS, max(at.RackMS, at.CellsMS, at.MarkerMS)
		if gap := ms - at.After.TimeMS; sample.Cursor.Run == at.After.Run && gap > shortestGap {
			b.missing += time.Duration(gap) * time.Millisecond
		}
		if clockWasWrong := sentMS-ms > maxOverlap; clockWasWrong {
			if picker.samples > 0 {
				b.more = true // a request's times must rise
				break
			}
			at.RackMS, at.CellsMS, at.MarkerMS, sentMS = 0, 0, 0, 0
		}
		at.After = sample.Cursor
		if ms <= sentMS {
			b.repeated++
		} else {
			picker.take(sample)
		}
		rows++
		full := rows == maxRows || picker.samples >= s.batchSamples
		endsAsBeforeCrash := from.Sending != nil && *from.Sending == at.After
		if full || endsAsBeforeCrash {
			b.more = true
			break
		}
	}
	if at.RackMS > from.RackMS {
		picker.addVoltageLimits(r.Snapshot())
	}
	s.encode(b, r.Name(), &picker.columns)
	return b, nil
}

// buildEnd returns the request that ends every series of a rack which has stopped recording.
func (s *Sender) buildEnd(r rack.Handle, from position) *batch {
	b := &batch{end: from.next()}
	picker := newPicker(&b.end, s.options.Settings)
	picker.endAll(r.Snapshot().Topology)
	s.encode(b, r.Name(), &picker.columns)
	return b
}

func (s *Sender) encode(b *batch, rackName string, c *columns) {
	b.samples = c.samples
	if b.samples > 0 {
		labels := maps.Clone(s.labels)
		labels["rack"] = rackName
		b.body = c.request(labels)
	}
}
