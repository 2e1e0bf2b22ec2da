package soak

import (
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/scenario"
)

// site is a monitor, with one of its cells and one of its sensors.
type site struct{ bmu, device, cell, sensor rack.Maybe[int] }

func (g *generator) anywhere() site {
	t := g.s.Topology()
	return g.on(rack.Device(g.upTo(t.Devices()).Value))
}

func (g *generator) on(d rack.Device) site {
	t := g.s.Topology()
	first, count := t.CellsOf(d)
	sensor := t.SensorOf(d, g.upTo(t.DeviceSensors+t.DirectSensors).Value)
	return site{rack.Some(int(t.BMUOf(d))), rack.Some(int(d)), rack.Some(int(first) + g.IntN(count)), rack.Some(int(sensor))}
}

type event = scenario.Event

// draw says how often a kind of event is drawn, and fills in its keys.
type draw struct {
	kind   string
	weight int
	keys   func(*generator, *event)
}

func atCell(g *generator, e *event)   { e.Cell = g.near.cell }
func atSensor(g *generator, e *event) { e.Sensor = g.near.sensor }
func atDevice(g *generator, e *event) { e.Device = g.near.device }

func toEarth(g *generator, e *event) {
	volts := inVolts(g.rest).Value * float64(g.s.Topology().Cells())
	perVolt := pick(g, g.between(5, 100), g.between(50, 500)).Value
	e.Ohms, e.Pole = rack.Some(float64(int(volts*perVolt))), rack.Some(pick(g, "plus", "minus"))
}

// anyOf gives an event any value of "which" that its kind has.
func anyOf(g *generator, e *event) {
	for _, k := range scenario.Kinds() {
		if k.Name == e.Kind {
			e.Which = rack.Some(pick(g, k.Choices()...))
		}
	}
}

// draws has every kind of event that is a fault. Those that need a rare device are drawn more often where it is there.
var draws = []draw{
	{"cell-voltage", 8, func(g *generator, e *event) {
		l, a := &g.s.Limits, &g.s.Alarms
		volts := func(v rack.Voltage) float64 { return inVolts(v).Value }
		e.Cell, e.Volts = g.near.cell, pick(g,
			g.between(volts(l.CellHigh.Full), volts(a.CellOvervoltage.Lockout.At.Value)+0.1),
			g.between(volts(a.CellUndervoltage.Lockout.At.Value)-0.1, volts(l.CellLow.Full)))
	}},
	{"cell-short", 4, func(g *generator, e *event) {
		e.Cell, e.Volts = g.near.cell, pick(g, g.between(0.02, 0.07), g.between(0.1, 0.6))
		e.Over = rack.Some(pick(g, 0, g.within(4*second)))
	}},
	{"cell-degraded", 1, func(g *generator, e *event) {
		e.Cell, e.Capacity, e.Resistance, e.Amps = g.near.cell, g.between(0.6, 1), g.between(1, 2.5), g.between(0, 0.5)
	}},
	{"temperature", 8, func(g *generator, e *event) {
		e.Sensor, e.Celsius = g.near.sensor, pick(g, g.between(44, 62), g.between(55, 110), g.between(-6, 15), g.between(-35, 0))
	}},
	{"thermistor-open", 2, atSensor},
	{"thermistor-short", 2, atSensor},
	{"mux-stuck", 3, func(g *generator, e *event) {
		e.Device, e.Mux, e.Channel = g.near.device, g.upTo(2), rack.Some(g.IntN(8))
	}},
	{"open-wire", 3, atCell},
	{"balance-fet-stuck", 2, atCell},
	{"balance-fet-open", 1, atCell},
	{"die-temperature", 1, func(g *generator, e *event) { e.Device, e.Celsius = g.near.device, g.between(90, 125) }},
	{"readings-frozen", 3, atDevice},
	{"sample-spike", 3, func(g *generator, e *event) {
		e.Cell, e.Volts = g.near.cell, pick(g, g.between(0, 5), g.between(3, 3.7))
	}},
	{"adc-drift", 2, func(g *generator, e *event) { e.Cell, e.Volts = g.near.cell, g.signed(0.008, 0.03) }},
	{"chip-fault", 2, func(g *generator, e *event) {
		e.Device, e.Flag = g.near.device, rack.Some(pick(g, "FAULT_PWR1.AVDD_OV", "FAULT_SYS.TWARN"))
	}},
	{"device-reset", 4, atDevice},
	{"device-shutdown", 2, atDevice},
	{"setup-drift", 2, atDevice},

	{"bmu-lost", 4, func(g *generator, e *event) { e.BMU = g.near.bmu }},
	{"chain-break", 6, func(g *generator, e *event) { e.Device = rack.Some(g.near.device.Value - g.IntN(2)) }},
	{"port-lost", 4, nil},
	{"port-delay", 3, func(g *generator, e *event) { e.By = rack.Some(20*ms + g.within(pick(g, 100*ms, second, 3*second))) }},
	{"host-stall", 3, nil},
	{"line-noise", 4, func(g *generator, e *event) { e.Rate = rack.Some(pick(g, 1e-4, 1e-3, 1e-3, 1e-2, 0.1)) }},
	{"interference", 6, func(g *generator, e *event) {
		if e.Loss = g.between(0.2, 1); g.oneIn(2) {
			e.Channels = g.Perm(37)[:1+g.IntN(37)]
		}
	}},
	{"repeated-replies", 3, func(g *generator, e *event) { e.Rate = g.between(0.05, 0.6) }},

	{"load", 8, func(g *generator, e *event) {
		e.Amps = pick(g, g.signed(0, 170), g.signed(0, 170), g.signed(150, 400), g.signed(400, 1500))
		e.Obey = rack.Some(g.oneIn(3))
	}},
	{"bus-voltage", 3, func(g *generator, e *event) {
		e.Offset = pick(g, g.signed(0, 3), g.signed(0, 0.25*float64(g.s.Topology().Cells())))
	}},

	{"current-sensor-lost", 3, nil},
	{"current-offset", 2, func(g *generator, e *event) { e.Amps = pick(g, g.signed(0, 2), g.signed(2, 20)) }},
	{"current-stuck", 2, func(g *generator, e *event) { e.Amps = pick(g, rack.Some(0.0), g.signed(0, 160)) }},
	{"current-reversed", 2, nil},
	{"contactor-welded", 3, func(g *generator, e *event) {
		if anyOf(g, e); g.oneIn(3) {
			e.Feedback = rack.Some("open")
		}
	}},
	{"contact-resistance", 2, func(g *generator, e *event) { e.Ohms = g.between(0.005, 0.12) }},
	{"contactors-lost", 3, nil},
	{"interlock-open", 2, nil},
	{"precharge-failing", 3, nil},

	{"insulation", 16, toEarth},
	{"insulation-monitor-lost", 8, nil},
	{"insulation-self-test", 6, nil},
	{"meter-lost", 8, nil},
	{"input", 8, func(g *generator, e *event) {
		if len(g.s.Inputs) > 0 {
			e.Name = rack.Some(pick(g, g.s.Inputs...).Name)
		}
	}},
	{"ambient", 1, func(g *generator, e *event) { e.Celsius = g.between(-30, 60) }},
	{"fan-failed", 2, nil},
	{"heater-failed", 2, nil},
	{"miswired", 3, anyOf},
	{"watchdog-dead", 1, nil},

	{"restart", 4, nil},
	{"state-damaged", 1, nil},
	{"site-fault", 2, anyOf},
	{"clock-step", 1, func(g *generator, e *event) { e.By = rack.Some(g.within(200*time.Hour) - 100*time.Hour) }},
}

