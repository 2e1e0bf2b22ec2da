package chip_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/emulator/chip"
	"github.com/rackbms/rackbms/thermistor"
)

// TI's firmware waits for each of these bits with no timeout.
func TestTheFirmwaresSetUpAndDiagnostics(t *testing.T) {
	r := addressed706(t, false, 2)
	r.play(`D0 0311 04; D0 0003 87; D2 001F 09 09 09; D1 0022 2D 05; D0 0311 05; C0 052F 00 -> 1:00 0:01
		wait 2ms; C0 052F 01 -> 1:0363 0:0363; C0 0532 00 -> 1:0A 0:0A; D1 0340 FF FF; C0 0532 00 -> 1:00 0:00
		D0 0338 3F; D0 0331 04; D0 0339 01; D0 0339 20; C0 0522 00 -> 1:0C 0:0C
		D0 0314 06; D0 0316 07; C0 052E 03 -> 1:00036703 0:00036703
		wait 8ms; C0 052E 00 -> 1:00 0:00; wait 6.6ms; C0 052E 03 -> 1:03036301 0:03036301
		D0 0318 04; wait 19ms; C0 052E 00 -> 1:03 0:03; wait 1ms; C0 052E 00 -> 1:0B 0:0B
		C0 0316 02 -> 1:060000 0:060000; C0 0532 00 -> 1:00 0:00`)
}

func TestChecksOfTheBQ78706(t *testing.T) {
	const analog, switches = "90 00 0316 03; wait 8.5ms; 80 00 0550 01 -> 0:", "90 00 0318 04; wait 20ms; 80 00 0558 01 -> 0:"
	for name, c := range map[string]struct {
		fault  func(*chip.Chip)
		script string
	}{
		"a drift above the threshold": {func(c *chip.Chip) { c.SetDrift(9, -7*rack.Millivolt) }, analog + "0100; 80 00 0532 00 -> 0:40"},
		"a drift below it":            {func(c *chip.Chip) { c.SetDrift(9, 5*rack.Millivolt) }, analog + "0000"},
		"balancing is not paused":     {func(*chip.Chip) {}, "90 00 0331 04; 90 00 0339 01;" + analog + "0001"},
		"a stuck switch":              {func(c *chip.Chip) { c.SetStuckFET(3, true) }, switches + "0004; 90 00 0340 04; 80 00 0558 01 -> 0:0000"},
		"an open wire":                {func(c *chip.Chip) { c.SetOpenWire(8, true) }, switches + "0180"},
		"an open top wire":            {func(c *chip.Chip) { c.SetOpenWire(13, true) }, switches + "1000"},
		"no converter":                {func(*chip.Chip) {}, "90 00 0311 01; 90 00 0318 01; wait 1s; 80 00 052D 01 -> 0:0100"},
		"an upset":                    {(*chip.Chip).Upset, "80 00 0003 00 -> 0:06"},
	} {
		t.Run(name, func(t *testing.T) {
			r := lone(t, bq706)
			r.play("90 00 0003 07; 90 00 0314 06; 90 00 0311 05; wait 2ms; 91 00 0340 FF FF")
			c.fault(r.chips[0])
			r.play(c.script)
		})
	}
}

func TestAnOpenWireDrivesTwoCellsApartAndKeepsTheirSum(t *testing.T) {
	r := lone(t, bq706)
	r.chips[0].SetOpenWire(4, true)
	r.play("90 00 0311 05; wait 1ms")
	r.near("the sum", r.cell(4)+r.cell(5), 6600, 4.8)
	r.near("the difference, as in a report of 4.87 and 2.57 V", r.cell(4)-r.cell(5), 4870-2570, 4.8)
	r.near("cell 6", r.cell(6), 3300, 2.4)
}

func TestChecksOfTheBQ79616(t *testing.T) {
	for name, script := range map[string]string{
		"open wire":      "90 00 033B 04; 90 00 033C 10; wait 10ms; 90 00 033C 15; 80 00 0528 00 -> 0:00; wait 6ms; 80 00 0528 00 -> 0:08; 80 00 0548 01 -> 0:0200; 80 00 052D 00 -> 0:[46]0",
		"without sinks":  "90 00 033C 05; wait 6ms; 80 00 0528 00 -> 0:08; 80 00 0548 01 -> 0:0000",
		"without a wait": "90 00 033C 15; wait 6ms; 80 00 0528 00 -> 0:08; 80 00 0548 01 -> 0:0000",
		"the CB inputs":  "90 00 033C 20; wait 10ms; 90 00 033C 27; wait 24ms; 80 00 0528 00 -> 0:04; 80 00 054B 01 -> 0:0202",
		"the two paths":  "90 00 033C 03; wait 24ms; 80 00 0528 00 -> 0:01; 80 00 0545 01 -> 0:0012",
	} {
		t.Run(name, func(t *testing.T) {
			r := ready616(t)
			r.chips[0].SetOpenWire(10, true)
			r.chips[0].SetStuckFET(2, true)
			r.chips[0].SetDrift(5, 20*rack.Millivolt)
			r.play(script)
		})
	}
}

