package unpi_test

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/rackbms/rackbms/internal/support/testenv"
	"github.com/rackbms/rackbms/unpi"
)

func unhex(tb testing.TB, s string) []byte {
	tb.Helper()
	p, err := hex.DecodeString(strings.ReplaceAll(s, " ", ""))
	if err != nil {
		tb.Fatal(err)
	}
	return p
}

// The first example of TI's note on command frames.
func ExampleFrame() {
	f := unpi.Frame{Type: 0x3A, Opcode: 0x09, Payload: []byte{0}}
	fmt.Println(f, "is a", f.Type.Kind(), "to subsystem", f.Type.Subsystem())
	// Output: FE 01 00 3A 09 00 32 is a request to subsystem 26
}

func TestPublishedFramesRoundTrip(t *testing.T) {
	table, err := os.ReadFile(testenv.Shared(t, "data/frames/unpi.tsv"))
	if err != nil {
		t.Fatal(err)
	}
	rows := strings.Split(strings.TrimSpace(string(table)), "\n")[1:]
	if len(rows) < 10 {
		t.Fatalf("only %d rows", len(rows))
	}
	for _, row := range rows {
		text, _, _ := strings.Cut(row, "\t")
		wire := unhex(t, text)
		if f, err := unpi.Decode(wire); err != nil || f.String() != text || f.Len() != len(wire) {
			t.Errorf("%s decodes to %v, %v", text, f, err)
		}
		if got := parse(t, &unpi.Parser{}, wire, 1); len(got) != 1 || !bytes.Equal(got[0], wire) {
			t.Errorf("%s parses to % X", text, got)
		}
	}
}

func TestDecodeSaysWhatIsWrong(t *testing.T) {
	for text, want := range map[string]error{
		"":                     unpi.ErrTruncated,
		"FE 01 00 3A 09 00":    unpi.ErrTruncated,
		"FD 01 00 3A 09 00 32": unpi.ErrNotFrame,
		"FE 00 00 00 00 00":    unpi.ErrNotFrame,
		"FE 01 00 3A 09 00 00": unpi.ChecksumError{Got: 0, Want: 0x32},
	} {
		if _, err := unpi.Decode(unhex(t, text)); !errors.Is(err, want) {
			t.Errorf("%q: got %v, want %v", text, err, want)
		}
	}
}

func TestChecksumAtEveryLength(t *testing.T) {
	var p []byte
	var want byte
	for i := range 100 {
		if got := unpi.Checksum(p); got != want {
			t.Fatalf("%d bytes: got %02X, want %02X", i, got, want)
		}
		p = append(p, byte(i*i*37+11))
		want ^= p[i]
	}
}
