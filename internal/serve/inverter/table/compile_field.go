package table

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/serve/inverter/battery"
	"github.com/rackbms/rackbms/internal/support/suggest"
	"github.com/rackbms/rackbms/internal/support/tomlfile"
)

// widestNumber, in bytes, is what a float64 holds exactly.
const widestNumber = 6

// kind returns the one key that says what a field holds, and refuses keys that belong to another kind.
func (s *fieldSpec) kind() (string, error) {
	type key struct {
		name  string
		given bool
		// kinds are those that take the key. It is empty for a key that is a kind itself.
		kinds string
	}
	keys := []key{
		{"quantity", s.Quantity != "", ""}, {"value", s.Value.Valid, ""}, {"flags", len(s.Flags) > 0, ""},
		{"enum", len(s.Enum) > 0, ""}, {"text", s.Text.Valid, ""}, {"counter", s.Counter.Valid, ""}, {"crc", s.CRC != "", ""},
		{"step", s.Step.Valid, "quantity"}, {"offset", s.Offset != 0, "quantity"}, {"negate", s.Negate, "quantity"},
		{"unknown", s.Unknown.Valid, "quantity"}, {"signed", s.Signed, "quantity value"},
		{"set", s.Set.Valid, "flags"}, {"clear", s.Clear != 0, "flags"}, {"level", s.Level != "", "flags enum"},
		{"skip", s.Skip != 0, "text"}, {"pad", s.Pad != "", "text"}, {"over", s.Over != nil, "crc"},
		{"bit", s.Bit != 0, "quantity value flags enum counter crc"}, {"bits", s.Bits.Valid, "quantity value flags enum counter crc"},
	}
	kind := ""
	for _, k := range keys {
		switch {
		case !k.given:
		case k.kinds == "" && kind == "":
			kind = k.name
		case k.kinds == "":
			return "", rack.BadSetting(k.name, "the field has %s too; a field holds one thing", kind)
		case kind != "" && !slices.Contains(strings.Fields(k.kinds), kind):
			return "", rack.BadSetting(k.name, "it means nothing beside %s; leave it out", kind)
		}
	}
	if kind == "" {
		return "", rack.BadSetting("", "the field holds nothing; give it quantity, value, flags, enum, text, counter or crc")
	}
	return kind, nil
}

func (c *compiler) place(s *fieldSpec, kind string, frameLength int) (place, error) {
	order := cmp.Or(s.ByteOrder, c.file.ByteOrder)
	p := place{first: s.Byte, bytes: valueOr(s.Bytes, 1), bigEndian: order == bigEndian, bit: s.Bit}
	p.bits = valueOr(s.Bits, 8*p.bytes-p.bit)
	count := 1
	if kind == "flags" {
		p.bits, count = valueOr(s.Bits, 1), len(s.Flags)
	}
	switch {
	case p.first < 0 || p.first >= frameLength:
		return p, rack.BadSetting("byte", "the frame has %s, counted from 0, and no byte %d", suggest.Count(frameLength, "byte"), p.first)
	case p.bytes < 1 || p.bytes > frameLength-p.first:
		return p, rack.BadSetting("bytes", "from byte %d the frame has room for 1 to %d, not %d", p.first, frameLength-p.first, p.bytes)
	case p.bit < 0 || p.bit >= 8*p.bytes:
		return p, rack.BadSetting("bit", "the field has bits 0 to %d, and no bit %d; to go further, give it more bytes", 8*p.bytes-1, p.bit)
	case p.bits < 1 || (p.bits > 8*widestNumber && kind != "text"):
		return p, rack.BadSetting("bits", "a number has 1 to %d bits, not %d", 8*widestNumber, p.bits)
	case p.bit+count*p.bits > 8*p.bytes:
		return p, rack.BadSetting("bytes", "the field needs %d bits from bit %d on, and has %d in all", count*p.bits, p.bit, 8*p.bytes)
	}
	return p, checkByteOrder(order)
}

// field compiles one entry of a frame's "fields". A list of flags gives a field for each.
func (c *compiler) field(s *fieldSpec, frameLength int, key string) ([]field, error) {
	kind, err := s.kind()
	if err != nil {
		return nil, err
	}
	p, err := c.place(s, kind, frameLength)
	if err != nil {
		return nil, err
	}
	level := cmp.Or(s.Level, "any")
	if err := battery.CheckLevel(level); err != nil {
		return nil, tomlfile.Under("level", err)
	}
	var f field
	switch kind {
	case "flags":
		return c.flags(s, p, level)
	case "quantity":
		f, err = c.number(s, p, key)
	case "enum":
		f, err = c.enum(s, p, level)
	case "text":
		f, err = c.text(s, p)
	case "crc":
		f, err = checksum(s, p, frameLength)
	case "value":
		f, err = &constantField{p, s.Name, s.Value.Value}, p.checkFits("value", s.Value.Value, s.Signed)
	case "counter":
		f, err = &counterField{p, cmp.Or(s.Name, "counter"), uint64(s.Counter.Value)}, p.checkFits("counter", s.Counter.Value, false)
	}
	if err != nil {
		return nil, err
	}
	return []field{f}, nil
}

func (p place) checkFits(key string, raw int64, signed bool) error {
	if lowest, highest := p.bounds(signed); raw < lowest || raw > highest {
		return rack.BadSetting(key, "%d does not fit in %s, which hold %d to %d", raw, suggest.Count(p.bits, "bit"), lowest, highest)
	}
	return nil
}

