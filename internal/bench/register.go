package bench

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/bench/decode"
	"github.com/rackbms/rackbms/internal/support/suggest"
)

// Span is a run of registers.
type Span struct {
	Address bq.Address
	Count   int
	// Field is set if one field of a register was named.
	Field bq.Field
}

// ParseSpan reads VCELL12, VCELL12_LO, CONTROL2.TSREF_EN, 0x0580 or VCELL1..VCELL13.
func ParseSpan(chip *bq.Chip, text string) (Span, error) {
	from, to, isRange := strings.Cut(strings.TrimSpace(text), "..")
	name, field, hasField := strings.Cut(from, ".")
	s, err := parseRegister(chip, name)
	switch {
	case err != nil:
		return s, err
	case hasField && isRange:
		return s, fmt.Errorf("%q: a range runs from one register to another, as in VCELL1..VCELL13", text)
	case hasField:
		s.Field, err = findField(chip, s, field)
		return s, err
	case !isRange:
		return s, nil
	}
	other, err := parseRegister(chip, to)
	if err != nil {
		return s, err
	}
	start, end := min(s.Address, other.Address), max(int(s.Address)+s.Count, int(other.Address)+other.Count)
	s = (Span{Address: start, Count: end - int(start)})
	if s.Count > bq.MaxRead {
		return s, fmt.Errorf("%s is %d bytes, and one read returns at most %d; split it", text, s.Count, bq.MaxRead)
	}
	return s, nil
}

func parseRegister(chip *bq.Chip, name string) (Span, error) {
	name = strings.ToUpper(strings.TrimSpace(name))
	if r, ok := chip.Register(name); ok {
		return Span{Address: r.Address, Count: r.Size}, nil
	}
	for _, half := range []string{"_HI", "_LO"} {
		if r, ok := chip.Register(strings.TrimSuffix(name, half)); ok && r.Size > 1 {
			if half == "_LO" {
				return Span{Address: r.Address + bq.Address(r.Size-1), Count: 1}, nil
			}
			return Span{Address: r.Address, Count: 1}, nil
		}
	}
	if a, err := strconv.ParseUint(strings.TrimPrefix(name, "0X"), 16, 16); err == nil && (name[0] <= '9' || len(name) == 4) {
		s := Span{Address: bq.Address(a), Count: 1}
		if r, ok := (decode.Map{Chip: chip}).At(s.Address); ok && r.Address == s.Address {
			s.Count = r.Size
		}
		return s, nil
	}
	return Span{}, unknownRegister(chip, name)
}

func unknownRegister(chip *bq.Chip, name string) error {
	var names, owners []string
	for _, r := range chip.Registers {
		names = append(names, r.Name)
		if _, ok := r.Field(name); ok {
			owners = append(owners, r.Name+"."+name)
		}
	}
	hint := `"rackbms reg list" shows them all`
	if near := suggest.Nearest(name, names, 3); len(near) > 0 {
		hint = "did you mean " + suggest.List(near) + "?"
	}
	if len(owners) > 0 {
		hint = "it is a field, so write " + suggest.List(owners)
	}
	for _, other := range bq.Chips() {
		if _, ok := other.Register(name); ok {
			return fmt.Errorf("the %s has no register %s, though the %s has; %s", chip.Name, name, other.Name, hint)
		}
	}
	return fmt.Errorf("the %s has no register %q; %s", chip.Name, name, hint)
}

func findField(chip *bq.Chip, s Span, name string) (bq.Field, error) {
	r, ok := decode.Map{Chip: chip}.At(s.Address)
	if !ok || len(r.Fields) == 0 {
		return bq.Field{}, fmt.Errorf("%s has no named fields; leave out .%s", decode.Map{Chip: chip}.Name(s.Address), name)
	}
	if f, ok := r.Field(strings.TrimSpace(name)); ok {
		return f, nil
	}
	var names []string
	for _, f := range r.Fields {
		names = append(names, f.Name)
	}
	return bq.Field{}, fmt.Errorf("%s has no field %q; %s", r.Name, name, suggest.Hint(name, names))
}

