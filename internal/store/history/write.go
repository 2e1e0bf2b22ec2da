package history

import (
	"database/sql"
	"slices"
)

// job is one rack's part in a write.
type job struct {
	*Recorder
	batch batch
	// holding is set if the samples stay in memory. next and nextHeld are the recorder's once the write is committed.
	holding  bool
	next     tail
	nextHeld []heldBlock
}

// takeJobs takes the queues of all racks, or of those that cannot wait for the tick.
func (w *writer) takeJobs(all bool) (jobs []job) {
	s := w.store
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, r := range s.recorders {
		// While the disk fails, only the tick and Flush try it.
		worthTrying := s.failure == "" || len(r.queue.waiters) > 0
		hasWork := len(r.queue.samples)+len(r.queue.events) > 0 || len(r.held) > 0 && !w.limits.holds()
		if (r.urgent && worthTrying) || (all && hasWork) {
			b := r.take()
			jobs = append(jobs, job{Recorder: r, batch: b, holding: w.mayHold(r, b), next: r.tail})
		}
	}
	return jobs
}

// write commits or holds what takeJobs takes.
func (w *writer) write(all bool) error {
	defer func() { w.unsealed = w.unsealed || len(w.dueRecorders()) > 0 }()
	jobs := w.takeJobs(all)
	if len(jobs) == 0 {
		return nil
	}
	appendAll := func(tx *sql.Tx) error {
		for i := range jobs {
			if err := w.appendJob(tx, &jobs[i]); err != nil {
				return err
			}
		}
		return nil
	}
	s, panicked, wasUnsynced := w.store, true, w.unsynced
	err := s.guard.Run(s.log, func() error {
		err := w.transact(appendAll)
		panicked = false
		return err
	})
	w.unsynced = wasUnsynced || slices.ContainsFunc(jobs, func(j job) bool { return !j.holding })
	s.locked(func() {
		for _, j := range jobs {
			switch {
			case err == nil:
				j.tail, j.held = j.next, j.nextHeld
			case panicked:
				j.drop(j.batch) // it may be the cause, and would then block all that follows
			default:
				j.putBack(j.batch)
			}
			for _, done := range j.batch.waiters {
				done <- err
			}
		}
	})
	return err
}

func (w *writer) appendJob(tx *sql.Tx, j *job) error {
	if j.holding {
		j.nextHeld = slices.Clone(j.held)
		return w.appendSamples(tx, j.name, &j.next, j.batch.samples, func(b heldBlock) error {
			j.nextHeld = append(j.nextHeld, b)
			return nil
		})
	}
	w.unsealed = w.unsealed || len(j.held) > 0
	if err := w.insertHeld(tx, j.held); err != nil {
		return err
	}
	insert := func(b heldBlock) error { return b.insert(tx, fragment, b.data) }
	if err := w.appendSamples(tx, j.name, &j.next, j.batch.samples, insert); err != nil {
		return err
	}
	for _, e := range j.batch.events {
		if marksTrip(e) {
			j.trippedAt = e.Wall.UnixMilli()
		}
	}
	return appendEvents(tx, j.name, j.batch.events)
}
