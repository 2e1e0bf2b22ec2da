package controller

import (
	"github.com/rackbms/rackbms/internal/control/protect"
	"github.com/rackbms/rackbms/internal/control/thermal"
	"github.com/rackbms/rackbms/internal/driver/current"
	"github.com/rackbms/rackbms/internal/driver/insulation"
	"github.com/rackbms/rackbms/internal/driver/meter"
	"github.com/rackbms/rackbms/internal/driver/port"
	"github.com/rackbms/rackbms/internal/driver/port/record"
	"github.com/rackbms/rackbms/internal/driver/switchgear"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/clock"
)

// Devices is the part of Settings that describes the devices around the cells. Each driver picks its make by kind.
type Devices struct {
	Sensor     current.Settings    `toml:"sensor" help:"The current sensor."`
	Meter      meter.Settings      `toml:"meter" help:"What measures the voltage on either side of the contactors."`
	Contactors switchgear.Settings `toml:"contactors" help:"The contactors. Without them the rack is only monitored."`
	Insulation insulation.Settings `toml:"insulation" help:"The insulation monitor (IMD). Its thresholds are alarms.insulation_low."`
	Inputs     []rack.SafetyInput  `toml:"input" help:"A safety input on the I/O module, such as an emergency stop or a smoke detector."`
	Climate
}

// Climate is a part of Devices whose tables stand in the rack's own.
type Climate = thermal.Settings

func defaultDevices() Devices {
	return Devices{
		Sensor: current.DefaultSettings(), Meter: meter.DefaultSettings(), Contactors: switchgear.DefaultSettings(),
		Insulation: insulation.DefaultSettings(), Climate: thermal.DefaultSettings(),
	}
}

// devicePort is the port of one device.
type devicePort struct {
	// table is the device's in the settings, and names its port in a recording.
	table, address string
	traffic        record.Kind
	opener         func(*clock.Loop) port.Opener
	// field is where Ports holds it.
	field *port.Opener
}

func (d *Devices) devicePorts(p *Ports) []devicePort {
	return []devicePort{
		{"sensor", d.Sensor.Port, record.CAN, d.Sensor.Opener, &p.Sensor},
		{"contactors", d.Contactors.Port, record.Modbus, d.Contactors.Opener, &p.Contactors},
		{"meter", d.Meter.Port, record.Modbus, d.Meter.Opener, &p.Meter},
		{"insulation", d.Insulation.Port, record.Modbus, d.Insulation.Opener, &p.Insulation},
	}
}

// Drivers are those of a rack's devices. Each is nil where the rack lacks the device.
type Drivers struct {
	Contactors  *switchgear.Contactors
	Fan, Heater *switchgear.Output
	Insulation  *insulation.Monitor
	// Measured says which voltages there are.
	Measured meter.Points
}

// StartDrivers starts the driver of each device that has a port, on a loop that has yet to run. The settings must be valid.
func (d *Devices) StartDrivers(loop *clock.Loop, ports Ports, r *rack.Readings) (started Drivers) {
	sources := meter.Sources{Port: ports.Meter}
	if ports.Sensor != nil {
		sources.Sensor = current.Start(loop, ports.Sensor, d.Sensor, r)
	}
	started.Measured = meter.Start(loop, sources, d.Meter, r)
	var relay insulation.Relay
	if ports.Contactors != nil {
		module := switchgear.Start(loop, ports.Contactors, d.Contactors, r)
		module.WatchInputs(d.Inputs)
		started.Contactors = module
		if coil := d.Fan.Coil; coil.Valid {
			started.Fan = module.AddOutput(coil.Value)
		}
		if coil := d.Heater.Coil; coil.Valid {
			started.Heater = module.AddOutput(coil.Value)
		}
		if coil := d.Insulation.ConnectCoil; coil.Valid {
			relay = module.AddOutput(coil.Value)
		}
	}
	if ports.Insulation != nil {
		started.Insulation = insulation.Start(loop, ports.Insulation, d.Insulation, relay, r)
	}
	return started
}

// siteDevices is what a Rack has beside its monitors and contactors.
type siteDevices struct {
	Drivers
	// thermal is nil without a fan and a heater.
	thermal *thermal.Controller
	// busMeasured is set while another rack's insulation monitor measures the bus.
	busMeasured bool
}

// startDevices starts the drivers, and says what protection has to work with.
func (r *Rack) startDevices() protect.Hardware {
	s, ports := &r.settings, r.options.Ports
	r.site.Drivers = s.StartDrivers(r.loop, ports, r.readings)
	r.contactors = r.site.Contactors
	hardware := protect.Hardware{
		Current: ports.Sensor != nil, Pack: r.site.Measured.Pack, Bus: r.site.Measured.Bus, Contactors: r.contactors != nil,
		Meter: ports.Meter != nil, Insulation: ports.Insulation != nil, Inputs: s.Inputs,
	}
	if r.site.Fan != nil || r.site.Heater != nil {
		r.site.thermal = thermal.New(s.Climate, s.Inputs, s.Capacity)
	}
	return hardware
}

// driveSite switches the fan, the heater and the insulation monitor.
func (r *Rack) driveSite() {
	site := &r.site
	if site.Insulation != nil {
		// An open rack is a system of its own.
		open := r.protector.Driven() == rack.Contactors{} && r.readings.Contacts.Value.Contactors == rack.Contactors{}
		site.Insulation.SetTurn(open || !site.busMeasured)
	}
	if site.thermal == nil {
		return
	}
	site.thermal.Step(r.loop.Now(), r.readings, r.protector.State())
	if site.Fan != nil {
		site.Fan.Set(site.thermal.Fan())
		r.readings.Faults.Set(rack.CoolingFailed, site.thermal.CoolingFailure())
	}
	if site.Heater != nil {
		site.Heater.Set(site.thermal.Heater())
		r.readings.Faults.Set(rack.HeatingFailed, site.thermal.HeatingFailure())
	}
}

func (r *Rack) fillSite(s *rack.Snapshot) {
	s.Insulation = r.readings.Insulation.Known(s.At, r.readings.Expiry.Insulation)
	s.HasInsulationMonitor = r.site.Insulation != nil
	state := func(o *switchgear.Output) rack.Maybe[bool] {
		if o == nil || !s.Contacts.Valid {
			return rack.Maybe[bool]{}
		}
		return rack.Some(o.On())
	}
	s.Fan, s.Heater = state(r.site.Fan), state(r.site.Heater)
}
