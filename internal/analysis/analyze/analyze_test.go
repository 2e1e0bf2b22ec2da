package analyze

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/analysis/logfile"
	"github.com/rackbms/rackbms/internal/control/cell"
	"github.com/rackbms/rackbms/internal/control/health"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/emulator/battery"
	"github.com/rackbms/rackbms/internal/support/testenv"
)

func run(tb testing.TB, path string, o Options) (*Result, document) {
	tb.Helper()
	log, err := logfile.Open(path, logfile.Options{})
	if err != nil {
		tb.Fatal(err)
	}
	defer log.Close()
	o.Settings = health.DefaultSettings()
	r, err := Run(tb.Context(), log, o)
	var out bytes.Buffer
	var d document
	if err == nil {
		err = r.WriteJSON(&out)
	}
	if err == nil {
		err = json.Unmarshal(out.Bytes(), &d)
	}
	if err != nil {
		tb.Fatal(err)
	}
	return r, d
}

func (d document) found() string {
	var list []string
	for _, f := range d.Findings {
		list = append(list, fmt.Sprintf("%02d %s", f.Cell, f.Kind))
	}
	slices.Sort(list)
	return strings.Join(list, ", ")
}

func TestStationLog(t *testing.T) {
	_, d := run(t, testenv.Shared(t, "data/station/charge-252-cells.csv"), Options{})
	var first []int
	for _, f := range d.Findings[:min(len(d.Findings), 10)] {
		first = append(first, f.Cell)
	}
	for _, lowest := range []int{112, 116, 140, 185} {
		if !slices.Contains(first, lowest) {
			t.Errorf("cell %d is not among %v", lowest, first)
		}
	}
	if d.Cells != 252 || d.SOHPct != nil {
		t.Errorf("%d cells, state of health %v", d.Cells, d.SOHPct)
	}
}

// logger writes what 26 emulated cells do, in whole millivolts with up to 2 mV of error in each channel.
type logger struct {
	cells    *battery.Model
	capacity float64
	now      rack.Instant
	step     time.Duration
	random   *rand.Rand
	errors   []float64
	// paused leaves rows out, and shift is added to every voltage.
	paused bool
	shift  float64
	// fault, if set, adds volts to a cell.
	fault func(k int, seconds float64) float64
	text  strings.Builder
}

func newLogger(capacity rack.Charge, step time.Duration) *logger {
	t := rack.Topology{BMUs: 1, DeviceCells: []int{13, 13}, DeviceSensors: 13}
	l := &logger{capacity: ampereHours(capacity), step: step, random: rand.New(rand.NewPCG(uint64(capacity), 0))}
	l.cells = battery.NewModel(battery.Config{
		Topology: t, Profile: cell.LFP280().Scaled(capacity), Seed: uint64(step),
		SOC: 50 * rack.Percent, SOCSpread: rack.Percent / 2, Ambient: 25 * rack.Degree,
	})
	l.text.WriteString("time_s,current_a")
	for k := range t.Cells() {
		fmt.Fprintf(&l.text, ",cell%03d_mv", k+1)
		l.errors = append(l.errors, 4*l.random.Float64()-2)
	}
	for k := range t.Sensors() {
		fmt.Fprintf(&l.text, ",temp%02d_c", k+1)
	}
	return l
}

// flow holds a current, in capacities an hour, until the time is up or a cell is at its limit.
func (l *logger) flow(rate float64, d time.Duration) {
	l.cells.SetCurrent(rack.Of(rate*l.capacity, rack.Ampere))
	for end := l.now.Add(d); l.now < end; l.cells.Advance(l.now) {
		volts := l.cells.Voltages()
		if rate > 0 && slices.Max(volts) > 3550*rack.Millivolt || rate < 0 && slices.Min(volts) < 2900*rack.Millivolt {
			return
		}
		if !l.paused {
			fmt.Fprintf(&l.text, "\n%g,%.2f", l.now.Seconds(), rate*l.capacity)
			for k, v := range volts {
				if l.fault != nil {
					v += rack.Of(l.fault(k, l.now.Seconds()), rack.Volt)
				}
				fmt.Fprintf(&l.text, ",%.0f", rack.In(v, rack.Millivolt)+l.shift+l.errors[k]+0.3*l.random.NormFloat64())
			}
			for _, c := range l.cells.Temperatures() {
				fmt.Fprintf(&l.text, ",%.1f", rack.In(c, rack.Degree))
			}
		}
		l.now = l.now.Add(l.step)
	}
}

func (l *logger) cycle(times int) {
	for range times {
		for _, rate := range []float64{0.5, -0.5} {
			l.flow(0, time.Hour)
			l.flow(rate, 3*time.Hour)
			l.flow(rate/5, time.Hour)
		}
	}
}

func (l *logger) save(tb testing.TB) string {
	path := filepath.Join(tb.TempDir(), "pack.csv")
	if err := os.WriteFile(path, []byte(l.text.String()), 0o600); err != nil {
		tb.Fatal(err)
	}
	return path
}

func (l *logger) degrade() *logger {
	l.cells.Degrade(5, 0.9, 1, 0)
	l.cells.Degrade(17, 1, 1.5, 0)
	l.cells.Degrade(22, 1, 1, rack.Of(0.2*l.capacity/280, rack.Ampere))
	return l
}

