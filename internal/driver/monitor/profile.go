package monitor

import (
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/driver/link"
	"github.com/rackbms/rackbms/internal/rack"
)

// field is a run of bits in a register. The zero value is one that the chip lacks.
type field struct {
	at bq.Address
	bq.Field
}

// bit is a field with a value.
type bit struct {
	field
	value byte
}

// group is a bit for each input: inputs 1 to 8 are at this address, and higher ones before it.
type group bq.Address

// finding is what a self-test's result names.
type finding int

const (
	pathsDisagree finding = iota
	switchFault
	wireOpen
	findings
)

// selfTest is one of a chip's checks of itself.
type selfTest struct {
	start []link.Op
	takes time.Duration
	// alone is set if the test disturbs the cell inputs until its last op has run.
	alone  bool
	done   field
	result group
	finds  finding
}

// watch is a fault register whose bits are reported by name.
type watch struct {
	*bq.Register
	code    rack.Code
	ignored byte
	reset   field
}

// profile is how one family of chips is driven.
type profile struct {
	*bq.Chip
	cell1, pin1 *bq.Register
	// referenceResult is set where pins read in volts, and barResult where the BB pin has a result of its own.
	referenceResult, barResult *bq.Register

	cellCount, positiveSensors, wasReset field
	bars, unwatched                      group
	// always is set up on every monitor, start is then written, and running must then hold.
	always, running []bit
	start           []link.Op
	// analogPin and watchedPin are the GPIO modes without and with the temperature comparators.
	analogPin, watchedPin byte

	timer1                        bq.Address
	balanceGo, pause, isBalancing field
	cellComparator, pinComparator comparator
	thresholds                    func(Settings) ([]bit, error)
	tests                         []selfTest
	watches                       []watch
}

// comparator is started by one write, and then shows that it runs.
type comparator struct {
	start   link.Op
	running field
}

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

func (p *profile) bit(path string, value byte) bit { return bit{p.field(path), value} }

func (p *profile) group(name string) group { return group(p.register(name).Address) }

// write returns a write of one register, whose fields are given as NAME or NAME=value.
func (p *profile) write(register, fields string) link.Op {
	var b byte
	for word := range strings.FieldsSeq(fields) {
		name, digit, given := strings.Cut(word, "=")
		value := byte(1)
		if given {
			value = digit[0] - '0'
		}
		b = p.field(register+"."+name).Set(b, value)
	}
	return link.Write(p.register(register).Address, b)
}

// watch adds the registers whose names start with a prefix.
func (p *profile) watch(code rack.Code, prefix, reset, ignored string) {
	for i := range p.Registers {
		r := &p.Registers[i]
		if rest, ok := strings.CutPrefix(r.Name, prefix); !ok || strings.Trim(rest, "123") != "" {
			continue
		}
		w := watch{Register: r, code: code, ignored: 0xFF, reset: p.field(reset)}
		for _, f := range r.Fields {
			if !strings.Contains(" "+ignored+" ", " "+f.Name+" ") {
				w.ignored &^= f.Mask()
			}
		}
		p.watches = append(p.watches, w)
	}
}

// common fills in what the families name alike.
func common(chip *bq.Chip) *profile {
	p := &profile{Chip: chip}
	p.cell1, p.pin1, p.timer1 = p.register("VCELL1"), p.register("GPIO1"), p.register("CB_CELL1_CTRL").Address
	p.wasReset, p.isBalancing = p.field("FAULT_SYS.DRST"), p.field("BAL_STAT.CB_RUN")
	p.balanceGo, p.pause = p.field("BAL_CTRL2.BAL_GO"), p.field("BAL_CTRL2.CB_PAUSE")
	p.always = []bit{p.bit("CONTROL2.TSREF_EN", 1)}
	p.watch(rack.ChipFault, "FAULT_PWR", "FAULT_RST1.PWR", "")
	// A reset has an alarm of its own, and the others tell of the host or of parts that are not used.
	p.watch(rack.ChipFault, "FAULT_SYS", "FAULT_RST1.SYS", "DRST CTS CTL GPIO AVDD_ON I2C_NACK I2C_LOW")
	// The settings are read back instead of being summed, and a single-bit error has been corrected.
	p.watch(rack.ChipFault, "FAULT_OTP", "FAULT_RST2.OTP_DATA", "CUST_CRC SEC_DET")
	for _, limit := range []string{"OV", "UV", "OT", "UT"} {
		p.watch(rack.ChipComparator, "FAULT_"+limit, "FAULT_RST1."+limit, "")
	}
	return p
}

