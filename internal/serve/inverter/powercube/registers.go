package powercube

import (
	"math"
	"slices"

	"github.com/rackbms/rackbms/internal/serve/inverter/battery"
)

// format is the range of a register, or if wide, of two with the high word first.
type format struct {
	lowest, highest float64
	wide            bool
}

var (
	u16 = format{0, math.MaxUint16, false}
	s16 = format{math.MinInt16, math.MaxInt16, false}
	u32 = format{0, math.MaxUint32, true}
	s32 = format{math.MinInt32, math.MaxInt32, true}
)

type number struct {
	offset   int
	format   format
	quantity *battery.Quantity
	// step is negative where the sign is turned, and unknown is the raw value of an unknown quantity.
	step, unknown float64
}

// must is for the names in this file, which any test of the package compiles.
func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func register(offset int, f format, quantity string, step float64) number {
	return number{offset: offset, format: f, quantity: must(battery.QuantityNamed(quantity)), step: step}
}

// The registers of a block that are not listed here or among the flags read 0.
var numbers = []number{
	register(0x03, u16, "voltage", 0.1),
	register(0x04, s32, "current", 0.01),
	register(0x06, s16, "temperature", 0.1),
	register(0x07, u16, "soc", 1),
	register(0x08, u16, "cycles", 1),
	register(0x09, u16, "charge-voltage", 0.1),
	register(0x0A, s32, "charge-limit", 0.01),
	register(0x0C, u16, "discharge-voltage", 0.1),
	register(0x0D, s32, "discharge-limit", -0.01),
	register(0x10, u16, "highest-cell-voltage", 0.001),
	register(0x11, u16, "lowest-cell-voltage", 0.001),
	register(0x12, u16, "highest-cell", 1),
	register(0x13, u16, "lowest-cell", 1),
	register(0x14, s16, "highest-temperature", 0.1),
	register(0x15, s16, "lowest-temperature", 0.1),
	register(0x16, u16, "hottest-sensor", 1),
	register(0x17, u16, "coldest-sensor", 1),
	register(0x18, u16, "highest-module-voltage", 0.01),
	register(0x19, u16, "lowest-module-voltage", 0.01),
	register(0x1A, u16, "highest-module", 1),
	register(0x1B, u16, "lowest-module", 1),
	register(0x1C, s16, "highest-temperature", 0.1),
	register(0x1D, s16, "lowest-temperature", 0.1),
	register(0x1E, u16, "hottest-module", 1),
	register(0x1F, u16, "coldest-module", 1),
	{offset: 0x20, format: u16, quantity: must(battery.QuantityNamed("soh")), step: 1, unknown: 100},
	register(0x21, u32, "stored-energy", 1),
	register(0x2B, u32, "energy-in", 1000),
	register(0x2D, u32, "energy-out", 1000),
	register(0x31, u16, "racks", 1),
	register(0x36, u16, "modules", 1),
	register(0x37, u16, "cells", 1),
	register(0x48, u16, "insulation", 1000),
}

// flag sets some bits of a register.
type flag struct {
	offset int
	bits   uint16
	test   func(*battery.Battery) bool
}

var conditions battery.Conditions

// bitsFrom gives each name a bit, from the first upward. "" skips one.
func bitsFrom(offset, first int, level string, names ...string) (list []flag) {
	for i, name := range names {
		if name != "" {
			list = append(list, flag{offset, 1 << (first + i), must(conditions.Compile(name, level))})
		}
	}
	return list
}

const (
	voltageAlarms     = "cell-overvoltage|cell-undervoltage|rack-overvoltage|rack-undervoltage"
	temperatureAlarms = "overtemperature|undertemperature"
)

var alarmWord = []string{
	"cell-undervoltage", "cell-overvoltage", "rack-undervoltage", "rack-overvoltage",
	"undertemperature", "overtemperature", "undertemperature", "overtemperature",
	"charge-overcurrent", "discharge-overcurrent",
}

var flags = slices.Concat(
	// The status in bits 0 to 2 is 1 charging, 2 discharging, 3 idle, and 0, asleep, while off the bus.
	bitsFrom(0x00, 0, "any", "charging|idle", "discharging|idle"),
	bitsFrom(0x00, 3, "trip", "any-alarm", "overcurrent|short-circuit", voltageAlarms, temperatureAlarms),
	bitsFrom(0x00, 7, "warning", voltageAlarms, "overcurrent", temperatureAlarms),
	bitsFrom(0x00, 10, "any", "idle", "charging", "discharging", "off-bus"),
	bitsFrom(0x00, 14, "warning", "cooling-failed"),
	bitsFrom(0x01, 0, "trip", alarmWord...),
	bitsFrom(0x01, 10, "trip", "short-circuit"),
	bitsFrom(0x02, 0, "warning", alarmWord...),
	bitsFrom(0x0F, 0, "any", "main-closed", "main-closed", "precharge-closed", "", "heater-on", "", "fan-on"),
	bitsFrom(0x2F, 0, "any", "needs-charge"),
	bitsFrom(0x32, 0, "trip",
		"open-wire|adc-fault|cell-stale|voltage-mismatch|readings-frozen", "thermistor-fault|mux-fault|sensor-stale",
		"link-lost|bmu-lost", "", "", "contactor-fault|precharge-failed", "cell-collapse"),
	bitsFrom(0x32, 8, "trip", "chip-fault", "", "", "interlock-open", "insulation-low", "input:emergency-stop"),
	bitsFrom(0x38, 0, "any", "no-charge"),
	bitsFrom(0x39, 0, "any", "no-discharge"),
	bitsFrom(0x49, 0, "warning", "insulation-low"),
	bitsFrom(0x49, 1, "trip", "insulation-low"),
)
