package decode

import (
	"regexp"
	"strconv"
	"strings"
	"time"
)

const (
	datePattern  = `(?:(\d{4})[-/.](\d\d?)[-/.](\d\d?)|\d\d?[-/.]\d\d?[-/.]\d{4}|\d\d?[/.]\d\d?[/.]\d\d|[A-Z][a-z]{2} +\d\d?)`
	clockPattern = `(\d\d?):(\d\d):(\d\d)(?:\.(\d+)|[,:](\d{3,9}))?(?: ?([AP]M))?(?:Z|[+-]\d\d:?\d\d)?`
)

var (
	// A time of day is not followed by more of a colon's bytes, as in 00:00:03:06.
	dayTime = regexp.MustCompile(`^(?:` + datePattern + `[T _,;\t]+)?` + clockPattern + `(?:$|[^:\w]|:(?:$|\s))`)
	seconds = regexp.MustCompile(`^([+-]?\d+\.\d+(?:[eE]-\d+)?) ?(ms|s)?\b|^(\d+) ?(ms|s)\b`)
	// Directions are the host's.
	mark = regexp.MustCompile(`(?i)(?:^|[^a-z0-9])(?:(txd?|send|sent|sending|write|wrote|out|request|发送|發送|发)|` +
		`(rxd?|recv|rcvd|received?|read|in|reply|response|接收|收到|收))(?:$|[^a-z0-9])`)
	arrow = regexp.MustCompile(`^(?:[-=]*>+|<+[-=]*|→|←)`)
	// markTail is what may stand between a mark and its bytes.
	markTail = regexp.MustCompile(`^(?i:[\s:=,;"\])>←→◇◆<-]|[(\[]\d+[)\]]:? |[(\[]?(?:\d+ ?bytes?|(?:len|length|size) ?[=:]? ?\d+)[)\]]?|hex\b|data\b|\d+: )*`)
	label    = regexp.MustCompile(`^[^=]*[G-Zg-wyz_][^=]*=|^[^:]*[G-Zg-wyz][^:]*:\s`)
	// xxd and hexdump -C put an offset before the bytes, and their characters after.
	xxdLine  = regexp.MustCompile(`^[0-9a-fA-F]{4,8}:\s+((?:[0-9a-fA-F]{2,4} ?)+)(?:$|\s)`)
	dumpLine = regexp.MustCompile(`^[0-9a-fA-F]{6,8} +((?:[0-9a-fA-F]{2} +)+)[|>].*[|<]$`)
	remark   = regexp.MustCompile(`//|#|(?:\t|  +|; *| \()\pL*[G-Zg-z]\pL{2}`)
	colour   = regexp.MustCompile("\x1b\\[[0-9;?]*[A-Za-z]")
)

// What stands before a line's bytes is at most so many things, in so many bytes. Each is looked for in all the rest.
const mostPrefixes, longestPrefix = 16, 1024

// logLine is a line of a terminal's log, taken apart.
type logLine struct {
	at stamp
	// lane is "tx", "rx", an arrow, or empty.
	lane string
	// The bytes are written between these offsets.
	from, to int
	// wrapped is set in a dump, whose lines have nothing to do with frames.
	wrapped bool
}

// splitLine finds the time, the direction and the bytes.
func splitLine(line string) logLine {
	l := logLine{to: len(line)}
	if len(line) > 8 && isHexDigit(rune(line[2])) {
		for _, dump := range []*regexp.Regexp{xxdLine, dumpLine} {
			if m := dump.FindStringSubmatchIndex(line); m != nil && line[0] == '0' {
				return logLine{from: m[2], to: m[3], wrapped: true}
			}
		}
	}
	if isPlain(line) {
		return l
	}
	for _, comment := range []string{"//", "# "} {
		if strings.HasPrefix(strings.TrimSpace(line)+" ", comment) {
			return logLine{}
		}
	}
	for n := 0; n < mostPrefixes && l.takePrefix(line[:min(len(line), longestPrefix)]); n++ {
		if isPlain(line[l.from:]) {
			return l
		}
	}
	if m := remark.FindStringIndex(line[l.from:]); m != nil {
		at := l.from + m[0]
		start, end := nextWord(line, l.from, at)
		if start < end || line[at] == '/' || line[at] == '#' {
			l.to = at
		}
	}
	return l
}

// isPlain reports whether text has only hex digits and spaces, which spares it the patterns.
func isPlain(text string) bool {
	return !strings.ContainsFunc(text, func(r rune) bool { return r != ' ' && !isHexDigit(r) })
}

