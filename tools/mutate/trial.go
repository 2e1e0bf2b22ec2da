package main

import (
	"fmt"
	"regexp"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"
)

type fate string

const (
	killed     fate = "killed"
	survived   fate = "survived"
	unreached  fate = "not reached"
	unfinished fate = "out of budget"
)

var failedTest = regexp.MustCompile(`--- FAIL: (\w+)`)

func (s *suite) tryAll(mutants []*mutant) error {
	var group errgroup.Group
	group.SetLimit(max(*workers, 1))
	for _, m := range mutants {
		if s.known.Results[m.name] == nil {
			s.known.Results[m.name] = &result{}
		}
		r := s.known.Results[m.name]
		group.Go(func() (err error) {
			m.fate, err = s.try(m, r)
			return err
		})
	}
	return group.Wait()
}

// try runs the tests that reach a mutant and that it has not passed yet, until one fails.
func (s *suite) try(m *mutant, r *result) (fate, error) {
	if r.Killed {
		return killed, nil
	}
	reaching := slices.DeleteFunc(slices.Clone(s.tests), func(t *test) bool { return t.Reached[m.id] == 0 })
	if len(reaching) == 0 {
		return unreached, nil
	}
	left := slices.DeleteFunc(reaching, func(t *test) bool { return slices.Contains(r.Passed, t.Version) })
	var spent time.Duration
	for len(left) > 0 {
		batch := s.nextBatch(left, r.Killer, spent)
		if len(batch) == 0 {
			return unfinished, nil
		}
		var usual limits
		for _, t := range batch {
			usual = limits{usual.cpu + t.CPU, usual.wall + t.Wall}
		}
		ran, err := s.run(batch, s.generous(usual), fmt.Sprint("MUTANT=", m.id))
		if err != nil {
			return "", err
		}
		if ran.failed {
			*r = result{Killed: true}
			if name := failedTest.FindStringSubmatch(ran.output); name != nil {
				r.Killer = name[1]
				s.recent.add(name[1])
			}
			return killed, nil
		}
		for _, t := range batch {
			r.Passed = append(r.Passed, t.Version)
		}
		left = slices.DeleteFunc(left, func(t *test) bool { return slices.Contains(batch, t) })
		spent += usual.cpu
	}
	return survived, nil
}

// nextBatch returns the test that killed the mutant last time. Failing that it returns one that has just killed a neighbour,
// unless that is slow and the quick ones have not had their turn, or else the quickest that are left and within the budget.
// Quick tests share a process, in batches that grow with the time spent, since starting one costs more than most tests do.
func (s *suite) nextBatch(left []*test, killer string, spent time.Duration) []*test {
	for _, name := range append([]string{killer}, s.recent.list()...) {
		for _, t := range left {
			affordable := t.CPU <= 50*time.Millisecond+3*spent && spent+t.CPU <= *budget
			if t.Name == name && (name == killer || affordable) {
				return []*test{t}
			}
		}
	}
	var batch []*test
	var cost time.Duration
	for _, t := range left {
		cost += t.CPU
		if spent+cost > *budget || len(batch) > 0 && cost > spent+2*s.startup {
			break
		}
		batch = append(batch, t)
	}
	return batch
}

// generous returns limits that only a mutant that loops or hangs goes beyond, even on a busy machine.
func (s *suite) generous(usual limits) limits {
	return limits{cpu: 200*time.Millisecond + 4*(usual.cpu+s.startup), wall: 5*time.Second + 10*usual.wall}
}

// killers holds the names of the last few tests that failed, the latest first.
type killers struct {
	mutex sync.Mutex
	names []string
}

func (k *killers) add(name string) {
	const kept = 3
	k.mutex.Lock()
	defer k.mutex.Unlock()
	others := slices.DeleteFunc(slices.Clone(k.names), func(n string) bool { return n == name })
	k.names = append([]string{name}, others[:min(len(others), kept-1)]...)
}

func (k *killers) list() []string {
	k.mutex.Lock()
	defer k.mutex.Unlock()
	return k.names
}
