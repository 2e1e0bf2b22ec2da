package logfile

import (
	"hash/maphash"
	"slices"
)

// remarks tells which rows have neither a time nor a reading. To find that out takes up to a hundred times as long as
// reading numbers. But a logger that writes a million remarks has only a few wordings, so it is done once for each.
type remarks struct {
	hasValues, hasTime func(*record) bool
	// known has the wordings of remarks, and timed those of other rows with no reading.
	known, timed wordings
	tally        remarkTally
}

// watchRemarks is called once the columns are known.
func (r *Reader) watchRemarks(hasValues func(*record) bool) {
	r.table.remarks = &remarks{hasValues: hasValues, hasTime: r.mayHaveTime}
}

// mark sets rec.remark, and counts the row.
func (m *remarks) mark(rec *record) {
	rec.remark = false
	switch {
	case m.hasValues(rec):
		m.tally.addData(rec)
	case m.known.has(rec):
		rec.remark = true
		m.tally.addRemark(0)
	case m.timed.has(rec):
		m.tally.addData(rec)
	case m.hasTime(rec):
		m.timed.add(rec)
		m.tally.addData(rec)
	default:
		rec.remark = true
		m.known.add(rec)
		m.tally.addRemark(rec.length())
	}
}

// skipText deals with a row that has no reading, and no time like the log's.
func (r *Reader) skipText(rec *record) error {
	r.count(textRow, rec, -1)
	if m := r.table.remarks; m != nil && !rec.remark {
		// It looked like a time, so it was counted as data, and is read afresh on every pass.
		m.tally.dataRows--
		m.tally.dataBytes -= int64(rec.length())
		m.tally.addRemark(rec.length())
	}
	return r.checkRepeatedHeader(rec)
}

// mayHaveTime also holds for a time that other digits would mend, such as 10:75, since sound rows share its wording.
func (r *Reader) mayHaveTime(rec *record) bool {
	return slices.ContainsFunc(r.columns[elapsed], func(c column) bool {
		isTime := func(text string) bool {
			_, isStamp := parseStamp(text)
			return isStamp || c.holds(text)
		}
		field := rec.field(c.index)
		return isTime(field) || isTime(string(appendWording(nil, field)))
	})
}

// appendWording appends a text with 1 for each run of digits.
func appendWording(to []byte, text string) []byte {
	for i := range len(text) {
		if !isDigit(rune(text[i])) {
			to = append(to, text[i])
		} else if i == 0 || !isDigit(rune(text[i-1])) {
			to = append(to, '1')
		}
	}
	return to
}

// wordings is a set of rows, in which those that differ only in their digits are one. When full, it takes no more.
type wordings struct {
	hashes map[uint64]bool
	text   []byte
}

var wordingSeed = maphash.MakeSeed()

func (w *wordings) hash(rec *record) uint64 {
	w.text = w.text[:0]
	for _, field := range rec.fields {
		w.text = append(appendWording(w.text, field), fieldSeparator...)
	}
	return maphash.Bytes(wordingSeed, w.text)
}

func (w *wordings) has(rec *record) bool { return w.hashes != nil && w.hashes[w.hash(rec)] }

func (w *wordings) add(rec *record) {
	if w.hashes == nil {
		w.hashes = map[uint64]bool{}
	}
	if len(w.hashes) < mostWordings {
		w.hashes[w.hash(rec)] = true
	}
}

// checkRepeatedHeader refuses a second table whose columns differ from the first's.
func (r *Reader) checkRepeatedHeader(rec *record) error {
	if r.anomalies[textRow].count <= r.textRowsPassed {
		return nil
	}
	if r.isOtherHeader(rec) {
		return r.file.errorf(rec.line, "a second header with other columns starts here; split the file at this line")
	}
	r.textRowsPassed++
	return nil
}

func (r *Reader) isOtherHeader(rec *record) bool {
	// The header's own wording is never noted as harmless: with other digits, it names other cells.
	same := func(a, b string) bool { return a == b || fold(a) == fold(b) }
	if r.notHeaders.has(rec) || slices.EqualFunc(rec.fields, r.table.written, same) {
		return false
	}
	mayNameTime := r.file.options.TimeColumn != nil || slices.ContainsFunc(rec.fields, namesTime)
	if mayNameTime && r.file.options.scoreLog(rec.fields) >= complete && !isUnitRow(rec.fields) {
		return true
	}
	r.notHeaders.add(rec)
	return false
}
