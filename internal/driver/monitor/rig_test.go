package monitor_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/driver/link"
	"github.com/rackbms/rackbms/internal/driver/link/canbus"
	"github.com/rackbms/rackbms/internal/driver/link/chain"
	"github.com/rackbms/rackbms/internal/driver/link/wireless"
	"github.com/rackbms/rackbms/internal/driver/monitor"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/emulator"
	"github.com/rackbms/rackbms/internal/sim/emulator/battery"
	"github.com/rackbms/rackbms/internal/support/clock"
	"github.com/rackbms/rackbms/wbms"
)

const (
	mV  = rack.Millivolt
	deg = rack.Degree
	ms  = time.Millisecond
	sec = time.Second
)

// board is a kind of link with a kind of chip.
type board struct {
	kind rack.LinkKind
	chip *bq.Chip
}

var (
	wired      = board{rack.Chain, bq.BQ78706()}
	radio      = board{rack.Wireless, bq.BQ78706()}
	evaluation = board{rack.Chain, bq.BQ79616()}
	onCAN      = board{rack.CAN, bq.BQ78706()}
	// registers are the boards whose registers the host reads and writes.
	registers = []board{wired, radio, evaluation}
)

// rig is a monitor on two small emulated BMUs. Each cell and each sensor has a value of its own, so that none can
// pass for another.
type rig struct {
	*testing.T
	*monitor.Monitor
	board
	// The options may change these.
	settings monitor.Settings
	shape    rack.Topology
	config   emulator.Config

	hardware *emulator.Rack
	loop     *clock.Loop
	tap      tap
}

func newRig(t *testing.T, b board, options ...func(*rig)) *rig {
	t.Helper()
	r := &rig{T: t, board: b, loop: clock.NewVirtual(), settings: monitor.DefaultSettings(b.kind, b.chip)}
	t.Cleanup(r.loop.Close)
	r.shape = rack.Topology{BMUs: 2, DeviceCells: []int{11, 9}}
	if b.kind == rack.CAN {
		r.shape.DeviceCells = []int{13, 13, 13, 13}
	}
	r.settings.Diagnostics = sec
	r.config = emulator.Config{
		Link: b.kind, Chip: b.chip, Seed: 1, Running: true, Numbered: true,
		Cells: battery.Config{SOC: 50 * rack.Percent, Ambient: 25 * deg},
	}
	for _, o := range options {
		o(r)
	}
	r.shape.DeviceSensors, r.shape.DirectSensors = r.settings.Thermistors.Count, r.settings.Thermistors.Direct
	r.must(r.settings.Check(b.chip, r.shape))
	if r.config.Topology.BMUs == 0 {
		r.config.Topology, r.config.BusBars = r.shape, r.settings.BusBars
	}
	r.hardware = emulator.New(r.loop, r.config)
	for c := range r.config.Topology.Cells() {
		r.hardware.ForceVoltage(rack.Cell(c+1), rack.Some(trueVolts(c)))
	}
	for s := range r.config.Topology.Sensors() {
		r.hardware.ForceTemperature(rack.Sensor(s+1), rack.Some(trueCelsius(s)))
	}
	r.start()
	return r
}

func trueVolts(index int) rack.Voltage       { return 3200*mV + rack.Voltage(index*7%23)*8*mV }
func trueCelsius(index int) rack.Temperature { return 10*deg + rack.Temperature(index*5%17)*2*deg }

func (r *rig) start() {
	readings := rack.NewReadings(r.shape, rack.DefaultExpiry())
	config := monitor.Config{Kind: r.kind, Chip: r.chip, Settings: r.settings, Readings: readings}
	shape := link.Shape{Topology: r.shape, Chip: r.chip, Faults: &readings.Faults}
	switch r.kind {
	case rack.CAN:
		config.Readings.Expiry.Cell += canbus.LossAllowance().Cell
		config.Readings.Expiry.Sensor += canbus.LossAllowance().Sensor
		r.Monitor = monitor.StartCAN(r.loop, config,
			canbus.New(r.loop, r.hardware.Line().Opener(0), canbus.DefaultSettings(), r.shape.BMUs))
		return
	case rack.Wireless:
		s := wireless.DefaultSettings()
		s.Nodes = r.shape.BMUs
		r.hardware.Radio().SetLossless(true)
		r.tap.Link = wireless.New(r.loop, r.hardware.Line().Opener(s.Baud), s, wbms.EmulatorCommands(), shape)
	default:
		r.tap.Link = chain.New(r.loop, r.hardware.Line().Opener(chain.Baud), chain.DefaultSettings(), shape)
	}
	r.Monitor = monitor.Start(r.loop, config, &r.tap)
}

