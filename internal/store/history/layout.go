package history

import (
	"math"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// A tier is a resolution at which rows are stored.
type tier int

const (
	fullRate tier = iota
	minutes
	hours
)

// coarser returns the tier that summarises this one.
func (t tier) coarser() tier {
	if t == fullRate {
		return minutes
	}
	return hours
}

var tiers = [...]tier{fullRate, minutes, hours}

// blockSpan is the stretch of wall-clock time, in ms, that a sealed block of
// each tier covers. It is also what one row of the next tier summarises.
var blockSpan = [...]int64{fullRate: 60_000, minutes: 3_600_000, hours: 86_400_000}

// missing stands for an unknown value in a column.
const missing = math.MinInt64

// The columns of a full-rate row, in the units of package rack. The cells, the
// sensors and the balancing masks follow them.
const (
	colTime  = iota // Unix time in ms, rising strictly within a run
	colFresh        // 1 where the sensors were sampled; other rows repeat the row before
	colState        // index in storedStates
	colContacts
	colCurrent
	colVoltage
	colPack
	colBus
	colSOC
	colChargeLimit
	colDischargeLimit
	colLowCell // in counts, as the cells are
	colHighCell
	colColdest
	colHottest
	colCells
)

// A summary row has the time of its first sample, and then these four for each
// column from colCurrent to the last sensor.
const (
	statCount = iota
	statMin
	statMean
	statMax
	stats
)

const (
	maskCells    = 32
	groupColumns = 32
	// microvoltStep stores voltages that are not whole counts of a converter.
	microvoltStep rack.Step = 1000
)

// storedStates is part of the format: add to its end only.
var storedStates = []rack.State{
	rack.Starting, rack.Standby, rack.Precharge, rack.Connected, rack.Recovering, rack.Tripped, rack.LockedOut, rack.Asleep,
}

// layout says what the columns of a run's blocks mean.
type layout struct {
	cells, sensors int
	step           rack.Step
}

func (l layout) firstSensor() int { return colCells + l.cells }
func (l layout) firstMask() int   { return l.firstSensor() + l.sensors }

func (l layout) columns(t tier) int {
	if t == fullRate {
		return l.firstMask() + (l.cells+maskCells-1)/maskCells
	}
	return summaryColumn(l.firstMask(), 0)
}

func summaryColumn(column, stat int) int { return 1 + (column-colCurrent)*stats + stat }

// group is a range of columns that are compressed together.
type group struct {
	from, to int
	// slow columns are stored for a block's first row and its fresh rows only.
	slow bool
}

func (g group) holds(column int) bool { return column >= g.from && column < g.to }

func (l layout) groups(t tier) []group {
	var groups []group
	add := func(from, to int, slow bool) {
		for ; from < to; from += groupColumns {
			groups = append(groups, group{from, min(from+groupColumns, to), slow})
		}
	}
	if t != fullRate {
		add(0, l.columns(t), false)
		return groups
	}
	add(0, colCells, false)
	add(colCells, l.firstSensor(), false)
	add(l.firstSensor(), l.firstMask(), true)
	add(l.firstMask(), l.columns(t), false)
	return groups
}

// counted reports whether a full-rate column holds converter counts.
func (l layout) counted(column int) bool {
	isCell := column >= colCells && column < l.firstSensor()
	return isCell || column == colLowCell || column == colHighCell
}

// quantity turns a stored value of a full-rate column into the unit of package rack.
func (l layout) quantity(column int, v int64) int64 {
	if v == missing || l.step == microvoltStep || !l.counted(column) {
		return v
	}
	return int64(l.step.Voltage(int32(v)))
}

// table holds rows, column by column.
type table [][]int64

// newTable returns an empty table with room for some rows.
func newTable(columns, rows int) table {
	t, all := make(table, columns), make([]int64, columns*rows)
	for i := range t {
		t[i] = all[i*rows:][:0:rows]
	}
	return t
}

func (t table) rows() int { return len(t[colTime]) }

// truncate drops every row from the nth on.
func (t table) truncate(n int) {
	for i := range t {
		t[i] = t[i][:min(n, len(t[i]))]
	}
}

// reset empties the table and gives it n columns, keeping its memory.
func (t *table) reset(n int) {
	*t = (*t)[:cap(*t)]
	for len(*t) < n {
		*t = append(*t, nil)
	}
	*t = (*t)[:n]
	for i := range *t {
		(*t)[i] = (*t)[i][:0]
	}
}

// floor rounds down to a multiple of step, also before 1970.
func floor(t, step int64) int64 { return t - (t%step+step)%step }

// ceil rounds up to a multiple of step.
func ceil(t, step int64) int64 { return -floor(-t, step) }

func timeOf(ms int64) time.Time { return time.UnixMilli(ms).UTC() }

// span is a range of Unix times in ms. It includes from and leaves to out.
type span struct{ from, to int64 }

var always = span{math.MinInt64 / 2, math.MaxInt64 / 2}

// spanOf leaves the range open at a zero time.
func spanOf(from, to time.Time) span {
	s := always
	if !from.IsZero() {
		s.from = from.Add(time.Millisecond - 1).UnixMilli()
	}
	if !to.IsZero() {
		s.to = to.Add(time.Millisecond - 1).UnixMilli()
	}
	return s
}
