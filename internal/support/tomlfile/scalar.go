package tomlfile

import (
	"encoding"
	"fmt"
	"math"
	"reflect"
	"regexp"
	"strconv"
	"strings"
	"time"
)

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
