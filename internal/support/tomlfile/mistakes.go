package tomlfile

import (
	"errors"
	"fmt"
	"slices"
)

// mostShown is how many of a file's mistakes are spelt out.
const mostShown = 10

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
	return errors.Join(append(errs, moreMistakes(file, m.count-len(errs)))...)
}

func moreMistakes(file string, n int) error {
	if n <= 0 {
		return nil
	}
	return fmt.Errorf("%s: and %d more mistakes", file, n)
}
