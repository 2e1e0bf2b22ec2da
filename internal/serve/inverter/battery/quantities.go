package battery

import (
	"fmt"
	"math"
	"slices"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/suggest"
)

type value = rack.Maybe[float64]

// Quantity is a figure that a table can name.
type Quantity struct {
	Name, Unit string
	Rounding   Rounding
	Help       string
	// Of gives it in its unit.
	Of func(*Battery) value
}

// Number is the unit of a cell's, a sensor's or a module's number, which counts from 1.
const Number = "no."

// Rounding is the direction in which a quantity is brought to a field's step. A limit goes to its safe side.
type Rounding uint8

// The directions.
const (
	Nearest Rounding = iota
	Down
	Up
)

// HasNoCeiling reports whether a value above a field's range is healthy, and rightly told as the top of that range.
func (q *Quantity) HasNoCeiling() bool { return q.Unit == "Ohm" }

// IsLimit reports whether the quantity is a limit of current or power, which a stop sets to zero.
func (q *Quantity) IsLimit() bool { return q.Rounding == Down && (q.Unit == "A" || q.Unit == "W") }

// Steps returns a value as a whole number of steps.
func (q *Quantity) Steps(x, step float64) float64 {
	const slack = 1e-6 // 0.3 / 0.1 is just below 3
	switch q.Rounding {
	case Down:
		return math.Floor(x/step + slack)
	case Up:
		return math.Ceil(x/step - slack)
	case Nearest:
	}
	return math.Round(x / step)
}

var quantities = []Quantity{
	{"voltage", "V", Nearest, "The sum of the cells, or the meter's reading while a cell is unknown",
		func(b *Battery) value { return in(b.Voltage, rack.Volt) }},
	{"bus-voltage", "V", Nearest, "Measured on the inverter's side of the contactors",
		func(b *Battery) value { return in(b.Bus, rack.Volt) }},
	{"current", "A", Nearest, "Positive when charging",
		func(b *Battery) value { return in(b.Current, rack.Ampere) }},
	{"power", "W", Nearest, "Positive when charging",
		func(b *Battery) value { return in(b.Power(), rack.Watt) }},
	{"soc", "%", Nearest, "State of charge",
		func(b *Battery) value { return in(b.Estimate.SOC, rack.Percent) }},
	{"soh", "%", Nearest, "State of health",
		func(b *Battery) value { return in(b.soh(), rack.Percent) }},
	{"charge-limit", "A", Down, "The current limit for charging",
		func(b *Battery) value { return always(b.Limits.Charge.Current, rack.Ampere) }},
	{"discharge-limit", "A", Down, "The current limit for discharging, positive",
		func(b *Battery) value { return always(b.Limits.Discharge.Current, rack.Ampere) }},
	{"charge-power-limit", "W", Down, "The charge limit times the voltage",
		func(b *Battery) value { return b.powerAt(b.Limits.Charge) }},
	{"discharge-power-limit", "W", Down, "The discharge limit times the voltage, positive",
		func(b *Battery) value { return b.powerAt(b.Limits.Discharge) }},
	{"charge-voltage", "V", Down, "The voltage limit for charging",
		func(b *Battery) value { return always(b.Limits.ChargeVoltage, rack.Volt) }},
	{"discharge-voltage", "V", Up, "The voltage limit for discharging",
		func(b *Battery) value { return always(b.Limits.DischargeVoltage, rack.Volt) }},
	{"highest-cell-voltage", "V", Nearest, "Of the live cells",
		func(b *Battery) value { return at(b.Extremes.HighCell, b.Extremes.HighVoltage, rack.Volt) }},
	{"lowest-cell-voltage", "V", Nearest, "Of the live cells",
		func(b *Battery) value { return at(b.Extremes.LowCell, b.Extremes.LowVoltage, rack.Volt) }},
	{"highest-cell", Number, Nearest, "Its number in its rack",
		func(b *Battery) value { return number(b.Extremes.HighCell) }},
	{"lowest-cell", Number, Nearest, "Its number in its rack",
		func(b *Battery) value { return number(b.Extremes.LowCell) }},
	{"temperature", "C", Nearest, "The mean of the live sensors",
		func(b *Battery) value { return b.MeanCelsius }},
	{"highest-temperature", "C", Nearest, "Of the live sensors",
		func(b *Battery) value { return at(b.Extremes.HotSensor, b.Extremes.Hottest, rack.Degree) }},
	{"lowest-temperature", "C", Nearest, "Of the live sensors",
		func(b *Battery) value { return at(b.Extremes.ColdSensor, b.Extremes.Coldest, rack.Degree) }},
	{"hottest-sensor", Number, Nearest, "Its number in its rack",
		func(b *Battery) value { return number(b.Extremes.HotSensor) }},
	{"coldest-sensor", Number, Nearest, "Its number in its rack",
		func(b *Battery) value { return number(b.Extremes.ColdSensor) }},
	{"highest-module-voltage", "V", Nearest, "Of the modules whose cells are all live",
		func(b *Battery) value { return at(b.Modules.High, b.Modules.HighVoltage, rack.Volt) }},
	{"lowest-module-voltage", "V", Nearest, "Of the modules whose cells are all live",
		func(b *Battery) value { return at(b.Modules.Low, b.Modules.LowVoltage, rack.Volt) }},
	{"highest-module", Number, Nearest, "Its number in its rack",
		func(b *Battery) value { return number(b.Modules.High) }},
	{"lowest-module", Number, Nearest, "Its number in its rack",
		func(b *Battery) value { return number(b.Modules.Low) }},
	{"hottest-module", Number, Nearest, "The module with the hottest sensor",
		func(b *Battery) value { return number(b.Modules.Hottest) }},
	{"coldest-module", Number, Nearest, "The module with the coldest sensor",
		func(b *Battery) value { return number(b.Modules.Coldest) }},
	{"insulation", "Ohm", Nearest, "The resistance to earth; in a bank, the lowest",
		func(b *Battery) value { return in(b.Insulation, rack.Ohm) }},
	{"stored-energy", "Wh", Nearest, "What can be drawn before the first cell is empty",
		func(b *Battery) value { return in(b.Estimate.Stored, rack.WattHour) }},
	{"energy-in", "Wh", Down, "Charged in the battery's life",
		func(b *Battery) value { return in(b.life().EnergyIn, rack.WattHour) }},
	{"energy-out", "Wh", Down, "Discharged in the battery's life",
		func(b *Battery) value { return in(b.life().EnergyOut, rack.WattHour) }},
	{"cycles", "", Down, "Equivalent full cycles; in a bank, of the most used rack",
		func(b *Battery) value { return b.life().Cycles }},
	{"capacity", "Ah", Nearest, "Rated; in a bank, of the racks on the bus",
		func(b *Battery) value { return always(b.Rating.Capacity, rack.AmpereHour) }},
	{"nominal-voltage", "V", Nearest, "Rated",
		func(b *Battery) value { return rack.Some(nominalVolts(&b.Snapshot)) }},
	{"cells", "", Nearest, "In series",
		func(b *Battery) value { return count(b.Topology.Cells()) }},
	{"all-cells", "", Nearest, "In all racks",
		func(b *Battery) value { return count(b.Racks * b.Topology.Cells()) }},
	{"modules", "", Nearest, "In series",
		func(b *Battery) value { return count(b.Modules.Count) }},
	{"all-modules", "", Nearest, "In all racks",
		func(b *Battery) value { return count(b.Racks * b.Modules.Count) }},
	{"module-cells", "", Nearest, "In the largest module",
		func(b *Battery) value { return count(b.Modules.Cells) }},
	{"racks", "", Nearest, "In parallel",
		func(b *Battery) value { return count(b.Racks) }},
	{"connected-racks", "", Nearest, "On the bus",
		func(b *Battery) value { return count(b.Connected) }},
}

