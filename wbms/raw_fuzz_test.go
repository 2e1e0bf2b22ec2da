package wbms_test

import (
	"bytes"
	"testing"

	"github.com/rackbms/rackbms/unpi"
	"github.com/rackbms/rackbms/wbms"
)

func FuzzRawFrames(f *testing.F) {
	f.Add([]byte{0x00, 0x01, 0x00, 0x05, 0x80, 0xFF, 0xFF, 0x01, 0x5E, 0x2D, 0xF1, 0x03, 0x00})
	f.Fuzz(func(t *testing.T, payload []byte) {
		payload = payload[:min(len(payload), unpi.MaxPayload)]
		frame := unpi.Frame{Type: wbms.TypeAsynchronous, Opcode: wbms.OpcodeRaw, Payload: payload}
		if reply, ok := wbms.ParseReply(frame); ok && !bytes.Equal(decode(t, reply.Append(nil)).Payload, frame.Payload) {
			t.Errorf("as a reply it is %+v", reply)
		}
		node, commands, ok := wbms.ParseRaw(frame)
		if ok && !bytes.Equal(decode(t, wbms.AppendRaw(nil, node, commands)).Payload, frame.Payload) {
			t.Errorf("as a command it is % X for node %d", commands, node)
		}
	})
}
