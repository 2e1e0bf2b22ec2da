package logfile

import (
	"math"
	"regexp"
	"slices"
	"strings"
)

// direction says how a row's current gets its sign.
type direction struct {
	// flipped is set if the log's current is positive when discharging.
	flipped bool
	// paired is set if there is a column for charge and one for discharge.
	paired bool
	// byMode is set if the current has no sign, and the column mode tells it.
	byMode bool
	mode   int
	// discharges are that column's values for a discharge, if the user gave them.
	discharges []string
	// restAmps is the most that may flow in a mode with no direction.
	restAmps float64
	// shownBy names what in the file, other than the voltage, bears the sign out.
	shownBy string
	// confirmed is set if the voltage or the state of charge does.
	confirmed bool
	// custom names the logger whose custom it is to log a discharge as positive.
	custom string
	// modes remembers what each value of a mode means.
	modes map[string]mode
}

// mode is what a cycler says it is doing.
type mode int

const (
	otherMode mode = iota
	charging
	discharging
	modeKinds
)

var (
	modeHeading = regexp.MustCompile(`^(step|control|work|working|operating|battery|pack|bms|charge|charging)?` +
		`(md|mode|state|status|type|name|command|direction|action|operation)$|^(zustand|modus|(工步|充放电|工作)?(状态|类型|名称|模式))$`)
	dischargeWord = regexp.MustCompile(`disch|dchg|dsg|entlad|放电|(^|[^\pL])(d|dch|dis|ela|ccd|cvd|cpd|crd|rated)($|[^\pL])`)
	chargeWord    = regexp.MustCompile(`charg|chg|chrg|lade|充电|(^|[^\pL])(c|cha|lad|ccc|cvc|cpc|ratec)($|[^\pL])`)
	// notAMode is in the state of a switch or an alarm, in a rate such as 0.5C, and in a mode that goes both ways.
	notAMode = regexp.MustCompile(`\b(not|no|off|on)\b|abled|pre-? ?charg|allow|protect|inhibit|complet|\d ?c$|charge.*charge|未|充放`)
)

// mostModes bounds what is remembered of a column that turns out to be free text.
const mostModes = 1000

func (d *direction) modeOf(field string) mode {
	if m, ok := d.modes[field]; ok {
		return m
	}
	m := otherMode
	switch text := fold(field); {
	case d.discharges != nil && slices.Contains(d.discharges, text):
		m = discharging
	case d.discharges != nil && text != "":
		m = charging
	case len(text) > longestHeading, notAMode.MatchString(text):
	case dischargeWord.MatchString(text):
		m = discharging
	case chargeWord.MatchString(text):
		m = charging
	}
	if len(d.modes) < mostModes && len(field) <= longestHeading {
		d.modes[strings.Clone(field)] = m
	}
	return m
}

// modeColumns returns the columns that may say whether a row is a charge or a discharge.
func (r *Reader) modeColumns() []int {
	if name, _, given := strings.Cut(r.file.options.DischargeWhen, "="); given {
		return byName(r.table.names, name)
	}
	return slices.DeleteFunc(headed(r.table.names, modeHeading), func(i int) bool { return isNumber(r.sample[0].field(i)) })
}

// takeCurrent returns a row's current, positive when charging, or NaN.
func (r *Reader) takeCurrent(rec *record) (float64, error) {
	d, columns := &r.direction, r.columns[current]
	if len(columns) == 0 {
		return math.NaN(), nil
	}
	amps, err := r.value(rec, &columns[0])
	if d.paired && err == nil {
		var other float64
		other, err = r.value(rec, &columns[1])
		amps = netCurrent(amps, other)
		if columns[0].says(saysDischarge) {
			amps = -amps
		}
	}
	if d.byMode {
		switch d.modeOf(rec.field(d.mode)) {
		case charging:
			amps = math.Abs(amps)
		case discharging:
			amps = -math.Abs(amps)
		default:
			if math.Abs(amps) > d.restAmps {
				r.count(signlessField, rec, d.mode)
				amps = math.NaN()
			}
		}
	}
	if d.flipped {
		amps = -amps
	}
	return amps, err
}

// netCurrent takes one way's current from the other's. The idle one may be blank.
func netCurrent(one, other float64) float64 {
	switch {
	case math.IsNaN(one) && other != 0:
		return -math.Abs(other)
	case math.IsNaN(other) && one != 0:
		return math.Abs(one)
	}
	return math.Abs(one) - math.Abs(other)
}

// settleDirection applies the flags, the log's mode column and its logger's custom, in that order.
func (r *Reader) settleDirection() (err error) {
	d, o := &r.direction, &r.file.options
	d.flipped, d.modes = o.FlipCurrent, map[string]mode{}
	switch name, values, given := strings.Cut(o.DischargeWhen, "="); {
	case !r.HasCurrent() || o.FlipCurrent || o.KeepCurrent:
		return nil
	case d.paired:
		d.shownBy = "the headings"
		return nil
	case given:
		for value := range strings.SplitSeq(values, ",") {
			d.discharges = append(d.discharges, fold(value))
		}
		d.byMode, d.shownBy = true, "--discharge-when"
		d.mode, err = r.find("--discharge-when", name)
		return err
	}
	if err := r.followModes(); err != nil || d.shownBy != "" {
		return err
	}
	switch t := r.table; {
	case t.hasHeadings("Gids", "Pack Amps"):
		d.flipped, d.custom = true, "LeafSpy"
	case t.hasHeadings("Pack Amperage (Current)"):
		d.flipped, d.custom = true, "an Orion BMS"
	}
	return nil
}

// modeTally sums the sizes of the positive and the negative currents in each mode.
type modeTally struct{ positive, negative [modeKinds]float64 }

func sum(sums [modeKinds]float64) float64 {
	return sums[otherMode] + sums[charging] + sums[discharging]
}

const (
	// A current has no sign if less than noiseShare of it has the other, as noise at rest does.
	noiseShare = 0.002
	// restShare of the greatest current may flow at rest.
	restShare = 0.02
	// modeMajority is how many times more current must agree with a reading of the modes than not.
	modeMajority = 10
)

// followModes holds the current against each column of modes.
func (r *Reader) followModes() error {
	d, modes, c := &r.direction, r.modeColumns(), &r.columns[current][0]
	if len(modes) == 0 {
		return nil
	}
	tallies, peak := make([]modeTally, len(modes)), 0.0
	err := r.table.scan(func(rec *record) error {
		if rec.remark {
			return nil
		}
		if amps, err := c.read(rec.field(c.index)); err == nil && math.Abs(amps) <= about[current].high {
			peak = max(peak, math.Abs(amps))
			for k, i := range modes {
				m := d.modeOf(rec.field(i))
				tallies[k].positive[m] += max(amps, 0)
				tallies[k].negative[m] += max(-amps, 0)
			}
		}
		return nil
	})
	for k, t := range tallies {
		// usual sums the current that is positive when charging, and reversed the rest.
		usual, reversed := t.positive[charging]+t.negative[discharging], t.negative[charging]+t.positive[discharging]
		oneSign := min(sum(t.positive), sum(t.negative)) <= noiseShare*max(sum(t.positive), sum(t.negative))
		switch {
		case t.positive[otherMode]+t.negative[otherMode] > usual+reversed:
			continue // the column is about something else
		case oneSign && reversed > noiseShare*usual:
			d.byMode, d.mode, d.restAmps = true, modes[k], restShare*peak
		case reversed > modeMajority*usual:
			d.flipped = true
		case usual <= modeMajority*reversed:
			continue
		}
		d.shownBy = r.table.label(modes[k])
		break
	}
	return err
}
