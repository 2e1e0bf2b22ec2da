package decode

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"math"
	"os"
	"regexp"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"
	"testing/iotest"

	"pgregory.net/rapid"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/support/testenv"
	"github.com/rackbms/rackbms/unpi"
	"github.com/rackbms/rackbms/wbms"
)

// Frames from TI's note on command frames.
const (
	tsrefOn  = "D0 03 0A 01 0F 84"
	wrapped  = "FE 07 00 5A 0A 00 D0 03 0A 01 0F 84 04"
	tiReply  = "FE 0D 00 5A 0A 00 01 00 05 80 FF FF 01 5E 2D F1 03 00 59"
	askForER = "FE 01 00 3A 09 00 32"
)

type outcome struct {
	items  []*Item
	totals Totals
	notes  []string
	err    error
}

func run(readers ...io.Reader) (o outcome) {
	var inputs []Input
	for i, r := range readers {
		inputs = append(inputs, Input{Name: fmt.Sprint("file", i+1), Reader: r})
	}
	o.totals, o.err = Run(inputs, Options{Note: func(s string) { o.notes = append(o.notes, s) }}, func(it *Item) error {
		o.items = append(o.items, it)
		return nil
	})
	return o
}

func runText(text string) outcome { return run(strings.NewReader(text)) }

func (o outcome) text() string {
	var text []byte
	for _, it := range o.items {
		text = it.AppendText(text)
	}
	return string(text) + strings.Join(o.notes, "\n")
}

func (o outcome) expect(t *testing.T, totals Totals, phrases ...string) {
	t.Helper()
	if o.err != nil || o.totals != totals {
		t.Errorf("got %v and error %v, want %v:\n%.2000s", o.totals, o.err, totals, o.text())
	}
	for _, phrase := range phrases {
		if !strings.Contains(o.text(), phrase) {
			t.Errorf("%q is missing from:\n%.2000s", phrase, o.text())
		}
	}
}

func bytesOf(text string) []byte {
	p, err := ParseHex(text)
	if err != nil {
		panic(err)
	}
	return p
}

