package tomlfile

import (
	"bytes"
	"fmt"
	"strings"
)

// What a file may hold. Settings for 240 racks with every key written out come to a sixth of mostItems.
const (
	maxSize = 16 << 20
	// mostItems counts keys, values and the items of lists, and mostTables the tables among them.
	mostItems, mostTables = 1_000_000, 250_000
	// deepest is the most parts of a dotted key, and the most brackets that may be open.
	deepest = 16
	// longestKey is in bytes, with the names of the tables around the key.
	longestKey  = 200
	longestText = 64 << 10
	// longestProblem leaves room for a list of every key of a table.
	longestProblem = 1500
	// A list has at most mostListed values or mostRepeated tables, unless its field has the option "long".
	mostListed, mostRepeated, mostInLongList = 20_000, 1024, 200_000
)

// checkShape bounds what the parser has to hold, which is all of a key and its value at once. It goes by the
// punctuation outside strings and comments, and leaves every other mistake to the parser.
func checkShape(data []byte) (offset int, problem string) {
	var items, open, dots int
	for i := 0; i < len(data); i++ {
		switch data[i] {
		case '#':
			i += lineLength(data[i:]) - 1
		case '"', '\'':
			i += stringLength(data[i:]) - 1
		case '.':
			dots++
			if dots > 1 { // the first may be a decimal point
				items++
			}
		case '[', '{':
			open++
			if i == 0 || data[i-1] != '[' || open > 2 { // [[name]] is one table
				items++
			}
		case ']', '}':
			open, dots = max(open-1, 0), 0
		case '=', ',':
			items, dots = items+1, 0
		case '\n':
			dots = 0
		}
		switch {
		case dots >= deepest:
			return i, fmt.Sprintf("a key has more parts than the limit of %d; shorten it, or put it in quotes if it is text", deepest)
		case open > deepest:
			return i, fmt.Sprintf("lists and tables are nested beyond the limit of %d; close the brackets that are open here", deepest)
		case items > mostItems:
			return i, fmt.Sprintf("the file has more keys and values than the limit of %d; split it, or leave out the defaults", mostItems)
		}
	}
	return 0, ""
}

func lineLength(data []byte) int {
	if n := bytes.IndexByte(data, '\n'); n >= 0 {
		return n
	}
	return len(data)
}

// stringLength measures the string that data starts with. One that is not closed ends with its line, or with the file.
func stringLength(data []byte) int {
	quote := data[0]
	mark := data[:1]
	if len(data) >= 3 && data[1] == quote && data[2] == quote {
		mark = data[:3]
	}
	for i := len(mark); i < len(data); i++ {
		switch {
		case data[i] == '\\' && quote == '"':
			i++
		case data[i] == '\n' && len(mark) == 1:
			return i
		case data[i] == quote && bytes.HasPrefix(data[i:], mark):
			end := i + len(mark)
			// The text between triple quotes may itself end in one or two.
			for len(mark) > 1 && end < min(len(data), i+5) && data[end] == quote {
				end++
			}
			return end
		}
	}
	return len(data)
}

// shorten cuts the middle out of a text that quotes something huge. The end of a message says what to do.
func shorten(text string, most int) string {
	if len(text) <= most {
		return text
	}
	return strings.ToValidUTF8(text[:most/3]+"..."+text[len(text)-2*most/3:], "")
}
