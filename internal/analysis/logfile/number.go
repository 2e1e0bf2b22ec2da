package logfile

import (
	"errors"
	"math"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// Why a field gives no number.
var (
	errBlank     = errors.New("blank")
	errNoValue   = errors.New("a word for a missing value")
	errNotNumber = errors.New("not a number")
	errWhichMark = errors.New("the comma may mark decimals or thousands")
)

var noValue = spellings(map[string]bool{
	"nan -nan +nan na n/a n.a. null none nil inf +inf -inf infinity +infinity -infinity ∞ - -- --- – — / ? err error invalid missing 无 无效": true,
	"unavailable unknown undefined nodata nat <na> <nil>": true,
})

var typography = strings.NewReplacer("−", "-", "–", "-", "’", "'")

// numeral is a field taken apart: -1.234,5e3 mV.
type numeral struct{ sign, digits, exponent, suffix string }

func splitNumeral(field string) (n numeral, err error) {
	s := fold(field)
	if s == "" {
		return n, errBlank
	}
	if noValue[s] || s[0] == '#' { // #N/A, #DIV/0! and their translations
		return n, errNoValue
	}
	if !hasDigit(s) {
		return n, errNotNumber
	}
	if !isASCII(s) {
		s = typography.Replace(s)
	}
	// An apostrophe or ="..." makes a spreadsheet keep a number as text.
	s = strings.Trim(s, `'="`)
	if inner, ok := strings.CutSuffix(s, "-"); ok {
		s = "-" + inner
	} else if len(s) > 2 && s[0] == '(' && s[len(s)-1] == ')' { // an accountant's minus
		s = "-" + s[1:len(s)-1]
	}
	take := func(from int, set string) string {
		taken := s[:len(s)-len(strings.TrimLeft(s[from:], set))]
		s = s[len(taken):]
		return taken
	}
	n.sign = take(0, "+-")
	n.digits = strings.TrimSpace(take(0, "0123456789.,' "))
	if len(s) > 1 && s[0] == 'e' && strings.IndexByte("+-0123456789", s[1]) >= 0 {
		n.exponent = take(2, "0123456789")
	}
	n.suffix = strings.TrimSpace(s)
	if !hasDigit(n.digits) {
		return n, errNotNumber
	}
	return n, nil
}

// startsWithLetter holds for no number, however it is written.
func startsWithLetter(field string) bool {
	first, _ := utf8.DecodeRuneInString(field)
	return unicode.IsLetter(first)
}

func isDigit(r rune) bool { return r >= '0' && r <= '9' }

func hasDigit(s string) bool { return strings.ContainsFunc(s, isDigit) }

// mark returns the decimal mark that the digits show, or 0 if they have no
// point or comma. For digits such as 1,234 it returns their mark, and not sure.
func (n numeral) mark() (mark byte, sure bool) {
	last := strings.LastIndexAny(n.digits, ".,")
	if last < 0 {
		return 0, false
	}
	mark = n.digits[last]
	if strings.IndexByte(n.digits, mark) < last {
		return otherMark(mark), true
	}
	grouped := last >= 1 && last <= 3 && n.digits[0] != '0' && len(n.digits)-last == 4 && n.exponent == ""
	return mark, !grouped
}

func otherMark(mark byte) byte {
	if mark == '.' {
		return ','
	}
	return '.'
}

// value reads the numeral. usual is the column's decimal mark, or 0 if that is not known.
func (n numeral) value(usual byte) (float64, error) {
	mark, sure := n.mark()
	switch {
	case sure:
	case usual != 0:
		mark = usual
	case mark == ',':
		return 0, errWhichMark
	default:
		mark = '.'
	}
	whole, fraction, _ := strings.Cut(n.digits, string(mark))
	groups := strings.FieldsFunc(whole, func(r rune) bool { return r < '0' || r > '9' })
	for i, g := range groups {
		if i > 0 && len(g) != 3 {
			return 0, errNotNumber
		}
	}
	x, err := strconv.ParseFloat(n.sign+strings.Join(groups, "")+"."+fraction+n.exponent, 64)
	if math.IsInf(x, 0) {
		return 0, errNoValue
	}
	if err != nil {
		return 0, errNotNumber
	}
	return x, nil
}

// plainNumber is the quick path for digits with at most a minus and one decimal mark.
func plainNumber(s string, usual byte) (float64, bool) {
	if usual == 0 {
		usual = '.'
	}
	sign := 1.0
	if s != "" && s[0] == '-' {
		sign, s = -1, s[1:]
	}
	// Fifteen digits and their power of ten are exact, so the quotient is correctly rounded.
	if s == "" || len(s) > 15 {
		return 0, false
	}
	digits, decimals := int64(0), 0
	for i := range len(s) {
		if digit := s[i] - '0'; digit <= 9 {
			digits = digits*10 + int64(digit)
			continue
		}
		if s[i] != usual || decimals != 0 || i == len(s)-1 {
			return 0, false
		}
		decimals = len(s) - 1 - i
	}
	if decimals == 0 {
		return sign * float64(digits), true
	}
	return sign * float64(digits) / powersOfTen[decimals], true
}

var powersOfTen = [...]float64{1, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14}

// isNumber reports whether a field is a bare number in any notation.
func isNumber(field string) bool {
	if _, ok := plainNumber(field, '.'); ok {
		return true
	}
	n, err := splitNumeral(field)
	if err != nil || n.suffix != "" {
		return false
	}
	_, err = n.value('.')
	return err == nil
}
