package protect

import (
	"cmp"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// The chemistries that have presets.
const (
	LFP       = "lfp"
	NMC       = "nmc"
	SodiumIon = "sodium-ion"
	LTO       = "lto"
)

const (
	mV      = rack.Millivolt
	celsius = rack.Degree
	pct     = rack.Percent
	ms      = time.Millisecond
)

// end holds the voltages at one end of a cell's range, from the inside outward.
type end struct {
	full, zero, rackTrip, notify, trip, lockout, hysteresis rack.Voltage
	// No trip may be set beyond farthestTrip, and no threshold beyond farthest.
	farthestTrip, farthest rack.Voltage
	// knee is where the curve begins to steepen, and recovered where a recovery ends.
	knee, recovered rack.Voltage
}

type chemistry struct {
	nominal rack.Voltage
	// Charging below coldestCharge harms the cells.
	coldestCharge rack.Temperature
	top, bottom   end
}

var chemistries = map[string]chemistry{
	LFP: {
		nominal: 3200 * mV, coldestCharge: -5 * celsius,
		top: end{
			full: 3500 * mV, zero: 3580 * mV, rackTrip: 3600 * mV, notify: 3600 * mV, trip: 3650 * mV, lockout: 3900 * mV,
			hysteresis: 50 * mV, farthestTrip: 3850 * mV, farthest: 4000 * mV, knee: 3400 * mV, recovered: 3450 * mV,
		},
		bottom: end{
			full: 2950 * mV, zero: 2700 * mV, rackTrip: 2600 * mV, notify: 2650 * mV, trip: 2500 * mV, lockout: 2000 * mV,
			hysteresis: 50 * mV, farthestTrip: 2000 * mV, farthest: 1500 * mV, knee: 3150 * mV, recovered: 3000 * mV,
		},
	},
	NMC: {
		nominal: 3650 * mV, coldestCharge: -5 * celsius,
		top: end{
			full: 4080 * mV, zero: 4180 * mV, rackTrip: 4200 * mV, notify: 4200 * mV, trip: 4250 * mV, lockout: 4350 * mV,
			hysteresis: 50 * mV, farthestTrip: 4350 * mV, farthest: 4500 * mV, knee: 4150 * mV, recovered: 4080 * mV,
		},
		bottom: end{
			full: 3300 * mV, zero: 3050 * mV, rackTrip: 2900 * mV, notify: 3000 * mV, trip: 2800 * mV, lockout: 2300 * mV,
			hysteresis: 50 * mV, farthestTrip: 2500 * mV, farthest: 2000 * mV, knee: 3450 * mV, recovered: 3300 * mV,
		},
	},
	// For a cell of 1.8 to 3.95 V. Other sodium-ion cells span 1.5 to 4.3 V.
	SodiumIon: {
		nominal: 3050 * mV, coldestCharge: -20 * celsius,
		top: end{
			full: 3800 * mV, zero: 3920 * mV, rackTrip: 3950 * mV, notify: 3950 * mV, trip: 4000 * mV, lockout: 4350 * mV,
			hysteresis: 50 * mV, farthestTrip: 4350 * mV, farthest: 4500 * mV, knee: 3900 * mV, recovered: 3800 * mV,
		},
		bottom: end{
			full: 2300 * mV, zero: 2000 * mV, rackTrip: 1900 * mV, notify: 1950 * mV, trip: 1800 * mV, lockout: 1200 * mV,
			hysteresis: 50 * mV, farthestTrip: 1400 * mV, farthest: 1000 * mV, knee: 2600 * mV, recovered: 2300 * mV,
		},
	},
	// For a cell of 1.5 to 2.7 V.
	LTO: {
		nominal: 2300 * mV, coldestCharge: -20 * celsius,
		top: end{
			full: 2560 * mV, zero: 2670 * mV, rackTrip: 2700 * mV, notify: 2700 * mV, trip: 2750 * mV, lockout: 3000 * mV,
			hysteresis: 50 * mV, farthestTrip: 2950 * mV, farthest: 3200 * mV, knee: 2500 * mV, recovered: 2550 * mV,
		},
		bottom: end{
			full: 1950 * mV, zero: 1700 * mV, rackTrip: 1600 * mV, notify: 1650 * mV, trip: 1500 * mV, lockout: 1100 * mV,
			hysteresis: 50 * mV, farthestTrip: 1200 * mV, farthest: 1000 * mV, knee: 2150 * mV, recovered: 2000 * mV,
		},
	},
}

// DefaultSettings returns the preset for a chemistry, with currents to suit a
// capacity. "" and 0 stand for LFP and 280 Ah. Validate refuses an unknown chemistry.
func DefaultSettings(name string, capacity rack.Charge) Settings {
	name, capacity = cmp.Or(name, LFP), cmp.Or(capacity, 280*rack.AmpereHour)
	c := cmp.Or(chemistries[name], chemistries[LFP])
	oneC := rack.Current(capacity)
	// What a current sensor can be trusted to tell from nothing.
	slight := max(oneC/100, 100*rack.Milliampere)
	return Settings{
		Chemistry: name, Capacity: capacity, MaxCharge: oneC / 2, MaxDischarge: oneC / 2,
		Alarms: defaultTable(c, capacity, slight),
		Limits: LimitSettings{
			CellHigh: c.top.taper(), CellLow: c.bottom.taper(), RackHigh: c.top.taper(), RackLow: c.bottom.taper(),
			ChargeHot:     Taper[rack.Temperature]{45 * celsius, 53 * celsius},
			ChargeCold:    Taper[rack.Temperature]{15 * celsius, 2 * celsius},
			DischargeHot:  Taper[rack.Temperature]{50 * celsius, 58 * celsius},
			DischargeCold: Taper[rack.Temperature]{-5 * celsius, -18 * celsius},
			Derate:        50 * rack.Percent, Hysteresis: 5 * rack.Percent, Hold: 5 * time.Second, Rise: 20 * time.Second,
		},
		Connecting: ConnectSettings{
			Feedback: 500 * ms, Gap: 2 * pct, Timeout: 5 * time.Second, CoolDown: 10 * time.Second,
			RiseTime: 400 * ms, Attempts: 3, BusWindow: 3 * rack.Volt, MostCurrent: 50 * rack.Ampere,
		},
		Opening: OpenSettings{
			Below: 2 * slight, Wait: time.Second, PlannedWait: 5 * time.Second,
			Breaking: 750 * rack.Ampere, FuseWait: 3 * time.Second,
		},
		Recover: RecoverSettings{
			Current: oneC / 20, Until: c.bottom.recovered, DownTo: c.top.recovered, Timeout: 30 * time.Minute,
		},
		Drain: DrainSettings{After: 10 * time.Minute, Fall: 10 * mV, Sleep: true},
	}
}

// SetDefaults implements tomlfile.Defaulter.
func (s *Settings) SetDefaults(given func(key string) string) {
	var capacity rack.Charge
	_ = capacity.UnmarshalText([]byte(given("capacity"))) // decoding reports it
	*s = DefaultSettings(given("chemistry"), capacity)
}

const (
	voltageDelay     = 100 * ms
	temperatureDelay = 500 * ms
)

func (e end) taper() Taper[rack.Voltage] { return Taper[rack.Voltage]{e.full, e.zero} }

func (e end) cellRow() Row[rack.Voltage] {
	return Row[rack.Voltage]{
		Notify: at(e.notify, voltageDelay), Trip: at(e.trip, voltageDelay), Lockout: at(e.lockout, voltageDelay),
		Hysteresis: e.hysteresis,
	}
}

func (e end) rackRow() Row[rack.Voltage] {
	return Row[rack.Voltage]{Trip: at(e.rackTrip, voltageDelay), Hysteresis: 20 * mV}
}

func temperatureRow(notify, trip rack.Temperature) Row[rack.Temperature] {
	return Row[rack.Temperature]{
		Notify: at(notify*celsius, temperatureDelay), Trip: at(trip*celsius, temperatureDelay), Hysteresis: 3 * celsius,
	}
}

// hotRow locks out where separators shrink and cells begin to heat themselves, beyond any trip that can be set.
func hotRow(notify, trip rack.Temperature) Row[rack.Temperature] {
	row := temperatureRow(notify, trip)
	row.Lockout = at(90*celsius, temperatureDelay)
	return row
}

var defaultShortCircuit = Row[rack.Share]{Lockout: at(700*pct, 0)}

func at[Q rack.Quantity](value Q, delay time.Duration) Stage[Q] {
	return Stage[Q]{Threshold[Q]{value, true}, delay}
}

func defaultTable(c chemistry, capacity rack.Charge, slight rack.Current) Table {
	const s = time.Second
	// A sensor's offset does not shrink with the cells.
	const sensorOffset = 3 * rack.Ampere
	return Table{
		CellOvervoltage: c.top.cellRow(), CellUndervoltage: c.bottom.cellRow(),
		RackOvervoltage: c.top.rackRow(), RackUndervoltage: c.bottom.rackRow(),
		OvertemperatureCharge: hotRow(50, 55), OvertemperatureDischarge: hotRow(50, 60),
		UndertemperatureCharge: temperatureRow(2, 0), UndertemperatureDischarge: temperatureRow(2, -20),
		// Both delays outlast the window, so that one jump of a reading is not a rise.
		TemperatureRise: Row[rack.Temperature]{
			Notify: at(10*celsius, 9*s), Trip: at(30*celsius, 5*s), Hysteresis: 5 * celsius,
		},
		VoltageSpread: Row[rack.Voltage]{Notify: at(300*mV, 10*s), Hysteresis: 50 * mV},
		TemperatureSpread: Row[rack.Temperature]{
			Notify: at(10*celsius, 10*s), Derate: at(15*celsius, 10*s), Hysteresis: 2 * celsius,
		},
		Overcurrent:     Row[rack.Share]{Notify: at(110*pct, s), Trip: at(125*pct, 500*ms), Hysteresis: 5 * pct},
		LimitIgnored:    Row[rack.Current]{Trip: at(slight, 5*s), Hysteresis: slight / 2},
		VoltageMismatch: Row[rack.Share]{Notify: at(2*pct, 5*s), Trip: at(4*pct, 2*s), Hysteresis: pct / 2},
		CellCollapse:    Row[rack.Voltage]{Notify: at(30*mV, 500*ms), Lockout: at(100*mV, 500*ms), Hysteresis: 10 * mV},
		ShortCircuit:    defaultShortCircuit,
		InsulationLow: Row[rack.Resistance]{
			Notify: at(300*rack.Ohm, 0), Trip: at(100*rack.Ohm, 5*s), Hysteresis: 25 * rack.Ohm,
		},
		ContactDrop: Row[rack.Voltage]{Notify: at(1500*mV, 10*s), Trip: at(3*rack.Volt, 5*s), Hysteresis: 500 * mV},

		Collapse: CollapseSettings{Resistance: 3, BottomKnee: c.bottom.knee, TopKnee: c.top.knee},
		Plausibility: PlausibilitySettings{
			VoltageStep: 5 * mV, Steady: max(slight/20, 50*rack.Milliampere),
			CurrentStep: 5 * slight, LeastDrop: 8 * mV, Unchanged: 10 * s,
		},
		OpenCurrent: at(max(2*slight, min(sensorOffset, rack.Current(capacity)/8)), 3*s),

		CountDown:        25 * pct,
		InverterDelay:    3500 * ms,
		InverterError:    2 * pct,
		ZeroLimitCharge:  Threshold[rack.Charge]{max(capacity/1000, rack.MilliampereHour), true},
		ZeroLimitCurrent: max(slight/10, 50*rack.Milliampere),
		Stall:            s,
		ExplainWithin:    5 * s,
		LongestShelving:  7 * 24 * time.Hour,
		ChargingAbove:    slight,
		RiseWindow:       2 * s,
		Responses:        defaultResponses(),
	}
}
