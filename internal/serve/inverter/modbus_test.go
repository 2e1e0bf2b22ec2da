package inverter

import (
	"net"
	"os/exec"
	"strings"
	"testing"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/serve/inverter/table"
	"github.com/rackbms/rackbms/internal/serve/servetest"
	"github.com/rackbms/rackbms/internal/support/testenv"
)

// openEMS makes the reads of OpenEMS's driver for the Powercube, and prints what it makes of them.
const openEMS = `
import struct, sys
from pymodbus.client import ModbusTcpClient

client = ModbusTcpClient(sys.argv[1], port=int(sys.argv[2]), timeout=10)
client.connect()
r = {}

def read(first, last):
    r.update(enumerate(client.read_holding_registers(first, count=last - first + 1, slave=1).registers, first))

def s32(at):
    return struct.unpack(">i", struct.pack(">HH", r[at], r[at + 1]))[0]

def show(name, b):
    running = r[b] & 7 in (1, 2, 3) and not r[b] & 0x78 and not r[b + 1] and not r[b + 0x32]
    print(name, "running" if running else "stopped", "status", r[b] & 7, "protections", r[b + 1], r[b + 3] / 10, "V", s32(b + 4) / 100, "A",
          r[b + 6] / 10, "C soc", r[b + 7], "soh", r[b + 0x20], "cycles", r[b + 8], "charge", r[b + 9] / 10, s32(b + 0xA) / 100,
          "discharge", r[b + 0xC] / 10, s32(b + 0xD) / 100, "paths", r[b + 0xF], "cells", r[b + 0x10], r[b + 0x11], r[b + 0x12],
          "module", r[b + 0x18] / 100, "kWh", s32(b + 0x2B), s32(b + 0x2D))

for span in (0x100A, 0x100C), (0x1100, 0x1132), (0x1136, 0x1139), (0x1148, 0x1149):
    read(*span)
print("racks", r[0x100C], r[0x1131], "modules", r[0x1136], "cells", r[0x1137], "forbidden", r[0x1138], r[0x1139])
show("all", 0x1100)
for n in range(1, r[0x1131] + 1):
    base = 0x0D00 + 0x700 * n
    read(base, base + 0x30)
    read(base + 0x32, base + 0x32)
    show(n, base)
`

type served struct{ *Inverter }

func (s served) Addr() string { return s.link.address() }

func readAsOpenEMS(t *testing.T, v *Inverter, want ...string) {
	host, port, _ := net.SplitHostPort(served{v}.Addr())
	out, err := exec.Command(testenv.Python(t, "pymodbus.client"), "-c", openEMS, host, port).CombinedOutput()
	if err != nil || strings.TrimSpace(string(out)) != strings.Join(want, "\n") {
		t.Errorf("the client read, with %v:\n%s\nwant:\n%s", err, out, strings.Join(want, "\n"))
	}
}

func noWait(s *Settings) { s.StopWait = 0 }

const rack1 = "running status 2 protections 0 1339.9 V -80.2 A 22.2 C soc 62 soh 97 cycles 123 " +
	"charge 1489.2 99.99 discharge 1123.2 -157.0 paths 3 cells 3242 3200 416 module 42.13 kWh 54000 51000"

func TestOpenEMSReadsARack(t *testing.T) {
	f := startRack(t, Powercube, servetest.NewRack("rack1"), noWait)
	readAsOpenEMS(t, f.Inverter, "racks 1 1 modules 32 cells 416 forbidden 0 0", "all "+rack1, "1 "+rack1)
}

func TestOpenEMSReadsABank(t *testing.T) {
	b := servetest.NewBank()
	f := start(t, settingsFor(Powercube, "bank1", noWait), Options{Banks: []rack.BankHandle{b}})
	readAsOpenEMS(t, f.Inverter, "racks 3 3 modules 32 cells 416 forbidden 0 0",
		"all running status 2 protections 0 1339.9 V -150.2 A 22.2 C soc 62 soh 97 cycles 123 "+
			"charge 1489.2 179.98 discharge 1123.2 -282.6 paths 3 cells 3300 3200 60 module 42.13 kWh 162000 153000",
		"1 "+rack1,
		"2 running status 2 protections 0 1340.0 V -70.0 A 22.2 C soc 62 soh 97 cycles 123 "+
			"charge 1489.2 99.99 discharge 1123.2 -157.0 paths 3 cells 3300 3200 60 module 42.13 kWh 54000 51000",
		"3 stopped status 0 protections 2 1340.4 V 0.0 A 22.2 C soc 62 soh 97 cycles 123 "+
			"charge 1489.2 0.0 discharge 1123.2 0.0 paths 0 cells 3700 3200 5 module 42.13 kWh 54000 51000")
}

func TestPowercubeShowsTheCabinet(t *testing.T) {
	r := servetest.NewRack("rack1")
	r.Change(func(s *rack.Snapshot) {
		s.Insulation, s.Fan = rack.Some(120_000*rack.Ohm), rack.Some(true)
		s.Alarms = []rack.Alarm{
			{Code: rack.InputActive, Name: "emergency-stop", Level: rack.Trip}, {Code: rack.InsulationLow, Level: rack.Notify},
		}
	})
	conn := servetest.Dial(t, served{startRack(t, Powercube, r, noWait).Inverter})
	servetest.ModbusExchange(t, conn, "01 03 110f 0001", "01 03 02 0043")
	servetest.ModbusExchange(t, conn, "01 03 1132 0001", "01 03 02 2000")
	servetest.ModbusExchange(t, conn, "01 03 1148 0002", "01 03 04 0078 0001")
}

func TestPowercubeRequests(t *testing.T) {
	r := servetest.NewRack("rack1")
	r.Change(func(s *rack.Snapshot) { s.State = rack.Asleep })
	f := startRack(t, Powercube, r, func(s *Settings) { s.Allow, s.AllowWrite = []table.Action{table.Wake}, []string{"127.0.0.1"} })
	conn := servetest.Dial(t, served{f.Inverter})
	for request, reply := range map[string]string{
		"01 03 1100 0001": "01 03 02 2000",
		"01 03 1138 0002": "01 03 04 0001 0001",
		"01 03 1b00 0001": "01 83 02", // a second rack
		"01 03 114f 0002": "01 83 02",
		"01 03 0000 0001": "01 83 02",
		"02 03 1100 0001": "02 83 0a",
		"01 06 1100 0055": "01 86 02",
		"01 06 1090 0001": "01 86 03",
		"01 06 1090 00aa": "01 86 01",
		"01 06 1090 0055": "01 06 1090 0055",
	} {
		servetest.ModbusExchange(t, conn, request, reply)
	}
	servetest.Eventually(t, "the wake", func() bool { return strings.Join(r.Commands(), "") == "wake by inverter 127.0.0.1" })

	r.Change(func(s *rack.Snapshot) { s.State = rack.Connected })
	go f.stop()
	servetest.Eventually(t, "the stop", f.stopping.Load)
	servetest.ModbusExchange(t, conn, "01 03 1109 0006", "01 03 0c 3a2c 0000 0000 2be0 0000 0000")
}
