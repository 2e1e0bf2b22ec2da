package chip

import (
	"time"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/rack"
)

const (
	us = time.Microsecond
	ms = time.Millisecond
)

// family718 is the BQ78706 and BQ79718. Reset values that are not public are 0,
// except the cell count and DEV_CONF1, which is the value that TI's firmware starts from.
func family718(c *bq.Chip) *profile {
	p := newProfile(c)
	f, fs := p.field, p.fields
	p.delays = delays{coldStart: 7500 * us, warmStart: ms, sleepToActive: 230 * us, inShutdown: 45 * ms}
	p.wasReset, p.commClear = f("FAULT_SYS.DRST"), f("FAULT_COMM.COMMCLR_DET")
	p.uartError, p.lowError, p.highError = f("FAULT_COMM.UART_FRAME"), f("FAULT_COMM.COML"), f("FAULT_COMM.COMH")
	p.flipCRC = f("DIAG_MISC_CTRL1.FLIP_TR_CRC")
	p.starts("DEV_CONF2.NUM_CELL", byte(c.Cells-6))
	p.starts("DEV_CONF1", 0x2C)
	p.starts("DEV_STAT1", 0x60)
	p.starts("DEV_STAT2.AVDD_ON", 1)

	p.converter = converter{
		cellCount: f("DEV_CONF2.NUM_CELL"), reference: f("CONTROL2.TSREF_EN"),
		adcGo: f("ADC_CTRL2.GO"), adcMode: f("ADC_CTRL2.MODE"), filter: f("ADC_CTRL2.LPF_EN"),
		adcRunning: fs("DEV_STAT1.VCELLADC_RUN DEV_STAT1.GPADC_RUN"),
		cellsReady: f("ADC_DATA_RDY.VCELL"), pinsReady: f("ADC_DATA_RDY.GPIO"),
		cellRound: 128 * us, pinRound: 11 * 128 * us, ratioMode: 1, pinVolts: 100e-6,
		freeze: f("ADC_CTRL2.FREEZE_EN"), isFrozen: f("DIAG_STAT1.FREEZE_ACTIVE"),
		freezeFilter: f("ADC_CTRL3.FREEZE_LPF_EN"), isFilterFrozen: f("DIAG_STAT1.FREEZE_LPF_ACTIVE"),
		pinLevels: p.group("GPIO_STAT2"),
	}
	p.inputs()
	p.on("ADC_CTRL3", (*Chip).holdResults)
	p.balancer = balancer{
		balanceGo: f("BAL_CTRL2.BAL_GO"), automatic: f("BAL_CTRL2.AUTO_BAL"), pause: f("BAL_CTRL2.CB_PAUSE"),
		afterwards: f("BAL_CTRL2.BAL_ACT"), pwm: f("BAL_CTRL1.PWM"), noNeighbours: f("DEV_CONF1.NO_ADJ_CB"),
		finished: p.group("BAL_DONE3"), switches: p.group("BAL_SW_STAT3"),
		floorCode: f("VCBDONE_THRESH.THR"), lowestFloor: 2000 * rack.Millivolt,
	}
	p.balancing()
	p.comparators = comparators{
		voltage:       comparator{f("OVUV_CTRL2.GO"), f("OVUV_CTRL2.MODE"), f("DEV_STAT1.OVUV_RUN"), p.group("FAULT_OV3"), p.group("FAULT_UV3")},
		temperature:   comparator{f("OTUT_CTRL2.GO"), f("OTUT_CTRL2.MODE"), f("DEV_STAT1.OTUT_RUN"), p.group("FAULT_OT2"), p.group("FAULT_UT2")},
		unwatched:     0x000E,
		cellsCompared: f("DIAG_STAT1.DRDY_OVUV"), pinsCompared: f("DIAG_STAT1.DRDY_OTUT"),
	}
	p.on("OVUV_CTRL2", (*Chip).startComparators)
	p.on("OTUT_CTRL2", (*Chip).startComparators)

	analog := check{
		start: f("DIAG_ADC_CTRL3.GO"), selector: f("DIAG_ADC_CTRL3.MODE"), selected: 1, takes: 8480 * us,
		running: fs("DEV_STAT1.DIAG_ANA_RUN"), done: fs("DIAG_STAT2.DRDY_ANA_VCELL"),
		result: p.group("FAULT_ADC_VCELL3"), finds: (*Chip).disagreeing,
	}
	pins, both := analog, analog
	pins.selected, pins.done, pins.finds = 2, fs("DIAG_STAT2.DRDY_ANA_GPIO"), nil
	both.selected, both.takes, both.done = 3, 14600*us, fs("DIAG_STAT2.DRDY_ANA_VCELL DIAG_STAT2.DRDY_ANA_GPIO")
	both.running = fs("DEV_STAT1.DIAG_ANA_RUN DEV_STAT2.DIAG_DIG_RUN")
	p.checks = checks{pathThreshold: f("DIAG_ADC_CTRL1.VCELL_THR"), list: []check{
		analog, pins, both,
		{
			start: analog.start, selector: f("DIAG_ADC_CTRL3.DIAG_DIG_EN"), selected: 1, takes: 8480 * us,
			running: fs("DEV_STAT2.DIAG_DIG_RUN"), done: fs("DIAG_STAT2.DRDY_DIG"),
		},
		{
			start: f("DIAG_MISC_CTRL2.CBFETOW_GO"), takes: 20 * ms, done: fs("DIAG_STAT2.DRDY_CBFETOW"),
			result: p.group("FAULT_CB_FETOW3"), finds: func(c *Chip, _ rack.Instant) uint32 { return c.stuck | c.besideOpenWires() },
		},
		{start: f("DIAG_MISC_CTRL2.PWRBIST_GO"), takes: ms, done: fs("DIAG_STAT1.DRDY_PWRBIST"), withoutConverter: true},
	}}
	p.on("DIAG_ADC_CTRL3", (*Chip).startChecks)
	p.on("DIAG_MISC_CTRL2", (*Chip).startChecks)
	p.pair = pair{
		start: f("ADC_CTRL4.DIAG_MEAS_GO"), channel: f("ADC_CTRL3.DIAG_ANA_SEL"), ready: f("ADC_DATA_RDY.DIAG"),
		enabled: fs("DEV_CONF2.BB_PIN_EN DIAG_ADC_CTRL3.BB_MEAS_MODE"), location: f("DEV_CONF2.BB_PIN_LOC"),
		results: p.register("DIAG_MAIN").Address,
	}
	p.on("ADC_CTRL4", (*Chip).measurePair)

	p.fault("1", "PWR", "PWR", "FAULT_PWR*")
	p.fault("1", "SYS", "SYS", "FAULT_SYS")
	p.fault("1", "CB", "ADC_CB", "FAULT_CB_FETOW*")
	p.limitFaults()
	p.fault("2", "UART", "COMM", "FAULT_COMM.STOP_DET FAULT_COMM.COMMCLR_DET FAULT_COMM.UART_FRAME")
	p.fault("2", "DSY", "COMM", "FAULT_COMM.COMH FAULT_COMM.COML")
	p.fault("2", "HB", "COMM", "FAULT_COMM.HB_FAIL")
	p.fault("2", "FTONE", "COMM", "FAULT_COMM.FTONE_DET")
	p.fault("2", "FCOMM", "COMM", "FAULT_COMM.FCOMM_DET")
	p.fault("2", "OTP_DATA", "OTP", "FAULT_OTP.GBLOVERR FAULT_OTP.LOADERR FAULT_OTP.SEC_DET FAULT_OTP.DED_DET")
	p.fault("2", "ADC", "ADC_CB", "FAULT_ADC_*")
	return p.profile
}