// faults adds one fault. Half of them have a second on the same monitor at nearly the same time, and some a restart.
func (g *generator) faults() {
	// Most find the rack connected, and the others in its bring-up or its precharge.
	const connectedBy = 2500 * ms
	at := pick(g, g.within(connectedBy), connectedBy+g.within(g.faultPhase/2), g.within(g.faultPhase))
	g.near = g.anywhere()
	first := g.fault(at)
	soon := func() time.Duration {
		edge := pick(g, first.At, max(first.At, first.Until.Value))
		return max(edge+g.within(pick(g, 200*ms, 3*second))-100*ms, 0)
	}
	if g.oneIn(2) {
		if g.oneIn(2) {
			g.near = g.on(rack.Device(g.near.device.Value))
		}
		g.fault(soon())
	}
	if g.oneIn(8) {
		g.add(event{At: min(soon(), g.faultPhase), Kind: "restart"})
	}
	if g.oneIn(8) {
		g.command(soon(), pick(g, rack.Commands()...))
	}
}

// fault adds one that the rack can have.
func (g *generator) fault(at time.Duration) event {
	for {
		d := g.anyDraw()
		e := event{Kind: d.kind, At: min(at, g.faultPhase-100*ms)}
		if d.keys != nil {
			d.keys(g, &e)
		}
		if g.s.CheckEvent(&e) != nil {
			continue
		}
		if !e.Once() {
			lasts := ms + g.within(pick(g, 300*ms, 2*second, 8*second, 30*second, 30*second))
			e.Until = rack.Some(min(e.At+lasts, g.faultPhase))
		}
		if g.fits(&e) {
			g.add(e)
			return e
		}
	}
}

func (g *generator) anyDraw() *draw {
	const heaviest = 16
	for {
		if d := &draws[g.IntN(len(draws))]; g.IntN(heaviest) < d.weight {
			return d
		}
	}
}

// fits leaves out a fault that only a power cycle mends, and cuts short one that would drain or cook the cells.
func (g *generator) fits(e *event) bool {
	s := g.s
	switch e.Kind {
	case "bmu-lost":
		// A CAN board that falls off the bus while it is being numbered leaves its number to the next.
		return s.Link != rack.CAN || s.Hardware.Running || e.At >= 3*second
	case "cell-degraded":
		e.At, e.Until = 0, rack.Maybe[time.Duration]{} // a cell ages over years, and never heals
	case "device-shutdown":
		// Only its node can ping a wireless board's base monitor.
		return s.Link != rack.Wireless || (e.Device.Value-1)%len(s.Cells) != 0
	case "load", "bus-voltage":
		if rack.Abs(rack.Of(e.Amps.Value, rack.Ampere)) > 400*rack.Ampere {
			e.Until.Value = min(e.Until.Value, e.At+4*second)
		}
		return !s.Hardware.MonitorOnly
	}
	return true
}
