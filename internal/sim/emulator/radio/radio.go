// Package radio emulates a wireless main node, the air, and the node on each
// board. A host reaches it only as bytes on its Line.
//
// What TI documents comes from package wbms. The rest is assumed, and
// docs/hardware.md lists it. A host has to allow for these things:
//
//   - Raw commands are dropped, without a word, until the network has formed
//     and while it is in keep-alive mode.
//   - Commands go out one at a time. Each holds the air until every node has
//     answered or its retries are used up.
//   - A command with no read gets no reply. A read that the monitors do not
//     answer gets an empty one. A reply that is too long for its slot is lost.
//   - The main node has no timeout for a partial frame, so a damaged length
//     swallows what follows. 516 zero bytes always clear it.
//
// Everything here belongs to its loop. Nodes count from 1.
//
// It imports line, rack, support and the public codecs.
package radio

import (
	"math/rand/v2"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/emulator/line"
	"github.com/rackbms/rackbms/internal/support/clock"
	"github.com/rackbms/rackbms/wbms"
)

// Board is the stack of monitors behind one node.
type Board interface {
	// Wake is called when the node joins a newly started network, and when it leaves keep-alive mode.
	Wake(at rack.Instant)
	// ShutDown is called when the node enters keep-alive mode.
	ShutDown(at rack.Instant)
	// Run executes monitor commands, and appends the monitors' responses to replies.
	Run(at rack.Instant, commands, replies []byte) []byte
}

// Config describes the hardware. Its zero value gives TI's test network.
type Config struct {
	// Network is in force until a host sets another. Its Nodes is the number of boards.
	Network wbms.Network
	// Commands are those that the main node understands; nil means wbms.EmulatorCommands.
	Commands *wbms.CommandSet
	// Baud is the rate of the host's UART; 0 means wbms.Baud.
	Baud int
	// ReplyBase is the number that node 1 has in replies.
	ReplyBase int
	// Tick is the length of a tick; 0 means wbms.ShortTick.
	Tick time.Duration
	// FirstTick is the count at the loop's instant 0.
	FirstTick wbms.Ticks
	Seed      uint64
}

// Stats are the main node's counters since its last reset, and what a real one would not tell.
type Stats struct {
	wbms.Counters
	// BadFrames counts host frames with a wrong checksum, length or type.
	BadFrames uint64
	// Unknown counts good frames that hold no known command.
	Unknown uint64
	// Dropped counts raw commands that were never sent.
	Dropped uint64
	// Oversize counts replies that did not fit their slot.
	Oversize uint64
}

// Radio is a main node with its network.
type Radio struct {
	loop   *clock.Loop
	line   *line.Line
	config Config
	random *rand.Rand
	nodes  []*node
	air    air

	partial []byte // the host frame that is arriving
	frame   []byte // scratch for a frame to the host
	booted  *clock.Timer

	session
	queue    []packet
	transmit *clock.Timer
	contact  *clock.Timer // when the nodes learn of a change of mode
}

// session is what a reset of the main node clears.
type session struct {
	network   wbms.Network
	selective bool
	table     [wbms.MaxNodes]wbms.MAC
	slots     [wbms.MaxNodes]slot

	started, formed          bool
	keepAlive, wantKeepAlive bool
	origin                   rack.Instant // of superframe 0
	keepAliveFrom            rack.Instant
	hops                     []int
	onAir                    rack.Instant // the start of the superframe that transmit is set for
	stats                    Stats
}

// New returns a main node that has just been powered, with a node on each
// board. There must be 1 to 32 boards.
func New(loop *clock.Loop, config Config, boards []Board) *Radio {
	if len(boards) < 1 || len(boards) > wbms.MaxNodes {
		panic("radio: a network has 1 to 32 boards")
	}
	if config.Network == (wbms.Network{}) {
		config.Network = wbms.DefaultNetwork()
	}
	config.Network.Nodes = len(boards)
	config.Network.MinNodes = min(config.Network.MinNodes, len(boards))
	if config.Commands == nil {
		config.Commands = wbms.EmulatorCommands()
	}
	if config.Baud == 0 {
		config.Baud = wbms.Baud
	}
	if config.Tick == 0 {
		config.Tick = wbms.ShortTick
	}
	r := &Radio{
		loop: loop, line: line.New(loop, config.Baud, config.Seed), config: config,
		random: rand.New(rand.NewPCG(config.Seed, 0x2ad10)), session: session{network: config.Network},
	}
	r.line.Attach(r)
	r.transmit, r.contact = loop.NewTimer(r.attempt), loop.NewTimer(r.changeMode)
	r.booted = loop.NewTimer(func() { r.line.Send([]byte{0}) })
	for i, board := range boards {
		n := &node{board: board, mac: r.MAC(i + 1), lossRate: lossRate[i%len(lossRate)]}
		n.timer = loop.NewTimer(func() { r.joinOrLeave(n) })
		r.nodes = append(r.nodes, n)
	}
	return r
}

// Line returns the main node's UART.
func (r *Radio) Line() *line.Line { return r.line }

// MAC returns the address of the node on a board.
func (r *Radio) MAC(node int) wbms.MAC { return 0x00124B00_00000000 + wbms.MAC(node) }

// StartRunning forms the configured network at once, with the boards in order,
// as if something other than the host had started it.
func (r *Radio) StartRunning() {
	r.reset()
	r.selective = true
	for i, n := range r.nodes {
		r.table[i] = n.mac
	}
	r.start()
	for _, n := range r.nodes {
		n.timer.Stop()
		r.joinOrLeave(n)
	}
	r.formed = true
}

// KeepAlive reports whether the network is in keep-alive mode.
func (r *Radio) KeepAlive() bool { return r.keepAlive }

// Stats returns a copy of the counters.
func (r *Radio) Stats() Stats {
	s := r.stats
	for _, slot := range r.slots[:r.network.Nodes] {
		s.Nodes = append(s.Nodes, slot.NodeCounters)
	}
	return s
}
