package chip

import "github.com/rackbms/rackbms/internal/rack"

// The BQ79600 bridge, from its data sheet.
var _ = family("bq79600", func(p builder) {
	p.link600()
	p.faults600()
})

func (p builder) link600() {
	f := p.field
	p.delays = delays{coldStart: 3500 * us, warmStart: 600 * us, sleepToActive: 260 * us}
	p.stopBit, p.holdOff = f("FAULT_COMM1.STOP_DET"), f("TX_HOLD_OFF")
	p.wasReset, p.commClear, p.uartError = f("FAULT_SYS.DRST"), f("FAULT_COMM1.COMMCLR_DET"), f("FAULT_COMM1.UART_FRAME")
	p.lowError, p.highError = f("FAULT_COMM2.COML_FRAME"), f("FAULT_COMM2.COMH_FRAME")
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
}

func (p builder) faults600() {
	p.fault("", "PWR", "PWR", "FAULT_PWR")
	p.fault("", "SYS", "SYS", "FAULT_SYS")
	p.fault("", "REG", "REG", "FAULT_REG")
	p.fault("", "HB", "COMM", "FAULT_COMM1.HB_FAST FAULT_COMM1.HB_FAIL")
	p.fault("", "FTONE", "COMM", "FAULT_COMM1.FTONE_DET")
	p.fault("", "FCOMM", "COMM", "FAULT_COMM1.FCOMM_DET")
	p.fault("", "UART_SPI", "COMM", "FAULT_COMM1.STOP_DET FAULT_COMM1.COMMCLR_DET FAULT_COMM1.UART_FRAME")
	p.fault("", "COML_H", "COMM", "FAULT_COMM2")
}
