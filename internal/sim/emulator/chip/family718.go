package chip

import "github.com/rackbms/rackbms/internal/rack"

// The BQ78706 and BQ79718. Reset values that are not public are 0,
// except the cell count and DEV_CONF1, which is the value that TI's firmware starts from.
var _ = family("bq79718", func(p builder) {
	p.link718()
	p.converter718()
	p.balancer718()
	p.comparators718()
	p.checks718()
	p.faults718()
})

func (p builder) link718() {
	f := p.field
	p.delays = delays{coldStart: 7500 * us, warmStart: ms, sleepToActive: 230 * us, inShutdown: 45 * ms}
	p.syncFrames = 8
	p.wasReset, p.commClear = f("FAULT_SYS.DRST"), f("FAULT_COMM.COMMCLR_DET")
	p.uartError, p.lowError, p.highError = f("FAULT_COMM.UART_FRAME"), f("FAULT_COMM.COML"), f("FAULT_COMM.COMH")
	p.flipCRC = f("DIAG_MISC_CTRL1.FLIP_TR_CRC")
	p.starts("DEV_CONF2.NUM_CELL", byte(p.Cells-fewestChannels))
	p.starts("DEV_CONF1", 0x2C)
	p.starts("DEV_STAT1", 0x60)
	p.starts("DEV_STAT2.AVDD_ON", 1)
}

func (p builder) converter718() {
	f := p.field
	p.converter = converter{
		cellCount: f("DEV_CONF2.NUM_CELL"), reference: f("CONTROL2.TSREF_EN"),
		adcGo: f("ADC_CTRL2.GO"), adcMode: f("ADC_CTRL2.MODE"), filter: f("ADC_CTRL2.LPF_EN"),
		adcRunning: p.fields("DEV_STAT1.VCELLADC_RUN DEV_STAT1.GPADC_RUN"),
		cellsReady: f("ADC_DATA_RDY.VCELL"), pinsReady: f("ADC_DATA_RDY.GPIO"),
		cellRound: 128 * us, pinRound: 11 * 128 * us, ratioMode: 1, pinVolts: 100e-6,
		freeze: f("ADC_CTRL2.FREEZE_EN"), isFrozen: f("DIAG_STAT1.FREEZE_ACTIVE"),
		freezeFilter: f("ADC_CTRL3.FREEZE_LPF_EN"), isFilterFrozen: f("DIAG_STAT1.FREEZE_LPF_ACTIVE"),
		pinLevels: p.group("GPIO_STAT2"),
	}
	p.inputs()
	p.on("ADC_CTRL3", (*Chip).holdResults)
}

func (p builder) balancer718() {
	f := p.field
	p.balancer = balancer{
		balanceGo: f("BAL_CTRL2.BAL_GO"), automatic: f("BAL_CTRL2.AUTO_BAL"), pause: f("BAL_CTRL2.CB_PAUSE"),
		afterwards: f("BAL_CTRL2.BAL_ACT"), pwm: f("BAL_CTRL1.PWM"), noNeighbours: f("DEV_CONF1.NO_ADJ_CB"),
		ignoresHeat: f("DEV_CONF1.CBTWARN_DIS"),
		finished:    p.group("BAL_DONE3"), switches: p.group("BAL_SW_STAT3"),
		floorCode: f("VCBDONE_THRESH.THR"), lowestFloor: 2000 * rack.Millivolt,
	}
	p.balancing()
}

func (p builder) comparators718() {
	f := p.field
	p.comparators = comparators{
		voltage:       p.comparator("OVUV_CTRL2", "DEV_STAT1.OVUV_RUN", "FAULT_OV3", "FAULT_UV3"),
		temperature:   p.comparator("OTUT_CTRL2", "DEV_STAT1.OTUT_RUN", "FAULT_OT2", "FAULT_UT2"),
		uvDisabled:    0x000E,
		cellsCompared: f("DIAG_STAT1.DRDY_OVUV"), pinsCompared: f("DIAG_STAT1.DRDY_OTUT"),
	}
}

