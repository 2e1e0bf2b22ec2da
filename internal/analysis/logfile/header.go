package logfile

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
)

// scoreLog rates a record as a log's header.
func (o *Options) scoreLog(fields []string) int {
	var found [quantities]int
	for q := range quantities {
		for _, spec := range o.columns(q) {
			found[q] += len(byName(fields, spec))
		}
	}
	for _, c := range recognise(fields, nil) {
		found[c.quantity]++
	}
	total := found[elapsed] + found[current] + found[voltage] + found[temperature]
	switch {
	case found[elapsed] > 0 && found[voltage] > 0 && found[current] > 0, found[elapsed] > 0 && isSeriesHeader(fields):
		return complete + sufficient + total
	case found[elapsed] > 0 && found[voltage] > 0:
		return complete + total
	case total > 1:
		return total
	}
	return 0
}

// recognise returns the columns whose headings are known, with the help of a row of units if there is one.
func recognise(names, units []string) []column {
	columns := parseHeadings(names, units)
	if slices.ContainsFunc(columns, column.isNumberedCell) {
		return columns
	}
	prefix := devicePrefix(names)
	if prefix == nil {
		return columns
	}
	short := slices.Clone(names)
	for i, name := range names {
		if _, known := parseHeading(name); !known {
			parts := nameParts(name)
			short[i] = strings.Join(parts[sharedLength(parts, prefix):], " ")
		}
	}
	return parseHeadings(short, units)
}

func parseHeadings(names, units []string) (columns []column) {
	for i, name := range names {
		h, ok := parseHeading(name)
		if i < len(units) && h.unit == (unit{}) && name != "" {
			symbol, _, _ := strings.Cut(strings.Trim(units[i], "()[]"), " vs")
			if with, known := parseHeading(name + " (" + symbol + ")"); known {
				h, ok = with, true
			}
		}
		if ok {
			columns = append(columns, column{index: i, heading: h})
		}
	}
	return columns
}

var (
	// otherMeasure is in the names of what is measured of a cell, and is not its voltage.
	otherMeasure = regexp.MustCompile(`resist|imped|ohm|balanc|bypass|delta|diff|limit|target|open|ocv|soc|soh|capac|alarm|protect|` +
		`\b(min|max|bal|res|ir|set|over|under)\b`)
)

func nameParts(name string) []string {
	if len(name) > longestHeading {
		return []string{name}
	}
	return strings.FieldsFunc(fold(name), func(r rune) bool { return strings.ContainsRune("-_./: \t\n\f\r", r) })
}

// devicePrefix returns the words that a logger puts before the name of each of
// a battery's readings, as in sensor.garage_jk_cell_voltage_1. It is nil unless
// there is one such battery.
func devicePrefix(names []string) []string {
	const mostWords = 6 // of a reading's own name
	var ofCells, ofOthers [][]string
	for _, name := range names {
		if len(name) > longestHeading {
			continue
		}
		parts := nameParts(name)
		for n := max(len(parts)-mostWords, 1); n < len(parts); n++ {
			h, ok := parseHeading(strings.Join(parts[n:], " "))
			if !ok || h.quantity != voltage {
				continue
			}
			if slices.ContainsFunc(parts[:n], otherMeasure.MatchString) {
				break
			}
			if h.numbers != nil {
				ofCells = append(ofCells, parts[:n])
			} else {
				ofOthers = append(ofOthers, parts[:n])
			}
			break
		}
	}
	if len(ofCells) > 1 && len(slices.CompactFunc(ofCells, slices.Equal)) == 1 {
		return ofCells[0]
	}
	// With no cells, the prefix must be that of every column but the time.
	if len(ofOthers) == 0 || len(names) < 3 {
		return nil
	}
	without := 0
	for _, name := range names {
		if sharedLength(nameParts(name), ofOthers[0]) < len(ofOthers[0]) {
			without++
		}
	}
	if without > 1 {
		return nil
	}
	return ofOthers[0]
}

func sharedLength(a, b []string) (n int) {
	for n < min(len(a), len(b)) && a[n] == b[n] {
		n++
	}
	return n
}

// joinGroups puts the name of its group, from the row above, before each heading
// that cannot stand alone: one that is blank, a bare number, or there twice.
func joinGroups(above, names []string) []string {
	// A title, or a line such as "Channel: 3", names no groups.
	if len(above) < 3 || !slices.ContainsFunc(above[2:], func(name string) bool { return name != "" }) {
		return names
	}
	count := map[string]int{}
	for _, name := range names {
		count[name]++
	}
	joined, group := slices.Clone(names), ""
	for i, name := range names {
		own := i < len(above) && above[i] != ""
		if own {
			group = shortName(above[i])
		}
		if name == "" && own || name != "" && (count[name] > 1 || isNumber(name)) {
			joined[i] = strings.TrimSpace(group + " " + name)
		}
	}
	return joined
}

// shortName is for a name that is copied to many columns. One that is too long to be a heading stays so.
func shortName(name string) string { return fmt.Sprintf("%.*s", longestHeading+1, name) }

// hasHeadings reports whether the table has a column of each of these names.
func (t *table) hasHeadings(names ...string) bool {
	for _, name := range names {
		if byName(t.names, name) == nil {
			return false
		}
	}
	return true
}

// letters returns a name without case, spaces and punctuation, or nothing for a text too long to be one.
func letters(name string) string {
	if len(name) > longestHeading {
		return ""
	}
	return strings.Join(tokens(fold(name)), "")
}
