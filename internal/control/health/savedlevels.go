package health

import (
	"encoding/binary"
	"math"
)

// savedLevels is the history of the cells' levels. Its times are seconds before the saving.
// A state of version 1 may lack it.
type savedLevels struct {
	Length    float64       `json:"period_s"`
	PeakVolts float64       `json:"peak_v"`
	Periods   []savedPeriod `json:"periods"`
	Jumps     []savedJump   `json:"jumps,omitempty"`
}

type savedPeriod struct {
	From   float64 `json:"from_s"`
	To     float64 `json:"to_s"`
	Weight float64 `json:"weight"`
	Volts  float64 `json:"median_v"`
	// Levels has a little-endian int16 for each cell, in savedVolts, or unknownLevel.
	Levels []byte `json:"levels"`
}

const savedVolts, unknownLevel = 1e-4, math.MinInt16

type savedJump struct {
	// Index is the cell's, from 0.
	Index int     `json:"index"`
	From  float64 `json:"from_v"`
	Size  float64 `json:"size_v"`
	Calm  float64 `json:"calm_s"`
	Since float64 `json:"since_s"`
	Peak  float64 `json:"peak_s"`
}

func (a *Assessor) saveLevels() *savedLevels {
	s := &savedLevels{Length: a.levels.length, PeakVolts: a.jumps.peakVolts}
	for i := range a.levels.periods {
		p := &a.levels.periods[i]
		saved := savedPeriod{From: a.seconds - p.from, To: a.seconds - p.to, Weight: p.weight, Volts: p.medianVolts()}
		saved.Levels = make([]byte, 0, 2*len(p.cells))
		for k := range p.cells {
			steps := int16(unknownLevel)
			if level := p.level(k); !math.IsNaN(level) {
				steps = int16(clamp(math.Round(level/savedVolts), unknownLevel+1, math.MaxInt16))
			}
			saved.Levels = binary.LittleEndian.AppendUint16(saved.Levels, uint16(steps))
		}
		s.Periods = append(s.Periods, saved)
	}
	for k := range a.jumps.cells {
		if j := &a.jumps.cells[k].jump; j.confirmed {
			s.Jumps = append(s.Jumps, savedJump{k, j.from, j.size, a.seconds - j.calm, a.seconds - j.since, a.seconds - j.peak})
		}
	}
	return s
}

// restoreLevels reports whether the history is one that a Rack could have saved, some seconds before this one began.
func (a *Assessor) restoreLevels(s *savedLevels, downtime float64) bool {
	if s.Length < windowSeconds || s.Length > longestLivePeriod || len(s.Periods) > livePeriods {
		return false
	}
	const centurySeconds = 36525 * daySeconds
	n, at := len(a.filters), func(before float64) float64 { return -downtime - before }
	a.levels.length, a.jumps.peakVolts = s.Length, s.PeakVolts
	for _, saved := range s.Periods {
		if len(saved.Levels) != 2*n || saved.Weight <= 0 || saved.Weight > daySeconds || saved.To < 0 || saved.From < saved.To {
			return false
		}
		if saved.From > centurySeconds || math.Abs(saved.Volts) > 2*highestVolts {
			return false
		}
		p := newLevelSums(n, at(saved.From))
		p.to, p.weight, p.volts = at(saved.To), saved.Weight, saved.Weight*saved.Volts
		for k := range p.cells {
			if steps := int16(binary.LittleEndian.Uint16(saved.Levels[2*k:])); steps != unknownLevel {
				p.cells[k] = weightedSum{float32(float64(steps) * savedVolts * saved.Weight), float32(saved.Weight)}
			}
		}
		a.levels.periods = append(a.levels.periods, p)
	}
	for _, j := range s.Jumps {
		if j.Index < 0 || j.Index >= n || math.Abs(j.From)+math.Abs(j.Size) > 2*highestVolts {
			return false
		}
		cell := &a.jumps.cells[j.Index]
		cell.observations, cell.away = firstObservations, jumpObservations
		cell.usual, cell.excused, cell.last = j.From, span{j.From, j.From}, j.From+j.Size
		cell.jump = jump{
			from: j.From, size: j.Size, calm: at(j.Calm), since: at(j.Since), peak: at(j.Peak), until: at(0), confirmed: true,
		}
	}
	return true
}
