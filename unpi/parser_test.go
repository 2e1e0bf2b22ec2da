package unpi_test

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/rackbms/rackbms/unpi"
)

// parse feeds the stream in chunks and returns its frames. It also checks that
// frames and skipped bytes together are the stream, each at its right offset.
func parse(t *testing.T, p *unpi.Parser, stream []byte, chunk int) (frames [][]byte) {
	t.Helper()
	var seen []byte
	account := func(offset int64, b []byte) {
		if offset != int64(len(seen)) {
			t.Fatalf("% X is reported at %d, after %d bytes", b, offset, len(seen))
		}
		seen = append(seen, b...)
	}
	drain := func() {
		for f, ok := p.Next(); ok; f, ok = p.Next() {
			frames = append(frames, f.Append(nil))
			account(p.Offset(), f.Append(nil))
		}
	}
	p.Skipped = account
	for part := range slices.Chunk(stream, chunk) {
		p.Feed(part)
		if drain(); p.Buffered() >= unpi.DefaultMaxPayload+unpi.Overhead {
			t.Fatalf("%d bytes are held back", p.Buffered())
		}
	}
	p.Flush()
	if drain(); !bytes.Equal(seen, stream) || p.Buffered() != 0 {
		t.Fatalf("the stream\n% X\ncame out as\n% X", stream, seen)
	}
	return frames
}

// sealed returns a frame of random bytes whose payload ends in a check of its own.
func sealed(r *rand.Rand, size int) []byte {
	payload := make([]byte, size-4)
	for i := range payload {
		payload[i] = byte(r.Uint32())
	}
	payload = binary.LittleEndian.AppendUint32(payload, crc32.ChecksumIEEE(payload))
	return unpi.Frame{Type: 0x5A, Opcode: 0x0A, Payload: payload}.Append(nil)
}

func isSealed(f unpi.Frame) bool {
	n := len(f.Payload) - 4
	return n > 0 && crc32.ChecksumIEEE(f.Payload[:n]) == binary.LittleEndian.Uint32(f.Payload[n:])
}

func TestFalseStartsNeitherCostNorDelayAFrame(t *testing.T) {
	good := unhex(t, "FE 0D 00 5A 0A 00 01 00 05 80 FF FF 01 5E 2D F1 03 00 59")
	for _, garbage := range []string{"FE", "00", "FE FE", "FE FF 01 5A 0A", "FE 0D 00 5A 0A 00 01", "FE FF FF 5A"} {
		var p unpi.Parser
		p.Feed(unhex(t, garbage))
		for i := range 100 {
			p.Feed(good)
			if f, ok := p.Next(); !ok || !bytes.Equal(f.Append(nil), good) {
				t.Fatalf("after %s, frame %d is missing", garbage, i)
			}
		}
	}
}

func TestGarbageCostsNoFrame(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	for range 1000 {
		var stream []byte
		var want [][]byte
		for range 20 {
			frame := sealed(r, 5+r.IntN(200))
			switch r.IntN(6) {
			case 0:
				frame = append(frame[:r.IntN(len(frame)-2)], 0)
			case 1:
				frame[r.IntN(len(frame))] ^= 1 << r.IntN(8)
			case 2:
				frame = bytes.Repeat([]byte{unpi.Start}, r.IntN(4))
			default:
				want = append(want, frame)
			}
			stream = append(stream, frame...)
		}
		got := parse(t, &unpi.Parser{Accept: isSealed, Patient: r.IntN(2) == 0}, stream, 1+r.IntN(300))
		if !slices.EqualFunc(got, want, bytes.Equal) {
			t.Fatalf("got %d frames of %d from % X", len(got), len(want), stream)
		}
	}
}

func TestFrameInsideAFrame(t *testing.T) {
	inner := unhex(t, "FE 01 00 3A 09 00 32")
	outer := unpi.Frame{Type: 0x5A, Opcode: 0x0A, Payload: inner}.Append(nil)
	for name, c := range map[string]struct {
		parser unpi.Parser
		chunk  int
		want   []byte
	}{
		"whole":         {unpi.Parser{}, 100, outer},
		"patient":       {unpi.Parser{Patient: true}, 1, outer},
		"inner refused": {unpi.Parser{Accept: func(f unpi.Frame) bool { return f.Opcode == 0x0A }}, 1, outer},
		"outer refused": {unpi.Parser{Accept: func(f unpi.Frame) bool { return f.Opcode == 0x09 }}, 100, inner},
		"too long":      {unpi.Parser{MaxPayload: 6}, 100, inner},
	} {
		if got := parse(t, &c.parser, outer, c.chunk); len(got) != 1 || !bytes.Equal(got[0], c.want) {
			t.Errorf("%s: got % X", name, got)
		}
	}
}

func FuzzParser(f *testing.F) {
	f.Add(unhex(f, "FE FE 01 00 3A 09 00 32 FE 20 00 5A FE 00 00 39 00 39"), uint8(3))
	f.Fuzz(func(t *testing.T, stream []byte, chunk uint8) {
		parse(t, &unpi.Parser{}, stream, int(chunk)+1)
		whole := parse(t, &unpi.Parser{Patient: true}, stream, len(stream)+1)
		if cut := parse(t, &unpi.Parser{Patient: true}, stream, int(chunk)+1); !slices.EqualFunc(whole, cut, bytes.Equal) {
			t.Fatalf("whole: % X\ncut: % X", whole, cut)
		}
	})
}

// replies returns a stream of frames the size of one node's answer to a poll.
func replies(n int) (stream []byte) {
	r := rand.New(rand.NewPCG(3, 4))
	for range n {
		stream = append(stream, sealed(r, 173)...)
	}
	return stream
}

func count(p *unpi.Parser, stream []byte) (n int) {
	for ; len(stream) > 0; stream = stream[min(4096, len(stream)):] {
		p.Feed(stream[:min(4096, len(stream))])
		for _, ok := p.Next(); ok; _, ok = p.Next() {
			n++
		}
	}
	return n
}

func TestParsingAllocatesNothing(t *testing.T) {
	stream := append([]byte{unpi.Start}, replies(100)...)
	var p unpi.Parser
	count(&p, stream)
	if n := testing.AllocsPerRun(10, func() { count(&p, stream) }); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

func BenchmarkParser(b *testing.B) {
	const frames = 1000
	stream := replies(frames)
	b.SetBytes(int64(len(stream)))
	b.ReportAllocs()
	var p unpi.Parser
	for b.Loop() {
		if count(&p, stream) != frames {
			b.Fatal("frames were lost")
		}
	}
	b.ReportMetric(float64(b.Elapsed())/float64(b.N)/frames, "ns/frame")
}
