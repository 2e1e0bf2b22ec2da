package chain

import (
	"errors"
	"time"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/driver/link"
	"github.com/rackbms/rackbms/internal/rack"
)

// everyHop stands for all the monitors that the present direction reaches.
const everyHop = -1

// Exchange implements link.Link.
func (l *Link) Exchange(bmu rack.BMU, tag link.Tag, ops []link.Op) error {
	l.reply.Tag = tag
	l.unheard = 0
	if bmu == link.Every {
		for i := range l.nodes {
			l.nodes[i].Polls++
			l.unheard |= 1 << i
		}
	}
	l.stalled = !l.sync()
	if l.stalled {
		return l.err
	}
	// A monitor that is the base belongs to both sides, and is served with the first.
	l.withBase = !l.bridged()
	for _, d := range [...]direction{l.facing, l.facing.opposite()} {
		baseIsAlone := l.withBase && l.reach[d.opposite()] == 0
		nobodyThere := l.reach[d] == 0 && !baseIsAlone
		servedAlready := l.ringIntact() && d != l.facing
		if nobodyThere || servedAlready {
			continue
		}
		if l.sync() && (d == l.facing || l.turnBase(d)) {
			l.run(bmu, ops)
		}
		l.withBase = false
	}
	return l.err
}

// run carries out ops on the monitors that the present direction reaches. It stops at a write that it cannot confirm.
func (l *Link) run(bmu rack.BMU, ops []link.Op) {
	t := &l.shape.Topology
	began := l.loop.Now()
	l.reply.Done = began
	wanted := func(d rack.Device) bool {
		return (l.withBase || d != l.baseDevice) && (bmu == link.Every || t.BMUOf(d) == bmu)
	}
	deliver := func(f *bq.Frame) {
		if d := l.deviceAt(int(f.Device)); wanted(d) {
			l.resumable = true
			if l.unheard != 0 {
				l.countDelivery(t.BMUOf(d), began)
			}
			l.reply.Device, l.reply.Register, l.reply.Data = d, f.Register, f.Data
			l.sink(&l.reply)
		}
	}
	for len(ops) > 0 {
		op := ops[0]
		if op.After > 0 {
			l.wait(op.After)
		}
		if batch := batchOf(ops); len(batch) > 0 {
			if !l.writeBatch(batch, wanted) {
				return
			}
			ops = ops[len(batch):]
			continue
		}
		ops = ops[1:]
		// A port's latency is paid for each read, so one read of them all is quicker than one for each of a BMU's monitors.
		readsSeveral := op.IsRead() && t.BMUDevices() > 1
		if op.Monitor == 0 && (bmu == link.Every || readsSeveral) {
			if !l.runOp(op, everyHop, deliver) {
				return
			}
			continue
		}
		// The same holds for one monitor of each BMU, where the port is slow enough.
		if op.IsRead() && bmu == link.Every && t.BMUs > 1 && l.delay > longestFill && l.quickerTogether(op, t.BMUs) {
			if !l.readPicked(op, deliver) {
				return
			}
			continue
		}
		for d := rack.Device(1); int(d) <= t.Devices(); d++ {
			if l.isFor(op, d) && wanted(d) && !l.runOp(op, l.hopTo(d), deliver) {
				return
			}
		}
	}
	l.send()
}

// readPicked reads from every monitor, and delivers the replies of those that the op picks.
func (l *Link) readPicked(op link.Op, deliver func(*bq.Frame)) bool {
	return l.runOp(op, everyHop, func(f *bq.Frame) {
		if l.isFor(op, l.deviceAt(int(f.Device))) {
			deliver(f)
		}
	})
}

// isFor reports whether an op picks a monitor, and the present direction reaches it.
func (l *Link) isFor(op link.Op, d rack.Device) bool {
	picked := op.Monitor == 0 || op.Monitor == (int(d)-1)%l.shape.Topology.BMUDevices()+1
	return picked && l.hopTo(d) <= l.reach[l.facing]
}

// countDelivery counts a BMU's first reply in an exchange.
func (l *Link) countDelivery(bmu rack.BMU, began rack.Instant) {
	if bit := uint64(1) << (bmu - 1); l.unheard&bit != 0 {
		l.unheard &^= bit
		l.nodes[bmu-1].Delivered++
		l.nodes[bmu-1].Latency = rack.Some(l.since(began))
	}
}

// toEvery returns an op's frame for all the monitors that the present direction reaches, and their number.
func (l *Link) toEvery(op link.Op, withBase bool) (f bq.Frame, monitors int) {
	if withBase {
		return op.Frame(bq.BroadcastRead, 0), l.reach[l.facing] + 1
	}
	return op.Frame(bq.StackRead, 0), l.reach[l.facing]
}

// runOp reports whether the exchange can go on.
func (l *Link) runOp(op link.Op, hop int, deliver func(*bq.Frame)) bool {
	f, replies, farthest := op.Frame(bq.SingleRead, hop), 1, hop
	if hop == everyHop {
		farthest = l.reach[l.facing]
		// The base takes each write once, or a second could undo what its replies to the first have shown.
		f, replies = l.toEvery(op, l.withBase || op.IsRead() && !l.bridged())
	}
	switch {
	case op.IsRead():
		l.reply.Sent, l.reply.Noisy = l.loop.Now(), l.noise.Lately(l.loop.Now())
		if f.Kind == bq.BroadcastRead && l.facing == south {
			l.askSouthward(f, replies, deliver)
		} else {
			l.ask(f, replies, deliver)
		}
		return l.err == nil && !l.outOfSync
	case op.Confirm:
		confirmed := l.writeConfirmed(f, farthest) || l.sync() && l.writeConfirmed(f, farthest)
		if !confirmed {
			l.noteUnlike(&f)
		}
		return confirmed
	}
	l.queue(f)
	return true
}

// Bridge runs an op on the bridge itself, and returns what it read.
func (l *Link) Bridge(op link.Op) (data []byte, err error) {
	f := op.Frame(bq.SingleRead, 0)
	switch {
	case !l.bridged():
		return nil, errors.New("there is no bridge, since device 1 is the base")
	case !op.IsRead():
		l.queue(f)
		l.pause(time.Millisecond)
	case l.sync():
		l.ask(f, 1, func(r *bq.Frame) { data = append(data, r.Data...) })
	}
	return data, l.err
}
