package rack

import "time"

// This is the alarm table. After a change, `go generate ./...` renews the settings keys and docs/alarms.md.

// rideThrough is how long a doubt may last before it latches. The limits are zero meanwhile.
const rideThrough = 2 * time.Second

// Alarms on measurements. Their thresholds follow the chemistry and the capacity, in control/protect.
var (
	CellOvervoltage = row(AlarmType{
		Code: "cell-overvoltage", Place: OneCell,
		SunSpec: SunSpecBits{evtOvervoltage, 0},
		Means:   "A cell's voltage is too high.",
		Advice:  "Stop charging. Measure the cell at its terminals, check that the inverter keeps to the charge limit, and check that balancing runs.",
	})
	CellUndervoltage = row(AlarmType{
		Code: "cell-undervoltage", Place: OneCell,
		SunSpec: SunSpecBits{evtUndervoltage, 1},
		Means:   "A cell's voltage is too low.",
		Advice:  "Measure the cell at its terminals, and look for a load that ignores the discharge limit. Charge the rack soon, with recover.",
	})
	RackOvervoltage = row(AlarmType{
		Code: "rack-overvoltage", Place: WholeRack,
		SunSpec: SunSpecBits{evtOvervoltage, 2},
		Means:   "The sum of the cells is too high.",
		Advice:  "Check the inverter's charge voltage, and that it receives the limits.",
	})
	RackUndervoltage = row(AlarmType{
		Code: "rack-undervoltage", Place: WholeRack,
		SunSpec: SunSpecBits{evtUndervoltage, 3},
		Means:   "The sum of the cells is too low.",
		Advice:  "Check the inverter's cut-off voltage and its standby load. Charge the rack soon, with recover.",
	})
	Overtemperature = row(AlarmType{
		Code: "overtemperature", Place: OneSensor,
		SunSpec: SunSpecBits{evtOvertemperature, 4},
		Means:   "A temperature is too high.",
		Advice:  "From a distance, look for smoke, gas and swelling. Then check the cooling, and the bus bars near the sensor.",
	})
	Undertemperature = row(AlarmType{
		Code: "undertemperature", Place: OneSensor,
		SunSpec: SunSpecBits{evtUndertemperature, 5},
		Means:   "A temperature is too low.",
		Advice:  "Warm the rack before charging it. If only one sensor is cold, check its connector.",
	})
	TemperatureRise = row(AlarmType{
		Code: "temperature-rise", Place: OneSensor,
		SunSpec: SunSpecBits{evtOther, 6},
		Means:   "A temperature rises too fast.",
		Advice:  "Treat it as the start of thermal runaway: keep away, and watch the temperatures. Once they fall, inspect the cells and bus bars near the sensor.",
	})
	VoltageSpread = row(AlarmType{
		Code: "voltage-spread", Place: WholeRack,
		SunSpec: SunSpecBits{evtVoltageImbalance, 7},
		Means:   "The highest and the lowest cell are far apart.",
		Advice:  "Look up the named cell's health, and charge the rack to full so that it can balance.",
	})
	TemperatureSpread = row(AlarmType{
		Code: "temperature-spread", Place: WholeRack,
		SunSpec: SunSpecBits{evtTemperatureImbalance, 8},
		Means:   "The hottest and the coldest sensor are far apart.",
		Advice:  "Check the air or coolant flow at the named sensor, and the torque of the bus bars near it.",
	})
	Overcurrent = row(AlarmType{
		Code: "overcurrent", Place: WholeRack,
		SunSpec: SunSpecBits{evtChargeOvercurrent, 9},
		Means:   "The current is beyond the rack's rating.",
		Advice:  "Check the inverter's current settings, and whether a parallel rack has left the bus.",
	})
	LimitIgnored = row(AlarmType{
		Code: "limit-ignored", Place: WholeRack,
		SunSpec: SunSpecBits{evtOther, 10},
		Means:   "The inverter does not keep to its current limit.",
		Advice:  "Check that the inverter receives the limits, and that nothing else on the DC bus draws or feeds current.",
	})
	VoltageMismatch = row(AlarmType{
		Code: "voltage-mismatch", Place: WholeRack,
		SunSpec: SunSpecBits{evtOther, 11},
		Means:   "The cells do not add up to the measured rack voltage.",
		Advice:  "Check the cell count in the settings, the divider, the fuse and the bus bars.",
	})
	CellCollapse = row(AlarmType{
		Code: "cell-collapse", Place: OneCell,
		SunSpec: SunSpecBits{evtVoltageImbalance, 18},
		Means:   "A cell has fallen against its neighbours by more than the current explains.",
		Advice:  "Treat it as an internal short, which can lead to fire: keep away, and watch temperatures and gas. Do not charge the rack until the module has been inspected.",
	})
	ShortCircuit = row(AlarmType{
		Code: "short-circuit", Place: WholeRack,
		SunSpec: SunSpecBits{evtChargeOvercurrent, 19},
		Means:   "The current is far beyond an overload.",
		Advice:  "Isolate the rack, and find the fault on the DC bus. Then inspect the fuse, the contactors and the bus bars.",
	})
)

