package history

import (
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// Settings is the [history] table.
type Settings struct {
	FullRateDays int           `toml:"full_rate_days" help:"Days of recording that keep every sample. The minute around each trip is kept for good."`
	SummaryDays  int           `toml:"summary_days" help:"Days of recording that keep their events and each minute's minimum, mean and maximum."`
	MaxSizeMB    int           `toml:"max_size_mb" help:"The most disk space, in MB, for the history of all racks together. The oldest data goes first."`
	Flush        time.Duration `toml:"flush" help:"How long samples may wait in memory, from 1s to 1m. A power cut loses so much, but never an event or a trip. Use 30s on an SD card."`
}

// DefaultSettings keeps a week of samples and a year of summaries, with room for one rack of 416 cells.
func DefaultSettings() Settings {
	return Settings{FullRateDays: 7, SummaryDays: 365, MaxSizeMB: 4000, Flush: tickPeriod}
}

// Validate reports the first wrong setting.
func (s Settings) Validate() error {
	const century, smallest, largest = 36500, 100, 1_000_000_000
	switch {
	case s.FullRateDays < 1 || s.FullRateDays > century:
		return rack.BadSetting("full_rate_days", "%d is out of range; use 1 to %d", s.FullRateDays, century)
	case s.SummaryDays < s.FullRateDays || s.SummaryDays > century:
		return rack.BadSetting("summary_days", "%d is out of range; use full_rate_days (%d) to %d", s.SummaryDays, s.FullRateDays, century)
	case s.MaxSizeMB < smallest || s.MaxSizeMB > largest:
		return rack.BadSetting("max_size_mb", "%d is out of range; use %d to %d", s.MaxSizeMB, smallest, largest)
	case s.Flush < tickPeriod || s.Flush > time.Minute:
		return rack.BadSetting("flush", "%v is out of range; use 1s to 1m", s.Flush)
	}
	return nil
}

// limits are the settings in the units that the store works in.
type limits struct {
	fullRate, summaries, flush time.Duration
	// bytes bounds the database and the sample files. The write-ahead log has the rest of the cap.
	bytes int64
}

// holds reports whether samples wait in memory beyond the writer's tick.
func (l limits) holds() bool { return l.flush > tickPeriod }

func (s Settings) limits() limits {
	const day = 24 * time.Hour
	return limits{
		fullRate:  time.Duration(s.FullRateDays) * day,
		summaries: time.Duration(s.SummaryDays) * day,
		flush:     s.Flush,
		bytes:     int64(s.MaxSizeMB)*1e6 - logReserve,
	}
}
