package testenv

import (
	"regexp"
	"slices"
)

var number = regexp.MustCompile(`[:,\[](-?[0-9][0-9.e+-]*)[,}\]]`)

// WildNumbers returns copies of a JSON text, each with one number made huge. They are seeds
// for a fuzzer, which by changing bytes seldom gets further than a small error.
func WildNumbers(data []byte) (copies [][]byte) {
	for at := 0; ; {
		m := number.FindSubmatchIndex(data[at:])
		if m == nil {
			return copies
		}
		for _, wild := range []string{"1e38", "-1e38", "1e308"} {
			copies = append(copies, slices.Concat(data[:at+m[2]], []byte(wild), data[at+m[3]:]))
		}
		at += m[3]
	}
}
