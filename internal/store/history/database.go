package history

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"strings"

	"modernc.org/sqlite"
	sqlite3 "modernc.org/sqlite/lib"
)

const (
	// formatVersion is the highest user_version that a file can have, and a new one has firstFormat.
	formatVersion, firstFormat = filesFormat, 1
	// applicationID is "RBMS".
	applicationID = 0x52424d53
)

// The states of a block or an event.
const (
	// fragment: one of several blocks that will be sealed into one. No summary covers it yet.
	fragment = iota
	sealed
	// kept: it would have expired, but lies close to a trip.
	kept
)

// A run is a stretch of one rack's recording in which time only rises and the
// layout stays. "recorded" is the rack's total of recorded ms, by which data ages.
// Payloads lie apart from blocks so that one that SQLite can neither read nor
// delete does not stand in the way of the others.
const schema = `
CREATE TABLE racks (name TEXT PRIMARY KEY, recorded INTEGER NOT NULL DEFAULT 0) STRICT, WITHOUT ROWID;
CREATE TABLE runs (id INTEGER PRIMARY KEY, rack TEXT NOT NULL,
	cells INTEGER NOT NULL, sensors INTEGER NOT NULL, step_nv INTEGER NOT NULL) STRICT;
CREATE INDEX runs_of_rack ON runs (rack);
CREATE TABLE blocks (run INTEGER NOT NULL, tier INTEGER NOT NULL, last_ms INTEGER NOT NULL, first_ms INTEGER NOT NULL,
	row_count INTEGER NOT NULL, state INTEGER NOT NULL, recorded INTEGER NOT NULL, payload INTEGER NOT NULL,
	bytes INTEGER NOT NULL, PRIMARY KEY (run, tier, last_ms)) STRICT, WITHOUT ROWID;
CREATE INDEX blocks_by_age ON blocks (state, tier, payload);
CREATE TABLE payloads (id INTEGER PRIMARY KEY, data BLOB NOT NULL) STRICT;
CREATE TABLE events (id INTEGER PRIMARY KEY AUTOINCREMENT, rack TEXT NOT NULL, time_ms INTEGER NOT NULL,
	kind TEXT NOT NULL, rack_state TEXT NOT NULL, code TEXT NOT NULL, level INTEGER NOT NULL,
	cell INTEGER NOT NULL, sensor INTEGER NOT NULL, device INTEGER NOT NULL, bmu INTEGER NOT NULL,
	value REAL, threshold REAL, unit TEXT NOT NULL, detail TEXT NOT NULL, latched INTEGER NOT NULL,
	command TEXT NOT NULL, source TEXT NOT NULL, refusal TEXT NOT NULL,
	trip INTEGER NOT NULL, state INTEGER NOT NULL, recorded INTEGER NOT NULL) STRICT;
CREATE INDEX events_of_rack ON events (rack, state);
CREATE INDEX events_by_time ON events (time_ms);
CREATE INDEX trips ON events (rack, time_ms) WHERE trip;
`

// refusal is a reason not to use a data folder that waiting will not mend.
type refusal struct{ error }

func refusef(format string, args ...any) error { return refusal{fmt.Errorf(format, args...)} }

// querier is a database or a transaction.
type querier interface {
	QueryContext(ctx context.Context, query string, args ...any) (*sql.Rows, error)
	QueryRowContext(ctx context.Context, query string, args ...any) *sql.Row
}

func databasePath(dataDir string) string { return filepath.Join(dataDir, "history", "history.db") }

// connect returns a pool that opens its connections when they are first used.
func connect(path, options string, connections int) (*sql.DB, error) {
	path, err := filepath.Abs(path)
	if err != nil {
		return nil, err
	}
	address := url.URL{Scheme: "file", Path: "/" + strings.TrimPrefix(filepath.ToSlash(path), "/"), RawQuery: options}
	db, err := sql.Open("sqlite", address.String())
	if err != nil {
		return nil, err
	}
	db.SetMaxOpenConns(connections)
	return db, nil
}

func hasCode(err error, code int) bool {
	e, ok := errors.AsType[*sqlite.Error](err)
	return ok && e.Code()&0xff == code
}

func corrupt(err error) bool {
	return hasCode(err, sqlite3.SQLITE_CORRUPT) || hasCode(err, sqlite3.SQLITE_NOTADB) || errors.Is(err, errCutShort)
}

