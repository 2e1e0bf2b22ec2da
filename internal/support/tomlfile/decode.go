package tomlfile

import (
	"cmp"
	"fmt"
	"maps"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/rackbms/rackbms/internal/support/suggest"
)

type decoder struct {
	file *File
	// root is the type of the file's top table.
	root reflect.Type
	mistakes
}

func (d *decoder) fail(path, format string, args ...any) {
	d.add(d.file.lineOf(path), func() error { return d.file.errorAt(path, fmt.Sprintf(format, args...)) })
}

// fits refuses a list that is too long before room is made for it: a rack takes thousands of bytes, and {} only two.
func (d *decoder) fits(path string, raw any, f field) bool {
	list, _ := raw.([]any)
	most, noun := mostListed, "values"
	if isTables(f.typ) {
		most, noun = mostRepeated, "tables"
	}
	if f.is("long") {
		most = mostInLongList
	}
	if len(list) > most {
		d.fail(path, "has %d %s, and the limit is %d; give fewer, or split the file", len(list), noun, most)
	}
	return len(list) <= most
}

func (d *decoder) value(path string, raw any, v reflect.Value) {
	t := v.Type()
	if d.root == nil {
		d.root = t
	}
	switch {
	case t.Kind() == reflect.Pointer:
		// A copy, because the default may be shared.
		fresh := reflect.New(t.Elem())
		if v.IsNil() {
			setDefaults(fresh.Elem(), raw)
		} else {
			fresh.Elem().Set(v.Elem())
		}
		d.value(path, raw, fresh.Elem())
		v.Set(fresh)
	case isMaybe(t):
		d.value(path, raw, v.Field(0))
		v.Field(1).SetBool(true)
	case isTable(t):
		d.table(path, raw, v)
	case isList(t):
		d.list(path, raw, v)
	default:
		if err := setScalar(raw, v); err != nil {
			d.fail(path, "%v", err)
		}
	}
}

var indexes = regexp.MustCompile(`\[\d+\]`)

// heading returns a path as it is written between a table's brackets.
func heading(path string) string { return indexes.ReplaceAllString(path, "") }

func (d *decoder) table(path string, raw any, v reflect.Value) {
	table, ok := raw.(map[string]any)
	if !ok {
		d.notATable(path, raw, v.Type())
		return
	}
	if v.Kind() == reflect.Map {
		d.entries(path, table, v)
		return
	}
	fields, before := fieldsOf(v.Type()), d.count
	keys := keysOf(fields)
	first, more := d.unknownKeys(path, table, keys)
	for _, u := range first {
		d.add(u.line, func() error {
			return d.file.errorAt(join(path, u.key), "unknown key; "+d.hint(path, u.key, table[u.key], v.Type(), keys))
		})
	}
	d.count += more
	// A misspelt key is probably the missing one, and is reported once.
	misspelt := d.count > before
	for _, f := range fields {
		if raw, given := table[f.key]; given {
			if _, isList := raw.([]any); f.is("single") && !isList {
				raw = []any{raw}
			}
			if at := join(path, f.key); d.fits(at, raw, f) {
				d.value(at, raw, v.FieldByIndex(f.index))
			}
		} else if f.is("required") && !misspelt {
			d.fail(join(path, f.key), "%s", strings.TrimSpace("missing; add this key. "+f.help))
		}
	}
}

type unknownKey struct {
	line int
	key  string
}

// unknownKeys returns as many as could be shown, and counts the rest. To sort a million would take seconds.
func (d *decoder) unknownKeys(path string, table map[string]any, known []string) (first []unknownKey, more int) {
	byPlace := func(a, b unknownKey) int { return cmp.Or(cmp.Compare(a.line, b.line), cmp.Compare(a.key, b.key)) }
	for key := range table {
		if slices.Contains(known, key) {
			continue
		}
		u := unknownKey{d.file.lineOf(join(path, key)), key}
		i, _ := slices.BinarySearchFunc(first, u, byPlace)
		first = slices.Insert(first, i, u)
		if len(first) > mostShown {
			first, more = first[:mostShown], more+1
		}
	}
	return first, more
}

