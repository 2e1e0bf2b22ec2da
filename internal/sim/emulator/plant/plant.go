// Package plant emulates what lies between a rack's cells and the grid.
//
//	        +-- precharge -- resistor --+
//	 +------+-------- plus -------------+-----+---------+
//	cells  U1                          U2  DC link   inverter
//	 +-- IVT-S ------ minus ------------------+---------+
//
// The DC link and the inverter are a Bus, which several plants may share.
// The twins in package device show it to a controller, and devices.go wires them to it.
package plant

import (
	"cmp"
	"math"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/emulator/battery"
	"github.com/rackbms/rackbms/internal/sim/emulator/device/currentsensor"
	"github.com/rackbms/rackbms/internal/support/change"
	"github.com/rackbms/rackbms/internal/support/clock"
)

// Config describes a plant. Only Pack is required.
type Config struct {
	// Pack gives the voltage. The plant advances it and sets its current.
	Pack battery.Pack
	// Dictated is for a replayed log. The inverter then carries Pack.Current(),
	// whatever the load and the limits, and the plant never sets that current.
	Dictated bool
	// Unswitched joins the cells to the inverter whatever the contactors do, for a rack that is only monitored.
	Unswitched bool
	Seed       uint64
	Devices    Devices
	// Bus is the one that the rack shares with others. Without it the plant has its own, on its loop.
	Bus *Bus
	// Resistor is the precharge resistor, 100 Ohm by default. The DC link has 2 mF.
	Resistor rack.Resistance

	// OnSwitch is told of each contactor's movement.
	OnSwitch func(Switch)
}

// Switch is the movement of one contactor.
type Switch struct {
	At            rack.Instant
	Before, After rack.Contactors
	// Current was flowing, and Gap lay between the cells and the DC link, just before.
	Current rack.Current
	Gap     rack.Voltage
	// Unprecharged is set if it joined the cells to a DC link more than 10 % away from their voltage.
	Unprecharged bool
	// LiveBus is set if a source or another rack was holding the DC link at its voltage.
	LiveBus bool
}

// Connects reports whether the movement completed the main circuit.
func (s Switch) Connects() bool { return !connected(s.Before) && connected(s.After) }

// Disconnects reports whether the movement broke the main circuit.
func (s Switch) Disconnects() bool { return connected(s.Before) && !connected(s.After) }

func connected(c rack.Contactors) bool { return c.Minus && c.Plus }

const (
	// stepTime is the sensor's cycle, and so the circuit's.
	stepTime = currentsensor.Period
	// healthyContacts is the resistance of both main contactors together.
	healthyContacts = rack.Milliohm / 2
	safeGap         = 0.1
)

// Plant is the circuit with its devices. It belongs to its loop.
type Plant struct {
	loop       *clock.Loop
	config     Config
	devices    devices
	contactors [3]contactor
	bus        *Bus
	// branch is the rack's index on the bus.
	branch int

	interlockOpen, linkLoaded bool
	// wornContacts is the main circuit's resistance beyond a healthy one's.
	wornContacts rack.Resistance

	current, peakCurrent rack.Current
	cells                change.Detector[rack.Voltage]
	packVolts            float64
	terminals            busState
}

// New returns a plant with open contactors.
func New(loop *clock.Loop, c Config) *Plant {
	c.Resistor = cmp.Or(c.Resistor, 100*rack.Ohm)
	p := &Plant{loop: loop, config: c, bus: c.Bus}
	if p.bus == nil {
		p.bus = NewBus(loop)
	}
	p.branch = p.bus.attach()
	p.devices.init(p)
	for i := range p.contactors {
		p.contactors[i].init(p)
	}
	p.advance()
	p.devices.apply(p.current, p.Pack(), p.Bus())
	loop.Every(stepTime, p.step)
	return p
}

// DCBus returns the DC link with its inverter.
func (p *Plant) DCBus() *Bus { return p.bus }

