package analyze

import (
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
)

const hour, day = 3600.0, 86400.0

// vehicle is a made-up pack with a poor logger. It shares nothing with the emulator or the cell profiles.
type vehicle struct {
	cells int
	// rest is the curve, and ampereHours and ohms the usual cell.
	rest              func(soc float64) float64
	ampereHours, ohms float64
	// A row is written every step seconds of use. Each cell is read once in refresh seconds, in turn.
	step, refresh float64
	days          int
	// change alters the cells before the first row, and fault adds volts to a cell.
	change func(cells []madeCell)
	fault  func(k int, seconds float64) float64
	// stop ends the log early.
	stop float64
}

type madeCell struct{ capacity, ohms, soc, lossPerDay, bias float64 }

func nickelCurve(soc float64) float64 {
	return 3.52 + 0.25*soc + 0.4*soc*soc - 0.5*math.Exp(-25*soc)
}

func titanateCurve(soc float64) float64 {
	return 2.15 + 0.3*soc - 0.4*math.Exp(-30*soc) + 0.25*math.Exp(30*(soc-1))
}

func car() vehicle {
	return vehicle{cells: 40, rest: nickelCurve, ampereHours: 120, ohms: 0.001, step: 30, refresh: 15, days: 12}
}

// write drives for an hour from 08:00 and from 17:00, and charges from 19:00. Some readings are impossible.
func (v vehicle) write(t *testing.T, seed uint64) string {
	random := rand.New(rand.NewPCG(seed, 7))
	cells := make([]madeCell, v.cells)
	text := []byte("time_s,current_a")
	for k := range cells {
		cells[k] = madeCell{
			capacity: 1 + 0.01*random.NormFloat64(), ohms: 1 + 0.04*random.NormFloat64(),
			soc: 0.88 + 0.006*random.NormFloat64(), bias: 0.002 * random.NormFloat64(),
		}
		text = fmt.Appendf(text, ",cell%d_mv", k+1)
	}
	if v.change != nil {
		v.change(cells)
	}
	// The past holds each second's current, the polarization's current and the charge drawn, in capacities.
	type second struct{ rate, slow, drawn float64 }
	past := make([]second, 64)
	var now second
	for s := 8 * 3600; s < v.days*86400 && (v.stop == 0 || float64(s) <= v.stop); s++ {
		hourOfDay := s / 3600 % 24
		driving, charging := hourOfDay == 8 || hourOfDay == 17, hourOfDay >= 19 && hourOfDay < 22
		switch {
		case driving && s%3600 > 120:
			now.rate += 0.1*random.NormFloat64() - (now.rate+0.3)/12
		case charging && now.drawn > 0:
			now.rate = 0.3
		default:
			now.rate = 0
		}
		now.slow += (now.rate - now.slow) / 60
		now.drawn -= now.rate / hour
		past[s%len(past)] = now
		if !driving && !charging || s%int(v.step) != 0 {
			continue
		}
		text = fmt.Appendf(text, "\n%d,%.2f", s-8*3600, now.rate*v.ampereHours)
		for k, c := range cells {
			age := 0
			if v.refresh > 0 {
				age = (s + int(v.refresh)*(v.cells-k)/v.cells + s/97) % int(v.refresh)
			}
			then := past[(s-age)%len(past)]
			volts := v.rest(c.soc-then.drawn/c.capacity-c.lossPerDay*float64(s)/day) + c.bias +
				v.ohms*c.ohms*v.ampereHours*(then.rate+0.5*then.slow)
			if v.fault != nil {
				volts += v.fault(k, float64(s))
			}
			if random.IntN(2000) == 0 {
				volts = []float64{0, 5, 65.535, volts - 0.4}[random.IntN(4)]
			}
			text = strconv.AppendInt(append(text, ','), int64(1e3*volts), 10)
		}
	}
	path := filepath.Join(t.TempDir(), "vehicle.csv")
	if err := os.WriteFile(path, text, 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// listed gives the findings in their order.
func (d document) listed() string {
	var list []string
	for _, f := range d.Findings {
		list = append(list, fmt.Sprint(f.Cell, " ", f.Kind))
	}
	return strings.Join(list, ", ")
}

// falling is a fault of one cell, from 1, that grows to some volts over a time.
func falling(cell int, from, over, volts float64) func(int, float64) float64 {
	return func(k int, seconds float64) float64 {
		if k != cell-1 {
			return 0
		}
		return -volts * min(max(seconds-from, 0)/over, 1)
	}
}

func TestPacksWithNoProfile(t *testing.T) {
	const seeds = 2
	for name, c := range map[string]struct {
		edit func(*vehicle)
		want string
		// since is the first finding's onset on the vehicle's clock, within some seconds.
		since, within float64
		wide          bool
	}{
		"sound":                   {edit: func(*vehicle) {}},
		"sound, a row a second":   {edit: func(v *vehicle) { v.step, v.refresh, v.stop = 1, 20, 9*hour }},
		"sound, a row in 5 min":   {edit: func(v *vehicle) { v.step = 300 }},
		"sound, lithium titanate": {edit: func(v *vehicle) { v.rest, v.ohms = titanateCurve, 0.0005 }},
		"a wide spread": {wide: true, edit: func(v *vehicle) {
			v.change = func(cells []madeCell) {
				for k := range cells {
					cells[k].soc += 0.12 * (float64(k)/float64(len(cells)) - 0.5)
				}
			}
		}},
		"a low cell in a split pack": {want: "9 unbalanced", wide: true, edit: func(v *vehicle) {
			v.change = func(cells []madeCell) {
				for k := range cells[:15] {
					cells[len(cells)-1-k].soc += 0.05
				}
				cells[8].soc -= 0.08
			}
		}},
		"a small cell": {want: "4 weak", edit: func(v *vehicle) {
			v.change = func(cells []madeCell) { cells[3].capacity, cells[3].soc = 0.75, 0.94 }
		}},
		"a resistive cell":          {want: "7 weak", edit: func(v *vehicle) { v.change = resistive }},
		"the same, a row a second":  {want: "7 weak", edit: func(v *vehicle) { v.change, v.step, v.refresh, v.stop = resistive, 1, 20, 9*hour }},
		"the same, in a small pack": {want: "7 weak", edit: func(v *vehicle) { v.change, v.cells, v.ampereHours, v.ohms = resistive, 10, 3, 0.04 }},
		"a leak": {want: "12 drifting", edit: func(v *vehicle) {
			v.change = func(cells []madeCell) { cells[11].lossPerDay = 0.007 }
		}},
		"a drift from day 6": {want: "12 drifting", since: 6 * day, within: day, edit: func(v *vehicle) { v.fault = falling(12, 6*day, 6*day, 0.06) }},
		"a short under way": {want: "20 sudden", since: 9*day + 8.5*hour, within: hour, edit: func(v *vehicle) {
			v.fault = falling(20, 9*day+8.5*hour, 120, 0.15)
		}},
		"a short while charging": {want: "20 sudden", since: 9*day + 20*hour, within: 600, edit: func(v *vehicle) {
			v.fault = falling(20, 9*day+20*hour, 900, 0.2)
		}},
		"a runaway that ends the log, beside a low cell": {
			want: "20 sudden, 21 sudden, 9 unbalanced", since: 9*day + 20*hour, within: 30, edit: func(v *vehicle) {
				const from = 9*day + 20*hour
				first, next := falling(20, from, 60, 0.6), falling(21, from+35, 20, 2)
				v.step, v.stop, v.change = 10, from+60, func(cells []madeCell) { cells[8].soc -= 0.1 }
				v.fault = func(k int, seconds float64) float64 { return first(k, seconds) + next(k, seconds) }
			},
		},
	} {
		t.Run(name, func(t *testing.T) {
			v := car()
			c.edit(&v)
			for seed := range uint64(seeds) {
				_, d := run(t, v.write(t, seed), Options{})
				if d.listed() != c.want || c.wide && d.Spread == nil || c.want == "" && !c.wide && d.Spread != nil {
					t.Fatalf("seed %d: found %s\n%s", seed, d.listed(), d.evidence())
				}
				if c.within == 0 {
					continue
				}
				if f := d.Findings[0]; math.Abs(*f.SinceS+8*hour-c.since) > c.within || *f.RateMVPerDay >= 0 {
					t.Errorf("seed %d: %s", seed, d.evidence())
				}
			}
		})
	}
}

func resistive(cells []madeCell) { cells[6].ohms = 2 }

func (d document) evidence() (text string) {
	for _, f := range d.Findings {
		text += fmt.Sprintln(f.Cell, f.Evidence)
	}
	if d.Spread != nil {
		text += *d.Spread
	}
	return text
}
