package scenario_test

import (
	"math"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/scenario"
)

func TestDangersToCells(t *testing.T) {
	eachDraw(t, map[string]func(*draw){
		"a cell shorts": func(d *draw) {
			cell, over := d.cell(), oneOf(d, 0, d.between(0, 5), d.between(5, 30))
			d.set(`hardware.soc = "%v %%"`, d.between(15, 92))
			d.ageCells(2.5)
			d.anyLoad()
			d.from(d.at, "cell-short", `cell = %d, volts = %v, over = "%vs"`, cell, oneOf(d, 0.125, d.between(0.125, 0.6)), over)
			d.run(d.at + over + 4)
			d.want(int(d.raises(rack.CellCollapse, rack.Lockout, over+1.5).Source.Place.Cell) == cell, "cell %d", cell)
			d.opens(over + 3)
		},
		"a cell shorts among load steps": func(d *draw) {
			cell, amps, period := d.cell(), d.signed(40, 140), d.between(4, 12)
			d.ageCells(2.5)
			d.pulses(30, period, 0.5, "load", "amps = %v", amps)
			d.at = d.between(22, 30)
			d.from(d.at, "cell-short", `cell = %d, volts = %v, over = "%vs"`, cell, d.between(0.14, 0.3), d.between(0, 3))
			d.run(36)
			d.want(int(d.raises(rack.CellCollapse, rack.Lockout, 5).Source.Place.Cell) == cell, "cell %d", cell)
		},
		"a cell shorts while it is balanced": func(d *draw) {
			if d.link == "can" {
				return
			}
			cell, balanced := d.cell(), false
			d.set(`balance = { top = "3.39 V", ceiling = "3.4 V", turn = "5s" }`)
			d.set(`hardware.soc = "99.4 %%"`)
			d.hooks.OnSnapshot = func(s *rack.Snapshot) { balanced = balanced || s.Cells[cell-1].Balancing }
			d.at += 10
			d.from(d.at, "cell-short", "cell = %d, volts = %v", cell, d.between(0.12, 0.5))
			d.run(d.at + 3)
			d.want(balanced, "cell %d to have been balanced", cell)
			d.raises(rack.CellCollapse, rack.Lockout, 1.5)
		},
		"a cell shorts as the first load comes on": func(d *draw) {
			d.from(d.at+d.between(0, 1), "load", "amps = %v", d.signed(40, 140))
			d.from(d.at+40, "load", "amps = 0")
			d.from(d.at, "cell-short", `cell = %d, volts = %v, over = "%vs"`, d.cell(), d.between(0.135, 0.25), d.between(0, 4))
			d.run(d.at + 50)
			d.raises(rack.CellCollapse, rack.Lockout, 45)
		},
		"a cell shorts during a sleep, and stays down": func(d *draw) {
			if d.link == "can" {
				return
			}
			d.command(6, rack.Disconnect)
			d.command(d.at, rack.Sleep)
			d.from(d.at+5, "cell-short", "cell = %d, volts = %v", d.cell(), d.between(0.12, 0.6))
			d.command(d.at+150, rack.Wake)
			d.from(d.at+160, "restart", "")
			d.command(d.at+170, rack.Unlock)
			d.run(d.at + 172)
			d.ends(rack.LockedOut)
		},
		"a cell dips": func(d *draw) {
			d.anyLoad()
			d.from(d.at, "cell-short", `cell = %d, volts = %v, over = "%vs"`, d.cell(), d.between(0.045, 0.085), d.between(0, 4))
			d.run(d.at + 8)
			d.raises(rack.CellCollapse, rack.Notify, 5)
			d.neverTrips()
		},
		"a monitor freezes": func(d *draw) {
			device := d.device()
			d.anyLoad()
			d.from(d.at, "readings-frozen", "device = %d", device)
			d.run(d.at + 6)
			d.want(int(d.raises(rack.ReadingsFrozen, rack.Trip, 3.5).Source.Place.Device) == device, "device %d", device)
			d.opens(4.5)
			d.want(d.Final.Cells[13*device-1].VoltageV == nil, "its cells to be shown as unknown")
		},
		"an overvoltage comes and goes": func(d *draw) {
			d.pulses(d.at+5, d.between(0.3, 1), d.between(0.5, 0.8), "cell-voltage", "cell = %d, volts = %v", d.cell(), d.between(3.66, 3.85))
			d.run(d.at + 5)
			d.raises(rack.CellOvervoltage, rack.Trip, 2)
		},
		"a monitor loses every sensor": func(d *draw) {
			d.set(`alarms.thermistor_fault.level = %q`, oneOf(d, "notify", "derate"))
			device, kind := d.device(), oneOf(d, "thermistor-open", "thermistor-short")
			for n := range 14 {
				d.from(d.at-float64(n)*d.between(0, 0.3), kind, "sensor = %d", 14*device-n)
			}
			d.run(d.at + 6)
			d.want(int(d.raises(rack.SensorStale, rack.Trip, 3.2).Source.Place.Device) == device, "device %d", device)
		},
		"a hot sensor burns through": func(d *draw) {
			sensor := d.sensor()
			d.set(`alarms.thermistor_fault.level = "derate"`)
			d.during(d.at, 3, "temperature", "sensor = %d, celsius = %v", sensor, d.between(51, 85))
			d.from(d.at+3, "thermistor-open", "sensor = %d", sensor)
			if d.IntN(2) == 0 {
				d.from(d.at+9, "restart", "")
			}
			d.command(d.at+15, rack.Reset)
			d.run(d.at + 19)
			d.ends(rack.Tripped)
			d.want(d.entered(rack.Connected) == 1, "it not to close again")
		},
		"a sensor has been at fire temperatures": func(d *draw) {
			d.anyLoad()
			d.during(d.at, d.between(2.5, 6), "temperature", "sensor = %d, celsius = %v", d.sensor(), d.between(92, 150))
			d.command(d.at+20, rack.Reset)
			d.run(d.at + 22)
			d.raises(rack.Overtemperature, rack.Lockout, 2.5)
			d.ends(rack.LockedOut)
		},
		"the link is mostly gone": func(d *draw) {
			d.anyLoad()
			d.pulses(d.at+12, d.between(1.2, 2), d.between(0.75, 0.9), "bmu-lost", "bmu = %d", d.bmus)
			d.run(d.at + 12)
			d.opens(12)
		},
		"the link stays gone": func(d *draw) {
			d.anyLoad()
			d.from(d.at, "port-lost", "")
			d.run(d.at + 4)
			d.opens(3)
		},
		"a cell that the settings lack": func(d *draw) {
			if d.link == "can" {
				return
			}
			cells := []any{13, 13, 13, 13}
			cells[d.IntN(4)] = 10 + d.IntN(3)
			d.set("cells = [%d, %d, %d, %d]\nhardware.cells = [13, 13, 13, 13]", cells...)
			d.at = 0
			d.run(10)
			d.raises(rack.TopologyMismatch, rack.Trip, 10)
			d.want(d.entered(rack.Precharge) == 0, "no precharge")
		},
		"a board that the settings lack": func(d *draw) {
			d.set("hardware.bmus = %d", d.bmus+1+d.IntN(2))
			d.at = 0
			d.run(10)
			d.raises(rack.TopologyMismatch, rack.Trip, 10)
			d.want(d.entered(rack.Precharge) == 0, "no precharge")
		},
		"a chip fails its first self-test": func(d *draw) {
			if d.link == "can" {
				return
			}
			if d.IntN(2) == 0 {
				d.from(0, "chip-fault", `device = %d, flag = "FAULT_PWR1.AVDD_OV"`, d.device())
			} else {
				d.from(0, "balance-fet-stuck", "cell = %d", d.cell())
			}
			d.run(8)
			d.ends(rack.Tripped)
			d.want(d.entered(rack.Precharge) == 0, "no precharge")
		},
	})
}

