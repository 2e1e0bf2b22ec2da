package soak

import (
	"slices"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/scenario"
)

// effect is what a kind of event does, beyond the voltages, temperatures and currents that the emulator shows as true.
type effect struct {
	// trips are the alarms that it may trip once it has outlasted their delay, and locksOut those that it may lock out on.
	trips, locksOut []rack.Code
	// lingers is how long after its end TI's rack may take to be rid of it.
	lingers time.Duration
	// local is set if its alarms name its own monitor, and shared if it reaches every rack on the bus.
	local, shared bool
	// bypassed is set if the link works round it, so that only its coming and going count.
	bypassed bool
	// movesBus is set if its start and its end make the bus jump against the rack.
	movesBus bool

	// blinds is what it may keep from the controller, which then has to trip on the silence.
	// deceives is what it may falsify, so that the controller cannot know of another fault.
	blinds, deceives senses

	// raises is the alarm that it has to raise, once it can have been noticed by some senses.
	raises  rack.Code
	noticed time.Duration
	by      senses
	// showsIf, if set, says whether it can be noticed now. It may change the duty.
	showsIf func(*checker, *fault, *duty) bool

	// adjust, if set, fits the effect to the event's keys and the rack.
	adjust func(*scenario.Scenario, *fault)
}

const (
	second, ms = time.Second, time.Millisecond
	// selfTestTime is how long a round of self-tests takes to find a fault and confirm it, beyond the time between rounds.
	selfTestTime = 6 * second
	// clearingTime is how long it takes two rounds to find it gone.
	clearingTime = 12 * second
	// comparedFor is how long a current goes on being held against the cells' later voltages.
	comparedFor = 25 * second
)

func codes(list ...rack.Code) []rack.Code { return list }

var (
	silence = codes(rack.LinkLost, rack.BMULost, rack.CellStale, rack.SensorStale)
	// misreadings are raised by cell voltages and temperatures that are wrong.
	misreadings = codes(rack.CellOvervoltage, rack.CellUndervoltage, rack.CellCollapse, rack.RackOvervoltage,
		rack.RackUndervoltage,
		rack.VoltageMismatch, rack.CurrentImplausible, rack.ChipComparator, rack.OpenWire, rack.CellStale,
		rack.Overtemperature, rack.Undertemperature)
	// misreadCurrent are raised by a current that is wrong.
	misreadCurrent = codes(rack.CurrentImplausible, rack.LimitIgnored, rack.ContactorFault, rack.PrechargeFailed)
	// misreadOverload are raised as well by one whose size is far off.
	misreadOverload = slices.Concat(misreadCurrent, codes(rack.Overcurrent, rack.ShortCircuit))
)

// outage is a fault that stops the monitors' readings. One that is over within 2 s less lingers has to be ridden through.
func outage(lingers time.Duration, raises rack.Code, adjust func(*scenario.Scenario, *fault)) effect {
	return effect{trips: silence, lingers: lingers, blinds: byLink, raises: raises, noticed: second, by: byLink, adjust: adjust}
}

// foundBySelfTest is a fault of a monitor that its diagnostics have to find.
func foundBySelfTest(raises rack.Code, deceives senses, also ...rack.Code) effect {
	return effect{
		trips: append(also, raises), lingers: clearingTime, local: true, blinds: byCells, deceives: deceives,
		raises: raises, noticed: selfTestTime, by: byCells, showsIf: afterARound,
	}
}

var thermistorFault = effect{
	trips: codes(rack.ThermistorFault, rack.SensorStale, rack.ChipComparator), lingers: 1100 * ms, local: true,
	blinds: byOwnWires,
	raises: rack.ThermistorFault, noticed: second, by: byTemperatures, showsIf: unlessMasked,
	adjust: func(s *scenario.Scenario, f *fault) {
		if s.Comparators.Hot.Valid {
			f.lingers = clearingTime // the comparator's flag stands until it is read
		}
	},
}

