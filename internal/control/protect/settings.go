package protect

import (
	"encoding"
	"fmt"
	"strings"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

//go:generate go test -run TestGeneratedFilesAreCurrent -update

// Settings holds every threshold and delay. Start from DefaultSettings.
type Settings struct {
	Chemistry    string       `toml:"chemistry" help:"The cells' chemistry, lfp, nmc, sodium-ion or lto; it selects the defaults."`
	Capacity     rack.Charge  `toml:"capacity" help:"The capacity of one cell; the default currents follow it."`
	MaxCharge    rack.Current `toml:"max_charge" help:"The rated charge current."`
	MaxDischarge rack.Current `toml:"max_discharge" help:"The rated discharge current, as a positive number."`
	AutoConnect  bool         `toml:"auto_connect" help:"Connect unasked at the start and after a reset, unless the last word was a disconnect."`

	Alarms     Table           `toml:"alarms" help:"The alarm table."`
	Limits     LimitSettings   `toml:"limits" help:"The current limits that the inverter is given."`
	Connecting ConnectSettings `toml:"connecting" help:"How the contactors are closed."`
	Opening    OpenSettings    `toml:"opening" help:"How the contactors are opened."`
	Recover    RecoverSettings `toml:"recover" help:"Charging a rack that has tripped on undervoltage, or discharging one that has tripped on overvoltage."`
	Drain      DrainSettings   `toml:"drain" help:"An empty, tripped rack that its own boards are draining."`
}

// Table has the settings of each alarm: thresholds for those on measurements, and a Response for each condition.
type Table struct {
	CellOvervoltage           Row[rack.Voltage]     `toml:"cell_overvoltage" help:"Any cell's voltage."`
	CellUndervoltage          Row[rack.Voltage]     `toml:"cell_undervoltage" help:"Any cell's voltage."`
	RackOvervoltage           Row[rack.Voltage]     `toml:"rack_overvoltage" help:"The rack's voltage, given for one cell."`
	RackUndervoltage          Row[rack.Voltage]     `toml:"rack_undervoltage" help:"The rack's voltage, given for one cell."`
	OvertemperatureCharge     Row[rack.Temperature] `toml:"overtemperature_charge" help:"Any temperature while charging."`
	OvertemperatureDischarge  Row[rack.Temperature] `toml:"overtemperature_discharge" help:"Any temperature while discharging or at rest."`
	UndertemperatureCharge    Row[rack.Temperature] `toml:"undertemperature_charge" help:"Any temperature while charging."`
	UndertemperatureDischarge Row[rack.Temperature] `toml:"undertemperature_discharge" help:"Any temperature while discharging or at rest."`
	TemperatureRise           Row[rack.Temperature] `toml:"temperature_rise" help:"Any temperature's rise per minute."`
	VoltageSpread             Row[rack.Voltage]     `toml:"voltage_spread" help:"The highest cell less the lowest."`
	TemperatureSpread         Row[rack.Temperature] `toml:"temperature_spread" help:"The hottest sensor less the coldest."`
	Overcurrent               Row[rack.Share]       `toml:"overcurrent" help:"The current, as a share of max_charge or max_discharge."`
	LimitIgnored              Row[rack.Current]     `toml:"limit_ignored" help:"The current beyond the limit that the inverter was given."`
	VoltageMismatch           Row[rack.Share]       `toml:"voltage_mismatch" help:"The gap between the sum of the cells and the measured rack voltage."`
	CellCollapse              Row[rack.Voltage]     `toml:"cell_collapse" help:"A cell's fall against its neighbours, beyond what the current explains: within 6 s, or to trip or lock out, within a minute."`
	ShortCircuit              Row[rack.Share]       `toml:"short_circuit" help:"The current, as a share of the greatest of max_charge, max_discharge and 0.5C."`
	ContactDrop               Row[rack.Voltage]     `toml:"contact_drop" help:"The voltage across the closed contactors, which is a contactor-fault."`
	InsulationLow             Row[rack.Resistance]  `toml:"insulation_low" help:"The insulation resistance to earth, for each volt of the rack."`

	Collapse     CollapseSettings     `toml:"collapse" help:"What explains a healthy cell's fall against its neighbours."`
	Plausibility PlausibilitySettings `toml:"plausibility" help:"How the current sensor is held against the cells."`
	OpenCurrent  Stage[rack.Current]  `toml:"open_current,inline" help:"A current through open contactors locks out as a weld."`

	CountDown        rack.Share             `toml:"count_down" help:"How fast a delay runs back while its cause is away, as a share of how fast it runs up."`
	InverterDelay    time.Duration          `toml:"inverter_delay" help:"How late the inverter may follow a limit."`
	InverterError    rack.Share             `toml:"inverter_error" help:"By what share of a limit the inverter may exceed it."`
	ZeroLimitCharge  Threshold[rack.Charge] `toml:"zero_limit_charge" help:"This much charge against a limit of zero is limit-ignored."`
	ZeroLimitCurrent rack.Current           `toml:"zero_limit_current" help:"The least current that counts towards that charge."`
	Stall            time.Duration          `toml:"stall" help:"A control loop that stands still for this long is a controller-fault."`
	ChargingAbove    rack.Current           `toml:"charging_above" help:"The rack counts as charging above this current."`
	RiseWindow       time.Duration          `toml:"rise_window" help:"The time over which a temperature's rise is measured."`
	ExplainWithin    time.Duration          `toml:"explain_within" help:"A fault that begins this soon after a trip, and explains it, is its first cause."`
	LongestShelving  time.Duration          `toml:"longest_shelving" help:"The longest that an operator may shelve a notice."`

	Responses
}

// CollapseSettings describes healthy cells to the check for cell-collapse.
type CollapseSettings struct {
	Resistance float64      `toml:"resistance" help:"How many times its neighbours' resistance a cell may have, until a step of current has shown it."`
	BottomKnee rack.Voltage `toml:"bottom_knee" help:"Below this the emptiest cell runs ahead of the others in a discharge."`
	TopKnee    rack.Voltage `toml:"top_knee" help:"Above this the fullest cell runs ahead of the others in a charge, and comes back afterwards."`
}

// PlausibilitySettings says what is evidence for current-implausible.
type PlausibilitySettings struct {
	VoltageStep rack.Voltage  `toml:"voltage_step" help:"A step of the mean cell voltage that needs a step of current."`
	Steady      rack.Current  `toml:"steady" help:"A current that stays within this range has not stepped."`
	CurrentStep rack.Current  `toml:"current_step" help:"A step of current that needs a step of the cells."`
	LeastDrop   rack.Voltage  `toml:"least_drop" help:"The least by which a step of 1C moves a cell."`
	Unchanged   time.Duration `toml:"unchanged" help:"A noisy sensor that repeats one value for this long is stuck."`
}

// Row is an alarm on a measured quantity.
type Row[Q rack.Quantity] struct {
	Notify     Stage[Q] `toml:"notify,inline"`
	Derate     Stage[Q] `toml:"derate,inline"`
	Trip       Stage[Q] `toml:"trip,inline"`
	Lockout    Stage[Q] `toml:"lockout,inline"`
	Hysteresis Q        `toml:"hysteresis"`
}

func (r *Row[Q]) stages() [levelCount]Stage[Q] {
	return [levelCount]Stage[Q]{rack.Notify: r.Notify, rack.Derate: r.Derate, rack.Trip: r.Trip, rack.Lockout: r.Lockout}
}

// Stage is one level of a Row. It is reached once the value has been at or beyond At for Delay in all.
type Stage[Q rack.Quantity] struct {
	At    Threshold[Q]  `toml:"at"`
	Delay time.Duration `toml:"delay"`
}

// Threshold is a quantity, or "off", which the zero value is.
type Threshold[Q rack.Quantity] struct {
	Value Q
	On    bool
}

func (t Threshold[Q]) String() string {
	if !t.On {
		return "off"
	}
	return fmt.Sprint(t.Value)
}

// MarshalText writes what UnmarshalText reads.
func (t Threshold[Q]) MarshalText() ([]byte, error) { return []byte(t.String()), nil }

// UnmarshalText reads a quantity with its unit, or "off".
func (t *Threshold[Q]) UnmarshalText(text []byte) error {
	if strings.EqualFold(strings.TrimSpace(string(text)), "off") {
		*t = Threshold[Q]{}
		return nil
	}
	if err := any(&t.Value).(encoding.TextUnmarshaler).UnmarshalText(text); err != nil {
		return fmt.Errorf(`%w, or "off"`, err)
	}
	t.On = true
	return nil
}

// Response is an alarm on a condition that either stands or does not.
type Response struct {
	Level rack.Level    `toml:"level"`
	Delay time.Duration `toml:"delay"`
}

// response returns how a condition is answered.
func (r *Responses) response(t rack.AlarmType) Response {
	if setting := r.byCode(t.Code); setting != nil {
		return *setting
	}
	return Response{t.Level, t.Delay}
}

func defaultResponses() (r Responses) {
	for _, t := range rack.AlarmTypes() {
		if setting := r.byCode(t.Code); setting != nil {
			*setting = Response{t.Level, t.Delay}
		}
	}
	return r
}

// LimitSettings shapes the current limits.
type LimitSettings struct {
	CellHigh      Taper[rack.Voltage]     `toml:"cell_high,inline" help:"The charge limit against the highest cell."`
	CellLow       Taper[rack.Voltage]     `toml:"cell_low,inline" help:"The discharge limit against the lowest cell."`
	RackHigh      Taper[rack.Voltage]     `toml:"rack_high,inline" help:"The charge limit against the rack's voltage, given for one cell."`
	RackLow       Taper[rack.Voltage]     `toml:"rack_low,inline" help:"The discharge limit against the rack's voltage, given for one cell."`
	ChargeHot     Taper[rack.Temperature] `toml:"charge_hot,inline" help:"The charge limit against the hottest sensor."`
	ChargeCold    Taper[rack.Temperature] `toml:"charge_cold,inline" help:"The charge limit against the coldest sensor."`
	DischargeHot  Taper[rack.Temperature] `toml:"discharge_hot,inline" help:"The discharge limit against the hottest sensor."`
	DischargeCold Taper[rack.Temperature] `toml:"discharge_cold,inline" help:"The discharge limit against the coldest sensor."`

	Derate     rack.Share    `toml:"derate" help:"The share of the rated current that is left while a derate alarm stands."`
	Hysteresis rack.Share    `toml:"hysteresis" help:"A tapered limit rises only when it can gain this share of the rated current."`
	Hold       time.Duration `toml:"hold" help:"How long there must be room before a limit rises."`
	Rise       time.Duration `toml:"rise" help:"How long a limit takes from zero to the rated current."`
}

// Taper is a straight line from the rated current at Full to none at Zero.
type Taper[Q rack.Quantity] struct {
	Full Q `toml:"full"`
	Zero Q `toml:"zero"`
}

// ConnectSettings describes the precharge.
type ConnectSettings struct {
	Feedback    time.Duration `toml:"feedback" help:"How long a feedback contact may lag its coil, closing or opening."`
	Gap         rack.Share    `toml:"gap" help:"The precharge is done when the DC link is within this share of the rack's voltage."`
	Timeout     time.Duration `toml:"timeout" help:"A precharge fails after this long. Where the DC link is not measured, it always lasts this long."`
	CoolDown    time.Duration `toml:"cool_down" help:"How long the resistor rests after a failed precharge."`
	RiseTime    time.Duration `toml:"rise_time" help:"A precharge fails as soon as the DC link has not risen for this long."`
	Attempts    int           `toml:"attempts" help:"So many failed precharges in a row lock the rack out."`
	BusWindow   rack.Voltage  `toml:"bus_window" help:"The rack closes onto a live bus only within this of its own voltage."`
	MostCurrent rack.Current  `toml:"most_current" help:"The most that the resistor can pass, as 1500 V through 30 Ohm. More, with no gap, shows a welded plus."`
}

// OpenSettings describes the wait between zeroing the limits and opening.
type OpenSettings struct {
	Below       rack.Current  `toml:"below" help:"The contactors open as soon as the current is below this."`
	Wait        time.Duration `toml:"wait" help:"On a trip they open after this long, if they can break the current."`
	PlannedWait time.Duration `toml:"planned_wait" help:"On a disconnect or a stop they open after this long, or after wait if that is longer."`
	Breaking    rack.Current  `toml:"breaking" help:"The most that they can break, from their data sheet; it counts as at least the overcurrent trip."`
	FuseWait    time.Duration `toml:"fuse_wait" help:"Above that current they stay closed for up to this long, so that the fuse can blow."`
}

// Longest returns the most time that the contactors stay closed once the limits are zero.
func (o OpenSettings) Longest() time.Duration { return max(o.Wait, o.PlannedWait, o.FuseWait) }

// DrainSettings says when boards count as draining a tripped rack whose lowest cell has no discharge limit left.
type DrainSettings struct {
	After time.Duration `toml:"after" help:"How long the rack must have been so."`
	Fall  rack.Voltage  `toml:"fall" help:"How far the lowest cell must have fallen meanwhile."`
	Sleep bool          `toml:"sleep" help:"Put the monitors to sleep then, if the link can."`
}

// RecoverSettings bounds the recover command.
type RecoverSettings struct {
	Current rack.Current  `toml:"current" help:"The limit while recovering."`
	Until   rack.Voltage  `toml:"until" help:"Recovery from undervoltage ends when the lowest cell reaches this."`
	DownTo  rack.Voltage  `toml:"down_to" help:"Recovery from overvoltage ends when the highest cell reaches this, or limits.cell_high.full if that is lower."`
	Timeout time.Duration `toml:"timeout" help:"Recovery ends after this long."`
}

func (s *Settings) rated(d direction) rack.Current {
	if d == charge {
		return s.MaxCharge
	}
	return s.MaxDischarge
}

// Rating returns what the settings say the rack is built for.
func (s Settings) Rating() rack.Rating {
	return rack.Rating{
		Chemistry: s.Chemistry, Capacity: s.Capacity, CellNominal: chemistries[s.Chemistry].nominal,
		CellMin: s.Alarms.CellUndervoltage.Trip.At.Value, CellMax: s.Alarms.CellOvervoltage.Trip.At.Value,
		MaxCharge: s.MaxCharge, MaxDischarge: s.MaxDischarge, ChargingAbove: s.Alarms.ChargingAbove,
		CellBands:      bands(s.Alarms.CellUndervoltage, s.Alarms.CellOvervoltage),
		ChargeBands:    bands(s.Alarms.UndertemperatureCharge, s.Alarms.OvertemperatureCharge),
		DischargeBands: bands(s.Alarms.UndertemperatureDischarge, s.Alarms.OvertemperatureDischarge),
	}
}
