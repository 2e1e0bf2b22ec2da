package health

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// urgency orders findings before their severity does.
type urgency int

const (
	suddenFault urgency = iota
	flatCell
	worsening
	standing
)

// ranked is a finding with what decides its place in the list.
type ranked struct {
	rack.Finding
	urgency urgency
	since   float64
}

// assessment collects the findings of one Condition.
type assessment struct {
	*Assessor
	found []ranked
	// inSpread are the cells that are out of balance, but no more than the pack's spread.
	inSpread []rack.Cell

	// The pack's scatter in each figure.
	ohmsSigma, dropSigma, rateSigma, leakSigma       func() float64
	ohmsSpread, emptySpread, fullSpread, levelSpread func() packSpread
	bands                                            []band
}

func (a *Assessor) newAssessment() *assessment {
	n, soc := len(a.filters), a.median.soc.middle()
	sigma := func(value func(k int) float64) func() float64 {
		return lazily(func() float64 {
			_, sigma := a.sorter.spread(n, value)
			return sigma
		})
	}
	spread := func(value func(k int) float64) func() packSpread {
		return lazily(func() packSpread { return a.sorter.packSpread(n, value) })
	}
	resistance := func(k int) float64 { return a.steps.cells[k].slope(stepNoise).value }
	return &assessment{
		Assessor: a, bands: a.usableBands(),
		ohmsSigma: sigma(resistance), ohmsSpread: spread(resistance), levelSpread: spread(a.levels.latest),
		dropSigma:   sigma(func(k int) float64 { return a.peakDrop.dot(&a.filters[k].mean) }),
		rateSigma:   sigma(func(k int) float64 { return a.filters[k].mean[socRate] }),
		leakSigma:   sigma(func(k int) float64 { return a.filters[k].mean[leak] }),
		emptySpread: spread(func(k int) float64 { return -a.filters[k].offsetAfter(-soc).value }),
		fullSpread:  spread(func(k int) float64 { return a.filters[k].offsetAfter(1 - soc).value }),
	}
}

func (a *assessment) add(kind string, u urgency, place rack.Place, v verdict) {
	if !v.stands() {
		return
	}
	f := rack.Finding{Kind: kind, Place: place, Severity: v.severity, Evidence: v.evidence}
	if v.voltsPerDay != 0 {
		f.VoltsPerDay = rack.Some(v.voltsPerDay)
	}
	if v.dated && a.pack.Log {
		f.Onset = rack.Some(time.Duration(v.since * float64(time.Second)))
	}
	if v.dated && !a.pack.Start.IsZero() {
		f.Since = rack.Some(a.date(v.since))
	}
	a.found = append(a.found, ranked{f, u, v.since})
}

// judgeCell reports each cause once, in place of the imbalance that follows from it.
func (a *assessment) judgeCell(k int) {
	drift, isSudden := a.drifting(k, a.levelSpread)
	sudden, lasting := a.sudden(k, drift)
	flat, weak, small, leaking := a.flat(k), a.resistive(k), a.small(k), a.leaking(k)
	if isSudden && !lasting {
		sudden, lasting = drift, true
	}
	if lasting || flat.stands() {
		drift = verdict{}
	}
	if a.steps.cells[k].slope(stepNoise).sigma > knownResistance && !weak.stands() {
		weak = a.sagging(k)
	}
	unbalanced := a.unbalanced(k)
	explained := weak.stands() || small.stands() || leaking.stands() || unbalanced.stands()
	if chargeUnknown := a.filters[k].figure(socOffset).sigma > 2*knownOffset; !explained && chargeUnknown {
		small, unbalanced = a.apartByVoltage(k, a.bands)
	}
	place, leakUrgency := a.pack.Cells[k], standing
	switch {
	case lasting || flat.stands():
		// The filter takes such a cell for one of any kind.
		small, leaking, unbalanced = verdict{}, verdict{}, verdict{}
	case leaking.stands() && drift.stands():
		leaking, leakUrgency = leaking.and(drift), worsening
		drift, unbalanced = verdict{}, verdict{}
	case leaking.stands():
		leaking, unbalanced = leaking.and(unbalanced), verdict{}
	case drift.stands():
		small, unbalanced = verdict{}, verdict{}
	case small.stands():
		small, unbalanced = small.and(unbalanced), verdict{}
	}
	if lasting {
		a.add(Sudden, suddenFault, place, sudden)
	} else {
		a.add(Sudden, standing, place, sudden)
	}
	a.add(Flat, flatCell, place, flat)
	a.add(Drifting, worsening, place, drift)
	a.add(Weak, standing, place, small.and(weak))
	a.add(Leaking, leakUrgency, place, leaking)
	a.add(Unbalanced, standing, place, unbalanced)
}

