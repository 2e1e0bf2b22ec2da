package protect

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// lostReadings are the faults that stop a monitor's readings.
var lostReadings = []rack.Code{
	rack.LinkLost, rack.BMULost, rack.TopologyMismatch, rack.ChipFault, rack.ReadingsFrozen, rack.ControllerFault,
}

// explainedBy lists, for each alarm that may be a symptom, the faults that cause it. It holds no cycle.
var explainedBy = map[rack.Code][]rack.Code{
	rack.CellStale:         append([]rack.Code{rack.OpenWire, rack.ADCFault, rack.BalanceFault}, lostReadings...),
	rack.SensorStale:       append([]rack.Code{rack.MuxFault, rack.ThermistorFault}, lostReadings...),
	rack.BMULost:           {rack.LinkLost},
	rack.ThermistorFault:   {rack.MuxFault},
	rack.CellOvervoltage:   {rack.OpenWire},
	rack.CellUndervoltage:  {rack.OpenWire, rack.CellCollapse, rack.ShortCircuit},
	rack.CellCollapse:      {rack.OpenWire},
	rack.RackUndervoltage:  {rack.ShortCircuit},
	rack.VoltageSpread:     {rack.OpenWire, rack.CellCollapse, rack.CellOvervoltage, rack.CellUndervoltage},
	rack.TemperatureSpread: {rack.Overtemperature, rack.Undertemperature, rack.TemperatureRise},
	rack.Overcurrent:       {rack.ShortCircuit},
	rack.LimitIgnored:      {rack.ShortCircuit, rack.Overcurrent},
	rack.ContactorFault:    {rack.InterlockOpen},
	rack.ChipComparator: {
		rack.OpenWire, rack.ThermistorFault,
		rack.CellOvervoltage, rack.CellUndervoltage, rack.Overtemperature, rack.Undertemperature,
	},
}

// firstCause follows which alarm began a trip.
type firstCause struct {
	// origin is the first cause among the latches. It is nil without a trip, and for a stored one that names none.
	origin *alarmState
	// marked has First set. It is origin, or a fault that explains it and has not latched yet.
	marked *alarmState
	// A fault that begins after explainUntil is no cause of this trip. That is window after the trip.
	explainUntil rack.Instant
	window       time.Duration
}

// markFirstCause finds the first cause. wasLatched says whether there was a trip before this step or command.
func (l *activeAlarms) markFirstCause(wasLatched bool) {
	f := &l.first
	newTrip := !wasLatched && l.latch != 0 && f.origin == nil
	if newTrip {
		f.explainUntil = l.now.Add(f.window)
	}
	if released := f.origin != nil && f.origin.latched == 0; newTrip || released {
		f.origin = l.earliestLatch()
	}
	cause := f.origin
	for next := l.explanationOf(cause); next != nil; next = l.explanationOf(cause) {
		cause = next
		if cause.latched != 0 {
			f.origin = cause
		}
	}
	if f.marked != nil {
		f.marked.alarm.First = false
	}
	if cause != nil {
		cause.alarm.First = true
	}
	f.marked = cause
}

// earliestLatch returns the latch whose cause was seen first, the most serious among equals, or nil.
func (l *activeAlarms) earliestLatch() (earliest *alarmState) {
	for _, a := range l.all {
		if a.latched == 0 {
			continue
		}
		if earliest == nil || cmp.Or(cmp.Compare(a.began, earliest.began), cmp.Compare(earliest.latched, a.latched)) < 0 {
			earliest = a
		}
	}
	return earliest
}

// explanationOf returns a fault that accounts for a symptom, or nil.
func (l *activeAlarms) explanationOf(symptom *alarmState) *alarmState {
	if symptom == nil {
		return nil
	}
	causes := explainedBy[symptom.key.code]
	if len(causes) == 0 {
		return nil
	}
	for _, a := range l.all {
		// A fault that is set not to trip still explains readings that stopped when it began.
		stoppedReadings := symptom.missingData && a.began.Add(l.first.window) >= symptom.began
		serious := a.latched != 0 || a.standing != 0 && (a.tripPending() || stoppedReadings)
		inTime := a.began <= l.first.explainUntil
		if serious && inTime && slices.Contains(causes, a.key.code) && overlap(a.alarm.Place, symptom.alarm.Place) {
			return a
		}
	}
	return nil
}

// overlap reports whether two places may lie on one monitor. A fault of one wire moves its neighbours too.
func overlap(a, b rack.Place) bool {
	sameBMU := a.BMU == 0 || b.BMU == 0 || a.BMU == b.BMU
	return sameBMU && (a.Device == 0 || b.Device == 0 || a.Device == b.Device)
}

// firstAhead orders the first cause before another alarm.
func firstAhead(a, b *rack.Alarm) int {
	switch {
	case a.First == b.First:
		return 0
	case a.First:
		return -1
	}
	return 1
}

// restoreFirstCause is for latches that were stored. What begins after a restart explains none of them.
func (l *activeAlarms) restoreFirstCause() {
	l.first.explainUntil = math.MinInt64
	if len(l.all) == 1 {
		l.first.origin = l.all[0]
	}
	for _, a := range l.all {
		l.latch = max(l.latch, a.latched)
	}
}
