package bq

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"
)

// table builds a register map.
type table struct {
	registers []Register
	// zeroReset is set where a register resets to 0 unless it is given another value.
	zeroReset bool
}

// add adds a register of one byte. Its fields run from bit 0 upward: NAME is
// one bit, NAME:n is n bits, NAME! clears itself, and a name of "-" marks reserved ones.
func (t *table) add(a Address, name, fields string) *Register {
	r := Register{Name: name, Address: a, Size: 1, ResetKnown: t.zeroReset}
	var shift uint8
	for word := range strings.FieldsSeq(fields) {
		field, digits, _ := strings.Cut(word, ":")
		width, _ := strconv.ParseUint(cmp.Or(digits, "1"), 10, 8)
		field, selfClearing := strings.CutSuffix(field, "!")
		if field != "-" {
			r.Fields = append(r.Fields, Field{Name: field, Shift: shift, Width: uint8(width), SelfClearing: selfClearing})
		}
		shift += uint8(width)
	}
	t.registers = append(t.registers, r)
	return &t.registers[len(t.registers)-1]
}

// faultReset adds a register whose bits each clear a group of faults, and then themselves.
func (t *table) faultReset(a Address, name, groups string) {
	r := t.add(a, name, groups)
	for i := range r.Fields {
		r.Fields[i].SelfClearing = true
	}
}

// addInput adds a field for one input, above the fields that the register has.
func (r *Register) addInput(kind string, input int, width uint8) {
	shift := uint8(len(r.Fields)) * width
	r.Fields = append(r.Fields, Field{Name: fmt.Sprint(kind, input), Shift: shift, Width: width, Input: uint8(input)})
}

func (r *Register) resets(value uint32) { r.Reset, r.ResetKnown = value, true }

// wide adds a number of several bytes.
func (t *table) wide(a Address, name string, size int) *Register {
	r := t.add(a, name, "")
	r.Size = size
	return r
}

// result adds a converter's result.
func (t *table) result(a Address, name string, s Scale) *Register {
	r := t.wide(a, name, 2)
	r.Scale = &s
	r.resets(uint32(s.NoResult))
	return r
}

// run adds registers name1, name2 and so on.
func (t *table) run(a Address, name string, n int, fields string) {
	for i := range n {
		t.add(a+Address(i), fmt.Sprint(name, i+1), fields)
	}
}

// bits adds registers with a bit for each of n inputs. Register name+last, at
// a, has inputs 1 to 8, and higher inputs are in the registers before it.
func (t *table) bits(a Address, name string, last int, input string, n int) {
	for k := 0; 8*k < n; k++ {
		t.eight(a-Address(k), fmt.Sprint(name, last-k), input, 8*k+1, min(n, 8*k+8))
	}
}

// eight adds one register with a bit for each of up to eight inputs.
func (t *table) eight(a Address, name, input string, first, last int) {
	r := t.add(a, name, "")
	for i := first; i <= last; i++ {
		r.addInput(input, i, 1)
	}
}

// cells adds the balancing timer and the result of each cell. Higher cells have lower addresses.
func (t *table) cells(n int, timer1, result1 Address, s Scale) {
	for i := range n {
		t.add(timer1-Address(i), fmt.Sprintf("CB_CELL%d_CTRL", i+1), "TIME:5").Input = i + 1
		t.result(result1-Address(2*i), fmt.Sprint("VCELL", i+1), s).Input = i + 1
	}
}

// pins adds the registers that set the modes of n pins, two in each, and the pins' results.
func (t *table) pins(n int, conf1, result1 Address, s Scale) {
	for pin := 1; pin <= n; pin++ {
		t.result(result1+Address(2*(pin-1)), fmt.Sprint("GPIO", pin), s).Input = pin
	}
	for odd := 1; odd <= n; odd += 2 {
		conf := t.add(conf1+Address(odd/2), fmt.Sprint("GPIO_CONF", odd/2+1), "")
		for pin := odd; pin <= min(odd+1, n); pin++ {
			conf.addInput("GPIO", pin, 3)
		}
	}
}

// addressing adds the registers that every chip has at the same place.
func (t *table) addressing() {
	t.add(0x0306, "DIR0_ADDR", "ADDRESS:6")
	t.add(0x0307, "DIR1_ADDR", "ADDRESS:6")
	t.add(0x0309, "CONTROL1", "ADDR_WR SOFT_RESET! GOTO_SLEEP! GOTO_SHUTDOWN! SEND_SLPTOACT! SEND_WAKE! SEND_SHUTDOWN! DIR_SEL")
}

func (t *table) named(name string) *Register {
	return &t.registers[slices.IndexFunc(t.registers, func(r Register) bool { return r.Name == name })]
}

func (t *table) sorted() []Register {
	slices.SortFunc(t.registers, func(a, b Register) int { return cmp.Compare(a.Address, b.Address) })
	return t.registers
}

// minutes appends from, from+step and so on, up to and including to.
func minutes(list []time.Duration, from, to, step int) []time.Duration {
	for m := from; m <= to; m += step {
		list = append(list, time.Duration(m)*time.Minute)
	}
	return list
}

const (
	us = time.Microsecond
	ms = time.Millisecond
)