// takePrefix steps over one thing that comes before the bytes, if there is one.
func (l *logLine) takePrefix(line string) bool {
	rest := strings.TrimLeft(line[l.from:], " \t,;\"|#\u00a0")
	if l.from == 0 && strings.HasPrefix(strings.TrimSpace(line), "#") {
		return false
	}
	l.from = len(line) - len(rest)
	n := l.takeTime(rest)
	for _, take := range []func(string) int{l.takeBracket, l.takeArrow, l.takeMark} {
		if n == 0 {
			n = take(rest)
		}
	}
	l.from += n
	return n > 0
}

func (l *logLine) takeTime(text string) int {
	if l.at.Valid {
		return 0
	}
	if m := dayTime.FindStringSubmatch(text); m != nil {
		written := strings.TrimRightFunc(m[0], func(r rune) bool { return (r < '0' || r > '9') && r != 'M' && r != 'Z' })
		number := func(i int) int { n, _ := strconv.Atoi(m[i]); return n }
		hour := number(4)
		if m[9] != "" {
			hour = hour%12 + 12*strings.Count(m[9], "P")
		}
		fraction, _ := time.ParseDuration("0." + m[7] + m[8] + "0s")
		d := time.Duration(hour*3600+number(5)*60+number(6))*time.Second + fraction
		if m[1] != "" {
			d += time.Duration(time.Date(number(1), time.Month(number(2)), number(3), 0, 0, 0, 0, time.UTC).UnixNano())
		}
		l.at = stampOf(d)
		l.at.text = written
		return len(written)
	}
	if m := seconds.FindStringSubmatch(text); m != nil {
		if d, ok := parseSeconds(m[1] + m[3]); ok {
			if m[2]+m[4] == "ms" {
				d /= 1000
			}
			l.at = stampOf(d)
			return len(m[0])
		}
	}
	return 0
}

// parseSeconds is exact for plain decimals, even for seconds since 1970.
func parseSeconds(text string) (time.Duration, bool) {
	if strings.Trim(text, "0123456789.+-eE") != "" {
		return 0, false
	}
	if d, err := time.ParseDuration(text + "s"); err == nil {
		return d, true
	}
	f, err := strconv.ParseFloat(text, 64)
	return time.Duration(f * float64(time.Second)), err == nil && f > -9e9 && f < 9e9
}

// takeBracket steps over "[12:00:01]", "[TX]" or "(1234)", but not "[0xD0, 0x03]" or "[D0][03]".
func (l *logLine) takeBracket(text string) int {
	if text == "" || text[0] != '[' && text[0] != '(' {
		return 0
	}
	end := strings.IndexAny(text, "])")
	if end < 0 {
		return 0
	}
	inside := strings.TrimSpace(text[1:end])
	if n := l.takeTime(inside); n > 0 {
		l.takeMark(inside[n:])
		return end + 1
	}
	after, _ := nextWord(text, end, len(text))
	counter := len(inside) != 2 && strings.Trim(inside, "0123456789") == "" && after < len(text)
	if !counter && meantAsHex(inside, 0, len(inside)) {
		return 0
	}
	l.takeMark(inside)
	return end + 1
}

func (l *logLine) takeArrow(text string) int {
	a := arrow.FindString(text)
	if a == "<" && len(text) > 3 && text[3] == '>' {
		return 0 // <D0><03>
	}
	if a != "" && l.lane == "" {
		l.lane = ">"
		if strings.ContainsAny(a, "<←") {
			l.lane = "<"
		}
	}
	return len(a)
}

// takeMark steps over everything up to a word of direction, or up to the end of a label.
func (l *logLine) takeMark(text string) int {
	if start, end := nextWord(text, 0, len(text)); start == end || startsWithBytes(text, start, end) {
		return 0
	}
	head, _, _ := strings.Cut(text, "//")
	n := len(label.FindString(head))
	if m := mark.FindStringSubmatchIndex(head); m != nil && (n == 0 || m[0] < n) && !isDeclaration(head) {
		if strings.HasSuffix(head[:n], "=") {
			n = 0 // that was the start of "len=6"
		}
		l.lane, n = "tx", max(n, m[3], m[5])
		if m[2] < 0 {
			l.lane = "rx"
		}
	}
	if n > 0 {
		n += len(markTail.FindString(text[n:]))
	}
	return n
}

// isDeclaration reports whether a line starts an array in a program, whose name is no direction.
func isDeclaration(text string) bool {
	_, value, found := strings.Cut(text, "=")
	return found && strings.IndexAny(strings.TrimSpace(value)+"{", "{[") == 0
}

// startsWithBytes reports whether the first word is hex, and so is the next if there is one.
func startsWithBytes(text string, start, end int) bool {
	for range 2 {
		if digits, _ := digitsOf(text[start:end], true); strings.IndexFunc(digits, isNotHexDigit) >= 0 {
			return false
		}
		start, end = nextWord(text, end, len(text))
	}
	return true
}