func (p builder) limitFaults() {
	p.fault("1", "OV", "OVUV", "FAULT_OV*")
	p.fault("1", "UV", "OVUV", "FAULT_UV*")
	p.fault("1", "OT", "OTUT", "FAULT_OT1* FAULT_OT2*")
	if _, single := p.Register("FAULT_OT"); single {
		p.faults[len(p.faults)-1].members = p.fields("FAULT_OT")
	}
	p.fault("1", "UT", "OTUT", "FAULT_UT*")
	p.fault("2", "OTP_CRC", "OTP", "FAULT_OTP.FACT_CRC FAULT_OTP.CUST_CRC")
}

func bq79616() *profile {
	p := newProfile(bq.BQ79616())
	f, fs := p.field, p.fields
	p.delays = delays{coldStart: 6 * ms, warmStart: ms, sleepToActive: 230 * us, inReset: 75 * ms}
	p.stackDevice, p.wasReset, p.commClear = f("COMM_CTRL.STACK_DEV"), f("FAULT_SYS.DRST"), f("FAULT_COMM1.COMMCLR_DET")
	p.stopBit, p.uartError, p.faultAbove = f("FAULT_COMM1.STOP_DET"), f("FAULT_COMM1.UART_RC"), f("FAULT_COMM3.FCOMM_DET")
	p.lowError, p.highError = f("FAULT_COMM2.COML_RC"), f("FAULT_COMM2.COMH_RC")
	p.holdOff, p.byteGap = f("TX_HOLD_OFF"), f("STACK_RESPONSE.DELAY")
	p.timeouts("COMM_TIMEOUT_CONF")
	p.sleepTimeout, p.flipCRC = f("PWR_TRANSIT_CONF.SLP_TIME"), f("DIAG_COMM_CTRL.FLIP_TR_CRC")
	p.sendsHardReset = f("CONTROL2.SEND_HW_RESET")
	p.settingsCRC, p.settingsCRCResult = p.register("CUST_CRC"), p.register("CUST_CRC_RSLT")
	p.settingsCRCFault = f("FAULT_OTP.CUST_CRC")
	// The auxiliary converter's results, which hold "no result" in the capture of a real chip.
	for a := 0x05B2; a < 0x05D6; a += 2 {
		p.known = append(p.known, make([]bool, max(0, a+2-len(p.known)))...)
		p.known[a], p.known[a+1], p.initial[a] = true, true, 0x80
	}

	p.converter = converter{
		cellCount: f("ACTIVE_CELL.NUM_CELL"), reference: f("CONTROL2.TSREF_EN"),
		adcGo: f("ADC_CTRL1.GO"), adcMode: f("ADC_CTRL1.MODE"), filter: f("ADC_CTRL1.LPF_VCELL_EN"),
		adcRunning: fs("DEV_STAT.MAIN_RUN"), cellsReady: f("ADC_STAT1.DRDY_MAIN"),
		cellRound: 192 * us, pinRound: 8 * 192 * us, pinVolts: p.register("GPIO1").Scale.Step,
		referenceResult: p.register("TSREF"), barResult: p.register("BUSBAR"), dieResult: p.register("DIETEMP1"),
		pinLevels: p.group("GPIO_STAT"),
		auxiliary: auxiliary{
			start: f("ADC_CTRL3.AUX_GO"), mode: f("ADC_CTRL3.AUX_MODE"), running: f("DEV_STAT.AUX_RUN"),
			ready: fs("ADC_STAT1.DRDY_AUX_MISC ADC_STAT1.DRDY_AUX_CELL ADC_STAT1.DRDY_AUX_GPIO"), stack: p.register("AUX_BAT"),
		},
	}
	p.inputs()
	p.on("ADC_CTRL3", (*Chip).startAuxiliary)
	p.balancer = balancer{
		balanceGo: f("BAL_CTRL2.BAL_GO"), automatic: f("BAL_CTRL2.AUTO_BAL"), pause: f("BAL_CTRL2.CB_PAUSE"),
		afterwards: f("BAL_CTRL2.BAL_ACT"), swap: f("BAL_CTRL1.DUTY"), noNeighbours: f("DEV_CONF.NO_ADJ_CB"),
		finished: p.group("CB_COMPLETE2"), floorCode: f("VCB_DONE_THRESH.THR"), lowestFloor: 2450 * rack.Millivolt,
	}
	p.balancing()
	p.comparators = comparators{
		voltage:     comparator{f("OVUV_CTRL.GO"), f("OVUV_CTRL.MODE"), f("DEV_STAT.OVUV_RUN"), p.group("FAULT_OV2"), p.group("FAULT_UV2")},
		temperature: comparator{f("OTUT_CTRL.GO"), f("OTUT_CTRL.MODE"), f("DEV_STAT.OTUT_RUN"), p.group("FAULT_OT"), p.group("FAULT_UT")},
		unwatched:   p.group("UV_DISABLE2"),
	}
	over, under, hot, cold := f("OV_THRESH.THR"), f("UV_THRESH.THR"), f("OTUT_THRESH.OT"), f("OTUT_THRESH.UT")
	p.decode = func(c *Chip) Levels {
		return Levels{
			Over:  overvoltage616(c.get(over)),
			Under: min(1200+50*rack.Voltage(c.get(under)), 3100) * rack.Millivolt,
			Hot:   min(10+rack.Share(c.get(hot)), 39) * rack.Percent,
			Cold:  (66 + 2*rack.Share(c.get(cold))) * rack.Percent,
		}
	}
	p.on("OVUV_CTRL", (*Chip).startComparators)
	p.on("OTUT_CTRL", (*Chip).startComparators)

	numbered := func(n byte, done, result string, finds func(*Chip, rack.Instant) uint32) check {
		return check{
			start: f("DIAG_COMP_CTRL3.GO"), selector: f("DIAG_COMP_CTRL3.CHECK"), selected: n, takes: 5 * ms,
			done: fs("ADC_STAT2." + done), result: p.group(result), finds: finds,
		}
	}
	open := func(sink byte) func(*Chip, rack.Instant) uint32 {
		return func(c *Chip, at rack.Instant) uint32 {
			if c.sinking != sink || at < c.drainedBy {
				return 0 // the input's capacitor holds its charge
			}
			return c.open
		}
	}
	p.checks = checks{sinks: f("DIAG_COMP_CTRL3.OW_SNK"), list: []check{
		numbered(1, "DRDY_VCCB", "FAULT_COMP_VCCB2", (*Chip).disagreeing),
		numbered(2, "DRDY_VCOW", "FAULT_COMP_VCOW2", open(1)),
		numbered(3, "DRDY_CBOW", "FAULT_COMP_CBOW2", open(2)),
		numbered(4, "DRDY_CBFET", "FAULT_COMP_CBFET2", func(c *Chip, _ rack.Instant) uint32 { return c.stuck }),
		numbered(5, "DRDY_GPIO", "FAULT_COMP_MISC", nil),
	}}
	p.on("DIAG_COMP_CTRL3", (*Chip).startChecks)

	p.fault("1", "PWR", "PWR", "FAULT_PWR*")
	p.fault("1", "SYS", "SYS", "FAULT_SYS")
	p.fault("1", "COMP", "COMP_ADC", "FAULT_COMP_*")
	p.limitFaults()
	p.fault("2", "COMM1", "COMM", "FAULT_COMM1")
	p.fault("2", "COMM2", "COMM", "FAULT_COMM2")
	p.fault("2", "HB", "COMM", "FAULT_COMM3.HB_FAST FAULT_COMM3.HB_FAIL")
	p.fault("2", "FTONE", "COMM", "FAULT_COMM3.FTONE_DET")
	p.fault("2", "FCOMM", "COMM", "FAULT_COMM3.FCOMM_DET")
	p.fault("2", "OTP_DATA", "OTP", "FAULT_OTP.GBLOVERR FAULT_OTP.FACTLDERR FAULT_OTP.CUSTLDERR FAULT_OTP.SEC_DET FAULT_OTP.DED_DET")
	return p.profile
}

