package scenario

import (
	"io"
	"slices"
	"time"

	"github.com/rackbms/rackbms/internal/control/protect"
	"github.com/rackbms/rackbms/internal/controller"
	"github.com/rackbms/rackbms/internal/driver/link/chain"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/emulator"
	"github.com/rackbms/rackbms/internal/sim/emulator/battery"
	"github.com/rackbms/rackbms/internal/sim/emulator/plant"
	"github.com/rackbms/rackbms/internal/sim/emulator/radio"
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
	// OnSwitch, if set, is told of each contactor's movement.
	OnSwitch func(plant.Switch)

	log      io.Closer
	replay   *battery.Replay
	standing []*Event
	command  func(rack.Command)
	stalled  bool
	resumed  clock.Signal

	// A cycling load turns round once its limit has been low since lowSince.
	load     rack.Current
	cycling  bool
	lowSince rack.Instant
}

// NewBench builds the hardware of a valid scenario on a loop that has yet to run. Close it afterwards.
func NewBench(loop *clock.Loop, s *Scenario) (*Bench, error) {
	h := &Bench{Loop: loop, Scenario: s, Start: loop.Now(), command: func(rack.Command) {}}
	profile, err := s.CellProfile()
	if err != nil {
		return nil, err
	}
	c := emulator.Config{
		Link: s.Link, Chip: s.MonitorChip(), Topology: s.Topology(), BusBars: s.BusBars, DummyLoadPin: s.DummyLoadPin, Seed: uint64(s.Seed),
		Cells:   battery.Config{Profile: profile, SOC: s.Hardware.SOC, SOCSpread: s.Hardware.SOCSpread, Ambient: s.Hardware.Temperature},
		Running: s.Hardware.Running, Numbered: s.Hardware.Running, BitRate: s.CAN.BitRate, Unswitched: s.Hardware.MonitorOnly,
		Open: s.Chain.Wiring != chain.Ring, FromSouth: s.Chain.Wiring == chain.South, MonitorBase: s.Chain.Base == chain.MonitorBase,
		Devices: s.devices(),
		OnSwitch: func(moved plant.Switch) {
			if h.OnSwitch != nil {
				h.OnSwitch(moved)
			}
		},
	}
	if s.Link == rack.Wireless {
		w := s.Radio()
		commands, err := w.CommandSet(true)
		if err != nil {
			return nil, err
		}
		c.Radio = radio.Config{Network: w.Network, Commands: commands, Baud: w.Baud, ReplyBase: w.ReplyBase, Tick: w.Tick}
	}
	if s.Replay != "" {
		if err := h.openReplay(); err != nil {
			return nil, err
		}
		c.Replay = h.replay
	}
	h.Rack = emulator.New(loop, c)
	if s.Link == rack.Wireless {
		h.Radio().SetLossless(s.Hardware.Lossless)
	}
	// Until a controller gives limits, the inverter has those of the rating.
	h.Plant().SetLimits(s.MaxCharge, s.MaxDischarge)
	for i := range s.Events {
		e := &s.Events[i]
		loop.At(h.Start.Add(e.At), func() { h.Begin(e) })
		if e.Until.Valid {
			loop.At(h.Start.Add(e.Until.Value), func() { h.End(e) })
		}
	}
	return h, nil
}

func (h *Bench) openReplay() error {
	s := h.Scenario
	rows, err := replay.Open(s.Replay, s.LogOptions)
	if err != nil {
		return err
	}
	h.replay, err = battery.NewReplay(battery.ReplayConfig{Topology: s.Topology(), Rows: rows, Ambient: s.Hardware.Temperature, Start: h.Start})
	if h.log = rows; err != nil {
		h.Close()
	}
	return err
}

// ReplayEnded reports whether the replayed log is over, and why if that was too soon.
func (h *Bench) ReplayEnded() (bool, error) {
	if h.replay == nil {
		return false, nil
	}
	return h.replay.Ended()
}

// Close releases the replayed log.
func (h *Bench) Close() {
	if h.log != nil {
		h.log.Close()
	}
}

// Begin starts a valid event now.
func (h *Bench) Begin(e *Event) {
	k := kindNamed(e.Kind)
	if k.set(h, e, true); !k.once {
		h.standing = append(h.standing, e)
	}
}

// End ends an event, and restores any other that it shared a part with.
func (h *Bench) End(e *Event) {
	i := slices.Index(h.standing, e)
	if i < 0 {
		return
	}
	h.standing = slices.Delete(h.standing, i, i+1)
	kindNamed(e.Kind).set(h, e, false)
	for _, other := range h.standing {
		if other.Kind != "cycle" || !h.cycling {
			kindNamed(other.Kind).set(h, other, true)
		}
	}
}

// Standing returns the events that have begun and not ended, oldest first.
func (h *Bench) Standing() []*Event { return h.standing }

func (h *Bench) setLoad(amps rack.Current, obey, cycling bool) {
	h.load, h.cycling, h.lowSince = amps, cycling, h.Loop.Now()
	h.Plant().SetLoad(amps, obey)
}

// manage plays the site's energy management: it passes the limits on to the inverter.
func (h *Bench) manage(s *rack.Snapshot) {
	const rest = time.Minute
	h.Plant().SetLimits(s.Limits.Charge.Current, s.Limits.Discharge.Current)
	limit := s.Limits.Charge.Current - s.Rating.MaxCharge/10
	if h.load < 0 {
		limit = s.Limits.Discharge.Current - s.Rating.MaxDischarge/10
	}
	if limit > 0 || s.State != rack.Connected {
		h.lowSince = s.At
	} else if h.cycling && s.At.Sub(h.lowSince) >= rest {
		h.setLoad(-h.load, true, true)
	}
}

// Settings returns the scenario's rack settings as a controller needs them for this hardware.
func (h *Bench) Settings() controller.Settings {
	s := h.Scenario.Settings
	s.Contactors.Framing = "tcp"
	if s.Link == rack.Wireless && !h.Scenario.Hardware.Running && !s.Wireless.Starts() {
		for node := 1; node <= s.BMUs; node++ {
			s.Wireless.MACs = append(s.Wireless.MACs, h.Radio().MAC(node))
		}
	}
	if h.replay != nil {
		// The log's inverter never heard these limits.
		s.Alarms.LimitIgnored = protect.Row[rack.Current]{}
	}
	return s
}

// Ports returns the hardware's lines as a controller on the same loop opens them.
func (h *Bench) Ports() controller.Ports {
	p := controller.Ports{Link: h.openLink}
	if !h.Scenario.Hardware.MonitorOnly {
		p.Sensor, p.Contactors = h.Plant().SensorLine().Opener(0), h.Plant().ModuleLine().Opener(0)
	}
	return p
}

// Control starts a controller on the hardware. Without ports in o it uses those of Ports.
func (h *Bench) Control(s controller.Settings, o controller.Options) (*controller.Rack, error) {
	if o.Ports.Link == nil {
		o.Ports = h.Ports()
	}
	also := o.OnSnapshot
	o.OnSnapshot = func(snapshot *rack.Snapshot) {
		if h.manage(snapshot); also != nil {
			also(snapshot)
		}
	}
	r, err := controller.New(h.Loop, s, o)
	// A refusal is in the journal.
	h.command = func(c rack.Command) { _ = r.Do(c, Source) }
	return r, err
}
