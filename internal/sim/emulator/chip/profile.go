package chip

import (
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/rack"
)

const (
	us = time.Microsecond
	ms = time.Millisecond
)

// memorySize covers every register of a monitor. The bridge's fold into it without overlap.
const memorySize = 0x800

// field is where a chip keeps something. The zero value is a field that it
// lacks, which reads 0 and drops writes.
type field struct {
	at          bq.Address
	mask, shift byte
}

func fieldOf(r *bq.Register, f bq.Field) field { return field{r.Address, f.Mask(), f.Shift} }

// from returns the field's value in its register's byte, and into returns that byte with a new value.
func (f field) from(b byte) byte        { return b & f.mask >> (f.shift % 8) }
func (f field) into(b, value byte) byte { return b&^f.mask | value<<(f.shift%8)&f.mask }

func (f field) exists() bool { return f.mask != 0 }

// group is a bit for each input: inputs 1 to 8 are at this address, and higher ones before it.
type group bq.Address

// faultGroup is what one bit of the reset and mask registers governs.
type faultGroup struct {
	reset, mask, summary field
	members              []field
}

// writeRule is what a write does at an address.
type writeRule struct {
	address bq.Address
	// A device address is written only whileAddressing.
	writable, whileAddressing bool
	// action runs after the byte is stored, and then the goBits clear themselves.
	goBits byte
	action func(*Chip, rack.Instant)
}

// profile is a chip's behaviour as data. Each family of chips fills it in from a file of its own.
type profile struct {
	*bq.Chip
	known   []bool // by address
	initial [memorySize]byte
	// writeRules lie as the registers do in memory.
	writeRules [memorySize]writeRule
	faults     []faultGroup

	delays
	stackDevice, wasReset, commClear, stopBit field
	uartError, faultAbove                     field
	// A frame that comes up the chain arrives at COML, and one that comes down at COMH.
	lowError, highError field
	holdOff, byteGap    field
	// watchedSettings may not change without raising settingsChanged.
	watchedSettings                           []field
	settingsChanged                           field
	longTimeout, timeoutAction                field
	shortTimeout, shortFault, longFault       field
	sleepTimeout                              field
	settingsCRC, settingsCRCResult            *bq.Register
	settingsCRCFault, flipCRC, sendsHardReset field

	converter
	balancer
	comparators
	checks
}

// builder looks names up in a chip's map, and panics on a slip in the tables.
type builder struct{ *profile }

func newProfile(c *bq.Chip) builder {
	last := c.Registers[len(c.Registers)-1]
	p := builder{&profile{Chip: c, known: make([]bool, int(last.Address)+last.Size)}}
	for _, r := range c.Registers {
		for i := range r.Size {
			p.known[int(r.Address)+i] = true
			p.initial[(int(r.Address)+i)%memorySize] = byte(r.Reset >> (8 * (r.Size - 1 - i)))
		}
		for _, f := range r.Fields {
			if f.SelfClearing && !ordersTones(r.Address) {
				p.writeRules[r.Address%memorySize].goBits |= f.Mask()
			}
		}
	}
	return p
}

func (p builder) findWritable() {
	for a := range bq.Address(len(p.known)) {
		if p.has(a) && !isStatus(a) {
			rule := &p.writeRules[a%memorySize]
			rule.address, rule.writable, rule.whileAddressing = a, true, a == regAddress0 || a == regAddress1
		}
	}
}

// ordersTones reports whether a register is CONTROL1 or CONTROL2, whose orders the stack takes.
func ordersTones(a bq.Address) bool { return a == regControl || a == regControl2 }

func (p builder) register(name string) *bq.Register {
	r, ok := p.Register(name)
	if !ok {
		panic(fmt.Sprintf("chip: %s has no register %s", p.Name, name))
	}
	return r
}

// field finds REGISTER.FIELD, or a whole register.
func (p builder) field(path string) field {
	name, part, _ := strings.Cut(path, ".")
	r := p.register(name)
	if part == "" {
		return field{at: r.Address, mask: 0xFF}
	}
	f, ok := r.Field(part)
	if !ok {
		panic(fmt.Sprintf("chip: %s has no field %s", p.Name, path))
	}
	return fieldOf(r, f)
}

// fields finds each path in a list. A path that ends in * stands for every register that starts so.
func (p builder) fields(paths string) (list []field) {
	for path := range strings.FieldsSeq(paths) {
		prefix, many := strings.CutSuffix(path, "*")
		if !many {
			list = append(list, p.field(path))
			continue
		}
		for _, r := range p.Registers {
			if strings.HasPrefix(r.Name, prefix) {
				list = append(list, p.field(r.Name))
			}
		}
	}
	return list
}

func (p builder) group(name string) group { return group(p.register(name).Address) }

func (p builder) starts(path string, value byte) {
	f := p.field(path)
	p.initial[f.at%memorySize] = f.into(p.initial[f.at%memorySize], value)
}

func (p builder) on(name string, action func(*Chip, rack.Instant)) {
	p.writeRules[p.register(name).Address%memorySize].action = action
}

// fault adds a group. Its bit has the same name in FAULT_RST and FAULT_MSK of that suffix.
func (p builder) fault(suffix, bit, summary, members string) {
	p.faults = append(p.faults, faultGroup{
		p.field("FAULT_RST" + suffix + "." + bit), p.field("FAULT_MSK" + suffix + "." + bit),
		p.field("FAULT_SUMMARY." + summary), p.fields(members),
	})
	p.on("FAULT_RST"+suffix, (*Chip).resetFaults)
}

func (p builder) timeouts(register string) {
	p.longTimeout, p.timeoutAction = p.field(register+".CTL_TIME"), p.field(register+".CTL_ACT")
	p.shortTimeout = p.field(register + ".CTS_TIME")
	p.shortFault, p.longFault = p.field("FAULT_SYS.CTS"), p.field("FAULT_SYS.CTL")
}

// limitFaults adds the groups that every monitor has. hot lists its overtemperature registers.
func (p builder) limitFaults(hot string) {
	p.fault("1", "OV", "OVUV", "FAULT_OV*")
	p.fault("1", "UV", "OVUV", "FAULT_UV*")
	p.fault("1", "OT", "OTUT", hot)
	p.fault("1", "UT", "OTUT", "FAULT_UT*")
	p.fault("2", "OTP_CRC", "OTP", "FAULT_OTP.FACT_CRC FAULT_OTP.CUST_CRC")
}

// families holds the maker of each family's profile, by bq.Chip.Family.
var families = map[string]func(builder){}

// family says how the chips of a family behave.
func family(name string, fill func(builder)) struct{} {
	families[name] = fill
	return struct{}{}
}

var profiles = sync.OnceValue(func() map[*bq.Chip]*profile {
	all := map[*bq.Chip]*profile{}
	for _, c := range bq.Chips() {
		fill, known := families[c.Family]
		if !known {
			panic(fmt.Sprintf("chip: no file emulates the %s family", c.Family))
		}
		p := newProfile(c)
		fill(p)
		p.findWritable()
		all[c] = p.profile
	}
	return all
})
