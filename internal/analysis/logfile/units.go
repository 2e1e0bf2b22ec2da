package logfile

import (
	"strings"

	"golang.org/x/text/unicode/norm"
)

// quantity is what a column measures.
type quantity int

const (
	elapsed quantity = iota
	current
	voltage
	temperature
	quantities
)

// about holds, for each quantity, the words of messages and the values that can be real.
var about = [quantities]struct {
	noun, columnFlag, unitFlag, units string
	low, high                         float64
	span                              string
}{
	elapsed:     {"time", "--time-column", "--time-unit", "us, ms, s, min, h or d", -4.5e9, 4.5e9, "140 years"},
	current:     {"current", "--current-column", "--current-unit", "A, mA or kA", -2e4, 2e4, "-20 to 20 kA"},
	voltage:     {"cell voltage", "--cell-columns", "--voltage-unit", "V, mV or uV", 0.5, 6, "0.5 to 6 V"},
	temperature: {"temperature", "--temperature-columns", "--temperature-unit", "C, F or K", -70, 200, "-70 to 200 C"},
}

// unit turns a number into seconds, amperes, volts or degrees Celsius. The zero value is no unit.
type unit struct{ scale, offset float64 }

func (u unit) apply(x float64) float64 { return x*u.scale + u.offset }

var (
	base  = unit{scale: 1}
	milli = unit{scale: 1e-3}
	micro = unit{scale: 1e-6}
	nano  = unit{scale: 1e-9}
)

var units = [quantities]map[string]unit{
	elapsed: spellings(map[string]unit{
		"s sec secs second seconds sek 秒": base, "ms msec millis milliseconds 毫秒": milli, "us μs": micro, "ns": nano,
		"min mins minute minutes 分 分钟": {scale: 60}, "h hr hrs hour hours 小时": {scale: 3600}, "d day days": {scale: 86400},
	}),
	current: spellings(map[string]unit{"a amp amps ampere amperes 安": base, "ma milliamps 毫安": milli, "ka": {scale: 1e3}}),
	voltage: spellings(map[string]unit{"v volt volts vdc 伏": base, "mv millivolt millivolts 毫伏": milli, "uv μv": micro}),
	temperature: spellings(map[string]unit{
		"c degc oc celsius 度 摄氏度": base, "f degf fahrenheit": {5.0 / 9, -160.0 / 9}, "k kelvin": {1, -273.15},
	}),
}

// spellings gives each of the words in a key an entry of its own.
func spellings[T any](groups map[string]T) map[string]T {
	each := map[string]T{}
	for words, value := range groups {
		for word := range strings.FieldsSeq(words) {
			each[word] = value
		}
	}
	return each
}

// fold removes differences of case and width, and takes ℃ and º apart.
func fold(s string) string {
	return strings.ToLower(strings.TrimSpace(norm.NFKC.String(strings.ReplaceAll(s, "º", "°"))))
}

// findUnit reads a unit's name, with or without brackets.
func findUnit(q quantity, name string) (unit, bool) {
	u, ok := units[q][strings.ReplaceAll(strings.Trim(fold(name), "()[]° "), " ", "")]
	return u, ok
}
