package bq

import "time"

// BQ79616 returns the 16-cell monitor, as its data sheet (SLUSF21) describes it.
func BQ79616() *Chip { return bq79616() }

// Its smaller siblings, the BQ79614 and BQ79612, are reported to read 01 and 02.
var bq79616 = define(func() *Chip { return family616("bq79616", 16, 0x21, 0x01, 0x02) })

func family616(name string, cells int, partIDs ...byte) *Chip {
	const pins = 8
	scale := func(step float64, unit string) Scale {
		return Scale{Step: step, Unit: unit, Signed: true, NoResult: 0x8000}
	}
	t := table{zeroReset: true}
	t.cells(cells, 0x0327, 0x0586, scale(190.73e-6, "V"))
	t.pins(pins, 0x000E, 0x058E, scale(152.59e-6, "V"))
	conf1 := t.named("GPIO_CONF1")
	conf1.Fields = append(conf1.Fields, Field{Name: "SPI_EN", Shift: 6, Width: 1}, Field{Name: "FAULT_IN_EN", Shift: 7, Width: 1})
	settings616(&t, cells)
	controls616(&t, cells)
	status616(&t, cells, pins)
	t.add(0x0500, "PARTID", "").resets(uint32(partIDs[0]))
	t.result(0x0588, "BUSBAR", scale(30.52e-6, "V"))
	t.result(0x058C, "TSREF", scale(169.54e-6, "V"))
	t.result(0x05AE, "DIETEMP1", scale(0.025, "C"))
	t.result(0x05B0, "DIETEMP2", scale(0.025, "C"))
	t.result(0x05B2, "AUX_CELL", scale(0, ""))
	t.result(0x05B6, "AUX_BAT", scale(3.05e-3, "V"))

	timers := []time.Duration{0, 10 * time.Second, 30 * time.Second, time.Minute, 5 * time.Minute}
	return &Chip{
		Name: name, Family: "bq79616", PartIDs: partIDs, Cells: cells, GPIOs: pins, Registers: t.sorted(),
		CellCount: "ACTIVE_CELL", Converter: "ADC_CTRL1",
		GPIOModes: [...]string{"off", "ADC and comparators", "ADC", "input", "high", "low", "ADC, pulled up", "ADC, pulled down"},
		Turn:      Turn{Before: 100 * us, After: 100 * us},
		Pings: Pings{
			Clear:         Span{15 * us, 20 * us},
			SleepToActive: Span{250 * us, 300 * us},
			Wake:          Span{2 * ms, 2500 * us},
			Shutdown:      Span{7 * ms, 10 * ms},
			Reset:         Span{Min: 36 * ms},
			Forwarded:     true,
		},
		WakeTime:      10 * ms,
		BalanceTimers: append(minutes(minutes(timers, 10, 120, 10), 150, 540, 30), 600*time.Minute),
	}
}

const (
	faultGroups1of616 = "PWR SYS COMP OV UV OT UT PROT"
	faultGroups2of616 = "COMM1 COMM2 HB FTONE FCOMM OTP_DATA OTP_CRC"
	timeouts          = "CTL_TIME:3 CTL_ACT CTS_TIME:3"
)

func settings616(t *table, cells int) {
	t.add(0x0000, "DIR0_ADDR_OTP", "ADDRESS:6").resets(0x01)
	t.add(0x0001, "DIR1_ADDR_OTP", "ADDRESS:6").resets(0x01)
	t.add(0x0002, "DEV_CONF", "HB_EN FTONE_EN NFAULT_EN TWO_STOP_EN FCOMM_EN MULTIDROP_EN NO_ADJ_CB").resets(0x54)
	t.add(0x0003, "ACTIVE_CELL", "NUM_CELL:4").resets(uint32(cells - 6))
	t.bits(0x0006, "BBVC_POSN", 2, "CELL", cells)
	t.add(0x0007, "ADC_CONF1", "LPF_VCELL:3 LPF_BB:3 AUX_SETTLE:2")
	t.add(0x0008, "ADC_CONF2", "ADC_DLY:6")
	t.add(0x0009, "OV_THRESH", "THR:6").resets(0x3F)
	t.add(0x000A, "UV_THRESH", "THR:6")
	t.add(0x000B, "OTUT_THRESH", "OT:5 UT:3").resets(0xE0)
	t.bits(0x000D, "UV_DISABLE", 2, "CELL", cells)
	t.add(0x0016, "FAULT_MSK1", faultGroups1of616)
	t.add(0x0017, "FAULT_MSK2", faultGroups2of616)
	t.add(0x0018, "PWR_TRANSIT_CONF", "SLP_TIME:3 TWARN:2").resets(0x10)
	t.add(0x0019, "COMM_TIMEOUT_CONF", timeouts)
	t.add(0x001A, "TX_HOLD_OFF", "")
	t.add(0x0029, "STACK_RESPONSE", "DELAY:6")
	t.add(0x002A, "BBP_LOC", "CHANNEL:5")
	t.wide(0x0036, "CUST_CRC", 2).resets(0x31F3)
}

