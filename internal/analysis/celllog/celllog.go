// Package celllog reads users' logs and curve tables as those of one cell, for
// the fit and the estimator. A pack's log stands for its median cell.
// It may import rack, control/cell and analysis/logfile.
package celllog

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"

	"github.com/rackbms/rackbms/internal/analysis/logfile"
	"github.com/rackbms/rackbms/internal/control/cell"
	"github.com/rackbms/rackbms/internal/rack"
)

// room is the temperature of a file that gives none.
const room = 25 * rack.Degree

// Options say how to read a file.
type Options struct {
	logfile.Options
	// Temperature stands for that of a log that gives none.
	Temperature rack.Maybe[rack.Temperature]
}

func (o *Options) noticef(format string, args ...any) {
	if o.Notice != nil {
		o.Notice(fmt.Sprintf(format, args...))
	}
}

// Reader streams a log.
type Reader struct {
	log *logfile.Reader
	row logfile.Row
	// celsius is the last temperature given.
	celsius float64
	live    []rack.Voltage
}

// Open opens a log, which must have a current. The caller closes it.
func Open(path string, o Options) (*Reader, error) {
	log, err := logfile.Open(path, o.Options)
	if err != nil {
		return nil, err
	}
	if err := log.NeedCurrent(); err != nil {
		return nil, errors.Join(err, log.Close())
	}
	if n := len(log.Cells()); n > 1 {
		o.noticef("%s: following the median of %d cells; choose one with --cell-columns", log.Name(), n)
	}
	r := &Reader{log: log, celsius: math.NaN()}
	switch hasSensors := len(log.Sensors()) > 0; {
	case hasSensors && o.Temperature.Valid:
		o.noticef("%s: its own temperatures overrule --temperature; set them aside with --temperature-columns none", log.Name())
	case o.Temperature.Valid:
		r.celsius = rack.In(o.Temperature.Value, rack.Degree)
	case !hasSensors:
		o.noticef("%s: no temperature, so %v is assumed; give another with --temperature", log.Name(), room)
		r.celsius = rack.In(room, rack.Degree)
	}
	return r, nil
}

// Name returns what messages call the log.
func (r *Reader) Name() string { return r.log.Name() }

// Close releases the file.
func (r *Reader) Close() error { return r.log.Close() }

// Next returns a row, or io.EOF after the last. A temperature holds until the next.
func (r *Reader) Next() (cell.Sample, error) {
	if err := r.log.Next(&r.row); err != nil {
		return cell.Sample{}, err
	}
	sum, count := 0.0, 0.0
	for _, t := range r.row.Temperatures {
		if t.Valid {
			sum, count = sum+rack.In(t.Value, rack.Degree), count+1
		}
	}
	if count > 0 {
		r.celsius = sum / count
	}
	return cell.Sample{
		Seconds: float64(r.row.At) / 1e9, Amps: number(r.row.Current, rack.Ampere), Volts: r.median(), Celsius: r.celsius,
	}, nil
}

func (r *Reader) median() float64 {
	r.live = r.live[:0]
	for _, v := range r.row.Cells {
		if v.Valid {
			r.live = append(r.live, v.Value)
		}
	}
	n := len(r.live)
	if 2*n < len(r.row.Cells) {
		return math.NaN()
	}
	slices.Sort(r.live)
	return rack.In(r.live[(n-1)/2]+r.live[n/2], rack.Volt) / 2
}

func number[Q rack.Quantity](m rack.Maybe[Q], unit Q) float64 {
	if !m.Valid {
		return math.NaN()
	}
	return rack.In(m.Value, unit)
}

// mostRows bounds a log to be fitted, which is held in memory at 40 bytes a row.
const mostRows = 20_000_000

// ReadLog reads a whole log.
func ReadLog(path string, o Options) (cell.Log, error) {
	r, err := Open(path, o)
	if err != nil {
		return cell.Log{}, err
	}
	defer r.Close()
	log := cell.Log{Name: r.Name()}
	for {
		x, err := r.Next()
		switch {
		case errors.Is(err, io.EOF):
			return log, nil
		case err != nil:
			return cell.Log{}, err
		case len(log.Samples) == mostRows:
			return cell.Log{}, fmt.Errorf("%s: more rows than the limit of %d for a fit; a day of one row a second is plenty", r.Name(), mostRows)
		}
		log.Samples = append(log.Samples, x)
	}
}

// ReadTable reads a table of curves.
func ReadTable(path string, o Options) (cell.Table, error) {
	points, err := logfile.ReadCurves(path, o.Options)
	if err != nil {
		return cell.Table{}, err
	}
	table := cell.Table{Name: path, Rows: make([]cell.TableRow, len(points))}
	for i, p := range points {
		if !p.Temperature.Valid {
			p.Temperature = rack.Some(room)
		}
		table.Rows[i] = cell.TableRow{
			Celsius: number(p.Temperature, rack.Degree), SOC: rack.In(p.SOC, rack.Whole),
			Discharge: number(p.Discharge, rack.Volt), Charge: number(p.Charge, rack.Volt),
		}
	}
	bySOC := func(a, b logfile.CurvePoint) int { return cmp.Compare(a.SOC, b.SOC) }
	low, high := slices.MinFunc(points, bySOC).SOC, slices.MaxFunc(points, bySOC).SOC
	if low > rack.Percent || high < 99*rack.Percent {
		o.noticef("%s: the curves reach only from %v to %v and are held level beyond; without their steep ends, empty and full cannot be recognised", path, low, high)
	}
	if !points[0].Temperature.Valid {
		o.noticef("%s: no temperature_c column, so the curves are taken to be at %v", path, room)
	}
	return table, nil
}