// unwritable reports whether a connection must be opened again to be of use, as after a remount.
func unwritable(err error) bool {
	return hasCode(err, sqlite3.SQLITE_READONLY) || hasCode(err, sqlite3.SQLITE_CANTOPEN) || hasCode(err, sqlite3.SQLITE_IOERR)
}

// lock holds an exclusive transaction on an empty database beside the history.
// The system ends it with the process, on every platform.
func lock(dataDir string) (*sql.DB, error) {
	dir := filepath.Dir(databasePath(dataDir))
	if err := os.MkdirAll(dir, 0o750); err != nil {
		return nil, err
	}
	path := filepath.Join(dir, "lock")
	if _, err := os.Stat(path); err != nil {
		// SQLite would not say why it cannot make the file.
		if err := os.WriteFile(path, nil, 0o640); err != nil {
			return nil, err
		}
	}
	db, err := connect(path, "_pragma=journal_mode(OFF)", 1)
	if err != nil {
		return nil, err
	}
	// The write is never committed. It fails on a read-only file, where the lock would be a shared one.
	if _, err = db.Exec("BEGIN EXCLUSIVE; PRAGMA user_version=1"); err != nil {
		db.Close()
		if hasCode(err, sqlite3.SQLITE_BUSY) {
			return nil, refusef("another controller is using the data folder %s; stop it, or give this one a folder of its own", dataDir)
		}
		return nil, err
	}
	return db, nil
}

// checkFormat refuses a file that this release must not touch.
func checkFormat(db *sql.DB, path string) (empty bool, err error) {
	var version, id, tables int
	err = db.QueryRow(`SELECT user_version, application_id, (SELECT count(*) FROM sqlite_schema)
		FROM pragma_user_version, pragma_application_id`).Scan(&version, &id, &tables)
	switch {
	case err != nil:
		return false, err
	case id == 0 && tables == 0:
		return true, nil
	case id != applicationID:
		return false, refusef("%s is another program's database; move it away, or choose another data folder", path)
	case version > formatVersion:
		return false, refusef("%s has format %d, and this release knows formats up to %d; use a newer rackbms, or another data folder", path, version, formatVersion)
	}
	return false, nil
}

// openForWriting returns the one connection that writes, and makes the file if there is none.
func openForWriting(path string) (*sql.DB, error) {
	if _, err := os.Stat(path + "-wal"); err == nil {
		// A connection that may write folds the log into the file as it closes, even if the file was refused.
		probe, err := connect(path, "mode=ro&_busy_timeout=2000", 1)
		if err != nil {
			return nil, err
		}
		_, err = checkFormat(probe, path)
		probe.Close()
		if errors.As(err, new(refusal)) {
			return nil, err
		}
	}
	db, err := connect(path, fmt.Sprintf("_txlock=immediate&_busy_timeout=2000&_pragma=synchronous(NORMAL)"+
		"&_pragma=wal_autocheckpoint(0)&_pragma=journal_size_limit(%d)&_pragma=temp_store(MEMORY)", checkpointBytes), 1)
	if err != nil {
		return nil, err
	}
	empty, err := checkFormat(db, path)
	if err == nil && empty {
		_, err = db.Exec(fmt.Sprintf("PRAGMA auto_vacuum=INCREMENTAL; PRAGMA journal_mode=WAL; BEGIN; %s"+
			"PRAGMA application_id=%d; PRAGMA user_version=%d; COMMIT", schema, applicationID, firstFormat))
	} else if err == nil {
		_, err = db.Exec("PRAGMA journal_mode=WAL")
	}
	if err != nil {
		db.Close()
		return nil, err
	}
	return db, nil
}

// transact commits what do has done, or nothing.
func transact(ctx context.Context, db *sql.DB, options *sql.TxOptions, do func(*sql.Tx) error) error {
	tx, err := db.BeginTx(ctx, options)
	if err != nil {
		return err
	}
	defer func() { _ = tx.Rollback() }()
	if err := do(tx); err != nil {
		return err
	}
	if options != nil && options.ReadOnly {
		return nil
	}
	return tx.Commit()
}

// collect runs a query and returns its rows. fields says where a row's columns go.
func collect[T any](ctx context.Context, q querier, fields func(*T) []any, query string, args ...any) ([]T, error) {
	rows, err := q.QueryContext(ctx, query, args...)
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	var all []T
	for rows.Next() {
		var row T
		if err := rows.Scan(fields(&row)...); err != nil {
			return nil, err
		}
		all = append(all, row)
	}
	return all, rows.Err()
}

// only is the fields of a row that has one column.
func only[T any](v *T) []any { return []any{v} }
