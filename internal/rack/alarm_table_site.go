package rack

import "time"

// Alarms of the devices around the rack. The table goes on from alarm_table.go.
var (
	MeterFault = row(AlarmType{
		Code: "meter-fault", Place: WholeRack, Level: Trip, Delay: 2 * time.Second, MissingData: true,
		SunSpec: SunSpecBits{evtOther, 26},
		Means:   "The voltage meter is silent, or sends no voltage.",
		Advice:  "Check the meter's supply and display, its RS-485 cable and termination, and the adapter.",
	})
	InsulationLow = row(AlarmType{
		Code: "insulation-low", Place: WholeRack,
		SunSpec: SunSpecBits{evtGroundFault, 27},
		Means:   "The insulation resistance to earth is low.",
		Advice:  "Treat the frame as live. With the rack open, the monitor shows whether the fault is in the rack or on the bus. Look for water, coolant, electrolyte and chafed cables, and for a second monitor on the bus.",
	})
	InsulationMonitorFault = row(AlarmType{
		Code: "insulation-monitor-fault", Place: WholeRack, Level: Trip, Delay: 5 * time.Minute,
		SunSpec: SunSpecBits{evtOther, 28},
		Means:   "The insulation monitor is silent, reports a fault or has stopped measuring. It notifies at once, and takes its level after its delay.",
		Advice:  "Read the monitor's display. Check its supply, its leads to the poles and to earth, and its RS-485 cable.",
	})
	InputActive = row(AlarmType{
		Code: "input-active", Place: WholeRack, Level: Trip, Latch: FixedLevel,
		SunSpec: SunSpecBits{evtOther, 29},
		Means:   "A named safety input is active, or its wire is broken. Each input has its own level.",
		Advice:  "For smoke or gas, keep out and follow the site's emergency plan. Otherwise find what the named input watches, and then check its wire.",
	})
	CoolingFailed = row(AlarmType{
		Code: "cooling-failed", Place: WholeRack, Level: Notify,
		SunSpec: SunSpecBits{evtFan, 30},
		Means:   "The fan runs, and the cells do not cool.",
		Advice:  "Check that the fan turns, then its filter and the air's way out, and how warm the air is.",
	})
	HeatingFailed = row(AlarmType{
		Code: "heating-failed", Place: WholeRack, Level: Notify,
		SunSpec: SunSpecBits{evtOther, 31},
		Means:   "The heater runs, and the cells stay too cold.",
		Advice:  "Check the heater's fuse and its own thermostat, and that the doors are shut.",
	})
)
