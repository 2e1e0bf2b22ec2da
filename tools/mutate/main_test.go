package main

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"testing"
)

const subject = `package subject

func Over(n, limit int) bool { return n > limit }

func Count(n int) (count int) {
	for count != n {
		count++
	}
	return count
}

func Untested(a, b int) int { return a + b }
`

const subjectTest = `package subject

import "testing"

func TestOver(t *testing.T) {
	if Over(1, 1); !Over(2, 1) || %s {
		t.Fail()
	}
}

func TestCount(t *testing.T) {
	if Count(3) != 3 {
		t.Fail()
	}
}
`

// Two of Count's mutants loop for ever. Over's boundary is reached at first, but checked only by the second test file.
func TestSurvivorsAreListedUntilATestKillsThem(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("mutate needs Linux")
	}
	*root, *stateDir = t.TempDir(), t.TempDir()
	write := func(name, text string) {
		if err := os.WriteFile(filepath.Join(*root, name), []byte(text), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	write("go.mod", "module subject\ngo 1.26\n")
	write("subject.go", subject)
	const boundary, untested = "subject/subject.go:3: > to >=: n > limit (survived)", "subject/subject.go:12: + to -: a + b (not reached)"
	for _, c := range []struct {
		check string
		want  []string
	}{
		{"false", []string{boundary, untested, "subject: 4 of 6 died (66.7 %)", "in all: 4 of 6 died (66.7 %)"}},
		{"Over(1, 1)", []string{untested, "subject: 5 of 6 died (83.3 %)", "in all: 5 of 6 died (83.3 %)"}},
	} {
		write("subject_test.go", fmt.Sprintf(subjectTest, c.check))
		var out strings.Builder
		if err := mutateAll(&out, []string{"."}, regexp.MustCompile("^$")); err != nil {
			t.Fatal(err)
		}
		if got := strings.Split(strings.TrimSpace(out.String()), "\n"); !slices.Equal(got, c.want) {
			t.Errorf("got %q\nwant %q", got, c.want)
		}
		*survivors = true
	}
	*survivors = false
}
