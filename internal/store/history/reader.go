package history

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"sync"
	"sync/atomic"
	"time"
)

// maxNotedDamage bounds the memory of which blocks were found damaged.
const maxNotedDamage = 10_000

var errNotOpen = errors.New("the history file is not open")

// RequestError says what is wrong with a query or an export, and how to mend it.
type RequestError struct{ Problem string }

func (e *RequestError) Error() string { return e.Problem }

func badRequest(format string, args ...any) error { return &RequestError{fmt.Sprintf(format, args...)} }

// Damage is a stretch of time whose block could not be read. Both ends belong to it.
type Damage struct{ From, To time.Time }

func (d Damage) String() string {
	return fmt.Sprintf("the block from %s to %s is damaged and was left out", d.From.Format(timeFormat), d.To.Format(timeFormat))
}

// Reader reads a history. Any goroutine may use it, and it never holds up recording.
type Reader struct {
	path string
	log  *slog.Logger
	db   atomic.Pointer[sql.DB]
	// held is set for a Store's Reader.
	held func() [][]heldBlock

	damageMu sync.Mutex
	damaged  map[blockKey]bool
}

// blockKey is the primary key of the table blocks.
type blockKey struct {
	run   int64
	level tier
	last  int64
}

// OpenReadOnly opens the history in dataDir, whether or not a controller is recording into it.
func OpenReadOnly(dataDir string) (*Reader, error) {
	r := &Reader{path: databasePath(dataDir), log: slog.New(slog.DiscardHandler)}
	if _, err := os.Stat(r.path); errors.Is(err, os.ErrNotExist) {
		return nil, fmt.Errorf("there is no history in %s; name the controller's data folder, which holds history/history.db", dataDir)
	} else if err != nil {
		return nil, err
	}
	err := r.check("")
	if err != nil && !exists(r.path+"-wal") {
		// Nothing is recording, and SQLite could not make its log: the folder is read-only.
		err = r.check("&immutable=1")
	}
	if err != nil {
		if !errors.As(err, new(refusal)) {
			err = fmt.Errorf("cannot read %s: %w", r.path, err)
		}
		return nil, err
	}
	return r, nil
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}

func (r *Reader) check(options string) error {
	if err := r.connect(options); err != nil {
		return err
	}
	empty, err := checkFormat(r.db.Load(), r.path)
	if empty {
		err = refusef("%s is empty: nothing has been recorded in it yet, or it was emptied", r.path)
	}
	if err != nil {
		_ = r.Close()
	}
	return err
}

func (r *Reader) connect(options string) error {
	db, err := connect(r.path, "mode=ro&_busy_timeout=5000&_pragma=cache_size(-512)&_pragma=temp_store(MEMORY)"+options, 4)
	r.db.Store(db)
	return err
}

// Close ends reading.
func (r *Reader) Close() error {
	if db := r.db.Swap(nil); db != nil {
		return db.Close()
	}
	return nil
}

// view runs do on one consistent state of the file. It must not wait for a
// client, because the log cannot be folded into the file meanwhile.
func (r *Reader) view(ctx context.Context, do func(querier) error) error {
	db := r.db.Load()
	if db == nil {
		return errNotOpen
	}
	var held [][]heldBlock
	if r.held != nil {
		held = r.held()
	}
	err := transact(ctx, db, &sql.TxOptions{ReadOnly: true}, func(tx *sql.Tx) error { return do(withHeld{tx, held}) })
	switch {
	case err == nil || errors.As(err, new(*RequestError)):
		return err
	case ctx.Err() != nil:
		return ctx.Err()
	}
	return fmt.Errorf("reading %s: %w", r.path, err)
}

// Racks returns the names of the racks that were ever recorded, sorted.
func (r *Reader) Racks(ctx context.Context) (names []string, err error) {
	err = r.view(ctx, func(q querier) error {
		names, err = collect(ctx, q, only[string], "SELECT name FROM racks ORDER BY name")
		return err
	})
	return names, err
}

// Extent is how far a rack's history reaches. All is zero if it has none.
type Extent struct {
	// First is the earliest summary or sample, and Last the latest.
	First, Last time.Time
	// FullRate is the earliest sample that is not kept only for a trip.
	FullRate time.Time
}

// Extent returns how far a rack's history reaches.
func (r *Reader) Extent(ctx context.Context, rackName string) (e Extent, err error) {
	var first, last, full sql.NullInt64
	var held []heldBlock
	err = r.view(ctx, func(q querier) error {
		held = heldWithin(q, rackName, fullRate, always)
		return q.QueryRowContext(ctx, `WITH tiers (t) AS (VALUES (0), (1), (2)) SELECT
			min((SELECT first_ms FROM blocks WHERE run = id AND tier = t ORDER BY last_ms LIMIT 1)),
			max((SELECT max(last_ms) FROM blocks WHERE run = id AND tier = t)),
			min((SELECT first_ms FROM blocks WHERE run = id AND tier = 0 AND state != ? ORDER BY last_ms LIMIT 1))
			FROM runs, tiers WHERE rack = ?`, kept, rackName).Scan(&first, &last, &full)
	})
	for i := range held {
		widen(&first, held[i].first, -1)
		widen(&full, held[i].first, -1)
		widen(&last, held[i].last, +1)
	}
	if first.Valid {
		e.First, e.Last = timeOf(first.Int64), timeOf(last.Int64)
	}
	if full.Valid {
		e.FullRate = timeOf(full.Int64)
	}
	return e, err
}

// widen moves one end of a range out to a time, in a direction.
func widen(end *sql.NullInt64, to int64, direction int) {
	if !end.Valid || cmp.Compare(to, end.Int64) == direction {
		*end = sql.NullInt64{Int64: to, Valid: true}
	}
}

// noteDamage logs a damaged block the first time that it is met.
func (r *Reader) noteDamage(in run, b block) Damage {
	d := Damage{timeOf(b.first), timeOf(b.last)}
	key := blockKey{b.run, b.level, b.last}
	r.damageMu.Lock()
	first := !r.damaged[key] && len(r.damaged) < maxNotedDamage
	if first {
		if r.damaged == nil {
			r.damaged = map[blockKey]bool{}
		}
		r.damaged[key] = true
	}
	r.damageMu.Unlock()
	if first {
		r.log.Warn("a block of history is damaged", "rack", in.rack, "from", d.From, "to", d.To)
	}
	return d
}

func (r *Reader) damagedBlocks() int {
	r.damageMu.Lock()
	defer r.damageMu.Unlock()
	return len(r.damaged)
}
