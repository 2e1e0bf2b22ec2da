package controller

import (
	"errors"

	"github.com/rackbms/rackbms/internal/control/protect"
	"github.com/rackbms/rackbms/internal/driver/current"
	"github.com/rackbms/rackbms/internal/driver/meter"
	"github.com/rackbms/rackbms/internal/driver/port"
	"github.com/rackbms/rackbms/internal/driver/port/record"
	"github.com/rackbms/rackbms/internal/driver/switchgear"
	"github.com/rackbms/rackbms/internal/support/clock"
	"github.com/rackbms/rackbms/internal/support/tomlfile"
)

// Devices is the part of Settings that describes the devices around the cells. Each driver picks its make by kind.
type Devices struct {
	Sensor     current.Settings    `toml:"sensor" help:"The current sensor."`
	Meter      meter.Settings      `toml:"meter" help:"What measures the voltage on either side of the contactors."`
	Contactors switchgear.Settings `toml:"contactors" help:"The contactors. Without them the rack is only monitored."`
}

func defaultDevices() Devices {
	return Devices{Sensor: current.DefaultSettings(), Meter: meter.DefaultSettings(), Contactors: switchgear.DefaultSettings()}
}

func (d *Devices) validateDevices() error {
	return errors.Join(
		tomlfile.Under("sensor", d.Sensor.Validate()),
		tomlfile.Under("meter", d.Meter.Validate()),
		tomlfile.Under("contactors", d.Contactors.Validate()),
	)
}

// deviceNotes returns what a user should know about the devices.
func (d *Devices) deviceNotes() (notes []string) {
	if !d.Contactors.Configured() {
		notes = append(notes, "no contactors are configured, so the rack is only monitored and nothing here can disconnect it")
	}
	if !d.Sensor.Configured() {
		notes = append(notes, "no current sensor is configured, so there is no state of charge and no current alarm")
	}
	return notes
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
	}
}

// startDevices starts the driver of each device that has a port, and says what protection has to work with.
func (r *Rack) startDevices() protect.Hardware {
	s, ports := &r.settings, r.options.Ports
	var sources meter.Sources
	if ports.Sensor != nil {
		sources.Sensor = current.Start(r.loop, ports.Sensor, s.Sensor, r.readings)
	}
	measured := meter.Start(r.loop, sources, s.Meter, r.readings)
	if ports.Contactors != nil {
		r.contactors = switchgear.Start(r.loop, ports.Contactors, s.Contactors, r.readings)
	}
	return protect.Hardware{Current: ports.Sensor != nil, Pack: measured.Pack, Bus: measured.Bus, Contactors: r.contactors != nil}
}