func TestDangersOfCurrent(t *testing.T) {
	eachDraw(t, map[string]func(*draw){
		"overcurrent in pulses": func(d *draw) {
			d.pulses(d.at+6, d.between(0.3, 0.6), d.between(0.5, 0.8), "load", "amps = %v, obey = false", d.signed(220, 600))
			d.run(d.at + 6)
			d.raises(rack.Overcurrent, rack.Trip, 3)
			d.opens(4.2)
		},
		"a limit is ignored with pauses": func(d *draw) {
			d.from(5, "cell-voltage", "cell = %d, volts = 3.59", d.cell())
			d.pulses(d.at+20, d.between(1, 5), d.between(0.5, 0.9), "load", "amps = %v, obey = false", d.between(10, 140))
			d.run(d.at + 20)
			d.raises(rack.LimitIgnored, rack.Trip, 16)
		},
		"a trickle where the limit is zero": func(d *draw) {
			// A thousandth of 20 Ah at 0.15 A takes 480 s.
			d.bmus = 1
			d.set("capacity = \"20 Ah\"\nhardware.temperature = \"%v C\"", d.between(-15, 1))
			d.from(d.at, "load", "amps = %v, obey = false", d.between(0.15, 0.19))
			d.run(d.at + 520)
			d.opens(520)
		},
		"a short circuit": func(d *draw) {
			lasts := oneOf(d, d.between(0.6, 2), 10)
			d.during(d.at, lasts, "load", "amps = %v, obey = false", -d.between(1200, 2000))
			d.command(d.at+12, rack.Reset)
			d.run(d.at + 14)
			d.raises(rack.ShortCircuit, rack.Lockout, 0.6)
			d.ends(rack.LockedOut)
			d.opens(3.7)
			d.want(math.Abs(*d.OpenedAtA) < 750 || *d.ContactorsOpenedS > d.at+3, "a wait for the fuse")
		},
		"the sensor sticks before a load": func(d *draw) {
			d.from(oneOf(d, 0, d.at-d.between(3, 8)), "current-stuck", "amps = %v", oneOf(d, 0, d.signed(0, 2)))
			if d.IntN(2) == 0 {
				d.during(d.at, d.between(0.3, 0.8), "port-lost", "")
			}
			d.from(d.at, "load", "amps = %v, obey = false", d.signed(25, 400))
			d.run(d.at + 6)
			d.raises(rack.CurrentImplausible, rack.Trip, 4)
		},
		"the sensor sticks at rest": func(d *draw) {
			d.from(d.at, "current-stuck", "amps = %v", oneOf(d, 0, d.signed(0, 12)))
			d.run(d.at + 12)
			d.raises(rack.CurrentImplausible, rack.Trip, 12)
		},
		"a short circuit swamps the sensor": func(d *draw) {
			d.set(`sensor.kind = "lem-cab500"`)
			d.during(d.at, 2, "load", "amps = %v, obey = false", -d.between(900, 1500))
			d.run(d.at + 4)
			d.raises(rack.ShortCircuit, rack.Lockout, 0.6)
			d.opens(3)
			d.want(math.Abs(*d.OpenedAtA) < 750, "a wait for the fuse")
		},
		"the sensor sticks under a load": func(d *draw) {
			amps := d.signed(25, 140)
			d.from(0, "load", "amps = %v", amps)
			d.from(d.at, "current-stuck", "amps = %v", oneOf(d, 0, amps, d.signed(1, 140)))
			d.run(d.at + 18)
			d.raises(rack.CurrentImplausible, rack.Trip, 12)
			d.ends(rack.Tripped)
		},
		"the sensor is stuck from the start": func(d *draw) {
			d.at = 0
			d.from(0, "current-stuck", "amps = %v", d.signed(6, 160))
			d.run(8)
			d.raises(rack.CurrentImplausible, rack.Trip, 5)
			d.want(d.entered(rack.Precharge) == 0, "no precharge")
		},
		"the sensor is reversed": func(d *draw) {
			d.ageCells(2.5)
			d.from(0, "current-reversed", "")
			d.at = oneOf(d, 0, d.at)
			d.from(d.at, "load", "amps = %v", d.signed(20, 140))
			d.run(d.at + 10)
			d.raises(rack.CurrentImplausible, rack.Trip, 9)
		},
		"the sensor is reversed under a load that pulses": func(d *draw) {
			d.from(0, "current-reversed", "")
			d.pulses(d.at+15, d.between(2.5, 10), 0.5, "load", "amps = %v", d.signed(30, 140))
			d.run(d.at + 15)
			d.raises(rack.CurrentImplausible, rack.Trip, 15)
		},
	})
}

