package bq

import "time"

var (
	bq78706 = define(func() *Chip { return family718("bq78706", 14) })
	bq79718 = define(func() *Chip { return family718("bq79718", 18) })
)

// BQ78706 returns the 14-cell monitor of TI's 52-cell boards. Its data sheet is
// not public: the map is that of TI's open firmware for TIDA-010279.
//
// The scale of its GPIO results is that of ratio mode. In absolute mode a count is 100 uV.
func BQ78706() *Chip { return bq78706() }

// BQ79718 returns the 18-cell monitor, which has the BQ78706's map with four more cells.
func BQ79718() *Chip { return bq79718() }

func family718(name string, cells int) *Chip {
	const pins, noResult = 11, 0xFFFF
	var t table
	t.cells(cells, 0x0331, 0x0596, Scale{Step: 100e-6, Unit: "V", NoResult: noResult})
	t.pins(pins, 0x001E, 0x05A8, Scale{Step: 0.005, Unit: "%", NoResult: noResult})
	settings718(&t, cells)
	controls718(&t)
	status718(&t, cells, pins)
	unscaled := Scale{NoResult: noResult}
	t.result(0x0598, "VCELL_ACT_SUM", unscaled)
	t.result(0x059A, "BAT", unscaled)
	t.wide(0x05EA, "DIAG_MAIN", 3)
	t.wide(0x05ED, "DIAG_RDNT", 3)
	t.result(0x05F0, "DIETEMP1", unscaled)
	t.result(0x05F2, "DIETEMP2", unscaled)
	t.add(0x0700, "DEBUG_CTRL_UNLOCK", "")
	t.add(0x0701, "DEBUG_COMM_CTRL", "")

	timers := []time.Duration{0, 30 * time.Second, time.Minute, 5 * time.Minute}
	return &Chip{
		Name: name, Family: "bq79718", Cells: cells, GPIOs: pins, Registers: t.sorted(),
		CellCount: "DEV_CONF2", Converter: "ADC_CTRL2", Multiplexed: true,
		GPIOModes: [...]string{"off", "ratio", "absolute", "input", "high", "low", "ADC, pulled up", "ADC, pulled down"},
		Turn:      Turn{Before: 2 * ms, After: 10 * ms}, // as in TI's firmware
		Pings: Pings{
			SleepToActive: Span{250 * us, 300 * us},
			Wake:          Span{3 * ms, 5 * ms},
			Shutdown:      Span{40 * ms, 50 * ms},
		},
		WakeTime:      9 * ms,
		BalanceTimers: minutes(minutes(timers, 10, 120, 10), 150, 600, 30),
	}
}

const (
	faultGroups1of718 = "PWR SYS CB OV UV OT UT"
	faultGroups2of718 = "UART DSY HB FTONE FCOMM OTP_DATA OTP_CRC ADC"
)

func settings718(t *table, cells int) {
	t.wide(0x0000, "CUST_CRC", 2)
	t.add(0x0002, "DEV_CONF1", "HB_EN FTONE_EN NFAULT_EN NO_ADJ_CB CBTWARN_DIS TWARN_THR PROT_SLP_CYCLE:2")
	t.add(0x0003, "DEV_CONF2", "NUM_CELL:4 BB_PIN_LOC:2 BB_PIN_EN PTC_EN")
	t.add(0x0004, "COMM_CONF", "")
	t.bits(0x0007, "BBVC_POSN", 3, "CELL", cells)
	t.add(0x0008, "ADC_CONF", "")
	t.add(0x0009, "OV_THRESH", "")
	t.add(0x000A, "UV_THRESH", "")
	t.add(0x000B, "OTUT_THRESH", "")
	// Which bit is which cell is in doubt, so these have no fields.
	t.run(0x000C, "UV_DISABLE", 3, "")
	t.add(0x000F, "FAULT_MSK1", faultGroups1of718)
	t.add(0x0010, "FAULT_MSK2", faultGroups2of718)
	t.run(0x0015, "CUST_MISC", 8, "")
	t.run(0x0024, "VCELL_OFFSET", 7, "")
	t.add(0x002E, "DEV_CONF5", "BB_PIN_LOC2:3 BB_PIN_EN2")
}