func TestVoltageComparatorCodes(t *testing.T) {
	try := func(setUp string, millivolts rack.Voltage, want string) {
		t.Helper()
		r := lone(t, bq616)
		r.boards[0].cells[0], r.boards[0].cells[8] = (millivolts-1)*rack.Millivolt, (millivolts+1)*rack.Millivolt
		r.play(setUp + "; 90 00 032C 05; wait 8ms;" + want)
	}
	for code, level := range map[int]rack.Voltage{
		0x02: 2700, 0x03: 2725, 0x0E: 3000, 0x12: 3500, 0x18: 3650, 0x1E: 3800, 0x22: 4175, 0x2E: 4475,
		0x00: 2700, 0x0F: 2700, 0x11: 2700, 0x1F: 2700, 0x2F: 2700, 0x32: 2700, 0x3F: 2700,
	} {
		try(fmt.Sprintf("90 00 0009 %02X", code), level, "80 00 053C 01 -> 0:?[1F]?[0E]")
	}
	for code, level := range map[int]rack.Voltage{0x00: 1200, 0x01: 1250, 0x1A: 2500, 0x26: 3100, 0x27: 3100, 0x3F: 3100} {
		try(fmt.Sprintf("90 00 000A %02X", code), level, "80 00 053E 01 -> 0:0001")
	}
}

func TestTemperatureComparatorCodes(t *testing.T) {
	for code, levels := range map[int][2]thermistor.Ratio{
		0x00: {0.10, 0.66}, 0x25: {0.15, 0.68}, 0xFD: {0.39, 0.80}, 0x7F: {0.39, 0.72},
	} {
		r := lone(t, bq616)
		hot, cold := levels[0], levels[1]
		copy(r.boards[0].pins[:], []thermistor.Ratio{hot - 0.002, hot + 0.002, cold - 0.002, cold + 0.002, 0})
		// GPIO5 is converted but not watched.
		r.play(fmt.Sprintf("90 00 000B %02X; 92 00 000E 09 09 02; 90 00 030A 01; wait 6ms; 90 00 032D 05; wait 4ms; 80 00 0540 01 -> 0:0108", code))
	}
}

func TestStartingTheComparators(t *testing.T) {
	for name, script := range map[string]string{
		"the default level is 2.7 V":   "90 00 032C 05; wait 8ms; 80 00 053C 01 -> 0:FFFF; 80 00 052C 00 -> 0:68",
		"03 starts nothing":            "90 00 032C 03; wait 8ms; 80 00 053C 01 -> 0:0000; 80 00 052C 00 -> 0:60",
		"thresholds wait for GO":       "90 00 0009 18; 90 00 032C 05; 90 00 0009 02; wait 8ms; 80 00 053C 01 -> 0:0000",
		"inactive cells are left out":  "90 00 0003 00; 90 00 032C 05; wait 8ms; 80 00 053C 01 -> 0:003F",
		"a fault outlasts a stop":      "90 00 032C 05; wait 8ms; 90 00 032C 04; 80 00 053C 01 -> 0:FFFF",
		"no reference flags every pin": "90 00 032D 05; wait 4ms; 90 00 030A 01; wait 10ms; 80 00 0540 01 -> 0:FFFF",
	} {
		t.Run(name, func(t *testing.T) { lone(t, bq616).play(script) })
	}
	r := lone(t, bq616)
	r.boards[0].fill(1)
	r.play("91 00 000C 80 01; 90 00 032C 05; wait 8ms; 80 00 053E 01 -> 0:7FFE")
}

