package mqtt

import (
	"bufio"
	"bytes"
	"testing"

	"github.com/eclipse/paho.golang/packets"
)

// FuzzBrokerBytes holds that what passes the filter is one whole, small packet, which the library reads with no panic.
func FuzzBrokerBytes(f *testing.F) {
	for _, seed := range []string{"\x20\x03\x00\x00\x00", "\x20\x06\x00\x00\x03\x21\x00\x0a", "\x40\x02\x00\x01", "\xd0\x00", "\xe0\x02\x8b\x00"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, stream []byte) {
		if raw, err := nextPacket(bufio.NewReader(bytes.NewReader(stream))); err == nil {
			rest := bytes.NewReader(raw)
			if _, err := packets.ReadPacket(rest); err != nil || rest.Len() > 0 || len(raw) > min(len(stream), maxIncoming+4) {
				t.Errorf("% X has passed: %v", raw, err)
			}
		}
		rest := bytes.NewReader(stream)
		if _, _, err := readAnswer311(rest); err == nil && len(stream)-rest.Len() != 2+int(stream[1]) {
			t.Errorf("MQTT 3.1.1 has taken %d bytes", len(stream)-rest.Len())
		}
	})
}
