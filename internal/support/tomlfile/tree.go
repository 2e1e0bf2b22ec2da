package tomlfile

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/pelletier/go-toml/v2"
	"github.com/pelletier/go-toml/v2/unstable"
)

// builder puts the library's expressions together as a tree, and notes each key's line. The library's own
// Unmarshal compares every key with all before it, which takes minutes for a file of a few megabytes.
type builder struct {
	*File
	newlines []uint32
	tables   int
}

// origin is how a table came to be, which decides who may add to it.
type origin int

const (
	implied  origin = iota // a in [a.b]
	headed                 // [a]
	repeated               // the latest [[a]]
	dotted                 // a in a.b = 1
)

// branch is a table that later lines may add to.
type branch struct {
	path   string
	origin origin
	values map[string]any
	// branches has those of the values that are branches too.
	branches map[string]*branch
}

// syntaxError is a mistake in the parser's words, or in words like them, which explainSyntax improves on.
type syntaxError struct {
	line    int
	message string
}

func (e *syntaxError) Error() string { return e.message }

// build fills the file's root and lines. Its error is a *syntaxError, or an *Error with no file.
func (f *File) build(data []byte) error {
	b := builder{File: f, newlines: make([]uint32, 0, bytes.Count(data, []byte("\n")))}
	for i, c := range data {
		if c == '\n' && i < len(data)-1 {
			b.newlines = append(b.newlines, uint32(i))
		}
	}
	var p unstable.Parser
	p.Reset(data)
	root := &branch{values: f.root}
	current := root
	for p.NextExpression() {
		var err error
		if n := p.Expression(); n.Kind == unstable.KeyValue {
			err = b.keyValue(current, n)
		} else {
			current, err = b.heading(root, n)
		}
		if err != nil {
			return err
		}
	}
	if bad, ok := errors.AsType[*unstable.ParserError](p.Error()); ok {
		// What is highlighted is a slice of data, and so ends its capacity at the same place.
		return &syntaxError{b.lineAt(cap(data) - cap(bad.Highlight)), bad.Message}
	}
	return p.Error()
}

func (b *builder) lineAt(offset int) int {
	before, _ := slices.BinarySearch(b.newlines, uint32(offset))
	return before + 1
}

func (b *builder) note(path string, line int) error {
	if len(path) > longestKey {
		const problem = "the key, with the names of its tables, is longer than the limit of %d bytes; shorten it"
		return &Error{Line: line, Key: shorten(path, 60), Problem: fmt.Sprintf(problem, longestKey)}
	}
	if b.lines[path] == 0 {
		b.lines[path] = line
	}
	return nil
}

func (b *builder) newBranch(path string, o origin, line int) (*branch, error) {
	b.tables++
	if b.tables > mostTables {
		return nil, &Error{Line: line, Problem: fmt.Sprintf("the file has more tables than the limit of %d; split it", mostTables)}
	}
	return &branch{path: path, origin: o, values: map[string]any{}}, b.note(path, line)
}

// addBranch makes a table under a key, or the next one of an array of tables.
func (b *builder) addBranch(parent *branch, key string, o origin, line int) (*branch, error) {
	path := join(parent.path, key)
	if err := b.note(path, line); err != nil {
		return nil, err
	}
	earlier, _ := parent.values[key].([]any)
	if o == repeated {
		path = Item(path, len(earlier))
	}
	child, err := b.newBranch(path, o, line)
	if err != nil {
		return nil, err
	}
	if parent.branches == nil {
		parent.branches = map[string]*branch{}
	}
	parent.branches[key], parent.values[key] = child, child.values
	if o == repeated {
		parent.values[key] = append(earlier, child.values)
	}
	return child, nil
}

func definedTwice(line int) error { return &syntaxError{line, "it is already defined"} }

