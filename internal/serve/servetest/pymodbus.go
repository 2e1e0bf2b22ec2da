package servetest

import (
	"encoding/json"
	"net"
	"os/exec"
	"strconv"
	"strings"
	"testing"

	"github.com/rackbms/rackbms/internal/support/testenv"
)

// walk finds the models as any SunSpec client does: from the marker, by their lengths.
const walk = `
import json, sys
from pymodbus.client import ModbusTcpClient

client = ModbusTcpClient(sys.argv[1], port=int(sys.argv[2]), timeout=10)
client.connect()

def read(address, count):
    values = []
    while len(values) < count:
        reply = client.read_holding_registers(address + len(values), count=min(125, count - len(values)), slave=int(sys.argv[3]))
        values += reply.registers
    return values

registers = read(40000, 4)
while registers[-2] != 0xFFFF:
    registers += read(40000 + len(registers), registers[-1] + 2)
print(json.dumps(registers))
`

// PymodbusRead reads a unit's whole SunSpec map with pymodbus.
func PymodbusRead(tb testing.TB, addr string, unit int) (values []uint16) {
	tb.Helper()
	host, port, _ := net.SplitHostPort(addr)
	cmd := exec.Command(testenv.Python(tb, "pymodbus.client"), "-c", walk, host, port, strconv.Itoa(unit))
	var stderr strings.Builder
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err == nil {
		err = json.Unmarshal(out, &values)
	}
	if err != nil {
		tb.Fatalf("pymodbus: %v\n%s", err, &stderr)
	}
	return values
}
