package soak

import (
	"context"
	"fmt"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/rackbms/rackbms/internal/sim/scenario"
)

// Failure is a random run that broke an invariant.
type Failure struct {
	Seed       int64       `json:"seed"`
	Violations []Violation `json:"violations"`
	// Scenario is a file that reproduces the first violation, with as few events as would.
	Scenario string `json:"scenario"`
}

// Run checks the scenarios of so many seeds, from first upward, on every core.
// It returns the failure with the lowest seed, or nil. progress may be nil.
func Run(ctx context.Context, first int64, runs int, hooks scenario.Hooks, progress func(done int)) (*Failure, error) {
	var next, done atomic.Int64
	var mu sync.Mutex
	var failure *Failure
	var failing *scenario.Scenario
	var failed error
	var workers sync.WaitGroup
	for range runtime.GOMAXPROCS(0) {
		workers.Go(func() {
			for i := next.Add(1) - 1; i < int64(runs); i = next.Add(1) - 1 {
				s, violations, err := checkSeed(ctx, first+i, hooks)
				mu.Lock()
				if len(violations) > 0 && (failure == nil || first+i < failure.Seed) {
					failure = &Failure{Seed: first + i, Violations: violations}
					failing = s
				}
				if err != nil {
					failed = err
				}
				if failure != nil || failed != nil {
					next.Store(int64(runs))
				} else if progress != nil {
					progress(int(done.Add(1)))
				}
				mu.Unlock()
			}
		})
	}
	workers.Wait()
	if failure == nil || failed != nil {
		return nil, failed
	}
	failure.Violations = shrink(ctx, failing, hooks, failure.Violations)
	failure.Scenario = string(failing.TOML())
	return failure, nil
}

// checkSeed returns the first of a seed's scenarios that breaks an invariant, with what it breaks.
func checkSeed(ctx context.Context, seed int64, hooks scenario.Hooks) (*scenario.Scenario, []Violation, error) {
	scenarios := []*scenario.Scenario{Random(seed)}
	if seed%bankEvery == 0 {
		scenarios = append(scenarios, RandomBank(seed))
	}
	for _, s := range scenarios {
		if err := s.Validate(); err != nil {
			return nil, nil, fmt.Errorf("seed %d gives a scenario that is not valid; please report it: %w", seed, err)
		}
		if _, violations, err := Check(ctx, s, hooks); err != nil || len(violations) > 0 {
			return s, violations, err
		}
	}
	return nil, nil, nil
}

// shrink drops each event of the fault phase that the first violation does not need.
func shrink(ctx context.Context, s *scenario.Scenario, hooks scenario.Hooks, violations []Violation) []Violation {
	for i := len(s.Events) - 1; i >= 0; i-- {
		all := s.Events
		if all[i].At >= faultPhase {
			continue
		}
		s.Events = slices.Delete(slices.Clone(all), i, i+1)
		if _, still, _ := Check(ctx, s, hooks); len(still) > 0 && still[0].Invariant == violations[0].Invariant {
			violations = still
		} else {
			s.Events = all
		}
	}
	return violations
}
