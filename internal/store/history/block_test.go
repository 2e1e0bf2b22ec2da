package history

import (
	"encoding/binary"
	"hash/crc32"
	"reflect"
	"testing"

	"pgregory.net/rapid"
)

func TestAnyColumnsComeBackExactly(t *testing.T) {
	values := []*rapid.Generator[int64]{
		rapid.Int64(), rapid.Int64Range(32990, 33010), rapid.Just[int64](7), rapid.Just[int64](missing),
		rapid.Map(rapid.Int64Range(-50, 50), func(v int64) int64 { return v*1000 + 3 }),
	}
	rapid.Check(t, func(t *rapid.T) {
		rows, want := rapid.IntRange(1, 70).Draw(t, "rows"), make(table, 5)
		for i := range want {
			kinds := rapid.SliceOfN(rapid.SampledFrom(values), 1, 2).Draw(t, "kinds")
			want[i] = rapid.SliceOfN(rapid.OneOf(kinds...), rows, rows).Draw(t, "column")
		}
		var c codec
		groups, got := []group{{from: 0, to: 2}, {from: 2, to: 5}}, make(table, 5)
		if err := c.unpack(got, c.pack(want, groups), groups, nil); err != nil || !reflect.DeepEqual(got, want) {
			t.Fatalf("got %v, %v", got, err)
		}
	})
}

func smallBlock() (layout, []byte) {
	f := newFeed(3, 2)
	end := tail{run: run{layout: layout{3, 2, f.step}}}
	rows := make(table, end.columns(fullRate))
	for range 25 {
		s := f.next()
		f.unsteady(s)
		end.addRow(rows, s.Wall.UnixMilli(), s)
	}
	return end.layout, new(codec).pack(rows, end.groups(fullRate))
}

func TestEveryFlippedBitIsNoticed(t *testing.T) {
	l, payload := smallBlock()
	var c codec
	for bit := range len(payload) * 8 {
		payload[bit/8] ^= 1 << (bit % 8)
		if c.unpack(make(table, l.columns(fullRate)), payload, l.groups(fullRate), nil) == nil {
			t.Fatalf("bit %d went unnoticed", bit)
		}
		payload[bit/8] ^= 1 << (bit % 8)
	}
}

// FuzzUnpack mends the checksum, to reach the decoder behind it.
func FuzzUnpack(f *testing.F) {
	l, payload := smallBlock()
	f.Add(payload[:len(payload)-crc32.Size])
	f.Add(payload[:len(payload)/2])
	f.Fuzz(func(t *testing.T, body []byte) {
		rows := make(table, l.columns(fullRate))
		payload := binary.LittleEndian.AppendUint32(body[:len(body):len(body)], crc32.Checksum(body, castagnoli))
		err := new(codec).unpack(rows, payload, l.groups(fullRate), nil)
		for _, column := range rows {
			if len(column) != rows.rows() || (err == nil) != (len(column) > 0) {
				t.Fatalf("a column has %d rows of %d, with the error %v", len(column), rows.rows(), err)
			}
		}
	})
}

// Gaussian noise of 3 counts has an entropy of 0.455 bytes, which nothing lossless can beat.
func TestSizeOfACellSample(t *testing.T) {
	if size := bytesPerCellSample(t, 0, 5); size > 0.52 || size < 0.455 {
		t.Errorf("%.3f bytes a cell sample, want 0.455 to 0.52", size)
	}
}
