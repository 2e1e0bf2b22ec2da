package can

import (
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/rackbms/rackbms/internal/driver/port"
	"github.com/rackbms/rackbms/internal/support/clock"
)

// script is a port that has already received all that it will.
type script struct {
	port.Inbox
	written []byte
}

func (s *script) Write(p []byte) error      { s.written = append(s.written, p...); return nil }
func (s *script) Pulse(time.Duration) error { return nil }
func (s *script) TimesPulses() bool         { return false }
func (s *script) Close() error              { return nil }

func newBus(bitRate int) (*Bus, *script, error) {
	s := &script{Inbox: port.Inbox{Loop: clock.NewVirtual()}}
	b, err := Over(func() (port.Port, error) { return s, nil }, bitRate)()
	return b, s, err
}

// receive feeds text to a bus in pieces of a size.
func receive(text string, size int) (frames []Frame, bad uint64) {
	b, s, _ := newBus(DefaultBitRate)
	for piece := range slices.Chunk([]byte(text), size) {
		s.Put(piece)
		for f, ok, _ := b.Read(0); ok; f, ok, _ = b.Read(0) {
			frames = append(frames, f)
		}
	}
	return frames, b.BadLines()
}

var anyFrame = rapid.Custom(func(t *rapid.T) Frame {
	f := Frame{Length: rapid.Uint8Max(8).Draw(t, "length"), Extended: rapid.Bool().Draw(t, "extended"), Remote: rapid.Bool().Draw(t, "remote")}
	if f.ID = rapid.Uint32Max(MaxExtendedID).Draw(t, "id"); !f.Extended {
		f.ID &= MaxID
	}
	copy(f.Payload(), rapid.SliceOfN(rapid.Byte(), 8, 8).Draw(t, "data"))
	return f
})

func TestLines(t *testing.T) {
	for line, want := range map[string]string{
		"t10021133": "100#1133", "t0200": "020#", "T0000010021133": "00000100#1133", "r1002": "100#R2", "R1FFFFFFF8": "1FFFFFFF#R8",
		"t7ff2abcd": "7FF#ABCD", "t100211334D67": "100#1133",
	} {
		f, err := ParseLine([]byte(line))
		again := string(AppendLine(nil, &f))
		if err != nil || f.String() != want || !strings.EqualFold(again, strings.TrimSuffix(line, "4D67")+"\r") {
			t.Errorf("%s gives %v, %v, and then %q", line, f, err, again)
		}
	}
	for line, want := range map[string]error{
		"": ErrNotFrame, "S6": ErrNotFrame, "t100": errLength, "t1009": errLength, "t100211": errLength, "t1001112": errLength,
		"t1G00": errDigit, "t10011x": errDigit, "t1000123x": errDigit, "t8000": errID, "T200000000": errID,
	} {
		if _, err := ParseLine([]byte(line)); !errors.Is(err, want) {
			t.Errorf("%q gives %v, want %v", line, err, want)
		}
	}
}

func TestNoFrameIsLostToWhatLiesBetween(t *testing.T) {
	between := rapid.SampledFrom([]string{"", "\r", "\a", "z\r", "Z\r", "\n", "t12", "\x00\xFF", "V1013\r", strings.Repeat("9", 3000)})
	rapid.Check(t, func(t *rapid.T) {
		want := rapid.SliceOfN(anyFrame, 1, 10).Draw(t, "frames")
		var text []byte
		for _, f := range want {
			text = AppendLine(append(text, between.Draw(t, "between")...), &f)
		}
		if got, _ := receive(string(text), rapid.IntRange(1, 4000).Draw(t, "size")); !slices.Equal(got, want) {
			t.Fatalf("got %v, want %v", got, want)
		}
	})
}

func TestOnlyDamageIsCountedAndOnce(t *testing.T) {
	for text, want := range map[string]uint64{"\r\az\rZ\rt0010\r\n": 0, "t00\rt0011\r": 2, "t00t0010\r": 1, strings.Repeat("x", 5000) + "\r": 1} {
		if _, bad := receive(text, 7); bad != want {
			t.Errorf("%.20q counts %d, want %d", text, bad, want)
		}
	}
}

func TestWhatABusWrites(t *testing.T) {
	b, s, _ := newBus(250_000)
	for _, f := range []Frame{NewFrame(0x800), NewFrame(1, make([]byte, 9)...), {ID: 1 << 29, Extended: true}} {
		if b.Write(f) == nil {
			t.Errorf("%v was accepted", f)
		}
	}
	err := errors.Join(b.Write(NewFrame(0xFF, 0x7D, 1, 0)), b.Close())
	if want := "\rC\rS5\rO\rt0FF37D0100\rC\r"; err != nil || string(s.written) != want {
		t.Errorf("wrote %q with %v, want %q", s.written, err, want)
	}
	if _, _, err := newBus(500); err == nil || !strings.Contains(err.Error(), "500000") {
		t.Errorf("a rate in kbit/s gives %v", err)
	}
}

func TestAddresses(t *testing.T) {
	for text, want := range map[string]address{
		"socketcan:can0":             {socket: "can0"},
		"slcan:COM3":                 {port: "COM3", baud: 115200},
		"slcan:/dev/ttyUSB0@3000000": {port: "/dev/ttyUSB0", baud: 3_000_000},
		"slcan:tcp://localhost:7":    {port: "tcp://localhost:7", baud: 115200},
	} {
		if got, err := parseAddress(text); got != want || err != nil {
			t.Errorf("%s gives %+v, %v", text, got, err)
		}
	}
	for text, words := range map[string]string{
		"": "no CAN port", "can0": "write socketcan:can0", "slcan:": "not a CAN port", "socketcan:/dev/can0": "network interface",
		"slcan:COM3@fast": "no baud rate", "slcan:tcp://localhost": "lacks a port number",
	} {
		if err := Validate(text); err == nil || !strings.Contains(err.Error(), words) {
			t.Errorf("%q gives %v, want %q", text, err, words)
		}
	}
}

func FuzzBus(f *testing.F) {
	f.Add("t10021133\rT0000010021133\r\az\rr12", uint8(3))
	f.Fuzz(func(t *testing.T, text string, size uint8) {
		frames, _ := receive(text[:min(len(text), 10_000)]+"t1230\r", int(size)+1)
		if len(frames) == 0 || frames[len(frames)-1] != NewFrame(0x123) {
			t.Fatalf("the good frame is not the last of %v", frames)
		}
		for _, f := range frames {
			if err := f.Validate(); err != nil {
				t.Fatal(err)
			}
		}
	})
}

// Eight boards send 1920 frames a second, of 22 characters each: 422,400 baud.
func TestASlowSerialSideIsNamed(t *testing.T) {
	for address, slow := range map[string]bool{
		"slcan:/dev/ttyUSB0": true, "slcan:COM3@422399": true, "slcan:rfc2217://localhost:2000": true,
		"slcan:/dev/ttyUSB0@422400": false, "slcan:/dev/ttyACM0": false, "slcan:tcp://localhost:2000": false, "socketcan:can0": false,
	} {
		if got := TooSlow(address, 1920); strings.Contains(got, "422400 baud") != slow {
			t.Errorf("%s: %q", address, got)
		}
	}
}
