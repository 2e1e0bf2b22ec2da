package soak

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"runtime"
	"slices"
	"sync"

	"github.com/rackbms/rackbms/internal/sim/scenario"
)

// Options say which random runs to make.
type Options struct {
	// The seeds run from First upward.
	First int64
	Runs  int
	// KeepGoing makes every run, whatever has failed.
	KeepGoing bool
	Hooks     scenario.Hooks
	// Progress, if set, is told after each run how many are done, and how many of those have failed.
	Progress func(done, failed int)
	// OnFailure, if set, is told of each run that fails, with its first violation.
	OnFailure func(seed int64, v Violation)
}

// Result is the outcome of random runs.
type Result struct {
	// Failure is that with the lowest seed, or nil.
	Failure *Failure `json:"failure"`
	// Failures counts the runs by their first violation, the commonest first. Without KeepGoing it has only Failure's.
	Failures  []Tally   `json:"failures"`
	Unreached Unreached `json:"unreached"`
}

// Failure is a random run that broke an invariant.
type Failure struct {
	Seed       int64       `json:"seed"`
	Violations []Violation `json:"violations"`
	// Scenario is a file that reproduces the first violation, with as few events as would.
	Scenario string `json:"scenario"`
}

// Tally counts the runs that failed in one way.
type Tally struct {
	Kind string `json:"kind"`
	Runs int    `json:"runs"`
	// Seeds are the lowest few.
	Seeds []int64 `json:"seeds"`
}

// hunt hands seeds to the workers, and gathers what they find.
type hunt struct {
	Options
	mu         sync.Mutex
	next, done int
	failed     map[int64][]Violation
	reached    *Coverage
	err        error
}

// Run checks the scenarios of some seeds on every core.
func Run(ctx context.Context, o Options) (*Result, error) {
	h := &hunt{Options: o, failed: map[int64][]Violation{}, reached: newCoverage()}
	var workers sync.WaitGroup
	for range runtime.GOMAXPROCS(0) {
		workers.Go(func() {
			for seed, more := h.take(); more; seed, more = h.take() {
				reached := newCoverage()
				violations, err := checkSeed(ctx, seed, o.Hooks, reached)
				h.note(seed, violations, reached, err)
			}
		})
	}
	workers.Wait()
	if h.err != nil {
		return nil, h.err
	}
	result := &Result{Failures: []Tally{}, Unreached: h.reached.unreached()}
	if seeds := slices.Sorted(maps.Keys(h.failed)); len(seeds) > 0 {
		if !o.KeepGoing {
			seeds = seeds[:1]
		}
		s := Random(seeds[0])
		violations := shrink(ctx, s, o.Hooks, h.failed[seeds[0]])
		result.Failure, result.Failures = &Failure{seeds[0], violations, string(s.TOML())}, h.tally(seeds)
	}
	return result, nil
}

func (h *hunt) take() (seed int64, more bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.next++
	return h.First + int64(h.next-1), h.next <= h.Runs && h.err == nil && (h.KeepGoing || len(h.failed) == 0)
}

func (h *hunt) note(seed int64, violations []Violation, reached *Coverage, err error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.done++
	h.err = cmp.Or(h.err, err)
	h.reached.add(reached)
	if len(violations) > 0 {
		h.failed[seed] = violations
		if h.OnFailure != nil {
			h.OnFailure(seed, violations[0])
		}
	}
	if h.Progress != nil {
		h.Progress(h.done, len(h.failed))
	}
}

func (h *hunt) tally(seeds []int64) (tallies []Tally) {
	const mostSeeds = 10
	for _, seed := range seeds {
		kind := h.failed[seed][0].Kind()
		i := slices.IndexFunc(tallies, func(t Tally) bool { return t.Kind == kind })
		if i < 0 {
			i, tallies = len(tallies), append(tallies, Tally{Kind: kind})
		}
		t := &tallies[i]
		if t.Runs++; t.Runs <= mostSeeds {
			t.Seeds = append(t.Seeds, seed)
		}
	}
	slices.SortStableFunc(tallies, func(a, b Tally) int { return cmp.Compare(b.Runs, a.Runs) })
	return tallies
}

func checkSeed(ctx context.Context, seed int64, hooks scenario.Hooks, reached *Coverage) ([]Violation, error) {
	s := Random(seed)
	if err := s.Validate(); err != nil {
		return nil, fmt.Errorf("seed %d gives a scenario that is not valid; please report it: %w", seed, err)
	}
	return checkBriefly(ctx, s, hooks, reached)
}

// shrink drops each event that the first violation does not need. A rack that has to recover keeps its operator.
func shrink(ctx context.Context, s *scenario.Scenario, hooks scenario.Hooks, violations []Violation) []Violation {
	kind := violations[0].Kind()
	if kind != NoRecovery {
		s.MustRecover = false
	}
	for i := len(s.Events) - 1; i >= 0; i-- {
		all := s.Events
		if all[i].Every.Valid && s.MustRecover {
			continue
		}
		s.Events = slices.Delete(slices.Clone(all), i, i+1)
		if still, _ := checkBriefly(ctx, s, hooks, nil); len(still) > 0 && still[0].Kind() == kind {
			violations = still
		} else {
			s.Events = all
		}
	}
	return violations
}
