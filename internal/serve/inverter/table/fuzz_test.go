package table

import (
	"math"
	"testing"

	"github.com/rackbms/rackbms/internal/driver/port/can"
)

// FuzzFrames gives every shipped table a frame of either side, with any length and content.
func FuzzFrames(f *testing.F) {
	var tables []*Table
	for _, name := range append(Shipped(), Example) {
		table := load(f, name, Dialect{})
		tables = append(tables, table)
		for _, r := range table.Requests {
			f.Add(r.id.own(), r.id.extended, false, make([]byte, frameBytes))
		}
		for _, frame := range table.Frames {
			sent, _ := frame.Encode(reference(nil), 0)
			f.Add(sent.ID, sent.Extended, false, sent.Payload())
		}
	}
	f.Fuzz(func(t *testing.T, id uint32, extended, remote bool, data []byte) {
		frame := can.NewFrame(id, data[:min(len(data), frameBytes)]...)
		frame.Extended, frame.Remote = extended, remote
		for _, table := range tables {
			d, known := table.Decode(frame)
			if r := table.Match(&frame); r != nil && (!known || id != r.id.own() || extended != r.id.extended) {
				t.Errorf("%s takes %v for the request %s", table.Name, frame, r.Name)
			}
			for _, v := range d.Values {
				isWild := v.Number != nil && (math.IsNaN(*v.Number) || math.IsInf(*v.Number, 0))
				if isWild || len(v.Bytes) == 0 || len(v.Bytes) > len(frame.Payload()) {
					t.Errorf("%s reads %+v from %v", table.Name, v, frame)
				}
			}
		}
	})
}