func controls718(t *table) {
	t.addressing()
	t.add(0x0300, "OTP_PROG_UNLOCK1", "").Irreversible = 0xFF
	t.add(0x04FF, "OTP_PROG_UNLOCK2", "").Irreversible = 0xFF
	t.add(0x0308, "COMM_CTRL", "TOP_STACK")
	control2 := t.add(0x030A, "CONTROL2", "TSREF_EN - I2C_EN PROG_GO!")
	control2.Irreversible = 0x08
	control2.resets(0x01)
	t.add(0x0310, "ADC_CTRL1", "GP_DR")
	t.add(0x0311, "ADC_CTRL2", "GO! MODE:2 LPF_EN LPF:3 FREEZE_EN")
	t.add(0x0312, "ADC_CTRL3", "DIAG_ANA_SEL:5 DIAG_VCELL_GPIO - FREEZE_LPF_EN")
	t.add(0x0313, "ADC_CTRL4", "DIAG_MEAS_GO! D1D2_SEL:3")
	t.add(0x0314, "DIAG_ADC_CTRL1", "VCELL_THR:6 - VCELL_FILT")
	t.add(0x0315, "DIAG_ADC_CTRL2", "GPIO_THR:3 - BB_THR:2")
	t.add(0x0316, "DIAG_ADC_CTRL3", "GO! MODE:2 BB_MEAS_MODE DIAG_DIG_EN")
	t.add(0x0317, "DIAG_MISC_CTRL1", "MARGIN_GO! MARGIN_MODE:3 FLIP_FACT_CRC FLIP_TR_CRC SPI_LOOPBACK")
	t.add(0x0318, "DIAG_MISC_CTRL2", "PWRBIST_GO! PWRBIST_NO_RST CBFETOW_GO!")
	t.add(0x0332, "VCBDONE_THRESH", "THR:7")
	t.add(0x0333, "OTCB_THRESH", "THR:4")
	t.add(0x0334, "OVUV_CTRL1", "")
	t.add(0x0335, "OVUV_CTRL2", "GO! MODE:2")
	t.add(0x0336, "OTUT_CTRL1", "")
	t.add(0x0337, "OTUT_CTRL2", "GO! MODE:2")
	t.add(0x0338, "BAL_CTRL1", "PWM:6")
	t.add(0x0339, "BAL_CTRL2", "BAL_GO! AUTO_BAL BAL_ACT OTCB_EN FLTSTOP_EN CB_PAUSE")
	t.add(0x033A, "BAL_CTRL3", "GO! CHANNEL:5")
	t.faultReset(0x0340, "FAULT_RST1", faultGroups1of718)
	t.faultReset(0x0341, "FAULT_RST2", faultGroups2of718)
	t.run(0x0343, "OTP_ECC_DATAIN", 9, "")
	t.add(0x0350, "OTP_ECC_TEST", "")
}

func status718(t *table, cells, pins int) {
	t.add(0x0500, "PARTID", "")
	t.add(0x0501, "TAPEOUT_REV", "")
	t.run(0x0502, "DIE_ID", 8, "")
	t.wide(0x050C, "CUST_CRC_RSLT", 2)
	t.add(0x0510, "OTP_STAT", "")
	t.bits(0x0521, "GPIO_STAT", 2, "GPIO", pins)
	t.add(0x0522, "BAL_STAT", "CB_DONE ABORTFLT CB_RUN CB_INPAUSE OT_PAUSE_DET INVALID_CBCONF")
	t.bits(0x0527, "BAL_SW_STAT", 3, "CELL", cells)
	t.bits(0x052B, "BAL_DONE", 3, "CELL", cells)
	t.add(0x052C, "BAL_TIME", "COUNT:7 UNIT")
	t.add(0x052D, "DIAG_STAT1", "DRDY_PWRBIST DRDY_OVUV DRDY_OTUT ECC_TEST_OK FREEZE_ACTIVE FREEZE_LPF_ACTIVE")
	t.add(0x052E, "DIAG_STAT2", "DRDY_ANA_VCELL DRDY_ANA_GPIO DRDY_DIG DRDY_CBFETOW")
	t.add(0x052F, "ADC_DATA_RDY", "VCELL GPIO DIAG DIAG_D1D2")
	t.add(0x0530, "DEV_STAT1", "VCELLADC_RUN GPADC_RUN DIAG_ANA_RUN OVUV_RUN OTUT_RUN CUST_CRC_DONE FACT_CRC_DONE DIAG_MEAS_RUN")
	t.add(0x0531, "DEV_STAT2", "AVDD_ON DIAG_DIG_RUN")
	t.add(0x0532, "FAULT_SUMMARY", "PWR COMM OTP SYS OVUV OTUT ADC_CB")
	t.add(0x0535, "FAULT_PWR1", "AVDD_OV AVDD_OSC DVDD_OV TSREF_OV TSREF_UV TSREF_OSC VSS_OPEN PWRBIST_FAIL")
	t.add(0x0536, "FAULT_PWR2", "NEG_CPUMP")
	t.add(0x0538, "FAULT_COMM", "STOP_DET COMMCLR_DET UART_FRAME COMH COML HB_FAIL FTONE_DET FCOMM_DET")
	t.add(0x053B, "FAULT_OTP", "GBLOVERR LOADERR FACT_CRC CUST_CRC SEC_DET DED_DET")
	t.add(0x053D, "FAULT_SYS", "TWARN TSHUT DRST LFO I2C_NACK I2C_LOW AVDD_ON")
	t.bits(0x0542, "FAULT_OV", 3, "CELL", cells)
	t.bits(0x0545, "FAULT_UV", 3, "CELL", cells)
	t.bits(0x0548, "FAULT_OT", 2, "GPIO", pins)
	t.bits(0x054B, "FAULT_UT", 2, "GPIO", pins)
	t.bits(0x054E, "FAULT_ADC_GPIO", 2, "GPIO", pins)
	t.bits(0x0551, "FAULT_ADC_VCELL", 3, "CELL", cells)
	t.bits(0x0554, "FAULT_ADC_DIG", 3, "CELL", cells)
	t.add(0x0555, "FAULT_ADC_MISC", "DIAG_ANA_ABORT DIAG_ANA_PFAIL DIAG_MEAS_PFAIL ADC_PFAIL")
	t.bits(0x0559, "FAULT_CB_FETOW", 3, "CELL", cells)
}
