package logfile

import (
	"errors"
	"io"
	"math"
	"regexp"
	"strings"

	"github.com/rackbms/rackbms/internal/rack"
)

var socHeading = regexp.MustCompile(`^(pack|battery|bms|shunt)?(soc|stateofcharge)(soc|pct|percent|ref)?$`)

// gatherEvidence reads on until the log has shown the current's sign, or to the end.
func (r *Reader) gatherEvidence() (*signEvidence, error) {
	if err := r.Rewind(); err != nil {
		return nil, err
	}
	socs := headed(r.table.names, socHeading)
	e := new(signEvidence)
	var row Row
	for !e.settled() {
		rec, err := r.read(&row)
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return nil, err
		}
		sum, n := rack.Voltage(0), 0
		for _, v := range row.Cells {
			if v.Valid {
				sum, n = sum+v.Value, n+1
			}
		}
		if !row.Current.Valid || 2*n <= len(row.Cells) {
			continue
		}
		p := point{row.At, rack.In(row.Current.Value, rack.Ampere), rack.In(sum, rack.Volt) / float64(n), math.NaN()}
		if socs != nil && e.startsMinute(p.at) {
			if soc, ok := plainNumber(strings.Replace(strings.TrimRight(rec.field(socs[0]), "% "), ",", ".", 1), '.'); ok {
				p.soc = soc
			}
		}
		e.add(p)
	}
	return e, nil
}

// checkSign refuses a sign that the log proves wrong, and says so if it proves nothing.
func (r *Reader) checkSign() error {
	o, d := &r.file.options, &r.direction
	if !r.HasCurrent() || o.KeepCurrent {
		return nil
	}
	e, err := r.gatherEvidence()
	if err != nil || e.peak() == 0 {
		return err
	}
	v := e.verdict()
	switch {
	case !d.byMode && e.lacksSign():
		return r.file.errorf(0, "the current has one sign throughout, but the voltage shows both charge and discharge; "+
			"name the rows that discharge with --discharge-when COLUMN=VALUE, or give --keep-current if the sign is right")
	case v.proof && v.with:
		d.confirmed = true
	case v.proof && o.FlipCurrent:
		r.file.noticef("with --flip-current %s; check that the flag is needed", v.why)
	case v.proof && d.custom != "":
		// The file has been converted, or its sensor is mounted the other way.
		d.flipped, d.custom, d.confirmed = false, "", true
	case v.proof && d.shownBy != "" && (d.byMode || d.flipped):
		return r.file.errorf(0, "with its sign taken from %s, the current disagrees with the voltage: %s; "+
			"give --keep-current to read it as it stands, or --flip-current to reverse it", d.shownBy, v.why)
	case v.proof:
		return r.file.errorf(0, "the current's sign disagrees with the voltage: %s, and current must be positive when charging; "+
			"give --flip-current to reverse it, or --keep-current if it is right", v.why)
	case d.shownBy == "" && !o.FlipCurrent:
		r.signDoubt = signDoubt(d, v)
		r.file.noticef("%s", r.signDoubt)
	}
	return nil
}

func signDoubt(d *direction, v lean) string {
	taken, flag := "charging", "--flip-current"
	if d.flipped {
		taken, flag = "discharging", "--keep-current"
	}
	if v.against {
		taken += ", though the voltage suggests the opposite"
	}
	return "the current's sign cannot be told from this log, and is taken as positive when " + taken + "; " + flag + " reverses it"
}
