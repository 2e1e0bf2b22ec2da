package history

import (
	"context"
	"database/sql"
	"fmt"
	"slices"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

const (
	// tripMargin, in ms, is kept for good on either side of a trip.
	tripMargin = 30_000
	// minRetention protects the newest data even from the size cap: a trip may yet follow it.
	minRetention = 2 * time.Minute
	// eventBytes is about what an event takes, with its indexes.
	eventBytes = 200
	// What one step of pruning may delete or move.
	pruneBlocks = 8
	pruneEvents = 256
	shrinkPages = 256
)

// usage holds the bytes of each tier's sealed blocks.
type usage [len(tiers)]int64

// pruneNext does one step towards the limits, and reports whether more may be needed.
func (w *writer) pruneNext() (more bool, err error) {
	for _, level := range tiers {
		retention := w.limits.summaries
		if level == fullRate {
			retention = w.limits.fullRate
		}
		if more, err = w.expireBlocks(level, retention); more || err != nil {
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
	inFiles, err := w.bytesInFiles()
	if err != nil {
		return false, err
	}
	overCap := file+inFiles-free > w.limits.bytes
	slack := min(w.limits.bytes/64, logReserve/4)
	switch {
	case overCap:
		more, err = w.makeRoom()
	case file+inFiles > w.limits.bytes+slack:
		// Free pages are used again, so the file shrinks only after the cap was lowered, or as sample files take its place.
		more, err = w.shrink(file)
	}
	w.store.locked(func() {
		w.store.size = file + inFiles
		w.store.overCap = overCap && !more && err == nil
	})
	return more, err
}

// shrink gives some free pages back to the disk, and reports whether the file has become smaller than it was.
func (w *writer) shrink(was int64) (bool, error) {
	err := w.transact(func(tx *sql.Tx) error {
		// The pragma frees one page for each row that is read from it.
		noColumns := func(*struct{}) []any { return nil }
		_, err := collect(context.Background(), tx, noColumns, fmt.Sprintf("PRAGMA incremental_vacuum(%d)", shrinkPages))
		return err
	})
	var size int64
	if err == nil {
		err = w.db.QueryRow("SELECT page_count * page_size FROM pragma_page_count, pragma_page_size").Scan(&size)
	}
	if err == nil {
		w.leastSize = min(w.leastSize, size)
	}
	return size < was, err
}

// makeRoom deletes the oldest of whichever takes most space: a tier, or the events.
func (w *writer) makeRoom() (more bool, err error) {
	if w.usage == nil {
		var u usage
		err := w.db.QueryRow(`SELECT coalesce(sum(bytes * (tier = 0)), 0), coalesce(sum(bytes * (tier = 1)), 0),
			coalesce(sum(bytes * (tier = 2)), 0) FROM blocks WHERE +state = ?`, sealed).Scan(&u[fullRate], &u[minutes], &u[hours])
		if err != nil {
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
		sizes[largest] = -1 // tried
		if largest < len(tiers) {
			more, err = w.expireOldest(tiers[largest])
		} else {
			more, err = w.expireEvents(minRetention)
		}
		if more || err != nil {
			break
		}
	}
	return more, err
}

// selectExpired selects the sealed blocks of a tier whose retention is over. Age is
// counted in the rack's own recorded time, so that no wall clock can bring it on. A minute
// near a trip is kept whole, however many blocks it has.
const selectExpired = `SELECT run, tier, first_ms, last_ms, payload, row_count, bytes, tier = 0 AND EXISTS (
		SELECT 1 FROM events WHERE trip AND rack = runs.rack AND time_ms
		BETWEEN first_ms - first_ms %% 60000 - ?1 AND first_ms - first_ms %% 60000 + 59999 + ?1)
	FROM %s CROSS JOIN runs ON id = run CROSS JOIN racks ON name = rack
	WHERE state = ?2 AND tier = ?3 AND racks.recorded - b.recorded >= ?4 %s LIMIT ?5`

// expireBlocks looks at the oldest sealed blocks of each run.
func (w *writer) expireBlocks(level tier, retention time.Duration) (bool, error) {
	const oldestOfEachRun = `runs AS r CROSS JOIN blocks AS b ON b.run = r.id AND b.tier = ?3 AND b.last_ms IN (
		SELECT last_ms FROM blocks WHERE run = r.id AND tier = ?3 AND +state = ?2 ORDER BY last_ms LIMIT ?6)`
	query, least := fmt.Sprintf(selectExpired, "(SELECT b.* FROM "+oldestOfEachRun+") AS b", ""), w.pruneTogether(level)
	found, err := w.findExpired(query, tripMargin, sealed, level, retention.Milliseconds(), pruneBlocks, least)
	if err != nil || len(found) < least {
		return false, err
	}
	return w.expire(level, found)
}

// pruneTogether is how many blocks are worth a transaction, which writes some pages however little it deletes.
func (w *writer) pruneTogether(level tier) int {
	if level == fullRate && w.limits.holds() {
		return pruneBlocks
	}
	return 1
}

// expireOldest takes the blocks of a tier that were written first.
func (w *writer) expireOldest(level tier) (bool, error) {
	query := fmt.Sprintf(selectExpired, "blocks AS b", "ORDER BY payload")
	found, err := w.findExpired(query, tripMargin, sealed, level, minRetention.Milliseconds(), w.pruneTogether(level))
	if err != nil || len(found) == 0 {
		return false, err
	}
	return w.expire(level, found)
}

// expired is a row of selectExpired.
type expired struct {
	block
	bytes    int64
	nearTrip bool
}

func (w *writer) findExpired(query string, args ...any) ([]expired, error) {
	fields := func(e *expired) []any { return append(e.fields(), &e.bytes, &e.nearTrip) }
	return collect(context.Background(), w.db, fields, query, args...)
}

func (w *writer) expire(level tier, all []expired) (found bool, err error) {
	for i := range all {
		if err := all[i].load(context.Background(), w.db, w.store.Reader); err != nil {
			return false, err
		}
	}
	err = w.transact(func(tx *sql.Tx) (err error) {
		for _, c := range all {
			if c.nearTrip {
				err = c.keep(tx)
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
	if err == nil && w.usage != nil {
		for _, c := range all {
			w.usage[level] -= c.bytes
		}
	}
	return true, err
}

// expireEvents deletes each rack's oldest events, but keeps those around a trip,
// and the program's last start, by which the next one tells an unclean end.
func (w *writer) expireEvents(retention time.Duration) (found bool, err error) {
	ids, err := collect(context.Background(), w.db, only[int64], `SELECT e.id FROM racks CROSS JOIN events AS e
		ON e.id IN (SELECT id FROM events WHERE rack = name AND state = ?1 ORDER BY id LIMIT ?2)
		WHERE racks.recorded - e.recorded >= ?3 ORDER BY e.id LIMIT ?2`, sealed, pruneEvents, retention.Milliseconds())
	if err != nil || len(ids) == 0 {
		return false, err
	}
	const keep = `UPDATE events AS e SET state = ?1 WHERE id = ?2 AND (
		EXISTS (SELECT 1 FROM events WHERE trip AND rack = e.rack AND time_ms BETWEEN e.time_ms - ?3 AND e.time_ms + ?3)
		OR kind = ?4 AND NOT EXISTS (SELECT 1 FROM events WHERE id > e.id AND kind = ?4))`
	return true, w.transact(func(tx *sql.Tx) error {
		for _, id := range ids {
			if _, err := tx.Exec(keep, kept, id, tripMargin, rack.Program); err != nil {
				return err
			}
			if _, err := tx.Exec("DELETE FROM events WHERE id = ? AND state = ?", id, sealed); err != nil {
				return err
			}
		}
		return nil
	})
}
