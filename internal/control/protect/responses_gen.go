// Code generated from rack's alarm table by go generate. DO NOT EDIT.

package protect

import "github.com/rackbms/rackbms/internal/rack"

// Responses has a settings key for each condition.
type Responses struct {
	CellStale              Response `toml:"cell_stale,inline" help:"A cell has no live voltage."`
	SensorStale            Response `toml:"sensor_stale,inline" help:"A sensor has no live temperature, and no fault explains it."`
	CurrentSensorFault     Response `toml:"current_sensor_fault,inline" help:"The current sensor is silent or reports an error."`
	ContactorFault         Response `toml:"contactor_fault,inline" help:"A contactor is welded, burnt or does not close, or the I/O module is out of reach, which alone has the delay."`
	PrechargeFailed        Response `toml:"precharge_failed,inline" help:"The DC link did not reach the rack's voltage in time."`
	InterlockOpen          Response `toml:"interlock_open,inline" help:"The high-voltage interlock loop (HVIL) is open."`
	ReadingsFrozen         Response `toml:"readings_frozen,inline" help:"A monitor answers, but its results have stopped moving."`
	CurrentImplausible     Response `toml:"current_implausible,inline" help:"The cells' voltages contradict the current sensor."`
	BusMismatch            Response `toml:"bus_mismatch,inline" help:"The DC bus is live, and reversed or too far from the rack's voltage to close onto."`
	BoardsDraining         Response `toml:"boards_draining,inline" help:"The rack is tripped and empty, and its own boards are draining the cells."`
	LinkLost               Response `toml:"link_lost,inline" help:"The port or the main node is gone."`
	LinkDegraded           Response `toml:"link_degraded,inline" help:"The link loses many frames."`
	BMULost                Response `toml:"bmu_lost,inline" help:"A BMU does not answer."`
	RingBroken             Response `toml:"ring_broken,inline" help:"The ring is cut above this monitor (0 is the bridge), and is read from both ends."`
	DeviceReset            Response `toml:"device_reset,inline" help:"A monitor has reset and is set up again."`
	SetupDrift             Response `toml:"setup_drift,inline" help:"A monitor's registers differ from what was written."`
	MuxFault               Response `toml:"mux_fault,inline" help:"A multiplexer is stuck or misaddressed."`
	ThermistorFault        Response `toml:"thermistor_fault,inline" help:"A thermistor is open or shorted."`
	OpenWire               Response `toml:"open_wire,inline" help:"A sense wire is open."`
	BalanceFault           Response `toml:"balance_fault,inline" help:"A balancing FET is stuck."`
	ADCFault               Response `toml:"adc_fault,inline" help:"A monitor's two measuring paths disagree."`
	ChipFault              Response `toml:"chip_fault,inline" help:"A monitor reports a fault of its supply, clock, memory or temperature."`
	ChipComparator         Response `toml:"chip_comparator,inline" help:"A monitor's own voltage or temperature comparator has fired."`
	StorageFault           Response `toml:"storage_fault,inline" help:"History or state cannot be written."`
	HeartbeatLost          Response `toml:"heartbeat_lost,inline" help:"The site controller's heartbeat has stopped."`
	InverterLost           Response `toml:"inverter_lost,inline" help:"The inverter has stopped asking or answering."`
	ControllerFault        Response `toml:"controller_fault,inline" help:"The control loop has stalled."`
	TopologyMismatch       Response `toml:"topology_mismatch,inline" help:"The hardware has cells or boards that the settings do not."`
	BalanceRefused         Response `toml:"balance_refused,inline" help:"A monitor does not run the balancing that it was given."`
	InternalError          Response `toml:"internal_error,inline" help:"A part of the program other than protection has stopped on an internal error."`
	MeterFault             Response `toml:"meter_fault,inline" help:"The voltage meter is silent, or sends no voltage."`
	InsulationMonitorFault Response `toml:"insulation_monitor_fault,inline" help:"The insulation monitor is silent, reports a fault or has stopped measuring. It notifies at once, and takes its level after its delay."`
	CoolingFailed          Response `toml:"cooling_failed,inline" help:"The fan runs, and the cells do not cool."`
	HeatingFailed          Response `toml:"heating_failed,inline" help:"The heater runs, and the cells stay too cold."`
}

// byCode returns a condition's setting, or nil if it has none.
func (r *Responses) byCode(code rack.Code) *Response {
	switch code {
	case "cell-stale":
		return &r.CellStale
	case "sensor-stale":
		return &r.SensorStale
	case "current-sensor-fault":
		return &r.CurrentSensorFault
	case "contactor-fault":
		return &r.ContactorFault
	case "precharge-failed":
		return &r.PrechargeFailed
	case "interlock-open":
		return &r.InterlockOpen
	case "readings-frozen":
		return &r.ReadingsFrozen
	case "current-implausible":
		return &r.CurrentImplausible
	case "bus-mismatch":
		return &r.BusMismatch
	case "boards-draining":
		return &r.BoardsDraining
	case "link-lost":
		return &r.LinkLost
	case "link-degraded":
		return &r.LinkDegraded
	case "bmu-lost":
		return &r.BMULost
	case "ring-broken":
		return &r.RingBroken
	case "device-reset":
		return &r.DeviceReset
	case "setup-drift":
		return &r.SetupDrift
	case "mux-fault":
		return &r.MuxFault
	case "thermistor-fault":
		return &r.ThermistorFault
	case "open-wire":
		return &r.OpenWire
	case "balance-fault":
		return &r.BalanceFault
	case "adc-fault":
		return &r.ADCFault
	case "chip-fault":
		return &r.ChipFault
	case "chip-comparator":
		return &r.ChipComparator
	case "storage-fault":
		return &r.StorageFault
	case "heartbeat-lost":
		return &r.HeartbeatLost
	case "inverter-lost":
		return &r.InverterLost
	case "controller-fault":
		return &r.ControllerFault
	case "topology-mismatch":
		return &r.TopologyMismatch
	case "balance-refused":
		return &r.BalanceRefused
	case "internal-error":
		return &r.InternalError
	case "meter-fault":
		return &r.MeterFault
	case "insulation-monitor-fault":
		return &r.InsulationMonitorFault
	case "cooling-failed":
		return &r.CoolingFailed
	case "heating-failed":
		return &r.HeatingFailed
	}
	return nil
}
