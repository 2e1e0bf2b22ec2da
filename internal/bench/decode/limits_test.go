package decode

import (
	"bytes"
	"fmt"
	"strings"
	"testing"
)

// longLines are shapes that each make some step look through all the rest of the line.
var longLines = map[string]func(n int) string{
	"run-together": func(n int) string { return strings.Repeat("0x00", n) },
	"marks":        func(n int) string { return strings.Repeat("tx: ", n) + tsrefOn },
	"brackets":     func(n int) string { return strings.Repeat("[me]", n) + tsrefOn },
	"open-quote":   func(n int) string { return saleaeHeader + `1.0,"` + strings.Repeat(",,,,", n) },
}

func TestLongLinesGiveShortAnswers(t *testing.T) {
	for name, line := range longLines {
		if o := runText(line(25_000) + "\n"); o.err != nil || len(strings.Join(o.notes, "")) > 1000 || len(o.items) > 100 {
			t.Errorf("%s: %d items, %v, %.1000q", name, len(o.items), o.err, o.notes)
		}
	}
	if o := runText(strings.Repeat("D0 ", 1<<19)); o.err == nil || !strings.Contains(o.err.Error(), "line 1: the line is longer than the limit") {
		t.Errorf("a line beyond the limit: %v", o.err)
	}
}

func FuzzParseHex(f *testing.F) {
	for _, seed := range []string{tsrefOn, "0xD00x03", `b'\xd0\x03'`, "{0xD0u, $3, 0Ah}", "ＤＯ"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if data, err := ParseHex(text); err == nil && len(data) > len(text)/2 {
			t.Fatalf("% X is more than the text holds", data)
		}
		for _, form := range []string{"%x", "% X", "% #x"} {
			if got, err := ParseHex(fmt.Sprintf(form, text)); err != nil || !bytes.Equal(got, []byte(text)) {
				t.Fatalf("written as %s, it reads as % X: %v", form, got, err)
			}
		}
	})
}

// BenchmarkLongLines shows that ten times the line costs about ten times as much.
func BenchmarkLongLines(b *testing.B) {
	for name, line := range longLines {
		for _, n := range []int{25_000, 250_000} {
			b.Run(fmt.Sprint(name, "-", n), func(b *testing.B) {
				for text := line(n) + "\n"; b.Loop(); {
					inputs := []Input{{Reader: strings.NewReader(text)}}
					if _, err := Run(inputs, Options{}, func(*Item) error { return nil }); err != nil {
						b.Fatal(err)
					}
				}
			})
		}
	}
}
