package logfile

import (
	"regexp"
	"strconv"
	"strings"
	"time"
)

var (
	// daysAndClock is 1d 04:30:00, 1 days 03:30:00, 1.04:30:00 or 1-04:30:00.
	daysAndClock = regexp.MustCompile(`^(\d{1,4})(?: ?(?:d|days?|天)[, ]*|[-. ])(\d\d?):(\d\d?):(\d\d?(?:[.,]\d+)?)$`)
	// namedParts is 1h30m, 1d 4h 30min 5s or PT1H30M.
	namedParts = regexp.MustCompile(`^p?(?:(\d{1,4}) ?d(?:ays?)?)?[ t]*(?:(\d{1,6}) ?h)? *(?:(\d{1,7}) ?m(?:in)?)? *(?:(\d{1,9}(?:[.,]\d+)?) ?s)?$`)
	// twoParts may be hours and minutes, or minutes and seconds.
	twoParts = regexp.MustCompile(`^()()(\d{1,7}):(\d\d)$`)
	// fourParts may begin with days, or end in hundredths of a second.
	fourParts = regexp.MustCompile(`^(\d{1,4}):([01]?\d|2[0-3]):([0-5]?\d):([0-5]\d(?:[.,]\d+)?)$`)
)

// parseSpan reads a length of time that is not written like a time of day.
func parseSpan(text string) (time.Duration, bool) {
	if strings.Contains(text, ":") {
		return matchSpan(daysAndClock, text)
	}
	if !strings.ContainsAny(text, "0123456789") {
		return 0, false
	}
	return matchSpan(namedParts, text)
}

// matchSpan takes a pattern's four groups for days, hours, minutes and seconds.
func matchSpan(pattern *regexp.Regexp, text string) (length time.Duration, ok bool) {
	m := pattern.FindStringSubmatch(text)
	if m == nil {
		return 0, false
	}
	for i, size := range []time.Duration{day, time.Hour, time.Minute, time.Second} {
		x, _ := strconv.ParseFloat(strings.Replace(m[1+i], ",", ".", 1), 64)
		length += time.Duration(x * float64(size))
	}
	return length.Round(time.Microsecond), true
}
