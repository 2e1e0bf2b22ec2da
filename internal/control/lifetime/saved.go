package lifetime

import (
	"encoding/json"
	"errors"
	"math"
	"slices"
	"time"

	"github.com/rackbms/rackbms/internal/control/checkpoint"
	"github.com/rackbms/rackbms/internal/rack"
)

var savedFormat = checkpoint.Format{Name: "life record", Version: 1}

// Saved is the whole record, to be stored as JSON. Its shares run from 0 to 1.
type Saved struct {
	checkpoint.Header
	Manufactured Date      `json:"manufactured,omitempty"`
	InService    Date      `json:"in_service,omitempty"`
	Since        time.Time `json:"since,omitzero"`
	RatedAh      float64   `json:"rated_ah"`

	RecordedSeconds  float64 `json:"recorded_seconds"`
	UncountedSeconds float64 `json:"uncounted_seconds"`
	// Until a quantity has been seen, what is counted from it is unknown and not 0.
	CurrentSeen     bool `json:"current_seen"`
	CellsSeen       bool `json:"cells_seen"`
	TemperatureSeen bool `json:"temperature_seen"`

	Total  throughput     `json:"total"`
	Cycles float64        `json:"cycles"`
	Deep   deepDischarges `json:"deep_discharges"`
	Hot    exposure       `json:"hot"`
	Cold   exposure       `json:"cold"`

	CapacityAh        trend   `json:"capacity_ah"`
	Ohms              trend   `json:"resistance_ohm"`
	SelfDischarge     trend   `json:"self_discharge"`
	CellSelfDischarge trend   `json:"cell_self_discharge"`
	Efficiency        trend   `json:"efficiency"`
	Months            []month `json:"months"`

	// The rest are measurements under way. Rate is the last current, as a share of 1C.
	Rate       float64   `json:"rate"`
	RoundTrip  roundTrip `json:"round_trip"`
	LastFull   sinceFull `json:"last_full"`
	FullBefore sinceFull `json:"full_before"`
}

type throughput struct {
	AhIn  float64 `json:"ah_in"`
	AhOut float64 `json:"ah_out"`
	WhIn  float64 `json:"wh_in"`
	WhOut float64 `json:"wh_out"`
}

func (t *throughput) add(ampereHours, wattHours float64) {
	if ampereHours > 0 {
		t.AhIn += ampereHours
		t.WhIn += max(wattHours, 0)
	} else {
		t.AhOut -= ampereHours
		t.WhOut -= min(wattHours, 0)
	}
}

// reading is one measurement of a figure that changes with age.
type reading struct {
	Known bool      `json:"known"`
	Value float64   `json:"value"`
	At    time.Time `json:"at,omitzero"`
}

type trend struct {
	First  reading `json:"first,omitzero"`
	Latest reading `json:"latest,omitzero"`
}

// set records a measurement. The same value again is no new measurement, and keeps its date.
func (t *trend) set(value float64, at time.Time) {
	if t.Latest.Known && t.Latest.Value == value {
		return
	}
	t.Latest = reading{Known: true, Value: value, At: at}
	// An estimate settles in the hours after it first appears.
	if !t.First.Known || at.Sub(t.First.At).Abs() < 24*time.Hour {
		if !t.First.Known {
			t.First.At = at
		}
		t.First.Known, t.First.Value = true, value
	}
}

// month holds the cycles by a calendar month's end, and the last of each figure that was measured in it.
type month struct {
	Start             time.Time `json:"start"`
	Cycles            float64   `json:"cycles"`
	CapacityAh        reading   `json:"capacity_ah,omitzero"`
	Ohms              reading   `json:"resistance_ohm,omitzero"`
	SelfDischarge     reading   `json:"self_discharge,omitzero"`
	CellSelfDischarge reading   `json:"cell_self_discharge,omitzero"`
	Efficiency        reading   `json:"efficiency,omitzero"`
}

// mostMonths bounds the record, whatever the clock does.
const mostMonths = 50 * 12

func (s *Saved) noteMonth(now time.Time) {
	start := time.Date(now.Year(), now.Month(), 1, 0, 0, 0, 0, time.UTC)
	i, found := slices.BinarySearchFunc(s.Months, start, func(m month, t time.Time) int { return m.Start.Compare(t) })
	if !found {
		if now.IsZero() || len(s.Months) >= mostMonths {
			return
		}
		s.Months = slices.Insert(s.Months, i, month{Start: start})
	}
	m := &s.Months[i]
	take := func(into *reading, t *trend) {
		if at := t.Latest.At; !at.Before(start) && !at.After(now) {
			*into = t.Latest
		}
	}
	m.Cycles = s.Cycles
	take(&m.CapacityAh, &s.CapacityAh)
	take(&m.Ohms, &s.Ohms)
	take(&m.SelfDischarge, &s.SelfDischarge)
	take(&m.CellSelfDischarge, &s.CellSelfDischarge)
	take(&m.Efficiency, &s.Efficiency)
}

