package plant

import (
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/emulator/device/isometer"
)

// healthyInsulation is between each pole and earth.
const healthyInsulation = 40_000_000 * rack.Ohm

// Pole is an end of the rack.
type Pole uint8

// The poles.
const (
	PlusPole Pole = iota
	MinusPole
)

// earthPath is how one rack leaks to earth, as the others on its bus see it.
type earthPath struct {
	// siemens is from each pole, beyond healthy insulation.
	siemens [2]float64
	// monitored is set while an insulation monitor is connected and measuring.
	monitored bool
}

// earth is the rack's insulation. The insulation monitor is on the cells' side of the contactors.
type earth struct {
	plant     *Plant
	faults    [2]float64
	published earthPath
}

// SetEarthFault puts a resistance between a pole and earth, or takes it away.
func (p *Plant) SetEarthFault(pole Pole, fault rack.Maybe[rack.Resistance]) {
	p.devices.earth.faults[pole] = 0
	if fault.Valid {
		p.devices.earth.faults[pole] = siemens(max(fault.Value, rack.Ohm))
	}
}

func siemens(r rack.Resistance) float64 { return 1 / rack.In(r, rack.Ohm) }

// joined reports whether the rack and the bus are one system, for which one pole is enough.
func (e *earth) joined() bool {
	return e.plant.config.Unswitched || e.plant.Closed() != rack.Contactors{}
}

func (e *earth) monitorConnected() bool {
	h := e.plant.Harness()
	return !h.wiring.InsulationRelay.Valid || h.isOn(h.wiring.InsulationRelay)
}

// publish tells the bus of a change in what the other racks see.
func (e *earth) publish() {
	var path earthPath
	if monitor := e.plant.InsulationMonitor(); e.joined() {
		path = earthPath{siemens: e.faults, monitored: monitor != nil && monitor.Measuring() && e.monitorConnected()}
	}
	if path == e.published {
		return
	}
	e.published = path
	b := e.plant.bus
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.earthPaths == nil {
		b.earthPaths = map[int]earthPath{}
	}
	b.earthPaths[e.plant.branch] = path
}

// measure returns what lies at the insulation monitor's terminals.
func (e *earth) measure() isometer.Measurement {
	if !e.monitorConnected() {
		return isometer.Measurement{ToEarth: healthyInsulation}
	}
	plus, minus := siemens(healthyInsulation)+e.faults[PlusPole], siemens(healthyInsulation)+e.faults[MinusPole]
	if b := e.plant.bus; e.joined() {
		b.mu.Lock()
		defer b.mu.Unlock()
		for branch := range b.branches {
			other := b.earthPaths[branch]
			if branch == e.plant.branch {
				continue
			}
			plus, minus = plus+other.siemens[PlusPole], minus+other.siemens[MinusPole]
			if other.monitored {
				plus, minus = plus+siemens(2*isometer.Internal), minus+siemens(2*isometer.Internal)
			}
		}
	}
	system := e.plant.Pack()
	return isometer.Measurement{
		ToEarth: rack.Of(1/(plus+minus), rack.Ohm), System: system, PlusToEarth: rack.Of(minus/(plus+minus), system),
	}
}
