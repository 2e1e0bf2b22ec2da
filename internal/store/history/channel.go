package history

import (
	"slices"
	"strconv"
	"strings"

	"github.com/rackbms/rackbms/internal/rack"
)

// Channel names one recorded quantity: a constant below, "cell217" or "sensor5".
type Channel string

// The channels of a rack as a whole.
const (
	Current        Channel = "current"
	Voltage        Channel = "voltage" // the sum of the cells
	PackVoltage    Channel = "pack"
	BusVoltage     Channel = "bus"
	SOC            Channel = "soc"
	ChargeLimit    Channel = "charge_limit"
	DischargeLimit Channel = "discharge_limit"
	// LowCell and HighCell are the rack's band of cell voltages, and Coldest and Hottest that of its temperatures.
	LowCell  Channel = "low_cell"
	HighCell Channel = "high_cell"
	Coldest  Channel = "coldest"
	Hottest  Channel = "hottest"
)

// CellChannel returns the channel of a cell's voltage.
func CellChannel(c rack.Cell) Channel { return Channel("cell" + strconv.Itoa(int(c))) }

// SensorChannel returns the channel of a thermistor's temperature.
func SensorChannel(s rack.Sensor) Channel { return Channel("sensor" + strconv.Itoa(int(s))) }

// unit is a unit's symbol, and how many decimal places of it package rack counts in.
type unit struct {
	symbol   string
	decimals int
}

var (
	volts   = unit{"V", 6}
	amperes = unit{"A", 6}
	degrees = unit{"C", 2}
	percent = unit{"%", 4}
)

// source says where a channel is stored: in a fixed column, or as a numbered cell or sensor.
type source struct {
	name Channel
	unit
	column, cell, sensor int
	// bit is set for a channel of 0 or 1 that is one bit of its column, known only where the bits of needs are set.
	bit, needs int64
}

// switchChannels are the contactors' feedback and commands. Summaries do not hold them.
var switchChannels = []source{
	{name: "minus_closed", column: colContacts, bit: minusClosed},
	{name: "precharge_closed", column: colContacts, bit: prechargeClosed},
	{name: "plus_closed", column: colContacts, bit: plusClosed},
	{name: "minus_driven", column: colContacts, bit: minusDriven, needs: drivenRecorded},
	{name: "precharge_driven", column: colContacts, bit: prechargeDriven, needs: drivenRecorded},
	{name: "plus_driven", column: colContacts, bit: plusDriven, needs: drivenRecorded},
}

// switchValue returns a switch channel's value in a stored column.
func (s source) switchValue(bits int64) int64 {
	if bits == missing || bits&s.needs != s.needs {
		return missing
	}
	return min(bits&s.bit, 1)
}

var rackChannels = []source{
	{name: Current, unit: amperes, column: colCurrent},
	{name: Voltage, unit: volts, column: colVoltage},
	{name: PackVoltage, unit: volts, column: colPack},
	{name: BusVoltage, unit: volts, column: colBus},
	{name: SOC, unit: percent, column: colSOC},
	{name: ChargeLimit, unit: amperes, column: colChargeLimit},
	{name: DischargeLimit, unit: amperes, column: colDischargeLimit},
	{name: LowCell, unit: volts, column: colLowCell},
	{name: HighCell, unit: volts, column: colHighCell},
	{name: Coldest, unit: degrees, column: colColdest},
	{name: Hottest, unit: degrees, column: colHottest},
}

func (c Channel) source() (source, error) {
	var names []string
	for _, s := range slices.Concat(rackChannels, switchChannels) {
		if s.name == c {
			return s, nil
		}
		names = append(names, string(s.name))
	}
	if n, ok := c.numberAfter("cell"); ok {
		return source{name: c, unit: volts, cell: n}, nil
	}
	if n, ok := c.numberAfter("sensor"); ok {
		return source{name: c, unit: degrees, sensor: n}, nil
	}
	return source{}, badRequest("%q is not a channel; use cell1, sensor1 and so on, or one of %s", c, strings.Join(names, ", "))
}

// numberAfter reads the number in a channel that a user has typed, such as "cell217".
func (c Channel) numberAfter(prefix string) (int, bool) {
	digits, found := strings.CutPrefix(string(c), prefix)
	n, err := strconv.ParseUint(digits, 10, strconv.IntSize-1)
	return int(n), found && err == nil && n > 0
}

// in returns the channel's full-rate column, or 0 if the layout lacks it.
func (s source) in(l layout) int {
	switch {
	case s.cell > l.cells || s.sensor > l.sensors:
		return 0
	case s.cell > 0:
		return colCells + s.cell - 1
	case s.sensor > 0:
		return l.firstSensor() + s.sensor - 1
	}
	return s.column
}
