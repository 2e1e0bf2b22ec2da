package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"
)

// state is what earlier runs found out about one package. It is a cache, and may be deleted at any time.
type state struct {
	path string
	// Tests and Results go by name.
	Tests   map[string]*test
	Results map[string]*result
}

// test is a top-level test, as it ran with no mutant.
type test struct {
	Name string
	// Version changes with the test's file, and Source with the package's source.
	Version, Source string
	CPU, Wall       time.Duration
	// Reached has a byte for each mutant's id.
	Reached []byte
}

// result is what became of a mutant.
type result struct {
	Killed bool
	// Killer is the test that failed, if that is known.
	Killer string
	// Passed holds the versions of the tests that the mutant has passed.
	Passed []string
}

func loadState(pkg string) (*state, error) {
	s := &state{
		path:  filepath.Join(*stateDir, strings.ReplaceAll(pkg, "/", "_")+".json"),
		Tests: map[string]*test{}, Results: map[string]*result{},
	}
	data, err := os.ReadFile(s.path)
	if errors.Is(err, fs.ErrNotExist) {
		return s, nil
	}
	if err == nil {
		err = json.Unmarshal(data, s)
	}
	if err != nil {
		return nil, fmt.Errorf("reading %s, which may be deleted: %w", s.path, err)
	}
	return s, nil
}

// forgetResults keeps only which test to try first on each mutant.
func (s *state) forgetResults() {
	clear(s.Tests)
	for _, r := range s.Results {
		*r = result{Killer: r.Killer}
	}
}

func (s *state) save() error {
	data, err := json.Marshal(s)
	if err != nil {
		return err
	}
	if err := os.MkdirAll(filepath.Dir(s.path), 0o755); err != nil {
		return err
	}
	return os.WriteFile(s.path, data, 0o644)
}
