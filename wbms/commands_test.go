package wbms_test

import (
	"fmt"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/rackbms/rackbms/unpi"
	"github.com/rackbms/rackbms/wbms"
)

func decode(t *testing.T, wire []byte) unpi.Frame {
	t.Helper()
	f, err := unpi.Decode(wire)
	if err != nil {
		t.Fatal(err)
	}
	return f
}

// The first example of TI's note on command frames.
func ExampleCommandSet_Request() {
	r, _ := wbms.PublicCommands().Request(wbms.PacketErrorRate, wbms.NodeFields(1))
	fmt.Printf("% X\n", r.Frame)
	// Output: FE 01 00 3A 09 00 32
}

func TestOnlyTheEmulatorsSetHasPlaceholders(t *testing.T) {
	public, emulator := wbms.PublicCommands(), wbms.EmulatorCommands()
	if public.HasPlaceholders() || public.CanBringUp(false) || public.HasReply(wbms.PacketErrorRate) {
		t.Error("the public set holds more than is public")
	}
	if !emulator.HasPlaceholders() || !emulator.CanBringUp(true) || !emulator.CanBringUp(false) {
		t.Error("the emulator's set is incomplete or unmarked")
	}
	if _, err := public.BringUp(wbms.DefaultNetwork(), nil); err == nil || !strings.Contains(err.Error(), "no reset command") {
		t.Error(err)
	}
}

func TestBringUpIsUnderstoodAsItWasMeant(t *testing.T) {
	set, n := wbms.EmulatorCommands(), wbms.DefaultNetwork()
	n.Nodes, n.MinNodes, n.Deny = 2, 1, 0x1FF
	steps, err := set.BringUp(n, []wbms.MAC{0xA1, 0xB2})
	if err != nil {
		t.Fatal(err)
	}
	var got []string
	for _, step := range steps {
		call, ok := set.Identify(decode(t, step.Frame))
		if !ok || call.Command != step.Command || !call.Placeholder {
			t.Fatalf("% X is taken for %+v", step.Frame, call)
		}
		if call.Command == wbms.SetNetwork && (wbms.Network{}).With(call.Values) != n {
			t.Errorf("the network arrives as %v", call.Values)
		}
		if node, ok := call.Values.Node(); ok {
			call.Command += wbms.Command(fmt.Sprintf("(%d %X)", node, call.Values["mac"]))
		}
		got = append(got, string(call.Command))
	}
	if want := "reset set-mode set-network join-selective add-node(1 A1) add-node(2 B2) start"; strings.Join(got, " ") != want {
		t.Errorf("got %v", got)
	}
	for _, macs := range [][]wbms.MAC{{1}, {7, 7}} {
		if _, err := set.BringUp(n, macs); err == nil {
			t.Errorf("%v is taken", macs)
		}
	}
}

func TestReplies(t *testing.T) {
	set := wbms.EmulatorCommands()
	// TI's note gives A4 70 7D 3F for 0.99.
	f := unpi.Frame{Type: 0x7A, Opcode: 0x09, Payload: []byte{0, 2, 0xA4, 0x70, 0x7D, 0x3F}}
	values, err := set.Reply(wbms.PacketErrorRate, f)
	rate, _ := values.Float("rate")
	if node, _ := values.Node(); err != nil || node != 3 || float32(rate) != 0.99 {
		t.Errorf("%v, %v", values, err)
	}
	f.Payload = f.Payload[:5]
	if _, err := set.Reply(wbms.PacketErrorRate, f); err == nil {
		t.Error("a short reply is taken")
	}
	_, err = set.Reply(wbms.Start, decode(t, set.AppendReply(nil, wbms.Start, nil, 2)))
	if err == nil || !strings.Contains(err.Error(), "status 2") {
		t.Error(err)
	}
	if n := set.Increase(wbms.NodeStatistics, "retries", wbms.Fields{"retries": 0xFFFFFFFE}, wbms.Fields{"retries": 3}); n != 5 {
		t.Errorf("a counter moved %d across its wrap", n)
	}
}