// overvoltage616 decodes OV_THRESH: three runs of 13 codes, and 2700 mV for any other.
func overvoltage616(code byte) rack.Voltage {
	run, step := code>>4, rack.Voltage(code&15)-2
	if run > 2 || step < 0 || step > 12 {
		return 2700 * rack.Millivolt
	}
	return ([...]rack.Voltage{2700, 3500, 4175}[run] + 25*step) * rack.Millivolt
}

func bq79600() *profile {
	p := newProfile(bq.BQ79600())
	f := p.field
	p.delays = delays{coldStart: 3500 * us, warmStart: 600 * us, sleepToActive: 260 * us}
	p.stopBit, p.holdOff = f("FAULT_COMM1.STOP_DET"), f("TX_HOLD_OFF")
	p.wasReset, p.commClear, p.uartError = f("FAULT_SYS.DRST"), f("FAULT_COMM1.COMMCLR_DET"), f("FAULT_COMM1.UART_FRAME")
	p.timeouts("COMM_TIMEOUT")
	p.sleepTimeout, p.flipCRC = f("SLP_TIMEOUT.SLP_TIME"), f("DIAG_CTRL.FLIP_TR_CRC")
	p.sendsHardReset = f("CONTROL2.SEND_HW_RESET")
	p.watchedSettings, p.settingsChanged = p.fields("DEV_CONF1 FAULT_MSK"), f("FAULT_REG.CONF_MON_ERR")
	for _, name := range []string{"DEV_CONF1", "FAULT_MSK"} {
		p.on(name, func(c *Chip, _ rack.Instant) { c.faultStatus() })
	}
	accept := f("DIAG_CTRL.CONF_MON_GO")
	p.on("DIAG_CTRL", func(c *Chip, _ rack.Instant) {
		if c.take(accept) {
			c.acceptSettings()
		}
	})
	p.fault("", "PWR", "PWR", "FAULT_PWR")
	p.fault("", "SYS", "SYS", "FAULT_SYS")
	p.fault("", "REG", "REG", "FAULT_REG")
	p.fault("", "HB", "COMM", "FAULT_COMM1.HB_FAST FAULT_COMM1.HB_FAIL")
	p.fault("", "FTONE", "COMM", "FAULT_COMM1.FTONE_DET")
	p.fault("", "FCOMM", "COMM", "FAULT_COMM1.FCOMM_DET")
	p.fault("", "UART_SPI", "COMM", "FAULT_COMM1.STOP_DET FAULT_COMM1.COMMCLR_DET FAULT_COMM1.UART_FRAME")
	p.fault("", "COML_H", "COMM", "FAULT_COMM2")
	return p.profile
}