// effects has a row for each kind of event. An empty one may trip nothing but by what the emulator shows as true.
var effects = map[string]effect{
	"cell-voltage":  {movesBus: true, adjust: adjustHeldCell},
	"cell-short":    {movesBus: true, raises: rack.CellCollapse, by: byCells, showsIf: ifCollapseShows, adjust: adjustShort},
	"cell-degraded": {adjust: adjustDegraded},
	"temperature":   {},

	"thermistor-open":  thermistorFault,
	"thermistor-short": thermistorFault,
	"mux-stuck": {
		trips: codes(rack.MuxFault, rack.SensorStale, rack.ThermistorFault), lingers: 1500 * ms, local: true,
		deceives: byTemperatures | byOwnWires, raises: rack.MuxFault, noticed: second, by: byTemperatures, adjust: adjustMux,
	},
	"open-wire":         foundBySelfTest(rack.OpenWire, byCells, rack.CellStale, rack.ChipComparator, rack.BalanceFault, rack.ADCFault),
	"balance-fet-stuck": foundBySelfTest(rack.BalanceFault, byCells, rack.CellStale, rack.ADCFault, rack.CurrentImplausible),
	"balance-fet-open":  foundBySelfTest(rack.BalanceFault, 0, rack.CellStale),
	"adc-drift":         foundBySelfTest(rack.ADCFault, 0, rack.CellStale),
	"chip-fault":        foundBySelfTest(rack.ChipFault, 0),
	"die-temperature": {
		raises: rack.BalanceRefused, noticed: selfTestTime, by: byLink | byOwnWires, showsIf: ifBalancingIsDue,
		trips: codes(rack.ChipFault), lingers: clearingTime, local: true,
	},
	"readings-frozen": {
		trips: codes(rack.ReadingsFrozen, rack.MuxFault, rack.ThermistorFault, rack.SensorStale), lingers: 1500 * ms, local: true,
		deceives: byLink | byOwnWires, raises: rack.ReadingsFrozen, noticed: second, by: byCells, showsIf: ifNoiseWasSeen,
	},
	"sample-spike": {},
	"device-reset": {
		trips: silence, lingers: 1500 * ms, blinds: byLink, raises: rack.DeviceReset, noticed: 2 * second, by: byLink,
		showsIf: ifUndisturbed,
	},
	"setup-drift": {
		trips: silence, lingers: 1500 * ms, blinds: byLink, raises: rack.SetupDrift, noticed: selfTestTime, by: byLink,
		showsIf: ifDriftShows,
	},
	"device-shutdown": outage(6*second, "", nil),

	"bmu-lost":         outage(1400*ms, rack.BMULost, adjustLostBMU),
	"chain-break":      outage(1400*ms, rack.RingBroken, adjustCut),
	"port-lost":        outage(1400*ms, rack.LinkLost, nil),
	"port-delay":       outage(1400*ms, "", adjustDelay),
	"host-stall":       outage(1200*ms, "", nil),
	"line-noise":       outage(1400*ms, "", adjustNoise),
	"interference":     outage(800*ms, rack.LinkDegraded, adjustInterference),
	"repeated-replies": {},

	"load":     {adjust: func(s *scenario.Scenario, f *fault) { f.movesBus = s.IsBank() && !f.Obey.Value && f.Obey.Valid }},
	"cycle":    {},
	"inverter": {},
	"bus-voltage": {
		// A source that holds the bus low is a short circuit to the resistor.
		locksOut: codes(rack.PrechargeFailed), lingers: 5 * second, shared: true, movesBus: true,
	},

	"current-sensor-lost": {
		trips: codes(rack.CurrentSensorFault), lingers: 400 * ms, blinds: byCurrent | byCurrentSize | byVoltages,
		raises: rack.CurrentSensorFault, noticed: second, by: byCurrent,
	},
	"current-offset": {lingers: comparedFor, adjust: adjustOffset},
	"current-stuck": {
		locksOut: misreadCurrent, lingers: comparedFor, deceives: byCurrent | byCurrentSize, raises: rack.CurrentImplausible,
		by: byCells | byCurrent, showsIf: ifCurrentStepped, adjust: adjustStuck,
	},
	"current-reversed": {
		trips: misreadCurrent, lingers: comparedFor, deceives: byCurrent, raises: rack.CurrentImplausible,
		by: byCells | byCurrent, showsIf: ifCurrentStepped, adjust: adjustReversed,
	},
	"contactor-welded": {
		trips: codes(rack.CurrentImplausible), locksOut: codes(rack.ContactorFault), lingers: 2 * second,
		raises: rack.ContactorFault, noticed: second, by: byContacts | byFeedback, showsIf: ifWeldShows, adjust: adjustWeld,
	},
	"contact-resistance": {},
	"contactors-lost": {
		trips: codes(rack.ContactorFault), lingers: 1250 * ms, blinds: byContacts, raises: rack.ContactorFault,
		noticed: second, by: byContacts,
	},
	"interlock-open": {
		trips: codes(rack.InterlockOpen), lingers: 600 * ms, raises: rack.InterlockOpen, noticed: 200 * ms,
		by: byContacts | byInterlock,
	},
	"precharge-failing": {
		locksOut: codes(rack.PrechargeFailed), lingers: second, shared: true, movesBus: true,
		raises: rack.PrechargeFailed, by: byVoltages | byContacts | byFeedback | byLink | byCurrent, showsIf: ifPrechargeWasTried,
	},

	"insulation":           {},
	"insulation-self-test": {blinds: byInsulation, deceives: byInsulation, lingers: 5*second + insulationLag},
	"insulation-monitor-lost": {
		trips: codes(rack.InsulationMonitorFault), lingers: 5 * second, deceives: byInsulation,
		raises: rack.InsulationMonitorFault, noticed: 7 * second, by: byInsulation, showsIf: ifItsTurn,
	},
	"meter-lost": {
		trips: codes(rack.MeterFault), lingers: second, blinds: byVoltages, raises: rack.MeterFault, noticed: second,
		by: byVoltages,
	},
	"input": {
		locksOut: codes(rack.InputActive), lingers: 600 * ms, raises: rack.InputActive, noticed: 200 * ms, by: byContacts,
		showsIf: atItsOwnLevel,
	},
	"ambient":       {},
	"fan-failed":    {raises: rack.CoolingFailed, noticed: 3 * second, by: byTemperatures | byOwnWires | byContacts, showsIf: ifFanHasRun},
	"heater-failed": {raises: rack.HeatingFailed, noticed: 3 * second, by: byTemperatures | byOwnWires | byContacts, showsIf: ifHeaterHasRun},
	"miswired":      {lingers: 2 * second, adjust: adjustMistake},
	"watchdog-dead": {},

	"command":       {},
	"bank-command":  {},
	"clock-step":    {},
	"restart":       {},
	"state-damaged": {locksOut: codes(rack.StateDamaged), lingers: forever / 2},
	"site-fault": {
		lingers: 2 * tick, noticed: 2 * tick,
		adjust: func(_ *scenario.Scenario, f *fault) {
			f.raises, f.trips = rack.Code(f.Which.Value), codes(rack.Code(f.Which.Value))
		},
	},
}

