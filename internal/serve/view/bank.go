package view

import (
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// Bank is the bank object. Its figures are those of the connected racks, or of all while none is connected.
type Bank struct {
	Name              string   `json:"name"`
	State             string   `json:"state" enum:"starting,standby,precharge,connected,recovering,tripped,locked-out,asleep"`
	Racks             []string `json:"racks" nullable:"false" doc:"The names of all its racks."`
	Connected         int      `json:"connected" doc:"How many of them are on the bus."`
	VoltageV          *float64 `json:"voltage_v" doc:"The mean of the racks' voltages."`
	CurrentA          *float64 `json:"current_a" doc:"The sum over the connected racks. Positive when charging."`
	PowerW            *float64 `json:"power_w" doc:"Positive when charging."`
	SOCPct            *float64 `json:"soc_pct" doc:"The racks' mean, weighted by capacity."`
	SOHPct            *float64 `json:"soh_pct"`
	ChargeLimitA      float64  `json:"charge_limit_a"`
	DischargeLimitA   float64  `json:"discharge_limit_a"`
	ChargeVoltageV    float64  `json:"charge_voltage_v"`
	DischargeVoltageV float64  `json:"discharge_voltage_v"`

	Time       time.Time `json:"time" doc:"The controller's wall clock when these values were taken."`
	Emulated   bool      `json:"emulated" doc:"The hardware is the emulator."`
	BusV       *float64  `json:"bus_v" doc:"Measured on the inverter's side of the contactors."`
	CapacityAh float64   `json:"capacity_ah" doc:"Rated."`
	StoredWh   *float64  `json:"stored_wh" doc:"The sum of what can be drawn from each rack."`
	RoomWh     *float64  `json:"room_wh" doc:"The sum of what can be added to each rack."`

	ChargeLimitBy    BankLimitCause `json:"charge_limit_by"`
	DischargeLimitBy BankLimitCause `json:"discharge_limit_by"`
	Extremes         BankExtremes   `json:"extremes"`
	Members          []Member       `json:"members" nullable:"false" doc:"Each rack's part, in the order of racks."`
}

// BankLimitCause says what sets a bank's current limit.
type BankLimitCause struct {
	LimitCause
	Rack string `json:"rack,omitempty" doc:"The rack that sets it, if one does."`
}

// BankExtremes are the outermost live readings of a bank, with the racks that they are in.
type BankExtremes struct {
	Extremes
	MinCellRack   *string `json:"min_cell_rack"`
	MaxCellRack   *string `json:"max_cell_rack"`
	MinSensorRack *string `json:"min_sensor_rack"`
	MaxSensorRack *string `json:"max_sensor_rack"`
}

// Member is one rack's part in its bank.
type Member struct {
	Name      string `json:"name"`
	State     string `json:"state" enum:"starting,standby,precharge,connected,recovering,tripped,locked-out,asleep"`
	Connected bool   `json:"connected" doc:"It is on the bus."`
	Out       string `json:"out,omitempty" enum:"not-ready,disconnected,asleep,fault,voltage,waiting,joining" doc:"Why it is not."`
	Detail    string `json:"detail,omitempty" doc:"The same in a sentence, with the figures."`

	VoltageV        *float64 `json:"voltage_v"`
	CurrentA        *float64 `json:"current_a"`
	SharePct        *float64 `json:"share_pct" doc:"Its part of the bank's current; null while it is out, or the bank is near rest."`
	SOCPct          *float64 `json:"soc_pct"`
	ChargeLimitA    float64  `json:"charge_limit_a"`
	DischargeLimitA float64  `json:"discharge_limit_a"`
}

// NewBank returns the bank object of a snapshot.
func NewBank(s *rack.BankSnapshot) Bank {
	nameOf := func(number int) *string {
		if number == 0 {
			return nil
		}
		return &s.Members[number-1].Rack.Name
	}
	x, limits := &s.Extremes, &s.Limits
	v := Bank{
		Name:              s.Name,
		State:             string(s.State),
		Racks:             make([]string, len(s.Members)),
		Connected:         s.Connected,
		VoltageV:          known(s.Voltage, rack.Volt),
		CurrentA:          known(s.Current, rack.Ampere),
		PowerW:            known(s.Power(), rack.Watt),
		SOCPct:            known(s.Estimate.SOC, rack.Percent),
		SOHPct:            known(s.SOH, rack.Percent),
		ChargeLimitA:      rack.In(limits.Charge.Current, rack.Ampere),
		DischargeLimitA:   rack.In(limits.Discharge.Current, rack.Ampere),
		ChargeVoltageV:    rack.In(limits.ChargeVoltage, rack.Volt),
		DischargeVoltageV: rack.In(limits.DischargeVoltage, rack.Volt),
		Time:              stamp(s.Wall),
		Emulated:          s.Emulated,
		BusV:              known(s.Bus, rack.Volt),
		CapacityAh:        rack.In(s.Rating.Capacity, rack.AmpereHour),
		StoredWh:          known(s.Estimate.Stored, rack.WattHour),
		RoomWh:            known(s.Estimate.Room, rack.WattHour),
		ChargeLimitBy:     newBankLimitCause(limits.Charge, s.ChargeLimitedBy),
		DischargeLimitBy:  newBankLimitCause(limits.Discharge, s.DischargeLimitedBy),
		Extremes: BankExtremes{
			newExtremes(x.Extremes), nameOf(x.LowRack), nameOf(x.HighRack), nameOf(x.ColdRack), nameOf(x.HotRack),
		},
		Members: make([]Member, len(s.Members)),
	}
	for i := range s.Members {
		v.Racks[i], v.Members[i] = s.Members[i].Rack.Name, newMember(s, &s.Members[i])
	}
	return v
}

func newBankLimitCause(l rack.Limit, rackName string) BankLimitCause {
	return BankLimitCause{LimitCause{l.Reason, NewPlace(l.Place)}, rackName}
}

func newMember(bank *rack.BankSnapshot, m *rack.Member) Member {
	r := m.Rack
	v := Member{
		Name: r.Name, State: string(r.State), Connected: m.Connected(), Out: string(m.Out), Detail: m.Detail,
		VoltageV:        known(r.Voltage, rack.Volt),
		CurrentA:        known(r.Current, rack.Ampere),
		SOCPct:          known(r.Estimate.SOC, rack.Percent),
		ChargeLimitA:    rack.In(r.Limits.Charge.Current, rack.Ampere),
		DischargeLimitA: rack.In(r.Limits.Discharge.Current, rack.Ampere),
	}
	// Near rest the currents between the racks outweigh the bank's own, and a share means nothing.
	total := bank.Current.Value
	if m.Connected() && bank.Current.Valid && max(total, -total) > bank.Rating.MaxDischarge/20 {
		v.SharePct = rounded(100 * float64(r.Current.Value) / float64(total))
	}
	return v
}
