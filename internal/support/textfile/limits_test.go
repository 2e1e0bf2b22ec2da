package textfile

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
)

func TestWholeFilesAreBounded(t *testing.T) {
	path := filepath.Join(t.TempDir(), "state.json")
	if _, err := ReadState(path); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("a missing file: %v", err)
	}
	if err := os.WriteFile(path, []byte(strings.Repeat("0,", 1<<20)), 0o600); err != nil {
		t.Fatal(err)
	}
	if data, err := ReadFile(path, 2); len(data) != 2<<20 || err != nil {
		t.Errorf("at the limit: %d bytes, %v", len(data), err)
	}
	if _, err := ReadFile(path, 1); err == nil || !strings.Contains(err.Error(), "state.json: it is larger than the limit of 1 MiB") {
		t.Errorf("beyond the limit: %v", err)
	}
	if data, err := ReadState(path); data != nil || err == nil || !strings.Contains(err.Error(), "more values than the limit") {
		t.Errorf("a million values: %v", err)
	}
}

func TestAFailureYieldsNoHalfLine(t *testing.T) {
	broken := errors.New("the disk is gone")
	whole := strings.Repeat("3.301\n", sniffed/3)
	lines, _ := NewReader(io.MultiReader(strings.NewReader(whole+"3.3"), iotest.ErrReader(broken)), "")
	line, err := lines.Next()
	for ; err == nil; line, err = lines.Next() {
		if line != "3.301" {
			t.Fatalf("line %d is %q", lines.Line(), line)
		}
	}
	if !errors.Is(err, broken) || lines.Line() != sniffed/3+1 {
		t.Errorf("line %d: %v", lines.Line(), err)
	}
}

var ending = regexp.MustCompile(`\r\r\n|\r\n|\r|\n`)

// FuzzLines holds the lines against a pattern's, wherever the reads end. In any encoding, there is a last line.
func FuzzLines(f *testing.F) {
	for _, seed := range []string{"a\r\r\nb\r\r\r\nc\rd\n\n\r", "a\r\r", "\ufeffa\x1a\n\x00\x00", "\xff\xfea\x00\n\x00", "\xb5\xe7\xd1\xb9\r\n"} {
		f.Add(seed, uint8(1))
	}
	f.Fuzz(func(t *testing.T, text string, before uint8) {
		read := func(r io.Reader, encoding string) (got []string) {
			lines, err := NewReader(r, encoding)
			for err == nil {
				var line string
				if line, err = lines.Next(); err == nil {
					got = append(got, line)
				}
			}
			return got
		}
		if got := read(strings.NewReader(text), ""); len(got) > len(text) {
			t.Fatalf("%d lines in %d bytes", len(got), len(text))
		}
		// The mark says UTF-8, and after the first block the text comes a byte at a time.
		start := "\ufeff" + strings.Repeat("x", sniffed-4-int(before)) + "\n"
		got := read(io.MultiReader(strings.NewReader(start), iotest.OneByteReader(strings.NewReader(text))), "")[1:]
		want := ending.Split(text, -1)
		if want[len(want)-1] == "" {
			want = want[:len(want)-1]
		}
		for i := range want {
			want[i] = strings.Trim(strings.TrimPrefix(want[i], "\ufeff"), "\x1a\x00")
		}
		if !slices.Equal(got, want) {
			t.Fatalf("got %q, want %q", got, want)
		}
	})
}
