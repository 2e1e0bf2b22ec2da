package main

import (
	"cmp"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"time"
)

// suite is a package's test binary, built with every mutant in it.
type suite struct {
	*schema
	// dir is the package's folder.
	dir, scratch string
	known        *state
	// tests has the quickest first.
	tests []*test
	// startup is the CPU time of a run without tests.
	startup time.Duration
	recent  killers
}

var testFunction = regexp.MustCompile(`(?m)^func ((?:Test|Fuzz|Example)\w*)\((?:\w+ \*testing\.[TF])?\)`)

func (s *suite) binary() string { return filepath.Join(s.scratch, "test") }

// prepare builds the binary, and measures each test that is not known yet.
func (s *suite) prepare(skipped *regexp.Regexp) error {
	files, err := filepath.Glob(filepath.Join(s.dir, "*_test.go"))
	if err != nil || len(files) == 0 {
		return err
	}
	if err := s.build(); err != nil {
		return err
	}
	idle, err := s.run(nil, limits{time.Minute, time.Minute})
	if err != nil {
		return err
	}
	s.startup = idle.cpu
	for _, file := range files {
		source, err := os.ReadFile(file)
		if err != nil {
			return err
		}
		for _, match := range testFunction.FindAllStringSubmatch(string(source), -1) {
			t := &test{Name: match[1], Version: digest(match[1], string(source)), Source: s.version}
			if skipped.MatchString(t.Name) {
				continue
			}
			if old := s.known.Tests[t.Name]; old != nil && old.Version == t.Version && old.Source == t.Source {
				t = old
			} else if err := s.measure(t); err != nil {
				return err
			}
			s.known.Tests[t.Name] = t
			s.tests = append(s.tests, t)
		}
	}
	slices.SortStableFunc(s.tests, func(a, b *test) int { return cmp.Compare(a.CPU, b.CPU) })
	return s.known.save()
}

func (s *suite) build() error {
	replace := map[string]string{}
	for path, source := range s.files {
		replace[path] = filepath.Join(s.scratch, filepath.Base(path))
		if err := os.WriteFile(replace[path], []byte(source), 0o644); err != nil {
			return err
		}
	}
	overlay, err := json.Marshal(map[string]any{"Replace": replace})
	if err != nil {
		return err
	}
	overlayPath := filepath.Join(s.scratch, "overlay.json")
	if err := os.WriteFile(overlayPath, overlay, 0o644); err != nil {
		return err
	}
	build := exec.Command("go", "test", "-c", "-vet=off", "-ldflags=-s -w", "-overlay", overlayPath, "-o", s.binary())
	build.Dir = s.dir
	if output, err := build.CombinedOutput(); err != nil {
		return fmt.Errorf("building the tests: %w\n%s", err, output)
	}
	return nil
}

// measure runs a test with no mutant.
func (s *suite) measure(t *test) error {
	marks := filepath.Join(s.scratch, "reached")
	if err := os.WriteFile(marks, make([]byte, len(s.mutants)+1), 0o644); err != nil {
		return err
	}
	ran, err := s.run([]*test{t}, limits{10 * time.Minute, time.Hour}, "MUTANTS_REACHED="+marks)
	if err != nil {
		return err
	}
	if ran.failed {
		return fmt.Errorf("%s fails with no mutant; mend it, or leave it out with -skip:\n%s", t.Name, ran.output)
	}
	t.CPU, t.Wall = max(ran.cpu-s.startup, 0), ran.wall
	t.Reached, err = os.ReadFile(marks)
	return err
}
