package decode

import (
	"encoding/hex"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/width"
)

// HexError says where a text stops being hex.
type HexError struct {
	// Column counts characters from 1.
	Column  int
	Problem string
}

func (e *HexError) Error() string { return fmt.Sprintf("column %d: %s", e.Column, e.Problem) }

// ParseHex reads bytes as people write them: spaced or not, in either case,
// with 0x, \x, $ or h, and with commas, colons, hyphens or brackets between.
func ParseHex(text string) ([]byte, error) {
	text = narrow(text)
	return appendHex(nil, text, 0, len(text))
}

// narrow turns the full-width forms of East Asian keyboards, and the spaces of web pages, into ASCII.
func narrow(text string) string {
	text = strings.ReplaceAll(text, "\u00a0", " ")
	if strings.Contains(text, "\xEF") {
		return width.Fold.String(text)
	}
	return text
}

func isSeparator(r rune) bool {
	if r < utf8.RuneSelf {
		return r <= ' ' || strings.IndexByte(`,;:-_{}[]()<>"'\|`, byte(r)) >= 0
	}
	// The square ends a line in SSCOM's logs.
	return unicode.IsSpace(r) || strings.ContainsRune("□、“”‘’–\u200b\u00ad\ufeff", r)
}

func isHexDigit(r rune) bool { return r >= '0' && r <= '9' || r|0x20 >= 'a' && r|0x20 <= 'f' }

func isNotHexDigit(r rune) bool { return !isHexDigit(r) }

// nextWord returns the bounds of the first word of line[from:to]. They are equal if there is none.
func nextWord(line string, from, to int) (start, end int) {
	i := strings.IndexFunc(line[from:to], func(r rune) bool { return !isSeparator(r) })
	if i < 0 {
		return to, to
	}
	start = from + i
	// Some terminals write 0xD00x03 with nothing between.
	w := line[start:to]
	if len(w) >= 6 && w[0] == '0' && w[1]|0x20 == 'x' && w[4:6] == w[:2] && !strings.ContainsFunc(w[2:4], isSeparator) {
		return start, start + 4
	}
	if n := strings.IndexFunc(w, isSeparator); n >= 0 {
		to = start + n
	}
	return start, to
}

// digitsOf strips a word's marks of base. It returns where the digits start in it.
func digitsOf(word string, escaped bool) (digits string, at int) {
	switch {
	case len(word) > 2 && word[0] == '0' && word[1]|0x20 == 'x':
		return strings.TrimRight(word[2:], "uU"), 2
	case len(word) > 1 && (word[0] == '$' || escaped && word[0] == 'x'):
		return word[1:], 1
	case len(word) == 4 && word[0] == '0' && word[3]|0x20 == 'h':
		return word[1:3], 1
	case len(word) == 3 && word[2]|0x20 == 'h':
		return word[:2], 0
	}
	return word, 0
}

// appendHex appends the bytes in line[from:to].
func appendHex(dst []byte, line string, from, to int) ([]byte, error) {
	for {
		start, end := nextWord(line, from, to)
		from = end
		if start == end {
			return dst, nil
		}
		word := line[start:end]
		if word == "b" && end < to && (line[end] == '\'' || line[end] == '"') {
			continue // Python's mark of a string of bytes
		}
		digits, at := digitsOf(word, start > 0 && line[start-1] == '\\')
		if bad := strings.IndexFunc(digits, isNotHexDigit); bad >= 0 {
			r, _ := utf8.DecodeRuneInString(digits[bad:])
			hint := "write 0-9 and A-F"
			if r|0x20 == 'o' {
				hint = "is it a zero?"
			}
			return dst, hexError(line, start+at+bad, "%q in %.40q is not a hex digit; %s", r, word, hint)
		}
		if len(digits) == 1 && at > 0 {
			digits = "0" + digits
		}
		if len(digits)%2 != 0 || digits == "" {
			return dst, hexError(line, start, "%.40q has an odd number of digits (%d); each byte needs two", word, len(digits))
		}
		dst, _ = hex.AppendDecode(dst, []byte(digits)) // the digits have been checked
	}
}

func hexError(line string, at int, format string, args ...any) error {
	return &HexError{utf8.RuneCountInString(line[:at]) + 1, fmt.Sprintf(format, args...)}
}

// meantAsHex tells bytes with a slip in them from a remark, such as "COM3 opened at 921600".
func meantAsHex(line string, from, to int) bool {
	words, hexWords := 0, 0
	for {
		start, end := nextWord(line, from, to)
		from = end
		if start == end {
			return 2*hexWords > words
		}
		digits, _ := digitsOf(line[start:end], true)
		slips := 0
		for _, r := range digits {
			if !isHexDigit(r) {
				slips++
			}
		}
		words++
		if slips == 0 || slips <= 1+len(digits)/8 && strings.ContainsAny(digits, "0123456789") {
			hexWords++
		}
		if words == 3 && hexWords == 3 {
			return true
		}
	}
}