func TestAGradualFallOnLFPsPlateau(t *testing.T) {
	l := newLogger(100*rack.AmpereHour, time.Minute)
	l.cycle(3)
	l.flow(0.5, 90*time.Minute)
	l.flow(-0.1, 30*time.Minute)
	began := l.now.Seconds()
	l.fault = falling(9, began, 1800, 0.15)
	l.flow(-0.1, 40*time.Minute)
	if _, d := run(t, l.save(t), Options{}); d.listed() != "9 sudden" || math.Abs(*d.Findings[0].SinceS-began) > 1800 {
		t.Errorf("found %s\n%s", d.listed(), d.evidence())
	}
}

func TestEmulatedLogsOfUnknownCapacity(t *testing.T) {
	steps := map[rack.Charge]time.Duration{280 * rack.AmpereHour: time.Minute, 50 * rack.AmpereHour: 20 * time.Second}
	for capacity, step := range steps {
		t.Run(capacity.String(), func(t *testing.T) {
			healthy, faulty := newLogger(capacity, step), newLogger(capacity, step).degrade()
			healthy.cycle(3)
			if _, d := run(t, healthy.save(t), Options{}); d.found() != "" {
				t.Errorf("a healthy pack gave %+v", d.Findings)
			}
			faulty.cycle(5)
			_, d := run(t, faulty.save(t), Options{})
			if d.found() != "05 weak, 17 weak, 22 leaking" || d.SOHPct != nil {
				t.Errorf("found %+v, with a state of health of %v", d.Findings, d.SOHPct)
			}
			if got := d.Conditions[4].CapacityAh; got == nil || math.Abs(*got/faulty.capacity-0.9) > 0.03 {
				t.Errorf("the small cell's capacity is not about 90 %%: %+v", d.Conditions[4])
			}
		})
	}
}

func TestAgedCellsHaveAStateOfHealth(t *testing.T) {
	l := newLogger(224*rack.AmpereHour, 30*time.Second)
	l.cycle(2)
	_, d := run(t, l.save(t), Options{Capacity: 280 * rack.AmpereHour})
	if d.SOHPct == nil || math.Abs(*d.SOHPct-80) > 3 || d.found() != "" {
		t.Errorf("got %+v", d)
	}
}

func TestAGapInTheLogIsNoFinding(t *testing.T) {
	l := newLogger(280*rack.AmpereHour, 30*time.Second)
	l.cells.Degrade(5, 0.9, 1, 0)
	l.cycle(1)
	l.paused = true
	l.flow(0.5, 90*time.Minute)
	l.paused = false
	l.cycle(1)
	if _, d := run(t, l.save(t), Options{}); d.found() != "05 weak" || !strings.Contains(fmt.Sprint(d.Notes), "unknown for 90.5 min") {
		t.Errorf("found %+v\n%q", d.Findings, d.Notes)
	}
}

func TestResistanceWithNoSteps(t *testing.T) {
	l := newLogger(280*rack.AmpereHour, 10*time.Second)
	l.cells.Degrade(17, 1, 1.5, 0)
	l.flow(-0.5, 3*time.Hour)
	if _, d := run(t, l.save(t), Options{}); d.found() != "17 weak" || d.Conditions[16].ResistanceMOhm != nil {
		t.Errorf("found %+v", d.Findings)
	}
}

func TestAnotherChemistryGetsNoFiguresOfCharge(t *testing.T) {
	l := newLogger(280*rack.AmpereHour, 30*time.Second).degrade()
	l.shift = 450
	l.cycle(1)
	_, d := run(t, l.save(t), Options{})
	if !strings.Contains(d.found(), "17 weak") || d.Conditions[4].OffsetAh != nil || !strings.Contains(fmt.Sprint(d.Notes), "--cell") {
		t.Errorf("found %+v\n%q", d.Findings, d.Notes)
	}
}

func TestReportShowsEachFinding(t *testing.T) {
	l := newLogger(280*rack.AmpereHour, time.Minute).degrade()
	l.cycle(5)
	r, _ := run(t, l.save(t), Options{Capacity: 280 * rack.AmpereHour})
	var html strings.Builder
	if err := r.Report("rackbms").Write(&html); err != nil {
		t.Fatal(err)
	}
	for _, want := range []string{"pack.csv", "cell 5<", "cell 17<", "cell 22<", "Its resistance is", "Capacity (Ah)", "Temperature (°C)"} {
		if !strings.Contains(html.String(), want) {
			t.Errorf("the report lacks %q", want)
		}
	}
	if strings.Contains(html.String(), "NaN") {
		t.Error("the report has a NaN")
	}
}

func BenchmarkStationLog(b *testing.B) {
	path := testenv.Shared(b, "data/station/charge-252-cells.csv")
	for b.Loop() {
		run(b, path, Options{})
	}
}

func TestTotalsUnderAFadingCurrent(t *testing.T) {
	_, in := run(t, "../logfile/testdata/sign-right.csv", Options{})
	_, out := run(t, "../logfile/testdata/sign-wrong.clean.csv", Options{})
	if math.Round(*in.ChargedAh) != 114 || math.Round(*out.DischargedAh) != 114 {
		t.Errorf("%v Ah in and %v Ah out, want 114", *in.ChargedAh, *out.DischargedAh)
	}
	if _, d := run(t, "../logfile/testdata/sign-wrong.csv", Options{}); !strings.Contains(fmt.Sprint(d.Notes), "sign cannot be told") {
		t.Errorf("the notes are %q", d.Notes)
	}
}
