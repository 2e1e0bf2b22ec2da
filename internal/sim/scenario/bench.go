package scenario

import (
	"errors"
	"io"
	"slices"
	"time"

	"github.com/rackbms/rackbms/internal/controller"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/emulator"
	"github.com/rackbms/rackbms/internal/sim/emulator/battery"
	"github.com/rackbms/rackbms/internal/sim/emulator/plant"
	"github.com/rackbms/rackbms/internal/sim/replay"
	"github.com/rackbms/rackbms/internal/support/clock"
)

// Source is what the journal calls the sender of a scenario's commands.
const Source = "scenario"

// Bench is a scenario's emulated rack with its events scheduled. It belongs to its loop.
type Bench struct {
	*emulator.Rack
	Loop     *clock.Loop
	Scenario *Scenario
	// Start is the moment from which the scenario's times count.
	Start rack.Instant
	// Controller is the one that Control started. A restart replaces it.
	Controller *controller.Rack
	// OnSwitch, if set, is told of each contactor's movement.
	OnSwitch func(plant.Switch)
	// OnRestart, if set, is told between the death of a controller and the start of the next.
	OnRestart func()

	log      io.Closer
	replay   *battery.Replay
	standing []*Event
	// ends holds the way to end each standing event whose kind has begin.
	ends    map[*Event]func()
	process *process
	stalled bool
	resumed clock.Signal
	latest  *rack.Snapshot
	ems     *ems
	// bank is nil for a lone rack.
	bank *BankBench
}

// NewBench builds the hardware of a valid scenario on a loop that has yet to run. Close it afterwards.
func NewBench(loop *clock.Loop, s *Scenario) (*Bench, error) {
	if s.IsBank() {
		return nil, errors.New("the scenario is a bank, and only one rack can be emulated here; remove racks, or use simulate")
	}
	return newBench(loop, s, nil)
}

func newBench(loop *clock.Loop, s *Scenario, bank *BankBench) (*Bench, error) {
	b := &Bench{bank: bank, Loop: loop, Scenario: s, Start: loop.Now(), ends: map[*Event]func(){}}
	config, err := s.emulatorConfig()
	if err != nil {
		return nil, err
	}
	config.OnSwitch = b.switched
	if bank != nil {
		config.Bus, b.ems = bank.Bus, bank.ems
	}
	if s.Replay != "" {
		if err := b.openReplay(); err != nil {
			return nil, err
		}
		config.Replay = b.replay
	}
	b.Rack = emulator.New(loop, config)
	if s.Link == rack.Wireless {
		b.Radio().SetLossless(s.Hardware.Lossless)
	}
	if bank == nil {
		b.ems = newEMS(b.Plant().DCBus())
		// Until a controller gives limits, the inverter has those of the rating.
		b.Plant().SetLimits(s.MaxCharge, s.MaxDischarge)
	}
	for i := range s.Events {
		b.schedule(&s.Events[i])
	}
	return b, nil
}

// InBank reports whether the rack shares its bus.
func (b *Bench) InBank() bool { return b.bank != nil }

func (b *Bench) switched(moved plant.Switch) {
	if b.OnSwitch != nil {
		b.OnSwitch(moved)
	}
}

func (b *Bench) schedule(e *Event) {
	b.Loop.At(b.Start.Add(e.At), func() { b.Begin(e) })
	if e.Until.Valid {
		b.Loop.At(b.Start.Add(e.Until.Value), func() { b.End(e) })
	}
	if e.Every.Valid {
		b.repeat(e, e.At+e.Every.Value)
	}
}

// repeat begins an event again at a time, and so on until its end.
func (b *Bench) repeat(e *Event, at time.Duration) {
	if e.Lasts(at) {
		b.Loop.At(b.Start.Add(at), func() {
			b.Begin(e)
			b.repeat(e, at+e.Every.Value)
		})
	}
}

func (b *Bench) openReplay() error {
	s := b.Scenario
	rows, err := replay.Open(s.Replay, s.LogOptions)
	if err != nil {
		return err
	}
	b.log = rows
	b.replay, err = battery.NewReplay(battery.ReplayConfig{
		Topology: s.HardwareTopology(), Rows: rows, Ambient: s.Hardware.Temperature, Start: b.Start,
	})
	if err != nil {
		b.Close()
	}
	return err
}

// ReplayEnded reports whether the replayed log is over, and why if that was too soon.
func (b *Bench) ReplayEnded() (bool, error) {
	if b.replay == nil {
		return false, nil
	}
	return b.replay.Ended()
}

// Close releases the replayed log.
func (b *Bench) Close() {
	if b.log != nil {
		b.log.Close()
	}
}

// Begin starts a valid event now.
func (b *Bench) Begin(e *Event) {
	k := kindNamed(e.Kind)
	if k.begin != nil {
		b.ends[e] = k.begin(b, e)
	} else {
		k.set(b, e, true)
	}
	if !k.once {
		b.standing = append(b.standing, e)
	}
}

// End ends an event, and restores any other that it shared a part with.
func (b *Bench) End(e *Event) {
	i := slices.Index(b.standing, e)
	if i < 0 {
		return
	}
	b.standing = slices.Delete(b.standing, i, i+1)
	if end := b.ends[e]; end != nil {
		delete(b.ends, e)
		end()
		return
	}
	kindNamed(e.Kind).set(b, e, false)
	for _, other := range b.standing {
		// Starting a cycle again would forget which way it has turned.
		stillCycling := other.Kind == cycle && b.ems.cycling()
		if set := kindNamed(other.Kind).set; set != nil && !stillCycling {
			set(b, other, true)
		}
	}
}

// Standing returns the events that have begun and not ended, oldest first.
func (b *Bench) Standing() []*Event { return b.standing }

// Settings returns the scenario's rack settings as a controller needs them for this hardware.
func (b *Bench) Settings() controller.Settings {
	s := b.Scenario.Settings
	s.Contactors.Framing, s.Meter.Framing, s.Insulation.Framing = "tcp", "tcp", "tcp"
	if s.Link == rack.Wireless && !b.Scenario.Hardware.Running && !s.Wireless.Starts() {
		for node := 1; node <= s.BMUs; node++ {
			s.Wireless.MACs = append(s.Wireless.MACs, b.Radio().MAC(node))
		}
	}
	return s
}

// Ports returns the hardware's lines as a controller on the same loop opens them.
func (b *Bench) Ports() controller.Ports {
	p := controller.Ports{Link: b.openLink}
	b.addDevicePorts(&p)
	return p
}
