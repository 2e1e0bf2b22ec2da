package tomlfile

import (
	"bytes"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"unicode/utf8"

	"github.com/rackbms/rackbms/internal/support/textfile"
)

// Parse checks a file's syntax. It takes UTF-8, UTF-16 and UTF-32, with any line ending.
func Parse(name string, data []byte) (*File, error) {
	if len(data) > maxSize {
		return nil, &Error{File: name, Problem: "larger than the limit of 16 MiB; name a TOML file, or split this one"}
	}
	data = plainText(data)
	if bytes.IndexByte(data, 0) >= 0 {
		return nil, &Error{File: name, Problem: "this is not a text file; save it as plain UTF-8 text"}
	}
	if !utf8.Valid(data) {
		const problem = "this line is in another encoding than UTF-8; save the file as UTF-8"
		n, _ := findLine(data, func(_ int, line []byte) bool { return !utf8.Valid(line) })
		return nil, &Error{File: name, Line: n, Problem: problem}
	}
	if offset, problem := checkShape(data); problem != "" {
		return nil, &Error{File: name, Line: bytes.Count(data[:offset], []byte("\n")) + 1, Problem: problem}
	}
	keys := min(bytes.Count(data, []byte("=")), mostItems) // near enough to spare the map its growing
	f := &File{name: name, root: map[string]any{}, lines: make(map[string]int, keys), itemLines: map[string][]int32{}}
	err := f.build(data)
	if err == nil {
		return f, nil
	}
	bad := &Error{Problem: err.Error()}
	if syntax, ok := errors.AsType[*syntaxError](err); ok {
		_, line := findLine(data, func(n int, _ []byte) bool { return n == syntax.line })
		key, problem := explainSyntax(shorten(string(line), longestKey), syntax.message)
		bad = &Error{Line: syntax.line, Key: key, Problem: shorten(problem, longestProblem)}
	} else if beyondLimit, ok := errors.AsType[*Error](err); ok {
		bad = beyondLimit
	}
	bad.File = name
	return nil, bad
}

// findLine returns the first line that passes a test, with its number.
func findLine(data []byte, test func(n int, line []byte) bool) (n int, line []byte) {
	for line := range bytes.SplitSeq(data, []byte("\n")) {
		n++
		if test(n, line) {
			return n, line
		}
	}
	return n, nil
}

// plainText returns data as UTF-8 with Unix line endings and no byte-order mark.
func plainText(data []byte) []byte {
	if wide := textfile.Wide(data); wide != nil {
		if narrow, err := wide.NewDecoder().Bytes(data); err == nil {
			data = narrow
		}
	}
	return []byte(lineEnds.Replace(strings.TrimRight(string(data), "\x1a")))
}

var (
	lineEnds   = strings.NewReplacer("\r\r\n", "\n", "\r\n", "\n", "\r", "\n", "\ufeff", "")
	assignment = regexp.MustCompile(`^\s*([\w.-]+)\s*=\s*([^#]*)`)
	yamlKey    = regexp.MustCompile(`^\s*([\w.-]+)\s*:`)
	commaPoint = regexp.MustCompile(`^[+-]?\d+,\d+$`)
	zeroFirst  = regexp.MustCompile(`^[+-]?0\d+$`)
)

// explainSyntax names the usual slips, and falls back on the parser's own words.
func explainSyntax(line, message string) (key, problem string) {
	value := ""
	if m := assignment.FindStringSubmatch(line); m != nil {
		key, value = m[1], strings.TrimSpace(m[2])
	}
	code, _, _ := strings.Cut(line, "#")
	trimmed := strings.TrimSpace(code)
	lower := strings.ToLower(value)
	switch {
	case strings.Contains(message, "already") && strings.HasPrefix(trimmed, "["):
		return "", fmt.Sprintf("%s clashes with an earlier heading, or with a dotted key of this table further up; move such keys under this heading, "+
			"or write every heading of a repeated table with double brackets", trimmed)
	case strings.Contains(message, "already"):
		return key, "given twice in this table; remove one"
	case strings.ContainsAny(code, "“”‘’„«»"):
		return key, `curly quotes are not TOML; type straight ones (")`
	case strings.ContainsAny(code, "\u00a0\u202f\u200b\u3000"):
		return key, "this line holds a no-break or invisible space; type its spaces again"
	case strings.ContainsAny(code, "＝，［］＂"):
		return key, "this line holds full-width punctuation; type it again in ASCII"
	case strings.Contains(message, "escape"):
		return key, `a backslash in double quotes starts an escape; use single quotes, as in 'C:\data'`
	case strings.Contains(message, "new lines"), strings.Contains(message, "unterminated"):
		return key, "the closing quote is missing"
	case strings.HasPrefix(trimmed, "```"):
		return "", "this line is a Markdown code fence; remove it, and the one at the end"
	case strings.HasPrefix(trimmed, "//"), strings.HasPrefix(trimmed, ";"):
		return "", "start a comment with #"
	case key == "" && yamlKey.MatchString(code):
		return yamlKey.FindStringSubmatch(code)[1], "TOML has no colons; write key = value"
	case key != "" && value == "":
		return key, "the value is missing; give one, or remove the line"
	case lower == "true", lower == "yes", lower == "on":
		return key, "write true, in lower case"
	case lower == "false", lower == "no":
		return key, "write false, in lower case"
	case commaPoint.MatchString(value):
		return key, "write a decimal point and no thousands separator, or put a list in [brackets]"
	case zeroFirst.MatchString(value):
		return key, "a number cannot start with 0; drop it, or write 0x before a hexadecimal one"
	case strings.Contains(key, "password") || strings.Contains(key, "token"):
		// The value is not repeated: it may be a secret, and errors are logged.
		return key, "text needs quotes; a secret itself belongs in a file or the environment, not here"
	case key != "" && !strings.ContainsAny(value, `"'[{`) && !strings.Contains(message, "too large"):
		if strings.Contains(value, `\`) {
			return key, fmt.Sprintf("text needs quotes; write %s = '%s'", key, value)
		}
		return key, fmt.Sprintf(`text and values with a unit need quotes; write %s = "%s"`, key, value)
	}
	return key, message + "; a line is key = value, a [table] heading or a # comment"
}
