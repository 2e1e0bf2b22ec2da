// Package analyze assesses the cells in a pack's log, and presents the result
// as text, JSON or an HTML report. It reads the log twice and never holds it.
// It may import analysis, control, rack, support, and serve/view for the JSON.
package analyze

import (
	"context"
	"fmt"
	"math"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/rackbms/rackbms/internal/analysis/logfile"
	"github.com/rackbms/rackbms/internal/control/cell"
	"github.com/rackbms/rackbms/internal/control/health"
	"github.com/rackbms/rackbms/internal/rack"
)

// Options say what is known of the cells.
type Options struct {
	Settings health.Settings
	// Profile is the built-in LFP cell, of a size to be found from the log, if nil.
	Profile *cell.Profile
	// Capacity is the rated one. It overrules the profile's unless it is 0.
	Capacity rack.Charge
}

// Result is what a log shows.
type Result struct {
	name                string
	cells               []rack.Cell
	sensors             int
	rows                int
	seconds             float64
	start               rack.Maybe[time.Time]
	charged, discharged rack.Maybe[rack.Charge]
	rated               bool
	condition           *rack.Condition
	traces              *traces
	settings            health.Settings
	// notes say what could not be assessed, and what was assumed.
	notes []string
}

const (
	roomCelsius = 25
	// misfitVolts is the mean residual beyond which a profile is not of the log's kind of cell.
	misfitVolts = 0.02
)

// Run assesses a log.
func Run(ctx context.Context, log *logfile.Reader, o Options) (*Result, error) {
	r := &Result{name: filepath.Base(log.Name()), cells: log.Cells(), sensors: len(log.Sensors()), settings: o.Settings}
	if len(r.cells) < health.FewestCells {
		return nil, fmt.Errorf("%s: cells are judged against each other, which takes at least %d, and the log has %d; name them with --cell-columns",
			log.Name(), health.FewestCells, len(r.cells))
	}
	pack := r.place(log)
	pack.Profile, pack.Log = o.Profile, true
	r.rated = o.Profile != nil || o.Capacity > 0
	if o.Profile == nil {
		pack.Profile = cell.LFP280()
	}
	if o.Capacity > 0 {
		pack.Profile = pack.Profile.Scaled(o.Capacity)
	}
	capacityFit := newCapacityFit(pack.Profile)
	if err := r.survey(ctx, log, capacityFit); err != nil {
		return nil, err
	}
	r.size(&pack, capacityFit.fit(), log.HasCurrent())

	if r.start.Valid {
		pack.Start = r.start.Value
	}
	assessor := health.NewAssessor(o.Settings, pack)
	r.traces = newTraces(len(r.cells), r.rows, r.seconds)
	err := walk(ctx, log, func(m *moment) {
		assessor.Add(&m.Sample)
		r.traces.add(m)
	})
	if err != nil {
		return nil, err
	}
	assessor.Assess()
	r.condition = assessor.Condition()
	r.noteUnknowns(&pack)
	return r, nil
}

// survey is the first reading of the log.
func (r *Result) survey(ctx context.Context, log *logfile.Reader, capacityFit *capacityFit) error {
	var in, out, unknown, lastStep float64
	hasCurrent := false
	lastSeen, compared := make([]sighting, len(r.cells)), false
	err := walk(ctx, log, func(m *moment) {
		r.rows, r.seconds = r.rows+1, m.since
		if ampereHours := m.flowedAmps(lastStep) * m.Seconds / 3600; math.IsNaN(ampereHours) {
			unknown += m.Seconds
		} else {
			in, out = in+max(ampereHours, 0), out+max(-ampereHours, 0)
		}
		lastStep = m.Seconds
		hasCurrent = hasCurrent || !math.IsNaN(m.Amps)
		known := 0
		for k, v := range m.Volts {
			if !math.IsNaN(v) {
				lastSeen[k] = sighting{r.rows, m.since}
				known++
			}
		}
		compared = compared || known >= health.FewestCells
		capacityFit.add(m)
	})
	if err != nil {
		return err
	}
	if !compared {
		return fmt.Errorf("%s: no row has the voltages of %d cells, so there is nothing to compare; check the columns", log.Name(), health.FewestCells)
	}
	r.start.Value, r.start.Valid = log.Start()
	if doubt := log.SignDoubt(); doubt != "" {
		r.notef("%s.", strings.ToUpper(doubt[:1])+doubt[1:])
	}
	if hasCurrent {
		r.charged, r.discharged = rack.Some(rack.Of(in, rack.AmpereHour)), rack.Some(rack.Of(out, rack.AmpereHour))
		if unknown > 0 {
			r.notef("The current is unknown for %s of the log.", span(unknown))
		}
	}
	r.noteSilentCells(lastSeen)
	return nil
}

// sighting is the row, from 1, and the time of a cell's last voltage.
type sighting struct {
	row     int
	seconds float64
}

// silentRows is how many of the last rows a cell must be missing from, while others are not, to have gone silent.
const silentRows = 20

