// Package emulator puts cells, boards, a link and the rack's other parts
// together. A host reaches them only as bytes on their lines; the other
// methods inject faults and tell tests what is true.
//
// Everything here belongs to its loop. It may import the vocabulary, the clock, ports, cell profiles and the
// public codecs, and nothing else of the controller.
package emulator

import (
	"cmp"
	"math/rand/v2"
	"slices"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/emulator/battery"
	"github.com/rackbms/rackbms/internal/sim/emulator/canbus"
	"github.com/rackbms/rackbms/internal/sim/emulator/chip"
	"github.com/rackbms/rackbms/internal/sim/emulator/line"
	"github.com/rackbms/rackbms/internal/sim/emulator/plant"
	"github.com/rackbms/rackbms/internal/sim/emulator/radio"
	"github.com/rackbms/rackbms/internal/support/clock"
)

// Config describes a rack's hardware. Link, Chip and Topology are required, and must suit each other.
type Config struct {
	Link     rack.LinkKind
	Chip     *bq.Chip
	Topology rack.Topology
	BusBars  []rack.BusBar
	// DummyLoadPin, if not 0, selects the wireless board's cheaper supply, whose loads that GPIO switches.
	DummyLoadPin int
	// Levels are what the host's comparator codes mean, on a chip whose codes are not public.
	Levels chip.Levels
	Seed   uint64

	// Cells describes the modelled cells, unless Replay gives measured ones. Its topology, seed and start are filled in.
	Cells  battery.Config
	Replay battery.Pack

	// Radio is for the wireless link. With Running, its network has been started by other means.
	Radio   radio.Config
	Running bool
	// A chain is a ring behind a bridge, unless it has a monitor as its base or
	// is Open. An open one is joined to the base by its first monitor, or FromSouth by its last.
	Open, FromSouth, MonitorBase bool
	// BitRate is the CAN bus's, 500 kbit/s by default. With Numbered, its boards have their numbers already.
	BitRate  int
	Numbered bool

	// Devices are the current sensor, the I/O module and the like.
	Devices plant.Devices
	// Unswitched leaves the contactors out of the circuit.
	Unswitched bool
	// Bus is the DC bus that the rack shares with others, if any.
	Bus *plant.Bus
	// OnSwitch is told of each contactor's movement.
	OnSwitch func(plant.Switch)
}

// Rack is an emulated rack.
type Rack struct {
	loop   *clock.Loop
	config Config
	pack   *forcedPack
	model  *battery.Model
	plant  *plant.Plant
	line   *line.Line
	// boards[d-1] and chips[d-1] are monitor d.
	boards []*board
	chips  []*chip.Chip
	// probes[s-1] is sensor s.
	probes []*probe

	// One of these is set.
	radio *radio.Radio
	chain *chip.Stack
	bus   *canbus.Bus
	// firmware[b-1] runs BMU b on CAN.
	firmware []*firmware
}

// New returns a healthy rack that has just been powered.
func New(loop *clock.Loop, c Config) *Rack {
	r, pack := &Rack{loop: loop, config: c}, c.Replay
	if c.Replay == nil {
		c.Cells.Topology, c.Cells.Seed, c.Cells.Start = c.Topology, c.Seed, loop.Now()
		r.model = battery.NewModel(c.Cells)
		pack, c.Devices.OnClimate = r.model, r.model.SetClimate
	}
	r.pack = newForcedPack(pack)
	r.plant = plant.New(loop, plant.Config{
		Bus:  c.Bus,
		Pack: r.pack, Dictated: c.Replay != nil, Unswitched: c.Unswitched, Seed: c.Seed, Devices: c.Devices, OnSwitch: c.OnSwitch,
	})

	random := rand.New(rand.NewPCG(c.Seed, 0xb0a2d))
	r.probes = make([]*probe, c.Topology.Sensors())
	for d := range c.Topology.Devices() {
		b := newBoard(&r.config, r.pack, rack.Device(d+1))
		for n := range b.probes {
			r.probes[b.probes[n].sensor-1] = &b.probes[n]
		}
		monitor := chip.New(c.Chip, b, random)
		monitor.SetLevels(c.Levels)
		monitor.SetBars(b.barChannels())
		r.boards, r.chips = append(r.boards, b), append(r.chips, monitor)
	}
	switch c.Link {
	case rack.Wireless:
		r.buildRadio()
	case rack.Chain:
		r.buildChain(random)
	case rack.CAN:
		r.buildBus(random)
	}
	loop.Every(supplyPeriod, r.drawSupply)
	return r
}

// buildStacks returns the daisy chain on each BMU.
func (r *Rack) buildStacks() (stacks []*chip.Stack) {
	for chips := range slices.Chunk(r.chips, r.config.Topology.BMUDevices()) {
		stack := chip.NewStack(chips, false)
		stacks = append(stacks, stack)
		stack.ShareScripts(stacks[0])
	}
	return stacks
}

func (r *Rack) buildRadio() {
	var stacks []radio.Board
	for _, stack := range r.buildStacks() {
		stacks = append(stacks, stack)
	}
	config := r.config.Radio
	config.Seed = r.config.Seed
	r.radio = radio.New(r.loop, config, stacks)
	r.line = r.radio.Line()
	if r.config.Running {
		r.radio.StartRunning()
	}
}

func (r *Rack) buildChain(random *rand.Rand) {
	chips := r.chips
	if !r.config.MonitorBase {
		chips = append([]*chip.Chip{chip.New(bq.BQ79600(), nil, random)}, chips...)
	}
	r.chain = chip.NewStack(chips, true)
	r.chain.SetCut(r.missingCable(), r.config.Open)
	r.line = line.New(r.loop, chip.Baud, r.config.Seed)
	r.chain.Serve(r.loop, r.line)
}

// missingCable returns the link of the stack that an open chain lacks.
func (r *Rack) missingCable() int {
	if r.config.FromSouth {
		return 0
	}
	return r.linkAbove(rack.Device(len(r.chips)))
}

func (r *Rack) linkAbove(d rack.Device) int {
	if r.config.MonitorBase {
		return (int(d) - 1 + len(r.chips)) % len(r.chips)
	}
	return int(d)
}

func (r *Rack) buildBus(random *rand.Rand) {
	r.bus = canbus.New(r.loop, cmp.Or(r.config.BitRate, 500_000), r.config.Seed)
	r.line = r.bus.Line()
	for i, stack := range r.buildStacks() {
		f := newFirmware(r.loop, r.bus, stack, random)
		r.firmware = append(r.firmware, f)
		if i > 0 {
			r.firmware[i-1].next = f
		}
	}
	r.firmware[0].powered = true
	if r.config.Numbered {
		for i, f := range r.firmware {
			f.start(uint32(i + 1))
		}
	}
}

// Config returns what the rack was built from.
func (r *Rack) Config() Config { return r.config }

// Line returns the host's way to the monitors: a UART, or an slcan adapter.
func (r *Rack) Line() *line.Line { return r.line }

// Plant returns the current sensor, the contactors and the inverter.
func (r *Rack) Plant() *plant.Plant { return r.plant }

// Radio returns the wireless network, or nil on another link.
func (r *Rack) Radio() *radio.Radio { return r.radio }

// Model returns the modelled cells, or nil when a log is replayed.
func (r *Rack) Model() *battery.Model { return r.model }

// Chip returns a monitor.
func (r *Rack) Chip(d rack.Device) *chip.Chip { return r.chips[d-1] }
