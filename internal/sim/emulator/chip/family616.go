package chip

import "github.com/rackbms/rackbms/internal/rack"

// The BQ79616, from its data sheet.
var _ = family("bq79616", func(p builder) {
	p.link616()
	p.converter616()
	p.balancer616()
	p.comparators616()
	p.checks616()
	p.faults616()
})

func (p builder) link616() {
	f := p.field
	p.delays = delays{coldStart: 6 * ms, warmStart: ms, sleepToActive: 230 * us, inReset: 75 * ms}
	p.syncFrames = 1 // the captured chips needed no more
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
}

func (p builder) converter616() {
	f := p.field
	p.converter = converter{
		cellCount: f("ACTIVE_CELL.NUM_CELL"), reference: f("CONTROL2.TSREF_EN"),
		adcGo: f("ADC_CTRL1.GO"), adcMode: f("ADC_CTRL1.MODE"), filter: f("ADC_CTRL1.LPF_VCELL_EN"),
		adcRunning: p.fields("DEV_STAT.MAIN_RUN"), cellsReady: f("ADC_STAT1.DRDY_MAIN"),
		cellRound: 192 * us, pinRound: 8 * 192 * us, pinVolts: p.register("GPIO1").Scale.Step,
		referenceResult: p.register("TSREF"), barResult: p.register("BUSBAR"), dieResult: p.register("DIETEMP1"),
		pinLevels: p.group("GPIO_STAT"),
		auxiliary: auxiliary{
			start: f("ADC_CTRL3.AUX_GO"), mode: f("ADC_CTRL3.AUX_MODE"), running: f("DEV_STAT.AUX_RUN"),
			ready: p.fields("ADC_STAT1.DRDY_AUX_MISC ADC_STAT1.DRDY_AUX_GPIO"), stack: p.register("AUX_BAT"),
			settle: f("ADC_CONF1.AUX_SETTLE"), channel: f("ADC_CTRL2.AUX_CELL_SEL"), cellsReady: f("ADC_STAT1.DRDY_AUX_CELL"),
		},
	}
	p.inputs()
	p.on("ADC_CTRL3", (*Chip).startAuxiliary)
}

func (p builder) balancer616() {
	f := p.field
	p.balancer = balancer{
		balanceGo: f("BAL_CTRL2.BAL_GO"), automatic: f("BAL_CTRL2.AUTO_BAL"), pause: f("BAL_CTRL2.CB_PAUSE"),
		afterwards: f("BAL_CTRL2.BAL_ACT"), swap: f("BAL_CTRL1.DUTY"), noNeighbours: f("DEV_CONF.NO_ADJ_CB"),
		finished: p.group("CB_COMPLETE2"), floorCode: f("VCB_DONE_THRESH.THR"), lowestFloor: 2450 * rack.Millivolt,
	}
	p.balancing()
}

func (p builder) comparators616() {
	f := p.field
	p.comparators = comparators{
		voltage:     p.comparator("OVUV_CTRL", "DEV_STAT.OVUV_RUN", "FAULT_OV2", "FAULT_UV2"),
		temperature: p.comparator("OTUT_CTRL", "DEV_STAT.OTUT_RUN", "FAULT_OT", "FAULT_UT"),
		uvDisabled:  p.group("UV_DISABLE2"),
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
}

func (p builder) checks616() {
	f := p.field
	threshold := f("DIAG_COMP_CTRL1.VCCB_THR")
	p.checks = checks{
		oneAtATime: true, aborted: f("FAULT_COMP_MISC.COMP_ADC_ABORT"), declaredBars: p.group("BBVC_POSN2"),
		pathLimit:      func(c *Chip) rack.Voltage { return (6 + 3*rack.Voltage(c.get(threshold))) * rack.Millivolt },
		leastPathError: -7800 * rack.Microvolt, mostPathError: 6700 * rack.Microvolt,
		sinks: f("DIAG_COMP_CTRL3.OW_SNK"), openLevel: f("DIAG_COMP_CTRL2.OW_THR"),
		switchFETs: f("DIAG_COMP_CTRL3.CBFET_CTRL_GO"), chosenFETs: p.group("DIAG_CBFET_CTRL2"),
	}
	add := func(number byte, done string, k check) {
		k.start, k.selector, k.selected = f("DIAG_COMP_CTRL3.GO"), f("DIAG_COMP_CTRL3.CHECK"), number
		k.done = p.fields("ADC_STAT2." + done)
		p.selfTests = append(p.selfTests, k)
	}
	add(1, "DRDY_VCCB", check{
		result: p.group("FAULT_COMP_VCCB2"), finds: (*Chip).disagreeing, refused: (*Chip).refusesComparison,
		spoiled: func(c *Chip, found uint32) uint32 { return found | c.closedFETs() },
	})
	add(2, "DRDY_VCOW", check{
		takes: 5 * ms, result: p.group("FAULT_COMP_VCOW2"), refused: (*Chip).converterStopped,
		finds: func(c *Chip, at rack.Instant) uint32 { return c.belowOpenLevel(sinksOnCells, at) },
	})
	add(3, "DRDY_CBOW", check{
		result: p.group("FAULT_COMP_CBOW2"), refused: (*Chip).refusesComparison,
		finds: func(c *Chip, at rack.Instant) uint32 { return c.belowOpenLevel(sinksOnFETs, at) | c.closedFETs() },
	})
	add(4, "DRDY_CBFET", check{
		result: p.group("FAULT_COMP_CBFET2"), finds: (*Chip).unclosedFETs, refused: (*Chip).refusesFETCheck,
		spoiled: func(c *Chip, found uint32) uint32 { return found | c.bits(c.chosenFETs, c.Cells)&^c.closedFETs() },
	})
	add(5, "DRDY_GPIO", check{takes: 5 * ms, refused: (*Chip).converterStopped})
	p.on("DIAG_COMP_CTRL3", (*Chip).controlChecks)
}

func (p builder) faults616() {
	p.fault("1", "PWR", "PWR", "FAULT_PWR*")
	p.fault("1", "SYS", "SYS", "FAULT_SYS")
	p.fault("1", "COMP", "COMP_ADC", "FAULT_COMP_*")
	p.limitFaults("FAULT_OT")
	p.fault("2", "COMM1", "COMM", "FAULT_COMM1")
	p.fault("2", "COMM2", "COMM", "FAULT_COMM2")
	p.fault("2", "HB", "COMM", "FAULT_COMM3.HB_FAST FAULT_COMM3.HB_FAIL")
	p.fault("2", "FTONE", "COMM", "FAULT_COMM3.FTONE_DET")
	p.fault("2", "FCOMM", "COMM", "FAULT_COMM3.FCOMM_DET")
	p.fault("2", "OTP_DATA", "OTP", "FAULT_OTP.GBLOVERR FAULT_OTP.FACTLDERR FAULT_OTP.CUSTLDERR FAULT_OTP.SEC_DET FAULT_OTP.DED_DET")
}

// overvoltage616 decodes OV_THRESH: three runs of 13 codes, and 2700 mV for any other.
func overvoltage616(code byte) rack.Voltage {
	run, step := code>>4, rack.Voltage(code&15)-2
	if run > 2 || step < 0 || step > 12 {
		return 2700 * rack.Millivolt
	}
	return ([...]rack.Voltage{2700, 3500, 4175}[run] + 25*step) * rack.Millivolt
}
