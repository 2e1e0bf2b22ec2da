package history

import (
	"context"
	"database/sql"
	"fmt"
	"slices"
	"time"
)

const (
	// tripMargin, in ms, is kept for good on either side of a trip.
	tripMargin = 30_000
	// shortestLife protects the newest data even from the size cap: a trip may yet follow it.
	shortestLife = 2 * time.Minute
	// eventBytes is about what an event takes, with its indexes.
	eventBytes = 200
	// What one step of pruning may delete or move.
	pruneBlocks = 8
	pruneEvents = 256
	shrinkPages = 256
)

// usage holds the bytes of each tier's sealed blocks.
type usage [hours + 1]int64

// pruneNext does one step towards the limits, and reports whether more may be needed.
func (w *writer) pruneNext() (more bool, err error) {
	for level := fullRate; level <= hours; level++ {
		life := w.limits.summaries
		if level == fullRate {
			life = w.limits.fullRate
		}
		if more, err = w.expireBlocks(level, life); more || err != nil {
			return more, err
		}
	}
	if more, err = w.expireEvents(w.limits.summaries); more || err != nil {
		return more, err
	}
	var file, free int64
	if err := w.db.QueryRow(`SELECT page_count * page_size, freelist_count * page_size
		FROM pragma_page_count, pragma_freelist_count, pragma_page_size`).Scan(&file, &free); err != nil {
		return false, err
	}
	over := file-free > w.limits.bytes
	switch {
	case over:
		more, err = w.makeRoom()
	case file > w.limits.bytes+w.limits.bytes/64 || file > w.limits.bytes+logReserve/4:
		// Free pages are used again, so the file shrinks only after the cap was lowered.
		err = w.transact(func(tx *sql.Tx) error {
			_, err := collect(context.Background(), tx, func(*struct{}) []any { return nil }, fmt.Sprintf("PRAGMA incremental_vacuum(%d)", shrinkPages))
			return err
		})
		var left int64
		if err == nil {
			err = w.db.QueryRow("SELECT page_count * page_size FROM pragma_page_count, pragma_page_size").Scan(&left)
		}
		more = left < file
	}
	w.store.locked(func() { w.store.size, w.store.overCap = file, over && !more && err == nil })
	return more, err
}

// makeRoom deletes the oldest of whichever takes most space: a tier, or the events.
func (w *writer) makeRoom() (more bool, err error) {
	if w.usage == nil {
		var u usage
		if err := w.db.QueryRow(`SELECT coalesce(sum(bytes * (tier = 0)), 0), coalesce(sum(bytes * (tier = 1)), 0),
			coalesce(sum(bytes * (tier = 2)), 0) FROM blocks WHERE +state = ?`, sealed).Scan(&u[fullRate], &u[minutes], &u[hours]); err != nil {
			return false, err
		}
		w.usage = &u
	}
	var events int64
	if err := w.db.QueryRow("SELECT count(*) FROM events WHERE state = ?", sealed).Scan(&events); err != nil {
		return false, err
	}
	sizes := append(slices.Clone(w.usage[:]), events*eventBytes)
	for range sizes {
		largest := slices.Index(sizes, slices.Max(sizes))
		if sizes[largest] = -1; largest < len(w.usage) {
			more, err = w.expireOldest(tier(largest))
		} else {
			more, err = w.expireEvents(shortestLife)
		}
		if more || err != nil {
			break
		}
	}
	return more, err
}

// old selects the sealed blocks of a tier that have lived out their time. Age is
// counted in the rack's own recorded time, so that no wall clock can bring it on.
const old = `SELECT run, tier, first_ms, last_ms, payload, row_count, bytes, tier = 0 AND EXISTS (
		SELECT 1 FROM events WHERE trip AND rack = runs.rack AND time_ms BETWEEN first_ms - ?1 AND last_ms + ?1)
	FROM %s CROSS JOIN runs ON id = run CROSS JOIN racks ON name = rack
	WHERE state = ?2 AND tier = ?3 AND racks.recorded - b.recorded >= ?4 %s LIMIT ?5`

// expireBlocks looks at the oldest sealed block of each run.
func (w *writer) expireBlocks(level tier, life time.Duration) (bool, error) {
	const oldestOfEachRun = `runs AS r CROSS JOIN blocks AS b ON b.run = r.id AND b.tier = ?3 AND b.last_ms = (
		SELECT last_ms FROM blocks WHERE run = r.id AND tier = ?3 AND +state = ?2 ORDER BY last_ms LIMIT 1)`
	return w.expire(fmt.Sprintf(old, "(SELECT b.* FROM "+oldestOfEachRun+") AS b", ""), level, life, pruneBlocks)
}

// expireOldest takes the block of a tier that was written first.
func (w *writer) expireOldest(level tier) (bool, error) {
	return w.expire(fmt.Sprintf(old, "blocks AS b", "ORDER BY payload"), level, shortestLife, 1)
}

func (w *writer) expire(query string, level tier, life time.Duration, limit int) (found bool, err error) {
	type candidate struct {
		block
		bytes    int64
		nearTrip bool
	}
	ctx := context.Background()
	all, err := collect(ctx, w.db, func(c *candidate) []any { return append(c.fields(), &c.bytes, &c.nearTrip) },
		query, tripMargin, sealed, level, life.Milliseconds(), limit)
	if err != nil || len(all) == 0 {
		return false, err
	}
	for i := range all {
		if err := all[i].load(ctx, w.db); err != nil {
			return false, err
		}
	}
	err = w.transact(func(tx *sql.Tx) (err error) {
		for _, c := range all {
			if c.nearTrip {
				_, err = tx.Exec("UPDATE blocks SET state = ? WHERE run = ? AND tier = ? AND last_ms = ?", kept, c.run, c.level, c.last)
			} else {
				err = c.remove(tx)
			}
			if err == nil {
				// The newest run stays even when empty, so that its id is not given again.
				_, err = tx.Exec(`DELETE FROM runs WHERE id = ?1 AND id < (SELECT max(id) FROM runs)
					AND NOT EXISTS (SELECT 1 FROM blocks WHERE run = ?1)`, c.run)
			}
			if err != nil {
				return err
			}
		}
		return nil
	})
	for i := 0; err == nil && w.usage != nil && i < len(all); i++ {
		w.usage[level] -= all[i].bytes
	}
	return true, err
}

// expireEvents deletes each rack's oldest events, but keeps those around a trip.
func (w *writer) expireEvents(life time.Duration) (found bool, err error) {
	ids, err := collect(context.Background(), w.db, only[int64], `SELECT e.id FROM racks CROSS JOIN events AS e
		ON e.id IN (SELECT id FROM events WHERE rack = name AND state = ?1 ORDER BY id LIMIT ?2)
		WHERE racks.recorded - e.recorded >= ?3 ORDER BY e.id LIMIT ?2`, sealed, pruneEvents, life.Milliseconds())
	if err != nil || len(ids) == 0 {
		return false, err
	}
	return true, w.transact(func(tx *sql.Tx) error {
		for _, id := range ids {
			if _, err := tx.Exec(`UPDATE events AS e SET state = ?1 WHERE id = ?2 AND EXISTS (
				SELECT 1 FROM events WHERE trip AND rack = e.rack AND time_ms BETWEEN e.time_ms - ?3 AND e.time_ms + ?3)`, kept, id, tripMargin); err != nil {
				return err
			}
			if _, err := tx.Exec("DELETE FROM events WHERE id = ? AND state = ?", id, sealed); err != nil {
				return err
			}
		}
		return nil
	})
}
