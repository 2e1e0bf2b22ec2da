package fleet

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/klauspost/compress/snappy"
	"google.golang.org/protobuf/encoding/protowire"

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

// columns collects each series' samples, already in protobuf.
type columns struct {
	order   []series
	data    map[series]*column
	samples int
}

type column struct {
	samples []byte
	stale   bool
}

// add appends a sample. Of a run of unknown values only the first is sent.
func (c *columns) add(s series, bits uint64, ms int64) {
	col := c.data[s]
	if col == nil {
		col = new(column)
		c.data[s], c.order = col, append(c.order, s)
	}
	if bits == stale && col.stale {
		return
	}
	col.stale = bits == stale
	c.samples++
	// TimeSeries.samples = 2 { double value = 1; int64 timestamp = 2 }
	b := protowire.AppendVarint(protowire.AppendTag(col.samples, 2, protowire.BytesType), uint64(10+protowire.SizeVarint(uint64(ms))))
	b = protowire.AppendFixed64(protowire.AppendTag(b, 1, protowire.Fixed64Type), bits)
	col.samples = protowire.AppendVarint(protowire.AppendTag(b, 2, protowire.VarintType), uint64(ms))
}

// pick adds a sample's series if it is the first in its interval of the wall
// clock, or is forced. last is the time of the one picked before.
func (c *columns) pick(s *history.Sample, each func(*history.Sample, emit), last *int64, interval time.Duration, force bool) {
	ms, step := s.Cursor.TimeMS, interval.Milliseconds()
	if !force && interval > rack.SnapshotPeriod && ms/step == *last/step {
		return
	}
	if *last != 0 && ms-*last > max(3*step, shortestGap) {
		each(s, func(name series, _ uint64) { c.add(name, stale, *last+step) })
	}
	each(s, func(name series, bits uint64) { c.add(name, bits, ms) })
	*last = ms
}

// request returns a WriteRequest of remote write 1.0, compressed.
func (c *columns) request(common map[string]string) []byte {
	field := func(b []byte, n protowire.Number, value []byte) []byte {
		return protowire.AppendBytes(protowire.AppendTag(b, n, protowire.BytesType), value)
	}
	var out, timeSeries, label []byte
	sorted := map[string][]string{} // the label names, by a series' own label
	for _, s := range c.order {
		names, ok := sorted[s.label]
		if !ok {
			names = append(slices.Collect(maps.Keys(common)), "__name__", s.label)
			slices.Sort(names)
			sorted[s.label] = names
		}
		timeSeries = timeSeries[:0]
		for _, name := range names {
			value := common[name]
			switch name {
			case "":
				continue
			case "__name__":
				value = "rackbms_" + s.name
			case s.label:
				value = s.value
			}
			// TimeSeries.labels = 1 { string name = 1; string value = 2 }
			label = field(field(label[:0], 1, []byte(name)), 2, []byte(value))
			timeSeries = field(timeSeries, 1, label)
		}
		timeSeries = append(timeSeries, c.data[s].samples...)
		out = field(out, 1, timeSeries) // WriteRequest.timeseries = 1
	}
	return snappy.Encode(nil, out)
}

// build reads on from a position. The same position and history always give the same request.
func (s *Sender) build(ctx context.Context, rackName string, from position) (*batch, error) {
	settings := s.options.Settings
	b, c, rows := &batch{end: from}, columns{data: map[series]*column{}}, 0
	at := &b.end
	at.Sending = nil
	for sample, err := range s.options.History.Scan(ctx, rackName, from.After) {
		if err != nil {
			return nil, err
		}
		ms, sent := sample.Cursor.TimeMS, max(at.RackMS, at.CellsMS)
		if gap := ms - at.After.TimeMS; sample.Cursor.Run == at.After.Run && gap > shortestGap {
			b.missing += time.Duration(gap) * time.Millisecond
		}
		if sent-ms > maxOverlap {
			if c.samples > 0 {
				b.more = true // a request's times must rise
				break
			}
			at.RackMS, at.CellsMS, sent = 0, 0, 0
		}
		at.After = sample.Cursor
		if ms <= sent {
			b.repeated++
		} else {
			changed := sample.State != at.State
			at.State = sample.State
			c.pick(sample, rackSeries, &at.RackMS, settings.Interval, changed)
			if settings.CellsInterval > 0 {
				c.pick(sample, cellSeries, &at.CellsMS, settings.CellsInterval, changed && (at.State == rack.Tripped || at.State == rack.LockedOut))
			}
		}
		if rows++; rows == maxRows || c.samples >= s.batchSamples || (from.Sending != nil && *from.Sending == at.After) {
			b.more = true
			break
		}
	}
	if b.samples = c.samples; b.samples > 0 {
		labels := maps.Clone(s.labels)
		labels["rack"] = rackName
		b.body = c.request(labels)
	}
	return b, nil
}
