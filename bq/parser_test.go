package bq

import (
	"bytes"
	"math/rand/v2"
	"testing"
)

func TestGarbageCostsNoIntactFrame(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	parser := Parser{Accept: func(f Frame) bool { return f.IsResponse() && f.Register == 0x057E && len(f.Data) == 26 }}
	for i := range 2000 {
		var stream []byte
		for range random.IntN(12) {
			stream = append(stream, byte(random.Uint32()))
		}
		want := Frame{Kind: Response, Device: uint8(i % 64), Register: 0x057E, Data: bytes.Repeat([]byte{byte(i)}, 26)}
		stream = want.Append(stream)
		found := 0
		for len(stream) > 0 {
			n := 1 + random.IntN(len(stream))
			parser.Feed(stream[:n])
			stream = stream[n:]
			for f, ok := parser.Next(); ok; f, ok = parser.Next() {
				if found++; f.String() != want.String() {
					t.Fatalf("got %v, want %v", f, want)
				}
			}
		}
		if found != 1 {
			t.Fatalf("frame %d was found %d times by its last byte", i, found)
		}
	}
}

func TestParserAllocatesNothing(t *testing.T) {
	stream := unhex(t, "55 01 00 05 80 FF FF 01 5E")
	var parser Parser
	if n := testing.AllocsPerRun(100, func() {
		parser.Feed(stream)
		if _, ok := parser.Next(); !ok {
			t.Fatal("no frame")
		}
	}); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

func FuzzParserAccountsForEveryByte(f *testing.F) {
	f.Add(unhex(f, "7F D0 03 0A 01 0F 84 01 00 05 80 FF FF 01 5E F0"), 3)
	f.Fuzz(func(t *testing.T, stream []byte, cut int) {
		total := 0
		parser := Parser{Patient: cut%2 == 0, Skipped: func(p []byte) { total += len(p) }}
		drain := func() {
			for frame, ok := parser.Next(); ok; frame, ok = parser.Next() {
				if err := frame.Validate(); err != nil {
					t.Fatal(err)
				}
				total += frame.Len()
			}
		}
		cut = min(max(cut, 0), len(stream))
		parser.Feed(stream[:cut])
		drain()
		parser.Feed(stream[cut:])
		parser.Flush()
		drain()
		if total != len(stream) {
			t.Fatalf("%d of %d bytes came out", total, len(stream))
		}
	})
}