// mimicOpenWire is for a cell that is far down while one near it is held up, which is just what an open wire looks like.
func mimicOpenWire(s *scenario.Scenario, f *fault) {
	const farthest = 4
	for i := range s.Events {
		e := &s.Events[i]
		near := e.Kind == "cell-voltage" && e.Cell != f.Cell && max(e.Cell.Value-f.Cell.Value, f.Cell.Value-e.Cell.Value) <= farthest
		lower := f.Kind != "cell-voltage" || rack.Of(e.Volts.Value-f.Volts.Value, rack.Volt) > 2*s.Assumed.OpenWireShift
		if near && lower && !f.peers {
			f.trips, f.blinds, f.by, f.lingers = codes(rack.OpenWire, rack.CellStale), byCells, byCells, max(f.lingers, second)
		}
	}
}

// adjustHeldCell is for a cell that jumps, as no real one does, in a scenario that has asked for cell-collapse all the same.
func adjustHeldCell(s *scenario.Scenario, f *fault) {
	defer mimicOpenWire(s, f)
	if !s.Waives(rack.CellCollapse) {
		f.locksOut, f.lingers = codes(rack.CellCollapse), time.Minute
	}
}

// adjustDegraded is for a cell whose resistance jumps under a current, which is a fall like a short's. An aged one is no cause.
// Far beyond the rated current, it sags as a shorted one does.
func adjustDegraded(s *scenario.Scenario, f *fault) {
	overload := func(e scenario.Event) bool {
		return e.Kind == "load" && rack.Abs(rack.Of(e.Amps.Value, rack.Ampere)) > 3*s.MaxDischarge
	}
	if f.local = true; slices.ContainsFunc(s.Events, overload) {
		defer mimicOpenWire(s, f)
	}
	if f.At > 0 || f.Until.Valid {
		f.locksOut, f.lingers = codes(rack.CellCollapse), time.Hour
	}
}

// adjustShort lets a short lock out if those on its cell may together reach the threshold.
func adjustShort(s *scenario.Scenario, f *fault) {
	defer mimicOpenWire(s, f)
	row, fall := &s.Alarms.CellCollapse, 0.0
	for i := range s.Events {
		if e := &s.Events[i]; e.Kind == f.Kind && e.Cell == f.Cell {
			fall += e.Volts.Value
		}
	}
	least := row.Lockout.At
	if row.Trip.At.On {
		least = row.Trip.At
	}
	// Its neighbours' resistance differs from its own, which a step of the current adds to the fall.
	if f.local = true; rack.Of(fall, rack.Volt) >= least.Value*8/10 {
		f.locksOut, f.lingers = codes(rack.CellCollapse), 2*second
	}
}

