// Package linktest runs TI's acceptance test of a wireless network: it polls
// every node many times, and judges the delivery rate and the path stability.
//
// It imports rack, support, the public codecs and analysis/report.
package linktest

import (
	"fmt"
	"time"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/clock"
	"github.com/rackbms/rackbms/wbms"
)

// Host is the way to a main node whose network is running.
type Host interface {
	// Broadcast sends monitor commands to every node.
	Broadcast(commands []byte) error
	// Receive waits for a reply, whose Node counts from 1 and whose Data is valid until the next call.
	Receive(deadline rack.Instant) (reply wbms.Reply, ok bool, err error)
	// Call sends a command of the set, and returns its reply.
	Call(c wbms.Command, values wbms.Fields) (wbms.Fields, error)
}

// Test is one run's settings.
type Test struct {
	Network  wbms.Network
	Commands *wbms.CommandSet
	Baud     int
	Chip     *bq.Chip
	Topology rack.Topology
	// Single keeps to one monitor command in a packet.
	Single bool

	Packets int
	// Poll is the time between packets. None is sent before the last is answered or given up.
	Poll time.Duration
	// Emulated marks the result as the emulator's.
	Emulated bool
	// Continue, if set, is called after each packet with the number sent and the
	// replies missed so far. It ends the test early by returning false.
	Continue func(sent int, unanswered uint64) bool
}

// patience is how long a reply is awaited beyond its last retry. It allows for the host's own delays.
const patience = 100 * time.Millisecond

// run is a test under way.
type run struct {
	Test
	loop *clock.Loop
	host Host

	request  []byte
	exchange wbms.Exchange

	sent       int
	unanswered uint64
	strangers  uint64 // replies from nodes beyond those expected
	nodes      []tally
	latency    histogram
	timeline   timeline
	parser     bq.Parser
}

// tally is what the host has seen of one node.
type tally struct {
	latency          histogram
	answered         int // the last packet that it answered
	ticks            wbms.Ticks
	repeats, late    uint64
	short, delivered uint64
}

// packet returns TI's poll, less its write: it reads every cell and two GPIOs, and changes nothing.
func (t Test) packet() (request []byte, x wbms.Exchange) {
	read := func(r *bq.Register, results int) {
		// The registers run from the top cell down, and from GPIO7 to GPIO8.
		f := bq.Frame{Kind: bq.BroadcastRead, Register: r.Address, Count: results * r.Size}
		request = f.Append(request)
		x.Reply += t.Topology.BMUDevices() * (bq.ResponseOverhead + f.Count)
	}
	cells := t.Topology.MostDeviceCells()
	read(t.Chip.Cell(cells), cells)
	if !t.Single {
		read(t.Chip.GPIO(7), 2)
	}
	x.Request, x.Baud = len(request), t.Baud
	return request, x
}

// Fits says why the test's packet is too large for the network, if it is.
func (t Test) Fits() error {
	_, x := t.packet()
	return t.Network.Fits(x)
}

// Run is for a task. If the host fails in mid-test, the result covers the packets up to then.
func (t Test) Run(loop *clock.Loop, host Host) Result {
	r := &run{Test: t, loop: loop, host: host, nodes: make([]tally, t.Network.Nodes), timeline: newTimeline(t.Packets)}
	r.request, r.exchange = t.packet()
	r.parser.Accept = bq.Frame.IsResponse
	before, countersErr := r.readCounters()
	began := loop.Now()
	stopped := r.pollAll()
	result := r.result(loop.Now().Sub(began))
	if stopped != nil {
		result.Failures = append(result.Failures, fmt.Sprintf("the test stopped after %d of %d packets: %v", r.sent, t.Packets, stopped))
	}
	if countersErr == nil {
		countersErr = r.addCounters(&result, before)
	}
	if countersErr != nil {
		result.lack(countersErr, "tx_success", "tx_actual", "missed", "retries", "ps_pct", "per_pct")
	}
	if err := r.addReportedRates(&result); err != nil {
		result.lack(err, "reported_per_pct")
	}
	result.judge()
	// A damaged frame can pass for one such reply, but not for many.
	if 2*r.strangers > uint64(r.sent) {
		result.Complete = false
		result.Notes = append(result.Notes, fmt.Sprintf("The network has more than the %d nodes that were tested; give their number with --bmus.", len(r.nodes)))
	}
	return result
}

func (r *run) pollAll() error {
	for due := r.loop.Now(); r.sent < r.Packets; due = max(due.Add(r.Poll), r.loop.Now()) {
		if _, err := r.listen(due, rack.Never); err != nil {
			return err
		}
		if err := r.poll(); err != nil {
			return err
		}
		if r.Continue != nil && !r.Continue(r.sent, r.unanswered) && r.sent < r.Packets {
			return errInterrupted
		}
	}
	return nil
}

func (r *run) poll() error {
	began := r.loop.Now()
	if err := r.host.Broadcast(r.request); err != nil {
		return err
	}
	r.sent++
	_, longest := r.Network.Latency(r.exchange, r.Network.Retries)
	heard, err := r.listen(began.Add(longest+patience), began)
	missed := len(r.nodes) - heard.count
	r.unanswered += uint64(missed)
	if heard.count > 0 {
		r.latency.add(heard.last)
	}
	r.timeline.add(r.sent, heard.last, missed)
	return err
}

type replies struct {
	count int
	last  time.Duration
}

// listen takes the replies to the packet that was sent at began, until all are
// in or the deadline has come. Between packets, began is Never.
func (r *run) listen(deadline, began rack.Instant) (heard replies, err error) {
	for heard.count < len(r.nodes) {
		reply, ok, err := r.host.Receive(deadline)
		if !ok || err != nil {
			return heard, err
		}
		if reply.Node < 1 || reply.Node > len(r.nodes) {
			r.strangers++
			continue
		}
		n := &r.nodes[reply.Node-1]
		switch {
		case n.answered > 0 && reply.Ticks == n.ticks:
			n.repeats++
		case began == rack.Never || n.answered == r.sent:
			n.late++
			n.answered, n.ticks = r.sent, reply.Ticks
		default:
			n.answered, n.ticks = r.sent, reply.Ticks
			heard = replies{heard.count + 1, r.loop.Now().Sub(began)}
			n.delivered++
			n.latency.add(heard.last)
			if r.goodBytes(reply.Data) < r.exchange.Reply {
				n.short++
			}
		}
	}
	return heard, nil
}

// goodBytes returns how much of a reply is monitor responses with a good CRC.
func (r *run) goodBytes(data []byte) (n int) {
	r.parser.Feed(data)
	r.parser.Flush()
	for f, ok := r.parser.Next(); ok; f, ok = r.parser.Next() {
		n += f.Len()
	}
	return n
}