// Conditions that protection finds in the readings.
var (
	CellStale = row(AlarmType{
		Code: "cell-stale", Place: WholeRack, Level: Trip, Delay: rideThrough, Latch: MustLatch, MissingData: true,
		SunSpec: SunSpecBits{evtCommunication, 12},
		Means:   "A cell has no live voltage.",
		Advice:  "Look for a link or monitor alarm at the same place, which says why.",
	})
	SensorStale = row(AlarmType{
		Code: "sensor-stale", Place: WholeRack, Level: Trip, Delay: rideThrough, Latch: MustLatch, MissingData: true,
		SunSpec: SunSpecBits{evtOther, 13},
		Means:   "A sensor has no live temperature, and no fault explains it.",
		Advice:  "Look for a link or monitor alarm at the same place, and check the thermistor harness.",
	})
	CurrentSensorFault = row(AlarmType{
		Code: "current-sensor-fault", Place: WholeRack, Level: Trip, Delay: rideThrough, MissingData: true,
		SunSpec: SunSpecBits{evtOther, 14},
		Means:   "The current sensor is silent or reports an error.",
		Advice:  "Check the sensor's supply, its wiring and termination, and the adapter.",
	})
	ContactorFault = row(AlarmType{
		Code: "contactor-fault", Place: WholeRack, Level: Trip, Delay: rideThrough, Latch: MustLatch, MissingData: true,
		SunSpec: SunSpecBits{evtContactor, 15},
		Means:   "A contactor is welded, burnt or does not close, or the I/O module is out of reach, which alone has the delay.",
		Advice:  "Treat the DC bus as live. Check the I/O module and the coil supply, then isolate the rack and measure across each contactor.",
	})
	PrechargeFailed = row(AlarmType{
		Code: "precharge-failed", Place: WholeRack, Level: Trip, Latch: MustLatch,
		SunSpec: SunSpecBits{evtContactor, 16},
		Means:   "The DC link did not reach the rack's voltage in time.",
		Advice:  "Check for a short or a load on the DC link, then the precharge resistor and its fuse.",
	})
	InterlockOpen = row(AlarmType{
		Code: "interlock-open", Place: WholeRack, Level: Trip,
		SunSpec: SunSpecBits{evtOpenDoor, 17},
		Means:   "The high-voltage interlock loop (HVIL) is open.",
		Advice:  "Check the doors, the connectors, the service plug and the emergency stop.",
	})
	ReadingsFrozen = row(AlarmType{
		Code: "readings-frozen", Place: OneDevice, Level: Trip, Delay: rideThrough,
		SunSpec: SunSpecBits{evtOther, 20},
		Means:   "A monitor answers, but its results have stopped moving.",
		Advice:  "Its cells are unwatched. Measure them, and cycle the board's power. If it recurs, replace the board.",
	})
	CurrentImplausible = row(AlarmType{
		Code: "current-implausible", Place: WholeRack, Level: Trip, Delay: time.Second,
		SunSpec: SunSpecBits{evtOther, 21},
		Means:   "The cells' voltages contradict the current sensor.",
		Advice:  "Compare the current with a clamp meter. Check the sensor's direction, the invert setting and the shunt's sense wires.",
	})
	BusMismatch = row(AlarmType{
		Code: "bus-mismatch", Place: WholeRack, Level: Notify, Delay: 2 * time.Second, Latch: NeverLatches,
		SunSpec: SunSpecBits{evtOther, 22},
		Means:   "The DC bus is live, and reversed or too far from the rack's voltage to close onto.",
		Advice:  "Check the polarity. Bring the bus to the rack's voltage, or switch off what holds it. The rack then closes by itself.",
	})
	ProtectionWeakened = row(AlarmType{
		Code: "protection-weakened", Place: WholeRack, Level: Notify, Latch: FixedLevel,
		SunSpec: SunSpecBits{evtConfiguration, 23},
		Means:   "A setting defeats a protection.",
		Advice:  "Remove the named setting, unless independent hardware gives that protection.",
	})
	SensorMasked = row(AlarmType{
		Code: "sensor-masked", Place: OneSensor, Level: Notify, Latch: FixedLevel,
		SunSpec: SunSpecBits{evtConfiguration, 24},
		Means:   "A sensor is in masked_sensors, and is not watched.",
		Advice:  "Replace the thermistor, and take it off the list.",
	})
	BoardsDraining = row(AlarmType{
		Code: "boards-draining", Place: WholeRack, Level: Notify, Latch: NeverLatches,
		SunSpec: SunSpecBits{evtUndervoltage, 25},
		Means:   "The rack is tripped and empty, and its own boards are draining the cells.",
		Advice:  "Charge it soon: wake, then recover. If the boards cannot sleep, unplug them until then.",
	})
)