func (r *Result) noteSilentCells(lastSeen []sighting) {
	var silent, lost []rack.Cell
	latest, firstLoss := slices.MaxFunc(lastSeen, func(a, b sighting) int { return a.row - b.row }), math.Inf(1)
	for k, c := range r.cells {
		if seen := lastSeen[k]; seen.row == 0 {
			silent = append(silent, c)
		} else if latest.row-seen.row >= silentRows {
			lost, firstLoss = append(lost, c), min(firstLoss, seen.seconds)
		}
	}
	if lost != nil {
		r.notef("Cells whose voltage is missing or impossible up to the end, the first from %s into the log on, "+
			"and which may have died or come loose: %s.", span(firstLoss), list(lost))
	}
	if silent != nil {
		r.notef("Cells with no usable voltage, which may be dead or disconnected and are not assessed: %s.", list(silent))
	}
}

func (r *Result) notef(format string, args ...any) {
	r.notes = append(r.notes, fmt.Sprintf(format, args...))
}

// place numbers the cells and sensors as the log does. A log does not say where
// its sensors are, unless it has the shape of TI's boards.
func (r *Result) place(log *logfile.Reader) (p health.Pack) {
	cells, sensors := len(r.cells), log.Sensors()
	boards := rack.Reference()
	_, boardCells := boards.CellsOn(1)
	boards.BMUs = cells / boardCells
	if boards.Cells() == cells && boards.Sensors() == len(sensors) {
		p = health.PackOf(boards)
	} else {
		p.Cells, p.Sensors = make([]rack.Place, cells), make([]rack.Place, len(sensors))
		for i := range sensors {
			p.Sensors[i].Cell = rack.Cell((2*i+1)*cells/(2*len(sensors)) + 1)
		}
		for k := 0; k < cells && len(sensors) > 0; k++ {
			p.Near = append(p.Near, (2*k+1)*len(sensors)/(2*cells))
		}
		if len(sensors) > 1 && len(sensors) != cells {
			r.notef("The %d sensors are taken to lie evenly along the cells, in order; a hot sensor is listed with the middle cell of its share.", len(sensors))
		}
	}
	for k, c := range r.cells {
		p.Cells[k] = rack.Place{Cell: c}
	}
	for i, s := range sensors {
		p.Sensors[i] = rack.Place{Cell: r.cells[p.Sensors[i].Cell-1], Sensor: s}
	}
	return p
}

// size decides how far the profile can be used.
func (r *Result) size(p *health.Pack, s size, hasCurrent bool) {
	if !r.rated {
		p.Profile, p.Unrated, p.Unsized = p.Profile.Scaled(s.capacity), true, !s.known
	}
	ratio := float64(s.capacity) / float64(p.Profile.Capacity())
	switch {
	case !hasCurrent || math.IsInf(s.residualVolts, 1):
		p.VoltageOnly = true
		r.notef("The log has no current, so cells are compared by voltage alone; --current-column names one.")
	case s.residualVolts > misfitVolts:
		p.VoltageOnly = true
		if !r.rated && s.peakAmps > 0 {
			// Steps in the current are judged against the capacity, so a likely one stands in.
			p.Profile = p.Profile.Scaled(rack.Of(max(s.peakAmps, 0.05), rack.AmpereHour))
		}
		r.notef("The voltages do not follow the cell profile, so cells are compared by voltage and resistance, which serves for any " +
			"chemistry; for figures of charge, give --cell a profile made by \"rackbms cell fit\".")
	case r.rated && s.known && (ratio < 0.6 || ratio > 1.4):
		r.notef("The log looks like one of cells of about %.3g Ah, far from the rated capacity; check --capacity and the current's unit.", ampereHours(s.capacity))
	case r.rated && s.known:
		p.Size = ratio
		r.notef("Cells of about %.3g Ah fit the log best, and shares of the capacity are of that.", ampereHours(s.capacity))
	case s.known:
		r.notef("The cells are taken for LFP of about %.3g Ah, which fits the log best; --capacity gives the rated figure, which a state of health needs.", ampereHours(s.capacity))
	case !r.rated:
		r.notef("The cells are taken for LFP. The log does not show their capacity, so charge is given as a share of it; --capacity gives it.")
	}
}

func ampereHours(c rack.Charge) float64 { return rack.In(c, rack.AmpereHour) }

// noteUnknowns says what the log could not show, so that no findings is not read as no faults.
func (r *Result) noteUnknowns(p *health.Pack) {
	var resistances, offsets, capacities, leaks int
	count := func(n *int, known bool) {
		if known {
			*n++
		}
	}
	for _, c := range r.condition.Cells {
		count(&resistances, c.Resistance.Valid)
		count(&offsets, c.Offset.Valid)
		count(&capacities, c.Capacity.Valid)
		count(&leaks, c.Leak.Valid)
	}
	curves := !p.VoltageOnly && !p.Unsized
	for _, x := range []struct {
		known int
		asked bool
		text  string
	}{
		{resistances, r.charged.Valid, "Resistance is unknown for most cells: it takes sharp steps in the current."},
		{offsets, curves, "The charge offset is unknown for most cells: it takes time on a steep part of the voltage curve."},
		{capacities, curves, "Capacity is unknown for most cells: it takes a gentle current near both empty and full."},
		{leaks, curves, "Self-discharge is unknown for most cells: it takes a few days."},
	} {
		if x.asked && 2*x.known < len(r.cells) {
			r.notef("%s", x.text)
		}
	}
	if r.sensors < 3 {
		r.notef("Hot cells cannot be found with fewer than 3 temperatures.")
	}
}
