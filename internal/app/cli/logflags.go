package cli

import (
	"fmt"

	"github.com/rackbms/rackbms/internal/analysis/logfile"
)

// logFlags are the flags of every command that reads a log. Embed them with `embed:""`.
type logFlags struct {
	Reading logfile.Options `embed:"" group:"Reading logs"`
}

// logOptions returns the flags as options whose notices go to standard error.
func (f *logFlags) logOptions(e *env) (logfile.Options, error) {
	o := f.Reading
	if err := o.Check(); err != nil {
		return o, usageError{err}
	}
	o.Interrupt = e.interrupt
	o.Notice = func(text string) { fmt.Fprintln(e.stderr, "note:", text) }
	return o, nil
}

// openLog opens a log, or standard input for "-". The caller closes it.
func (f *logFlags) openLog(e *env, path string) (*logfile.Reader, error) {
	o, err := f.logOptions(e)
	if err != nil {
		return nil, err
	}
	return logfile.Open(path, o)
}
