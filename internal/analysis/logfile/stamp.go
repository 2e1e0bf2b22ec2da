package logfile

import (
	"regexp"
	"strconv"
	"strings"
	"time"
)

// stamp is a date, a time of day or both, before the order of the date's parts is known.
type stamp struct {
	// date holds the parts as written. If ordered, they are year, month and day.
	date                       [3]int
	hasDate, ordered, longYear bool
	clock                      time.Duration
	hasClock                   bool
	// span is set if clock is a length of time in so many words, as in 1d 04:30:00, and no time of day.
	span bool
	// summer is set if a zone's name, such as EDT, says that the clock is an hour ahead.
	summer bool
	// offset is from UTC.
	offset    time.Duration
	hasOffset bool
}

var (
	clockPattern = regexp.MustCompile(`(\d+):(\d\d?)(?::(\d\d?))?(?:[.,:](\d+))? *(?:([ap])\.?m\.?)? *(z|utc|gmt)?(?: *([+-])(\d\d?):?(\d\d)?)?`)
	compactStamp = regexp.MustCompile(`^((?:19|20)\d\d)([01]\d)([0-3]\d)[t_ -]?([0-2]\d):?([0-5]\d):?([0-5]\d)([.z+-].*)?$`)
	compactDate  = regexp.MustCompile(`^((?:19|20)\d\d)([01]\d)([0-3]\d)[t_ ]`)
	chineseStamp = strings.NewReplacer("年", "-", "月", "-", "日", " ", "时", ":", "分", ":", "秒", "")
	// dashedStamp is a time that was made fit for a file's name: 2026-03-01_14-05-00.
	dashedStamp = regexp.MustCompile(`^(\d{1,4}[-./]\d\d?[-./]\d{1,4})[-_ t](\d\d?)[-._](\d\d)[-._](\d\d)`)
	// zoneInFull follows an offset: (Central European Time), [Europe/Berlin].
	zoneInFull = regexp.MustCompile(` *[(\[][\pL/_ ]+[)\]]$`)
	monthNames = [][]string{
		strings.Fields("january february march april may june july august september october november december"),
		strings.Fields("januar februar märz april mai juni juli august september oktober november dezember"),
	}
	// zoneNames tell summer time from standard time, which is all that spans depend on. Many stand for several zones.
	zoneNames = spellings(map[string]bool{
		"est cst mst pst akst hst ast nst wet cet eet mez msk sast jst kst hkt sgt pht ict wib brt art aest acst awst nzst utc gmt": false,
		"edt cdt mdt pdt akdt adt ndt west cest eest mesz bst ist idt aedt acdt nzdt":                                               true,
	})
	otherWords = spellings(map[string]bool{
		"t st nd rd th at mon tue wed thu fri sat sun monday tuesday wednesday thursday friday saturday sunday 上午 下午": true,
	})
)

func parseStamp(field string) (s stamp, ok bool) {
	if field == "" {
		return s, false
	}
	if t, err := time.Parse(time.RFC3339Nano, field); err == nil {
		_, offset := t.Zone()
		y, m, d := t.Date()
		return stamp{
			date: [3]int{y, int(m), d}, hasDate: true, ordered: true, longYear: true,
			clock: t.Sub(time.Date(y, m, d, 0, 0, 0, 0, t.Location())), hasClock: true,
			offset: time.Duration(offset) * time.Second, hasOffset: true,
		}, true
	}
	if len(field) > longestHeading {
		return s, false
	}
	text := strings.Trim(fold(field), `'="`)
	if length, ok := parseSpan(text); ok {
		return stamp{clock: length, hasClock: true, span: true}, true
	}
	if strings.HasSuffix(text, ")") || strings.HasSuffix(text, "]") {
		text = zoneInFull.ReplaceAllString(text, "")
	}
	if !isASCII(text) {
		text = chineseStamp.Replace(text)
	}
	if first, _ := cutToken(text); !canStartStamp(first) {
		return s, false
	}
	text = compactStamp.ReplaceAllString(text, "$1-$2-$3 $4:$5:$6$7")
	if !strings.Contains(text, ":") {
		text = dashedStamp.ReplaceAllString(text, "$1 $2:$3:$4")
	}
	text = compactDate.ReplaceAllString(text, "$1-$2-$3 ")
	if m := clockPattern.FindStringSubmatch(text); m != nil {
		if strings.Contains(text, "上午") {
			m[5] = "a"
		} else if strings.Contains(text, "下午") {
			m[5] = "p"
		}
		if !s.readClock(m) {
			return s, false
		}
		text = strings.Replace(text, m[0], " ", 1)
	}
	if strings.Trim(text, `'=" `) == "" {
		return s, s.hasClock
	}
	ok = s.readDate(text)
	return s, ok && s.clock <= 24*time.Hour
}

