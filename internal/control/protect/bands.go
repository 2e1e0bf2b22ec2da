package protect

import "github.com/rackbms/rackbms/internal/rack"

// bands returns where a pair of rows raises its first alarm, and where it trips.
func bands[Q rack.Quantity](under, over Row[Q]) rack.Bands[Q] {
	return rack.Bands[Q]{
		TripLow: under.threshold(rack.Trip), AlarmLow: under.threshold(rack.Notify),
		AlarmHigh: over.threshold(rack.Notify), TripHigh: over.threshold(rack.Trip),
	}
}

// threshold returns that of the mildest level that is on, from a level up.
func (r *Row[Q]) threshold(from rack.Level) rack.Maybe[Q] {
	stages := r.stages()
	for _, s := range stages[from:] {
		if s.At.On {
			return rack.Some(s.At.Value)
		}
	}
	return rack.Maybe[Q]{}
}
