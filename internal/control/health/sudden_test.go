package health

import (
	"fmt"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// calm returns a log of a row every 10 s, which has been quiet for 10 minutes. NMC cells lie on a slope, and LFP
// cells on a plateau.
func calm(volts float64, options ...func(*Pack)) *tape {
	tp := newTape(5, volts, 10, options...)
	tp.settings.Drift = rack.Volt
	return tp.hold(10 * minute)
}

const nmcVolts, lfpVolts = 3.8, 3.3

// pause leaves a gap in the log, in which the pack and the odd cell move.
func (tp *tape) pause(seconds, pack, own float64) *tape {
	tp.volts += pack / 1000
	tp.off[odd] += own
	tp.row(seconds)
	return tp
}

// loaded shows the cells' resistance of 1 mOhm, with the odd one's so much more, and then lets them rest.
func (tp *tape) loaded(more float64) *tape {
	tp.ohms, tp.more[odd] = 1e-3, more
	tp.draw(-20).hold(minute).draw(0).hold(minute).draw(20).hold(minute).draw(0)
	return tp.hold(10 * minute)
}

func TestWhatIsASuddenFault(t *testing.T) {
	for name, c := range map[string]struct {
		volts  float64
		play   func(*tape)
		sudden bool
	}{
		"a fall of 51 mV":                   {nmcVolts, func(tp *tape) { tp.move(0, -51, 0) }, true},
		"a fall of 49 mV":                   {nmcVolts, func(tp *tape) { tp.move(0, -49, 0) }, false},
		"a rise":                            {nmcVolts, func(tp *tape) { tp.move(0, 60, 0) }, true},
		"a fall over ten minutes":           {nmcVolts, func(tp *tape) { tp.move(0, -70, 10*minute) }, true},
		"a fall over three hours":           {nmcVolts, func(tp *tape) { tp.move(0, -120, 3*hour) }, false},
		"a fall that lasts 20 s":            {nmcVolts, func(tp *tape) { tp.move(0, -80, 0).hold(20).move(0, 80, 0) }, false},
		"a fall that lasts 30 s":            {nmcVolts, func(tp *tape) { tp.move(0, -80, 0).hold(30).move(0, 80, 0) }, true},
		"two short falls":                   {nmcVolts, func(tp *tape) { tp.blip(-80).hold(minute).blip(-80) }, false},
		"a return to the pack":              {nmcVolts, func(tp *tape) { tp.pause(2*day, 0, 80).hold(minute).move(0, -80, 0) }, false},
		"a move to not far the other side":  {nmcVolts, func(tp *tape) { tp.pause(2*day, 0, 40).hold(minute).move(0, -80, 0) }, false},
		"a reading that froze":              {nmcVolts, func(tp *tape) { tp.move(120, -120, 5*minute) }, false},
		"a fall that half the pack shares":  {nmcVolts, func(tp *tape) { tp.off[0] = -70; tp.move(0, -80, 0) }, false},
		"a small cell in a discharge":       {nmcVolts, func(tp *tape) { tp.draw(-50).move(-150, -70, 5*minute) }, false},
		"more than a small cell would":      {nmcVolts, func(tp *tape) { tp.draw(-50).move(-20, -80, 5*minute) }, true},
		"a large cell in a charge":          {nmcVolts, func(tp *tape) { tp.loaded(0).move(400, -55, 30*minute) }, false},
		"more than a large cell would":      {nmcVolts, func(tp *tape) { tp.loaded(0).move(300, -110, 30*minute) }, true},
		"a load on an unknown resistance":   {nmcVolts, func(tp *tape) { tp.draw(math.NaN()).move(-40, -100, 0) }, false},
		"more than any resistance would":    {nmcVolts, func(tp *tape) { tp.draw(math.NaN()).move(-20, -100, 0) }, true},
		"a load on a known high resistance": {nmcVolts, func(tp *tape) { tp.loaded(1).draw(-80).hold(minute) }, false},
		"a charge on it":                    {nmcVolts, func(tp *tape) { tp.loaded(1).draw(80).hold(minute) }, false},
		"polarisation under a load":         {nmcVolts, func(tp *tape) { tp.loaded(0).draw(-200).hold(30).move(0, -110, 2*minute) }, false},
		"a slow fall well into a load":      {nmcVolts, func(tp *tape) { tp.loaded(0).draw(-40).hold(20*minute).move(0, -80, 2*minute) }, true},
		"an abrupt fall well into a load":   {nmcVolts, func(tp *tape) { tp.loaded(0).draw(-200).hold(40*minute).move(0, -90, 0) }, true},
		"a low cell where the curve is steep": {
			nmcVolts, func(tp *tape) { tp.pause(2*day, 0, -60).hold(minute).move(-70, -85, 20*minute) }, false,
		},
		"a low cell that falls at rest": {nmcVolts, func(tp *tape) { tp.pause(2*day, 0, -60).hold(minute).move(0, -70, 5*minute) }, true},

		"a fall during a pause":                {nmcVolts, func(tp *tape) { tp.pause(20*hour, -10, -80) }, true},
		"a fall during a long pause":           {nmcVolts, func(tp *tape) { tp.pause(25*hour, 0, -80) }, false},
		"a low cell's, during a pause":         {nmcVolts, func(tp *tape) { tp.pause(2*day, 0, -60).hold(minute).pause(hour, 0, -60) }, false},
		"a fall as a plateau rests in a pause": {lfpVolts, func(tp *tape) { tp.pause(hour, 4, -80) }, true},
		"a fall as it moves in a pause":        {lfpVolts, func(tp *tape) { tp.pause(hour, 6, -80) }, false},
		"a fall in a cell's first rows":        {nmcVolts, func(tp *tape) { tp.pause(2*day, 0, 0).hold(20).move(0, -80, 0) }, false},
		"a fall just after them":               {nmcVolts, func(tp *tape) { tp.pause(2*day, 0, 0).hold(30).move(0, -80, 0) }, true},

		"a plateau cell that sinks at rest":        {lfpVolts, func(tp *tape) { tp.move(0, -80, 5*minute) }, true},
		"one that sinks in a sensor's offset":      {lfpVolts, func(tp *tape) { tp.draw(-0.8).move(0, -80, 5*minute) }, true},
		"one that sinks in a discharge":            {lfpVolts, func(tp *tape) { tp.draw(-1).move(0, -200, 5*minute) }, false},
		"one that sinks as the voltage does":       {lfpVolts, func(tp *tape) { tp.draw(math.NaN()).move(-3, -200, 5*minute) }, false},
		"one that the others leave behind":         {lfpVolts, func(tp *tape) { tp.loaded(0).move(150, -120, 5*minute) }, false},
		"one that climbs":                          {lfpVolts, func(tp *tape) { tp.move(0, 200, 5*minute) }, false},
		"one that leaps":                           {lfpVolts, func(tp *tape) { tp.move(0, 80, 0) }, true},
		"one that drops in a discharge":            {lfpVolts, func(tp *tape) { tp.draw(-50).move(0, -80, 0) }, true},
		"one that drops over two rows":             {lfpVolts, func(tp *tape) { tp.draw(-50).move(0, -80, 20) }, true},
		"one that drops after a gap in its rows":   {lfpVolts, func(tp *tape) { tp.draw(-50).blank().move(0, -80, 0) }, false},
		"one that drops between slow rows":         {lfpVolts, func(tp *tape) { tp.draw(-50).pause(70, 0, -80) }, false},
		"one that drops as a load comes on":        {lfpVolts, func(tp *tape) { tp.loaded(0).draw(-15).move(0, -80, 0) }, false},
		"one that drops ever faster":               {lfpVolts, func(tp *tape) { tp.draw(-50).move(0, -20, 0).move(0, -30, 0).move(0, -70, 0) }, false},
		"one that climbs a knee, and comes back":   {lfpVolts, func(tp *tape) { tp.move(0, 200, 5*minute).move(0, -140, 0) }, false},
		"one that sinks in a discharge after that": {lfpVolts, func(tp *tape) { tp.draw(-9).move(0, -200, 5*minute).draw(0).hold(5 * minute) }, false},
		"an NMC cell that sinks near empty":        {nmcVolts, func(tp *tape) { tp.pause(2*day, -300, 0).draw(-1).move(0, -200, 5*minute) }, false},
	} {
		tp := calm(c.volts)
		c.play(tp)
		want(t, name, strings.Contains(tp.hold(2*minute).named(), Sudden), c.sudden)
	}
}

func (tp *tape) blip(own float64) *tape { return tp.move(0, own, 0).hold(10).move(0, -own, 0) }

// blank plays a row that lacks the odd cell.
func (tp *tape) blank() *tape {
	was := tp.off[odd]
	tp.off[odd] = math.NaN()
	tp.row(tp.every)
	tp.off[odd] = was
	return tp
}

func TestWhatIsSaidOfASuddenFault(t *testing.T) {
	const left = "It left the pack at 10 min into the log. "
	for name, c := range map[string]struct {
		play   func(*tape)
		report string
	}{
		"that stands": {func(tp *tape) { tp.move(0, -80, 0).move(0, -10, 5*minute) },
			"sudden 3, 1.60: " + left + "Within 10 s it had fallen from 0 mV above the median cell to 80 mV below, and it was last 90 mV below."},
		"that grows": {func(tp *tape) { tp.move(0, 80, 0).hold(minute).move(0, 120, 0).hold(minute) },
			"sudden 3, 4.00: " + left + "Within 80 s it had risen from 0 mV above the median cell to 200 mV above, and it was last 200 mV above."},
		"that grows an hour later": {func(tp *tape) { tp.move(0, -80, 0).hold(61*minute).move(0, -120, 0) },
			"sudden 3, 1.60: " + left + "Within 10 s it had fallen from 0 mV above the median cell to 80 mV below, and it was last 200 mV below."},
		"that grows until the log ends": {func(tp *tape) { tp.move(0, -80, 0).move(0, -70, 0) },
			"sudden 3, 3.00: " + left + "Within 20 s it had fallen from 0 mV above the median cell to 150 mV below, and it was last 150 mV below."},
		"that is in the last two rows": {func(tp *tape) { tp.move(0, -80, 0).hold(10) }, ""},
		"that is half mended": {func(tp *tape) { tp.move(0, -80, 0).hold(minute).move(0, 54, 0).hold(20 * minute) },
			"sudden 3, 1.60: " + left + "Within 10 s it had fallen from 0 mV above the median cell to 80 mV below, and it was last 26 mV below."},
		"that ended just now": {func(tp *tape) { tp.move(0, -80, 0).hold(minute).move(0, 80, 0).hold(9 * minute) },
			"sudden 3, 1.60: " + left + "Within 10 s it had fallen from 0 mV above the median cell to 80 mV below, and it was last 0 mV above."},
		"that ended, as did a smaller one": {func(tp *tape) {
			tp.move(0, -80, 0).hold(minute).move(0, 80, 0).hold(hour).move(0, -60, 0).hold(minute).move(0, 60, 0).hold(hour)
		}, "sudden 3, 1.60: " + left + "Within 10 s it had fallen from 0 mV above the median cell to 80 mV below. " +
			"It was back after 60 s, so the fault may lie in its sense wire."},
	} {
		tp := calm(nmcVolts)
		c.play(tp)
		want(t, "one "+name, tp.report(), c.report)
	}
	tp := calm(nmcVolts).pause(2*day, 0, 10).hold(minute).move(0, -90, 0).hold(minute)
	want(t, "from off the median", strings.Contains(tp.report(), "from 10 mV above the median cell to 80 mV below"), true)
	about(t, "the rate", tp.Condition().Findings[0].VoltsPerDay.Value, -0.09/10*day, 1e-6)
}

func TestLiveASuddenFaultIsJudgedByWindowsAndEndsWithItsCause(t *testing.T) {
	tp := calm(nmcVolts, asLive).move(0, -80, 0).hold(50)
	want(t, "after two windows", namesOf(tp.Condition()), "")
	tp.hold(30)
	want(t, "after three", namesOf(tp.Condition()), "sudden 3")
	f := tp.Condition().Findings[0]
	want(t, "the date", f.Since, rack.Some(wall.Add(630*time.Second)))
	want(t, "whether it has a time into a log", f.Onset.Valid, false)
	want(t, "the date in words", strings.HasPrefix(f.Evidence, "It left the pack at 2026-03-01 00:10. "), true)
	want(t, "after one good reading an hour later", tp.pause(hour, 0, 80).named(), "sudden 3")
	want(t, "once it has stayed back", tp.hold(minute).named(), "")
}

func TestSuddenFaultsRankByTheirTime(t *testing.T) {
	tp := newTape(30, nmcVolts, 10).hold(5 * minute)
	tp.off[9] = -200
	tp.hold(minute)
	tp.off[9] = 0
	tp.hold(15 * minute)
	tp.off[20] = -60
	tp.hold(minute)
	tp.off[0] = -150
	want(t, "the findings", tp.hold(minute).named(), "sudden 21, sudden 1, sudden 10")
}

func TestWhatIsUsualFollowsTheLastHour(t *testing.T) {
	tp := calm(nmcVolts).loaded(0).hold(5 * hour)
	tp.draw(-20).move(0, 20, 0).hold(5*minute - 10)
	j := &tp.jumps
	about(t, "the recent voltage after five minutes", j.recentVolts, 3.8-0.02*(1-1/math.E), 1e-5)
	about(t, "the last minute's", j.minuteVolts, 3.8-0.02*(1-math.Exp(-5)), 1e-5)
	// A square that decays in 30 s, averaged over 300 s. Each row counts before the minute has followed it.
	about(t, "the unrest", math.Sqrt(j.unrest), 0.02*math.Sqrt(30.0/270/math.E), 0.0004)
	tp.hold(55 * minute)
	about(t, "the usual voltage after an hour", j.usualVolts, 3.8-0.02*(1-1/math.E), 1e-4)
	about(t, "the usual current", j.usualAmps, -20*(1-1/math.E), 0.1)
	cell := &j.cells[odd]
	about(t, "the cell's usual place", cell.usual, 0.02*(1-1/math.E), 1e-4)
	about(t, "the middle of what is excused it", cell.excused.middle(), cell.usual, 1e-4)
	tp.draw(math.NaN()).hold(minute)
	about(t, "the usual current while it is unknown", j.usualAmps, -20*(1-1/math.E), 0.1)

	tp = calm(lfpVolts).move(0, 45, 0).hold(10).move(0, -45, 0).hold(hour)
	about(t, "what is left excused of a climb an hour ago", tp.jumps.cells[odd].excused.high, 0.045/math.E, 0.001)
	tp = calm(lfpVolts).draw(-9).move(0, -45, 0).hold(10).move(0, 45, 0).hold(hour)
	about(t, "and of a dip", tp.jumps.cells[odd].excused.low, -0.045/math.E, 0.001)
}

func TestACellsFirstRowsAreAveragedAsWhatIsUsual(t *testing.T) {
	tp := newTape(5, nmcVolts, 10)
	tp.move(0, 40, 0).move(0, -10, 0).move(0, -10, 0).move(0, -10, 0)
	about(t, "its usual place", tp.jumps.cells[odd].usual, 0.025, 1e-9)
}

func TestHowFarALoadMayMoveACell(t *testing.T) {
	for name, c := range map[string]struct {
		resistance     figure
		loaded, unrest float64
		most           float64
	}{
		"like the median cell":     {figure{0, 0}, 0.2, 0, 0.1},
		"with 50 % more":           {figure{0.5, 0.05}, 0.1, 0, 0.18},
		"with that hardly known":   {figure{0.5, 1}, 0.1, 0, 0.35},
		"read late, amid a bustle": {figure{0.5, 0}, 0, 0.04, 0.12},
	} {
		context := jumpContext{
			observation: &observation{volts: 3.8}, threshold: 0.05, unrest: c.unrest, loaded: span{-c.loaded, 0},
			spread: func() packSpread { return packSpread{} },
		}
		isFault := func(fall float64) bool { return context.isFault(&cellJump{}, -fall, -fall, c.resistance) }
		want(t, name, [2]bool{isFault(c.most - 0.001), isFault(c.most + 0.001)}, [2]bool{false, true})
	}
}

func TestAJumpThatEndedStandsIfTheCellsDriftDatesFromIt(t *testing.T) {
	tp := calm(nmcVolts).move(0, -80, 0).hold(minute).move(0, 80, 0).hold(15 * minute)
	for _, c := range []struct {
		drift   verdict
		lasting bool
	}{
		{verdict{severity: 1, since: 650, voltsPerDay: -0.01}, true}, {verdict{severity: 1, since: 700, voltsPerDay: -0.01},
			false},
		{verdict{severity: 1, since: 650, voltsPerDay: 0.01}, false}, {verdict{since: 650, voltsPerDay: -0.01}, false},
	} {
		_, lasting := tp.sudden(odd, c.drift)
		want(t, fmt.Sprintf("lasting with the drift %+v", c.drift), lasting, c.lasting)
	}
}

func TestAJumpIsDatedFromWhenTheCellWasLastAsUsual(t *testing.T) {
	tp := calm(nmcVolts).pause(2*day, 0, -20).hold(5*minute).move(0, -100, 100).hold(minute)
	want(t, tp.report(), strings.Contains(tp.report(), "Within 80 s it had fallen from 20 mV below the median cell to 120 mV below"), true)
}
