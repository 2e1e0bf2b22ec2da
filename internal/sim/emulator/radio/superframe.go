package radio

import (
	"slices"
	"time"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/wbms"
)

// queueDepth is how many raw commands the main node is assumed to hold.
const queueDepth = 8

// packet is a raw command on its way. The first in the queue is the one on the air.
type packet struct {
	to       int
	commands []byte
	reads    bool
	ready    rack.Instant
	retries  int
}

func (r *Radio) enqueue(to int, commands []byte) {
	n := len(r.queue)
	if !r.formed || r.keepAlive || n == queueDepth || to > r.network.Nodes || len(commands) > r.network.MaxRequest() {
		r.stats.Dropped++
		return
	}
	r.queue = slices.Grow(r.queue, 1)[:n+1]
	r.queue[n] = packet{
		to: to, commands: append(r.queue[n].commands[:0], commands...), reads: hasRead(commands),
		ready: r.loop.Now().Add(wbms.Processing),
	}
	if n == 0 {
		r.schedule()
	}
}

// hasRead goes by the first byte of each command, since a node does not check CRCs.
func hasRead(commands []byte) bool {
	for at := 0; at < len(commands); at += max(1, bq.FrameLen(commands[at])) {
		isCommand, kind := commands[at]&0x80 != 0, bq.Kind(commands[at]>>4&7)
		if isCommand && kind.IsRead() {
			return true
		}
	}
	return false
}

// schedule sets transmit for the moment at which the nodes will have heard the first packet.
func (r *Radio) schedule() {
	p := &r.queue[0]
	r.onAir = nextPeriod(r.origin, r.network.Superframe(), max(p.ready, r.loop.Now()))
	r.transmit.Set(r.onAir.Add(r.network.Heard(len(p.commands))))
}

// attempt plays out one superframe. Idle superframes cost nothing.
func (r *Radio) attempt() {
	p := &r.queue[0]
	if p.retries == 0 {
		r.address(p)
	}
	r.stats.TxActual++
	conditions := r.conditions()
	last, again := p.retries == r.network.Retries, false
	var repeat uint64
	for i := range r.network.Nodes {
		s := &r.slots[i]
		if !s.waiting {
			continue
		}
		s.attempts++
		switch {
		case r.exchange(p, i, conditions):
			s.waiting = false
			if r.forward(p, i, 0) && r.air.repeats > 0 && r.random.Float64() < r.air.repeats {
				repeat |= 1 << i
			}
			continue
		case last:
			s.Missed++
		default:
			s.Retries++
			again = true
		}
		s.failed++
	}
	for i := 0; repeat>>i != 0; i++ {
		if repeat>>i&1 != 0 {
			r.forward(p, i, r.network.Superframe())
		}
	}
	if again {
		p.retries++
	} else {
		// The packet's buffer goes behind the end of the queue, to be used again.
		done := *p
		n := copy(r.queue, r.queue[1:])
		r.queue[n], r.queue = done, r.queue[:n]
	}
	if len(r.queue) > 0 {
		r.schedule()
	}
}

// address notes which nodes owe an answer. One that is not in the network misses the packet outright.
func (r *Radio) address(p *packet) {
	r.stats.TxSuccess++
	for i := range r.network.Nodes {
		s := &r.slots[i]
		s.waiting, s.ran = p.to == wbms.Broadcast || p.to == i+1, false
		if s.waiting && (s.node == nil || !s.node.joined) {
			s.waiting = false
			s.Missed, s.attempts, s.failed = s.Missed+1, s.attempts+1, s.failed+1
		}
	}
}

// exchange reports whether the main node hears the answer in a slot. A node
// runs a packet once, however often it hears it.
func (r *Radio) exchange(p *packet, i int, w conditions) bool {
	s := &r.slots[i]
	down, up := r.path(s.node, w)
	if down && !s.ran {
		now := r.loop.Now()
		s.ran, s.answer = true, wbms.Reply{
			Node:  r.config.ReplyBase + i,
			Data:  s.node.board.Run(now, p.commands, s.answer.Data[:0]),
			Ticks: r.config.FirstTick + wbms.Ticks(time.Duration(now)/r.config.Tick),
		}
		s.answered = r.onAir.Add(r.network.Answered(wbms.Exchange{Request: len(p.commands), Reply: len(s.answer.Data)}))
		if len(s.answer.Data) > r.network.MaxReply() {
			r.stats.Oversize++
			s.answered = rack.Never
		}
	}
	return up && s.answered <= r.onAir.Add(r.network.SlotEnd(i))
}

// forward sends a slot's answer to the host once the slot has ended, and reports whether there is one to send.
func (r *Radio) forward(p *packet, i int, delay time.Duration) bool {
	answer := r.slots[i].answer
	if !p.reads && len(answer.Data) == 0 {
		return false
	}
	r.frame = answer.Append(r.frame[:0])
	r.line.SendAt(r.onAir.Add(r.network.SlotEnd(i+1)+delay), r.line.Duration(len(r.frame)), r.frame)
	return true
}
