package history

import (
	"database/sql"
	"slices"
	"time"
)

// With history.flush above a second, samples wait in memory, packed as they would be in the file.
// The Store's own Reader sees them there. They leave in one of two ways:
//
//   - when their time is up, for a sample file, which writes each byte once;
//   - with an event, and each second for tripMargin after a trip, for the database, whose commit waits for no sync.

const (
	// maxHeldRows bounds what one rack holds while the sample files fail or fall behind. More goes to the database.
	maxHeldRows = 1200
	// storeRacks is how many racks' samples one step stores, so that an event never waits long.
	storeRacks = 8
)

// heldBlock is a fragment that is in no file yet.
type heldBlock struct {
	block
	in    run
	since time.Time
}

func (w *writer) pack(r run, level tier, rows table) heldBlock {
	times := rows[colTime]
	return heldBlock{in: r, since: time.Now(), block: block{
		run: r.id, level: level, first: times[0], last: times[len(times)-1], rows: len(times),
		data: w.codec.pack(rows, r.groups(level)),
	}}
}

// mayHold reports whether a rack's next batch may stay in memory.
func (w *writer) mayHold(r *Recorder, b batch) bool {
	rows := len(b.samples)
	for i := range r.held {
		rows += r.held[i].rows
	}
	sinceTrip := r.tail.last - r.trippedAt
	nearTrip := r.trippedAt != 0 && max(sinceTrip, -sinceTrip) <= tripMargin
	return w.limits.holds() && len(b.events)+len(b.waiters) == 0 && !nearTrip && rows <= maxHeldRows
}

// due returns how many of a rack's held blocks are to be stored. Each minute is cut into
// spans of history.flush, so that no block is cut short by a minute's end more than once.
func (w *writer) due(r *Recorder) int {
	if len(r.held) == 0 || !w.limits.holds() || time.Since(r.held[0].since) > w.limits.flush+2*tickPeriod {
		return len(r.held)
	}
	minute := floor(r.tail.last, blockSpan[fullRate])
	spanStart := minute + floor(r.tail.last-minute, w.limits.flush.Milliseconds())
	if n := slices.IndexFunc(r.held, func(b heldBlock) bool { return b.run == r.tail.id && b.first >= spanStart }); n >= 0 {
		return n
	}
	return len(r.held)
}

func (w *writer) dueRecorders() []*Recorder {
	return slices.DeleteFunc(w.recorders(), func(r *Recorder) bool { return w.due(r) == 0 })
}

// merge makes one block of those that share a run and a minute.
func (w *writer) merge(held []heldBlock) (merged []heldBlock, err error) {
	for len(held) > 0 {
		first, count, n := &held[0], 0, 0
		minute := floor(first.first, blockSpan[fullRate])
		for ; n < len(held) && held[n].run == first.run && floor(held[n].first, blockSpan[fullRate]) == minute; n++ {
			count += held[n].rows
		}
		rows, groups := newTable(first.in.columns(fullRate), count), first.in.groups(fullRate)
		for i := range n {
			if err := w.codec.unpack(rows, held[i].data, groups, nil); err != nil {
				return nil, err
			}
		}
		merged, held = append(merged, w.pack(first.in, fullRate, rows)), held[n:]
	}
	return merged, nil
}

// insertHeld writes held blocks into the database itself.
func (w *writer) insertHeld(tx *sql.Tx, held []heldBlock) error {
	merged, err := w.merge(held)
	for i := 0; i < len(merged) && err == nil; i++ {
		err = merged[i].insert(tx, fragment, merged[i].data)
	}
	return err
}

// storeHeld moves the blocks that are due to a sample file.
func (w *writer) storeHeld(recorders []*Recorder) error {
	var blocks []heldBlock
	counts := make([]int, len(recorders))
	for i, r := range recorders {
		counts[i] = w.due(r)
		merged, err := w.merge(r.held[:counts[i]])
		if err != nil {
			return err
		}
		blocks = append(blocks, merged...)
	}
	if err := w.storeInFile(blocks); err != nil {
		return err
	}
	w.store.locked(func() {
		for i, r := range recorders {
			r.held = slices.Clone(r.held[counts[i]:])
		}
	})
	return nil
}

// storeOrSealNext is sealNext, once no held blocks are due.
func (w *writer) storeOrSealNext() (found bool, err error) {
	if due := w.dueRecorders(); len(due) > 0 {
		return true, w.storeHeld(due[:min(len(due), storeRacks)])
	}
	return w.sealNext()
}

// dropHeld is for a file that may have been replaced, and would then lack their runs.
func (w *writer) dropHeld() {
	s := w.store
	s.locked(func() {
		for _, r := range s.recorders {
			for i := range r.held {
				s.dropped.samples += r.held[i].rows
			}
			r.held = nil
		}
	})
}

// allHeld returns each rack's held blocks. No block is changed once it is held.
func (s *Store) allHeld() (all [][]heldBlock) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, r := range s.recorders {
		if len(r.held) > 0 {
			all = append(all, r.held)
		}
	}
	return all
}

// withHeld is a transaction, and what was held just before it began. So a block may be in both, but never in neither.
type withHeld struct {
	querier
	held [][]heldBlock
}

// heldWithin returns a rack's held blocks that have a tier's rows within a span, in the order of recording.
func heldWithin(q querier, rackName string, level tier, within span) []heldBlock {
	view, _ := q.(withHeld)
	for _, held := range view.held {
		if level == fullRate && held[0].in.rack == rackName {
			outside := func(b heldBlock) bool { return b.last < within.from || b.first >= within.to }
			return slices.DeleteFunc(slices.Clone(held), outside)
		}
	}
	return nil
}
