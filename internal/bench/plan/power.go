package plan

import "github.com/rackbms/rackbms/internal/rack"

// fetResistance is what TI's design implies: 100 mA at 3.5 V through two 17 Ohm resistors.
const fetResistance = rack.Ohm

// Balancing is for one cell.
type Balancing struct {
	CurrentMA float64 `json:"current_ma"`
	// AverageMA is when odd and even cells take turns. Hours is the time to bleed the imbalance at that rate.
	AverageMA  float64 `json:"average_ma"`
	ResistorMW float64 `json:"resistor_mw"`
	Hours      float64 `json:"hours"`
}

func (in Input) balancing() Balancing {
	amps := rack.In(in.CellVoltage, rack.Volt) / rack.In(2*in.Resistor+fetResistance, rack.Ohm)
	return Balancing{
		CurrentMA: round(amps * 1e3), AverageMA: round(amps / 2 * 1e3),
		ResistorMW: round(amps * amps * rack.In(in.Resistor, rack.Ohm) * 1e3),
		Hours:      round(in.ampereHours(in.Imbalance) / (amps / 2)),
	}
}

func (in Input) ampereHours(s rack.Share) float64 {
	return rack.In(in.Capacity, rack.AmpereHour) * rack.In(s, rack.Whole)
}

// Supply is what a board draws from its cells in one mode. It leaves out their self-discharge.
type Supply struct {
	// Option is "rail", "low-cost", or "low-cost-unmatched" for that with its dummy loads off.
	Option string `json:"option"`
	Mode   string `json:"mode"`
	// MostUA and LeastUA are the currents of the cells that give the most and the least.
	MostUA  float64 `json:"most_ua"`
	LeastUA float64 `json:"least_ua"`
	// StorageDays is the time until the first cells are empty.
	StorageDays float64 `json:"storage_days"`
	// DriftPct is how far the cells move apart in 365 days, as a share of their capacity.
	DriftPct float64 `json:"drift_pct_year"`
}

// draw is a row of table 3-7 of the TIDA-010976 design guide, in microamperes.
type draw struct {
	railInput, radio float64
	monitors         [4]float64 // the base first
}

const lowVolts, highVolts = 63, 150

var measured = []struct {
	mode      string
	low, high draw
}{
	{"active", draw{558.6, 2670, [4]float64{11320, 11470, 11230, 11290}}, draw{274.2, 2670, [4]float64{11350, 11490, 11240, 11320}}},
	{"keep-alive", draw{37.3, 70.7, [4]float64{32.6, 3, 3, 3}}, draw{32, 70.6, [4]float64{32, 3.5, 3.3, 3.2}}},
}

// between interpolates the rows, and keeps to the nearer one outside them.
func between(low, high draw, volts float64) draw {
	w := max(0, min(1, (volts-lowVolts)/(highVolts-lowVolts)))
	mix := func(a, b float64) float64 { return a + w*(b-a) }
	d := draw{railInput: mix(low.railInput, high.railInput), radio: mix(low.radio, high.radio)}
	for i := range d.monitors {
		d.monitors[i] = mix(low.monitors[i], high.monitors[i])
	}
	return d
}

func (in Input) supply() (rows []Supply) {
	add := func(option, mode string, common, onBase, onOthers float64, d draw) {
		most, least := d.monitors[0]+onBase, d.monitors[0]+onBase
		for _, ua := range d.monitors[1:min(in.Monitors, len(d.monitors))] {
			most, least = max(most, ua+onOthers), min(least, ua+onOthers)
		}
		rows = append(rows, Supply{
			Option: option, Mode: mode, MostUA: round(most + common), LeastUA: round(least + common),
			StorageDays: round(in.ampereHours(in.Stored) * 1e6 / (most + common) / 24),
			DriftPct:    round((most - least) / 1e6 * 365 * 24 / in.ampereHours(rack.Whole) * 100),
		})
	}
	for _, m := range measured {
		d := between(m.low, m.high, float64(in.Monitors*in.Cells)*rack.In(in.CellVoltage, rack.Volt))
		add("rail", m.mode, d.railInput, 0, 0, d)
		// The base monitor's regulator is linear, so its cells give the radio's whole current.
		// Monitors that are shut down cannot hold their dummy loads on.
		if m.mode == "active" {
			add("low-cost", m.mode, 0, d.radio, d.radio, d)
			add("low-cost-unmatched", m.mode, 0, d.radio, 0, d)
		} else {
			add("low-cost", m.mode, 0, d.radio, 0, d)
		}
	}
	return rows
}
