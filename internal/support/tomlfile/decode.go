package tomlfile

import (
	"encoding"
	"fmt"
	"maps"
	"math"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/rackbms/rackbms/internal/support/suggest"
)

type decoder struct {
	file *File
	// root is the type of the file's top table.
	root reflect.Type
	errs []*Error
}

func (d *decoder) fail(path, format string, args ...any) {
	d.errs = append(d.errs, d.file.errorAt(path, fmt.Sprintf(format, args...)))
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
	case (t.Kind() == reflect.Slice || t.Kind() == reflect.Array) && !isText(t):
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
		if list, _ := raw.([]any); len(list) > 0 && describe(list[0]) == "a table" {
			d.fail(path, "there is only one such table; write [%s] with single brackets", heading(path))
		} else if v.Kind() == reflect.Struct {
			d.fail(path, "expected a table, not %s; set %s under [%s]", describe(raw), suggest.List(keysOf(fieldsOf(v.Type()))), heading(path))
		} else {
			d.fail(path, "expected a table, not %s; write { name = value }", describe(raw))
		}
		return
	}
	if v.Kind() == reflect.Map {
		d.entries(path, table, v)
		return
	}
	fields, before := fieldsOf(v.Type()), len(d.errs)
	keys := keysOf(fields)
	for _, key := range slices.Sorted(maps.Keys(table)) {
		if !slices.Contains(keys, key) {
			d.fail(join(path, key), "unknown key; %s", d.hint(path, key, table[key], v.Type(), keys))
		}
	}
	// A misspelt key is probably the missing one, and is reported once.
	misspelt := len(d.errs) > before
	for _, f := range fields {
		if raw, given := table[f.key]; given {
			d.value(join(path, f.key), raw, v.FieldByIndex(f.index))
		} else if f.is("required") && !misspelt {
			d.fail(join(path, f.key), "%s", strings.TrimSpace("missing; add this key. "+f.help))
		}
	}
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
	foreign := slices.ContainsFunc(slices.Collect(maps.Keys(table)), func(k string) bool { return !slices.Contains(keys, k) })
	// A key of that name elsewhere may be a coincidence.
	otherwise := ""
	if path != "" && len(keys) <= fewKeys {
		otherwise = "; here, use " + suggest.List(keys)
	}
	switch {
	case home == "" && path == "" && len(table) > 0 && !foreign:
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
	for i, item := range list {
		setDefaults(v.Index(i), item)
		d.value(Item(path, i), item, v.Index(i))
	}
}

func describe(raw any) string {
	switch raw := raw.(type) {
	case string:
		return fmt.Sprintf("the text %q", raw)
	case map[string]any:
		return "a table"
	case []any:
		return "a list"
	}
	return fmt.Sprint(raw)
}

// typography undoes what word processors do to a quantity.
var typography = strings.NewReplacer("\u00a0", " ", "\u202f", " ", "\u2009", " ", "−", "-", "℃", "°C", "º", "°", "μ", "µ", "\u2126", "Ω")

func setScalar(raw any, v reflect.Value) error {
	text, quoted := raw.(string)
	switch t := v.Type(); {
	case t == durationType:
		d, err := parseDuration(typography.Replace(fmt.Sprint(raw)))
		if err != nil {
			return fmt.Errorf(`cannot read %s as a time span; write a number with its unit in quotes, such as "500ms", "10s", "2h" or "30d"`, describe(raw))
		}
		v.SetInt(int64(d))
	case isText(t):
		return setText(raw, v)
	case t.Kind() == reflect.Interface:
		v.Set(reflect.ValueOf(raw))
	case t.Kind() == reflect.String:
		if !quoted {
			return fmt.Errorf("expected text in quotes, not %s", describe(raw))
		}
		v.SetString(text)
	case t.Kind() == reflect.Bool:
		b, ok := raw.(bool)
		if !ok {
			return fmt.Errorf("expected true or false with no quotes, not %s", describe(raw))
		}
		v.SetBool(b)
	default:
		return setNumber(raw, v)
	}
	return nil
}

func setText(raw any, v reflect.Value) error {
	text := fmt.Sprint(raw)
	switch raw := raw.(type) {
	case map[string]any, []any:
		return fmt.Errorf("expected one value in quotes, not %s", describe(raw))
	case time.Time:
		text = raw.Format(time.RFC3339Nano)
	}
	if v.CanInt() {
		text = typography.Replace(text)
	}
	return v.Addr().Interface().(encoding.TextUnmarshaler).UnmarshalText([]byte(text))
}

func setNumber(raw any, v reflect.Value) error {
	n, whole := raw.(int64)
	x, fraction := raw.(float64)
	if whole {
		x = float64(n)
	} else if fraction && x == math.Trunc(x) && math.Abs(x) < 1<<53 {
		n, whole = int64(x), true
	}
	// TOML's integers end at 63 bits, so a larger one travels as text.
	if text, ok := raw.(string); ok && v.Kind() == reflect.Uint64 {
		if u, err := strconv.ParseUint(text, 10, 64); err == nil && u > math.MaxInt64 {
			v.SetUint(u)
			return nil
		}
	}
	switch {
	case !whole && !fraction:
		return fmt.Errorf("expected a plain number with no quotes or unit, not %s", describe(raw))
	case v.CanFloat():
		if math.IsNaN(x) || math.IsInf(x, 0) || v.OverflowFloat(x) {
			return fmt.Errorf("%v is out of range; write an ordinary number", x)
		}
		v.SetFloat(x)
	case !whole:
		return fmt.Errorf("expected a whole number, not %v", x)
	case v.CanInt():
		if v.OverflowInt(n) {
			limit := int64(1) << (v.Type().Bits() - 1)
			return fmt.Errorf("%d is out of range; use %d to %d", n, -limit, limit-1)
		}
		v.SetInt(n)
	case n < 0 || v.OverflowUint(uint64(n)):
		return fmt.Errorf("%d is out of range; use 0 to %d", n, uint64(math.MaxUint64)>>(64-v.Type().Bits()))
	default:
		v.SetUint(uint64(n))
	}
	return nil
}

const day = 24 * time.Hour

var (
	spanSpelling = strings.NewReplacer(" ", "", "minutes", "m", "minute", "m", "mins", "m", "min", "m",
		"seconds", "s", "second", "s", "secs", "s", "sec", "s", "hours", "h", "hour", "h", "days", "d", "day", "d")
	wholeDays   = regexp.MustCompile(`^([+-]?)(\d{1,5})d((?:\d.*)?)$`)
	splitDigits = regexp.MustCompile(`[\d.] +[\d.]`)
)

// parseDuration reads Go's durations, and also "500 ms", "5 min", "2 hours" and "30d".
func parseDuration(s string) (time.Duration, error) {
	if !splitDigits.MatchString(s) {
		s = spanSpelling.Replace(s)
	}
	if m := wholeDays.FindStringSubmatch(s); m != nil {
		days, _ := strconv.Atoi(m[2])
		s = fmt.Sprint(m[1], 24*days, "h", m[3])
	}
	return time.ParseDuration(s)
}

// formatDuration leaves out the zero parts that Go prints: "2h" for "2h0m0s".
func formatDuration(d time.Duration) string {
	if d > day && d%day == 0 && d < 99999*day {
		return fmt.Sprintf("%dd", int64(d/day))
	}
	s := d.String()
	if strings.HasSuffix(s, "m0s") {
		s = strings.TrimSuffix(s, "0s")
	}
	if strings.HasSuffix(s, "h0m") {
		s = strings.TrimSuffix(s, "0m")
	}
	return s
}
