package rack

import "time"

// SnapshotPeriod is the time between a rack's regular snapshots. One more is
// published whenever an Event happens in between.
const SnapshotPeriod = 100 * time.Millisecond

// Snapshot is a rack at one moment. It is never changed once published, and
// expired values are already unknown in it.
type Snapshot struct {
	Name string
	// Emulated is set when the settings say that the hardware is the emulator.
	Emulated bool
	Topology Topology
	Rating   Rating
	At       Instant
	// Wall is the wall clock at At. Unlike At, it can step either way.
	Wall time.Time

	State State
	// MonitorOnly is set when the rack has no contactors to open.
	MonitorOnly bool
	// Voltage is the sum of the cells, known only while every cell is.
	Voltage Maybe[Voltage]
	// Pack and Bus are measured on the cells' and the inverter's side of the contactors.
	Pack, Bus Maybe[Voltage]
	Current   Maybe[Current]
	Limits    Limits
	// Driven is what the controller asks of the contactors, and Contacts is their feedback.
	Driven   Contactors
	Contacts Maybe[Contacts]
	// ConnectRequested is set while the rack is to be on the bus when it can, and
	// ReadyToClose while only the bus, or its turn in a bank, keeps it from closing.
	ConnectRequested, ReadyToClose bool
	// Derating is given only for a rack in a bank.
	Derating Derating

	Estimate Estimate
	// Insulation is the resistance to earth.
	Insulation           Maybe[Resistance]
	HasInsulationMonitor bool
	// Fan and Heater say whether each is on. They are unknown where the rack has none, and while the I/O module is out of reach.
	Fan, Heater Maybe[bool]

	// Cells[c-1] is cell c, and Sensors[s-1] is sensor s.
	Cells   []CellState
	Sensors []SensorState
	// CellStep is the size of one count of the chips' cell converter.
	CellStep Step
	Extremes Extremes
	// Condition is nil until the first assessment. Snapshots share it.
	Condition *Condition
	// Lifetime is nil if the rack has no life record. Snapshots share it.
	Lifetime *Lifetime

	// Alarms are those standing or latched, the most serious first.
	Alarms []Alarm
	// Events happened since the snapshot before this one.
	Events []Event
	Link   LinkReport
	Loop   LoopReport
}

// Power returns voltage times current, when both are known.
func (s *Snapshot) Power() Maybe[Power] {
	if !s.Voltage.Valid || !s.Current.Valid {
		return Maybe[Power]{}
	}
	return Some(Of(In(s.Voltage.Value, Volt)*In(s.Current.Value, Ampere), Watt))
}

// Rating is what the settings say the rack is built for.
type Rating struct {
	// Chemistry is "lfp" or "nmc".
	Chemistry string
	Capacity  Charge
	// CellNominal is a cell's nominal voltage. CellMin and CellMax are where it trips.
	CellNominal, CellMin, CellMax Voltage
	// Both currents are positive.
	MaxCharge, MaxDischarge Current

	CellBands Bands[Voltage]
	// DischargeBands also hold at rest.
	ChargeBands, DischargeBands Bands[Temperature]
	// ChargingAbove is the current above which ChargeBands hold.
	ChargingAbove Current
}

// Bands are where a quantity raises its first alarm and where it trips, at either end. What is off is unknown.
type Bands[Q Quantity] struct{ TripLow, AlarmLow, AlarmHigh, TripHigh Maybe[Q] }

// CellState is one cell in a Snapshot.
type CellState struct {
	Voltage Maybe[Voltage]
	// Age is the time since the last answer, live or not. It is negative if there never was one.
	Age       time.Duration
	Balancing bool
}

// SensorState is one thermistor in a Snapshot.
type SensorState struct {
	Temperature Maybe[Temperature]
	// Age is as in CellState.
	Age time.Duration
	// Masked is set if the settings say not to watch it.
	Masked bool
}

// Step is the size of one converter count, in nanovolts. Every cell voltage is
// step.Voltage(n) for some n, and step.Count gives that n back exactly.
type Step int64

// Voltage returns n counts, to the nearest microvolt.
func (s Step) Voltage(n int32) Voltage {
	nanovolts := int64(n) * int64(s)
	if nanovolts >= 0 {
		return Voltage(uint64(nanovolts+500) / 1000) // unsigned, it takes half the instructions
	}
	return Voltage(divRound(nanovolts, 1000))
}

// Count returns the count nearest to v.
func (s Step) Count(v Voltage) int32 { return int32(divRound(int64(v)*1000, int64(s))) }

func divRound(a, b int64) int64 {
	if a < 0 {
		return (a - b/2) / b
	}
	return (a + b/2) / b
}

// Extremes are the outermost live readings. A place is 0 when nothing is live.
type Extremes struct {
	LowCell, HighCell       Cell
	LowVoltage, HighVoltage Voltage
	ColdSensor, HotSensor   Sensor
	Coldest, Hottest        Temperature
}

