package logfile

import (
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"unicode"
	"unicode/utf8"
)

// sense is what the words of a heading say, as a set.
type sense uint32

const (
	saysTime sense = 1 << iota
	saysDate
	saysCurrent
	saysVoltage
	saysTemperature
	saysT // time or temperature
	saysCell
	saysPack
	saysModule
	saysAuxiliary
	saysStep
	saysMean
	saysExtreme
	saysCharge
	saysDischarge
	saysNumber
	saysNothing
)

// vocabulary holds every word that a known heading can have, apart from units.
// A heading with any other word, such as "limit", "circuit" or "ambient", is not known.
var vocabulary = spellings(map[string]sense{
	"time timestamp stamp ts elapsed runtime uptime duration epoch dpt changed updated reported created recorded " +
		"zeit zeitstempel uhrzeit dauer laufzeit temps heure horodatage tiempo hora tempo ora 时间 时间戳 时刻 時間 時刻 日時 시간": saysTime,
	"datetime":               saysDate | saysTime,
	"date datum fecha 日期 日付": saysDate,
	"current curr cur i amperage amps strom stromstärke courant corriente corrente 电流 電流 전류":                               saysCurrent,
	"voltage voltages volt volts vol v u potential ewe spannung spannungen tension tensión tensione voltaje 电压 電壓 電圧 压 전압": saysVoltage,
	"temperature temperatures temp tmp ntc thermistor thermocouple therm temperatur température temperatura 温度 溫度 온도":      saysTemperature,
	"t":        saysT,
	"ecell cp": saysCell | saysVoltage,
	"cell cells c brick zelle zell zellen cellule celda cella 单体 电芯 單體 セル":                saysCell,
	"pack rack string stack total sum summed cumulative system bus hv gesamt 总 组 簇 组端 累计": saysPack,
	"module mod m bmu modul 模组":                             saysModule,
	"aux auxiliary 辅助":                                      saysAuxiliary,
	"step schritt 工步 步骤":                                    saysStep,
	"avg average mean mittel 平均":                            saysMean,
	"min max minimum maximum lowest highest low high 最低 最高": saysExtreme,
	"charge charging chg lade 充电":                           saysCharge,
	"discharge discharging dchg dsg entlade 放电":             saysDischarge,
	"no nr 号 编号 序号":                                         saysNumber,
	"test battery batt bat batterie akku bms shunt smartshunt monitor measured actual terminal sensor probe surface skin dc ch channel value " +
		"of in at and deg degree degrees utc local unix iso log record sample relative rel absolute abs real run prog program programm sys device gps last " +
		"电池 采集 采样 记录 测试 数据 绝对 相对 系统 通道 探针 第 节 点 值": saysNothing,
})

// symbols are known only as words of their own, since they are part of too many others.
var symbols = map[string]string{"e": "voltage", "vf": "voltage", "im": "current"}

// heading is a column's name, understood.
type heading struct {
	quantity quantity
	sense    sense
	// numbers are the cell's or sensor's number, after its module's if there is one.
	numbers []int
	unit    unit
}

func (h heading) says(s sense) bool { return h.sense&s != 0 }

var (
	// A pattern such as (hh:mm:ss) or [yyyy-mm-dd] says nothing about the quantity.
	datePattern = regexp.MustCompile(`[(\[][^)\]]*(yy|h:m|m:s|utc|gmt)[^)\]]*[)\]]`)
	// A scaled unit, as in (0.1 V).
	scaledUnit = regexp.MustCompile(`[(\[] *(0\.0*1|10+) *(°?\pL+) *[)\]]$`)
	// A vehicle's service battery or a supply rail, as in "12v Bat Volts".
	supplyRail = regexp.MustCompile(`^(5|12|24) ?v[^\pL]+\pL{3}`)
	// An input's letter, as in "Temperature A1".
	inputLetter = regexp.MustCompile(` a(\d)`)
	// A unit that a change of case has split, as in "current_m_a".
	splitUnit = regexp.MustCompile(`([^\pL]m)[ _-]([avs][^\pL0-9]*)$`)
	// Potentiostats name the cell by its electrodes.
	electrodes = strings.NewReplacer("ewe-ece", "ecell", "we(1).", "", "decimal hours", "hours")
)

