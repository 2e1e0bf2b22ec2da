package tomlfile

import (
	"cmp"
	"encoding"
	"fmt"
	"math"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

// Plain returns the shortest file that gives the struct v when it is decoded
// over defaults. If defaults is nil they are the zero value, or what a
// Defaulter makes of it.
func Plain(v, defaults any) []byte { return write(v, defaults, false) }

// Commented is Plain with every key and its help text. A key that equals its
// default is commented out, so that it goes on following the keys that it depends on.
func Commented(v, defaults any) []byte { return write(v, defaults, true) }

type writer struct {
	commented bool
	// chosen holds the paths of keys that selected a table's defaults, and so must be written.
	chosen map[string]bool
}

func write(v, defaults any, commented bool) []byte {
	w := writer{commented: commented, chosen: map[string]bool{}}
	value := held(reflect.ValueOf(v))
	body, _ := w.table("", value, w.defaultsFor("", value, held(reflect.ValueOf(defaults))), false)
	return []byte(strings.TrimLeft(body, "\n"))
}

// defaultsFor returns what decoding would start from for a table that it creates.
func (w *writer) defaultsFor(path string, v, base reflect.Value) reflect.Value {
	start := func(given func(string) string) reflect.Value {
		p := reflect.New(v.Type())
		if base.IsValid() {
			p.Elem().Set(base)
		}
		if d, ok := p.Interface().(Defaulter); ok {
			d.SetDefaults(given)
		}
		return p.Elem()
	}
	usual := start(func(string) string { return "" })
	var asked []string
	selected := start(func(key string) string {
		asked = append(asked, key)
		return textAt(v, key)
	})
	isWritten := func(key string) bool { return textAt(v, key) != textAt(usual, key) || forced(v, key) }
	if !slices.ContainsFunc(asked, isWritten) {
		return usual
	}
	// One choice can move the default of another, so all of them are written.
	for _, key := range asked {
		w.chosen[join(path, key)] = true
	}
	return selected
}

// forced reports whether a key is written whatever its value.
func forced(v reflect.Value, key string) bool {
	e := entryAt(v, key)
	return e.is("always") || e.is("required")
}

// entry is one key of a struct or a map, with its value.
type entry struct {
	field
	value reflect.Value
}

func entriesOf(v reflect.Value) []entry {
	var entries []entry
	v = held(v)
	switch v.Kind() {
	case reflect.Struct:
		for _, f := range fieldsOf(v.Type()) {
			entries = append(entries, entry{f, v.FieldByIndex(f.index)})
		}
	case reflect.Map:
		for key, value := range v.Seq2() {
			text, _ := scalar(key)
			entries = append(entries, entry{field{key: text, typ: value.Type()}, value})
		}
		slices.SortFunc(entries, func(a, b entry) int {
			return cmp.Or(len(a.key)-len(b.key), strings.Compare(a.key, b.key))
		})
	}
	return entries
}

func entryAt(v reflect.Value, key string) entry {
	e := entry{value: v}
	for part := range strings.SplitSeq(key, ".") {
		e = find(entriesOf(e.value), part)
	}
	return e
}

func find(entries []entry, key string) entry {
	if i := slices.IndexFunc(entries, func(e entry) bool { return e.key == key }); i >= 0 {
		return entries[i]
	}
	return entry{}
}

func textAt(v reflect.Value, key string) string {
	v = held(entryAt(v, key).value)
	if !v.IsValid() {
		return ""
	}
	text, _ := scalar(v)
	return text
}

func same(a, b reflect.Value) bool {
	a, b = held(a), held(b)
	if !a.IsValid() || !b.IsValid() {
		return !a.IsValid()
	}
	if (a.Kind() == reflect.Slice || a.Kind() == reflect.Map) && a.Len() == 0 && b.Len() == 0 {
		return true
	}
	return reflect.DeepEqual(a.Interface(), b.Interface())
}

func (w *writer) needed(path string, e entry, base reflect.Value) bool {
	if !held(e.value).IsValid() {
		return false
	}
	for chosen := range w.chosen {
		if chosen == path || strings.HasPrefix(chosen, path+".") {
			return true
		}
	}
	return e.is("always") || e.is("required") || !same(e.value, base)
}

// table returns a table's keys followed by its tables, and whether it has keys
// of its own. An example is commented out whole.
func (w *writer) table(path string, v, base reflect.Value, example bool) (text string, hasKeys bool) {
	var keys, tables strings.Builder
	defaults := entriesOf(base)
	for _, e := range entriesOf(v) {
		at, usual := join(path, quoteKey(e.key)), find(defaults, e.key).value
		live := !example && w.needed(at, e, usual)
		switch {
		case isTable(e.typ) && !e.is("inline"):
			tables.WriteString(w.subtable(at, e, usual, example))
		case isTables(e.typ) && !e.is("inline") && (e.value.Len() > 0 || !live):
			tables.WriteString(w.array(at, e, live))
		case live:
			keys.WriteString(w.help(e) + quoteKey(e.key) + " = " + w.inline(at, e, usual, w.commented) + "\n")
		case w.commented:
			if !held(e.value).IsValid() {
				e.help += " Unset by default; the value below only shows the form."
			}
			keys.WriteString(w.help(e) + "# " + quoteKey(e.key) + " = " + w.inline(at, e, usual, true) + "\n")
		}
	}
	return keys.String() + tables.String(), keys.Len() > 0
}

func (w *writer) subtable(path string, e entry, base reflect.Value, example bool) string {
	v, base := held(e.value), held(base)
	created := v.IsValid() && !base.IsValid()
	if !v.IsValid() {
		v, example = blank(inner(e.typ)), true
	}
	if !base.IsValid() {
		base = w.defaultsFor(path, v, base)
	}
	body, hasKeys := w.table(path, v, base, example)
	// An optional table with nothing in it or under it is still there, and only its heading says so.
	headingAlone := created && !example && body == ""
	if !w.commented && !hasKeys && !headingAlone {
		return body
	}
	return w.heading(e, "["+heading(path)+"]", example) + body
}

func (w *writer) array(path string, e entry, live bool) string {
	if !live && !w.commented {
		return ""
	}
	var items []reflect.Value
	for _, item := range e.value.Seq2() {
		items = append(items, held(item))
	}
	if len(items) == 0 {
		items = append(items, blank(inner(e.typ.Elem())))
	}
	var b strings.Builder
	for i, item := range items {
		body, _ := w.table(Item(path, i), item, w.defaultsFor(Item(path, i), item, reflect.Value{}), !live)
		b.WriteString(w.heading(e, "[["+heading(path)+"]]", !live) + body)
		e.help = ""
	}
	return b.String()
}

// blank returns a table as it would be with no keys given.
func blank(t reflect.Type) reflect.Value {
	v := reflect.New(t).Elem()
	setDefaults(v, nil)
	return v
}

func (w *writer) heading(e entry, brackets string, example bool) string {
	if example {
		brackets = "# " + brackets
	}
	return cmp.Or(w.help(e), "\n") + brackets + "\n"
}

// help returns a key's description as a paragraph of "##" comments, which
// tells it from a key that is commented out.
func (w *writer) help(e entry) string {
	const width = 100
	if !w.commented || e.help == "" {
		return ""
	}
	text, line := "\n", "##"
	for word := range strings.FieldsSeq(e.help) {
		if len(line)+1+len(word) > width {
			text, line = text+line+"\n", "##"
		}
		line += " " + word
	}
	return text + line + "\n"
}

// inline returns a value on one line. A table has only the keys that differ from base, unless whole.
func (w *writer) inline(path string, e entry, base reflect.Value, whole bool) string {
	v := held(e.value)
	if !v.IsValid() {
		v = blank(inner(e.typ))
	}
	var parts []string
	switch t := v.Type(); {
	case isTable(t):
		base = held(base)
		if !base.IsValid() {
			base = w.defaultsFor(path, v, base)
		}
		defaults := entriesOf(base)
		for _, sub := range entriesOf(v) {
			at, usual := join(path, quoteKey(sub.key)), find(defaults, sub.key).value
			if (whole && held(sub.value).IsValid()) || w.needed(at, sub, usual) {
				parts = append(parts, quoteKey(sub.key)+" = "+w.inline(at, sub, usual, whole))
			}
		}
		if len(parts) == 0 {
			return "{}"
		}
		return "{ " + strings.Join(parts, ", ") + " }"
	case isList(t):
		for i := range v.Len() {
			item := entry{field{typ: t.Elem(), options: e.options}, v.Index(i)}
			parts = append(parts, w.inline(Item(path, i), item, reflect.Value{}, whole))
		}
		return "[" + strings.Join(parts, ", ") + "]"
	}
	text, quoted := scalar(v)
	if quoted {
		return quote(text)
	}
	if n, err := strconv.ParseUint(text, 10, 63); err == nil && e.is("hex") {
		return fmt.Sprintf("0x%02X", n)
	}
	return text
}

func scalar(v reflect.Value) (text string, quoted bool) {
	p := reflect.New(v.Type())
	p.Elem().Set(v)
	switch t := v.Type(); {
	case t == durationType:
		return formatDuration(time.Duration(v.Int())), true
	case isText(t):
		if m, ok := p.Interface().(encoding.TextMarshaler); ok {
			if b, err := m.MarshalText(); err == nil {
				return string(b), true
			}
		}
		if s, ok := p.Interface().(fmt.Stringer); ok {
			return s.String(), true
		}
		return fmt.Sprint(v), true
	case v.CanInt():
		return strconv.FormatInt(v.Int(), 10), false
	case v.CanUint():
		return strconv.FormatUint(v.Uint(), 10), v.Uint() > math.MaxInt64
	case v.CanFloat():
		format := byte('f')
		if x := math.Abs(v.Float()); x != 0 && (x < 1e-6 || x >= 1e15) {
			format = 'e'
		}
		return strconv.FormatFloat(v.Float(), format, -1, t.Bits()), false
	case t.Kind() == reflect.Bool:
		return strconv.FormatBool(v.Bool()), false
	case t.Kind() == reflect.String:
		return v.String(), true
	}
	return "", true
}

var bareKey = regexp.MustCompile(`^[\w-]+$`)

func quoteKey(key string) string {
	if bareKey.MatchString(key) {
		return key
	}
	return quote(key)
}

func quote(s string) string {
	var b strings.Builder
	for _, r := range s {
		switch {
		case r == '"', r == '\\':
			b.WriteString(`\` + string(r))
		case r < ' ', r == 0x7f, r == '\ufeff':
			fmt.Fprintf(&b, `\u%04X`, r)
		default:
			b.WriteRune(r)
		}
	}
	return `"` + b.String() + `"`
}
