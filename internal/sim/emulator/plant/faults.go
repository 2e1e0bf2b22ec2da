package plant

import "github.com/rackbms/rackbms/internal/rack"

// SetSensorLost silences the sensor. Its adapter stays plugged in.
func (p *Plant) SetSensorLost(lost bool) { p.sensor.lost = lost }

// SetSensorOffset adds an error to the current that the sensor reports.
func (p *Plant) SetSensorOffset(offset rack.Current) { p.sensor.offset = offset }

// SetSensorFrozen makes the sensor repeat its last results, counters and all.
func (p *Plant) SetSensorFrozen(frozen bool) { p.sensor.frozen = frozen }

// SetSensorError makes the sensor flag a system error, and send zeros for values.
func (p *Plant) SetSensorError(failed bool) { p.sensor.failed = failed }

// SetSensorNoise corrupts that share of the bytes on the sensor's CAN bus, which drops those frames.
func (p *Plant) SetSensorNoise(rate float64) { p.sensor.bus.SetNoise(rate) }

// SetWelded says which contactors cannot open. One that is open now sticks when it next closes.
func (p *Plant) SetWelded(which rack.Contactors) {
	for i, welded := range [...]bool{minus: which.Minus, precharge: which.Precharge, plus: which.Plus} {
		p.contactors[i].set(p.contactors[i].energised, welded)
	}
}

// SetInterlockOpen breaks the interlock loop. That changes only an input: opening is left to the controller.
func (p *Plant) SetInterlockOpen(open bool) { p.interlockOpen = open }

// SetModuleLost cuts the cable to the I/O module, which keeps its outputs until its watchdog expires.
func (p *Plant) SetModuleLost(lost bool) { p.module.lost = lost }

// RestartModule interrupts the I/O module's supply: its outputs drop, it
// forgets its watchdog's timeout, and it answers nothing for 100 ms.
func (p *Plant) RestartModule() {
	p.module.timeout, p.module.upAt = 0, p.loop.Now().Add(bootTime)
	p.module.watchdog.Stop()
	p.module.drop()
}

// SetPrechargeFailing puts a load across the DC link, which a precharge then lifts only halfway.
func (p *Plant) SetPrechargeFailing(failing bool) {
	p.advance()
	p.shorted = failing
}
