// Package plant emulates what lies between a rack's cells and the grid.
//
//	        +-- precharge -- resistor --+
//	 +------+-------- plus -------------+-----+---------+
//	cells  U1                          U2  DC link   inverter
//	 +-- IVT-S ------ minus ------------------+---------+
//
// The twins in package device show it to a controller, and devices.go wires them to it.
package plant

import (
	"cmp"
	"math"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/emulator/battery"
	"github.com/rackbms/rackbms/internal/sim/emulator/device/currentsensor"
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
}

// Connects reports whether the movement completed the main circuit.
func (s Switch) Connects() bool { return !connected(s.Before) && connected(s.After) }

// Disconnects reports whether the movement broke the main circuit.
func (s Switch) Disconnects() bool { return connected(s.Before) && !connected(s.After) }

func connected(c rack.Contactors) bool { return c.Minus && c.Plus }

const (
	// stepTime is the sensor's cycle, and so the circuit's.
	stepTime    = currentsensor.Period
	linkFarads  = 2e-3
	bleederOhms = 30e3
	// rampAmps is how far the inverter's current moves in a step: 5000 A/s.
	rampAmps = 100 * rack.Ampere
	safeGap  = 0.1
)

// Plant is the circuit with its devices. It belongs to its loop.
type Plant struct {
	loop       *clock.Loop
	config     Config
	devices    devices
	contactors [3]contactor

	load, charge, discharge rack.Current
	obey                    bool
	interlockOpen, shorted  bool

	stepped         rack.Instant
	current         rack.Current
	packVolts, link float64
}

// New returns a plant with open contactors, an empty DC link, no load and limits of zero.
func New(loop *clock.Loop, c Config) *Plant {
	c.Resistor = cmp.Or(c.Resistor, 100*rack.Ohm)
	p := &Plant{loop: loop, config: c, stepped: loop.Now()}
	p.devices.init(p)
	for i := range p.contactors {
		p.contactors[i].init(p)
	}
	p.advance()
	loop.Every(stepTime, p.step)
	return p
}

// SetLoad sets the current that the inverter aims for, positive when charging, and whether it keeps to the limits.
func (p *Plant) SetLoad(amps rack.Current, obey bool) { p.load, p.obey = amps, obey }

// SetLimits tells the inverter the rack's limits, neither of which is negative.
func (p *Plant) SetLimits(charge, discharge rack.Current) { p.charge, p.discharge = charge, discharge }

// Closed returns where the contactors truly are.
func (p *Plant) Closed() rack.Contactors {
	return rack.Contactors{Minus: p.contactors[minus].closed, Precharge: p.contactors[precharge].closed, Plus: p.contactors[plus].closed}
}

// Connected reports whether both main contactors are closed.
func (p *Plant) Connected() bool { return p.config.Unswitched || connected(p.Closed()) }

// Current returns the true current.
func (p *Plant) Current() rack.Current { return p.current }

// Bus returns the DC link's true voltage at the last step.
func (p *Plant) Bus() rack.Voltage { return rack.Of(p.link, rack.Volt) }

func (p *Plant) step(rack.Instant) {
	p.advance()
	p.devices.measure(p.current, rack.Of(p.packVolts, rack.Volt), p.Bus())
	p.flow(rampAmps)
}

// advance brings the cells and the DC link up to now.
func (p *Plant) advance() {
	now := p.loop.Now()
	seconds := now.Sub(p.stepped).Seconds()
	p.stepped = now
	p.config.Pack.Advance(now)
	var sum rack.Voltage
	for _, v := range p.config.Pack.Voltages() {
		sum += v
	}
	p.packVolts = rack.In(sum, rack.Volt)
	if p.Connected() {
		p.link = p.packVolts
		return
	}
	feed, leak := p.feedSiemens(), 1/bleederOhms
	if p.shorted {
		leak = 1 / rack.In(p.config.Resistor, rack.Ohm)
	}
	settled := p.packVolts * feed / (feed + leak)
	p.link = settled + (p.link-settled)*math.Exp(-seconds*(feed+leak)/linkFarads)
}

// feedSiemens returns the conductance of the precharge path.
func (p *Plant) feedSiemens() float64 {
	if c := p.Closed(); c.Minus && c.Precharge {
		return 1 / rack.In(p.config.Resistor, rack.Ohm)
	}
	return 0
}

// flow sets the current from now on. The inverter's moves by no more than ramp.
func (p *Plant) flow(ramp rack.Current) {
	switch {
	case !p.Connected():
		p.current = rack.Of((p.link-p.packVolts)*p.feedSiemens(), rack.Ampere)
	case p.config.Dictated:
		p.current = p.config.Pack.Current()
	default:
		aim := p.load
		if p.obey {
			aim = min(max(aim, -p.discharge), p.charge)
		}
		p.current += min(max(aim-p.current, -ramp), ramp)
	}
	if !p.config.Dictated {
		p.config.Pack.SetCurrent(p.current)
	}
}

// move changes a contactor's position.
func (p *Plant) move(c *contactor) {
	p.advance()
	gap := p.packVolts - p.link
	s := Switch{At: p.loop.Now(), Before: p.Closed(), Current: p.current, Gap: rack.Of(gap, rack.Volt)}
	c.closed = !c.closed
	s.After = p.Closed()
	if s.Connects() {
		s.Unprecharged = math.Abs(gap) > safeGap*p.packVolts
		p.link, p.current = p.packVolts, 0
	}
	p.flow(0)
	if p.config.OnSwitch != nil {
		p.config.OnSwitch(s)
	}
}
