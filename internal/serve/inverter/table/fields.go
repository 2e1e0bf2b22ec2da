package table

import (
	"bytes"
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/rackbms/rackbms/internal/serve/inverter/battery"
)

type payload = [frameBytes]byte

// field is one thing in a frame.
type field interface {
	// mask has bit 8i+n set if the field takes bit n of byte i.
	mask() uint64
	// encode writes into bits that are still zero. The frame has been sent so many times before.
	encode(data *payload, b *battery.Battery, sent uint64) *Overflow
	// decode reports false if the field has nothing to say.
	decode(data *payload) (Value, bool)
	span() (first, end int)
}

// place is some bits of a number that takes some bytes:
//
//	first=4, bytes=2, little-endian     byte 5          byte 4
//	bit=6, bits=3                       . . . . . . . x x x . . . . . .
type place struct {
	first, bytes int
	bigEndian    bool
	bit, bits    int
}

func (p place) span() (first, end int) { return p.first, p.first + p.bytes }

// index returns where the number's nth byte lies, counted from the lowest.
func (p place) index(n int) int {
	if p.bigEndian {
		return p.first + p.bytes - 1 - n
	}
	return p.first + n
}

func (p place) ones() uint64 { return math.MaxUint64 >> (64 - p.bits) }

func (p place) put(data *payload, raw int64) {
	word := (uint64(raw) & p.ones()) << p.bit
	for n := range p.bytes {
		data[p.index(n)] |= byte(word >> (8 * n))
	}
}

func (p place) get(data *payload) int64 {
	var word uint64
	for n := range p.bytes {
		word |= uint64(data[p.index(n)]) << (8 * n)
	}
	return int64((word >> p.bit) & p.ones())
}

func (p place) mask() (mask uint64) {
	var data payload
	p.put(&data, -1)
	for i, b := range data {
		mask |= uint64(b) << (8 * i)
	}
	return mask
}

func (p place) bounds(signed bool) (lowest, highest int64) {
	if signed {
		return -1 << (p.bits - 1), 1<<(p.bits-1) - 1
	}
	return 0, 1<<p.bits - 1
}

// numberField holds offset + quantity / step, or with negate, offset - quantity / step.
type numberField struct {
	place
	key, name       string
	quantity        *battery.Quantity
	step            float64
	offset, unknown int64
	signed, negate  bool
}

func (n *numberField) encode(data *payload, b *battery.Battery, _ uint64) *Overflow {
	x := n.quantity.Of(b)
	if !x.Valid || math.IsNaN(x.Value) {
		n.put(data, n.unknown)
		return nil
	}
	steps := n.quantity.Steps(x.Value, n.step)
	if n.negate {
		steps = -steps
	}
	raw := steps + float64(n.offset)
	lowest, highest := n.bounds(n.signed)
	held := min(max(raw, float64(lowest)), float64(highest))
	n.put(data, int64(held))
	if held == raw || (raw > held && n.quantity.HasNoCeiling()) {
		return nil
	}
	one, other := n.meaning(lowest), n.meaning(highest)
	return &Overflow{n.key, fmt.Sprintf("%s is %s, and the field holds %s to %s",
		n.quantity.Name, n.format(x.Value), n.format(min(one, other)), n.format(max(one, other)))}
}

// meaning returns what a raw value stands for, without the noise of binary fractions.
func (n *numberField) meaning(raw int64) float64 {
	steps := raw - n.offset
	if n.negate {
		steps = -steps
	}
	x, _ := strconv.ParseFloat(strconv.FormatFloat(float64(steps)*n.step, 'g', 15, 64), 64) // it is our own text
	return x
}

func (n *numberField) unit() string {
	if n.quantity.Unit == battery.Number {
		return ""
	}
	return n.quantity.Unit
}

func (n *numberField) format(x float64) string {
	return strings.TrimSpace(strconv.FormatFloat(math.Round(x*1e6)/1e6, 'f', -1, 64) + " " + n.unit())
}

func (n *numberField) decode(data *payload) (Value, bool) {
	raw := n.get(data)
	if _, highest := n.bounds(n.signed); raw > highest {
		raw -= 1 << n.bits
	}
	x := n.meaning(raw)
	return Value{Name: n.name, Number: &x, Unit: n.unit(), Text: n.format(x)}, true
}

type constantField struct {
	place
	name  string
	value int64
}

func (c *constantField) encode(data *payload, _ *battery.Battery, _ uint64) *Overflow {
	c.put(data, c.value)
	return nil
}

func (c *constantField) decode(data *payload) (Value, bool) {
	return plain(c.name, c.get(data)), c.name != ""
}

func (c *constantField) holds(data *payload) bool {
	return uint64(c.get(data)) == uint64(c.value)&c.ones()
}

func plain(name string, raw int64) Value {
	return Value{Name: name, Number: new(float64(raw)), Text: strconv.FormatInt(raw, 10)}
}

type flagField struct {
	place
	// group names the list that the flag is in.
	name, group string
	set, clear  int64
	test        func(*battery.Battery) bool
}

func (f *flagField) encode(data *payload, b *battery.Battery, _ uint64) *Overflow {
	if f.test(b) {
		f.put(data, f.set)
	} else {
		f.put(data, f.clear)
	}
	return nil
}

func (f *flagField) decode(data *payload) (Value, bool) {
	v := Value{Name: f.group, isFlag: true}
	if f.get(data) == f.set {
		v.Text = f.name
		if f.name == "" {
			v.Text = fmt.Sprint("bit ", f.bit)
		}
	}
	return v, true
}

type enumField struct {
	place
	name string
	// The last case always holds.
	cases []enumCase
}

type enumCase struct {
	name  string
	value int64
	test  func(*battery.Battery) bool
}

func (e *enumField) encode(data *payload, b *battery.Battery, _ uint64) *Overflow {
	for _, c := range e.cases {
		if c.test(b) {
			e.put(data, c.value)
			break
		}
	}
	return nil
}

func (e *enumField) decode(data *payload) (Value, bool) {
	v := plain(e.name, e.get(data))
	for _, c := range e.cases {
		if c.value == e.get(data) {
			v.Text = c.name
			break
		}
	}
	return v, true
}

type textField struct {
	place
	name string
	// text fills the field.
	text []byte
}

func (t *textField) encode(data *payload, _ *battery.Battery, _ uint64) *Overflow {
	copy(data[t.first:], t.text)
	return nil
}

func (t *textField) decode(data *payload) (Value, bool) {
	text := bytes.TrimRight(data[t.first:][:t.bytes], "\x00")
	return Value{Name: t.name, Text: strconv.QuoteToASCII(string(text))}, true
}

// counterField counts the frames sent, from 0 to highest and round again.
type counterField struct {
	place
	name    string
	highest uint64
}

func (c *counterField) encode(data *payload, _ *battery.Battery, sent uint64) *Overflow {
	c.put(data, int64(sent%(c.highest+1)))
	return nil
}

func (c *counterField) decode(data *payload) (Value, bool) { return plain(c.name, c.get(data)), true }
