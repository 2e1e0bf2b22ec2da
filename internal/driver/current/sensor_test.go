package current

import (
	"encoding/binary"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/driver/port/can"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/emulator/canbus"
	"github.com/rackbms/rackbms/internal/support/clock"
)

// hear runs the driver for a second on a bus that repeats some frames, with their counters rolling.
func hear(t *testing.T, change func(*Settings), frames ...can.Frame) *rack.Readings {
	loop, r, s := clock.NewVirtual(), newReadings(), DefaultSettings()
	defer loop.Close()
	change(&s)
	if err := s.Validate(); err != nil {
		t.Fatal(err)
	}
	bus := canbus.New(loop, 500_000, 1)
	start(loop, bus.Line(), s, r)
	loop.Every(20*ms, func(rack.Instant) {
		for i := range frames {
			f := &frames[i]
			f.Data[1] = f.Data[1]&0xF0 | (f.Data[1]+1)&0x0F
			bus.Send(*f)
		}
	})
	loop.RunFor(time.Second)
	return r
}

func asDelivered(*Settings) {}

// results returns -80.2 A with some flags, 1372.4 V and 35 V, laid out as in the sensor's DBC file.
func results(flags byte) []can.Frame {
	return []can.Frame{
		can.NewFrame(0x521, 0, flags, 0xFF, 0xFE, 0xC6, 0xB8),
		can.NewFrame(0x522, 1, 0, 0x00, 0x14, 0xF0, 0xF0),
		can.NewFrame(0x523, 2, 0, 0x00, 0x00, 0x88, 0xB8),
	}
}

func TestResultsAreDecoded(t *testing.T) {
	for want, r := range map[string]*rack.Readings{
		"-80.2 A, 1372.4 V, 35 V": hear(t, asDelivered, results(0)...),
		"80.2 A, 70 V, 2744.8 V":  hear(t, func(s *Settings) { s.Invert, s.Divider, s.PackInput, s.BusInput = true, 2, 2, 1 }, results(0)...),
		"1 A, 0 V, 0 V": hear(t, func(s *Settings) { s.ID, s.LittleEndian, s.PackInput, s.BusInput = rack.Some(0x100), true, 0, 0 },
			can.NewFrame(0x100, 0, 0, 0xE8, 0x03, 0, 0)),
	} {
		got := r.Current.Value.String() + ", " + r.Pack.Value.String() + ", " + r.Bus.Value.String()
		if got != want || r.Current.Status != rack.Good {
			t.Errorf("got %s, want %s", got, want)
		}
		wantFault(t, r, "")
	}
}

func TestTheFlagsOfAnIVTSMeanWhatItsDataSheetSays(t *testing.T) {
	const rated, overload = 0x0001_3880, 0x000C_3500 // 80 A and 800 A
	for _, c := range []struct {
		flags     byte
		milliamps uint32
		words     string
	}{
		{0x10, rated, ""}, {0x40, rated, ""}, {0x20, overload, ""}, {0x70, overload, ""}, {0x60, -overload & math.MaxUint32, ""},
		{0x20, rated, "not out of range"}, {0x60, rated, "not out of range"}, {0x80, overload, "system error"},
	} {
		frames := results(c.flags)
		binary.BigEndian.PutUint32(frames[0].Data[2:], c.milliamps)
		r := hear(t, func(s *Settings) { s.Range = 500 * rack.Ampere }, frames...)
		wantFault(t, r, c.words)
		believed := r.Current.Status == rack.Good && r.Current.Value == rack.Current(int32(c.milliamps))*rack.Milliampere
		if believed != (c.words == "") {
			t.Errorf("flags %02X give %+v", c.flags, r.Current)
		}
	}
	frames := results(0x40)
	frames[2].Data[1] = 0x60
	r := hear(t, asDelivered, frames...)
	if wantFault(t, r, "a voltage is out of range"); r.Bus.Status != rack.Faulty || r.Pack.Status != rack.Good {
		t.Errorf("an open bus input gives %+v and %+v", r.Pack, r.Bus)
	}
}

func TestACAB500IsDecoded(t *testing.T) {
	for want, data := range map[string][]byte{
		"0 A":          {0x80, 0x00, 0x00, 0x00, 0x00, 0xCA, 0xB5, 0x00},
		"123.456 A":    {0x80, 0x01, 0xE2, 0x40, 0x00, 0x00},
		"-0.001 A":     {0x7F, 0xFF, 0xFF, 0xFF, 0x00, 0x00, 0x00, 0x00},
		"its fluxgate": {0x80, 0x00, 0x00, 0x00, 0x85, 0x00, 0x00, 0x00},
		"code 0x55":    {0x80, 0x00, 0x00, 0x00, 0xAB, 0x00, 0x00, 0x00},
		"SP1":          {0x80, 0x80, 0x00, 0x00, 0x00, 0x00, 0x00, 0x5A},
	} {
		r, decoded := cab500{}.decode(new(can.NewFrame(0x3C2, data...)), 0x3C2, nil)
		got := r.current.String()
		if r.unusable {
			got = r.problem
		}
		explained := r.unusable && strings.Contains(got, want)
		if !decoded || got != want && !explained {
			t.Errorf("% X gives %q, want %q", data, got, want)
		}
	}
}

