package chain

import (
	"bytes"
	"slices"
	"time"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/driver/link"
	"github.com/rackbms/rackbms/internal/rack"
)

// batchOf returns the first ops if they are confirmed writes to single monitors, and more than one monitor's.
func batchOf(ops []link.Op) []link.Op {
	n := 0
	for ; n < len(ops); n++ {
		op := ops[n]
		waits := n > 0 && op.After > 0
		overwrites := slices.ContainsFunc(ops[:n], func(earlier link.Op) bool { return overlap(earlier, op) })
		if !op.Confirm || op.Monitor == 0 || waits || overwrites {
			break
		}
	}
	if n == 0 || ops[0].Monitor == ops[n-1].Monitor {
		return nil
	}
	return ops[:n]
}

func end(op link.Op) bq.Address { return op.Register + bq.Address(len(op.Data)) }

func overlap(a, b link.Op) bool {
	return a.Monitor == b.Monitor && a.Register < end(b) && b.Register < end(a)
}

// write is an op on one monitor.
type write struct {
	link.Op
	hop int
}

// writeBatch sends writes together, and reports whether all are confirmed. Behind a slow adapter,
// reading each back on its own would keep a large BMU from being polled until its cells expire.
func (l *Link) writeBatch(ops []link.Op, wanted func(rack.Device) bool) bool {
	var writes []write
	first, last := ops[0].Register, end(ops[0])
	for _, op := range ops {
		first, last = min(first, op.Register), max(last, end(op))
		for d := rack.Device(1); int(d) <= l.shape.Topology.Devices(); d++ {
			if l.isFor(op, d) && wanted(d) {
				writes = append(writes, write{op, l.hopTo(d)})
			}
		}
	}
	if readBack := link.Read(first, int(last-first)); l.quickerTogether(readBack, len(writes)) {
		for _, w := range writes {
			l.queue(w.Frame(bq.SingleWrite, w.hop))
		}
		l.runOp(readBack, everyHop, func(f *bq.Frame) {
			writes = slices.DeleteFunc(writes, func(w write) bool {
				return w.hop == int(f.Device) && bytes.HasPrefix(f.Data[w.Register-first:], w.Data)
			})
		})
	}
	l.reply.Done = l.loop.Now()
	for _, w := range writes {
		if !l.sync() || !l.runOp(w.Op, w.hop, ignore) {
			return false
		}
	}
	return l.sync()
}

// quickerTogether reports whether one read from every monitor takes less time than so many single ones.
func (l *Link) quickerTogether(read link.Op, singles int) bool {
	together := time.Duration(l.reach[l.facing]*(read.Count+bq.ResponseOverhead))*forwardedByteTime + l.delay
	single := 3*longestCommand*byteTime + l.delay
	return read.Count <= bq.MaxRead && together < time.Duration(singles)*single
}