func (d *decoder) notATable(path string, raw any, t reflect.Type) {
	switch {
	case isArrayOfTables(raw):
		d.fail(path, "there is only one such table; write [%s] with single brackets", heading(path))
	case t.Kind() == reflect.Struct:
		d.fail(path, "expected a table, not %s; set %s under [%s]", describe(raw), suggest.List(keysOf(fieldsOf(t))), heading(path))
	default:
		d.fail(path, "expected a table, not %s; write { name = value }", describe(raw))
	}
}

func isArrayOfTables(raw any) bool {
	list, _ := raw.([]any)
	if len(list) == 0 {
		return false
	}
	_, isTable := list[0].(map[string]any)
	return isTable
}

// hint finds what an unknown key was meant to be, or where it belongs.
func (d *decoder) hint(path, key string, raw any, t reflect.Type, keys []string) string {
	const depth, fewKeys = 5, 25
	if len(suggest.Nearest(key, keys, 1)) > 0 {
		return suggest.Hint(key, keys)
	}
	home := homeOf(d.root, key, depth)
	if below := homeOf(t, key, depth); below != "" {
		home = join(heading(path), below)
	}
	table, isTable := raw.(map[string]any)
	if list, _ := raw.([]any); len(list) > 0 {
		table, _ = list[0].(map[string]any)
	}
	keysBelongHere := len(table) > 0
	for k := range table {
		keysBelongHere = keysBelongHere && slices.Contains(keys, k)
	}
	// A key of that name elsewhere may be a coincidence.
	otherwise := ""
	if path != "" && len(keys) <= fewKeys {
		otherwise = "; here, use " + suggest.List(keys)
	}
	switch {
	case home == "" && path == "" && keysBelongHere:
		return "remove this heading, and put its keys at the top of the file"
	case home == "":
		return suggest.Hint(key, keys)
	case isTable:
		return fmt.Sprintf("write its heading as [%s]", home)
	case home == key:
		return "it belongs at the top of the file, above the first [heading]" + otherwise
	}
	return fmt.Sprintf("it belongs in the table %q%s", strings.TrimSuffix(home, "."+key), otherwise)
}

func (d *decoder) entries(path string, table map[string]any, v reflect.Value) {
	if len(table) == 0 {
		return
	}
	if len(table) > mostListed {
		d.fail(path, "has %d keys, and the limit is %d; give fewer", len(table), mostListed)
		return
	}
	t := v.Type()
	merged := reflect.MakeMap(t)
	for key, value := range v.Seq2() {
		merged.SetMapIndex(key, value)
	}
	for _, name := range slices.Sorted(maps.Keys(table)) {
		key, value := reflect.New(t.Key()).Elem(), reflect.New(t.Elem()).Elem()
		var rawKey any = name
		if n, err := strconv.ParseInt(name, 10, 64); err == nil && key.Kind() != reflect.String {
			rawKey = n
		}
		if err := setScalar(rawKey, key); err != nil {
			d.fail(join(path, name), "bad key: %v", err)
			continue
		}
		if old := merged.MapIndex(key); old.IsValid() {
			value.Set(old)
		} else {
			setDefaults(value, table[name])
		}
		d.value(join(path, name), table[name], value)
		merged.SetMapIndex(key, value)
	}
	v.Set(merged)
}

func (d *decoder) list(path string, raw any, v reflect.Value) {
	list, ok := raw.([]any)
	switch {
	case !ok && isTables(v.Type()):
		d.fail(path, "there can be several such tables; write [[%s]] with double brackets above each", heading(path))
		return
	case !ok:
		d.fail(path, "expected a list, not %s; put it in [brackets]", describe(raw))
		return
	case v.Kind() == reflect.Slice:
		v.Set(reflect.MakeSlice(v.Type(), len(list), len(list)))
	case len(list) != v.Len():
		d.fail(path, "has %d values; give %d", len(list), v.Len())
		return
	}
	plain := isPlainNumber(v.Type().Elem())
	for i, item := range list {
		if plain && setNumber(item, v.Index(i)) == nil {
			continue // the quick path for a long list; the other reports a mistake
		}
		setDefaults(v.Index(i), item)
		d.value(Item(path, i), item, v.Index(i))
	}
}

func describe(raw any) string {
	switch raw := raw.(type) {
	case string:
		return fmt.Sprintf("the text %q", shorten(raw, longestKey))
	case map[string]any:
		return "a table"
	case []any:
		return "a list"
	}
	return fmt.Sprint(raw)
}
