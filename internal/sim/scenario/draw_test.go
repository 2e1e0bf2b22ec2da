package scenario_test

import (
	"flag"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/scenario"
)

var (
	draws     = flag.Int("draws", 3, "how often each kind of danger and nuisance is drawn on each link")
	firstDraw = flag.Uint64("first-draw", 1, "the seed of the first of those")
)

// draw is one situation of a kind: its place, size, sign and rhythm come from a seed.
type draw struct {
	*rand.Rand
	t    *testing.T
	link string
	bmus int
	// at is when the trouble begins, in seconds. The rack has connected by then.
	at     float64
	keys   []string
	events []string
	hooks  scenario.Hooks

	text string
	*scenario.Report
}

// eachDraw tries each kind on every link.
func eachDraw(t *testing.T, kinds map[string]func(*draw)) {
	for name, kind := range kinds {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			for seed := *firstDraw; seed < *firstDraw+uint64(*draws); seed++ {
				for i, link := range links {
					d := &draw{Rand: rand.New(rand.NewPCG(seed, uint64(i+3*len(name)))), t: t, link: link}
					d.bmus, d.at = 1+d.IntN(2), d.between(9, 14)
					d.set("seed = %d", seed)
					kind(d)
				}
			}
		})
	}
}

func (d *draw) between(low, high float64) float64 {
	return math.Round(1000*(low+(high-low)*d.Float64())) / 1000
}

func (d *draw) signed(low, high float64) float64 { return d.between(low, high) * oneOf(d, 1.0, -1.0) }

func oneOf[T any](d *draw, choices ...T) T { return choices[d.IntN(len(choices))] }

func (d *draw) cell() int   { return 1 + d.IntN(52*d.bmus) }
func (d *draw) sensor() int { return 1 + d.IntN(56*d.bmus) }
func (d *draw) device() int { return 1 + d.IntN(4*d.bmus) }

func (d *draw) set(format string, args ...any) { d.keys = append(d.keys, fmt.Sprintf(format, args...)) }

// from adds an event that lasts to the end, and during one that lasts so many seconds.
func (d *draw) from(at float64, kind, format string, args ...any) {
	event := fmt.Sprintf(`at = "%.3fs", kind = %q, `, at, kind) + fmt.Sprintf(format, args...)
	d.events = append(d.events, "{"+strings.TrimSuffix(event, ", ")+"}")
}

func (d *draw) during(at, lasts float64, kind, format string, args ...any) {
	d.from(at, kind, `until = "%.3fs", `+format, append([]any{at + lasts}, args...)...)
}

func (d *draw) command(at float64, c rack.Command) { d.from(at, "command", "command = %q", c) }

// pulses repeats an event until a time.
func (d *draw) pulses(until, period, duty float64, kind, format string, args ...any) {
	for at := d.at; at < until; at += period {
		d.during(at, period*duty, kind, format, args...)
	}
}

// anyLoad leaves the rack at rest, or loads it either way.
func (d *draw) anyLoad() {
	if d.IntN(3) > 0 {
		d.from(d.between(0, 6), "load", "amps = %v", d.signed(10, 140))
	}
}

func (d *draw) anyInverter() {
	d.from(0, "inverter", `delay = "%vs", error = %v`, oneOf(d, 0, d.between(0, 3), 3), oneOf(d, 0.02, d.between(-0.02, 0.02)))
}

func (d *draw) ageCells(most float64) {
	for range 1 + d.IntN(12) {
		d.from(0, "cell-degraded", "cell = %d, resistance = %v, capacity = %v", d.cell(), d.between(1, most), d.between(0.8, 1))
	}
}

func (d *draw) run(until float64) {
	d.t.Helper()
	d.text = fmt.Sprintf("link = %q\nbmus = %d\nduration = %q\n%s\nevent = [\n%s\n]\n",
		d.link, d.bmus, time.Duration(until*float64(time.Second)).Round(time.Millisecond),
		strings.Join(d.keys, "\n"), strings.Join(d.events, ",\n"))
	var err error
	if d.Report, err = scenario.Simulate(d.t.Context(), parse(d.t, "%s", d.text), d.hooks); err != nil {
		d.t.Fatal(err)
	}
}

func (d *draw) want(holds bool, format string, args ...any) {
	d.t.Helper()
	if !holds {
		alarms := describe(d.Report)
		d.t.Fatalf("want %s; the states are %v, and the alarms %q, in\n%.1500s",
			fmt.Sprintf(format, args...), d.States, alarms[:min(len(alarms), 6)], d.text)
	}
}

// raises wants an alarm at a level or above, after the trouble began and within so many seconds.
func (d *draw) raises(code rack.Code, level rack.Level, within float64) scenario.Alarm {
	d.t.Helper()
	i := slices.IndexFunc(d.Alarms, func(a scenario.Alarm) bool { return a.Source.Code == code && a.Source.Level >= level })
	d.want(i >= 0 && d.Alarms[i].RaisedS >= d.at && d.Alarms[i].RaisedS <= d.at+within, "%s at %s within %v s of %v s", code, level, within, d.at)
	return d.Alarms[i]
}

func (d *draw) opens(within float64) {
	d.t.Helper()
	opened := d.ContactorsOpenedS
	d.want(opened != nil && *opened >= d.at && *opened <= d.at+within, "the contactors open within %v s of %v s", within, d.at)
}

func (d *draw) ends(state rack.State) {
	d.t.Helper()
	d.want(d.Final.State == string(state), "it to end %s", state)
}

func (d *draw) entered(state rack.State) (count int) {
	for _, s := range d.States {
		if s.State == state {
			count++
		}
	}
	return count
}

func (d *draw) neverTrips() {
	d.t.Helper()
	d.want(!slices.ContainsFunc(d.Alarms, func(a scenario.Alarm) bool { return a.Source.Level >= rack.Trip }), "no trip")
}

// ridesThrough wants a rack that never opened, and has its limits back.
func (d *draw) ridesThrough() {
	d.t.Helper()
	d.neverTrips()
	d.ends(rack.Connected)
	d.want(d.ContactorsOpenedS == nil && d.Final.ChargeLimitA > 130 && d.Final.DischargeLimitA > 130, "the full limits back")
}
