package plant

import (
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/emulator/device/currentsensor"
	"github.com/rackbms/rackbms/internal/sim/emulator/device/iomodule"
	"github.com/rackbms/rackbms/internal/sim/emulator/line"
)

// Devices describes the devices through which a controller sees and switches the plant. Their seeds are filled in.
type Devices struct {
	Sensor currentsensor.Config
	Module iomodule.Config
}

// devices is the plant's twins, and the harness that joins them to it.
type devices struct {
	plant  *Plant
	sensor *currentsensor.Sensor
	module *iomodule.Module
}

// The I/O module's channels. Each contactor has the output and the input of its number.
const (
	minusChannel = iota
	prechargeChannel
	plusChannel
	interlockChannel
)

func (d *devices) init(p *Plant) {
	c := p.config.Devices
	c.Sensor.Seed, c.Module.Seed = p.config.Seed, p.config.Seed
	d.plant = p
	d.sensor = currentsensor.New(p.loop, c.Sensor)
	d.module = iomodule.New(p.loop, c.Module, d)
}

// measure tells the devices what is true. Call it at every step.
func (d *devices) measure(current rack.Current, pack, bus rack.Voltage) {
	d.sensor.Measure(currentsensor.Measurement{Current: current, Pack: pack, Bus: bus})
}

// SetOutputs implements iomodule.Field.
func (d *devices) SetOutputs(outputs iomodule.Terminals) {
	d.plant.energise(rack.Contactors{
		Minus: outputs.On(minusChannel), Precharge: outputs.On(prechargeChannel), Plus: outputs.On(plusChannel),
	})
}

// Inputs implements iomodule.Field.
func (d *devices) Inputs() (inputs iomodule.Terminals) {
	contacts := d.plant.feedback()
	inputs.Set(minusChannel, contacts.Minus)
	inputs.Set(prechargeChannel, contacts.Precharge)
	inputs.Set(plusChannel, contacts.Plus)
	inputs.Set(interlockChannel, contacts.Interlock)
	return inputs
}

// Sensor returns the current sensor, whose faults can be set.
func (p *Plant) Sensor() *currentsensor.Sensor { return p.devices.sensor }

// Module returns the I/O module, which can be lost or restarted.
func (p *Plant) Module() *iomodule.Module { return p.devices.module }

// SensorLine returns the serial side of the slcan adapter on the sensor's bus.
func (p *Plant) SensorLine() *line.Line { return p.Sensor().Line() }

// ModuleLine returns the I/O module's port.
func (p *Plant) ModuleLine() *line.Line { return p.Module().Line() }

// SetSensorLost silences the sensor. Its adapter stays plugged in.
func (p *Plant) SetSensorLost(lost bool) { p.Sensor().Lost = lost }

// SetSensorOffset adds an error to the current that the sensor reports.
func (p *Plant) SetSensorOffset(offset rack.Current) { p.Sensor().Offset = offset }

// SetModuleLost cuts the cable to the I/O module, which keeps its outputs until its watchdog expires.
func (p *Plant) SetModuleLost(lost bool) { p.Module().Lost = lost }