// Change is a write. Where it sets only some fields of a register, Keep has the bits of the others.
type Change struct {
	Address bq.Address
	Data    []byte
	Keep    byte
}

// ParseChanges reads words such as CONTROL2.TSREF_EN=1, ADC_CTRL2=0x05 and
// "0x0100=02 B7 78 BC". Fields of one register that follow each other make one write.
func ParseChanges(chip *bq.Chip, words []string) ([]Change, error) {
	if len(words) > 1 && !slices.ContainsFunc(words, func(w string) bool { return w != "=" && strings.Contains(w, "=") }) {
		words = []string{words[0] + "=" + strings.TrimPrefix(strings.Join(words[1:], " "), "=")}
	}
	var changes []Change
	for _, word := range words {
		c, err := parseChange(chip, word)
		if err != nil {
			return nil, err
		}
		if n := len(changes) - 1; n >= 0 && changes[n].Address == c.Address && c.Keep != 0 && ^c.Keep&^changes[n].Keep == 0 {
			changes[n].Data[0] |= c.Data[0]
			changes[n].Keep &= c.Keep
			continue
		}
		changes = append(changes, c)
	}
	return changes, nil
}

func parseChange(chip *bq.Chip, word string) (Change, error) {
	name, value, _ := strings.Cut(word, "=")
	s, err := ParseSpan(chip, name)
	if err != nil {
		return Change{}, err
	}
	value = strings.TrimSpace(value)
	if value == "" {
		return Change{}, fmt.Errorf("%s needs a value, as in %s=1", name, name)
	}
	c := Change{Address: s.Address}
	n, isNumber := parseNumber(value)
	switch {
	case s.Field.Width > 0 && (!isNumber || n>>s.Field.Width != 0):
		return c, fmt.Errorf("%s takes a number from 0 to %d, not %q", name, 1<<s.Field.Width-1, value)
	case s.Field.Width > 0:
		c.Data, c.Keep = []byte{s.Field.Set(0, byte(n))}, ^s.Field.Mask()
	case isNumber && (s.Count > bq.MaxWrite || n>>(8*s.Count) != 0):
		return c, fmt.Errorf("%s does not fit the %s of %s; to write a run of registers, space the bytes: \"%s=02 B7\"",
			value, suggest.Count(s.Count, "byte"), name, name)
	case isNumber:
		c.Data = binary.BigEndian.AppendUint64(nil, n)[8-s.Count:]
	default:
		c.Data, err = decode.ParseHex(value)
		if err != nil || len(c.Data) == 0 || value[0] == '-' {
			return c, fmt.Errorf("cannot read %q as a value for %s; write a number such as 5, 0x05 or 0b101, or bytes such as \"02 B7\"", value, name)
		}
	}
	return c, bq.Frame{Kind: bq.BroadcastWrite, Data: c.Data}.Validate()
}

// parseNumber reads decimal, 0x and 0b. A leading zero does not mean octal.
func parseNumber(text string) (uint64, bool) {
	base, text := 10, strings.ToLower(text)
	switch {
	case strings.HasPrefix(text, "0x"):
		base, text = 16, text[2:]
	case strings.HasPrefix(text, "0b") && len(text) > 2:
		base, text = 2, text[2:]
	}
	n, err := strconv.ParseUint(text, base, 64)
	return n, err == nil
}

// Over returns the bytes to write where the register now holds old.
func (c Change) Over(old byte) []byte {
	data := slices.Clone(c.Data)
	data[0] |= old & c.Keep
	return data
}

// ErrOTP refuses a step of one-time programming.
var ErrOTP = errors.New("is a step of one-time programming, which cannot be undone")

// CheckOTP returns ErrOTP if the write would be such a step on any of the
// chips, since the one that is wired up may not be the one that was named.
func (c Change) CheckOTP(chips ...*bq.Chip) error {
	for _, chip := range chips {
		for i, b := range c.Data {
			if r, ok := chip.At(c.Address + bq.Address(i)); ok && (r.Irreversible == 0xFF || b&r.Irreversible != 0) {
				return fmt.Errorf("this write to %v, the %s's %s, %w", r.Address, chip.Name, r.Name, ErrOTP)
			}
		}
	}
	return nil
}
