// Package view holds the JSON forms of a rack, which the HTTP API, MQTT and
// "simulate --json" share. Users' scripts rely on the field names.
//
// An unknown value is null, an empty list is [], and one snapshot always gives
// the same bytes. The doc tags become the text of the OpenAPI document.
//
// It may import rack.
package view

import (
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// Summary is a rack without its cells and sensors.
type Summary struct {
	Name              string   `json:"name"`
	State             string   `json:"state" enum:"starting,standby,precharge,connected,recovering,tripped,locked-out,asleep"`
	VoltageV          *float64 `json:"voltage_v" doc:"The sum of the cells, known only while every cell is."`
	CurrentA          *float64 `json:"current_a" doc:"Positive when charging."`
	PowerW            *float64 `json:"power_w" doc:"Positive when charging."`
	SOCPct            *float64 `json:"soc_pct"`
	SOHPct            *float64 `json:"soh_pct"`
	ChargeLimitA      float64  `json:"charge_limit_a"`
	DischargeLimitA   float64  `json:"discharge_limit_a"`
	ChargeVoltageV    float64  `json:"charge_voltage_v" doc:"The inverter is to charge no higher. Never 0."`
	DischargeVoltageV float64  `json:"discharge_voltage_v" doc:"The inverter is to discharge no lower. Never 0."`

	Time        time.Time `json:"time" doc:"The controller's wall clock when these values were taken."`
	Emulated    bool      `json:"emulated" doc:"The hardware is the emulator."`
	MonitorOnly bool      `json:"monitor_only" doc:"The rack has no contactors to open."`
	PackV       *float64  `json:"pack_v" doc:"Measured on the cells' side of the contactors."`
	BusV        *float64  `json:"bus_v" doc:"Measured on the inverter's side of the contactors."`

	InsulationOhm *float64 `json:"insulation_ohm" doc:"To earth. Null without a monitor, and while another rack's measures the bus."`
	Fan           *bool    `json:"fan" doc:"Whether it is on. Null where the rack has none."`
	Heater        *bool    `json:"heater" doc:"Likewise."`

	ChargeLimitBy    LimitCause `json:"charge_limit_by"`
	DischargeLimitBy LimitCause `json:"discharge_limit_by"`
	Contactors       Contactors `json:"contactors"`
	Estimate         Estimate   `json:"estimate"`
	Extremes         Extremes   `json:"extremes"`
	BalancingCells   int        `json:"balancing_cells" doc:"How many cells are being balanced."`
	Link             Link       `json:"link"`
	Alarms           []Alarm    `json:"alarms" nullable:"false" doc:"Standing and latched alarms, the most serious first."`
}

// Rack is the rack object.
type Rack struct {
	Summary
	Layout   Layout   `json:"layout"`
	Rating   Rating   `json:"rating"`
	Lifetime Lifetime `json:"lifetime" doc:"The battery's life record."`
	Cells    []Cell   `json:"cells" nullable:"false"`
	Sensors  []Sensor `json:"sensors" nullable:"false"`
}

// Cell is one cell's latest reading.
type Cell struct {
	Cell      int      `json:"cell"`
	VoltageV  *float64 `json:"voltage_v"`
	AgeMS     *int64   `json:"age_ms" doc:"The time since the last answer, live or not; null if there never was one."`
	Balancing bool     `json:"balancing"`
}

// Sensor is one thermistor's latest reading.
type Sensor struct {
	Sensor       int      `json:"sensor"`
	TemperatureC *float64 `json:"temperature_c"`
	AgeMS        *int64   `json:"age_ms" doc:"The time since the last answer, live or not; null if there never was one."`
	Masked       bool     `json:"masked,omitempty" doc:"It is in masked_sensors, and is not watched."`
}

// LimitCause says what sets a current limit.
type LimitCause struct {
	Reason string `json:"reason"`
	Place
}

// Contactors holds what is asked of each contactor and what its feedback says.
type Contactors struct {
	Minus          Contactor `json:"minus"`
	Precharge      Contactor `json:"precharge"`
	Plus           Contactor `json:"plus"`
	InterlockWhole *bool     `json:"interlock_whole"`
}

// Contactor is one contactor.
type Contactor struct {
	Driven bool  `json:"driven" doc:"The controller asks it to be closed."`
	Closed *bool `json:"closed" doc:"What its feedback contact says."`
}

// Estimate is what follows from the state of charge.
type Estimate struct {
	SigmaPct          *float64 `json:"sigma_pct" doc:"The standard deviation of soc_pct."`
	SinceCalibrationS *float64 `json:"since_calibration_s" doc:"The time since full or empty was last recognised."`
	CurrentOffsetA    *float64 `json:"current_offset_a" doc:"The learnt error of the current sensor."`
	StoredWh          *float64 `json:"stored_wh" doc:"What can be drawn before the first cell is empty."`
	RoomWh            *float64 `json:"room_wh" doc:"What can be added before the first cell is full."`
	ChargePowerW      *float64 `json:"charge_power_w"`
	DischargePowerW   *float64 `json:"discharge_power_w"`
}

// Extremes are the outermost live readings and their places.
type Extremes struct {
	MinCell   *int     `json:"min_cell"`
	MinCellV  *float64 `json:"min_cell_v"`
	MaxCell   *int     `json:"max_cell"`
	MaxCellV  *float64 `json:"max_cell_v"`
	MinSensor *int     `json:"min_sensor"`
	MinC      *float64 `json:"min_temperature_c"`
	MaxSensor *int     `json:"max_sensor"`
	MaxC      *float64 `json:"max_temperature_c"`
}

// Layout is the shape of a rack.
type Layout struct {
	BMUs          int             `json:"bmus"`
	DeviceCells   []int           `json:"device_cells" nullable:"false" doc:"The cell count of each monitor of one BMU, bottom first. It holds for every BMU that bmu_cells does not list."`
	BMUCells      []rack.BMUCells `json:"bmu_cells,omitempty" doc:"The BMUs whose monitors have other cell counts."`
	DeviceSensors int             `json:"device_sensors" doc:"Sensor (d-1) x device_sensors + n is thermistor n of device d."`
	DirectSensors int             `json:"direct_sensors" doc:"Further thermistors of each monitor, numbered after all the ordinary ones."`
}

// Rating is what the settings say the rack is built for.
type Rating struct {
	Chemistry     string  `json:"chemistry"`
	CapacityAh    float64 `json:"capacity_ah"`
	CellNominalV  float64 `json:"cell_nominal_v"`
	CellMinV      float64 `json:"cell_min_v" doc:"A cell trips the rack below this."`
	CellMaxV      float64 `json:"cell_max_v" doc:"A cell trips the rack above this."`
	MaxChargeA    float64 `json:"max_charge_a"`
	MaxDischargeA float64 `json:"max_discharge_a"`

	CellBandsV      Bands   `json:"cell_bands_v"`
	ChargeBandsC    Bands   `json:"charge_bands_c" doc:"For temperatures while the current is above charging_above_a."`
	DischargeBandsC Bands   `json:"discharge_bands_c" doc:"For temperatures at other times."`
	ChargingAboveA  float64 `json:"charging_above_a"`
}

// Bands are where a quantity raises its first alarm and where it trips, at either end.
type Bands struct {
	TripLow   *float64 `json:"trip_low"`
	AlarmLow  *float64 `json:"alarm_low"`
	AlarmHigh *float64 `json:"alarm_high"`
	TripHigh  *float64 `json:"trip_high"`
}

func newBands[Q rack.Quantity](b rack.Bands[Q], unit Q) Bands {
	return Bands{known(b.TripLow, unit), known(b.AlarmLow, unit), known(b.AlarmHigh, unit), known(b.TripHigh, unit)}
}

// NewRack returns the rack object of a snapshot.
func NewRack(s *rack.Snapshot) Rack {
	t, r := s.Topology, s.Rating
	v := Rack{
		Summary: NewSummary(s),
		Layout:  Layout{t.BMUs, append([]int{}, t.DeviceCells...), t.Differing, t.DeviceSensors, t.DirectSensors},
		Rating: Rating{
			Chemistry:     r.Chemistry,
			CapacityAh:    rack.In(r.Capacity, rack.AmpereHour),
			CellNominalV:  rack.In(r.CellNominal, rack.Volt),
			CellMinV:      rack.In(r.CellMin, rack.Volt),
			CellMaxV:      rack.In(r.CellMax, rack.Volt),
			MaxChargeA:    rack.In(r.MaxCharge, rack.Ampere),
			MaxDischargeA: rack.In(r.MaxDischarge, rack.Ampere),

			CellBandsV:      newBands(r.CellBands, rack.Volt),
			ChargeBandsC:    newBands(r.ChargeBands, rack.Degree),
			DischargeBandsC: newBands(r.DischargeBands, rack.Degree),
			ChargingAboveA:  rack.In(r.ChargingAbove, rack.Ampere),
		},
		Lifetime: NewLifetime(s.Lifetime),
		Cells:    make([]Cell, len(s.Cells)),
		Sensors:  make([]Sensor, len(s.Sensors)),
	}
	// The nullable numbers point into two shared arrays, which saves some 1700 allocations.
	count := len(s.Cells) + len(s.Sensors)
	values, ages := make([]float64, count), make([]int64, count)
	reading := func(i int, value float64, valid bool, age time.Duration) (known *float64, ageMS *int64) {
		values[i], ages[i] = value, age.Milliseconds()
		if valid {
			known = &values[i]
		}
		if age >= 0 {
			ageMS = &ages[i]
		}
		return known, ageMS
	}
	for i, c := range s.Cells {
		volts, age := reading(i, rack.In(c.Voltage.Value, rack.Volt), c.Voltage.Valid, c.Age)
		v.Cells[i] = Cell{i + 1, volts, age, c.Balancing}
	}
	for i, t := range s.Sensors {
		celsius, age := reading(len(s.Cells)+i, rack.In(t.Temperature.Value, rack.Degree), t.Temperature.Valid, t.Age)
		v.Sensors[i] = Sensor{i + 1, celsius, age, t.Masked}
	}
	return v
}

// NewSummary returns a snapshot without its cells and sensors.
func NewSummary(s *rack.Snapshot) Summary {
	v := Summary{
		Name:              s.Name,
		State:             string(s.State),
		VoltageV:          known(s.Voltage, rack.Volt),
		CurrentA:          known(s.Current, rack.Ampere),
		PowerW:            known(s.Power(), rack.Watt),
		SOCPct:            known(s.Estimate.SOC, rack.Percent),
		ChargeLimitA:      rack.In(s.Limits.Charge.Current, rack.Ampere),
		DischargeLimitA:   rack.In(s.Limits.Discharge.Current, rack.Ampere),
		ChargeVoltageV:    rack.In(s.Limits.ChargeVoltage, rack.Volt),
		DischargeVoltageV: rack.In(s.Limits.DischargeVoltage, rack.Volt),
		Time:              stamp(s.Wall),
		Emulated:          s.Emulated,
		MonitorOnly:       s.MonitorOnly,
		PackV:             known(s.Pack, rack.Volt),
		BusV:              known(s.Bus, rack.Volt),
		InsulationOhm:     known(s.Insulation, rack.Ohm),
		Fan:               when(s.Fan.Valid, s.Fan.Value),
		Heater:            when(s.Heater.Valid, s.Heater.Value),
		ChargeLimitBy:     LimitCause{s.Limits.Charge.Reason, NewPlace(s.Limits.Charge.Place)},
		DischargeLimitBy:  LimitCause{s.Limits.Discharge.Reason, NewPlace(s.Limits.Discharge.Place)},
		Contactors:        newContactors(s.Driven, s.Contacts),
		Estimate:          newEstimate(s.Estimate),
		Extremes:          newExtremes(s.Extremes),
		Link:              newLink(&s.Link),
		Alarms:            make([]Alarm, len(s.Alarms)),
	}
	if s.Condition != nil {
		v.SOHPct = known(s.Condition.SOH, rack.Percent)
	}
	for _, c := range s.Cells {
		if c.Balancing {
			v.BalancingCells++
		}
	}
	for i, a := range s.Alarms {
		v.Alarms[i] = NewAlarm(a)
		v.Alarms[i].Raised = stamp(s.Wall.Add(a.Raised.Sub(s.At)))
		v.Alarms[i].Advice = adviceFor(a.Code)
		if a.ShelvedUntil != 0 {
			v.Alarms[i].ShelvedUntil = stamp(s.Wall.Add(a.ShelvedUntil.Sub(s.At)))
		}
	}
	return v
}

func newContactors(driven rack.Contactors, feedback rack.Maybe[rack.Contacts]) Contactors {
	seen, ok := feedback.Value, feedback.Valid
	return Contactors{
		Minus:          Contactor{driven.Minus, when(ok, seen.Minus)},
		Precharge:      Contactor{driven.Precharge, when(ok, seen.Precharge)},
		Plus:           Contactor{driven.Plus, when(ok, seen.Plus)},
		InterlockWhole: when(ok, seen.Interlock),
	}
}

func newEstimate(e rack.Estimate) Estimate {
	return Estimate{
		SigmaPct:          known(e.Sigma, rack.Percent),
		SinceCalibrationS: when(e.SinceCalibration.Valid, e.SinceCalibration.Value.Truncate(time.Second).Seconds()),
		CurrentOffsetA:    known(e.Offset, rack.Ampere),
		StoredWh:          known(e.Stored, rack.WattHour),
		RoomWh:            known(e.Room, rack.WattHour),
		ChargePowerW:      known(e.ChargePower, rack.Watt),
		DischargePowerW:   known(e.DischargePower, rack.Watt),
	}
}

func newExtremes(e rack.Extremes) Extremes {
	return Extremes{
		MinCell:   when(e.LowCell != 0, int(e.LowCell)),
		MinCellV:  when(e.LowCell != 0, rack.In(e.LowVoltage, rack.Volt)),
		MaxCell:   when(e.HighCell != 0, int(e.HighCell)),
		MaxCellV:  when(e.HighCell != 0, rack.In(e.HighVoltage, rack.Volt)),
		MinSensor: when(e.ColdSensor != 0, int(e.ColdSensor)),
		MinC:      when(e.ColdSensor != 0, rack.In(e.Coldest, rack.Degree)),
		MaxSensor: when(e.HotSensor != 0, int(e.HotSensor)),
		MaxC:      when(e.HotSensor != 0, rack.In(e.Hottest, rack.Degree)),
	}
}