// SetLoad is that of the bus.
func (p *Plant) SetLoad(amps rack.Current, obey bool) { p.bus.SetLoad(amps, obey) }

// SetLimits is that of the bus.
func (p *Plant) SetLimits(charge, discharge rack.Current) { p.bus.SetLimits(charge, discharge) }

// Closed returns where the contactors truly are.
func (p *Plant) Closed() rack.Contactors {
	c := &p.contactors
	return rack.Contactors{Minus: c[minus].closed, Precharge: c[precharge].closed, Plus: c[plus].closed}
}

// Connected reports whether both main contactors are closed.
func (p *Plant) Connected() bool { return p.config.Unswitched || connected(p.Closed()) }

// Current returns the true current.
func (p *Plant) Current() rack.Current { return p.current }

// PeakCurrent returns the largest size that it has had.
func (p *Plant) PeakCurrent() rack.Current { return p.peakCurrent }

// Pack returns the true voltage on the cells' side of the contactors, at the last step.
func (p *Plant) Pack() rack.Voltage { return rack.Of(p.packVolts, rack.Volt) }

// Bus returns that on the inverter's side.
func (p *Plant) Bus() rack.Voltage {
	if p.Connected() {
		return rack.Of(p.packVolts+rack.In(p.current, rack.Ampere)*p.contactOhms(), rack.Volt)
	}
	return rack.Of(p.terminals.volts, rack.Volt)
}

func (p *Plant) contactOhms() float64 { return rack.In(healthyContacts+p.wornContacts, rack.Ohm) }

func (p *Plant) step(rack.Instant) {
	own := p.advance()
	p.devices.measure(p.current, p.Pack(), p.Bus())
	p.flow(own)
}

// advance brings the cells and the bus up to now, and returns the rack as the bus sees it.
func (p *Plant) advance() branch {
	p.config.Pack.Advance(p.loop.Now())
	if voltages := p.config.Pack.Voltages(); p.cells.Changed(voltages) {
		var sum rack.Voltage
		for _, v := range voltages {
			sum += v
		}
		p.packVolts = rack.In(sum, rack.Volt)
	}
	own := p.asBranch()
	p.terminals = p.bus.update(p.loop, p.branch, own)
	return own
}

func (p *Plant) asBranch() branch {
	cellOhms := rack.In(battery.Resistance(p.config.Pack), rack.Ohm)
	resistorOhms := rack.In(p.config.Resistor, rack.Ohm)
	own := branch{volts: p.packVolts - rack.In(p.current, rack.Ampere)*cellOhms, main: p.Connected()}
	switch closed := p.Closed(); {
	case own.main:
		own.siemens = 1 / (cellOhms + p.contactOhms())
	case closed.Minus && closed.Precharge:
		own.siemens = 1 / (cellOhms + resistorOhms)
	}
	if p.linkLoaded {
		own.leak = 1 / resistorOhms
	}
	return own
}

// flow sets the current from now on.
func (p *Plant) flow(own branch) {
	if p.config.Dictated && own.main {
		p.current = p.config.Pack.Current()
	} else {
		p.current = rack.Of((p.terminals.volts-own.volts)*own.siemens, rack.Ampere)
	}
	p.peakCurrent = max(p.peakCurrent, p.current, -p.current)
	if !p.config.Dictated {
		p.config.Pack.SetCurrent(p.current)
	}
}

// move changes a contactor's position.
func (p *Plant) move(c *contactor) {
	p.advance()
	gap := p.Pack() - p.Bus()
	s := Switch{At: p.loop.Now(), Before: p.Closed(), Current: p.current, Gap: gap, LiveBus: p.terminals.held}
	c.closed = !c.closed
	s.After = p.Closed()
	s.Unprecharged = s.Connects() && math.Abs(rack.In(gap, rack.Volt)) > safeGap*p.packVolts
	p.flow(p.advance())
	if p.config.OnSwitch != nil {
		p.config.OnSwitch(s)
	}
}