func family718(chip *bq.Chip) *profile {
	p := common(chip)
	p.cellCount, p.positiveSensors = p.field("DEV_CONF2.NUM_CELL"), p.field("DEV_CONF2.PTC_EN")
	p.bars, p.unwatched = p.group("BBVC_POSN3"), p.group("UV_DISABLE3")
	p.always = append(p.always, p.bit("BAL_CTRL1.PWM", 0x3F), p.bit("DIAG_ADC_CTRL1.VCELL_THR", 6))
	p.start = []link.Op{p.write("ADC_CTRL2", "GO MODE=2")}
	p.running = []bit{p.bit("DEV_STAT1.VCELLADC_RUN", 1), p.bit("DEV_STAT1.GPADC_RUN", 1)}
	p.analogPin, p.watchedPin = 1, 1
	p.cellComparator = comparator{p.write("OVUV_CTRL2", "GO MODE=1"), p.field("DEV_STAT1.OVUV_RUN")}
	p.pinComparator = comparator{p.write("OTUT_CTRL2", "GO MODE=1"), p.field("DEV_STAT1.OTUT_RUN")}
	p.thresholds = p.rawThresholds
	p.tests = []selfTest{{
		start: []link.Op{p.write("FAULT_RST2", "ADC"), p.write("DIAG_ADC_CTRL3", "GO MODE=1")}, takes: 14600 * time.Microsecond,
		done: p.field("DIAG_STAT2.DRDY_ANA_VCELL"), result: p.group("FAULT_ADC_VCELL3"), finds: pathsDisagree,
	}, {
		start: []link.Op{p.write("FAULT_RST1", "CB"), p.write("DIAG_MISC_CTRL2", "CBFETOW_GO")}, takes: 20 * time.Millisecond,
		done: p.field("DIAG_STAT2.DRDY_CBFETOW"), result: p.group("FAULT_CB_FETOW3"), finds: switchFault,
	}}
	return p
}

func bq79616() *profile {
	const checkTime = 6 * time.Millisecond
	p := common(bq.BQ79616())
	p.referenceResult, p.barResult = p.register("TSREF"), p.register("BUSBAR")
	p.cellCount, p.bars, p.unwatched = p.field("ACTIVE_CELL.NUM_CELL"), p.group("BBVC_POSN2"), p.group("UV_DISABLE2")
	// An open input falls below 1.7 V under the current sinks, and no working cell does.
	p.always = append(p.always, p.bit("DIAG_COMP_CTRL2.OW_THR", 4), p.bit("DIAG_COMP_CTRL3.OW_SNK", 0))
	p.start = []link.Op{p.write("ADC_CTRL1", "GO MODE=2"), p.write("ADC_CTRL3", "AUX_GO AUX_MODE=2")}
	p.running = []bit{p.bit("DEV_STAT.MAIN_RUN", 1)}
	p.analogPin, p.watchedPin = 2, 1
	p.cellComparator = comparator{p.write("OVUV_CTRL", "GO MODE=1"), p.field("DEV_STAT.OVUV_RUN")}
	p.pinComparator = comparator{p.write("OTUT_CTRL", "GO MODE=1"), p.field("DEV_STAT.OTUT_RUN")}
	p.thresholds = p.thresholds616

	measure, sinksOff := p.write("DIAG_COMP_CTRL3", "GO CHECK=2 OW_SNK=1"), p.write("DIAG_COMP_CTRL3", "")
	measure.After, sinksOff.After, sinksOff.Confirm = 4*time.Millisecond, checkTime, true
	p.tests = []selfTest{{
		start: []link.Op{p.write("FAULT_RST1", "COMP"), p.write("DIAG_COMP_CTRL3", "GO CHECK=1")}, takes: checkTime,
		done: p.field("ADC_STAT2.DRDY_VCCB"), result: p.group("FAULT_COMP_VCCB2"), finds: pathsDisagree,
	}, {
		start: []link.Op{p.write("DIAG_COMP_CTRL3", "GO CHECK=4")}, takes: checkTime,
		done: p.field("ADC_STAT2.DRDY_CBFET"), result: p.group("FAULT_COMP_CBFET2"), finds: switchFault,
	}, {
		start: []link.Op{p.write("DIAG_COMP_CTRL3", "OW_SNK=1"), measure, sinksOff}, takes: 4 * time.Millisecond, alone: true,
		done: p.field("ADC_STAT2.DRDY_VCOW"), result: p.group("FAULT_COMP_VCOW2"), finds: wireOpen,
	}}
	return p
}

var profiles = sync.OnceValue(func() map[*bq.Chip]*profile {
	return map[*bq.Chip]*profile{
		bq.BQ78706(): family718(bq.BQ78706()), bq.BQ79718(): family718(bq.BQ79718()), bq.BQ79616(): bq79616(),
	}
})

func profileOf(chip *bq.Chip) *profile { return profiles()[chip] }
