package logfile

import (
	"regexp"
	"strconv"
	"strings"
	"unicode/utf8"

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

	minutes = unit{scale: 60}
	hours   = unit{scale: 3600}
	days    = unit{scale: 86400}

	fahrenheit = unit{5.0 / 9, -160.0 / 9}
	kelvin     = unit{1, -273.15}
)

var units = [quantities]map[string]unit{
	elapsed: spellings(map[string]unit{
		"s sec secs second seconds sek sekunden 秒": base, "ms msec millis millisecond milliseconds 毫秒": milli,
		"us μs micros microsecond microseconds": micro, "ns nanosecond nanoseconds": nano,
		"min mins minute minutes minuten 分 分钟": minutes, "h hr hrs hour hours stunden 小时": hours, "d day days": days,
	}),
	current: spellings(map[string]unit{
		"a amp amps ampere amperes 安": base, "ma mamp mamps milliamp milliamps milliampere 毫安": milli,
		"ua μa microamps": micro, "ka": {scale: 1e3},
	}),
	voltage: spellings(map[string]unit{
		"v volt volts vdc 伏": base, "mv mvolt mvolts millivolt millivolts 毫伏": milli, "uv μv": micro,
	}),
	temperature: spellings(map[string]unit{
		"c degc oc celsius centigrade 度 摄氏度": base, "f degf fahrenheit": fahrenheit, "k degk kelvin": kelvin,
	}),
}

var unitNames = [quantities]map[unit]string{
	elapsed: {
		base: "seconds", milli: "milliseconds", micro: "microseconds", nano: "nanoseconds", minutes: "minutes", hours: "hours", days: "days",
	},
	current:     {base: "A", milli: "mA", micro: "uA"},
	voltage:     {base: "V", milli: "mV", micro: "uV"},
	temperature: {base: "C", fahrenheit: "F", kelvin: "K"},
}

// name spells a unit of q for a message.
func (u unit) name(q quantity) string {
	if name, ok := unitNames[q][u]; ok {
		return name
	}
	return "steps of " + strconv.FormatFloat(u.scale, 'g', 4, 64) + " " + unitNames[q][base]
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

// degreeSigns mends the degree sign as it looks after a trip through the wrong encoding.
var degreeSigns = strings.NewReplacer("º", "°", "˚", "°", "Â°", "°", "ï¿½", "°", "\ufffd", "°", "¡ã", "°", "¡æ", "°C", "癈", "°C", "Âµ", "µ")

// fold removes differences of case and width, and takes ℃ apart.
func fold(s string) string {
	if !isASCII(s) {
		s = norm.NFKC.String(degreeSigns.Replace(s))
	}
	return strings.ToLower(strings.TrimSpace(s))
}

func isASCII(s string) bool {
	for i := range len(s) {
		if s[i] >= utf8.RuneSelf {
			return false
		}
	}
	return true
}

var unitFactor = regexp.MustCompile(`^(0\.0*1|10+)°?(\pL+)$`)

// findUnit reads a unit's name, with or without brackets and a factor such as 0.1.
func findUnit(q quantity, name string) (unit, bool) {
	name, _, _ = strings.Cut(fold(name), " vs") // "V vs. Ref."
	name = strings.ReplaceAll(strings.Trim(name, "()[]° "), " ", "")
	if u, ok := units[q][name]; ok {
		return u, true
	}
	if name == "" || name[0] > '1' {
		return unit{}, false
	}
	m := unitFactor.FindStringSubmatch(name)
	if m == nil {
		return unit{}, false
	}
	factor, _ := strconv.ParseFloat(m[1], 64)
	u, ok := units[q][m[2]]
	u.scale *= factor
	return u, ok
}
