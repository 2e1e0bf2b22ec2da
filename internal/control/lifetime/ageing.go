package lifetime

import (
	"math"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

const (
	monthHours = 30 * 24
	// unknownRate is the size of a current that was not measured, and offsetError
	// what remains of a sensor's offset once it has been learnt, as shares of 1C.
	unknownRate, offsetError = 0.25, 0.0005
)

// takeCondition takes the capacity, the resistance and the cells' self-discharge from a new assessment of their health.
func (r *Recorder) takeCondition(s *rack.Snapshot) {
	c, st, now := s.Condition, &r.state, dateOf(s)
	if c == nil || c == r.condition {
		return
	}
	r.condition = c
	if c.SOH.Valid {
		st.CapacityAh.set(rack.In(c.SOH.Value, rack.Whole)*r.ratedAh, now)
	}
	var ohms, worstLeak float64
	var resistances, leaks int
	for i := range c.Cells {
		if x := c.Cells[i].Resistance; x.Valid {
			ohms += rack.In(x.Value, rack.Ohm)
			resistances++
		}
		if x := c.Cells[i].Leak; x.Valid {
			worstLeak = max(worstLeak, rack.In(x.Value, rack.Ampere))
			leaks++
		}
	}
	if 2*resistances > len(c.Cells) && nearRoomTemperature(&s.Extremes) {
		st.Ohms.set(ohms/float64(resistances)*float64(len(c.Cells)), now)
	}
	if 2*leaks > len(c.Cells) {
		st.CellSelfDischarge.set(worstLeak*monthHours/r.ratedAh, now)
	}
}

// nearRoomTemperature reports whether a resistance can be compared with those of other days. It moves by about 3 % a degree.
func nearRoomTemperature(x *rack.Extremes) bool {
	middle := (x.Coldest + x.Hottest) / 2
	return x.HotSensor != 0 && middle >= 20*rack.Degree && middle <= 30*rack.Degree
}

// roundTrip sums the cycles from which the next efficiency will come.
type roundTrip struct {
	throughput
	// StartSOC is the state of charge at its start, if StartKnown.
	StartSOC   float64 `json:"start_soc"`
	StartKnown bool    `json:"start_known"`
	// Unseen is the share of the capacity that may have moved uncounted.
	Unseen float64 `json:"unseen"`
}

const (
	// A round trip draws leastCycles of the capacity, and is given up if it has not closed after mostCycles.
	leastCycles, mostCycles = 1, 10
	// It has closed when the charge is back within this share of the capacity. mostUnseen may go uncounted.
	closedWithin, mostUnseen = 0.01, 0.05
)

// measureEfficiency compares the mean voltages of discharging and charging, over cycles that end
// where they began. That takes the coulombic efficiency as 1, which no rack's sensor can tell it
// from, and in return a sensor's offset and gain drop out.
func (r *Recorder) measureEfficiency(s *rack.Snapshot, sum *periodSum) {
	trip, soc := &r.state.RoundTrip, rack.In(s.Estimate.SOC.Value, rack.Whole)
	trip.add(sum.ampereHours, sum.wattHours)
	trip.Unseen += unknownRate * (sum.elapsed - sum.counted).Hours()
	away := (trip.AhIn - trip.AhOut) / r.ratedAh
	if trip.StartKnown && s.Estimate.SOC.Valid {
		away = soc - trip.StartSOC
	}
	cycles := min(trip.AhIn, trip.AhOut) / r.ratedAh
	switch {
	case trip.Unseen > mostUnseen || cycles > mostCycles:
	case cycles >= leastCycles && math.Abs(away) <= closedWithin:
		r.state.Efficiency.set((trip.WhOut/trip.AhOut)/(trip.WhIn/trip.AhIn), dateOf(s))
	default:
		return
	}
	wellKnown := s.Estimate.SOC.Valid && s.Estimate.Sigma.Value <= 3*rack.Percent
	*trip = roundTrip{StartSOC: soc, StartKnown: wellKnown}
}

// sinceFull is what has happened since the rack was full. Charges are shares of the capacity.
type sinceFull struct {
	Valid bool `json:"valid"`
	// SOC is the state of charge that it had then, and Net what has been put in since.
	SOC   float64 `json:"soc"`
	Net   float64 `json:"net"`
	Hours float64 `json:"hours"`
	// Error is the likely error of Net.
	Error float64 `json:"error"`
}

func (f *sinceFull) pass(hours, net, err float64) {
	f.Hours += hours
	f.Net += net
	f.Error += err
}

const (
	// fullError is how well two full charges agree, as a share of the capacity.
	fullError = 0.005
	// A self-discharge is recorded only if it is good to this share of the capacity in a month.
	selfDischargeError = 0.01
)

// measureSelfDischarge finds what had to be put in to get from full to full. A connected sensor's offset
// swamps that within a day, so it gives a figure only across weeks with the contactors open.
func (r *Recorder) measureSelfDischarge(s *rack.Snapshot, sum *periodSum) {
	st, e := &r.state, &s.Estimate
	err := offsetError*sum.connected.Hours() + unknownRate*(sum.elapsed-sum.counted).Hours()
	st.LastFull.pass(sum.elapsed.Hours(), sum.ampereHours/r.ratedAh, err)
	st.FullBefore.pass(sum.elapsed.Hours(), sum.ampereHours/r.ratedAh, err)
	atAnEnd := e.SinceCalibration == rack.Some(time.Duration(0)) && e.SOC.Valid
	chargedToFull := atAnEnd && e.SOC.Value >= 98*rack.Percent && st.Rate > offsetError
	if !chargedToFull {
		return
	}
	if newCharge := st.LastFull.Hours > 1; newCharge {
		st.FullBefore = st.LastFull
	}
	soc, before := rack.In(e.SOC.Value, rack.Whole), &st.FullBefore
	st.LastFull = sinceFull{Valid: true, SOC: soc}
	months := before.Hours / monthHours
	if before.Valid && math.Hypot(fullError, before.Error) <= selfDischargeError*months {
		lost := before.Net - (soc - before.SOC)
		st.SelfDischarge.set(max(lost, 0)/months, dateOf(s))
	}
}

// allowForDowntime notes what may have moved since the record was saved. A rack with
// contactors is open while its controller is stopped, but may have run on until the next save was due.
func (r *Recorder) allowForDowntime(monitorOnly bool, wall time.Time) {
	st := &r.state
	downtime, known := st.Downtime(wall)
	unseen := math.Abs(st.Rate) * min(downtime, SavePeriod).Hours()
	if monitorOnly {
		unseen = unknownRate * downtime.Hours()
	}
	st.RoundTrip.Unseen += unseen
	st.LastFull.pass(downtime.Hours(), 0, unseen)
	st.FullBefore.pass(downtime.Hours(), 0, unseen)
	if !known || st.RatedAh != r.ratedAh {
		st.RoundTrip, st.LastFull, st.FullBefore = roundTrip{}, sinceFull{}, sinceFull{}
	}
}