func (c *compiler) number(s *fieldSpec, p place, key string) (field, error) {
	const finestStep, largestOffset = 1e-9, 1 << (8 * widestNumber)
	q, err := battery.QuantityNamed(s.Quantity)
	if err != nil {
		return nil, tomlfile.Under("quantity", err)
	}
	n := &numberField{
		place: p, key: key, name: cmp.Or(s.Name, q.Name), quantity: q,
		step: valueOr(s.Step, 1), offset: s.Offset, signed: s.Signed, negate: s.Negate,
	}
	c.dialect.applyToNumber(n)
	lowest, highest := p.bounds(n.signed)
	n.unknown = valueOr(s.Unknown, min(max(n.offset, lowest), highest))
	switch {
	case n.step < finestStep:
		return nil, rack.BadSetting("step", "%v is not above 0; it is what one count stands for, and negate = true turns the sign", n.step)
	case n.offset < -largestOffset || n.offset > largestOffset:
		return nil, rack.BadSetting("offset", "%d is beyond any field", n.offset)
	case q.Unit == "A" || q.Unit == "W":
		// A stop has to be sent as zero.
		err = p.checkFits("offset", n.offset, n.signed)
	}
	return n, cmp.Or(err, p.checkFits("unknown", n.unknown, n.signed))
}

func (c *compiler) flags(s *fieldSpec, p place, level string) (fields []field, err error) {
	set := valueOr(s.Set, 1)
	if err := cmp.Or(p.checkFits("set", set, false), p.checkFits("clear", s.Clear, false)); err != nil {
		return nil, err
	}
	if set == s.Clear {
		return nil, rack.BadSetting("clear", "it is the same as set, %d", set)
	}
	for i, text := range s.Flags {
		f := &flagField{place: p, name: text, group: cmp.Or(s.Name, s.Level), set: set, clear: s.Clear, test: never}
		f.bit += i * p.bits
		if text == "" && s.Clear == 0 {
			continue // the bits are free for another field
		}
		if text != "" {
			if f.test, err = c.conditions.Compile(text, level); err != nil {
				return nil, tomlfile.Under(tomlfile.Item("flags", i), err)
			}
		}
		fields = append(fields, f)
	}
	return fields, nil
}

func never(*battery.Battery) bool  { return false }
func always(*battery.Battery) bool { return true }

func (c *compiler) enum(s *fieldSpec, p place, level string) (field, error) {
	e := &enumField{place: p, name: cmp.Or(s.Name, "state")}
	for i, spec := range s.Enum {
		next := enumCase{name: cmp.Or(spec.Name, spec.When, "otherwise"), value: spec.Value, test: always}
		err := p.checkFits("value", spec.Value, false)
		switch isLast := i == len(s.Enum)-1; {
		case err != nil:
		case isLast != (spec.When == ""):
			err = rack.BadSetting("when", "every case but the last needs it, and the last, which stands for all else, has none")
		case !isLast:
			next.test, err = c.conditions.Compile(spec.When, level)
		}
		if err != nil {
			return nil, tomlfile.Under(tomlfile.Item("enum", i), err)
		}
		e.cases = append(e.cases, next)
	}
	return e, nil
}

func (c *compiler) text(s *fieldSpec, p place) (field, error) {
	text, name := s.Text.Value, "text"
	switch {
	case s.Skip < 0:
		return nil, rack.BadSetting("skip", "it cannot be negative")
	case len(s.Pad) > 1:
		return nil, rack.BadSetting("pad", "%q is not one ASCII character", s.Pad)
	case text == makerName:
		text, name = c.file.Maker, "maker"
	case !isASCII(text):
		return nil, rack.BadSetting("text", "%q is not plain ASCII", text)
	case len(text)-s.Skip > p.bytes:
		return nil, rack.BadSetting("text", "%q does not fit in %s; give the field more bytes", text, suggest.Count(p.bytes, "byte"))
	}
	t := &textField{place: p, name: cmp.Or(s.Name, name), text: []byte(strings.Repeat(cmp.Or(s.Pad, "\x00"), p.bytes))}
	copy(t.text, text[min(s.Skip, len(text)):])
	return t, nil
}

func checksum(s *fieldSpec, p place, frameLength int) (field, error) {
	algorithm, ok := algorithms[s.CRC]
	if !ok {
		return nil, rack.BadSetting("crc", "%q is not known; %s", s.CRC, suggest.Hint(s.CRC, slices.Sorted(maps.Keys(algorithms))))
	}
	if p.bits != algorithm.bits {
		return nil, rack.BadSetting("bytes", "%s takes %d bits, and the field has %d", s.CRC, algorithm.bits, p.bits)
	}
	over := s.Over
	if over == nil {
		over = []int{0, p.first - 1}
	}
	if len(over) != 2 || over[0] < 0 || over[0] > over[1] || over[1] >= frameLength {
		return nil, rack.BadSetting("over", "give the first and the last byte that are summed, such as [0, 5]")
	}
	if over[0] < p.first+p.bytes && over[1] >= p.first {
		return nil, rack.BadSetting("over", "bytes %d to %d include the checksum itself", over[0], over[1])
	}
	return &checksumField{p, cmp.Or(s.Name, s.CRC), algorithm.sum, over[0], over[1]}, nil
}