// heading returns the table that a [heading] or a [[heading]] opens.
func (b *builder) heading(t *branch, n *unstable.Node) (_ *branch, err error) {
	for parts := n.Key(); err == nil && parts.Next(); {
		key, line := string(parts.Node().Data), b.lineAt(int(parts.Node().Raw.Offset))
		wanted := implied
		if parts.IsLast() && n.Kind == unstable.ArrayTable {
			wanted = repeated
		} else if parts.IsLast() {
			wanted = headed
		}
		switch child := t.branches[key]; {
		case t.values[key] == nil, child != nil && wanted == repeated && child.origin == repeated:
			t, err = b.addBranch(t, key, wanted, line)
		case child != nil && wanted == implied:
			t = child
		case child != nil && wanted == headed && child.origin == implied:
			t, child.origin = child, headed
		default:
			err = definedTwice(line)
		}
	}
	return t, err
}

func (b *builder) keyValue(t *branch, n *unstable.Node) (err error) {
	for parts := n.Key(); err == nil && parts.Next(); {
		key, line := string(parts.Node().Data), b.lineAt(int(parts.Node().Raw.Offset))
		switch child, isNew := t.branches[key], t.values[key] == nil; {
		case isNew && parts.IsLast():
			t.values[key], err = b.value(join(t.path, key), line, n.Value())
		case isNew:
			t, err = b.addBranch(t, key, dotted, line)
		case child != nil && child.origin == dotted && !parts.IsLast():
			t = child
		default:
			err = definedTwice(line)
		}
	}
	return err
}

// lineOfNode returns the line around a node that has no place of its own.
func (b *builder) lineOfNode(n *unstable.Node, around int) int {
	if n.Raw.Length == 0 {
		return around
	}
	return b.lineAt(int(n.Raw.Offset))
}

func (b *builder) value(path string, line int, n *unstable.Node) (any, error) {
	line = b.lineOfNode(n, line)
	if err := b.note(path, line); err != nil {
		return nil, err
	}
	switch {
	case n.Kind == unstable.InlineTable:
		return b.inlineTable(path, line, n)
	case n.Kind == unstable.Array:
		return b.list(path, line, n)
	case len(n.Data) > longestText:
		const problem = "the value is longer than the limit of %d KiB; shorten it, or look for a missing quote"
		return nil, &Error{Line: line, Key: path, Problem: fmt.Sprintf(problem, longestText>>10)}
	}
	value, err := scalarOf(n)
	if err != nil {
		return nil, &syntaxError{line, strings.ReplaceAll(err.Error(), "toml: ", "")}
	}
	return value, nil
}

func (b *builder) inlineTable(path string, line int, n *unstable.Node) (any, error) {
	t, err := b.newBranch(path, headed, line)
	for children := n.Children(); err == nil && children.Next(); {
		err = b.keyValue(t, children.Node())
	}
	if err != nil {
		return nil, err
	}
	return t.values, nil
}

func (b *builder) list(path string, line int, n *unstable.Node) (any, error) {
	list := []any{}
	var lines []int32
	for children := n.Children(); children.Next(); {
		item, err := b.item(path, len(list), line, children.Node())
		if err != nil {
			return nil, err
		}
		list, lines = append(list, item), append(lines, int32(b.lineOfNode(children.Node(), line)))
	}
	b.itemLines[path] = lines
	return list, nil
}

// item makes no key for a number that is sound.
func (b *builder) item(list string, i, line int, n *unstable.Node) (any, error) {
	if (n.Kind == unstable.Integer || n.Kind == unstable.Float) && len(n.Data) <= longestText {
		if number, err := scalarOf(n); err == nil {
			return number, nil
		}
	}
	return b.value(Item(list, i), line, n)
}

// scalarOf reads a value whose syntax has been checked. Dates, and numbers that are out of range, are left to the library.
func scalarOf(n *unstable.Node) (any, error) {
	text := string(n.Data)
	switch n.Kind {
	case unstable.String:
		return text, nil
	case unstable.Bool:
		return text == "true", nil
	case unstable.Integer:
		if whole, err := strconv.ParseInt(text, 0, 64); err == nil {
			return whole, nil
		}
	case unstable.Float:
		if x, err := strconv.ParseFloat(strings.ReplaceAll(text, "_", ""), 64); err == nil {
			return x, nil
		}
	default:
	}
	var alone map[string]any
	err := toml.Unmarshal([]byte("v = "+text), &alone)
	return alone["v"], err
}
