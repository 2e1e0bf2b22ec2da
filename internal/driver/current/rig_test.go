package current

import (
	"strings"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/emulator/device/currentsensor"
	"github.com/rackbms/rackbms/internal/sim/emulator/line"
	"github.com/rackbms/rackbms/internal/support/clock"
)

const ms = time.Millisecond

// rig is the driver on an emulated sensor.
type rig struct {
	*currentsensor.Sensor
	loop     *clock.Loop
	readings *rack.Readings
	truth    currentsensor.Measurement
}

func newReadings() *rack.Readings { return rack.NewReadings(rack.Reference(), rack.DefaultExpiry()) }

// start starts the driver, with the voltage inputs that the settings name.
func start(loop *clock.Loop, l *line.Line, s Settings, r *rack.Readings) {
	sensor := Start(loop, l.Opener(0), s, r)
	if s.HasVoltageInputs() && s.PackInput != 0 {
		sensor.ReadVoltage(s.PackInput, "the pack voltage", &r.Pack)
	}
	if s.HasVoltageInputs() && s.BusInput != 0 {
		sensor.ReadVoltage(s.BusInput, "the bus voltage", &r.Bus)
	}
}

func newRig(t *testing.T) *rig { return newRigOf(t, DefaultSettings().Kind) }

func newRigOf(t *testing.T, kind string) *rig {
	r := &rig{loop: clock.NewVirtual(), readings: newReadings()}
	t.Cleanup(r.loop.Close)
	r.Sensor = currentsensor.New(r.loop, currentsensor.Config{Kind: kind})
	r.loop.Every(currentsensor.Period, func(rack.Instant) { r.Measure(r.truth) })
	s := DefaultSettings()
	s.Kind = kind
	start(r.loop, r.Line(), s, r.readings)
	r.loop.RunFor(300 * ms)
	return r
}

// wantFault checks that the fault stands with those words in its detail, or with none that it does not stand.
func wantFault(t *testing.T, r *rack.Readings, words string) {
	t.Helper()
	detail := ""
	for _, f := range r.Faults.All() {
		detail = f.Detail
	}
	if !strings.Contains(detail, words) || words == "" && detail != "" {
		t.Errorf("the fault is %q, want %q", detail, words)
	}
}

func TestEveryKindReadsItsTwin(t *testing.T) {
	for _, kind := range Kinds() {
		r := newRigOf(t, kind)
		for _, amps := range []rack.Current{-280 * rack.Ampere, 0, 97 * rack.Ampere} {
			r.truth.Current = amps
			r.loop.RunFor(100 * ms)
			got := r.readings.Current.Known(r.loop.Now(), 100*ms)
			if off := got.Value - amps; !got.Valid || max(off, -off) > 100*rack.Milliampere {
				t.Errorf("%s reads %v as %+v", kind, amps, got)
			}
		}
		wantFault(t, r.readings, "")
	}
}
