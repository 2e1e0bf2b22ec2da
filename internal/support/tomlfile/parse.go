package tomlfile

import (
	"bytes"
	"errors"
	"fmt"
	"regexp"
	"sort"
	"strings"
	"unicode/utf8"

	"github.com/pelletier/go-toml/v2"
	"github.com/pelletier/go-toml/v2/unstable"

	"github.com/rackbms/rackbms/internal/support/textfile"
)

// Parse checks a file's syntax. It takes UTF-8, UTF-16 and UTF-32, with any line ending.
func Parse(name string, data []byte) (*File, error) {
	data = plainText(data)
	if bytes.IndexByte(data, 0) >= 0 {
		return nil, &Error{File: name, Problem: "this is not a text file; save it as plain UTF-8 text"}
	}
	lines := strings.Split(string(data), "\n")
	for i, line := range lines {
		if !utf8.ValidString(line) {
			return nil, &Error{File: name, Line: i + 1, Problem: "this line is in another encoding than UTF-8; save the file as UTF-8"}
		}
	}
	f := &File{name: name, root: map[string]any{}, lines: map[string]int{}}
	err := toml.Unmarshal(data, &f.root)
	var syntax *toml.DecodeError
	switch {
	case errors.As(err, &syntax):
		n, _ := syntax.Position()
		n = min(max(n, 1), len(lines))
		key, problem := explainSyntax(lines[n-1], strings.ReplaceAll(syntax.Error(), "toml: ", ""))
		return nil, &Error{File: name, Line: n, Key: key, Problem: problem}
	case err != nil:
		return nil, &Error{File: name, Problem: strings.ReplaceAll(err.Error(), "toml: ", "")}
	}
	f.findLines(data)
	return f, nil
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

// locator walks a document that is known to be valid and notes each key's line.
type locator struct {
	lines    map[string]int
	newlines []int
	// counts holds how many tables each array of tables has so far.
	counts map[string]int
}

func (f *File) findLines(data []byte) {
	l := locator{lines: f.lines, counts: map[string]int{}}
	for i, b := range data {
		if b == '\n' {
			l.newlines = append(l.newlines, i)
		}
	}
	var p unstable.Parser
	p.Reset(data)
	table := ""
	for p.NextExpression() {
		if n := p.Expression(); n.Kind == unstable.KeyValue {
			l.keyValue(table, n)
		} else {
			table, _ = l.key("", n)
		}
	}
}

func (l *locator) lineOf(n *unstable.Node) int {
	return sort.SearchInts(l.newlines, int(n.Raw.Offset)) + 1
}

func (l *locator) note(path string, line int) {
	if l.lines[path] == 0 {
		l.lines[path] = line
	}
}

func (l *locator) key(path string, n *unstable.Node) (_ string, line int) {
	for parts := n.Key(); parts.Next(); {
		path, line = join(path, string(parts.Node().Data)), l.lineOf(parts.Node())
		l.note(path, line)
		if n.Kind == unstable.ArrayTable && parts.IsLast() {
			l.counts[path]++
		}
		if count := l.counts[path]; count > 0 {
			path = Item(path, count-1)
			l.note(path, line)
		}
	}
	return path, line
}

func (l *locator) keyValue(table string, n *unstable.Node) {
	path, line := l.key(table, n)
	l.value(path, line, n.Value())
}

func (l *locator) value(path string, line int, n *unstable.Node) {
	if n.Raw.Length > 0 {
		line = l.lineOf(n)
	}
	l.note(path, line)
	i := 0
	for children := n.Children(); children.Next(); i++ {
		if n.Kind == unstable.InlineTable {
			l.keyValue(path, children.Node())
		} else {
			l.value(Item(path, i), line, children.Node())
		}
	}
}
