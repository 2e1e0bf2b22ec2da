package telnet

import (
	"bytes"
	"slices"
	"testing"
)

func TestBaudCommandIsAsInTheRFC(t *testing.T) {
	want := []byte{255, 250, 44, 1, 0, 0, 0x25, 0x80, 255, 240}
	if got := AppendBaud(nil, SetBaud, 9600); !bytes.Equal(got, want) {
		t.Fatalf("got % X, want % X", got, want)
	}
}

func FuzzDataSurvivesEscapesAndSplits(f *testing.F) {
	f.Add([]byte{255, 255, 250, 0, 255}, uint8(1))
	f.Add([]byte("plain"), uint8(3))
	f.Fuzz(func(t *testing.T, data []byte, size uint8) {
		var d Decoder
		for range d.Decode(data) { // any bytes at all must be harmless
			continue
		}
		d = Decoder{}
		var got, setting []byte
		stream := AppendData(AppendBaud(AppendData(nil, data), SetBaud, 0xFFFF), data)
		for piece := range slices.Chunk(stream, int(size)+1) {
			for item := range d.Decode(piece) {
				got, setting = append(got, item.Data...), append(setting, item.Setting...)
			}
		}
		if !bytes.Equal(got, slices.Concat(data, data)) || !bytes.Equal(setting, []byte{SetBaud, 0, 0, 255, 255}) {
			t.Fatalf("data % X, setting % X", got, setting)
		}
	})
}
