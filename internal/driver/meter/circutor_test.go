package meter

import (
	"math"
	"strings"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/driver/port/modbus"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/emulator/device/server"
	"github.com/rackbms/rackbms/internal/sim/emulator/device/voltmeter"
	"github.com/rackbms/rackbms/internal/sim/emulator/line"
	"github.com/rackbms/rackbms/internal/support/clock"
)

// start starts the driver on an RTU line.
func start(t *testing.T, loop *clock.Loop, l *line.Line, change func(*Settings)) *rack.Readings {
	t.Cleanup(loop.Close)
	s, r := DefaultSettings(), rack.NewReadings(rack.Reference(), rack.DefaultExpiry())
	s.Kind, s.Port = "circutor-dhc96", "COM4"
	change(&s)
	if err := s.Validate(); err != nil {
		t.Fatal(err)
	}
	Start(loop, Sources{Port: l.Opener(s.Baud)}, s, r)
	return r
}

// table is a device that has only the registers that are listed.
type table map[int]uint16

func (table) Hears(unit uint8) bool { return unit == 1 }

func (t table) Execute(q *server.Request) modbus.Exception {
	if _, exists := t[q.Address]; !exists {
		return modbus.IllegalAddress
	}
	for i := range q.Values {
		q.Values[i] = t[q.Address+i]
	}
	return 0
}

func TestACircutorIsReadOrExplained(t *testing.T) {
	sending := func(first, second uint16) table { return table{0x104: 530, 0x80B: 4, 6: first, 7: second} }
	// 0x44AB9000 is 1372.5, and 0x44AB4400 is 1370.125, whose halves swapped are 513.07.
	for _, c := range []struct {
		registers   table
		order, want string
	}{
		{sending(0x44AB, 0x9000), "auto", "1372.5 V"},
		{sending(0x9000, 0x44AB), "auto", "1372.5 V"},
		{sending(0xC4AB, 0x9000), "high", "-1372.5 V"},
		{sending(0, 0), "auto", "0 V"},
		{sending(0x44AB, 0x4400), "auto", "either word order"},
		{sending(0x4400, 0x44AB), "low", "1370.125 V"},
		{sending(0x9000, 0x44AB), "high", "no voltage"},
		{sending(0x7FC0, 0xFFFF), "auto", "no voltage"},
		{table{0x104: 530, 0x80B: 2, 6: 0x44AB}, "high", "1500 V scale"},
		{table{0x104: 77, 0x80B: 4, 6: 0x44AB}, "high", "at COM4 (unit 1) gives 77 as its model"},
		{table{6: 0x44AB}, "high", "refuses a request that a circutor-dhc96 takes"},
	} {
		loop := clock.NewVirtual()
		r := start(t, loop, server.New(loop, c.registers, 9600, 1).Line(), func(s *Settings) { s.WordOrder = c.order })
		loop.RunFor(time.Second)
		right := r.Bus.Status == rack.Good && r.Bus.Value.String() == c.want
		for _, f := range r.Faults.All() {
			right = r.Bus.Status != rack.Good && f.Code == rack.MeterFault && strings.Contains(f.Detail, c.want)
		}
		if !right {
			t.Errorf("%v gives %+v with %v, want %q", c.registers, r.Bus, r.Faults.All(), c.want)
		}
	}
}

func TestTwoMetersInEitherWordOrderNeverShowAWrongVoltage(t *testing.T) {
	for seed := range uint64(40) {
		loop := clock.NewVirtual()
		twin := voltmeter.New(loop, voltmeter.Config{BusUnit: 1, PackUnit: 9, LowWordFirst: seed%2 == 0, Baud: 9600, Seed: seed})
		pack, bus := rack.Voltage(100+37*seed)*rack.Volt, rack.Voltage(seed%4*seed)*rack.Volt
		twin.Measure(pack, bus)
		r := start(t, loop, twin.Line(), func(s *Settings) { s.PackUnit = 9 })
		wrong := func(got rack.Reading[rack.Voltage], want rack.Voltage) bool {
			return got.Status == rack.Good && math.Abs(rack.In(got.Value-want, rack.Volt)) > 1.2
		}
		for range 100 {
			if loop.RunFor(20 * time.Millisecond); wrong(r.Pack, pack) || wrong(r.Bus, bus) {
				t.Fatalf("seed %d: %v and %v read as %+v and %+v", seed, pack, bus, r.Pack, r.Bus)
			}
		}
		if now := loop.Now(); !r.Pack.Live(now, 200*time.Millisecond) || !r.Bus.Live(now, 200*time.Millisecond) {
			t.Errorf("seed %d: they read %+v and %+v, with %v", seed, r.Pack, r.Bus, r.Faults.All())
		}
	}
}
