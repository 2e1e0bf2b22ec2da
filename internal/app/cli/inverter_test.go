package cli

import (
	"encoding/json"
	"math"
	"runtime"
	"strings"
	"syscall"
	"testing"

	"github.com/rackbms/rackbms/internal/serve/servetest"
	"github.com/rackbms/rackbms/internal/serve/view"
	"github.com/rackbms/rackbms/internal/support/testenv"
)

// pylontechInverter asks with python-can, and decodes by the protocol's document alone. It prints a line of JSON for each answer.
const pylontechInverter = `
import can, json, struct, sys, time

bus = can.Bus(interface="slcan", channel=sys.argv[1], bitrate=500000, sleep_after_open=0)

def ask(what, last):
    bus.send(can.Message(arbitration_id=0x4200, data=[what] + [0] * 7, is_extended_id=True))
    frames = {}
    while last not in frames and (m := bus.recv(2)):
        frames[m.arbitration_id - 1] = bytes(m.data)
    return frames

while True:
    f = ask(2, 0x7340) | ask(0, 0x4290)
    if len(f) == 13:
        volts, amps, celsius, soc, soh = struct.unpack("<HHHBB", f[0x4210])
        high, low, charge, discharge = struct.unpack("<HHHH", f[0x4220])
        print(json.dumps({
            "voltage_v": volts / 10, "current_a": (amps - 30000) / 10, "soc_pct": soc, "celsius": (celsius - 1000) / 10,
            "charge_voltage_v": high / 10, "discharge_voltage_v": low / 10,
            "charge_limit_a": (charge - 30000) / 10, "discharge_limit_a": (30000 - discharge) / 10,
            "status": f[0x4250][0] & 7, "forbidden": f[0x4280][:2].hex(), "cells": struct.unpack("<H", f[0x7320][:2])[0],
            "name": (f[0x7330] + f[0x7340]).rstrip(b"\0").decode(),
        }), flush=True)
    time.sleep(0.2)
`

type inverterReading struct {
	view.Summary
	Celsius       float64
	Status, Cells int
	Forbidden     string
}

func latestReading(p *servetest.Process) (r inverterReading) {
	if lines := strings.Split(p.Stdout.String(), "\n"); len(lines) > 1 {
		_ = json.Unmarshal([]byte(lines[len(lines)-2]), &r)
	}
	return r
}

func TestPythonCANReadsTheDemo(t *testing.T) {
	t.Parallel()
	if runtime.GOOS != "linux" || testing.Short() {
		t.Skip("runs for seconds in real time, with Linux's signals and pseudo-terminals")
	}
	python := testenv.Python(t, "can", "serial")
	// Just off real time, the rack runs on the paced clock, where a busy machine cannot make it late.
	s := &testSite{T: t}
	s.controller = servetest.Start(t, "rackbms", "demo", "--link", "chain", "--bmus", "4", "--speed", "0.9",
		"--listen", "127.0.0.1:0", "--inverter", "pylontech-hv")
	s.url, _, _ = strings.Cut(s.printed("Dashboard"), "#")
	inverter := servetest.Start(t, python, "-c", pylontechInverter, strings.TrimPrefix(s.printed("Inverter's adapter"), "slcan:"))

	var got inverterReading
	near := func(a, b *float64, within float64) bool { return a != nil && b != nil && math.Abs(*a-*b) <= within }
	defer func() { t.Logf("the inverter last read %+v", got) }()
	api := s.await("the inverter reads what the API shows", func(r view.Rack) bool {
		got = latestReading(inverter)
		return got.Status == 2 && *got.CurrentA < -80 &&
			r.DischargeLimitA == got.DischargeLimitA && r.ChargeLimitA == got.ChargeLimitA &&
			near(r.CurrentA, got.CurrentA, 0.5) && near(r.VoltageV, got.VoltageV, 0.2) && near(r.SOCPct, got.SOCPct, 0.6)
	})
	// 208 cells x 3.58 V and x 2.70 V.
	if got.ChargeVoltageV != 744.6 || got.DischargeVoltageV != 561.6 || got.Forbidden != "0000" || got.Cells != 208 ||
		got.Name != "PYLONTECH" || got.Celsius < *api.Extremes.MinC || got.Celsius > *api.Extremes.MaxC {
		t.Error("the inverter's reading is wrong")
	}

	if status := s.controller.Stop(syscall.SIGTERM); status != 0 {
		t.Errorf("the demo ended with status %d", status)
	}
	servetest.Eventually(t, "the inverter's last reading has zero limits", func() bool {
		got = latestReading(inverter)
		return got.ChargeLimitA == 0 && got.DischargeLimitA == 0 && got.Forbidden == "aaaa" && got.ChargeVoltageV == 744.6
	})
}