// longestHeading bounds the work spent on a line that is no header.
const longestHeading = 100

// parseHeading reads a heading such as "Cell 1 (V)", "cell001_mv", "V1" or "单体电压1".
func parseHeading(name string) (heading, bool) {
	if len(name) > longestHeading {
		return heading{}, false
	}
	text, factor, ok := tidyHeading(name)
	if !ok {
		return heading{}, false
	}
	words, numbers := splitWords(text)
	if len(words) == 0 {
		return heading{}, false
	}
	// The last word is a unit if the others name its quantity, or name none.
	last := words[len(words)-1]
	if s, ok := senseOf(words[:len(words)-1]); ok {
		for q := range quantities {
			u, isUnit := units[q][last]
			// The letters in V1 and M1C2 are not units, and BioLogic's Ns counts steps.
			loneLetter := len(words) == 1 && (len(last) == 1 || last == "ns" || last == "us")
			cellOfModule := last == "c" && s&saysModule != 0 && len(numbers) == 2 && s&saysQuantity == 0
			if isUnit && !loneLetter && !cellOfModule && s.allows(q, len(numbers) > 0) {
				u.scale *= factor
				h := heading{q, s, numbers, u}
				return h, h.isReading()
			}
		}
	}
	s, ok := senseOf(words)
	q, named := s.quantity(len(numbers) > 0)
	h := heading{q, s, numbers, unit{}}
	return h, ok && named && h.isReading()
}

// tidyHeading leaves the words and numbers of a heading, and takes out its unit's factor.
// Every row of text comes here, so no pattern is tried on what cannot match it.
func tidyHeading(name string) (text string, factor float64, ok bool) {
	text, factor = electrodes.Replace(fold(name)), 1
	bracketed := strings.ContainsAny(text, "([")
	if bracketed {
		text = datePattern.ReplaceAllString(text, "")
	}
	if text == "" || strings.Contains(text, "%") || text[0] <= '9' && supplyRail.MatchString(text) {
		return "", 0, false
	}
	if strings.Contains(text, "m ") || strings.Contains(text, "m_") || strings.Contains(text, "m-") {
		text = splitUnit.ReplaceAllString(text, "$1$2")
	}
	if bracketed {
		if m := scaledUnit.FindStringSubmatch(text); m != nil {
			factor, _ = strconv.ParseFloat(m[1], 64)
			text = text[:len(text)-len(m[0])] + " " + m[2]
		}
	}
	if strings.Contains(text, " a") {
		text = inputLetter.ReplaceAllString(text, " $1")
	}
	return text, factor, true
}

// tokens returns the runs of letters and the runs of digits in a text.
func tokens(text string) (list []string) {
	for token, rest := cutToken(text); token != ""; token, rest = cutToken(rest) {
		list = append(list, token)
	}
	return list
}

// cutToken returns the first token of a text, or "", and what follows it.
func cutToken(text string) (token, rest string) {
	text = strings.TrimLeftFunc(text, func(r rune) bool { return !unicode.IsLetter(r) && !isDigit(r) })
	if text != "" && isDigit(rune(text[0])) {
		rest = strings.TrimLeftFunc(text, isDigit)
	} else {
		rest = strings.TrimLeftFunc(text, unicode.IsLetter)
	}
	return text[:len(text)-len(rest)], rest
}

// isReading tells a reading from a setting or a statistic that has the same words, such as "Charge Voltage" or "Max Cell No".
func (h heading) isReading() bool {
	if h.says(saysNumber) && h.numbers == nil {
		return false
	}
	switch h.quantity {
	case elapsed:
		return !h.says(saysMean | saysExtreme | saysCharge | saysDischarge)
	case current:
		return !h.says(saysStep | saysExtreme)
	case voltage:
		return !h.says(saysStep | saysExtreme | saysCharge | saysDischarge)
	}
	return !h.says(saysStep | saysCharge | saysDischarge)
}