func TestACurrentBeyondACAB500IsAnOvercurrentIfItLasts(t *testing.T) {
	r := newRigOf(t, "lem-cab500")
	for _, c := range []struct {
		amps  rack.Current
		lasts time.Duration
		want  bool
	}{{-900, 40 * ms, false}, {100, 40 * ms, false}, {-900, 140 * ms, true}, {100, 40 * ms, false}} {
		r.truth.Current = c.amps * rack.Ampere
		r.loop.RunFor(c.lasts)
		hasValue := r.readings.Current.Status == rack.Good
		if r.readings.Faults.Has(rack.Overcurrent, rack.Place{}) != c.want || hasValue != (c.amps == 100) {
			t.Errorf("%+v gives %+v, with faults %v", c, r.readings.Current, r.readings.Faults.All())
		}
	}
}

func TestTheSensorIsBackSoonAfterItsPort(t *testing.T) {
	for _, kind := range Kinds() {
		for gap := 10 * ms; gap < 2*time.Second; gap += 137 * ms {
			r := newRigOf(t, kind)
			r.Line().SetLost(true)
			r.loop.RunFor(gap)
			r.Line().SetLost(false)
			if r.loop.RunFor(80 * ms); !r.readings.Current.Live(r.loop.Now(), 150*ms) {
				t.Errorf("%s, after a gap of %v: the current is %+v", kind, gap, r.readings.Current)
			}
			wantFault(t, r.readings, "")
		}
	}
}

func TestAWrongSetUpIsExplained(t *testing.T) {
	for words, r := range map[string]*rack.Readings{
		"termination and the bit rate":       hear(t, func(s *Settings) { s.BitRate = 250_000 }, results(0)...),
		"0x411, though frames such as 523#":  hear(t, func(s *Settings) { s.ID = rack.Some(0x411) }, results(0)...),
		"no current arrives":                 hear(t, func(s *Settings) { s.ID = rack.Some(0x522) }, results(0)...),
		"does not send U2 (the bus voltage)": hear(t, asDelivered, results(0)[:2]...),
	} {
		wantFault(t, r, words)
		if r.Bus.Status == rack.Good {
			t.Errorf("%s: the bus reads %v", words, r.Bus.Value)
		}
	}
}

func TestASensorFaultIsRaisedWithinASecondAndClears(t *testing.T) {
	for words, set := range map[string]func(*rig, bool){
		"no CAN frame arrives": func(r *rig, on bool) { r.Lost = on },
		"repeats the current":  func(r *rig, on bool) { r.Frozen = on },
		"system error":         func(r *rig, on bool) { r.Failed = on },
		"unplugged":            func(r *rig, on bool) { r.Line().SetLost(on) },
	} {
		r := newRig(t)
		live := func() bool { return r.readings.Current.Live(r.loop.Now(), r.readings.Expiry.Current) }
		set(r, true)
		r.loop.RunFor(600 * ms)
		wantFault(t, r.readings, words)
		for range 500 { // through several reopenings
			if r.loop.RunFor(20 * ms); live() || !r.readings.Faults.Has(rack.CurrentSensorFault, rack.Place{}) {
				t.Fatalf("%s: at %v the current is %+v, with faults %v", words, r.loop.Now(), r.readings.Current, r.readings.Faults.All())
			}
		}
		set(r, false)
		if r.loop.RunFor(2500 * ms); !live() {
			t.Errorf("%s: the current is still %+v", words, r.readings.Current)
		}
		wantFault(t, r.readings, "")
	}
}

func TestBusNoiseGivesNoFaultAndNoWrongCurrent(t *testing.T) {
	r := newRig(t)
	r.truth.Current = -140 * rack.Ampere
	r.SetBusNoise(1e-3)
	r.loop.RunFor(time.Second)
	for range 6000 {
		r.loop.RunFor(50 * ms)
		got := r.readings.Current.Known(r.loop.Now(), 200*ms)
		off := got.Value + 140*rack.Ampere
		if !got.Valid || max(off, -off) > 20*rack.Milliampere || len(r.readings.Faults.All()) > 0 {
			t.Fatalf("read %+v, with faults %v", got, r.readings.Faults.All())
		}
	}
}
