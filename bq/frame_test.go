package bq

import (
	"bytes"
	"encoding/hex"
	"errors"
	"os"
	"regexp"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/rackbms/rackbms/internal/support/testenv"
)

func unhex(t testing.TB, s string) []byte {
	t.Helper()
	p, err := hex.DecodeString(strings.ReplaceAll(s, " ", ""))
	if err != nil {
		t.Fatal(err)
	}
	return p
}

func TestExamplesOfTIsNote(t *testing.T) {
	if got := CRC([]byte("123456789")); got != 0x4B37 {
		t.Errorf("the check value of CRC-16/MODBUS is 4B37, not %04X", got)
	}
	for want, f := range map[string]Frame{
		"D0 03 0A 01 0F 84":       {Kind: BroadcastWrite, Register: 0x030A, Data: []byte{1}},
		"C0 05 80 17 0D EB":       {Kind: BroadcastRead, Register: 0x0580, Count: 24},
		"01 00 05 80 FF FF 01 5E": {Kind: Response, Register: 0x0580, Data: []byte{0xFF, 0xFF}},
	} {
		if got := f.Append(nil); !bytes.Equal(got, unhex(t, want)) {
			t.Errorf("%v gives % X, want %s", f, got, want)
		}
	}
}

func TestEveryKnownFrame(t *testing.T) {
	text, err := os.ReadFile(testenv.Shared(t, "data/frames/bq.tsv"))
	if err != nil {
		t.Fatal(err)
	}
	named := regexp.MustCompile(`0x([0-9A-F]{4}) ([A-Z][A-Z0-9_]+)`)
	refused := 0
	for _, row := range strings.Split(strings.TrimSpace(string(text)), "\n")[1:] {
		columns := strings.Split(strings.TrimSpace(row), "\t")
		raw := unhex(t, columns[0])
		f, err := Decode(raw)
		if columns[5] == "no" {
			if !errors.As(err, new(CRCError)) {
				t.Errorf("%s: got %v, want a CRC error", columns[0], err)
			}
			refused++
			continue
		}
		if err != nil || !bytes.Equal(f.Append(nil), raw) || f.IsResponse() != (columns[1] == "device->host") {
			t.Errorf("%s decodes to %v, %v", columns[0], f, err)
		}
		if m := named.FindStringSubmatch(columns[3]); m != nil && columns[2] == "BQ79616" {
			if r, ok := BQ79616().At(f.Register); !ok || r.Name != strings.TrimSuffix(m[2], "_HI") {
				t.Errorf("register %s is %s, but the map has %v", m[1], m[2], r)
			}
		}
	}
	if refused != 2 {
		t.Errorf("%d rows have a bad CRC, want 2", refused)
	}
}

func anyFrame(t *rapid.T) Frame {
	f := Frame{Kind: Kind(rapid.IntRange(0, 7).Draw(t, "kind")), Register: Address(rapid.Uint16().Draw(t, "register"))}
	if f.Kind.HasDevice() {
		f.Device = rapid.Uint8Range(0, MaxDevice).Draw(t, "device")
	}
	switch {
	case f.Kind.IsRead():
		f.Count = rapid.IntRange(1, MaxRead).Draw(t, "count")
	case f.IsResponse():
		f.Data = rapid.SliceOfN(rapid.Byte(), 1, MaxRead).Draw(t, "data")
	default:
		f.Data = rapid.SliceOfN(rapid.Byte(), 1, MaxWrite).Draw(t, "data")
	}
	return f
}

func TestFramesRoundTripAndAnyFlippedBitIsRefused(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		f := anyFrame(t)
		raw := f.Append(nil)
		got, err := Decode(raw)
		if err != nil || f.Validate() != nil || got.String() != f.String() || f.Len() != len(raw) {
			t.Fatalf("%v came back as %v, %v", f, got, err)
		}
		bit := rapid.IntRange(8, 8*len(raw)-1).Draw(t, "bit")
		raw[bit/8] ^= 1 << (bit % 8)
		if _, err := Decode(raw); err == nil {
			t.Fatalf("% X was accepted", raw)
		}
	})
}

func TestInvalidFrames(t *testing.T) {
	for _, f := range []Frame{
		{Kind: 8}, {Kind: SingleRead, Device: 64, Count: 1}, {Kind: StackRead}, {Kind: StackRead, Count: 129},
		{Kind: StackWrite}, {Kind: StackWrite, Data: make([]byte, 9)}, {Kind: Response},
	} {
		if f.Validate() == nil {
			t.Errorf("%v is taken as valid", f)
		}
	}
}

func TestAsWriteKeepsTheDevicesThatAKindIsFor(t *testing.T) {
	for kind, want := range map[Kind]Kind{
		SingleRead: SingleWrite, StackRead: StackWrite, BroadcastRead: BroadcastWrite, StackWrite: StackWrite, Response: Response,
	} {
		if got := kind.AsWrite(); got != want {
			t.Errorf("%v gives %v", kind, got)
		}
	}
}
