package metrics

import (
	"github.com/rackbms/rackbms/internal/rack"
)

func perBank(name, help string, labels ...string) family {
	return global(name, help, append([]string{"bank"}, labels...)...)
}

var (
	bankState            = perBank("bank_state", "1 for the state that the bank is in, 0 for the others.", "state")
	bankRacks            = perBank("bank_racks", "How many racks the bank has.")
	bankConnected        = perBank("bank_connected_racks", "How many racks are on the bus.")
	bankMember           = perBank("bank_member_connected", "1 while the rack is on the bus.", "rack")
	bankMemberOut        = perBank("bank_member_out", "1 with the reason why a rack is not on the bus.", "rack", "reason")
	bankVoltage          = perBank("bank_voltage_volts", "The mean of the connected racks' voltages.")
	bankCurrent          = perBank("bank_current_amperes", "Positive when charging.")
	bankPower            = perBank("bank_power_watts", "Positive when charging.")
	bankSOC              = perBank("bank_soc_ratio", "State of charge, from 0 to 1.")
	bankStored           = perBank("bank_stored_energy_joules", "What can be drawn from the connected racks.")
	bankChargeLimit      = perBank("bank_charge_limit_amperes", "The current at which the inverter may charge.")
	bankDischargeLimit   = perBank("bank_discharge_limit_amperes", "The current at which the inverter may discharge.")
	bankChargeVoltage    = perBank("bank_charge_voltage_limit_volts", "The inverter is to charge no higher.")
	bankDischargeVoltage = perBank("bank_discharge_voltage_limit_volts", "The inverter is to discharge no lower.")
)

func (w writer) bank(s *rack.BankSnapshot) {
	for _, name := range rack.States() {
		w.put(bankState, oneIf(s.State == name), string(name))
	}
	w.put(bankRacks, float64(len(s.Members)))
	w.put(bankConnected, float64(s.Connected))
	for i := range s.Members {
		m := &s.Members[i]
		w.put(bankMember, oneIf(m.Connected()), m.Rack.Name)
		if !m.Connected() {
			w.put(bankMemberOut, 1, m.Rack.Name, string(m.Out))
		}
	}
	putKnown(w, bankVoltage, s.Voltage, rack.Volt)
	putKnown(w, bankCurrent, s.Current, rack.Ampere)
	putKnown(w, bankPower, s.Power(), rack.Watt)
	putKnown(w, bankSOC, s.Estimate.SOC, rack.Whole)
	w.putEnergy(bankStored, s.Estimate.Stored)
	w.put(bankChargeLimit, rack.In(s.Limits.Charge.Current, rack.Ampere))
	w.put(bankDischargeLimit, rack.In(s.Limits.Discharge.Current, rack.Ampere))
	w.put(bankChargeVoltage, rack.In(s.Limits.ChargeVoltage, rack.Volt))
	w.put(bankDischargeVoltage, rack.In(s.Limits.DischargeVoltage, rack.Volt))
}