func (p builder) checks718() {
	f := p.field
	analog := check{
		start: f("DIAG_ADC_CTRL3.GO"), selector: f("DIAG_ADC_CTRL3.MODE"), selected: 1, takes: 8480 * us,
		running: p.fields("DEV_STAT1.DIAG_ANA_RUN"), done: p.fields("DIAG_STAT2.DRDY_ANA_VCELL"),
		result: p.group("FAULT_ADC_VCELL3"), finds: (*Chip).disagreeing, refused: (*Chip).refusesComparison,
	}
	pins, both := analog, analog
	pins.selected, pins.done, pins.result, pins.finds = 2, p.fields("DIAG_STAT2.DRDY_ANA_GPIO"), 0, nil
	both.selected, both.takes, both.done = 3, 14600*us, p.fields("DIAG_STAT2.DRDY_ANA_VCELL DIAG_STAT2.DRDY_ANA_GPIO")
	both.running = p.fields("DEV_STAT1.DIAG_ANA_RUN DEV_STAT2.DIAG_DIG_RUN")
	p.aborted, p.declaredBars = f("FAULT_ADC_MISC.DIAG_ANA_ABORT"), p.group("BBVC_POSN3")
	threshold := f("DIAG_ADC_CTRL1.VCELL_THR")
	p.pathLimit = func(c *Chip) rack.Voltage { return rack.Voltage(c.get(threshold)) * rack.Millivolt }
	p.selfTests = []check{
		analog, pins, both,
		{
			start: analog.start, selector: f("DIAG_ADC_CTRL3.DIAG_DIG_EN"), selected: 1, takes: 8480 * us,
			running: p.fields("DEV_STAT2.DIAG_DIG_RUN"), done: p.fields("DIAG_STAT2.DRDY_DIG"), refused: (*Chip).converterStopped,
		},
		{
			start: f("DIAG_MISC_CTRL2.CBFETOW_GO"), takes: 20 * ms, done: p.fields("DIAG_STAT2.DRDY_CBFETOW"),
			result: p.group("FAULT_CB_FETOW3"), finds: (*Chip).faultyFETsAndWires, refused: (*Chip).converterStopped,
		},
		{start: f("DIAG_MISC_CTRL2.PWRBIST_GO"), takes: ms, done: p.fields("DIAG_STAT1.DRDY_PWRBIST")},
	}
	p.on("DIAG_ADC_CTRL3", (*Chip).controlChecks)
	p.on("DIAG_MISC_CTRL2", (*Chip).controlChecks)
	p.pair = pair{
		start: f("ADC_CTRL4.DIAG_MEAS_GO"), channel: f("ADC_CTRL3.DIAG_ANA_SEL"), ready: f("ADC_DATA_RDY.DIAG"),
		enabled: p.fields("DEV_CONF2.BB_PIN_EN DIAG_ADC_CTRL3.BB_MEAS_MODE"), location: f("DEV_CONF2.BB_PIN_LOC"),
		results: p.register("DIAG_MAIN").Address,
	}
	p.on("ADC_CTRL4", (*Chip).measurePair)
}

func (p builder) faults718() {
	p.fault("1", "PWR", "PWR", "FAULT_PWR*")
	p.fault("1", "SYS", "SYS", "FAULT_SYS")
	p.fault("1", "CB", "ADC_CB", "FAULT_CB_FETOW*")
	p.limitFaults("FAULT_OT1 FAULT_OT2")
	p.fault("2", "UART", "COMM", "FAULT_COMM.STOP_DET FAULT_COMM.COMMCLR_DET FAULT_COMM.UART_FRAME")
	p.fault("2", "DSY", "COMM", "FAULT_COMM.COMH FAULT_COMM.COML")
	p.fault("2", "HB", "COMM", "FAULT_COMM.HB_FAIL")
	p.fault("2", "FTONE", "COMM", "FAULT_COMM.FTONE_DET")
	p.fault("2", "FCOMM", "COMM", "FAULT_COMM.FCOMM_DET")
	p.fault("2", "OTP_DATA", "OTP", "FAULT_OTP.GBLOVERR FAULT_OTP.LOADERR FAULT_OTP.SEC_DET FAULT_OTP.DED_DET")
	p.fault("2", "ADC", "ADC_CB", "FAULT_ADC_*")
}
