package logfile

import (
	"cmp"
	"errors"
	"io"
	"slices"
	"strings"

	"github.com/rackbms/rackbms/internal/rack"
)

// CurvePoint is one row of a table of a cell's voltage curves.
type CurvePoint struct {
	Line int
	SOC  rack.Share
	// Temperature is Valid in every row or in none.
	Temperature       rack.Maybe[rack.Temperature]
	Discharge, Charge rack.Maybe[rack.Voltage]
}

// The columns of a curve table.
const (
	curveSOC = iota
	curveDischarge
	curveCharge
	curveTemperature
)

var curveNames = []string{"soc", "v_discharge", "v_charge", "temperature_c"}

// maxCurvePoints bounds a table, which unlike a log is held in memory.
const maxCurvePoints = 1 << 20

// curveRole returns which column of a curve table a heading names, or -1.
func curveRole(name string) int {
	letters := letters(name)
	has := func(words ...string) bool {
		return slices.ContainsFunc(words, func(w string) bool { return strings.Contains(letters, w) })
	}
	if h, ok := parseHeading(name); ok && h.quantity == temperature {
		return curveTemperature
	}
	switch {
	case strings.HasPrefix(letters, "soc"), has("stateofcharge", "荷电"):
		return curveSOC
	case has("ah", "current", "capacity"):
	case has("discharg", "dchg", "entlade", "放电"):
		return curveDischarge
	case has("charg", "chg", "lade", "充电"):
		return curveCharge
	}
	return -1
}

func scoreCurves(fields []string) (score int) {
	var found [curveTemperature + 1]bool
	for _, name := range fields {
		if role := curveRole(name); role >= 0 && !found[role] {
			found[role] = true
			score++
		}
	}
	if found[curveSOC] && found[curveDischarge] && found[curveCharge] {
		return complete + sufficient + score
	}
	return max(score-1, 0)
}

// ReadCurves reads a table with the columns soc, v_discharge and v_charge, and
// perhaps temperature_c, saved in any of the ways that a log can be. Charge runs
// from 0 to 1 or to 100. Of the options, only Decimal, Encoding, Notice and Interrupt apply.
func ReadCurves(path string, o Options) ([]CurvePoint, error) {
	f, err := openFile(path, Options{Decimal: o.Decimal, Encoding: o.Encoding, Notice: o.Notice, Interrupt: o.Interrupt})
	if err != nil {
		return nil, err
	}
	defer f.close()
	t, err := f.findTable(scoreCurves)
	if err != nil {
		return nil, err
	}
	columns, err := curveColumns(f, t)
	if err != nil {
		return nil, err
	}
	if err := t.start(); err != nil {
		return nil, err
	}
	var points []CurvePoint
	var top rack.Share
	var skipped anomaly
	var tally remarkTally
	for {
		rec, err := t.next()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return nil, err
		}
		if !isDataRow(rec.fields) && !isNumber(rec.field(columns[curveSOC].index)) {
			if !rec.blank() {
				skipped.count, skipped.line = skipped.count+1, cmp.Or(skipped.line, rec.line)
				tally.addRemark(rec.length())
			}
			if err := tally.check(f, rec.line); err != nil {
				return nil, err
			}
			continue
		}
		tally.addData(rec)
		p, err := curvePoint(f, t, columns, rec)
		if err != nil {
			return nil, err
		}
		points, top = append(points, p), max(top, p.SOC)
		if len(points) > maxCurvePoints {
			return nil, f.errorf(rec.line, "more rows than the limit of %d; thin the table", maxCurvePoints)
		}
	}
	if skipped.count > 0 {
		f.noticef("%s: %d, the first on line %d", anomalyTexts[textRow], skipped.count, skipped.line)
	}
	if len(points) == 0 {
		return nil, f.errorf(t.headerLine, "there are no rows of data below the header; save the table again")
	}
	if top > 2*rack.Whole {
		for i := range points {
			points[i].SOC = (points[i].SOC + 50) / 100
		}
	}
	return points, nil
}

func curveColumns(f *file, t *table) ([]*column, error) {
	columns := make([]*column, len(curveNames))
	for i, name := range t.names {
		role := curveRole(name)
		if role < 0 {
			continue
		}
		if c := columns[role]; c != nil {
			return nil, f.errorf(t.headerLine, "%s could each be %s; rename or remove one", t.list([]int{c.index, i}), curveNames[role])
		}
		q := []quantity{elapsed, voltage, voltage, temperature}[role]
		c := &column{index: i, heading: heading{quantity: q, unit: unitIn(q, name)}}
		if c.unit == (unit{}) && i < len(t.units) {
			c.unit, _ = findUnit(q, t.units[i])
		}
		columns[role] = c
	}
	if role := slices.Index(columns, nil); role == curveTemperature {
		columns = columns[:role]
	} else if role >= 0 {
		return nil, f.errorf(t.headerLine, "found no column %s (%s); a curve table has soc, v_discharge and v_charge", curveNames[role], t.describe())
	}
	sample, err := t.sample()
	if err != nil {
		return nil, err
	}
	settleMarks(t, f.options.mark(), columns, sample)
	columns[curveSOC].unit = base
	for _, c := range columns {
		if c.unit == (unit{}) {
			c.unit = base
			if size, _ := typical([]column{*c}, sample); c.quantity == voltage && size > about[voltage].high {
				c.unit = milli
			}
		}
	}
	return columns, nil
}

func curvePoint(f *file, t *table, columns []*column, rec *record) (CurvePoint, error) {
	p := CurvePoint{Line: rec.line}
	for role, c := range columns {
		field := rec.field(c.index)
		x, err := c.read(strings.TrimRight(field, "% "))
		low, high := about[c.quantity].low, about[c.quantity].high
		if role == curveSOC {
			low, high = -5, 110
		}
		gap := errors.Is(err, errBlank) || errors.Is(err, errNoValue)
		switch {
		case gap && c.quantity == voltage:
		case gap:
			return p, f.errorf(rec.line, "%s has no value; fill it in or remove the row", t.label(c.index))
		case err != nil:
			return p, t.badField(f, rec, c.index, field, err)
		case x < low || x > high:
			return p, f.errorf(rec.line, "%q in %s is out of range; mend it", clip(field), t.label(c.index))
		case role == curveSOC:
			p.SOC = rack.Of(x, rack.Whole)
		case role == curveDischarge:
			p.Discharge = rack.Some(rack.Of(x, rack.Volt))
		case role == curveCharge:
			p.Charge = rack.Some(rack.Of(x, rack.Volt))
		default:
			p.Temperature = rack.Some(rack.Of(x, rack.Degree))
		}
	}
	return p, t.checkWidth(f, rec)
}