func shared(t *testing.T, name string) []byte {
	data, err := os.ReadFile(testenv.Shared(t, "data/frames/"+name))
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func TestEveryPublishedFrame(t *testing.T) {
	register, correct := regexp.MustCompile(`0x([0-9A-F]{4})`), regexp.MustCompile(`correct bytes (.. ..)`)
	for name, want := range map[string]int{"bq.tsv": 214, "unpi.tsv": 10} {
		rows := strings.Split(strings.TrimSpace(string(shared(t, name))), "\n")[1:]
		if len(rows) != want {
			t.Errorf("%s has %d rows, want %d", name, len(rows), want)
		}
		var all string
		for _, row := range rows {
			cells := strings.Split(row, "\t")
			all += cells[0] + "\n"
			o := runText(cells[0])
			if len(o.items) != 1 || o.items[0].Hex.String() != cells[0] || o.items[0].OK == strings.HasSuffix(row, "\tno") {
				t.Fatalf("%s gives:\n%s", row, o.text())
			}
			it := o.items[0]
			if m := register.FindStringSubmatch(row); name == "bq.tsv" && m != nil && it.Register != m[1] {
				t.Errorf("%s: register %s", row, it.Register)
			}
			if m := correct.FindStringSubmatch(row); m != nil && it.Expected.String() != m[1] {
				t.Errorf("%s: expected %v", row, it.Expected)
			}
		}
		if o := runText(all); len(o.items) != want {
			t.Errorf("%s as one file gives %v", name, o.totals)
		}
	}
}

func TestRealCapture(t *testing.T) {
	o := run(bytes.NewReader(shared(t, "saleae-chips.csv")), bytes.NewReader(shared(t, "saleae-host.csv")))
	o.expect(t, Totals{Good: 334, Pings: 1}, "read as the bq79616's", "VCELL1 ", "26.30 C")
	if !slices.IsSortedFunc(o.items, func(a, b *Item) int { return int(a.at.Value - b.at.Value) }) || o.items[0].Kind != Ping {
		t.Error("the two lines are not merged by time")
	}
	cells := 0
	for _, it := range o.items {
		for _, v := range it.Values {
			if strings.HasPrefix(v.Name, "VCELL") && v.Value != nil {
				counts, _ := strconv.ParseUint(fmt.Sprintf("%X", []byte(v.Hex)), 16, 16)
				if cells++; math.Abs(*v.Value-float64(int16(counts))*190.73e-6) > 1e-6 {
					t.Errorf("%v", v)
				}
			}
		}
	}
	if cells == 0 {
		t.Error("no cell voltage is shown")
	}
}

func TestExplanations(t *testing.T) {
	response := func(register bq.Address, data ...byte) string {
		return Hex(bq.Frame{Kind: bq.Response, Register: register, Data: data}.Append(nil)).String()
	}
	good, bad := Totals{Good: 1}, Totals{Bad: 1}
	for _, c := range []struct {
		in      string
		totals  Totals
		phrases []string
	}{
		{wrapped, good, []string{"every node", "broadcast write", "CONTROL2", "TSREF_EN"}},
		{tiReply, good, []string{"reply from node 0", "tick 258349 (2.583 s)", "VCELL12", "no result"}},
		{askForER, good, []string{"packet-error-rate"}},
		{"FE 00 00 39 00 39", good, []string{"subsystem 25"}},
		{response(0x0580, 0x80, 0xE8), good, []string{"3.3000 V"}},
		// The wireless guide's worked example, and its reference resistor.
		{Hex(wbms.Reply{Data: bytesOf(response(0x05B4, 0x27, 0x6C, 0x07, 0x1A))}.Append(nil)).String(), good,
			[]string{"50.460 %, 10186 Ohm, 28.1 C", "1000 Ohm, the reference"}},
		{response(0x05B4, 0x4E, 0x20, 0, 0), good, []string{"open", "shorted"}},
		{response(0x0581, 0xE8), good, []string{"VCELL12_LO"}},
		{response(0x2001, 0x14), good, []string{"DEV_CONF1", "NFAULT_EN FCOMM_EN"}},
		{"FE 01 00 3A 09 00 00", bad, []string{"should be 32"}},
		{"FE 01 00 3A 09 00", bad, []string{"cut short: 6 of 7", "it is 32"}},
		{"FE 00 00 39 00 38", bad, []string{"should be 39"}},
		{"D0 03 0A 01 84 0F", bad, []string{"should be 0F 84; the low byte goes first"}},
		{"FE 07 00 5A 0A 00 D0 03 0A 01 0F 85 05", bad, []string{"should be 0F 84"}},
		{"D0 03 0A 01", Totals{StrayBytes: 4}, []string{"would be 0F 84"}},
		{tiReply[:32] + wrapped, Totals{Good: 1, Bad: 1}, []string{"cut short: 11 of 19"}},
		{tsrefOn + wrapped + tsrefOn, Totals{Good: 3}, nil},
		{strings.Repeat("FF", 14) + tsrefOn, good, []string{"padding: 14 bytes"}},
		{"0FF#7D0100", good, []string{"number 1"}},
		{"(1.5) can0 0C9#80E880E9FFFF0000", good, []string{"board 2, frame 1", "cell 53            80 E8  3.3000 V", "no result"}},
		// The wired guide's worked example.
		{"  can0  072   [8]  4E 20 00 00 00 00 26 E6   'N ....&.'", good, []string{"device 4 GPIO11", "device 4 GPIO8", "9916 Ohm, 22.8 C"}},
		{"t52160003FFFEC6B8", good, []string{"counter 3", "-80.200 A"}},
		{"521#0083FFFEC6B8", good, []string{"FF FE C6 B8  system error"}},
		{"can0 123#R2\ncan0 123##100\ncan0 123#0\ncan0 123 [2] 00", Totals{Good: 1, BadLines: 3}, []string{"line 2: this is a CAN FD"}},
	} {
		t.Run(c.in, func(t *testing.T) { runText(c.in).expect(t, c.totals, c.phrases...) })
	}
}

func TestChipIsGuessedAgainWhenItShowsItself(t *testing.T) {
	partID := Hex(bq.Frame{Kind: bq.Response, Register: 0x0500, Data: []byte{0x21}}.Append(nil)).String()
	o := runText(strings.Repeat(tsrefOn+"\n", 600) + partID + "\n" + tiReply)
	o.expect(t, Totals{Good: 602}, "from here on, registers are read as the bq79616's", "VCELL4 ")
}

func TestDamagedDataIsNeverANumber(t *testing.T) {
	if text := runText("01 00 05 80 80 E8 00 00").text(); strings.Contains(text, "3.3") {
		t.Error(text)
	}
}

func TestStrayStartLosesNoFrame(t *testing.T) {
	for _, frame := range []string{wrapped, tiReply, askForER, tsrefOn, "00 00 20 01 14 24 55"} {
		for _, stray := range []string{"FE", "FE FE", "FE 20 00 5A", "FE FF 03 5A 0A"} {
			if len(stray) > 5 && frame[0] != 'F' {
				continue // that is a host frame's whole header
			}
			o := run(bytes.NewReader(bytesOf(stray + strings.Repeat(frame, 100))))
			if o.totals.Good != 100 {
				t.Errorf("%s before 100 of %s: %v", stray, frame, o.totals)
			}
		}
	}
}

// However the input is damaged and cut, every byte is shown once and in order, and the frames after the damage are found.
func TestEveryByteIsAccountedFor(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		frame := bytesOf(rapid.SampledFrom([]string{tiReply, wrapped}).Draw(t, "frame"))
		noise := rapid.SliceOfN(rapid.OneOf(rapid.Byte(), rapid.SampledFrom([]byte{unpi.Start, 0, 0x5A})), 0, 40).Draw(t, "noise")
		in := slices.Concat(frame, noise, frame[:rapid.IntRange(0, len(frame)-2).Draw(t, "cut")], bytes.Repeat(frame, 12))
		whole, bytewise := run(bytes.NewReader(in)), runText(strings.ReplaceAll(Hex(in).String(), " ", "\n"))
		for _, o := range []outcome{whole, bytewise, run(iotest.OneByteReader(bytes.NewReader(in)))} {
			var out []byte
			found := 0
			for _, it := range o.items {
				if out = append(out, it.Hex...); it.OK && bytes.Equal(it.Hex, frame) {
					found++
				}
			}
			if !bytes.Equal(in, out) || found < 13 {
				t.Fatalf("found %d frames:\n%s", found, o.text())
			}
		}
	})
}

