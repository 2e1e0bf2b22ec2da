package history

import (
	"context"
	"database/sql"
	"errors"
	"slices"
)

// run is a row of the table runs.
type run struct {
	id   int64
	rack string
	layout
}

func (r *run) fields() []any { return []any{&r.id, &r.rack, &r.cells, &r.sensors, &r.step} }

// runsOf returns a rack's runs that have a block of a tier within a span, in the order of recording.
func runsOf(ctx context.Context, q querier, rackName string, level tier, within span) ([]run, error) {
	runs, err := collect(ctx, q, (*run).fields, `SELECT * FROM runs WHERE rack = ? AND (
		SELECT first_ms FROM blocks WHERE run = id AND tier = ? AND last_ms >= ? ORDER BY last_ms LIMIT 1) < ? ORDER BY id`,
		rackName, level, within.from, within.to)
	for _, b := range heldWithin(q, rackName, level, within) {
		if !slices.Contains(runs, b.in) {
			runs = append(runs, b.in)
		}
	}
	return runs, err
}

// block is a row of the table blocks.
type block struct {
	run                  int64
	level                tier
	first, last, payload int64
	rows                 int
	// data is set by load. It stays nil if SQLite cannot read it.
	data []byte
	// at is set by load, for a payload that lies in a sample file.
	at location
}

const selectBlocks = "SELECT run, tier, first_ms, last_ms, payload, row_count FROM blocks "

func (b *block) fields() []any {
	return []any{&b.run, &b.level, &b.first, &b.last, &b.payload, &b.rows}
}

// load reads the payload. Damage is no error here; it shows in unpack.
func (b *block) load(ctx context.Context, q querier, r *Reader) error {
	err := q.QueryRowContext(ctx, "SELECT data FROM payloads WHERE id = ?", b.payload).Scan(&b.data)
	if corrupt(err) || errors.Is(err, sql.ErrNoRows) {
		return nil
	}
	if at, isPointer := parsePointer(b.data); isPointer {
		b.at = at
		b.data, err = r.readAt(at)
	}
	return err
}

// remove deletes a loaded block. A damaged payload stays in the file: its chain
// of pages may lead into other data, which deleting it would free.
func (b *block) remove(tx *sql.Tx) error {
	_, err := tx.Exec("DELETE FROM blocks WHERE run = ? AND tier = ? AND last_ms = ?", b.run, b.level, b.last)
	if err == nil && (b.at.file != 0 || intact(b.data)) {
		_, err = tx.Exec("DELETE FROM payloads WHERE id = ?", b.payload)
	}
	if err != nil {
		return err
	}
	return b.at.release(tx)
}

// keep marks a loaded block as kept for good, and takes it out of its sample file, which it would keep too.
func (b *block) keep(tx *sql.Tx) error {
	_, err := tx.Exec("UPDATE blocks SET state = ? WHERE run = ? AND tier = ? AND last_ms = ?", kept, b.run, b.level, b.last)
	if err != nil || b.at.file == 0 {
		return err
	}
	if _, err := tx.Exec("UPDATE payloads SET data = coalesce(?, x'') WHERE id = ?", b.data, b.payload); err != nil {
		return err
	}
	return b.at.release(tx)
}

// walker reads the blocks of a run in order. It keeps its place by time, so
// blocks may be sealed or deleted between its reads.
type walker struct {
	reader *Reader
	// view is the reader's, or one that stays within a transaction.
	view func(context.Context, func(querier) error) error
	// damaged is called for each block that is left out.
	damaged func(Damage)
	codec   codec
	table   table
}

// selection says which blocks of a run to read, and which of their columns (nil for all).
type selection struct {
	level         tier
	within        span
	fragmentsOnly bool
	wanted        []int
}

// walk calls visit with each block's table and the range of its rows that is
// selected, until visit returns false. It reports whether it came to the end.
func (w *walker) walk(ctx context.Context, r run, s selection, visit func(t table, from, to int) bool) (bool, error) {
	groups := r.groups(s.level)
	for s.within.from < s.within.to {
		var blocks []block
		err := w.view(ctx, func(q querier) (err error) {
			blocks, err = w.nextBlocks(ctx, q, r, s)
			return err
		})
		if err != nil || len(blocks) == 0 {
			return err == nil, err
		}
		for _, b := range blocks {
			w.table.reset(r.columns(s.level))
			err := w.codec.unpack(w.table, b.data, groups, s.wanted)
			if err != nil || w.table[colTime][0] != b.first {
				w.damaged(w.reader.noteDamage(r, b))
				continue
			}
			times := w.table[colTime]
			from, to := 0, len(times)
			for from < to && times[from] < s.within.from {
				from++
			}
			for from < to && times[to-1] >= s.within.to {
				to--
			}
			if from < to && !visit(w.table, from, to) {
				return false, nil
			}
		}
		s.within.from = blocks[len(blocks)-1].last + 1
	}
	return true, nil
}

// nextBlocks loads about a megabyte of blocks. After the last in the file come those that are held.
func (w *walker) nextBlocks(ctx context.Context, q querier, r run, s selection) ([]block, error) {
	highestState := kept
	if s.fragmentsOnly {
		// Fragments are the end of a run, so they are found without passing all that is sealed.
		highestState = fragment
		var after sql.NullInt64
		if err := q.QueryRowContext(ctx, "SELECT (SELECT last_ms FROM blocks WHERE run = ? AND tier = ? AND state != ? ORDER BY last_ms DESC LIMIT 1)",
			r.id, s.level, fragment).Scan(&after); err != nil {
			return nil, err
		}
		if after.Valid {
			s.within.from = max(s.within.from, after.Int64+1)
		}
	}
	blocks, err := collect(ctx, q, (*block).fields, selectBlocks+
		"WHERE run = ? AND tier = ? AND last_ms >= ? AND +state <= ? ORDER BY last_ms LIMIT 64", r.id, s.level, s.within.from, highestState)
	if err != nil {
		return nil, err
	}
	if len(blocks) == 0 {
		for _, b := range heldWithin(q, r.rack, s.level, s.within) {
			if b.run == r.id {
				blocks = append(blocks, b.block)
			}
		}
		return blocks, nil
	}
	size := 0
	for i := range blocks {
		if size > 1<<20 || blocks[i].first >= s.within.to {
			return blocks[:i], nil
		}
		if err := blocks[i].load(ctx, q, w.reader); err != nil {
			return nil, err
		}
		size += len(blocks[i].data)
	}
	return blocks, nil
}