func TestDangersAtTheContactors(t *testing.T) {
	eachDraw(t, map[string]func(*draw){
		"a contact burns": func(d *draw) {
			amps := d.signed(40, 140)
			d.from(d.between(0, 8), "load", "amps = %v", amps)
			d.at = oneOf(d, 0, d.at)
			d.from(d.at, "contact-resistance", "ohms = %.4f", d.between(3.5, 20)/math.Abs(amps))
			d.run(d.at + 16)
			d.raises(rack.ContactorFault, rack.Trip, 15)
		},
		"welded contacts show open": func(d *draw) {
			d.from(5, "load", "amps = %v, obey = false", d.signed(8, 140))
			d.from(6, "contactor-welded", `which = "both", feedback = "open"`)
			d.command(d.at, rack.Disconnect)
			d.run(d.at + 10)
			d.raises(rack.ContactorFault, rack.Lockout, 9)
		},
		"a hidden weld shows at the next closing": func(d *draw) {
			d.bmus = 2
			d.from(0, "contactor-welded", `which = %q, feedback = "open"`, oneOf(d, "plus", "precharge"))
			d.command(7, rack.Disconnect)
			d.at += d.between(3, 60)
			d.command(d.at, rack.Connect)
			d.run(d.at + 8)
			d.raises(rack.ContactorFault, rack.Lockout, 7)
		},
		"a weld comes free": func(d *draw) {
			d.during(6, d.at-3, "contactor-welded", "which = %q", oneOf(d, "plus", "minus", "both"))
			d.command(d.at, rack.Disconnect)
			d.from(d.at+4, "restart", "")
			d.command(d.at+9, rack.Reset)
			d.command(d.at+10, rack.Connect)
			d.run(d.at + 12)
			d.ends(rack.LockedOut)
		},
		"a live bus is too far": func(d *draw) {
			d.at = 0
			d.from(0, "bus-voltage", "offset = %v", oneOf(d, d.signed(3.3, 8), d.signed(8, 130)))
			d.run(25)
			d.raises(rack.BusMismatch, rack.Notify, 8)
			d.neverTrips()
			d.want(d.entered(rack.Connected) == 0 && d.entered(rack.Precharge) <= 1, "one try at most")
		},
		"a source comes on during the precharge": func(d *draw) {
			d.bmus = 8
			d.command(0, rack.Disconnect)
			d.command(5, rack.Connect)
			d.from(5+d.between(0, 0.7), "bus-voltage", "offset = %v", d.signed(6, 27))
			d.run(9)
			d.want(d.entered(rack.Connected) == 0, "it to stay open")
		},
		"a live bus is reversed": func(d *draw) {
			d.at = 0
			d.from(0, "bus-voltage", "volts = %v", -d.between(12, 400))
			d.run(10)
			d.raises(rack.BusMismatch, rack.Notify, 8)
			d.want(d.entered(rack.Precharge) == 0, "no precharge")
		},
		"the program is killed in every precharge": func(d *draw) {
			var energised int
			d.from(0, "precharge-failing", "")
			d.hooks.OnStart = func(r *scenario.Run) {
				r.Loop.Every(100*time.Millisecond, func(rack.Instant) {
					if r.Plant().Closed().Precharge {
						energised++
						r.Begin(&scenario.Event{Kind: "restart"})
					}
				})
			}
			d.from(40, "restart", "")
			d.run(41)
			d.want(energised > 0 && energised <= 8, "rests between the tries, not %d tenths of a second of heat", energised)
		},
		"a shorted link is tried again and again": func(d *draw) {
			d.from(0, "precharge-failing", "")
			for at := d.between(5, 8); at < 60; at += d.between(2, 4) {
				if d.IntN(5) == 0 {
					d.from(at, "restart", "")
				} else {
					d.command(at, rack.Reset)
				}
			}
			for at := 60.0; at < 100; at += 13 {
				d.command(at, rack.Reset)
			}
			d.run(100)
			d.ends(rack.LockedOut)
			d.want(d.entered(rack.Precharge) == 3, "three tries")
			rested := math.Inf(-1)
			for i, s := range d.States {
				if s.State == rack.Precharge {
					d.want(s.AtS >= rested && d.States[i+1].AtS < s.AtS+1.6, "short tries, with time to cool")
					rested = d.States[i+1].AtS + 9.9
				}
			}
		},
	})
}