func FuzzRun(f *testing.F) {
	for _, seed := range []string{tiReply, "[12:00:01.5] TX: " + wrapped, "(1.5) can0 065#00", saleaeHeader + "1.0,0xFE,,\n", recording, string(bytesOf(tiReply))} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, in []byte) {
		o := run(bytes.NewReader(in))
		if _, err := json.Marshal(o.items); err != nil {
			t.Fatal(err, o.text())
		}
	})
}

type endless struct {
	unit []byte
	at   int
}

func (e *endless) Read(p []byte) (int, error) {
	n := copy(p, e.unit[e.at:])
	e.at = (e.at + n) % len(e.unit)
	return n, nil
}

func TestMemoryDoesNotGrow(t *testing.T) {
	heap := func() int64 {
		var m runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&m)
		return int64(m.HeapAlloc)
	}
	// The frame that never ends on one lane must not dam the other.
	in := io.MultiReader(strings.NewReader("RX FE 40 00 5A\nTX\n"), &endless{unit: []byte(tiReply + "\n")})
	var early int64
	seen := 0
	_, err := Run([]Input{{Reader: in}}, Options{}, func(*Item) error {
		switch seen++; seen {
		case 2000:
			early = heap()
		case 30_000:
			if grown := heap() - early; grown > 256<<10 {
				t.Errorf("the heap grew by %d bytes", grown)
			}
			return io.ErrClosedPipe
		}
		return nil
	})
	if seen != 30_000 {
		t.Error(seen, err)
	}
}

// BenchmarkRun explains polls of four monitors, as text.
func BenchmarkRun(b *testing.B) {
	var reply wbms.Reply
	for device := range uint8(4) {
		reply.Data = bq.Frame{
			Kind: bq.Response, Device: device, Register: 0x057E, Data: bytes.Repeat([]byte{0x80, 0xE8}, 13),
		}.Append(reply.Data)
	}
	frame := reply.Append(nil)
	for name, unit := range map[string][]byte{"binary": frame, "log": fmt.Appendf(nil, "[12:00:01.250] RX: % X\n", frame)} {
		b.Run(name, func(b *testing.B) {
			in := bytes.Repeat(unit, 1000)
			b.SetBytes(int64(len(in)))
			var text []byte
			for b.Loop() {
				totals, err := Run([]Input{{Reader: bytes.NewReader(in)}}, Options{}, func(it *Item) error {
					text = it.AppendText(text[:0])
					return nil
				})
				if err != nil || totals.Good != 1000 {
					b.Fatal(totals, err)
				}
			}
		})
	}
}
