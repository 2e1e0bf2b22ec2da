package chip_test

import (
	"encoding/hex"
	"fmt"
	"math/rand/v2"
	"path"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/emulator/chip"
	"github.com/rackbms/rackbms/thermistor"
)

// These tests give every address, code and time as a literal from TI's
// documents, and frame the bytes themselves, so that a slip in package bq shows too.

// board is a monitor's surroundings, held still.
type board struct {
	cells  []rack.Voltage
	pins   [11]thermistor.Ratio
	bar    rack.Voltage
	shared int
	high   uint16
}

func (b *board) Channels(rack.Instant) []rack.Voltage         { return b.cells }
func (b *board) Bar() (rack.Voltage, int)                     { return b.bar, b.shared }
func (b *board) Pin(pin int, _ rack.Instant) thermistor.Ratio { return b.pins[pin-1] }
func (b *board) Drive(high uint16, _ rack.Instant)            { b.high = high }

func (b *board) fill(volts float64) {
	for i := range b.cells {
		b.cells[i] = rack.Of(volts, rack.Volt)
	}
}

// rig is a stack in shutdown, with 3.3 V on every input and every pin at half of the reference.
type rig struct {
	testing.TB
	*chip.Stack
	now rack.Instant
	// chips[i] and boards[i] are i hops north of the UART.
	chips  []*chip.Chip
	boards []*board
	// reply is when the last reply was on the line, counted from the end of its command.
	reply [2]time.Duration
}

func newRig(tb testing.TB, ring bool, kinds ...*bq.Chip) *rig {
	r, random := &rig{TB: tb, now: rack.Instant(time.Second)}, rand.New(rand.NewPCG(1, 2))
	for _, kind := range kinds {
		b := &board{cells: make([]rack.Voltage, kind.Cells)}
		b.fill(3.3)
		for i := range b.pins {
			b.pins[i] = 0.5
		}
		var inputs chip.Inputs
		if kind.Cells > 0 {
			inputs = b
		}
		c := chip.New(kind, inputs, random)
		c.SetTimerError(0)
		r.chips, r.boards = append(r.chips, c), append(r.boards, b)
	}
	r.Stack = chip.NewStack(r.chips, ring)
	return r
}

var bridge, bq616, bq706, bq718 = bq.BQ79600(), bq.BQ79616(), bq.BQ78706(), bq.BQ79718()

// lone returns one awake chip that is the top of its stack, with address 0.
func lone(tb testing.TB, kind *bq.Chip) *rig {
	r := newRig(tb, false, kind)
	r.play(map[*bq.Chip]string{bridge: "ping 2.75ms", bq616: "ping 2.25ms", bq706: "ping 4ms", bq718: "ping 4ms"}[kind])
	r.play("wait 15ms; D0 0309 01; D0 0306 00; D0 0308 01")
	return r
}

func crc(p []byte) uint16 {
	sum := uint16(0xFFFF)
	for _, b := range p {
		sum ^= uint16(b)
		for range 8 {
			sum = sum>>1 ^ 0xA001*(sum&1)
		}
	}
	return sum
}

// framed returns some hex with its CRC, which a leading ! spoils.
func framed(tb testing.TB, text string) []byte {
	tb.Helper()
	text, spoilt := strings.CutPrefix(text, "!")
	p, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		tb.Fatal(err)
	}
	sum := crc(p)
	if spoilt {
		sum++
	}
	return append(p, byte(sum), byte(sum>>8))
}

// describe writes responses as "device:data", or as "bad" where the CRC is.
func describe(p []byte) string {
	var list []string
	for len(p) > 0 {
		n := min(int(p[0])+7, len(p))
		if n < 7 || crc(p[:n]) != 0 {
			list = append(list, "bad")
		} else {
			list = append(list, fmt.Sprintf("%d:%X", p[1], p[4:n-2]))
		}
		p = p[n:]
	}
	return strings.Join(list, " ")
}

func (r *rig) send(command string) []byte {
	r.Helper()
	frame := framed(r, command)
	r.now = r.now.Add(time.Duration(len(frame)) * 10 * time.Microsecond)
	reply, span := r.Execute(r.now, frame, nil)
	r.reply = [2]time.Duration{span.Start.Sub(r.now), span.End.Sub(r.now)}
	r.now = max(r.now, span.End)
	return reply
}

// play runs steps that end at a semicolon or a line's end. A step is "ping TIME", "wait TIME", "join",
// which gives a lone chip address 0, "sync", which is eight dummy writes,
// or a command without its CRC. After "->" come the responses that it must get; ? is any digit.
func (r *rig) play(script string) {
	r.Helper()
	for step := range strings.FieldsFuncSeq(script, func(c rune) bool { return c == ';' || c == '\n' }) {
		command, want, checked := strings.Cut(strings.TrimSpace(step), "->")
		switch verb, rest, _ := strings.Cut(command, " "); verb {
		case "":
		case "join":
			r.play("D0 0309 01; D0 0306 00")
		case "sync":
			r.play(dummies("D0"))
		case "ping", "wait":
			d, err := time.ParseDuration(rest)
			if err != nil {
				r.Fatal(err)
			}
			if r.now = r.now.Add(d); verb == "ping" {
				r.Ping(r.now, d)
			}
		default:
			got := describe(r.send(command))
			if ok, _ := path.Match(strings.TrimSpace(want), got); !ok && (checked || got != "") {
				r.Fatalf("%s: got %q, want %q", command, got, strings.TrimSpace(want))
			}
		}
	}
}

// words reads results from device 0.
func (r *rig) words(first, count int) []int {
	r.Helper()
	reply := r.send(fmt.Sprintf("80 00 %04X %02X", first, 2*count-1))
	if len(reply) != 2*count+6 {
		r.Fatalf("reading %04X: got % X", first, reply)
	}
	list := make([]int, count)
	for i := range list {
		list[i] = int(reply[4+2*i])<<8 | int(reply[5+2*i])
	}
	return list
}

// cell returns a cell of a BQ78706 or BQ79718 in millivolts.
func (r *rig) cell(n int) float64 {
	r.Helper()
	return float64(r.words(0x0598-2*n, 1)[0]) / 10
}

// cell616 is cell for a BQ79616.
func (r *rig) cell616(n int) float64 {
	r.Helper()
	return float64(int16(r.words(0x0588-2*n, 1)[0])) * 0.19073
}

func (r *rig) near(what string, got, want, within float64) {
	r.Helper()
	if got < want-within || got > want+within {
		r.Errorf("%s is %s, want %v within %v", what, strconv.FormatFloat(got, 'g', 6, 64), want, within)
	}
}

func (r *rig) modes(want ...chip.Mode) {
	r.Helper()
	for i, m := range want {
		if got := r.chips[i].Mode(r.now); got != m {
			r.Fatalf("chip %d is in mode %d, want %d", i, got, m)
		}
	}
}
