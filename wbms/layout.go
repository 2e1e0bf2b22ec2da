package wbms

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
)

// Fields holds the values in a command or a reply, by the names that the
// command-set file uses. Every value is exact, except that a float32 is held as its bits.
type Fields map[string]uint64

// Float returns a field of type f32.
func (f Fields) Float(name string) (float64, bool) {
	bits, ok := f[name]
	return float64(math.Float32frombits(uint32(bits))), ok
}

// field is one "name:type" of a layout.
type field struct {
	name      string // empty for a constant, "_" for bytes of no interest
	constant  uint64
	size      int
	bigEndian bool
}

type layout []field

const padding = "_"

func parseLayout(specs, names []string) (layout, error) {
	var l layout
	for _, spec := range specs {
		f, err := parseField(spec, names)
		if err != nil {
			return nil, err
		}
		if f.name != "" && f.name != padding && l.has(f.name) {
			return nil, fmt.Errorf("%q is there twice; remove one", f.name)
		}
		l = append(l, f)
	}
	return l, nil
}

func parseField(spec string, names []string) (field, error) {
	name, kind, _ := strings.Cut(strings.ToLower(spec), ":")
	f := field{name: strings.TrimSpace(name)}
	kind, f.bigEndian = strings.CutSuffix(strings.TrimSpace(kind), "be")
	f.size = slices.Index([]string{"u8", "u16", "u24", "u32", "u40", "u48", "u56", "u64"}, kind) + 1
	if kind == "f32" {
		f.size = 4
	}
	if f.size == 0 {
		return f, fmt.Errorf(`cannot read %q; write a name or a number, a colon, and u8, u16 and so on to u64, or f32, as in "status:u8"`, spec)
	}
	base, digits := 10, f.name
	if hex, ok := strings.CutPrefix(f.name, "0x"); ok {
		base, digits = 16, hex
	}
	if constant, err := strconv.ParseUint(digits, base, 64); err == nil {
		if kind == "f32" || !f.holds(constant) {
			return f, fmt.Errorf("the number in %q does not fit its type; use a wider u type", spec)
		}
		f.name, f.constant = "", constant
		return f, nil
	}
	switch {
	case f.name == padding:
	case !slices.Contains(names, f.name):
		return f, fmt.Errorf("there is no field %q here; write %s", f.name, strings.Join(append(slices.Clone(names), "a number, or _"), ", "))
	case f.name == "rate" && kind != "f32":
		return f, fmt.Errorf(`a rate is a float; write "rate:f32" in place of %q`, spec)
	case f.name != "rate" && kind == "f32":
		return f, fmt.Errorf("%s is a whole number; use a u type in %q", f.name, spec)
	}
	return f, nil
}

func (f field) holds(v uint64) bool { return v>>(8*f.size) == 0 }

func (f field) shift(i int) int {
	if f.bigEndian {
		return 8 * (f.size - 1 - i)
	}
	return 8 * i
}

func (l layout) has(name string) bool {
	return slices.ContainsFunc(l, func(f field) bool { return f.name == name })
}

func (l layout) size() (n int) {
	for _, f := range l {
		n += f.size
	}
	return n
}

// encode appends the values. With wrap, one that is too large loses its high bytes, as a counter does.
func (l layout) encode(dst []byte, values Fields, wrap bool) ([]byte, error) {
	for _, f := range l {
		v := f.constant
		if f.name != "" && f.name != padding {
			var ok bool
			v, ok = values[f.name]
			if !ok {
				return nil, fmt.Errorf("no value is given for %s", f.name)
			}
		}
		if !wrap && !f.holds(v) {
			return nil, fmt.Errorf("%s is %d, which does not fit in u%d", f.name, v, 8*f.size)
		}
		for i := range f.size {
			dst = append(dst, byte(v>>f.shift(i)))
		}
	}
	return dst, nil
}

// decode reads the start of p, and reports whether it is long enough and has the layout's constants.
func (l layout) decode(p []byte) (Fields, bool) {
	if len(p) < l.size() {
		return nil, false
	}
	values := Fields{}
	for _, f := range l {
		var v uint64
		for i := range f.size {
			v |= uint64(p[i]) << f.shift(i)
		}
		p = p[f.size:]
		switch f.name {
		case padding:
		case "":
			if v != f.constant {
				return nil, false
			}
		default:
			values[f.name] = v
		}
	}
	return values, true
}
