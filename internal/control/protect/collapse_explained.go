package protect

import (
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// This file says how far a healthy cell can fall against its neighbours.

// interval is the time between two samples of a monitor.
type interval struct {
	then, now *cellSample
	age       time.Duration
	// neighbours is the median cell then, and change the median change since.
	neighbours, change rack.Voltage
	// drawn is the charge that was taken out, in percent of the capacity.
	drawn float64
}

const (
	// ratioError is how far a learnt ratio of resistances may be out, for changes up to ratioHoldsTo.
	ratioError, ratioHoldsTo = 0.3, 100 * mV
	// A cell must follow leastRatio of its neighbours' rise, and no more than leastRise where they may be climbing a knee.
	leastRatio, leastRise = 0.8, 20 * mV
	// kneeMargin is how far the current may push the neighbours past a knee without their being on it.
	kneeMargin = 80 * mV
	// Below the bottom knee the curve falls by steepening for each percent of charge, for each volt below it.
	steepening = 3.0
	// Above the top knee a cell falls by up to topSlope for each percent, and relaxes by up to relaxation each second.
	topSlope, relaxation = 400 * mV, 6 * mV
)

// byCurrent returns the lowest change that the current explains for a cell with a ratio of resistance to its neighbours'.
func (c *collapseCheck) byCurrent(i *interval, ratio rack.Maybe[float64]) rack.Voltage {
	s := &c.settings
	switch {
	case i.change < 0 && !ratio.Valid:
		return rack.Of(s.Resistance, i.change)
	case i.change < 0:
		return rack.Of(max(ratio.Value, 1)+ratioError, i.change) + min(i.change+ratioHoldsTo, 0)
	}
	onPlateau := i.neighbours > s.BottomKnee-kneeMargin && i.neighbours+i.change < s.TopKnee+kneeMargin
	if !onPlateau {
		return min(rack.Of(1-ratioError, i.change), leastRise)
	}
	follows := leastRatio
	if ratio.Valid && i.age <= suddenWithin {
		follows = max(ratio.Value-ratioError, 0)
	}
	return rack.Of(follows, min(i.change, ratioHoldsTo))
}

// byEmptying returns how far the emptiest cell runs ahead down the bottom knee, from a voltage.
func (c *collapseCheck) byEmptying(i *interval, was rack.Voltage) rack.Voltage {
	return rack.Of(steepening*i.drawn, max(c.settings.BottomKnee-was, 0))
}

// byRelaxing returns how far the fullest cell comes back to its neighbours once the charge eases, from a voltage.
func (c *collapseCheck) byRelaxing(i *interval, was rack.Voltage) rack.Voltage {
	chargingHard := i.now.current > rack.Current(c.capacity)/20
	stillCharging := chargingHard && i.now.current >= i.then.current-i.then.current/10
	if was <= c.settings.TopKnee || stillCharging {
		return 0
	}
	lead := max(was-i.neighbours, 0)
	return min(lead, rack.Of(i.age.Seconds(), relaxation)+rack.Of(i.drawn, topSlope))
}
