package logfile

import (
	"regexp"
	"strconv"
	"unicode/utf8"
)

// sense is what the words of a heading say, as a set.
type sense uint16

const (
	saysTime sense = 1 << iota
	saysDate
	saysCurrent
	saysVoltage
	saysTemperature
	saysCell
	saysPack
	saysModule
	saysT // time or temperature
	saysNothing
)

// vocabulary holds every word that a known heading can have, apart from units.
// A heading with any other word, such as "max", "limit" or "step", is not known.
var vocabulary = spellings(map[string]sense{
	"time timestamp stamp ts datetime elapsed runtime uptime duration zeit zeitstempel uhrzeit temps heure tiempo hora 时间 时间戳 时刻 時間": saysTime,
	"date datum fecha 日期": saysDate,
	"current curr cur i strom stromstärke courant corriente corrente 电流 電流":                     saysCurrent,
	"voltage voltages volt volts vol v u ewe spannung tension tensión tensione 电压 電壓":           saysVoltage,
	"temperature temperatures temp tmp ntc thermistor temperatur température temperatura 温度 溫度": saysTemperature,
	"cell cells c zelle zell zellen cellule celda cella 单体 电芯 單體":                               saysCell,
	"pack rack string stack total system bus gesamt 总 组 簇 组端":                                   saysPack,
	"module mod m bmu modul 模组": saysModule,
	"t":                         saysT,
	"test battery batt bat batterie bms measured terminal sensor probe surface aux dc no nr of in deg utc local unix epoch iso log record sample relative " +
		"电池 采集 采样 记录 测试 数据 号 第 节 点": saysNothing,
})

// heading is a column's name, understood.
type heading struct {
	quantity quantity
	sense    sense
	// numbers are the cell's or sensor's number, after its module's if there is one.
	numbers []int
	unit    unit
}

var (
	token = regexp.MustCompile(`\pL+|[0-9]+`)
	// A pattern such as (hh:mm:ss) or [yyyy-mm-dd] says nothing about the quantity.
	datePattern = regexp.MustCompile(`[(\[][^)\]]*(yy|h:m|utc)[^)\]]*[)\]]`)
	// A scaled unit, as in (0.1 V).
	scaledUnit = regexp.MustCompile(`[(\[] *(0\.0*1|10+) *(°?\pL+) *[)\]]$`)
)

// longestHeading bounds the work spent on a line that is no header.
const longestHeading = 80

// parseHeading reads a heading such as "Cell 1 (V)", "cell001_mv", "V1" or "单体电压1".
func parseHeading(name string) (heading, bool) {
	if len(name) > longestHeading {
		return heading{}, false
	}
	text, factor := datePattern.ReplaceAllString(fold(name), ""), 1.0
	if m := scaledUnit.FindStringSubmatch(text); m != nil {
		factor, _ = strconv.ParseFloat(m[1], 64)
		text = text[:len(text)-len(m[0])] + " " + m[2]
	}
	var words []string
	var numbers []int
	for _, t := range token.FindAllString(text, -1) {
		if n, err := strconv.Atoi(t); err == nil {
			numbers = append(numbers, n)
		} else if parts := segment(t, 1); parts != nil {
			words = append(words, parts...)
		} else {
			return heading{}, false
		}
	}
	if len(words) == 0 {
		return heading{}, false
	}
	// The last word is a unit if the others name its quantity, or name none.
	last := words[len(words)-1]
	if s, ok := senseOf(words[:len(words)-1]); ok {
		for q := range quantities {
			u, isUnit := units[q][last]
			// The letters in V1 and M1C2 are not units.
			loneLetter := len(words) == 1 && len(last) == 1
			cellOfModule := last == "c" && s&saysModule != 0 && len(numbers) == 2 && s&saysQuantity == 0
			if isUnit && !loneLetter && !cellOfModule && s.allows(q, len(numbers) > 0) {
				u.scale *= factor
				return heading{q, s, numbers, u}, true
			}
		}
	}
	s, ok := senseOf(words)
	q, named := s.quantity(len(numbers) > 0)
	return heading{q, s, numbers, unit{}}, ok && named
}

func senseOf(words []string) (s sense, ok bool) {
	for _, w := range words {
		if vocabulary[w] == 0 {
			return 0, false
		}
		s |= vocabulary[w]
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
			return s&^saysNothing == 0 && !numbered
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
	for end := len(s); end > 0; end-- {
		word, left := s[:end], letters
		if !isWord(word) {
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

func isWord(word string) bool {
	for _, names := range units {
		if _, ok := names[word]; ok {
			return true
		}
	}
	return vocabulary[word] != 0
}

// unitIn returns the unit that ends any heading, known or not.
func unitIn(q quantity, name string) unit {
	if h, ok := parseHeading(name); ok && h.quantity == q {
		return h.unit
	}
	if words := token.FindAllString(fold(name), -1); len(words) > 1 {
		return units[q][words[len(words)-1]]
	}
	return unit{}
}
