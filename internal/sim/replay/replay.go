// Package replay hands a user's log to the emulator's battery.Replay, so that
// neither the log reader nor the emulator needs the other. It imports those two alone.
package replay

import (
	"github.com/rackbms/rackbms/internal/analysis/logfile"
	"github.com/rackbms/rackbms/internal/sim/emulator/battery"
)

// Rows is a log as a battery.Rows. It serves one battery.Replay, and the caller closes it.
type Rows struct{ *logfile.Reader }

// Open opens a log to replay.
func Open(path string, o logfile.Options) (Rows, error) {
	log, err := logfile.Open(path, o)
	return Rows{log}, err
}

// Next implements battery.Rows.
func (r Rows) Next(row *battery.Row) error { return r.Reader.Next((*logfile.Row)(row)) }
