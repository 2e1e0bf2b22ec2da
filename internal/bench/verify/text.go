package verify

import (
	"fmt"
	"strings"
)

// Text returns the report for a person: a line for each fact, and more for those that differ.
func (r *Report) Text() string {
	var b strings.Builder
	fmt.Fprintf(&b, "The facts of the %s, on device %d:\n\n", r.Chip, r.Device)
	for _, f := range r.Facts {
		statement := f.Statement
		if f.Rule != "" {
			statement += " (" + f.Rule + ")"
		}
		fmt.Fprintf(&b, "%-8s %-26s %s\n", f.Result, f.Name, statement)
		switch f.Result {
		case Differs:
			fmt.Fprintf(&b, "%9s seen: %s\n%9s setting: %s\n", "", f.Seen, "", f.Setting)
		case Untried:
			fmt.Fprintf(&b, "%9s %s\n", "", f.Seen)
		}
	}
	fmt.Fprintf(&b, "\nHolds: %d. Differs: %d. Untried: %d.\n", r.Count(Holds), r.Count(Differs), r.Count(Untried))
	return b.String()
}