func controls616(t *table, cells int) {
	t.addressing()
	t.named("DIR0_ADDR").resets(0x01)
	t.named("DIR1_ADDR").resets(0x01)
	for i, letter := range "ABCD" {
		t.add(0x0300+Address(i), "OTP_PROG_UNLOCK1"+string(letter), "").Irreversible = 0xFF
		t.add(0x0352+Address(i), "OTP_PROG_UNLOCK2"+string(letter), "").Irreversible = 0xFF
	}
	t.add(0x030B, "OTP_PROG_CTRL", "").Irreversible = 0xFF
	t.add(0x0308, "COMM_CTRL", "TOP_STACK STACK_DEV")
	t.add(0x030A, "CONTROL2", "TSREF_EN SEND_HW_RESET!")
	t.add(0x030D, "ADC_CTRL1", "MODE:2 GO! LPF_VCELL_EN LPF_BB_EN")
	t.add(0x030E, "ADC_CTRL2", "AUX_CELL_SEL:5 AUX_CELL_ALIGN")
	t.add(0x030F, "ADC_CTRL3", "AUX_MODE:2 AUX_GO! AUX_GPIO_SEL:4")
	t.add(0x032A, "VCB_DONE_THRESH", "THR:6")
	t.add(0x032B, "OTCB_THRESH", "THR:4 COOLOFF:3").resets(0x0F)
	t.add(0x032C, "OVUV_CTRL", "MODE:2 GO! LOCK:5")
	t.add(0x032D, "OTUT_CTRL", "MODE:2 GO! LOCK:5")
	t.add(0x032E, "BAL_CTRL1", "DUTY:3")
	t.add(0x032F, "BAL_CTRL2", "AUTO_BAL BAL_GO! BAL_ACT:2 OTCB_EN FLTSTOP_EN CB_PAUSE")
	t.add(0x0330, "BAL_CTRL3", "GO! CHANNEL:4")
	t.faultReset(0x0331, "FAULT_RST1", faultGroups1of616)
	t.faultReset(0x0332, "FAULT_RST2", faultGroups2of616)
	t.add(0x0336, "DIAG_COMM_CTRL", "FLIP_TR_CRC")
	t.bits(0x0339, "DIAG_CBFET_CTRL", 2, "CELL", cells)
	t.add(0x033A, "DIAG_COMP_CTRL1", "BB_THR:3 VCCB_THR:5")
	t.add(0x033B, "DIAG_COMP_CTRL2", "OW_THR:4 GPIO_THR:3")
	t.add(0x033C, "DIAG_COMP_CTRL3", "GO! CHECK:3 OW_SNK:2 CBFET_CTRL_GO!")
	t.run(0x0343, "OTP_ECC_DATAIN", 9, "")
	t.add(0x034C, "OTP_ECC_TEST", "")
}

func status616(t *table, cells, pins int) {
	t.wide(0x050C, "CUST_CRC_RSLT", 2).resets(0x31F3)
	t.add(0x0527, "ADC_STAT1", "DRDY_MAIN DRDY_AUX_MISC DRDY_AUX_CELL DRDY_AUX_GPIO")
	t.add(0x0528, "ADC_STAT2", "DRDY_VCCB DRDY_CBFET DRDY_CBOW DRDY_VCOW DRDY_GPIO DRDY_LPF")
	t.eight(0x052A, "GPIO_STAT", "GPIO", 1, pins)
	t.add(0x052B, "BAL_STAT", "CB_DONE MB_DONE ABORTFLT CB_RUN MB_RUN CB_INPAUSE OT_PAUSE_DET INVALID_CBCONF")
	t.add(0x052C, "DEV_STAT", "MAIN_RUN AUX_RUN - OVUV_RUN OTUT_RUN CUST_CRC_DONE FACT_CRC_DONE").resets(0x60)
	t.add(0x052D, "FAULT_SUMMARY", "PWR SYS OVUV OTUT COMM OTP COMP_ADC PROT")
	t.add(0x0530, "FAULT_COMM1", "STOP_DET COMMCLR_DET UART_RC UART_RR UART_TR")
	t.add(0x0531, "FAULT_COMM2", "COMH_BIT COMH_RC COMH_RR COMH_TR COML_BIT COML_RC COML_RR COML_TR")
	t.add(0x0532, "FAULT_COMM3", "HB_FAST HB_FAIL FTONE_DET FCOMM_DET")
	t.add(0x0535, "FAULT_OTP", "GBLOVERR FACTLDERR CUSTLDERR FACT_CRC CUST_CRC SEC_DET DED_DET")
	t.add(0x0536, "FAULT_SYS", "TWARN TSHUT CTS CTL DRST GPIO - LFO").resets(0x10)
	t.bits(0x053D, "FAULT_OV", 2, "CELL", cells)
	t.bits(0x053F, "FAULT_UV", 2, "CELL", cells)
	t.eight(0x0540, "FAULT_OT", "GPIO", 1, pins)
	t.eight(0x0541, "FAULT_UT", "GPIO", 1, pins)
	t.bits(0x0546, "FAULT_COMP_VCCB", 2, "CELL", cells)
	t.bits(0x0549, "FAULT_COMP_VCOW", 2, "CELL", cells)
	t.bits(0x054C, "FAULT_COMP_CBOW", 2, "CELL", cells)
	t.bits(0x054F, "FAULT_COMP_CBFET", 2, "CELL", cells)
	t.add(0x0550, "FAULT_COMP_MISC", "LPF_FAIL COMP_ADC_ABORT")
	t.add(0x0552, "FAULT_PWR1", "AVDD_OV AVDD_OSC DVDD_OV CVDD_OV CVDD_UV REFHM_OPEN DVSS_OPEN CVSS_OPEN")
	t.add(0x0553, "FAULT_PWR2", "TSREF_OV TSREF_UV TSREF_OSC NEG5V_UV REFH_OSC - PWRBIST_FAIL")
	t.bits(0x0557, "CB_COMPLETE", 2, "CELL", cells)
	t.add(0x0558, "BAL_TIME", "COUNT:7 UNIT")
}