// Limits are what the inverter has to keep to.
type Limits struct {
	Charge, Discharge Limit
	// The rack is to be charged no higher than ChargeVoltage, and discharged no lower than DischargeVoltage.
	// Neither is ever zero, even while the currents are.
	ChargeVoltage, DischargeVoltage Voltage
}

// Limit is a current limit, zero or positive, with what sets it.
type Limit struct {
	Current Current
	// Reason is a short fixed phrase, such as "rated current" or "high cell voltage".
	Reason string
	Place  Place
}

// Derating is what the temperature and the alarms take off a rack's rated currents.
type Derating struct{ Charge, Discharge Current }

// Estimate is the rack's state of charge and what follows from it.
type Estimate struct {
	SOC, Sigma Maybe[Share]
	// SinceCalibration is the time since full or empty was last recognised.
	SinceCalibration Maybe[time.Duration]
	// Offset is the learnt error of the current sensor.
	Offset Maybe[Current]
	// Stored is the energy that can be drawn before the first cell is empty,
	// and Room what can be added before the first is full.
	Stored, Room Maybe[Energy]
	// ChargePower and DischargePower are available within the limits. Both are positive.
	ChargePower, DischargePower Maybe[Power]
}

// Condition is the latest assessment of the cells' health.
type Condition struct {
	SOH Maybe[Share]
	// Cells[c-1] is cell c.
	Cells []CellCondition
	// Findings come most serious first, and name few cells.
	Findings []Finding
	// Spread says in sentences what too many cells share to be findings. It is empty if the pack is even.
	Spread string
}

// CellCondition is what has been learnt about one cell.
type CellCondition struct {
	Resistance Maybe[Resistance]
	// Offset is the charge that the cell holds above the rack's median cell.
	Offset   Maybe[Charge]
	Capacity Maybe[Charge]
	// Leak is the cell's self-discharge beyond the median cell's.
	Leak Maybe[Current]
	SOH  Maybe[Share]
}

// Finding singles out a cell.
type Finding struct {
	// Kind is "sudden", "flat", "drifting", "weak", "unbalanced", "leaking" or "hot".
	Kind  string
	Place Place
	// Severity is 1 at the threshold of being reported, and grows from there.
	Severity float64
	// Evidence is a sentence with the figures behind the finding.
	Evidence string
	// Since is the date at which it began, and Onset the time from a log's first row to that.
	Since Maybe[time.Time]
	Onset Maybe[time.Duration]
	// VoltsPerDay is how fast the cell's voltage moved away.
	VoltsPerDay Maybe[float64]
}

// LinkReport describes the path to the monitors.
type LinkReport struct {
	Kind LinkKind
	Chip string
	Up   bool
	// Detail says what the link is doing, or why it is down.
	Detail     string
	CanBalance bool
	// BadFrames counts stretches of bytes that failed a checksum.
	BadFrames, Reopens uint64
	// Nodes[b-1] is BMU b.
	Nodes []NodeReport
	// Ring is set on a chain that is wired as a ring.
	Ring Maybe[Ring]
	// Refresh holds the gaps between new cell readings of each monitor.
	Refresh Histogram
}

// NodeReport describes the path to one BMU, as far as the host can see it.
type NodeReport struct {
	Online bool
	// Delivered counts the polls that were answered, of Polls.
	Polls, Delivered uint64
	// Latency is from the latest answered poll to its reply.
	Latency Maybe[time.Duration]
	// Stability is the path stability, where the main node reports retries.
	Stability Maybe[Share]
}

// Ring says how far each direction of a daisy-chain ring reaches.
type Ring struct {
	// North counts the monitors reached from device 1 upward, and South those
	// from the last device downward. Both equal the device count on a whole ring.
	North, South int
	// Southbound is set while a whole ring is being read from its far end.
	Southbound bool
}

// LoopReport describes the control loop.
type LoopReport struct {
	Steps uint64
	// Lateness holds how long after its due time each step began.
	Lateness Histogram
}

// HistogramBounds are the upper bounds of a Histogram's buckets, in milliseconds.
var HistogramBounds = [...]int{1, 5, 10, 25, 50, 75, 100, 150, 250, 500, 1000}

// Histogram counts durations since the start.
type Histogram struct {
	// Counts[i] counts those above bound i-1 and up to bound i. The last has no bound.
	Counts [len(HistogramBounds) + 1]uint64
	Sum    time.Duration
}

// Add counts one duration.
func (h *Histogram) Add(d time.Duration) {
	i := 0
	for i < len(HistogramBounds) && d > time.Duration(HistogramBounds[i])*time.Millisecond {
		i++
	}
	h.Counts[i]++
	h.Sum += d
}
