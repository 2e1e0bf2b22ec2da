package fleet

import (
	"math"
	"strconv"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/store/history"
)

// stale is the NaN by which Prometheus marks that a series has no value.
const stale = 0x7ff0000000000002

// series is a metric's name, without "rackbms_", and perhaps one label of its
// own. The names are those of /metrics, so one dashboard serves both.
type series struct{ name, label, value string }

// emit takes the series of a sample, always in the same order, with the bits of their values.
type emit func(series, uint64)

func known[Q rack.Quantity](m rack.Maybe[Q], unit Q) uint64 {
	if !m.Valid {
		return stale
	}
	return math.Float64bits(rack.In(m.Value, unit))
}

func flag(set, valid bool) uint64 {
	m := rack.Maybe[int32]{Valid: valid}
	if set {
		m.Value = 1
	}
	return known(m, 1)
}

func extremes[Q rack.Quantity](all []rack.Maybe[Q]) (low, high rack.Maybe[Q], unknown float64) {
	for _, m := range all {
		switch {
		case !m.Valid:
			unknown++
		case !low.Valid:
			low, high = m, m
		default:
			low.Value, high.Value = min(low.Value, m.Value), max(high.Value, m.Value)
		}
	}
	return low, high, unknown
}

func rackSeries(s *history.Sample, put emit) {
	plain := func(name string, bits uint64) { put(series{name: name}, bits) }
	plain("rack_voltage_volts", known(s.Voltage, rack.Volt))
	plain("rack_pack_voltage_volts", known(s.Pack, rack.Volt))
	plain("rack_bus_voltage_volts", known(s.Bus, rack.Volt))
	plain("rack_current_amperes", known(s.Current, rack.Ampere))
	plain("rack_power_watts", known((&rack.Snapshot{Voltage: s.Voltage, Current: s.Current}).Power(), rack.Watt))
	plain("rack_soc_ratio", known(s.SOC, rack.Whole))
	plain("rack_charge_limit_amperes", known(rack.Some(s.ChargeLimit), rack.Ampere))
	plain("rack_discharge_limit_amperes", known(rack.Some(s.DischargeLimit), rack.Ampere))

	lowest, highest, unknownCells := extremes(s.Cells)
	plain("rack_cell_voltage_min_volts", known(lowest, rack.Volt))
	plain("rack_cell_voltage_max_volts", known(highest, rack.Volt))
	plain("rack_unknown_cells", math.Float64bits(unknownCells))
	coldest, hottest, unknownSensors := extremes(s.Sensors)
	plain("rack_temperature_min_celsius", known(coldest, rack.Degree))
	plain("rack_temperature_max_celsius", known(hottest, rack.Degree))
	plain("rack_unknown_sensors", math.Float64bits(unknownSensors))
	var balancing float64
	for _, b := range s.Balancing {
		if b {
			balancing++
		}
	}
	plain("rack_balancing_cells", math.Float64bits(balancing))

	c, valid := s.Contacts.Value, s.Contacts.Valid
	put(series{"rack_contactor_closed", "contactor", "minus"}, flag(c.Minus, valid))
	put(series{"rack_contactor_closed", "contactor", "precharge"}, flag(c.Precharge, valid))
	put(series{"rack_contactor_closed", "contactor", "plus"}, flag(c.Plus, valid))
	plain("rack_interlock_whole", flag(c.Interlock, valid))
	for _, state := range rack.States() {
		put(series{"rack_state", "state", string(state)}, flag(s.State == state, true))
	}
}

func cellSeries(s *history.Sample, put emit) {
	for i, v := range s.Cells {
		put(series{"cell_voltage_volts", "cell", strconv.Itoa(i + 1)}, known(v, rack.Volt))
	}
	for i, t := range s.Sensors {
		put(series{"sensor_temperature_celsius", "sensor", strconv.Itoa(i + 1)}, known(t, rack.Degree))
	}
}
