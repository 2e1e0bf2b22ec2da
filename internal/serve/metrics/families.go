package metrics

import "github.com/prometheus/client_golang/prometheus"

// family is one metric name. Users' queries rely on the names and labels.
type family struct {
	desc *prometheus.Desc
	kind prometheus.ValueType
}

func global(name, help string, labels ...string) family {
	return family{prometheus.NewDesc("rackbms_"+name, help, labels, nil), prometheus.GaugeValue}
}

func perRack(name, help string, labels ...string) family {
	return global(name, help, append([]string{"rack"}, labels...)...)
}

func counter(name, help string, labels ...string) family {
	return family{perRack(name, help, labels...).desc, prometheus.CounterValue}
}

var (
	buildInfo   = global("build_info", "Always 1.", "version")
	partHealthy = global("part_healthy", "1 while this part of the program works.", "part")

	rackInfo         = perRack("rack_info", "Always 1.", "link", "chip", "chemistry", "emulated", "monitor_only")
	state            = perRack("rack_state", "1 for the state that the rack is in, 0 for the others.", "state")
	voltage          = perRack("rack_voltage_volts", "The sum of the cells, while every cell is known.")
	packVoltage      = perRack("rack_pack_voltage_volts", "Measured on the cells' side of the contactors.")
	busVoltage       = perRack("rack_bus_voltage_volts", "Measured on the inverter's side of the contactors.")
	insulation       = perRack("rack_insulation_ohms", "The resistance to earth.")
	current          = perRack("rack_current_amperes", "Positive when charging.")
	power            = perRack("rack_power_watts", "Positive when charging.")
	chargeLimit      = perRack("rack_charge_limit_amperes", "The current at which the inverter may charge.")
	dischargeLimit   = perRack("rack_discharge_limit_amperes", "The current at which the inverter may discharge.")
	chargeVoltage    = perRack("rack_charge_voltage_limit_volts", "The inverter is to charge no higher.")
	dischargeVoltage = perRack("rack_discharge_voltage_limit_volts", "The inverter is to discharge no lower.")
	contactor        = perRack("rack_contactor_closed", "1 while the contactor's feedback says that it is closed.", "contactor")
	interlock        = perRack("rack_interlock_whole", "1 while the interlock loop is whole.")
	lowestCell       = perRack("rack_cell_voltage_min_volts", "The lowest live cell.")
	highestCell      = perRack("rack_cell_voltage_max_volts", "The highest live cell.")
	coldest          = perRack("rack_temperature_min_celsius", "The coldest live sensor.")
	hottest          = perRack("rack_temperature_max_celsius", "The hottest live sensor.")
	unknownCells     = perRack("rack_unknown_cells", "How many cells have no live reading.")
	unknownSensors   = perRack("rack_unknown_sensors", "How many sensors have no live reading.")
	balancingCells   = perRack("rack_balancing_cells", "How many cells are being balanced.")

	soc            = perRack("rack_soc_ratio", "State of charge, from 0 to 1.")
	socSigma       = perRack("rack_soc_sigma_ratio", "The standard deviation of the state of charge.")
	calibrationAge = perRack("rack_calibration_age_seconds", "The time since full or empty was last recognised.")
	stored         = perRack("rack_stored_energy_joules", "What can be drawn before the first cell is empty.")
	soh            = perRack("rack_soh_ratio", "State of health, where 1 is the rated capacity.")
	cycles         = counter("rack_equivalent_cycles_total", "The charge drawn in the rack's life, over its rated capacity.")
	energy         = counter("rack_energy_joules_total", "The energy that has passed in the rack's life.", "direction")
	findings       = perRack("rack_findings", "How many cells the health assessment singles out.", "kind")

	alarmLevel = perRack("rack_alarm_level", "The most serious alarm: 0 none, 1 notify, 2 derate, 3 trip, 4 lockout.")
	alarms     = perRack("rack_alarms", "How many alarms of this code and level stand or are latched.", "code", "level")

	linkUp       = perRack("link_up", "1 while the monitors can be reached.")
	badFrames    = counter("link_bad_frames_total", "Stretches of bytes that failed a checksum.")
	reopens      = counter("link_reopens_total", "How often the port was opened again.")
	refresh      = perRack("link_refresh_seconds", "The gaps between new cell readings of each monitor.")
	ringReach    = perRack("link_ring_reach_devices", "How many monitors each direction of a ring reaches.", "direction")
	bmuOnline    = perRack("bmu_online", "1 while the BMU answers.", "bmu")
	bmuPolls     = counter("bmu_polls_total", "Polls sent to the BMU.", "bmu")
	bmuAnswers   = counter("bmu_answers_total", "Polls that the BMU answered.", "bmu")
	bmuLatency   = perRack("bmu_latency_seconds", "From the latest answered poll to its reply.", "bmu")
	bmuStability = perRack("bmu_path_stability_ratio", "The radio path's stability, where the main node reports retries.", "bmu")

	loopUp    = perRack("loop_up", "1 while the rack's control loop runs.")
	loopSteps = counter("loop_steps_total", "Steps of the control loop.")
	lateness  = perRack("loop_lateness_seconds", "How long after its due time each step began.")

	cellVoltage    = perRack("cell_voltage_volts", "A cell's voltage.", "cell")
	cellBalancing  = perRack("cell_balancing", "1 while the cell is being balanced.", "cell")
	cellResistance = perRack("cell_resistance_ohms", "A cell's estimated resistance.", "cell")
	temperature    = perRack("sensor_temperature_celsius", "A thermistor's temperature.", "sensor")
)