// adjustWeld is for a plus that hides its weld, and so lets a load in before the precharge has ended.
// A current that the resistor could pass may as well be the sensor's error, so it only fails the precharge.
func adjustWeld(s *scenario.Scenario, f *fault) {
	mayBeSmall := func(e scenario.Event) bool {
		obeys := !e.Obey.Valid || e.Obey.Value
		return e.Amps.Valid && (obeys || rack.Abs(rack.Of(e.Amps.Value, rack.Ampere)) <= 2*s.Connecting.MostCurrent)
	}
	if f.Feedback.Valid && f.Welds().Plus && (s.IsBank() || slices.ContainsFunc(s.Events, mayBeSmall)) {
		f.locksOut = codes(rack.ContactorFault, rack.PrechargeFailed)
	}
}

func adjustMux(s *scenario.Scenario, f *fault) {
	const sensorsOnFirstMux = 7
	if f.Mux.Value == 2 && s.Thermistors.Count <= sensorsOnFirstMux {
		f.effect = effect{}
	}
}

// adjustLostBMU is for a BMU that is the only way to the others, and for a ring, whose base may be part of it.
func adjustLostBMU(s *scenario.Scenario, f *fault) {
	if s.Link == rack.Chain || s.BMUs == 1 {
		f.showsIf = asAnySilence
	}
}

func adjustCut(s *scenario.Scenario, f *fault) {
	if f.bypassed = s.Chain.Wiring == "ring"; !f.bypassed || s.Topology().Devices() == 1 && s.Chain.Base == "monitor" {
		f.raises = ""
	}
}

// isSlowAdapter reports whether an event is no more than the latency of a USB adapter.
func isSlowAdapter(e scenario.Event) bool { return e.Kind == "port-delay" && e.By.Value <= 16*ms }

func adjustDelay(_ *scenario.Scenario, f *fault) {
	if f.lingers += f.By.Value; isSlowAdapter(*f.Event) {
		f.effect = effect{}
	}
}

// adjustNoise has a rack ride through one damaged byte in 5000, for however long.
func adjustNoise(_ *scenario.Scenario, f *fault) {
	if f.Rate.Value <= 2e-4 {
		f.bypassed = true
	}
}

func adjustInterference(_ *scenario.Scenario, f *fault) {
	const channels = 37
	loss := f.Loss.Value
	if f.Channels != nil {
		loss *= float64(len(f.Channels)) / channels
	}
	// Beyond these the link is as good as ever, or gone.
	if f.noticed, f.bypassed = 8*second, loss < 0.1; loss < 0.45 || loss > 0.7 {
		f.raises = ""
	}
}

// adjustOffset takes an error as large as a current that counts as a charge for a fault of the sensor.
func adjustOffset(s *scenario.Scenario, f *fault) {
	switch off := rack.Abs(rack.Of(f.Amps.Value, rack.Ampere)); {
	case off > mostOffset(s):
		f.locksOut, f.deceives = misreadOverload, byCurrent|byCurrentSize
	case off >= s.Alarms.OpenCurrent.At.Value/2:
		f.locksOut, f.deceives = misreadCurrent, byCurrent
	}
}

// mostOffset is the largest error of the current that is added to the tolerance of its readings.
func mostOffset(s *scenario.Scenario) rack.Current { return 4 * s.Alarms.OpenCurrent.At.Value }

// adjustStuck is for a sensor that is stuck beyond the rating.
func adjustStuck(s *scenario.Scenario, f *fault) {
	if rack.Abs(rack.Of(f.Amps.Value, rack.Ampere)) > min(s.MaxCharge, s.MaxDischarge) {
		f.locksOut = misreadOverload
	}
}

// adjustReversed is for a rack that may carry more one way than the other, as any may when a peer has left.
func adjustReversed(s *scenario.Scenario, f *fault) {
	if s.MaxCharge != s.MaxDischarge || s.IsBank() {
		f.trips, f.deceives = misreadOverload, byCurrent|byCurrentSize
	}
}

func adjustMistake(_ *scenario.Scenario, f *fault) {
	switch which := f.Which.Value; {
	case which == "interlock-bridged":
		f.deceives = byInterlock
	case which == "resistor-open":
		f.trips, f.locksOut, f.movesBus = codes(rack.ContactorFault), codes(rack.PrechargeFailed), true
	case slices.Contains([]string{"pack-sense-halved", "pack-sense-reversed"}, which):
		f.raises, f.by, f.showsIf = rack.VoltageMismatch, byVoltages|byCells, ifPackIsMeasured
		fallthrough
	case slices.Contains([]string{"sense-swapped", "bus-sense-open", "bus-sense-reversed"}, which):
		f.trips, f.locksOut = codes(rack.VoltageMismatch, rack.MeterFault), codes(rack.PrechargeFailed, rack.ContactorFault)
		f.deceives = byVoltages
	default:
		f.locksOut, f.deceives = codes(rack.ContactorFault, rack.PrechargeFailed), byFeedback
	}
}
