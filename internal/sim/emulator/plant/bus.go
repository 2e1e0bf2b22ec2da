package plant

import (
	"math"
	"slices"
	"sync"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/clock"
)

const (
	linkFarads  = 2e-3
	bleederOhms = 30e3
)

// branch is one rack as the bus sees it: a voltage behind a resistance.
type branch struct {
	volts float64
	// siemens is the conductance through the cells and the closed contactors, or 0 while the rack is open.
	siemens float64
	// main is set while the path is through both main contactors.
	main bool
	// leak is the conductance of a fault across the DC link.
	leak float64
}

// Bus is the DC link with its inverter, which one rack or several share. The current divides between
// them by their resistances, and flows from one to another while their voltages differ.
//
// Any goroutine may use it, so that its racks may be on loops of their own.
type Bus struct {
	loop *clock.Loop

	mu       sync.Mutex
	branches []branch
	inverter inverter
	sources  []*rack.Voltage
	stepped  rack.Instant
	volts    float64
	// earthPaths holds the racks' ways to earth, by their branch.
	earthPaths map[int]earthPath
}

// NewBus returns an empty DC link, whose inverter has no load and limits of zero.
func NewBus(loop *clock.Loop) *Bus {
	b := &Bus{loop: loop, stepped: loop.Now()}
	loop.Every(stepTime, b.step)
	return b
}

// SetLoad sets the current that the inverter aims for, positive when charging, and whether it keeps to the limits.
func (b *Bus) SetLoad(amps rack.Current, obey bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.inverter.load, b.inverter.obey = amps, obey
}

// SetLimits sends the inverter its limits, neither of which is negative.
func (b *Bus) SetLimits(charge, discharge rack.Current) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.inverter.tell(b.stepped, limits{charge, discharge})
}

// Response returns how late and how wrong the inverter is.
func (b *Bus) Response() Response {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.inverter.response
}

// SetResponse changes that.
func (b *Bus) SetResponse(r Response) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.inverter.response = r
}

// Hold has a stiff source hold the bus at a voltage, whatever flows, until it is released. The latest source wins.
func (b *Bus) Hold(volts rack.Voltage) (release func()) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.sources = append(b.sources, &volts)
	b.settle()
	return func() {
		b.mu.Lock()
		defer b.mu.Unlock()
		b.sources = slices.DeleteFunc(b.sources, func(source *rack.Voltage) bool { return source == &volts })
		b.settle()
	}
}

// Voltage returns the true voltage.
func (b *Bus) Voltage() rack.Voltage {
	b.mu.Lock()
	defer b.mu.Unlock()
	return rack.Of(b.volts, rack.Volt)
}

// InverterCurrent returns the inverter's true current, positive when it charges the racks.
func (b *Bus) InverterCurrent() rack.Current {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.inverter.current
}

func (b *Bus) step(rack.Instant) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.advance()
	b.inverter.step(b.stepped, b.hasBattery())
	b.settle()
}

// attach adds an open rack, and returns its index.
func (b *Bus) attach() int {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.branches = append(b.branches, branch{})
	return len(b.branches) - 1
}

// busState is what one rack finds at its terminals.
type busState struct {
	volts float64
	// held is set if a source, or another rack's main circuit, fixes the voltage.
	held bool
}

// update takes a rack's present branch, from the loop that the rack is on.
func (b *Bus) update(from *clock.Loop, index int, to branch) busState {
	b.mu.Lock()
	defer b.mu.Unlock()
	// A rack on another loop cannot read this one's clock, so its change counts from the last step.
	if from == b.loop {
		b.advance()
	}
	b.branches[index] = branch{}
	held := len(b.sources) > 0 || b.hasBattery()
	b.branches[index] = to
	if !to.main && !b.hasBattery() {
		b.inverter.current = 0
	}
	b.settle()
	return busState{b.volts, held}
}

func (b *Bus) hasBattery() bool {
	for i := range b.branches {
		if b.branches[i].main {
			return true
		}
	}
	return false
}

// sums returns the racks' Norton equivalent, and the conductance that drains the DC link.
func (b *Bus) sums() (amps, siemens, leak float64) {
	leak = 1 / bleederOhms
	for i := range b.branches {
		x := &b.branches[i]
		amps += x.volts * x.siemens
		siemens += x.siemens
		leak = max(leak, x.leak)
	}
	return amps, siemens, leak
}

// advance lets a DC link that nothing holds charge or bleed up to now.
func (b *Bus) advance() {
	now := b.loop.Now()
	seconds := now.Sub(b.stepped).Seconds()
	b.stepped = now
	if seconds == 0 || len(b.sources) > 0 || b.hasBattery() {
		return
	}
	amps, siemens, leak := b.sums()
	settled := amps / (siemens + leak)
	b.volts = settled + (b.volts-settled)*math.Exp(-seconds*(siemens+leak)/linkFarads)
}

// settle finds the voltage of a bus that something holds. Behind a main circuit the DC link follows within a millisecond.
func (b *Bus) settle() {
	switch {
	case len(b.sources) > 0:
		b.volts = rack.In(*b.sources[len(b.sources)-1], rack.Volt)
	case b.hasBattery():
		amps, siemens, _ := b.sums()
		b.volts = (amps + rack.In(b.inverter.current, rack.Ampere)) / siemens
	}
}
