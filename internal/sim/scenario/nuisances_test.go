package scenario_test

import (
	"math"
	"slices"
	"testing"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/scenario"
)

// blip adds a glitch that means nothing.
func (d *draw) blip(at float64) {
	switch d.IntN(7) {
	case 0:
		d.during(at, d.between(0.001, 0.6), "port-lost", "")
	case 1:
		d.during(at, d.between(0.05, 0.7), "contactors-lost", "")
	case 2:
		d.during(at, d.between(0.05, 1.5), "current-sensor-lost", "")
	case 3:
		d.during(at, d.between(0.05, 0.8), oneOf(d, "thermistor-open", "thermistor-short"), "sensor = %d", d.sensor())
	case 4:
		d.from(at, "sample-spike", "cell = %d, volts = %v", d.cell(), oneOf(d, d.between(0, 5), d.between(3, 3.7)))
	case 5:
		d.during(at, d.between(1, 10), "line-noise", "rate = 0.0005")
	case 6:
		if d.link == "wireless" {
			d.during(at, d.between(0.1, 1.2), "interference", "loss = 1.0")
		} else {
			d.during(at, d.between(0.05, 0.8), "host-stall", "")
		}
	}
}

func TestNuisances(t *testing.T) {
	eachDraw(t, map[string]func(*draw){
		"blips": func(d *draw) {
			d.anyInverter()
			d.anyLoad()
			for at := d.at; at < 100; at += d.between(12, 30) {
				d.blip(at)
			}
			d.run(140)
			d.ridesThrough()
		},
		"doubt zeroes the limits at once": func(d *draw) {
			zeroed := math.Inf(1)
			d.hooks.OnSnapshot = func(s *rack.Snapshot) {
				if s.At.Seconds() > d.at && s.Limits.Charge.Current+s.Limits.Discharge.Current == 0 {
					zeroed = min(zeroed, s.At.Seconds())
				}
			}
			d.during(d.at, 0.7, oneOf(d, "contactors-lost", "current-sensor-lost", "port-lost"), "")
			d.run(d.at + 30)
			d.ridesThrough()
			d.want(zeroed < d.at+0.7, "the limits zero within the expiry, not at %v", zeroed)
		},
		"a thermistor chatters": func(d *draw) {
			d.anyInverter()
			d.anyLoad()
			d.pulses(d.at+20, d.between(2.5, 5), 0.12, "thermistor-open", "sensor = %d", d.sensor())
			d.run(d.at + 50)
			d.ridesThrough()
		},
		"one wrong sample at a slow poll": func(d *draw) {
			if d.link != "can" {
				poll := d.between(0.1, 0.9)
				d.set("poll = \"%vs\"\nexpiry = { cell = \"2.5s\", sensor = \"12s\" }", poll)
			}
			d.at += 10
			d.anyLoad()
			d.from(d.at, "sample-spike", "cell = %d, volts = %v", d.cell(), oneOf(d, d.between(0.1, 2.4), d.between(3.7, 5), 3.1))
			d.run(d.at + 32)
			d.ridesThrough()
		},
		"load steps on aged cells": func(d *draw) {
			d.set("hardware = { soc = \"%v %%\", soc_spread = \"1 %%\", temperature = \"%v C\" }", d.between(6, 97), d.between(3, 40))
			d.ageCells(3)
			d.anyInverter()
			for at := d.at; at < 120; at += oneOf(d, d.between(0.1, 2), d.between(2, 20)) {
				d.from(at, "load", "amps = %v", oneOf(d, 0, 140, -140, d.signed(0, 140)))
			}
			d.run(125)
			d.neverTrips()
		},
		"a charge to full, and back": func(d *draw) {
			d.bmus = 1
			d.set("hardware = { soc = \"97 %%\", soc_spread = \"%v %%\" }", d.between(0.1, 0.8))
			d.ageCells(2)
			d.anyInverter()
			d.from(0, "load", "amps = 140")
			d.from(d.between(150, 400), "load", "amps = %v", oneOf(d, 0, -140))
			d.run(480)
			d.neverTrips()
		},
		"a discharge to empty, and back": func(d *draw) {
			d.bmus = 1
			d.set("hardware = { soc = \"5 %%\", soc_spread = \"%v %%\" }", d.between(0.1, 1))
			d.ageCells(2)
			d.anyInverter()
			d.from(0, "load", "amps = -140")
			d.from(d.between(150, 400), "load", "amps = %v", oneOf(d, 0, 140))
			d.run(480)
			d.neverTrips()
		},
		"an inverter is 2 % high": func(d *draw) {
			d.from(0, "inverter", `delay = "3s", error = 0.02`)
			d.from(0, "current-offset", "amps = %v", d.signed(0, 2))
			d.from(d.at, "load", "amps = %v", d.signed(200, 300))
			d.run(d.at + 30)
			d.ridesThrough()
		},
		"a disconnect under load": func(d *draw) {
			d.anyInverter()
			d.from(0, "load", "amps = %v", d.signed(20, 140))
			d.command(d.at, rack.Disconnect)
			d.run(d.at + 5)
			d.opens(3.5)
			d.want(math.Abs(*d.OpenedAtA) < 6, "no load at the opening")
			d.ends(rack.Standby)
		},
		"a reconnect onto a link that is still charged": func(d *draw) {
			d.bmus = oneOf(d, 1, 8)
			d.anyLoad()
			d.command(d.at, rack.Disconnect)
			d.command(d.at+d.between(0.1, 5), rack.Connect)
			d.run(d.at + 10)
			d.neverTrips()
			d.ends(rack.Connected)
		},
		"a live bus fits": func(d *draw) {
			d.from(0, "bus-voltage", "offset = %v", d.signed(0, 2.7))
			d.run(8)
			d.ends(rack.Connected)
			d.want(len(d.Alarms) == 0, "no alarm")
		},
		"a live bus comes on as minus closes": func(d *draw) {
			d.command(0, rack.Disconnect)
			d.command(d.at, rack.Connect)
			d.from(d.at+d.between(0, 0.3), "bus-voltage", "offset = %v", d.signed(0, 2))
			d.run(d.at + 9)
			d.neverTrips()
			d.ends(rack.Connected)
		},
		"a steady current in the sensor's coarse range": func(d *draw) {
			d.set(`capacity = "1000 Ah"`)
			d.from(d.at-4, "load", "amps = %v", oneOf(d, 0, 295, -295))
			d.from(d.at, "load", "amps = %v", d.signed(301, 500))
			d.run(d.at + 15)
			d.neverTrips()
		},
		"a live bus goes away": func(d *draw) {
			d.during(0, d.at, "bus-voltage", "offset = %v", d.signed(4, 20))
			d.run(d.at + 25)
			d.neverTrips()
			d.ends(rack.Connected)
		},
		"an overvoltage is recovered": func(d *draw) {
			d.during(d.at, 12, "cell-voltage", "cell = %d, volts = %v", d.cell(), d.between(3.66, 3.85))
			d.command(d.at+4, rack.Recover)
			d.command(d.at+15, rack.Reset)
			offered := false
			d.hooks.OnSnapshot = func(s *rack.Snapshot) {
				dischargeOnly := s.Limits.Charge.Current == 0 && s.Limits.Discharge.Current == 14*rack.Ampere
				offered = offered || s.State == rack.Recovering && dischargeOnly
			}
			d.run(d.at + 19)
			d.want(offered, "14 A of discharge and no charge")
			d.ends(rack.Connected)
		},
		"a broken sensor is masked": func(d *draw) {
			sensor := d.sensor()
			d.set("masked_sensors = [%d]", sensor)
			if kind := oneOf(d, "thermistor-open", "thermistor-short", ""); kind != "" {
				d.from(oneOf(d, 0, d.at), kind, "sensor = %d", sensor)
			} else {
				d.from(oneOf(d, 0, d.at), "temperature", "sensor = %d, celsius = 120", sensor)
			}
			d.run(d.at + 8)
			d.ridesThrough()
			standsAlone := len(d.Alarms) == 1 && d.Alarms[0].ClearedS == nil && d.Alarms[0].Source.Code == rack.SensorMasked
			d.want(standsAlone && d.Alarms[0].Sensor == sensor && d.Final.Sensors[sensor-1].TemperatureC == nil, "only sensor-masked")
		},
	})
}