// splitWords returns no words if any is unknown.
func splitWords(text string) (words []string, numbers []int) {
	for t, rest := cutToken(text); t != ""; t, rest = cutToken(rest) {
		if isDigit(rune(t[0])) {
			n, err := strconv.Atoi(t)
			if err != nil {
				return nil, nil
			}
			numbers = append(numbers, n)
		} else if word, ok := symbols[t]; ok {
			words = append(words, word)
		} else if parts := segment(t, 1); parts != nil {
			words = append(words, parts...)
		} else {
			return nil, nil
		}
	}
	return words, numbers
}

func senseOf(words []string) (s sense, ok bool) {
	for _, w := range words {
		if vocabulary[w] == 0 {
			return 0, false
		}
		s |= vocabulary[w]
	}
	if s&(saysTime|saysTemperature) != 0 {
		s &^= saysT
	}
	return s, true
}

const saysQuantity = saysTime | saysDate | saysCurrent | saysVoltage | saysTemperature | saysT

// quantity returns what the words name when no unit helps.
func (s sense) quantity(numbered bool) (quantity, bool) {
	switch s & saysQuantity {
	case saysTime, saysDate, saysTime | saysDate:
		return elapsed, !numbered
	case saysCurrent:
		return current, !numbered || s&saysCell == 0
	case saysVoltage:
		return voltage, true
	case saysTemperature:
		return temperature, true
	case saysT:
		if numbered || s&saysCell != 0 {
			return temperature, true
		}
		return elapsed, true
	case 0:
		return voltage, numbered && s&saysCell != 0
	}
	return 0, false
}

// allows reports whether the words can be followed by a unit of q.
func (s sense) allows(q quantity, numbered bool) bool {
	switch s & saysQuantity {
	case 0:
		if q == elapsed { // not "cell min"
			return s&^(saysNothing|saysStep|saysPack) == 0 && !numbered
		}
		return q != current || s&saysCell == 0
	case saysT:
		return q == temperature || q == elapsed && !numbered && s&saysCell == 0
	}
	named, ok := s.quantity(numbered)
	return ok && named == q
}

// segment splits run-together words such as "cellvoltage". It allows few words
// of one letter, since those would spell almost anything.
func segment(s string, letters int) []string {
	for end := wordBeginning(s); end > 0; end-- {
		word, left := s[:end], letters
		if !beginnings()[word] {
			continue
		}
		if len(word) == 1 && word[0] < utf8.RuneSelf {
			left--
		}
		if left < 0 {
			continue
		}
		if end == len(s) {
			return []string{word}
		}
		if rest := segment(s[end:], left); rest != nil {
			return append([]string{word}, rest...)
		}
		// Going back on a long word could take exponential time.
		if end > 4 {
			return nil
		}
	}
	return nil
}

// beginnings holds every start of a known word or unit. It is true of those that are whole.
var beginnings = sync.OnceValue(func() map[string]bool {
	words := slices.Collect(maps.Keys(vocabulary))
	for _, names := range units {
		words = slices.AppendSeq(words, maps.Keys(names))
	}
	all := map[string]bool{}
	for _, word := range words {
		for end := 1; end <= len(word); end++ {
			all[word[:end]] = all[word[:end]] || end == len(word)
		}
	}
	return all
})

// wordBeginning returns for how many bytes s could still become a known word. Most remarks fail within a few.
func wordBeginning(s string) int {
	known := beginnings()
	if known[s] {
		return len(s)
	}
	for n := range len(s) {
		if _, begins := known[s[:n+1]]; !begins {
			return n
		}
	}
	return len(s)
}

// unitIn returns the unit that ends any heading, known or not.
func unitIn(q quantity, name string) unit {
	if h, ok := parseHeading(name); ok && h.quantity == q {
		return h.unit
	}
	if words := tokens(fold(name)); len(words) > 1 {
		return units[q][words[len(words)-1]]
	}
	return unit{}
}