// canStartStamp spares a remark the patterns, which are slow.
func canStartStamp(token string) bool {
	_, isZone := zoneNames[token]
	return hasDigit(token) || isZone || otherWords[token] || monthNumber(token) > 0
}

func (s *stamp) readClock(m []string) bool {
	part := func(i int) int {
		n, _ := strconv.Atoi(m[i])
		return n
	}
	hours, minutes, seconds := part(1), part(2), part(3)
	if m[3] == "" && m[4] != "" { // 12:34.5, as a spreadsheet shows minutes and seconds
		hours, minutes, seconds = hours/60, hours%60, minutes
	}
	if len(m[1]) > 6 || minutes > 59 || seconds > 60 || m[5] != "" && hours > 12 {
		return false
	}
	if m[5] != "" {
		hours %= 12
		if m[5] == "p" {
			hours += 12
		}
	}
	nanoseconds, _ := strconv.Atoi((m[4] + "000000000")[:9])
	s.clock, s.hasClock = time.Duration((hours*60+minutes)*60+seconds)*time.Second+time.Duration(nanoseconds), true
	s.offset, s.hasOffset = time.Duration(part(8)*60+part(9))*time.Minute, m[6] != "" || m[7] != ""
	if m[7] == "-" {
		s.offset = -s.offset
	}
	return true
}

func (s *stamp) readDate(text string) bool {
	var parts []int
	month, yearAt := 0, -1
	for _, t := range tokens(text) {
		if n, err := strconv.Atoi(t); err == nil {
			if len(t) == 4 {
				yearAt = len(parts)
			}
			parts = append(parts, n)
		} else if n := monthNumber(t); n > 0 {
			month = n
		} else if summer, ok := zoneNames[t]; ok {
			s.summer = summer
		} else if !otherWords[t] {
			return false
		}
	}
	s.hasDate, s.longYear = true, yearAt >= 0
	switch {
	case month > 0 && len(parts) == 2 && yearAt == 0:
		s.date, s.ordered = [3]int{parts[0], month, parts[1]}, true
	case month > 0 && len(parts) == 2:
		s.date, s.ordered = [3]int{parts[1], month, parts[0]}, true
	case month == 0 && len(parts) == 3 && yearAt != 1:
		s.date, s.ordered = [3]int(parts), yearAt == 0
	default:
		return false
	}
	return true
}

func monthNumber(word string) int {
	for _, language := range monthNames {
		for i, name := range language {
			if len(word) >= 3 && strings.HasPrefix(name, word) {
				return i + 1
			}
		}
	}
	return 0
}

// dateOrders are the ways to read a date such as 01/02/03.
var dateOrders = []string{"dmy", "mdy", "ymd"}

// day returns the start of the date in UTC, or false if there is no such day in that order.
func (s *stamp) day(order string) (time.Time, bool) {
	if s.ordered {
		order = "ymd"
	} else if s.longYear && order == "ymd" {
		return time.Time{}, false
	}
	part := func(letter byte) int { return s.date[strings.IndexByte(order, letter)] }
	y, m, d := part('y'), time.Month(part('m')), part('d')
	if !s.longYear {
		y += 2000
	}
	t := time.Date(y, m, d, 0, 0, 0, 0, time.UTC)
	return t, t.Month() == m && t.Day() == d && y >= 1900 && y < 2150
}
