package logfile

import (
	"fmt"
	"slices"
	"strings"
	"time"
	_ "time/tzdata" // Windows and small Linux images have no zone files

	"github.com/rackbms/rackbms/internal/support/suggest"
	"github.com/rackbms/rackbms/internal/support/textfile"
)

// Options map columns and settle what a file leaves open. The zero value works
// everything out from the file. Errors name the flags in the tags.
type Options struct {
	TimeColumn         []string `name:"time-column" placeholder:"COLUMN" help:"The time's column, by name or number; or a date's and a time's, with a comma."`
	CurrentColumn      string   `name:"current-column" placeholder:"COLUMN" help:"The current's column, by name or number."`
	CellColumns        []string `name:"cell-columns" aliases:"voltage-column" placeholder:"COLUMN" help:"The cell voltages' columns, in order: names, patterns such as 'U*', numbers, or ranges such as 3-18."`
	TemperatureColumns []string `name:"temperature-columns" aliases:"temperature-column" placeholder:"COLUMN" help:"The temperatures' columns, likewise, or 'none'."`
	CellIDColumn       string   `name:"cell-id-column" placeholder:"COLUMN" help:"In a table with a row for each cell at each moment, the column that says which cell; or 'none'."`
	SeriesCells        int      `name:"series-cells" placeholder:"N" help:"The voltage is that of N cells in series, and stands for their mean."`
	Where              []string `name:"where" sep:"none" placeholder:"COLUMN=VALUE" help:"Read only the rows with this value, in a file that holds several batteries. May be repeated."`
	SortRows           bool     `name:"sort-rows" help:"The times are right and the rows are out of order."`

	TimeUnit        string `name:"time-unit" placeholder:"UNIT" help:"The unit of times that are numbers: us, ms, s, min, h or d. For times such as 12:30, that of the first part."`
	CurrentUnit     string `name:"current-unit" placeholder:"UNIT" help:"A, mA or kA, perhaps with a factor, as in 0.1A."`
	VoltageUnit     string `name:"voltage-unit" placeholder:"UNIT" help:"V, mV or uV."`
	TemperatureUnit string `name:"temperature-unit" placeholder:"UNIT" help:"C, F or K."`

	FlipCurrent   bool   `name:"flip-current" help:"The log's current is positive when discharging."`
	KeepCurrent   bool   `name:"keep-current" help:"The log's current is positive when charging, whatever the voltage suggests."`
	DischargeWhen string `name:"discharge-when" placeholder:"COLUMN=VALUE" help:"The log's current has no sign, and rows with this value are discharges. Several values take commas."`

	DateOrder string `name:"date-order" placeholder:"ORDER" help:"How to read 01/02/03: dmy, mdy or ymd."`
	TimeZone  string `name:"time-zone" placeholder:"ZONE" help:"The zone of dates that name none, such as Europe/Berlin, for a log that spans a clock change."`
	Decimal   string `name:"decimal" placeholder:"MARK" help:"The decimal mark in numbers such as 1,234: point or comma."`
	Encoding  string `name:"encoding" placeholder:"NAME" help:"The encoding of a text with no byte-order mark, such as gbk or windows-1252."`
	Sheet     string `name:"sheet" placeholder:"NAME" help:"The workbook's sheet. By default, the first that holds a log."`

	// Notice is told, in a sentence, of everything that is assumed or left out. It may be nil.
	Notice func(string) `kong:"-"`
	// Interrupt ends the reading with context.Canceled once it is closed. It may be nil.
	Interrupt <-chan struct{} `kong:"-"`
}

// Check returns an error for options that no file could make right.
func (o *Options) Check() error {
	for q := range quantities {
		if name := o.unit(q); name != "" {
			if _, ok := findUnit(q, name); !ok {
				return fmt.Errorf("%s: %q is not a unit of %s; use %s", about[q].unitFlag, name, about[q].noun, about[q].units)
			}
		}
	}
	for _, choice := range []struct {
		flag, value string
		among       []string
	}{
		{"--date-order", o.DateOrder, []string{"dmy", "mdy", "ymd"}},
		{"--decimal", o.Decimal, []string{"point", "comma"}},
	} {
		if choice.value != "" && !slices.Contains(choice.among, strings.ToLower(choice.value)) {
			return fmt.Errorf("%s cannot be %q; use %s", choice.flag, choice.value, suggest.List(choice.among))
		}
	}
	if o.FlipCurrent && o.KeepCurrent {
		return fmt.Errorf("--flip-current and --keep-current contradict each other; give one")
	}
	if o.DischargeWhen != "" && (o.FlipCurrent || o.KeepCurrent) {
		return fmt.Errorf("--discharge-when gives the current its sign; leave --flip-current and --keep-current out")
	}
	if o.DischargeWhen != "" && !strings.Contains(o.DischargeWhen, "=") {
		return fmt.Errorf("--discharge-when cannot be %q; name a column and a value, as in Mode=2", o.DischargeWhen)
	}
	for _, condition := range o.Where {
		if !strings.Contains(condition, "=") {
			return fmt.Errorf("--where cannot be %q; name a column and a value, as in rack=3", condition)
		}
	}
	if o.SeriesCells < 0 || o.SeriesCells > maxColumns {
		return fmt.Errorf("--series-cells cannot be %d; give the number of cells in series", o.SeriesCells)
	}
	if len(o.TimeColumn) > 2 {
		return fmt.Errorf("--time-column names %d columns; give one, or a date's and a time's", len(o.TimeColumn))
	}
	if _, err := time.LoadLocation(o.TimeZone); err != nil {
		return fmt.Errorf("--time-zone: %q is not a zone; use a name such as Europe/Berlin or Asia/Shanghai", o.TimeZone)
	}
	if err := textfile.CheckEncoding(o.Encoding); err != nil {
		return fmt.Errorf("--encoding: %w", err)
	}
	return nil
}

func (o *Options) unit(q quantity) string {
	return [quantities]string{o.TimeUnit, o.CurrentUnit, o.VoltageUnit, o.TemperatureUnit}[q]
}

// columns returns what the user said of a quantity's columns.
func (o *Options) columns(q quantity) []string {
	if q == current && o.CurrentColumn != "" {
		return []string{o.CurrentColumn}
	}
	return [quantities][]string{elapsed: o.TimeColumn, voltage: o.CellColumns, temperature: o.TemperatureColumns}[q]
}

// mark returns the decimal mark that the user gave, or 0.
func (o *Options) mark() byte {
	return map[string]byte{"point": '.', "comma": ','}[strings.ToLower(o.Decimal)]
}
