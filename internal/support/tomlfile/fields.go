package tomlfile

import (
	"encoding"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// field is one key of a struct.
type field struct {
	key, help string
	index     []int
	typ       reflect.Type
	options   []string
}

func (f field) is(option string) bool { return slices.Contains(f.options, option) }

// knownFields maps a struct's type to its []field.
var knownFields sync.Map

// fieldsOf returns a list that is shared, and must not be changed.
func fieldsOf(t reflect.Type) []field {
	fields, known := knownFields.Load(t)
	if !known {
		fields, _ = knownFields.LoadOrStore(t, findFields(t))
	}
	return fields.([]field)
}

func findFields(t reflect.Type) []field {
	var fields []field
	for i := range t.NumField() {
		sf := t.Field(i)
		tag := strings.Split(sf.Tag.Get("toml"), ",")
		switch {
		case tag[0] == "" && sf.Anonymous && sf.Type.Kind() == reflect.Struct:
			for _, inner := range fieldsOf(sf.Type) {
				inner.index = append([]int{i}, inner.index...)
				fields = append(fields, inner)
			}
		case tag[0] != "" && tag[0] != "-" && sf.IsExported():
			fields = append(fields, field{tag[0], sf.Tag.Get("help"), []int{i}, sf.Type, tag[1:]})
		}
	}
	return fields
}

func keysOf(fields []field) []string {
	keys := make([]string, len(fields))
	for i, f := range fields {
		keys[i] = f.key
	}
	return keys
}

var (
	durationType = reflect.TypeFor[time.Duration]()
	maybePackage = reflect.TypeFor[rack.Maybe[int]]().PkgPath()
)

func isText(t reflect.Type) bool {
	return reflect.PointerTo(t).Implements(reflect.TypeFor[encoding.TextUnmarshaler]())
}

func isPlainNumber(t reflect.Type) bool {
	return t == reflect.TypeFor[float64]() || t == reflect.TypeFor[int]()
}

func isMaybe(t reflect.Type) bool {
	return t.PkgPath() == maybePackage && strings.HasPrefix(t.Name(), "Maybe[")
}

// inner returns the type that an optional value holds, or else t.
func inner(t reflect.Type) reflect.Type {
	switch {
	case t.Kind() == reflect.Pointer:
		return t.Elem()
	case isMaybe(t):
		return t.Field(0).Type
	}
	return t
}

// held returns what an optional value holds, which is invalid if it is unset.
func held(v reflect.Value) reflect.Value {
	switch {
	case !v.IsValid():
	case v.Kind() == reflect.Pointer, v.Kind() == reflect.Interface:
		return v.Elem()
	case isMaybe(v.Type()) && v.Field(1).Bool():
		return v.Field(0)
	case isMaybe(v.Type()):
		return reflect.Value{}
	}
	return v
}

func isTable(t reflect.Type) bool {
	t = inner(t)
	return (t.Kind() == reflect.Struct || t.Kind() == reflect.Map) && !isText(t)
}

func isList(t reflect.Type) bool {
	return (t.Kind() == reflect.Slice || t.Kind() == reflect.Array) && !isText(t)
}

func isTables(t reflect.Type) bool {
	return t.Kind() == reflect.Slice && !isText(t) && isTable(t.Elem())
}

func setDefaults(v reflect.Value, raw any) {
	if d, ok := v.Addr().Interface().(Defaulter); ok {
		d.SetDefaults(func(key string) string { return lookup(raw, key) })
	}
}

func lookup(raw any, key string) string {
	for part := range strings.SplitSeq(key, ".") {
		table, _ := raw.(map[string]any)
		raw = table[part]
		if raw == nil {
			return ""
		}
	}
	return fmt.Sprint(raw)
}

// homeOf returns the path of the shallowest key under t that is called name, or "".
func homeOf(t reflect.Type, name string, depth int) string {
	if isTables(t) {
		t = t.Elem()
	}
	t = inner(t)
	if depth == 0 || t.Kind() != reflect.Struct || isText(t) {
		return ""
	}
	best := ""
	for _, f := range fieldsOf(t) {
		if f.key == name {
			return name
		}
		below := homeOf(f.typ, name, depth-1)
		if below == "" {
			continue
		}
		path := join(f.key, below)
		if best == "" || strings.Count(path, ".") < strings.Count(best, ".") {
			best = path
		}
	}
	return best
}