// ErrDamaged is Decode's error for a record that no version of the program can have saved.
var ErrDamaged = errors.New("the saved life record is damaged")

// Decode reads a stored record.
func Decode(data []byte) (*Saved, error) {
	var s Saved
	if json.Unmarshal(data, &s.Header) != nil || s.Version < 1 {
		return nil, ErrDamaged
	}
	if err := savedFormat.CheckVersion(s.Header); err != nil {
		return nil, err
	}
	if json.Unmarshal(data, &s) != nil || !s.plausible() {
		return nil, ErrDamaged
	}
	return &s, nil
}

// plausible reports whether every count is one that a Recorder could have reached.
func (s *Saved) plausible() bool {
	const century = 100 * 365 * 24 * 3600
	within := func(most float64, values ...float64) bool {
		return slices.Min(values) >= 0 && slices.Max(values) <= most
	}
	times := within(century, s.RecordedSeconds, s.UncountedSeconds) &&
		within(century, s.Hot.Seconds, s.Hot.ChargingSeconds, s.Cold.Seconds, s.Cold.ChargingSeconds)
	counts := within(1e12, s.Total.AhIn, s.Total.AhOut, s.Total.WhIn, s.Total.WhOut, s.Cycles, float64(s.Deep.Count))
	inOrder := slices.IsSortedFunc(s.Months, func(a, b month) int { return a.Start.Compare(b.Start) })
	return times && counts && inOrder && s.RatedAh > 0 && within(1, s.Deep.Owed)
}

// Lifetime returns the record without its months.
func (s *Saved) Lifetime() *rack.Lifetime {
	return &rack.Lifetime{
		Manufactured: s.Manufactured.time(), InService: s.InService.time(), Since: s.Since,
		Recorded: duration(s.RecordedSeconds), Uncounted: duration(s.UncountedSeconds),
		ChargeIn:  when(s.CurrentSeen, rack.Of(s.Total.AhIn, rack.AmpereHour)),
		ChargeOut: when(s.CurrentSeen, rack.Of(s.Total.AhOut, rack.AmpereHour)),
		EnergyIn:  when(s.CurrentSeen, rack.Of(s.Total.WhIn, rack.WattHour)),
		EnergyOut: when(s.CurrentSeen, rack.Of(s.Total.WhOut, rack.WattHour)),
		Cycles:    when(s.CurrentSeen, s.Cycles),

		DeepDischarges: when(s.CellsSeen, s.Deep.Count), LastDeepDischarge: s.Deep.Last,
		Hot: s.exposure(&s.Hot), Cold: s.exposure(&s.Cold),

		Capacity: trendOf(&s.CapacityAh, rack.AmpereHour), Resistance: trendOf(&s.Ohms, rack.Ohm),
		SelfDischarge: trendOf(&s.SelfDischarge, rack.Whole), CellSelfDischarge: trendOf(&s.CellSelfDischarge, rack.Whole),
		Efficiency: trendOf(&s.Efficiency, rack.Whole),
	}
}

// History returns the record's months, the oldest first.
func (s *Saved) History() []rack.LifeMonth {
	months := make([]rack.LifeMonth, len(s.Months))
	for i, m := range s.Months {
		months[i] = rack.LifeMonth{
			Start: m.Start, Cycles: when(s.CurrentSeen, m.Cycles),
			Capacity: quantity(m.CapacityAh, rack.AmpereHour), Resistance: quantity(m.Ohms, rack.Ohm),
			SelfDischarge: quantity(m.SelfDischarge, rack.Whole), CellSelfDischarge: quantity(m.CellSelfDischarge, rack.Whole),
			Efficiency: quantity(m.Efficiency, rack.Whole),
		}
	}
	return months
}

func (s *Saved) exposure(e *exposure) rack.Exposure {
	return rack.Exposure{
		Beyond: rack.Of(e.BeyondC, rack.Degree), Last: e.Last,
		Time:     when(s.TemperatureSeen, duration(e.Seconds)),
		Charging: when(s.TemperatureSeen && s.CurrentSeen, duration(e.ChargingSeconds)),
	}
}

func trendOf[Q rack.Quantity](t *trend, unit Q) rack.Trend[Q] {
	return rack.Trend[Q]{
		First: quantity(t.First, unit), FirstAt: t.First.At, Latest: quantity(t.Latest, unit), LatestAt: t.Latest.At,
	}
}

func quantity[Q rack.Quantity](r reading, unit Q) rack.Maybe[Q] {
	return when(r.Known, rack.Of(r.Value, unit))
}

func when[T any](known bool, value T) rack.Maybe[T] { return rack.Maybe[T]{Value: value, Valid: known} }

func duration(seconds float64) time.Duration { return time.Duration(math.Round(seconds)) * time.Second }
