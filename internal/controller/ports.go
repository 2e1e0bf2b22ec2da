package controller

import (
	"github.com/rackbms/rackbms/internal/driver/link"
	"github.com/rackbms/rackbms/internal/driver/link/chain"
	"github.com/rackbms/rackbms/internal/driver/link/wireless"
	"github.com/rackbms/rackbms/internal/driver/port"
	"github.com/rackbms/rackbms/internal/driver/port/can"
	"github.com/rackbms/rackbms/internal/driver/port/record"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/clock"
)

// Ports are the ways to a rack's hardware. All but Link are nil where it has no such device.
type Ports struct{ Link, Sensor, Meter, Contactors, Insulation port.Opener }

// ValidatePort says what is wrong with the link's port, and names a device that lacks the port that it needs.
func (s *Settings) ValidatePort() error {
	_, _, err := port.Parse(s.Port)
	if s.Link == rack.CAN {
		err = can.Validate(s.Port)
	}
	if err != nil {
		return rack.BadSetting("port", "%v", err)
	}
	return s.validateDevicePorts()
}

// Baud returns the rate of the link's UART, or 0 on CAN.
func (s *Settings) Baud() int {
	return map[rack.LinkKind]int{rack.Wireless: s.Wireless.Baud, rack.Chain: chain.Baud}[s.Link]
}

// Ports returns the ports that the settings name.
func (s *Settings) Ports(loop *clock.Loop) Ports {
	p := Ports{Link: port.OpenAs(loop, s.Port, port.Mode{Baud: s.Baud(), Adapter: s.Serial})}
	if s.Link == rack.CAN {
		p.Link = can.PortOn(loop, s.Port, s.Serial)
	}
	for _, d := range s.devicePorts(&p) {
		if d.address != "" {
			*d.field = d.opener(loop)
		}
	}
	return p
}

// Map returns the ports with each one that exists replaced. Each is described as a recording describes it.
func (p Ports) Map(s *Settings, replace func(record.Port, port.Opener) port.Opener) Ports {
	kind := record.Serial
	if s.Link == rack.CAN {
		kind = record.CAN
	}
	p.Link = replace(record.Port{
		Name: s.Name + "/link", Kind: kind, Address: s.Port, Baud: s.Baud(), Link: string(s.Link), Chip: s.MonitorChip().Name,
	}, p.Link)
	for _, d := range s.devicePorts(&p) {
		if *d.field != nil {
			*d.field = replace(record.Port{Name: s.Name + "/" + d.table, Kind: d.traffic, Address: d.address}, *d.field)
		}
	}
	return p
}

// Recorded returns the ports with all their traffic going to a recorder, which may be nil.
func (p Ports) Recorded(loop *clock.Loop, s *Settings, r *record.Recorder) Ports {
	return p.Map(s, func(about record.Port, open port.Opener) port.Opener { return r.Wrap(loop, about, open) })
}

// NewLink returns the wireless or chain link of the settings, not yet open. The link's own faults go into faults.
func (s *Settings) NewLink(loop *clock.Loop, open port.Opener, faults *rack.Faults) (link.Link, error) {
	shape := link.Shape{Topology: s.Topology(), Chip: s.MonitorChip(), Faults: faults}
	if s.Link == rack.Chain {
		return chain.New(loop, open, s.Chain, shape), nil
	}
	radio := s.Radio()
	commands, err := radio.CommandSet(s.Emulator)
	if err != nil {
		return nil, err
	}
	return wireless.New(loop, open, radio, commands, shape), nil
}