// tap is a link that shows each exchange and each reply to the test first.
type tap struct {
	link.Link
	exchanges int
	// sees may change the ops, and hears a reply, which is lost if it returns false.
	sees  func([]link.Op) []link.Op
	hears func(*link.Reply) bool
}

func (t *tap) Open(sink link.Sink) error {
	return t.Link.Open(func(reply *link.Reply) {
		if t.hears == nil || t.hears(reply) {
			sink(reply)
		}
	})
}

func (t *tap) Exchange(bmu rack.BMU, tag link.Tag, ops []link.Op) error {
	if t.exchanges++; t.sees != nil {
		ops = t.sees(slices.Clone(ops))
	}
	return t.Link.Exchange(bmu, tag, ops)
}

// running returns a rig that has every reading, and has passed its self-test.
func running(t *testing.T, b board, options ...func(*rig)) *rig {
	t.Helper()
	r := newRig(t, b, options...)
	r.await("running", 5*sec, func() bool { return r.Readings.Phase == rack.Polling && r.Readings.SelfTested })
	return r
}

// run lets time pass, at least 25 ms.
func (r *rig) run(d time.Duration) {
	r.loop.RunFor(max(d, 25*ms))
}

func (r *rig) await(what string, within time.Duration, holds func() bool) time.Duration {
	r.Helper()
	began := r.loop.Now()
	for !holds() {
		if r.loop.Now().Sub(began) >= within {
			r.Fatalf("%s on %s: not %s within %v: %v, %s", r.chip.Name, r.kind, what, within, r.Readings.Faults.All(), r.wrong())
		}
		r.run(ms)
	}
	return r.loop.Now().Sub(began)
}

// wrong lists the cells and sensors that are not live, with a ?, and those that are live and untrue, with a !.
func (r *rig) wrong() string {
	var list []string
	note := func(kind string, i int, live, right bool) {
		if !live || !right {
			list = append(list, fmt.Sprint(kind, i+1, map[bool]string{false: "?", true: "!"}[live]))
		}
	}
	for i, c := range r.Readings.Cells {
		note("c", i, c.Live(r.loop.Now(), r.Readings.Expiry.Cell), max(c.Value-trueVolts(i), trueVolts(i)-c.Value) < 3*mV)
	}
	for i, s := range r.Readings.Sensors {
		note("s", i, s.Live(r.loop.Now(), r.Readings.Expiry.Sensor), max(s.Value-trueCelsius(i), trueCelsius(i)-s.Value) < deg)
	}
	return strings.Join(list, " ")
}

func (r *rig) allRight() bool { return r.wrong() == "" && r.faults() == "" }

// staysRight fails unless every reading is live and true, and no fault stands, for a while.
func (r *rig) staysRight(what string, d time.Duration) {
	r.Helper()
	for end := r.loop.Now().Add(d); r.loop.Now() < end; {
		if r.run(ms); !r.allRight() {
			r.Fatalf("%s on %s, %s, at %v: %v, %s", r.chip.Name, r.kind, what, r.loop.Now(), r.Readings.Faults.All(), r.wrong())
		}
	}
}

// faults lists those that stand, each with the narrowest part of its place.
func (r *rig) faults() string {
	var list []string
	for _, f := range r.Readings.Faults.All() {
		at := ""
		switch p := f.Place; {
		case p.Cell != 0:
			at = fmt.Sprint(" c", int(p.Cell))
		case p.Sensor != 0:
			at = fmt.Sprint(" s", int(p.Sensor))
		case p.Device != 0:
			at = fmt.Sprint(" d", int(p.Device))
		case p.BMU != 0:
			at = fmt.Sprint(" b", int(p.BMU))
		}
		list = append(list, string(f.Code)+at)
	}
	slices.Sort(list)
	return strings.Join(list, ", ")
}

func (r *rig) raises(faults string, within time.Duration) time.Duration {
	r.Helper()
	return r.await(faults, within, func() bool { return r.faults() == faults })
}

func (r *rig) detailHas(part string) {
	r.Helper()
	r.want(fmt.Sprint("whether ", r.Readings.Faults.All(), " says ", part), strings.Contains(fmt.Sprint(r.Readings.Faults.All()), part), true)
}

func (r *rig) must(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

func (r *rig) want(what string, got, want any) {
	r.Helper()
	if fmt.Sprint(got) != fmt.Sprint(want) {
		r.Errorf("%s on %s: %s: got %v, want %v", r.chip.Name, r.kind, what, got, want)
	}
}

// span spells a run of readings that are not live, as wrong does.
func span(kind string, from, to int) string {
	var list []string
	for n := from; n <= to; n++ {
		list = append(list, fmt.Sprint(kind, n, "?"))
	}
	return strings.Join(list, " ")
}
