package modbus

import (
	"bytes"
	"reflect"
	"testing"
)

// These are the examples that Modbus guides have long used, for unit 17.
func TestKnownFrames(t *testing.T) {
	for _, c := range []struct {
		framing Framing
		reply   bool
		message Message
		frame   string
	}{
		{RTU, false, Message{0, 17, ReadRegisters, []byte{0, 0x6B, 0, 3}}, "\x11\x03\x00\x6B\x00\x03\x76\x87"},
		{RTU, false, Message{0, 17, WriteCoil, []byte{0, 0xAC, 0xFF, 0}}, "\x11\x05\x00\xAC\xFF\x00\x4E\x8B"},
		{RTU, false, Message{0, 17, WriteCoils, []byte{0, 0x13, 0, 0x0A, 2, 0xCD, 1}}, "\x11\x0F\x00\x13\x00\x0A\x02\xCD\x01\xBF\x0B"},
		{RTU, true, Message{0, 17, ReadInputs, []byte{3, 0xAC, 0xDB, 0x35}}, "\x11\x02\x03\xAC\xDB\x35\x20\x18"},
		{RTU, true, Message{0, 10, ReadCoils | Refused, []byte{2}}, "\x0A\x81\x02\xB0\x53"},
		{TCP, false, Message{1, 17, ReadRegisters, []byte{0, 0x6B, 0, 3}}, "\x00\x01\x00\x00\x00\x06\x11\x03\x00\x6B\x00\x03"},
	} {
		if got := c.framing.Append(nil, c.message); string(got) != c.frame {
			t.Errorf("got % X, want % X", got, c.frame)
		}
		find := c.framing.Request
		if c.reply {
			find = c.framing.Reply
		}
		// A byte at a time, after noise that claims to start a long frame.
		var found []Message
		var unread []byte
		for _, b := range []byte("\x11\x03\xF0" + c.frame) {
			m, rest, ok := find(append(unread, b))
			if unread = rest; ok {
				found = append(found, m)
			}
		}
		if !reflect.DeepEqual(found, []Message{c.message}) || len(unread) > 0 {
			t.Errorf("% X gives %v, and leaves % X", c.frame, found, unread)
		}
	}
}

func FuzzFind(f *testing.F) {
	f.Add([]byte("\x11\x03\x00\x6B\x00\x03\x76\x87\x00\x01\x00\x00\x00\x02\x11\x03"))
	f.Fuzz(func(t *testing.T, p []byte) {
		for _, framing := range []Framing{TCP, RTU} {
			for _, find := range []func([]byte) (Message, []byte, bool){framing.Request, framing.Reply} {
				m, rest, ok := find(p)
				if ok && !bytes.HasSuffix(p, append(framing.Append(nil, m), rest...)) || !ok && len(rest) >= 2*Longest {
					t.Fatalf("found %v, %v, and left % X", m, ok, rest)
				}
			}
		}
	})
}
