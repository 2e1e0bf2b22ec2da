package record

import (
	"bytes"
	"errors"
	"io"
	"os"
	"strings"
	"testing"
	"time"
)

const header = "rackbms-recording 1\n"

func fixture(tb testing.TB) string {
	text, err := os.ReadFile("testdata/version1.rec")
	if err != nil {
		tb.Fatal(err)
	}
	return strings.ReplaceAll(string(text), "\r", "")
}

func readAll(text string) (all []Record, cut bool, err error) {
	r, err := NewReader(strings.NewReader(text))
	for err == nil {
		var x *Record
		if x, err = r.Next(); err == nil {
			all = append(all, *x)
			all[len(all)-1].Data = bytes.Clone(x.Data)
		} else if errors.Is(err, io.EOF) {
			return all, r.Cut(), nil
		}
	}
	return all, false, err
}

func rewrite(all []Record) string {
	text := []byte(header)
	for _, x := range all {
		text = x.appendLine(text)
	}
	return string(text)
}

func wantWords(tb testing.TB, err error, words string) {
	tb.Helper()
	if err == nil || !strings.Contains(err.Error(), words) {
		tb.Errorf("got %v, want %q", err, words)
	}
}

func TestVersion1IsRead(t *testing.T) {
	text := fixture(t)
	for name, variant := range map[string]string{
		"as written":    text,
		"from Windows":  byteOrderMark + strings.ReplaceAll(text, "\n", "\r\n"),
		"with comments": strings.ReplaceAll(text, "\n", " \n\n# it tripped here\n"),
		"power cut":     text + strings.Repeat("\x00", 3*longestLine),
	} {
		all, cut, err := readAll(variant)
		if err != nil || cut || rewrite(all) != text {
			t.Fatalf("%s: %v, cut %v:\n%s", name, err, cut, rewrite(all))
		}
		rx, want := all[4], Port{Name: "link", Kind: Serial, Address: "/dev/ttyUSB0", Baud: 1_000_000, Link: "chain", Chip: "bq78706"}
		if rx.At != 102870*time.Microsecond || rx.Op != RX || rx.Port != want || string(rx.Data) != "\xD0\x03\x0A\x01\x0F\x84" {
			t.Errorf("%s: got %+v", name, rx)
		}
		if all[2].Length != 2750*time.Microsecond || all[9].Port.Baud != 250_000 || all[11].Missing != 12 {
			t.Errorf("%s: got %+v", name, all)
		}
	}
}

func TestAFileIsReadUpToAnyCut(t *testing.T) {
	text := fixture(t)
	for end := len(header); end < len(text); end++ {
		whole := text[:strings.LastIndex(text[:end], "\n")+1]
		want := whole
		if f := strings.Fields(text[len(whole):end]); len(f) == 4 && strings.HasSuffix(f[2], "x") && len(f[3]) >= 2 {
			want = text[:end-len(f[3])%2] + "\n"
		}
		all, cut, err := readAll(text[:end] + strings.Repeat("\x00", end%3))
		if err != nil || cut != (end > len(whole)) || rewrite(all) != want {
			t.Fatalf("cut at %d: %v, cut %v:\n%s", end, err, cut, rewrite(all))
		}
	}
}

func TestDamageIsNamed(t *testing.T) {
	for text, words := range map[string]string{
		"":                                 "not a recording",
		"FE 07 00 5A 0A 00 D0 03 0A 01 0F": "not a recording",
		"rackbms-recording 2\n":            "version 2, and this rackbms reads up to 1",
		"\xFF\xFE" + strings.Join(strings.Split(header+"1 link send 00\n", ""), "\x00") + "\x00": `line 2: cannot read the "send" record`, // UTF-16 is read
		"rackbms-recording 1\r1 link close\r":                                                    "end in CR alone",
		"rackbms-recording one\n":                                                                "line 1",
		header + "1,5 link close\n":                                                              `line 2: "1,5" is not a time`,
		header + "-1 link close\n":                                                               "not a time",
		header + "1.0000000001 a close\n":                                                        "not a time",
		header + "\n1 link rx 00G1\n":                                                            `line 3: cannot read the "rx" record: byte 2 is not two hex digits`,
		header + "1 link rx 001\n":                                                               "byte 2",
		header + "1 link send 00\n":                                                              "no such event",
		header + "1 link ping -3\n":                                                              "not a count",
		header + "1 link open {\n":                                                               `"open" record`,
		header + strings.Repeat("1", 2<<20):                                                      "line 2 is longer than any record",
	} {
		_, _, err := readAll(text)
		wantWords(t, err, words)
	}
}

func FuzzReader(f *testing.F) {
	f.Add(fixture(f))
	f.Fuzz(func(t *testing.T, text string) {
		all, _, _ := readAll(text)
		if again, _, err := readAll(rewrite(all)); len(again) != len(all) {
			t.Fatalf("%d records came back as %d: %v", len(all), len(again), err)
		}
	})
}
