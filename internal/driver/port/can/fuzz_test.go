package can

import (
	"bytes"
	"testing"
)

// FuzzText reads a text as an adapter's line and as a port's address.
func FuzzText(f *testing.F) {
	for _, seed := range []string{"t12380011223344556677", "T1FFFFFFF1AA12AB", "r7FF8", "socketcan:can0", "slcan:tcp://[::1]:4001@9600"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if a, err := parseAddress(text); err == nil && (a.socket == "") == (a.port == "" || a.baud <= 0) {
			t.Errorf("the address is %+v", a)
		}
		frame, err := ParseLine([]byte(text))
		if err != nil {
			return
		}
		line := bytes.TrimSuffix(AppendLine(nil, &frame), []byte{EndOfLine})
		if frame.Validate() != nil || len(line) > len(text) || !bytes.EqualFold(line, []byte(text[:len(line)])) {
			t.Errorf("it reads as %v, which is written %s", frame, line)
		}
	})
}
