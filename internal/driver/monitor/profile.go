package monitor

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/driver/link"
	"github.com/rackbms/rackbms/internal/rack"
)

// profile is how one chip is driven. Each family of chips fills it in from a file of its own.
type profile struct {
	*bq.Chip
	cell1, pin1 *bq.Register
	// referenceResult is set where pins read in volts, and barResult where the BB pin has a result of its own.
	referenceResult, barResult *bq.Register

	cellCount, positiveSensors, wasReset field
	declaredBars                         group
	// limitsBars is set where the limits of BBVC_POSN are documented.
	limitsBars bool
	// configure adds the family's own registers to the set-up of one position.
	configure func(im image, at *position, a Assumptions)
	// start is written after the set-up, the main ADC's GO first, and running must then hold.
	start   []link.Op
	running []fieldValue
	// cellRound is how long the cells take to convert.
	cellRound time.Duration
	// enableReference is the write of TSREF_EN. referenceIsOff is set where a reset leaves that bit clear.
	enableReference field
	referenceIsOff  bool
	// analogPin and comparedPin are the GPIO modes without and with the temperature comparators.
	analogPin, comparedPin byte

	timer1                                bq.Address
	balanceGo, pause, isBalancing         field
	isPaused, isHot, isInvalid, isAborted field
	// noNeighbours is NO_ADJ_CB, and usualConfiguration the rest of its register.
	noNeighbours       field
	usualConfiguration byte

	cellComparator, pinComparator comparator
	// thresholds turns the comparators' settings into codes. knowsLevels is set if it takes volts and degrees.
	thresholds  func(Settings) ([]fieldValue, error)
	knowsLevels bool

	// testFETs are the registers that choose a test's FETs. They act only at a GO, so nothing but the frame
	// that has it may clear them: otherwise they could read back as clear with the FETs still on.
	testFETs []bq.Address
	// planTests fills in a program's tests, and quiet and warmUp if the chip needs them.
	planTests func(*program)
	// aborted is set when the chip has not run a test that it shows as done.
	aborted                          field
	usualPathLimit, highestPathLimit rack.Voltage
	faultRegisters                   []faultRegister
}

// families holds the maker of each family's profile, by bq.Chip.Family.
var families = map[string]func(*profile){}

// family says how the chips of a family are driven.
func family(name string, fill func(*profile)) struct{} {
	families[name] = fill
	return struct{}{}
}

var profiles = sync.OnceValue(func() map[*bq.Chip]*profile {
	all := map[*bq.Chip]*profile{}
	for _, chip := range bq.Monitors() {
		fill, known := families[chip.Family]
		if !known {
			panic(fmt.Sprintf("monitor: no file says how to drive the %s family", chip.Family))
		}
		all[chip] = commonProfile(chip)
		fill(all[chip])
	}
	return all
})

func profileOf(chip *bq.Chip) *profile { return profiles()[chip] }

// KnowsLevels reports whether a chip's comparators can be set in volts and degrees, and not only by raw codes.
func KnowsLevels(chip *bq.Chip) bool { return profileOf(chip).knowsLevels }

// comparator is started by one write, and then shows that it runs.
type comparator struct {
	start   link.Op
	running field
}

// subject is what the bits of a fault register are about.
type subject uint8

const (
	ofChip subject = iota
	ofCells
	ofPins
)

// faultRegister is one whose bits are reported by name.
type faultRegister struct {
	*bq.Register
	subject subject
	ignored byte
	reset   field
}

// commonProfile fills in what all the families name alike.
func commonProfile(chip *bq.Chip) *profile {
	p := &profile{Chip: chip, cell1: chip.Cell(1), pin1: chip.GPIO(1)}
	p.cellCount = p.field(chip.CellCount + ".NUM_CELL")
	p.wasReset = p.field("FAULT_SYS.DRST")
	p.enableReference = p.field("CONTROL2.TSREF_EN")
	p.referenceIsOff = p.enableReference.Get(byte(p.register("CONTROL2").Reset)) == 0

	p.timer1 = p.register("CB_CELL1_CTRL").Address
	p.balanceGo, p.pause = p.field("BAL_CTRL2.BAL_GO"), p.field("BAL_CTRL2.CB_PAUSE")
	p.isBalancing, p.isPaused = p.field("BAL_STAT.CB_RUN"), p.field("BAL_STAT.CB_INPAUSE")
	p.isHot = p.field("BAL_STAT.OT_PAUSE_DET")
	p.isInvalid, p.isAborted = p.field("BAL_STAT.INVALID_CBCONF"), p.field("BAL_STAT.ABORTFLT")

	p.report(ofChip, "FAULT_PWR", "FAULT_RST1.PWR")
	// A reset has an alarm of its own, and the others tell of the host or of parts that are not used.
	p.report(ofChip, "FAULT_SYS", "FAULT_RST1.SYS", "DRST", "CTS", "CTL", "GPIO", "AVDD_ON", "I2C_NACK", "I2C_LOW")
	// The settings are read back instead of being summed, and a single-bit error has been corrected.
	p.report(ofChip, "FAULT_OTP", "FAULT_RST2.OTP_DATA", "CUST_CRC", "SEC_DET")
	p.report(ofCells, "FAULT_OV", "FAULT_RST1.OV")
	p.report(ofCells, "FAULT_UV", "FAULT_RST1.UV")
	p.report(ofPins, "FAULT_OT", "FAULT_RST1.OT")
	p.report(ofPins, "FAULT_UT", "FAULT_RST1.UT")
	return p
}

// report adds a fault register, or its numbered parts, without the bits that are to be ignored.
func (p *profile) report(about subject, name, reset string, ignored ...string) {
	for _, part := range [...]string{"", "1", "2", "3"} {
		r, exists := p.Register(name + part)
		if !exists {
			continue
		}
		reported := faultRegister{Register: r, subject: about, ignored: 0xFF, reset: p.field(reset)}
		for _, f := range r.Fields {
			if !slices.Contains(ignored, f.Name) {
				reported.ignored &^= f.Mask()
			}
		}
		p.faultRegisters = append(p.faultRegisters, reported)
	}
}

// register finds a register. Like the other look-ups, it panics on a slip in a family's file.
func (p *profile) register(name string) *bq.Register {
	r, ok := p.Register(name)
	if !ok {
		panic(fmt.Sprintf("monitor: %s has no register %s", p.Name, name))
	}
	return r
}

// field finds REGISTER.FIELD, or a whole register.
func (p *profile) field(path string) field {
	name, part, _ := strings.Cut(path, ".")
	r := p.register(name)
	if part == "" {
		return field{r.Address, bq.Field{Name: name, Width: 8}}
	}
	f, ok := r.Field(part)
	if !ok {
		panic(fmt.Sprintf("monitor: %s has no field %s", p.Name, path))
	}
	return field{r.Address, f}
}

func (p *profile) value(path string, value byte) fieldValue { return fieldValue{p.field(path), value} }

func (p *profile) group(name string) group { return group(p.register(name).Address) }

// with gives values to a register's fields, by name.
type with map[string]byte

// write returns a write of one register. The fields that are not given are 0.
func (p *profile) write(register string, fields with) link.Op {
	var b byte
	for name, value := range fields {
		b = p.field(register+"."+name).Set(b, value)
	}
	return link.Write(p.register(register).Address, b)
}
