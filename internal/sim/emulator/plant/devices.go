package plant

import (
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/emulator/battery"
	"github.com/rackbms/rackbms/internal/sim/emulator/device/currentsensor"
	"github.com/rackbms/rackbms/internal/sim/emulator/device/iomodule"
	"github.com/rackbms/rackbms/internal/sim/emulator/device/isometer"
	"github.com/rackbms/rackbms/internal/sim/emulator/device/voltmeter"
	"github.com/rackbms/rackbms/internal/sim/emulator/line"
)

// Devices describes the devices through which a controller sees and switches the plant. Their seeds are filled in.
type Devices struct {
	Sensor currentsensor.Config
	Module iomodule.Config
	// Meters and Insulation are left out if they are zero.
	Meters     voltmeter.Config
	Insulation isometer.Config
	// Wiring is that of DefaultWiring if it is nil.
	Wiring *Wiring
	// OnClimate is told what the air, the fan and the heater do to the cells.
	OnClimate func(battery.Climate)
}

// devices is the plant's twins, and the harness that joins them to it.
type devices struct {
	sensor     *currentsensor.Sensor
	module     *iomodule.Module
	meters     *voltmeter.Meters
	insulation *isometer.Monitor
	harness    Harness
	earth      earth
	terminals  terminals
}

func (d *devices) init(p *Plant) {
	c := p.config.Devices
	seed := p.config.Seed
	c.Sensor.Seed, c.Module.Seed, c.Meters.Seed, c.Insulation.Seed = seed, seed, seed, seed
	d.harness.init(p, c)
	d.earth.plant = p
	d.sensor = currentsensor.New(p.loop, c.Sensor)
	d.module = iomodule.New(p.loop, c.Module, &d.harness)
	if c.Meters.BusUnit != 0 || c.Meters.PackUnit != 0 {
		d.meters = voltmeter.New(p.loop, c.Meters)
	}
	if c.Insulation.Kind != "" {
		d.insulation = isometer.New(p.loop, c.Insulation, d.earth.measure)
	}
}

// measure tells the devices what is true. Call it at every step.
func (d *devices) measure(current rack.Current, pack, bus rack.Voltage) {
	d.sensor.Measure(d.apply(current, pack, bus))
	d.earth.publish()
}

// apply puts the truth on the terminals, where a meter may be asked for it at any time.
func (d *devices) apply(current rack.Current, pack, bus rack.Voltage) currentsensor.Measurement {
	m := currentsensor.Measurement{Current: current}
	m.Pack, m.Bus = d.harness.sense(pack, bus)
	d.terminals.add(m)
	if d.meters != nil {
		d.meters.Measure(m.Pack, m.Bus)
	}
	return m
}

// Sensor returns the current sensor, whose faults can be set.
func (p *Plant) Sensor() *currentsensor.Sensor { return p.devices.sensor }

// Module returns the I/O module, which can be lost or restarted.
func (p *Plant) Module() *iomodule.Module { return p.devices.module }

// Meters returns the voltage meters, or nil.
func (p *Plant) Meters() *voltmeter.Meters { return p.devices.meters }

// InsulationMonitor returns the insulation monitor, or nil.
func (p *Plant) InsulationMonitor() *isometer.Monitor { return p.devices.insulation }

// Harness returns the wires between the devices and the plant.
func (p *Plant) Harness() *Harness { return &p.devices.harness }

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