func TestFileOfVersion1(t *testing.T) {
	set, err := wbms.LoadCommandSet("testdata/v1.toml")
	if err != nil {
		t.Fatal(err)
	}
	n := wbms.DefaultNetwork()
	n.Nodes = 2
	steps, err := set.BringUp(n, []wbms.MAC{0x010203040506, 0x0A0B0C0D0E0F})
	if err != nil {
		t.Fatal(err)
	}
	var got []string
	for _, s := range steps {
		f := decode(t, s.Frame)
		got = append(got, fmt.Sprintf("%02X %02X [% X] %v %v", byte(f.Type), f.Opcode, f.Payload, s.Replies, s.Wait))
	}
	want := `5A C0 [] false 500ms
3A C1 [10 00 00] true 0s
3A C2 [DD DD 02 01 36 00 00 00 00 00] true 0s
3A C3 [] true 0s
3A C4 [02 01 02 03 04 05 06 00 0A 0B 0C 0D 0E 0F 01] true 0s
3A C5 [] true 0s`
	if strings.Join(got, "\n") != want {
		t.Errorf("got\n%s", strings.Join(got, "\n"))
	}
	if call, ok := set.Identify(decode(t, steps[4].Frame)); !ok || len(call.Each) != 2 || call.Each[1]["mac"] != 0x0A0B0C0D0E0F {
		t.Errorf("add-node is taken for %+v", call)
	}
	if _, err := set.Reply(wbms.Start, unpi.Frame{Type: 0x5A, Opcode: 0xD5, Payload: []byte{1}}); err != nil {
		t.Error(err)
	}
}

func TestPublicFileWorksOnceItIsFilledIn(t *testing.T) {
	text, err := os.ReadFile("public.toml")
	if err != nil {
		t.Fatal(err)
	}
	text = regexp.MustCompile(`(?m)^# (\[|\]|  "|\w+ =)`).ReplaceAll(text, []byte("$1"))
	set, err := wbms.ParseCommandSet("mine.toml", []byte(strings.ReplaceAll(string(text), "opcode =\n", "opcode = 0x77\n")))
	if err != nil || !set.CanBringUp(true) || set.HasPlaceholders() {
		t.Fatal(err)
	}
}

func TestBadFilesSayWhereAndWhat(t *testing.T) {
	const start = "version = 1\n[command.start]\n"
	for text, want := range map[string]string{
		"":                                      "version",
		"version = 2\nnovel = 1":                "f.toml:1: version: this program reads command sets of version 1",
		"version = 1\n[command.go]\nopcode = 1": "f.toml:2: command.go: there is no such command",
		start:                                   "opcode",
		start + "opcode = 256":                  "f.toml:3: command.start.opcode",
		start + "opcode = 1\ntype = 0xFE":       "f.toml:4: command.start.type: 0xFE is no frame type",
		start + "opcode = 10\ntype = 0x5A":      "the raw command",
		start + "opcode = 1\nwait = '2h'":       "out of range",
		start + "opcode = 1\neach = ['1:u8']":   "only add-node",
		start + "opcode = 1\nreply = ['a:u8']":  `f.toml:4: command.start.reply: there is no field "a"`,
		start + "opcode = 1\nreply = ['_:i8']":  "cannot read",

		start + "opcode = 1\nrequest = ['256:u8']":                   "does not fit",
		start + "opcode = 1\nreply = ['status:u8', 'status:u8']":     "twice",
		start + "opcode = 1\nok = 256\nreply = ['status:u8']":        "f.toml:4: command.start.ok",
		"version = 1\n[command.add-node]\nopcode = 1":                "add mac",
		"version = 1\n[command.main-statistics]\nopcode=1\nreply=[]": "add tx_success",
	} {
		if _, err := wbms.ParseCommandSet("f.toml", []byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}

func FuzzCommandSet(f *testing.F) {
	for _, name := range []string{"emulator.toml", "testdata/v1.toml"} {
		text, err := os.ReadFile(name)
		if err != nil {
			f.Fatal(err)
		}
		f.Add(text, byte(0xC4), []byte{2, 1, 2, 3})
	}
	f.Fuzz(func(t *testing.T, text []byte, opcode byte, payload []byte) {
		set, err := wbms.ParseCommandSet("f.toml", text)
		if err != nil {
			return
		}
		set.Identify(unpi.Frame{Type: wbms.TypeRequest, Opcode: opcode, Payload: payload})
		steps, _ := set.BringUp(wbms.DefaultNetwork(), []wbms.MAC{1, 2, 3, 4, 5, 6, 7, 8})
		for _, step := range steps {
			if _, ok := set.Identify(decode(t, step.Frame)); !ok {
				t.Errorf("% X is not understood", step.Frame)
			}
			if !step.Replies {
				continue
			}
			if _, err := set.Reply(step.Command, decode(t, set.AppendReply(nil, step.Command, nil, 0))); err != nil {
				t.Error(err)
			}
		}
	})
}
