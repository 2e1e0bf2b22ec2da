package current

import (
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

func TestAFlaggedResultIsNoValue(t *testing.T) {
	for flags, words := range map[byte]string{0x10: "beyond the threshold", 0x20: "out of range", 0x40: "measurement error", 0x80: "system error"} {
		r := hear(t, asDelivered, results(flags)...)
		wantFault(t, r, words)
		if good := r.Current.Status == rack.Good; good != (flags == 0x10) { // an overcurrent is still measured
			t.Errorf("flags %02X give %+v", flags, r.Current)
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
