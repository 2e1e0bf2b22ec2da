// Package suggest words messages: it finds the names that a mistyped one was
// meant to be, and writes lists and counts. It imports nothing of ours.
package suggest

import (
	"fmt"
	"slices"
	"strings"
)

// longestWord is in bytes. What is longer was not typed, and resembles nothing.
const longestWord = 150

// Nearest returns up to n of the names that resemble word, the closest first.
// Case, and the choice of space, hyphen or underscore, make no difference.
func Nearest[S ~string](word string, names []S, n int) []S {
	type match struct {
		name S
		cost int
	}
	if len(word) > longestWord {
		return nil
	}
	var matches []match
	w := fold(word)
	for _, name := range names {
		if len(name) > longestWord {
			continue
		}
		if cost, near := compare(w, fold(string(name))); near {
			matches = append(matches, match{name, cost})
		}
	}
	slices.SortStableFunc(matches, func(a, b match) int { return a.cost - b.cost })
	var nearest []S
	for _, m := range matches[:min(max(n, 0), len(matches))] {
		nearest = append(nearest, m.name)
	}
	return nearest
}

// Hint returns the end of an error message about an unknown word:
// `did you mean "x"?` if a name resembles it, and otherwise "use a, b or c".
func Hint[S ~string](word string, names []S) string {
	if near := Nearest(word, names, 1); len(near) > 0 {
		return fmt.Sprintf("did you mean %q?", string(near[0]))
	}
	if len(names) == 0 {
		return "there are none to choose from"
	}
	return "use " + List(names)
}

// List joins names as "a, b or c". A long list is cut short.
func List[S ~string](names []S) string {
	const most = 40
	var words []string
	for _, name := range names[:min(len(names), most)] {
		words = append(words, string(name))
	}
	if len(names) > most {
		words = append(words, fmt.Sprintf("one of %d more", len(names)-most))
	}
	if last := len(words) - 1; last > 0 {
		return strings.Join(words[:last], ", ") + " or " + words[last]
	}
	return strings.Join(words, "")
}

var separators = strings.NewReplacer("_", "", "-", "", " ", "")

func fold(s string) string { return separators.Replace(strings.ToLower(s)) }

// compare ranks slips of the finger before names that were cut short or added to.
func compare(word, name string) (cost int, near bool) {
	a, b := []rune(word), []rune(name)
	short, long := min(len(a), len(b)), max(len(a), len(b))
	allowed := min(max(long/3, 1), 3)
	if long-short <= allowed {
		d := distance(a, b, allowed)
		somethingInCommon := d < short
		if d == 0 || (d <= allowed && somethingInCommon) {
			return d, true
		}
	}
	if short >= 3 && (strings.Contains(name, word) || strings.Contains(word, name)) {
		return 3 + long - short, true
	}
	return 0, false
}

// distance counts insertions, deletions, substitutions and swaps of neighbours. It is exact up to most, by
// which the lengths may differ, and so need look no further than that from the diagonal.
func distance(a, b []rune, most int) int {
	far := slices.Repeat([]int{most + 1}, 3*(len(b)+1))
	older, old, row := far[:len(b)+1], far[len(b)+1:2*len(b)+2], far[2*len(b)+2:]
	for j := range min(len(row), most+1) {
		row[j] = j
	}
	for i := range a {
		older, old, row = old, row, older
		from := max(i-most, 0)
		row[from] = min(i+1, most+1)
		for j := from; j < min(len(b), i+most+1); j++ {
			change := 1
			if a[i] == b[j] {
				change = 0
			}
			row[j+1] = min(old[j+1]+1, row[j]+1, old[j]+change)
			swapped := i > 0 && j > 0 && a[i] == b[j-1] && a[i-1] == b[j]
			if swapped {
				row[j+1] = min(row[j+1], older[j-1]+1)
			}
		}
	}
	return row[len(b)]
}

// Count writes a number with its noun: "1 byte", "2 bytes".
func Count(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}