// go test ./internal/sim/scenario -run FieldDay -v -cycling
func TestAFieldDayCausesNoTrip(t *testing.T) {
	if !*cycling {
		t.Skip("it takes minutes; give -cycling")
	}
	*draws = 1
	eachDraw(t, map[string]func(*draw){"24 h": func(d *draw) {
		const day = 24 * 3600
		balanced, turns, wasCharging := false, 0, false
		d.hooks.OnSnapshot = func(s *rack.Snapshot) {
			balanced = balanced || slices.ContainsFunc(s.Cells, func(c rack.CellState) bool { return c.Balancing })
			if i := s.Current.Value; i > 50*rack.Ampere && !wasCharging || i < -50*rack.Ampere && wasCharging {
				wasCharging, turns = !wasCharging, turns+1
			}
		}
		d.bmus = 1
		d.set(`hardware.soc_spread = "1 %%"`)
		d.ageCells(2.5)
		d.from(0, "inverter", `delay = "3s", error = 0.02`)
		d.from(0, "cycle", "amps = 140")
		blips := 0
		for at := 60.0; at < day; at += d.between(60, 300) {
			d.blip(at)
			blips++
		}
		d.run(day)
		d.neverTrips()
		d.want(turns > 10 && (balanced || d.link == "can"), "cycling and balancing, not %d turns", turns)
		notices := map[string]int{}
		for _, a := range slices.DeleteFunc(d.Alarms, func(a scenario.Alarm) bool { return a.RaisedS < 10 }) {
			notices[a.Code]++
		}
		d.t.Logf("%s: %d turns, %d blips, notices %v", d.link, turns, blips, notices)
	}})
}
