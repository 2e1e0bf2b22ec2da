package wbms_test

import (
	"bytes"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/rackbms/rackbms/internal/support/testenv"
	"github.com/rackbms/rackbms/unpi"
	"github.com/rackbms/rackbms/wbms"
)

// The examples are those of TI's note on command frames.
func ExampleAppendRaw() {
	fmt.Printf("% X\n", wbms.AppendRaw(nil, wbms.Broadcast, []byte{0xD0, 0x03, 0x0A, 0x01, 0x0F, 0x84}))
	// Output: FE 07 00 5A 0A 00 D0 03 0A 01 0F 84 04
}

func ExampleParseReply() {
	f, _ := unpi.Decode([]byte("\xFE\x0D\x00\x5A\x0A\x00\x01\x00\x05\x80\xFF\xFF\x01\x5E\x2D\xF1\x03\x00\x59"))
	r, _ := wbms.ParseReply(f)
	fmt.Printf("node %d: % X at tick %d\n", r.Node, r.Data, r.Ticks)
	fmt.Println(r.Ticks.Duration(wbms.ShortTick).Milliseconds(), "or", r.Ticks.Duration(wbms.LongTick).Milliseconds(), "ms")
	// Output:
	// node 0: 01 00 05 80 FF FF 01 5E at tick 258349
	// 2583 or 4004 ms
}

func TestPublishedRawFramesRoundTrip(t *testing.T) {
	table, err := os.ReadFile(testenv.Shared(t, "data/frames/unpi.tsv"))
	if err != nil {
		t.Fatal(err)
	}
	seen := 0
	for row := range strings.Lines(string(table)) {
		var wire, again []byte
		text, meaning, _ := strings.Cut(row, "\t")
		if _, err := fmt.Sscanf(strings.ReplaceAll(text, " ", ""), "%X", &wire); err != nil || !wbms.IsRaw(decode(t, wire)) {
			continue
		}
		if r, ok := wbms.ParseReply(decode(t, wire)); ok && strings.HasPrefix(meaning, "reply") {
			again = r.Append(nil)
		} else if node, commands, ok := wbms.ParseRaw(decode(t, wire)); ok {
			again = wbms.AppendRaw(nil, node, commands)
		}
		if seen++; !bytes.Equal(again, wire) {
			t.Errorf("%s came back as % X", text, again)
		}
	}
	if seen != 4 {
		t.Errorf("%d raw frames", seen)
	}
}

func TestShortFramesAreNoReplies(t *testing.T) {
	for n := range 6 {
		if _, ok := wbms.ParseReply(unpi.Frame{Type: 0x5A, Opcode: 0x0A, Payload: make([]byte, n)}); ok != (n == 5) {
			t.Errorf("%d bytes: %v", n, ok)
		}
	}
}
