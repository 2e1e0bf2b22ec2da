package bank_test

import (
	"testing"

	"github.com/rackbms/rackbms/internal/rack"
)

// A joiner that is 2.7 V off moves a bus of two racks by 0.9 V. That drives 5.2 A through 0.175 Ohm, and 10.3 A at 50 C.
func TestNoRackJoinsIfThatWouldOverloadOneOnTheBus(t *testing.T) {
	const fuller, emptier = 1372.7, 1367.3
	for name, c := range map[string]struct {
		// amps is what the first rack takes from the second.
		amps    rack.Current
		joiner  float64
		celsius rack.Temperature
		joins   bool
	}{
		"a fuller one, with room":                 {134, fuller, 25, true},
		"a fuller one, without":                   {135, fuller, 25, false},
		"an emptier one, with room":               {-134, emptier, 25, true},
		"an emptier one, without":                 {-135, emptier, 25, false},
		"one that relieves a charge":              {150, emptier, 25, true},
		"one that relieves a discharge":           {-150, fuller, 25, true},
		"beside a warm rack, with room":           {129, fuller, 50, true},
		"beside a warm rack, without":             {130, fuller, 50, false},
		"beside a cold rack, with room":           {4, fuller, 0, true},
		"beside a cold rack, without":             {5, fuller, 0, false},
		"an emptier one beside that rack":         {5, emptier + 0.2, 0, true},
		"one that is too cold for its own 10.3 A": {5, emptier, 0, false},
	} {
		r := newRig(1370, 1370, c.joiner).close(0, 1).settle()
		first, second := r.racks[0], r.racks[1]
		first.Current, second.Current = rack.Some(c.amps*amp), rack.Some(-c.amps*amp)
		second.Rating.MaxCharge, second.Rating.MaxDischarge = 280*amp, 280*amp
		first.Extremes.Hottest, first.Rating.ChargingAbove = c.celsius*rack.Degree, 2*amp
		if c.celsius == 0 {
			first.Derating.Charge = first.Rating.MaxCharge - 8*amp
			r.racks[2].Derating, r.racks[2].Rating.ChargingAbove = first.Derating, 2*amp
		}
		want(t, "a turn for "+name, r.until(10*sec, r.hasTurn) <= 10*sec, c.joins)
	}
}

func TestADeratedRackJoinsOnlyAtWhatItMayCarry(t *testing.T) {
	const fuller, emptier = 1372.7, 1367.3 // each closes at 10.3 A
	for name, c := range map[string]struct {
		joiner   float64
		derating rack.Derating
		joins    bool
	}{
		"a discharge, with room": {fuller, rack.Derating{Charge: 140 * amp, Discharge: 129 * amp}, true},
		"a discharge, without":   {fuller, rack.Derating{Discharge: 130 * amp}, false},
		"a charge, with room":    {emptier, rack.Derating{Charge: 129 * amp, Discharge: 140 * amp}, true},
		"a charge, without":      {emptier, rack.Derating{Charge: 130 * amp}, false},
	} {
		r := newRig(1370, 1370, c.joiner).close(0, 1).settle()
		r.racks[2].Derating, r.racks[2].Rating.ChargingAbove = c.derating, 0
		want(t, "a turn for "+name, r.until(10*sec, r.hasTurn) <= 10*sec, c.joins)
	}
}
