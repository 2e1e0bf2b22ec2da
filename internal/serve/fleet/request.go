package fleet

import (
	"maps"
	"slices"

	"github.com/klauspost/compress/snappy"
	"google.golang.org/protobuf/encoding/protowire"
)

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
	const tagsAndValue = 10
	b := protowire.AppendTag(col.samples, 2, protowire.BytesType)
	b = protowire.AppendVarint(b, uint64(tagsAndValue+protowire.SizeVarint(uint64(ms))))
	b = protowire.AppendTag(b, 1, protowire.Fixed64Type)
	b = protowire.AppendFixed64(b, bits)
	b = protowire.AppendTag(b, 2, protowire.VarintType)
	col.samples = protowire.AppendVarint(b, uint64(ms))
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
