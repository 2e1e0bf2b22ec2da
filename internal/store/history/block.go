package history

import (
	"encoding/binary"
	"errors"
	"hash/crc32"
	"slices"
	"sync"

	"github.com/klauspost/compress/zstd"
)

// A block's payload is its row count, then each group of columns as a length
// and a zstd frame, then a CRC-32C of all that. A query for one cell unpacks
// one group.

const (
	// maxRows is a row for each millisecond of a minute.
	maxRows       = 60_000
	maxGroupBytes = maxRows * groupColumns * 2 * binary.MaxVarintLen64
)

var (
	errDamaged = errors.New("damaged block")
	castagnoli = crc32.MakeTable(crc32.Castagnoli)

	// Both constructors fail only on wrong options.
	compressor = sync.OnceValue(func() *zstd.Encoder {
		e, _ := zstd.NewWriter(nil,
			zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithAllLitEntropyCompression(true), zstd.WithEncoderCRC(false),
			zstd.WithEncoderConcurrency(1), zstd.WithWindowSize(1<<16), zstd.WithLowerEncoderMem(true))
		return e
	})
	decompressor = sync.OnceValue(func() *zstd.Decoder {
		d, _ := zstd.NewReader(nil, zstd.WithDecoderConcurrency(2), zstd.WithDecoderMaxMemory(maxGroupBytes))
		return d
	})
)

// codec packs and unpacks blocks. It holds only buffers.
type codec struct {
	columns columnWriter
	buffer  []byte
	slow    []int64
}

func (c *codec) pack(t table, groups []group) []byte {
	out := binary.AppendUvarint(nil, uint64(t.rows()))
	for _, g := range groups {
		c.columns.out, c.columns.first = c.columns.out[:0], 0
		for _, column := range t[g.from:g.to] {
			if g.slow {
				column = c.freshRows(column, t[colFresh])
			}
			c.columns.write(column)
		}
		c.buffer = compressor().EncodeAll(c.columns.out, c.buffer[:0])
		out = append(binary.AppendUvarint(out, uint64(len(c.buffer))), c.buffer...)
	}
	return binary.LittleEndian.AppendUint32(out, crc32.Checksum(out, castagnoli))
}

// freshRows returns what is stored of a slow column: its first row and the fresh ones.
func (c *codec) freshRows(column, fresh []int64) []int64 {
	c.slow = append(c.slow[:0], column[0])
	for i := 1; i < len(column); i++ {
		if fresh[i] == 1 {
			c.slow = append(c.slow, column[i])
		}
	}
	return c.slow
}

// intact reports whether a payload matches its checksum.
func intact(payload []byte) bool {
	n := len(payload) - crc32.Size
	return n > 0 && crc32.Checksum(payload[:n], castagnoli) == binary.LittleEndian.Uint32(payload[n:])
}

// unpack appends a payload's rows to the table. If wanted is not nil, only the
// first group and those that hold a wanted column are filled. On an error the
// table is as it was.
func (c *codec) unpack(t table, payload []byte, groups []group, wanted []int) (err error) {
	if !intact(payload) {
		return errDamaged
	}
	payload = payload[:len(payload)-crc32.Size]
	rows, n := binary.Uvarint(payload)
	if n <= 0 || rows == 0 || rows > maxRows {
		return errDamaged
	}
	payload = payload[n:]
	start := t.rows()
	defer func() {
		if err != nil {
			t.truncate(start)
		}
	}()
	for _, g := range groups {
		size, n := binary.Uvarint(payload)
		if n <= 0 || size > uint64(len(payload)-n) {
			return errDamaged
		}
		frame := payload[n:][:size]
		payload = payload[n:][size:]
		needed := wanted == nil || g.holds(colTime) || slices.ContainsFunc(wanted, g.holds)
		if !needed {
			continue
		}
		if err := c.unpackGroup(t, frame, g, start, int(rows)); err != nil {
			return err
		}
	}
	if len(payload) > 0 {
		return errDamaged
	}
	return nil
}

func (c *codec) unpackGroup(t table, frame []byte, g group, start, rows int) (err error) {
	if c.buffer, err = decompressor().DecodeAll(frame, c.buffer[:0]); err != nil {
		return errDamaged
	}
	stored := rows
	var fresh []int64
	if g.slow {
		fresh = t[colFresh][start:]
		for _, f := range fresh[1:] {
			if f != 1 {
				stored--
			}
		}
	}
	r := columnReader{in: c.buffer}
	for i := g.from; i < g.to; i++ {
		t[i] = slices.Grow(t[i], rows)[:start+rows]
		column := t[i][start:]
		r.read(column[:stored])
		// A slow column is spread over all rows, from the end, so that each repeats the last fresh value.
		for row, from := rows-1, stored-1; row > from; row-- {
			column[row] = column[from]
			if fresh[row] == 1 {
				from--
			}
		}
	}
	if r.bad || len(r.in) > 0 {
		return errDamaged
	}
	return nil
}
