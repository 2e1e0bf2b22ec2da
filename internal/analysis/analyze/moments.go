package analyze

import (
	"context"
	"errors"
	"io"
	"math"
	"slices"

	"github.com/rackbms/rackbms/internal/analysis/logfile"
	"github.com/rackbms/rackbms/internal/control/health"
	"github.com/rackbms/rackbms/internal/rack"
)

// moment is a row of the log as a sample, with its extremes.
type moment struct {
	health.Sample
	// since is the seconds since the first row.
	since          float64
	volts, celsius spread
}

// flowedAmps returns the current since the last row, for the log's totals. A logger that writes at a steady pace
// closes each interval with its row, as a cycler's own count of charge shows. One that writes on change opens it.
func (m *moment) flowedAmps(lastStep float64) float64 {
	steadyPace := m.since == m.Seconds || math.Abs(m.Seconds-lastStep) <= lastStep/10
	if steadyPace && !math.IsNaN(m.MeanAmps) && !math.IsNaN(m.Amps) {
		return m.Amps
	}
	return m.MeanAmps
}

// spread sums up one row's cells or sensors. All are NaN if none has a value.
type spread struct{ low, median, high float64 }

func spreadOf(values []float64, scratch *[]float64) spread {
	known := slices.DeleteFunc(append((*scratch)[:0], values...), math.IsNaN)
	*scratch = known
	n := len(known)
	if n == 0 {
		return spread{math.NaN(), math.NaN(), math.NaN()}
	}
	slices.Sort(known)
	return spread{known[0], (known[(n-1)/2] + known[n/2]) / 2, known[n-1]}
}

// The current is unknown over a pause that is longer than both of these,
// unless the voltage shows that nothing happened.
const (
	gapSeconds, gapSteps = 120, 10
	stillVolts           = 0.003
)

// walk visits every row from the first.
func walk(ctx context.Context, log *logfile.Reader, visit func(*moment)) error {
	if err := log.Rewind(); err != nil {
		return err
	}
	var row logfile.Row
	var scratch []float64
	m := moment{Sample: health.Sample{Amps: math.NaN()}}
	var first, step, currentAt float64
	amps := math.NaN() // the last current, which holds until the next
	for n := 0; ctx.Err() == nil; n++ {
		if err := log.Next(&row); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		if n == 0 {
			first = row.At.Seconds()
		}
		since, before := row.At.Seconds()-first, m.volts.median
		m.Seconds, m.since = since-m.since, since
		m.Volts, m.Celsius = floats(m.Volts[:0], row.Cells, rack.Volt), floats(m.Celsius[:0], row.Temperatures, rack.Degree)
		health.DropImpossible(m.Volts)
		m.volts, m.celsius = spreadOf(m.Volts, &scratch), spreadOf(m.Celsius, &scratch)

		if step == 0 {
			step = m.Seconds
		}
		m.Amps, m.MeanAmps = math.NaN(), amps
		if since-currentAt > max(gapSeconds, gapSteps*step) {
			m.MeanAmps = math.NaN()
		}
		if row.Current.Valid {
			m.Amps = rack.In(row.Current.Value, rack.Ampere)
			if n == 0 || m.Amps == 0 && amps == 0 && math.Abs(m.volts.median-before) < stillVolts {
				m.MeanAmps = 0
			}
			amps, currentAt = m.Amps, since
		}
		// The usual step follows a lasting change of pace, and hardly one pause.
		step += (min(m.Seconds, gapSteps*step) - step) / 8
		visit(&m)
	}
	return ctx.Err()
}

func floats[Q rack.Quantity](dst []float64, values []rack.Maybe[Q], unit Q) []float64 {
	for _, v := range values {
		x := math.NaN()
		if v.Valid {
			x = rack.In(v.Value, unit)
		}
		dst = append(dst, x)
	}
	return dst
}
