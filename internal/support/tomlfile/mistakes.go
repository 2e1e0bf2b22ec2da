package tomlfile

import (
	"errors"
	"fmt"
	"slices"
)

// mostShown is how many of a file's mistakes in keys and types are spelt out, and mostExplained how many of Validate's.
const mostShown, mostExplained = 10, 50

// Each validates the items of a list, and puts their errors under their keys. It stops once there are more than Explain
// would show, since each may cost a search for what was meant.
func Each(key string, items int, validate func(i int) error) error {
	var errs []error
	for i := 0; i < items && len(errs) <= mostExplained; i++ {
		if err := validate(i); err != nil {
			errs = append(errs, Under(Item(key, i), err))
		}
	}
	return errors.Join(errs...)
}

// mistakes keeps the first few by line, and counts the rest.
type mistakes struct {
	first []mistake
	count int
}

type mistake struct {
	line int
	// explain is put off, since a hint takes a search through all the keys that there are.
	explain func() error
}

func (m *mistakes) add(line int, explain func() error) {
	m.count++
	i := len(m.first)
	for i > 0 && m.first[i-1].line > line {
		i--
	}
	m.first = slices.Insert(m.first, i, mistake{line, explain})
	m.first = m.first[:min(len(m.first), mostShown)]
}

// joined returns nil if there are none.
func (m *mistakes) joined(file string) error {
	var errs []error
	for _, x := range m.first {
		errs = append(errs, x.explain())
	}
	if more := m.count - len(errs); more > 0 {
		errs = append(errs, fmt.Errorf("%s: and %d more mistakes", file, more))
	}
	return errors.Join(errs...)
}