// Conditions that the drivers, the controller and the outputs raise as Faults.
var (
	LinkLost = row(AlarmType{
		Code: "link-lost", Place: WholeRack, Level: Trip, Delay: rideThrough, MissingData: true,
		SunSpec: SunSpecBits{evtCommunication, 32},
		Means:   "The port or the main node is gone.",
		Advice:  "Check the adapter, its cable and its supply. rackbms scan shows what answers.",
	})
	LinkDegraded = row(AlarmType{
		Code: "link-degraded", Place: OneBMU, Level: Notify, Latch: NeverLatches,
		SunSpec: SunSpecBits{evtOther, 33},
		Means:   "The link loses many frames.",
		Advice:  "Check the antennas and nearby Wi-Fi, or the cables and their termination.",
	})
	BMULost = row(AlarmType{
		Code: "bmu-lost", Place: OneBMU, Level: Trip, Delay: rideThrough, MissingData: true,
		SunSpec: SunSpecBits{evtCommunication, 34},
		Means:   "A BMU does not answer.",
		Advice:  "Check the board's cell connectors, which also power it, and its antenna or cables.",
	})
	RingBroken = row(AlarmType{
		Code: "ring-broken", Place: OneDevice, Level: Notify, Latch: NeverLatches,
		SunSpec: SunSpecBits{evtOther, 35},
		Means:   "The ring is cut above this monitor (0 is the bridge), and is read from both ends.",
		Advice:  "Check that cable and its connectors soon: a second cut would trip the rack.",
	})
	DeviceReset = row(AlarmType{
		Code: "device-reset", Place: OneDevice, Level: Notify, Latch: NeverLatches,
		SunSpec: SunSpecBits{evtOther, 36},
		Means:   "A monitor has reset and is set up again.",
		Advice:  "If it recurs, check the monitor's supply wires and look for interference.",
	})
	SetupDrift = row(AlarmType{
		Code: "setup-drift", Place: OneDevice, Level: Notify, Latch: NeverLatches,
		SunSpec: SunSpecBits{evtConfiguration, 37},
		Means:   "A monitor's registers differ from what was written.",
		Advice:  "They are written again. If it recurs, look for interference or a second host, or replace the board.",
	})
	MuxFault = row(AlarmType{
		Code: "mux-fault", Place: OneDevice, Level: Trip, Delay: time.Second,
		SunSpec: SunSpecBits{evtOther, 38},
		Means:   "A multiplexer is stuck or misaddressed.",
		Advice:  "Check the thermistor settings against the board, then its reference resistor. Otherwise replace the board.",
	})
	ThermistorFault = row(AlarmType{
		Code: "thermistor-fault", Place: OneSensor, Level: Trip, Delay: rideThrough,
		SunSpec: SunSpecBits{evtOther, 39},
		Means:   "A thermistor is open or shorted.",
		Advice:  "Check that the place is not hot, then the thermistor's connector and wires.",
	})
	OpenWire = row(AlarmType{
		Code: "open-wire", Place: OneCell, Level: Trip,
		SunSpec: SunSpecBits{evtOther, 40},
		Means:   "A sense wire is open.",
		Advice:  "Isolate the rack, and check the cell's sense wires, their fuses and the connector.",
	})
	BalanceFault = row(AlarmType{
		Code: "balance-fault", Place: OneCell, Level: Trip,
		SunSpec: SunSpecBits{evtOther, 41},
		Means:   "A balancing FET is stuck.",
		Advice:  "One that is stuck on drains its cell: unplug the board soon, and replace it.",
	})
	ADCFault = row(AlarmType{
		Code: "adc-fault", Place: OneCell, Level: Trip,
		SunSpec: SunSpecBits{evtOther, 42},
		Means:   "A monitor's two measuring paths disagree.",
		Advice:  "Measure the cell at its terminals, and check the board's input filter. Otherwise replace the board.",
	})
	ChipFault = row(AlarmType{
		Code: "chip-fault", Place: OneDevice, Level: Trip,
		SunSpec: SunSpecBits{evtOther, 43},
		Means:   "A monitor reports a fault of its supply, clock, memory or temperature.",
		Advice:  "Look up the named flag in the chip's data sheet. If it stays after a power cycle, replace the board.",
	})
	ChipComparator = row(AlarmType{
		Code: "chip-comparator", Place: OneCell, Level: Trip,
		SunSpec: SunSpecBits{evtOther, 44},
		Means:   "A monitor's own voltage or temperature comparator has fired.",
		Advice:  "Measure the cell or the temperature. If it is in range, check the comparator codes in the settings.",
	})
	StorageFault = row(AlarmType{
		Code: "storage-fault", Place: WholeRack, Level: Notify, Latch: NeverLatches,
		SunSpec: SunSpecBits{evtOther, 45},
		Means:   "History or state cannot be written.",
		Advice:  "Check the data folder's free space and permissions, and the disk's health.",
	})
	StateDamaged = row(AlarmType{
		Code: "state-damaged", Place: WholeRack, Level: Lockout, Latch: FixedLevel,
		SunSpec: SunSpecBits{evtOther, 46},
		Means:   "The stored trips and lockouts cannot be read, or may be under another rack's name, so one may have been lost.",
		Advice:  "Read the journal for the last trip, inspect the rack, and unlock it.",
	})
	StateUnsaved = row(AlarmType{
		Code: "state-unsaved", Place: WholeRack, Level: Notify, Latch: FixedLevel,
		SunSpec: SunSpecBits{evtOther, 62},
		Means:   "A trip or a lockout could not be stored, so the contactors do not close. Closed ones stay closed.",
		Advice:  "Free some space, or mend the disk or the path that the alarm names. Do not restart a rack that has tripped until this has cleared.",
	})
	HeartbeatLost = row(AlarmType{
		Code: "heartbeat-lost", Place: WholeRack, Level: Trip, MissingData: true,
		SunSpec: SunSpecBits{evtCommunication, 47},
		Means:   "The site controller's heartbeat has stopped.",
		Advice:  "Check the EMS and the network between it and this controller.",
	})
	InverterLost = row(AlarmType{
		Code: "inverter-lost", Place: WholeRack, Level: Notify, MissingData: true,
		SunSpec: SunSpecBits{evtCommunication, 58},
		Means:   "The inverter has stopped asking or answering.",
		Advice:  "It may be running on old limits. Check that it is on and set to this protocol, then the cable, the termination and the bit rate.",
	})
	ControllerFault = row(AlarmType{
		Code: "controller-fault", Place: WholeRack, Level: Trip,
		SunSpec: SunSpecBits{evtOther, 48},
		Means:   "The control loop has stalled.",
		Advice:  "Read the log, and check the computer for overload, swapping or a suspend.",
	})
	TopologyMismatch = row(AlarmType{
		Code: "topology-mismatch", Place: OneDevice, Level: Trip,
		SunSpec: SunSpecBits{evtConfiguration, 49},
		Means:   "The hardware has cells or boards that the settings do not.",
		Advice:  "Those cells are unwatched. Run rackbms scan, and correct bmus and cells in the settings.",
	})
	BalanceRefused = row(AlarmType{
		Code: "balance-refused", Place: OneDevice, Level: Notify, Latch: NeverLatches,
		SunSpec: SunSpecBits{evtOther, 50},
		Means:   "A monitor does not run the balancing that it was given.",
		Advice:  "The alarm gives the chip's reason. Check the board's temperature and the balancing settings.",
	})
	InternalError = row(AlarmType{
		Code: "internal-error", Place: WholeRack, Level: Notify, Latch: NeverLatches,
		SunSpec: SunSpecBits{evtOther, 51},
		Means:   "A part of the program other than protection has stopped on an internal error.",
		Advice:  "Protection still runs. Report the error with the log, and restart the program when the rack can be disconnected.",
	})
)