func TestComparatorsWhoseCodesAreNotPublicTripOnlyAtLevelsGiven(t *testing.T) {
	r := lone(t, bq706)
	r.boards[0].cells[0], r.boards[0].cells[12] = 2*rack.Volt, 4*rack.Volt
	r.play("90 00 0335 03; wait 8ms; 80 00 0530 00 -> 0:68; 80 00 0541 04 -> 0:0000000000")
	r.chips[0].SetLevels(chip.Levels{Over: 3650 * rack.Millivolt, Under: 2500 * rack.Millivolt})
	r.play("80 00 0541 04 -> 0:1000000001")
}

func TestTheSettingsChecksum(t *testing.T) {
	r := lone(t, bq616)
	r.play("80 00 0036 01 -> 0:31F3; 80 00 050C 01 -> 0:31F3; 80 00 0535 00 -> 0:00; 90 00 0003 07; 80 00 0535 00 -> 0:10")
	r.play("90 00 0332 40; 80 00 0535 00 -> 0:10")
	sum := r.words(0x050C, 1)[0]
	if settings := r.send("80 00 0000 35"); crc(append(settings[4:58], byte(sum>>8), byte(sum))) != 0 {
		t.Errorf("%04X is not the CRC of registers 0000 to 0035", sum)
	}
	r.play(fmt.Sprintf("91 00 0036 %04X; 90 00 0332 40; 80 00 0535 00 -> 0:00", sum))
}

func TestFaultsLatchAndResetAndMask(t *testing.T) {
	registers := map[*bq.Chip][3]string{bq616: {"0331", "0016", "052D"}, bq706: {"0340", "000F", "0532"}}
	for _, c := range []struct {
		kind          *bq.Chip
		flag, at, bit string
		group         int // in both reset registers, or both masks
		summary       string
	}{
		{bq616, "FAULT_PWR1.CVDD_UV", "0552", "10", 0x0100, "01"},
		{bq616, "FAULT_SYS.TWARN", "0536", "01", 0x0200, "02"},
		{bq616, "FAULT_OV1.CELL9", "053C", "01", 0x0800, "04"},
		{bq616, "FAULT_OT.GPIO2", "0540", "02", 0x2000, "08"},
		{bq616, "FAULT_COMM3.HB_FAIL", "0532", "02", 0x0004, "10"},
		{bq706, "FAULT_PWR2.NEG_CPUMP", "0536", "01", 0x0100, "01"},
		{bq706, "FAULT_UV3.CELL2", "0545", "02", 0x1000, "10"},
		{bq706, "FAULT_COMM.FTONE_DET", "0538", "40", 0x0008, "02"},
		{bq706, "FAULT_OTP.DED_DET", "053B", "20", 0x0020, "04"},
		{bq706, "FAULT_ADC_MISC.ADC_PFAIL", "0555", "08", 0x0080, "40"},
	} {
		t.Run(c.kind.Name+" "+c.flag, func(t *testing.T) {
			r := lone(t, c.kind)
			reset, mask, summary := registers[c.kind][0], registers[c.kind][1], registers[c.kind][2]
			cause := func(on bool) {
				if err := r.chips[0].SetFault(c.flag, on); err != nil {
					t.Fatal(err)
				}
			}
			read := func(at, want string) { r.play(fmt.Sprintf("80 00 %s 00 -> 0:%s", at, want)) }
			write := func(at string, both int) { r.play(fmt.Sprintf("91 00 %s %04X", at, both)) }
			cause(true)
			write(reset, 0xFFFF)
			read(c.at, c.bit)
			read(summary, c.summary)
			read(reset, "00")
			const checksum = 0x0040 // which a change of mask spoils
			write(mask, c.group|checksum)
			read(summary, "00")
			cause(false)
			write(reset, 0xFFFF&^c.group)
			read(c.at, c.bit)
			write(reset, c.group)
			read(c.at, "00")
		})
	}
	if err := lone(t, bq706).chips[0].SetFault("BAL_STAT.CB_RUN", true); err == nil || !strings.Contains(err.Error(), "no fault bit") {
		t.Errorf("a status bit as a fault gives %v", err)
	}
}

func TestTheBridgeWatchesItsSettings(t *testing.T) {
	lone(t, bridge).play(`90 00 2030 FF; 90 00 2001 14; 80 00 2100 01 -> 0:0000
		90 00 2001 10; 80 00 2100 01 -> 0:0404; 90 00 2030 04; 80 00 2101 00 -> 0:04
		90 00 2000 20; 90 00 2030 04; 80 00 2100 01 -> 0:0000; 80 00 2000 00 -> 0:00
		90 00 2020 04; 80 00 2100 01 -> 0:0004`)
}
