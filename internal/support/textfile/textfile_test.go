package textfile

import (
	"errors"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
)

func lines(r io.Reader, encoding string) (all []string, guessed string, err error) {
	t, err := NewReader(r, encoding)
	if err != nil {
		return nil, "", err
	}
	for {
		line, err := t.Next()
		if errors.Is(err, io.EOF) {
			return all, t.Guessed, nil
		} else if err != nil {
			return nil, "", err
		}
		all = append(all, line)
	}
}

func TestEncodings(t *testing.T) {
	for _, c := range []struct{ bytes, named, want, guessed string }{
		{"\xef\xbb\xbf°C", "gbk", "°C", ""},
		{"\xff\xfe\xb0\x00C\x00", "", "°C", ""},
		{"\xfe\xff\x00\xb0\x00C", "", "°C", ""},
		{"a\x00b\x00\xb0\x00", "", "ab°", ""},
		{"\x00a\x00b\x00\xb0", "", "ab°", ""},
		{"\xff\xfe\x00\x00\xb0\x00\x00\x00", "", "°", ""},
		{"\xb5\xe7\xd1\xb9 1", "", "电压 1", "GBK"},
		{"Gr\xf6\xdfe \xb0C", "", "Größe °C", "Windows-1252"},
		{"\xb5\xe7", "windows-1252", "µç", ""},
		{strings.Repeat("x", sniffed-1) + "电", "", strings.Repeat("x", sniffed-1) + "电", ""},
	} {
		got, guessed, err := lines(strings.NewReader(c.bytes), c.named)
		if err != nil || !slices.Equal(got, []string{c.want}) || guessed != c.guessed {
			t.Errorf("%.20q gave %.20q as %q, %v", c.bytes, got, guessed, err)
		}
	}
}

func TestLineEndingsAcrossReads(t *testing.T) {
	pad := strings.Repeat("x", sniffed)
	got, _, err := lines(iotest.OneByteReader(strings.NewReader(pad+"\na\r\nb\rc\r\r\nd\r\re\n\n\ufefff\x1a")), "")
	if want := []string{"a", "b", "c", "d", "", "e", "", "f"}; err != nil || !slices.Equal(got[1:], want) {
		t.Errorf("got %.9q, %v", got, err)
	}
}

func TestRefusals(t *testing.T) {
	for text, want := range map[string]error{
		"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR": ErrBinary,
		strings.Repeat("x", 2*MaxLine):        ErrLongLine,
		strings.Repeat("x", MaxLine) + "\r\n": nil,
	} {
		if _, _, err := lines(strings.NewReader(text), ""); !errors.Is(err, want) {
			t.Errorf("%.20q gave %v, want %v", text, err, want)
		}
	}
	if _, _, err := lines(strings.NewReader("a"), "klingon"); err == nil {
		t.Error("an unknown encoding was taken")
	}
}
