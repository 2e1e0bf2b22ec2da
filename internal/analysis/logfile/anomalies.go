package logfile

import "fmt"

// anomaly counts rows or fields that were not taken as they stand.
type anomaly struct {
	count, line int
	example     string
}

const (
	textRow = iota
	timelessRow
	cutRow
	shortRow
	sameTime
	earlierTime
	blankField
	missingField
	impossibleField
	markedField
	signlessField
	anomalyKinds
)

var anomalyTexts = [anomalyKinds]string{
	textRow:         "rows of text, skipped",
	timelessRow:     "rows with no time, skipped",
	cutRow:          "a last row that is cut short, skipped",
	shortRow:        "rows with too few fields, the rest taken as gaps",
	sameTime:        "rows with the same time as the row before",
	earlierTime:     "rows that are a moment earlier than the row before, given its time",
	markedField:     "cell voltages with a minus, which is taken for a mark and left out",
	signlessField:   "currents in a mode that is neither charge nor discharge, taken as gaps",
	blankField:      "blank fields, taken as gaps",
	missingField:    "fields that say there is no value, taken as gaps",
	impossibleField: "impossible values, taken as gaps",
}

// count notes an anomaly, in the given column unless that is negative.
func (r *Reader) count(kind int, rec *record, column int) {
	o := &r.anomalies[kind]
	o.count++
	if o.count > 1 {
		return
	}
	o.line = rec.line
	if column >= 0 {
		o.example = " in " + r.table.label(column)
		if field := rec.field(column); field != "" {
			o.example += fmt.Sprintf(" (%q)", clip(field))
		}
	}
}

// noticeAnomalies is called at the end of the first whole pass.
func (r *Reader) noticeAnomalies() {
	for kind, o := range r.anomalies {
		if o.count > 0 {
			r.file.noticef("%s: %d, the first on line %d%s", anomalyTexts[kind], o.count, o.line, o.example)
		}
	}
	if r.time.midnights > 0 {
		r.file.noticef("times of day with no date, taken to pass midnight: %d", r.time.midnights)
	}
}
