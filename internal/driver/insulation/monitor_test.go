package insulation

import (
	"strings"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/driver/port/modbus"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/emulator/device/isometer"
	"github.com/rackbms/rackbms/internal/sim/emulator/device/server"
	"github.com/rackbms/rackbms/internal/sim/emulator/line"
	"github.com/rackbms/rackbms/internal/support/clock"
)

const iso1685, iso425 = "bender-isopv1685", "bender-isopv425"

type rig struct {
	*Monitor
	loop     *clock.Loop
	readings *rack.Readings
}

func newRig(t *testing.T) *rig {
	r := &rig{loop: clock.NewVirtual(), readings: rack.NewReadings(rack.Reference(), rack.DefaultExpiry())}
	t.Cleanup(r.loop.Close)
	return r
}

// start starts the driver on an RTU line.
func (r *rig) start(kind string, l *line.Line) {
	s := DefaultSettings()
	s.Kind, s.Port = kind, "COM4"
	r.Monitor = Start(r.loop, l.Opener(s.Baud), s, nil, r.readings)
}

func (r *rig) twin(kind string, truth *isometer.Measurement) *isometer.Monitor {
	c := isometer.Config{Kind: kind, Unit: Settings{Kind: kind}.UnitInUse(), Baud: 9600}
	return isometer.New(r.loop, c, func() isometer.Measurement { return *truth })
}

// shows returns the resistance, or else the fault, or else "unknown".
func (r *rig) shows() string {
	if ohms := r.readings.Insulation.Known(r.loop.Now(), r.readings.Expiry.Insulation); ohms.Valid {
		return ohms.Value.String()
	}
	for _, f := range r.readings.Faults.All() {
		return f.Detail
	}
	return "unknown"
}

// table is a device that has only the registers that are listed.
type table map[int]uint16

func (table) Hears(uint8) bool { return true }

func (t table) Execute(q *server.Request) modbus.Exception {
	for i := range q.Values {
		value, exists := t[q.Address+i]
		if !exists {
			return modbus.IllegalAddress
		}
		q.Values[i] = value
	}
	return 0
}

func (t table) with(address int, values ...uint16) table {
	for i, v := range values {
		t[address+i] = v
	}
	return t
}

func TestRegistersMeanWhatTheManualsSay(t *testing.T) {
	// 0x0006DDD0 is 450000, and so is the float 0x48DBBA00.
	big := func() table {
		return table{}.with(0x2000, 0x0006, 0xDDD0, 0, 0, 0, 0, 1300, 650, 0xFD76).with(0x200D, 0, 0, 0)
	}
	small := func(status uint16) table {
		return table{3026: 1}.with(1000, 0x48DB, 0xBA00, status, 71).with(1008, 0x4448, 0, 0, 76).with(1032, 0x3F80, 0, 0, 0)
	}
	for _, c := range []struct {
		kind      string
		registers table
		want      string
	}{
		{iso1685, big(), "450000 Ohm"},
		{iso1685, big().with(0x2004, 4, 4), "450000 Ohm"},
		{iso1685, big().with(0x200F, 1), "unknown"},
		{iso1685, big().with(0x200D, 2), "connection to earth"},
		{iso1685, big().with(0x200E, 7), "device error 7"},
		{iso1685, big().with(0x2005, 999), "check the kind"},
		{iso1685, small(0), "at COM4 refuses a request that a bender-isopv1685 takes"},
		{iso425, small(0), "450000 Ohm"},
		{iso425, small(0x0542), "450000 Ohm"},
		{iso425, small(0x00C2), "unknown"},
		{iso425, small(0x4000), "unknown"},
		{iso425, small(0x8000), "unknown"},
		{iso425, small(0x0200), "device error"},
		{iso425, small(0).with(1000, 0x7FC0), "NaN Ohm"},
		{iso425, big(), "at COM4 refuses a request that a bender-isopv425 takes"},
	} {
		r := newRig(t)
		r.start(c.kind, server.New(r.loop, c.registers, 9600, 1).Line())
		if r.loop.RunFor(5 * time.Second); !strings.Contains(r.shows(), c.want) {
			t.Errorf("a %s with %v shows %q, want %q", c.kind, c.registers, r.shows(), c.want)
		}
	}
}

func sound() *isometer.Measurement {
	return &isometer.Measurement{ToEarth: 800_000 * rack.Ohm, System: 900 * rack.Volt}
}

func TestAMonitorThatMeasuresNothingGivesNoValue(t *testing.T) {
	for _, c := range []struct {
		kind, want string
		fail       func(*isometer.Monitor, *isometer.Measurement, bool)
	}{
		{iso425, "unknown", func(m *isometer.Monitor, _ *isometer.Measurement, on bool) { m.Frozen = on }},
		{iso425, "device error", func(m *isometer.Monitor, _ *isometer.Measurement, on bool) { m.EarthLost = on }},
		{iso1685, "does not answer", func(m *isometer.Monitor, _ *isometer.Measurement, on bool) { m.Lost = on }},
		{iso1685, "unplugged", func(m *isometer.Monitor, _ *isometer.Measurement, on bool) { m.Line().SetLost(on) }},
		{iso1685, "sees no voltage", func(_ *isometer.Monitor, truth *isometer.Measurement, on bool) {
			if *truth = *sound(); on {
				truth.System = 0
			}
		}},
	} {
		r, truth := newRig(t), sound()
		twin := r.twin(c.kind, truth)
		r.start(c.kind, twin.Line())
		r.loop.Every(100*time.Millisecond, func(now rack.Instant) {
			r.readings.Contacts = rack.Measured(rack.Contacts{Contactors: rack.Contactors{Minus: true, Plus: true}}, now)
		})
		r.loop.RunFor(10 * time.Second)
		c.fail(twin, truth, true)
		if r.loop.RunFor(70 * time.Second); !strings.Contains(r.shows(), c.want) {
			t.Errorf("a %s shows %q, want %q", c.kind, r.shows(), c.want)
		}
		c.fail(twin, truth, false)
		if r.loop.RunFor(15 * time.Second); r.shows() != "800000 Ohm" || len(r.readings.Faults.All()) > 0 {
			t.Errorf("a %s, mended of %q, shows %q with %v", c.kind, c.want, r.shows(), r.readings.Faults.All())
		}
	}
}

func TestAMonitorThatWasStoppedIsStartedAndItsOldValueIsNotBelieved(t *testing.T) {
	r, truth := newRig(t), sound()
	twin := r.twin(iso425, truth)
	r.start(iso425, twin.Line())
	r.loop.RunFor(5 * time.Second)
	r.SetTurn(false)
	if r.loop.RunFor(200 * time.Millisecond); twin.Measuring() || r.shows() != "unknown" {
		t.Fatalf("out of its turn it shows %q", r.shows())
	}
	truth.ToEarth = 9000 * rack.Ohm
	r.SetTurn(true)
	for r.shows() == "unknown" && r.loop.Now().Seconds() < 30 {
		r.loop.RunFor(time.Second)
	}
	if r.shows() != "9000 Ohm" {
		t.Errorf("its first value is %q", r.shows())
	}
}