// Quantities returns every quantity.
func Quantities() []Quantity { return slices.Clone(quantities) }

// QuantityNamed finds a quantity.
func QuantityNamed(name string) (*Quantity, error) {
	var names []string
	for i := range quantities {
		if quantities[i].Name == name {
			return &quantities[i], nil
		}
		names = append(names, quantities[i].Name)
	}
	return nil, unknownName("quantity", name, names)
}

func unknownName(kind, name string, names []string) error {
	if len(suggest.Nearest(name, names, 1)) > 0 {
		return fmt.Errorf("%q is not a %s; %s", name, kind, suggest.Hint(name, names))
	}
	return fmt.Errorf("%q is not a %s; \"rackbms inverter names\" lists them", name, kind)
}

func in[Q rack.Quantity](m rack.Maybe[Q], unit Q) value {
	return value{Value: rack.In(m.Value, unit), Valid: m.Valid}
}

func always[Q rack.Quantity](q, unit Q) value { return rack.Some(rack.In(q, unit)) }

// at is an extreme, which is known if its place is.
func at[P ~int, Q rack.Quantity](place P, q, unit Q) value {
	return value{Value: rack.In(q, unit), Valid: place != 0}
}

func number[P ~int](place P) value { return value{Value: float64(place), Valid: place != 0} }

func count(n int) value { return rack.Some(float64(n)) }

func (b *Battery) soh() rack.Maybe[rack.Share] {
	if b.Condition == nil {
		return rack.Maybe[rack.Share]{}
	}
	return b.Condition.SOH
}

func (b *Battery) life() *rack.Lifetime {
	if b.Lifetime == nil {
		return new(rack.Lifetime)
	}
	return b.Lifetime
}

// powerAt is 0 while the voltage is unknown, since a limit is always a number.
func (b *Battery) powerAt(l rack.Limit) value {
	if !b.Voltage.Valid {
		return rack.Some(0.0)
	}
	return rack.Some(rack.In(b.Voltage.Value, rack.Volt) * rack.In(l.Current, rack.Ampere))
}
