package fleet

import (
	"context"
	"maps"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/store/history"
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

// pick adds a sample's series if it is the first in its interval of the wall
// clock, or is forced. lastMS is the time of the one picked before.
func (c *columns) pick(s *history.Sample, each func(*history.Sample, emit), lastMS *int64, interval time.Duration, force bool) {
	ms, step := s.Cursor.TimeMS, interval.Milliseconds()
	sendsEverySample := interval <= rack.SnapshotPeriod
	newInterval := ms/step != *lastMS/step
	if !force && !sendsEverySample && !newInterval {
		return
	}
	afterGap := *lastMS != 0 && ms-*lastMS > max(3*step, shortestGap)
	if afterGap {
		each(s, func(name series, _ uint64) { c.add(name, stale, *lastMS+step) })
	}
	each(s, func(name series, bits uint64) { c.add(name, bits, ms) })
	*lastMS = ms
}

// take adds what the settings want of one recorded sample, and moves the position's times on.
func (c *columns) take(sample *history.Sample, at *position, settings Settings) {
	stateChanged := sample.State != at.State
	justTripped := stateChanged && (sample.State == rack.Tripped || sample.State == rack.LockedOut)
	at.State = sample.State
	c.pick(sample, rackSeries, &at.RackMS, settings.Interval, stateChanged)
	if settings.CellsInterval > 0 {
		c.pick(sample, cellSeries, &at.CellsMS, settings.CellsInterval, justTripped)
	}
}

// build reads on from a position. The same position and history always give the same request.
func (s *Sender) build(ctx context.Context, rackName string, from position) (*batch, error) {
	b := &batch{end: from}
	c := columns{data: map[series]*column{}}
	at := &b.end
	at.Sending = nil
	rows := 0
	for sample, err := range s.options.History.Scan(ctx, rackName, from.After) {
		if err != nil {
			return nil, err
		}
		ms, sentMS := sample.Cursor.TimeMS, max(at.RackMS, at.CellsMS)
		if gap := ms - at.After.TimeMS; sample.Cursor.Run == at.After.Run && gap > shortestGap {
			b.missing += time.Duration(gap) * time.Millisecond
		}
		if clockWasWrong := sentMS-ms > maxOverlap; clockWasWrong {
			if c.samples > 0 {
				b.more = true // a request's times must rise
				break
			}
			at.RackMS, at.CellsMS, sentMS = 0, 0, 0
		}
		at.After = sample.Cursor
		if ms <= sentMS {
			b.repeated++
		} else {
			c.take(sample, at, s.options.Settings)
		}
		rows++
		full := rows == maxRows || c.samples >= s.batchSamples
		endsAsBeforeCrash := from.Sending != nil && *from.Sending == at.After
		if full || endsAsBeforeCrash {
			b.more = true
			break
		}
	}
	b.samples = c.samples
	if b.samples > 0 {
		labels := maps.Clone(s.labels)
		labels["rack"] = rackName
		b.body = c.request(labels)
	}
	return b, nil
}