// rank puts the findings in order, and keeps those of the first cells. The rest are the pack's.
func (a *assessment) rank() (findings []rack.Finding, spread string) {
	slices.SortStableFunc(a.found, func(x, y ranked) int {
		if x.urgency == suddenFault && y.urgency == suddenFault && x.since != y.since {
			return cmp.Compare(x.since, y.since)
		}
		return cmp.Or(cmp.Compare(x.urgency, y.urgency), cmp.Compare(y.Severity, x.Severity))
	})
	named, beyond := map[rack.Cell]bool{}, map[string][]rack.Cell{}
	for _, f := range a.found {
		cell := f.Place.Cell
		if named[cell] || len(named) < max(quota(len(a.pack.Cells)), fewestNamed) || f.urgency == flatCell {
			named[cell] = true
			findings = append(findings, f.Finding)
		} else {
			beyond[f.Kind] = append(beyond[f.Kind], cell)
		}
	}
	var sentences []string
	for _, kind := range []string{Sudden, Drifting, Weak, Leaking, Unbalanced, Hot} {
		if cells := beyond[kind]; cells != nil {
			sentences = append(sentences, fmt.Sprintf("Also %s, but too many to list one by one: %s.", kind, cellRuns(cells)))
		}
	}
	wide, cells := a.chargeSpread(named)
	if a.voltageOnly {
		wide, cells = a.voltageSpread(a.bands, named)
	}
	if cells > 1 {
		wide = "The pack's own spread is wide. " + wide
	}
	if cells > 0 {
		sentences = append([]string{wide}, sentences...)
	}
	return findings, strings.Join(sentences, " ")
}

// fewestNamed is how many cells the findings may name in the smallest pack.
const fewestNamed = 3

// chargeSpread describes the cells that are out of balance and not named, and counts them.
func (a *assessment) chargeSpread(named map[rack.Cell]bool) (string, int) {
	cells := slices.DeleteFunc(a.inSpread, func(c rack.Cell) bool { return named[c] })
	if len(cells) == 0 {
		return "", 0
	}
	return fmt.Sprintf("Empty or full more than %v of the capacity before the median cell, but not apart from the pack: %s.",
		a.settings.Unbalanced, cellRuns(cells)), len(cells)
}

func (a *Assessor) date(seconds float64) time.Time {
	return a.pack.Start.Add(time.Duration(seconds * float64(time.Second))).UTC().Round(time.Second)
}

// when spells a time, by its date if that is known.
func (a *Assessor) when(seconds float64) string {
	const weekSeconds = 7 * daySeconds
	text := duration(seconds) + " into the log"
	if !a.pack.Start.IsZero() {
		text = a.date(seconds).Format("2006-01-02 15:04")
	}
	if a.pack.Log && a.seconds > 2*weekSeconds {
		text += fmt.Sprintf(" (week %.0f)", math.Floor(seconds/weekSeconds)+1)
	}
	return text
}

func duration(seconds float64) string {
	switch {
	case seconds < 120:
		return fmt.Sprintf("%.0f s", seconds)
	case seconds < 2*3600:
		return fmt.Sprintf("%.0f min", seconds/60)
	case seconds < 2*daySeconds:
		return fmt.Sprintf("%.1f h", seconds/3600)
	}
	return fmt.Sprintf("%.1f days", seconds/daySeconds)
}
