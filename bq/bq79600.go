package bq

// BQ79600 returns the bridge from a UART to the daisy chain. It measures nothing.
func BQ79600() *Chip { return bq79600() }

var bq79600 = define(func() *Chip {
	const groups = "PWR SYS REG HB FTONE FCOMM UART_SPI COML_H"
	t := table{zeroReset: true}
	t.addressing()
	t.add(0x030A, "CONTROL2", "- SEND_HW_RESET!")
	t.add(0x2000, "DIAG_CTRL", "INH_SET_GO! FLIP_TR_CRC FLIP_FACT_CRC SPI_FIFO_DIAG_GO! PWR_DIAG_GO! CONF_MON_GO!")
	t.add(0x2001, "DEV_CONF1", "HB_TX_EN - NFAULT_EN TWO_STOP_EN FCOMM_EN TONE_RX_EN SNIFDET_DIS SNIFDET_EN").resets(0x14)
	t.add(0x2002, "DEV_CONF2", "INH_DIS:2")
	t.add(0x2003, "TX_HOLD_OFF", "")
	t.add(0x2004, "SLP_TIMEOUT", "SLP_TIME:3").resets(0x03)
	t.add(0x2005, "COMM_TIMEOUT", timeouts).resets(0x34)
	t.add(0x2020, "FAULT_MSK", groups)
	t.faultReset(0x2030, "FAULT_RST", groups)
	t.add(0x2100, "FAULT_SUMMARY", "PWR SYS REG COMM")
	t.add(0x2101, "FAULT_REG", "FACT_CRC FACTLDERR CONF_MON_ERR")
	t.add(0x2102, "FAULT_SYS", "INH TSHUT CTS CTL DRST SHUTDOWN_REC LFO VALIDATE_DET")
	t.add(0x2103, "FAULT_PWR", "AVAO_SW_FAIL AVDDREF_OV DVDD_OV CVDD_OV CVDD_UV_DRST")
	t.add(0x2104, "FAULT_COMM1", "STOP_DET COMMCLR_DET UART_FRAME HB_FAST HB_FAIL FTONE_DET FCOMM_DET")
	t.add(0x2105, "FAULT_COMM2", "COMH_PHY COMH_FRAME COML_PHY COML_FRAME SPI_PHY SPI_FRAME")
	t.zeroReset = false
	t.add(0x2120, "PARTID", "")
	t.run(0x2121, "DIE_ID", 9, "")
	return &Chip{
		Name: "bq79600", Family: "bq79600", Registers: t.sorted(),
		Turn: Turn{Before: 100 * us, After: 100 * us},
		Pings: Pings{
			Clear:         Span{15 * us, 20 * us},
			SleepToActive: Span{250 * us, 300 * us},
			Wake:          Span{2500 * us, 3 * ms},
			Shutdown:      Span{Min: 12500 * us},
		},
		WakeTime: 3500 * us,
	}
})
