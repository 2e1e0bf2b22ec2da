// Package servetest gives the outputs' tests a rack to read, and real peers on loopback.
//
// Only tests import it. It may import rack and support.
package servetest

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// Snapshot returns the reference rack, connected and discharging at 80.2 A.
// Cell c reads 3.2 V + c x 0.1 mV and sensor s reads 20 C + s x 0.01 C, so no
// two are alike. Cell 217 is being balanced.
func Snapshot(name string) *rack.Snapshot {
	t := rack.Reference()
	closed := rack.Contactors{Minus: true, Plus: true}
	s := &rack.Snapshot{
		Name: name, Emulated: true, Topology: t, State: rack.Connected,
		At: rack.Instant(90 * time.Second), Wall: time.Date(2026, 1, 2, 3, 4, 5, 0, time.UTC),
		Rating: rack.Rating{
			Chemistry: "lfp", Capacity: 314 * rack.AmpereHour, MaxCharge: 140 * rack.Ampere, MaxDischarge: 157 * rack.Ampere,
			CellNominal: 3200 * rack.Millivolt, CellMin: 2500 * rack.Millivolt, CellMax: 3650 * rack.Millivolt,
		},
		Current: rack.Some(-80200 * rack.Milliampere), Pack: rack.Some(1340 * rack.Volt), Bus: rack.Some(1339 * rack.Volt),
		Limits: rack.Limits{
			Charge:        rack.Limit{Current: 99990 * rack.Milliampere},
			Discharge:     rack.Limit{Current: 157 * rack.Ampere},
			ChargeVoltage: 1489280 * rack.Millivolt, DischargeVoltage: 1123200 * rack.Millivolt,
		},
		Driven: closed, Contacts: rack.Some(rack.Contacts{Contactors: closed, Interlock: true}),
		Estimate: rack.Estimate{
			SOC: rack.Some(rack.Of(61.5, rack.Percent)), Sigma: rack.Some(2 * rack.Percent),
			SinceCalibration: rack.Some(time.Hour), Stored: rack.Some(250000 * rack.WattHour),
		},
		Condition: &rack.Condition{SOH: rack.Some(97 * rack.Percent), Findings: []rack.Finding{{Kind: "weak", Place: t.AtCell(5)}}},
		Lifetime: &rack.Lifetime{
			Cycles: rack.Some(123.7), EnergyIn: rack.Some(54e6 * rack.WattHour), EnergyOut: rack.Some(51e6 * rack.WattHour),
		},
		CellStep: 100000,
		Extremes: rack.Extremes{
			LowCell: 1, LowVoltage: 3200100, HighCell: 416, HighVoltage: 3241600,
			ColdSensor: 1, Coldest: 2001, HotSensor: 448, Hottest: 2448,
		},
		Link: rack.LinkReport{Kind: rack.Wireless, Chip: "bq78706", Up: true, BadFrames: 3},
	}
	for c := 1; c <= t.Cells(); c++ {
		v := 3200*rack.Millivolt + rack.Voltage(100*c)
		s.Cells = append(s.Cells, rack.CellState{Voltage: rack.Some(v), Balancing: c == 217})
		s.Voltage = rack.Some(s.Voltage.Value + v)
		s.Condition.Cells = append(s.Condition.Cells, rack.CellCondition{
			Resistance: rack.Some(rack.Resistance(400)), SOH: rack.Some(rack.Whole - rack.Share(c)*rack.Percent/100),
		})
	}
	for n := 1; n <= t.Sensors(); n++ {
		s.Sensors = append(s.Sensors, rack.SensorState{Temperature: rack.Some(20*rack.Degree + rack.Temperature(n))})
	}
	for range t.BMUs {
		s.Link.Nodes = append(s.Link.Nodes, rack.NodeReport{
			Online: true, Polls: 1000, Delivered: 998,
			Latency: rack.Some(17 * time.Millisecond), Stability: rack.Some(99 * rack.Percent),
		})
	}
	return s
}

// Silence makes every measured value unknown. The old figures stay behind
// their flags, to catch an output that ignores one.
func Silence(s *rack.Snapshot) {
	for i := range s.Cells {
		s.Cells[i].Voltage.Valid, s.Cells[i].Balancing = false, false
	}
	for i := range s.Sensors {
		s.Sensors[i].Temperature.Valid = false
	}
	s.Voltage.Valid, s.Pack.Valid, s.Bus.Valid, s.Current.Valid, s.Contacts.Valid = false, false, false, false, false
	s.Estimate.SOC.Valid, s.Estimate.Stored.Valid, s.Link.Up = false, false, false
	s.Extremes.LowCell, s.Extremes.HighCell, s.Extremes.ColdSensor, s.Extremes.HotSensor = 0, 0, 0, 0
	s.Limits.Charge, s.Limits.Discharge = rack.Limit{}, rack.Limit{}
}

// Rack is a rack.Handle that shows what the test gives it and notes what is asked of it.
type Rack struct {
	snapshot atomic.Pointer[rack.Snapshot]

	mu       sync.Mutex
	commands []string
	faults   map[rack.Code]string
}

// NewRack returns a rack that shows Snapshot(name).
func NewRack(name string) *Rack {
	r := &Rack{faults: map[rack.Code]string{}}
	r.snapshot.Store(Snapshot(name))
	return r
}

// Name implements rack.Handle.
func (r *Rack) Name() string { return r.Snapshot().Name }

// Snapshot implements rack.Handle.
func (r *Rack) Snapshot() *rack.Snapshot { return r.snapshot.Load() }

// Change publishes an edited copy of the snapshot, and returns it.
func (r *Rack) Change(edit func(*rack.Snapshot)) *rack.Snapshot {
	s := *r.Snapshot()
	s.Cells, s.Sensors, s.Events = slices.Clone(s.Cells), slices.Clone(s.Sensors), nil
	edit(&s)
	r.snapshot.Store(&s)
	return &s
}

// Command notes the command. A tripped rack refuses to connect.
func (r *Rack) Command(_ context.Context, c rack.Command, source string) error {
	if c == rack.Connect && r.Snapshot().State == rack.Tripped {
		return &rack.RefusedError{Command: c, Reason: "the rack is tripped"}
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.commands = append(r.commands, string(c)+" by "+source)
	return nil
}

// Commands returns the commands accepted since the last call, each as "connect by SOURCE".
func (r *Rack) Commands() []string {
	r.mu.Lock()
	defer r.mu.Unlock()
	commands := r.commands
	r.commands = nil
	return commands
}

// SetFault implements rack.Handle.
func (r *Rack) SetFault(code rack.Code, detail string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.faults[code] = detail
}

// Fault returns the detail of a standing fault, or "".
func (r *Rack) Fault(code rack.Code) string {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.faults[code]
}
