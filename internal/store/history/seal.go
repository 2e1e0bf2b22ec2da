package history

import (
	"context"
	"database/sql"
	"math"
	"slices"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// total gathers the statistics of one column.
type total struct {
	count, low, high int64
	sum              float64
}

func (t *total) add(v int64) { t.merge(1, v, v, v) }

func (t *total) merge(count, low, mean, high int64) {
	if mean == missing {
		return
	}
	if t.count == 0 {
		t.low, t.high = low, high
	}
	t.count += count
	t.low, t.high = min(t.low, low), max(t.high, high)
	t.sum += float64(count) * float64(mean)
}

func (t *total) stat(which int) int64 {
	switch {
	case which == statCount:
		return t.count
	case t.count == 0:
		return missing
	case which == statMin:
		return t.low
	case which == statMax:
		return t.high
	}
	return int64(math.Round(t.sum / float64(t.count)))
}

// statsAt returns what one row of any tier says about a full-rate column.
func (t table) statsAt(level tier, column, row int) (count, low, mean, high int64) {
	if level == fullRate {
		v := t[column][row]
		return 1, v, v, v
	}
	s := t[summaryColumn(column, 0):]
	return s[statCount][row], s[statMin][row], s[statMean][row], s[statMax][row]
}

// total returns what all the rows of any tier say about a full-rate column.
func (t table) total(level tier, column int) (all total) {
	if level == fullRate {
		return totalOf(t[column])
	}
	for row := range t.rows() {
		all.merge(t.statsAt(level, column, row))
	}
	return all
}

// totalOf is add for each value, in registers.
func totalOf(values []int64) total {
	count, low, high, sum := int64(0), int64(math.MaxInt64), int64(math.MinInt64), 0.0
	for _, v := range values {
		if v != missing {
			count, low, high, sum = count+1, min(low, v), max(high, v), sum+float64(v)
		}
	}
	return total{count, low, high, sum}
}

// summarise returns the one row of the next tier that stands for all the rows.
func summarise(rows table, l layout, level tier) table {
	summary := newTable(l.columns(level.coarser()), 1)
	summary[colTime] = append(summary[colTime], rows[colTime][0])
	for column := colCurrent; column < l.firstMask(); column++ {
		t := rows.total(level, column)
		for which := range stats {
			i := summaryColumn(column, which)
			summary[i] = append(summary[i], t.stat(which))
		}
	}
	return summary
}

// unsealedSpan is a span of one run and tier that holds fragments, the first of them from a time.
type unsealedSpan struct {
	run
	level tier
	first int64
	// overdue is set if the next span is complete too, or the run has ended.
	overdue bool
}

func (s *unsealedSpan) span() span {
	from := floor(s.first, blockSpan[s.level])
	return span{from, from + blockSpan[s.level]}
}

// sealQueue is what was found to seal in an open file. Looking takes a pass over
// every rack's fragments, which a site cannot afford for each rack's turn.
type sealQueue struct {
	db    *sql.DB
	spans []unsealedSpan
	// longestRest is how long the writer may rest after each span, and restUntil when it goes on.
	longestRest time.Duration
	restUntil   time.Time
	// rows serves each span in turn, and no longer: at megabytes, it is most of what recording needs.
	rows table
}

// Every rack's minute ends at once. Sealed back to back, a large site's would take a processor
// from the racks for seconds on end, so the writer rests between two, for longer than it has worked.
const restFactor, restsInAll = 4, 35 * time.Second

// fill takes new spans. There is no resting while one of them has waited for a whole span more.
func (q *sealQueue) fill(db *sql.DB, spans []unsealedSpan) {
	*q = sealQueue{db: db, spans: spans}
	if len(spans) > 0 && !slices.ContainsFunc(spans, func(s unsealedSpan) bool { return s.overdue }) {
		q.longestRest = restsInAll / time.Duration(len(spans))
	}
}

// emptyTable returns one with room for some rows. A large site would otherwise allocate a gigabyte each minute.
func (q *sealQueue) emptyTable(columns, rows int) table {
	if len(q.rows) != columns || cap(q.rows[colTime]) < rows {
		const spareRows = 8 // for the next rack's minute
		q.rows = newTable(columns, rows+spareRows)
	}
	q.rows.truncate(0)
	return q.rows
}

// rest returns how long to wait before the next span is sealed.
func (q *sealQueue) rest() time.Duration {
	if len(q.spans) == 0 {
		return 0
	}
	return time.Until(q.restUntil)
}

// sealNext seals one span of fragments that can grow no more, finest tier first.
// It works from the file alone, so it also tidies up after a crash.
func (w *writer) sealNext() (found bool, err error) {
	q := &w.toSeal
	if q.db != w.db || len(q.spans) == 0 {
		spans, err := w.completeSpans()
		if q.fill(w.db, spans); len(spans) == 0 {
			return false, err
		}
	}
	// After a failure it looks again, so that no coarser span is sealed without this one's summary.
	next, others, began := q.spans[0], q.spans[1:], time.Now()
	q.spans = nil
	if err = w.seal(next.run, next.level, next.span()); err == nil {
		q.spans, q.restUntil = others, time.Now().Add(min(restFactor*time.Since(began), q.longestRest))
	}
	if len(q.spans) == 0 {
		q.rows = nil
	}
	return true, err
}

// completeSpans returns each run's first span that can grow no more, in the finest tier that has one.
func (w *writer) completeSpans() (complete []unsealedSpan, err error) {
	fields := func(s *unsealedSpan) []any { return append(s.fields(), &s.level, &s.first) }
	spans, err := collect(context.Background(), w.db, fields, `SELECT runs.*, tier, first_ms
		FROM (SELECT run, tier, min(first_ms) AS first_ms FROM blocks WHERE state = ? GROUP BY run, tier)
		JOIN runs ON id = run ORDER BY tier, run`, fragment)
	if err != nil {
		return nil, err
	}
	live := map[int64]int64{}
	for _, r := range w.recorders() {
		live[r.tail.id] = r.tail.last
		// What is held has yet to reach the file, so its run is there only up to it.
		for i := len(r.held) - 1; i >= 0; i-- {
			live[r.held[i].run] = r.held[i].first
		}
	}
	for _, s := range spans {
		if len(complete) > 0 && s.level != complete[0].level {
			break
		}
		if last, recording := live[s.id]; !recording || last >= s.span().to {
			s.overdue = !recording || last >= s.span().to+blockSpan[s.level]
			complete = append(complete, s)
		}
	}
	return complete, nil
}

// seal replaces the fragments of a span by one block, and adds its summary to the next tier.
func (w *writer) seal(r run, level tier, within span) error {
	ctx := context.Background()
	blocks, err := collect(ctx, w.db, (*block).fields, selectBlocks+
		"WHERE run = ? AND tier = ? AND last_ms >= ? AND first_ms < ? AND state = ? ORDER BY last_ms", r.id, level, within.from, within.to, fragment)
	if err != nil {
		return err
	}
	count := 0
	for _, b := range blocks {
		count += b.rows
	}
	rows, groups := w.toSeal.emptyTable(r.columns(level), min(max(count, 0), maxRows)), r.groups(level)
	for i := range blocks {
		b := &blocks[i]
		if err := b.load(ctx, w.db, w.store.Reader); err != nil {
			return err
		}
		if w.codec.unpack(rows, b.data, groups, nil) != nil {
			w.store.noteDamage(r, *b)
		}
	}
	if rows.rows() > 0 && slices.ContainsFunc(blocks, func(b block) bool { return b.at.file != 0 }) {
		return w.sealInPlace(r, within, rows)
	}
	err = w.transact(func(tx *sql.Tx) error {
		for _, b := range blocks {
			if err := b.remove(tx); err != nil {
				return err
			}
		}
		if rows.rows() == 0 {
			return nil
		}
		if level == fullRate {
			if err := addRecorded(tx, r, rows); err != nil {
				return err
			}
		}
		if err := w.insert(tx, r, level, sealed, rows); err != nil {
			return err
		}
		if level == hours {
			return nil
		}
		return w.insert(tx, r, level.coarser(), fragment, summarise(rows, r.layout, level))
	})
	if err != nil || w.usage == nil || rows.rows() == 0 {
		return err
	}
	var size int64
	err = w.db.QueryRow("SELECT bytes FROM blocks WHERE run = ? AND tier = ? AND last_ms = ?", r.id, level, rows[colTime][rows.rows()-1]).Scan(&size)
	w.usage[level] += size
	return err
}

// sealInPlace is seal for a minute that lies in sample files. Its blocks stay as they are, or they would be written twice.
func (w *writer) sealInPlace(r run, within span, rows table) error {
	var sizes []int64
	err := w.transact(func(tx *sql.Tx) (err error) {
		if err := addRecorded(tx, r, rows); err != nil {
			return err
		}
		sizes, err = collect(context.Background(), tx, only[int64], `UPDATE blocks
			SET state = ?, recorded = (SELECT recorded FROM racks WHERE name = ?)
			WHERE run = ? AND tier = ? AND last_ms >= ? AND last_ms < ? AND +state = ? RETURNING bytes`,
			sealed, r.rack, r.id, fullRate, within.from, within.to, fragment)
		if err != nil {
			return err
		}
		return w.insert(tx, r, minutes, fragment, summarise(rows, r.layout, fullRate))
	})
	if err == nil && w.usage != nil {
		for _, size := range sizes {
			w.usage[fullRate] += size
		}
	}
	return err
}

func addRecorded(tx *sql.Tx, r run, rows table) error {
	_, err := tx.Exec("UPDATE racks SET recorded = recorded + ? WHERE name = ?", recordedTime(rows[colTime]), r.rack)
	return err
}

// recordedTime is how much of a minute, in ms, its samples cover.
func recordedTime(times []int64) int64 {
	return min(times[len(times)-1]-times[0]+int64(rack.SnapshotPeriod/time.Millisecond), blockSpan[fullRate])
}
