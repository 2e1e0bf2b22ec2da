// Package record keeps everything that passes through ports in a text file,
// reads such a file, and plays it back to the same drivers in virtual time.
//
//	rackbms-recording 1
//	0.000412000 link open {"kind":"serial","link":"chain","baud":1000000,"timed":true,"wall":"2026-01-01T00:00:00Z"}
//	0.003162000 link ping 2750
//	0.007000000 link tx D0030A010F84
//
// docs/bench.md defines the format.
//
// It imports port, rack and support.
package record

import (
	"bytes"
	"encoding/json"
	"fmt"
	"strconv"
	"time"
)

const (
	magic   = "rackbms-recording "
	version = 1

	byteOrderMark = "\uFEFF"
	// longestData is the most bytes on one line, and longestLine has room for them.
	longestData = 256 << 10
	longestLine = 1 << 20
)

// Detect reports whether a file that starts with these bytes is a recording, of any version. It needs 21 of them.
func Detect(start []byte) bool {
	return bytes.HasPrefix(bytes.TrimPrefix(start, []byte(byteOrderMark)), []byte(magic))
}

// Kind is what a port's bytes are.
type Kind string

// The kinds.
const (
	// Serial is a link's UART: host frames on a wireless link, and monitor frames on a chain.
	Serial Kind = "serial"
	// CAN is slcan text, whatever the adapter.
	CAN Kind = "can"
	// Modbus is the contactors' I/O module.
	Modbus Kind = "modbus"
)

// Port describes a recorded port. All but the name and the kind may be left out.
type Port struct {
	// Name tells the ports of one recording apart, such as "rack1/link".
	Name    string `json:"-"`
	Kind    Kind   `json:"kind"`
	Address string `json:"address,omitempty"`
	// Baud is the serial rate. To change it, wrap another opener under the same name.
	Baud int `json:"baud,omitempty"`
	// Link and Chip are for a port that leads to the monitors.
	Link string `json:"link,omitempty"`
	Chip string `json:"chip,omitempty"`
}

// opening is the argument of Open.
type opening struct {
	Port
	Timed bool      `json:"timed"`
	Wall  time.Time `json:"wall"`
}

// Op is what happened.
type Op string

// The events, with the field of Record that each fills.
const (
	// Open: the port was opened. Timed and Wall.
	Open Op = "open"
	// Fail: it could not be opened. Text.
	Fail Op = "fail"
	// TX: the host wrote. Data.
	TX Op = "tx"
	// RX: the host read. Data.
	RX Op = "rx"
	// Quiet: a read ended with nothing.
	Quiet Op = "quiet"
	// Ping: the host has just held the line low. Length.
	Ping Op = "ping"
	// Lost: the port died. Text.
	Lost Op = "lost"
	// Close: the host closed it.
	Close Op = "close"
	// Gap: records are missing from this time on, since the disk fell behind. Missing.
	Gap Op = "gap"
	// Note: something other than a port's bytes reached the program, such as a command. Text.
	Note Op = "note"
)

// Record is one line of a recording.
type Record struct {
	// At counts from the start of the recording, on a monotonic clock.
	At time.Duration
	// Port is as at its last Open. Before that, and for a Note, it has only a name.
	Port Port
	Op   Op

	Data    []byte
	Text    string
	Length  time.Duration
	Missing int
	// Timed is port.Port.TimesPulses, and Wall the time of day.
	Timed bool
	Wall  time.Time
}

// String returns the record's line.
func (r *Record) String() string { return string(bytes.TrimSpace(r.appendLine(nil))) }

func (r *Record) appendLine(dst []byte) []byte {
	dst = strconv.AppendInt(dst, int64(r.At/time.Second), 10)
	point := len(dst)
	dst = strconv.AppendInt(dst, int64(time.Second+r.At%time.Second), 10) // a 1, then nine digits
	dst[point] = '.'
	dst = append(append(dst, ' '), r.Port.Name...)
	dst = append(append(dst, ' '), r.Op...)
	switch r.Op {
	case TX, RX:
		const digits = "0123456789ABCDEF"
		dst = append(dst, ' ')
		for _, b := range r.Data {
			dst = append(dst, digits[b>>4], digits[b&15])
		}
	case Open:
		dst = appendJSON(dst, opening{r.Port, r.Timed, r.Wall.UTC()})
	case Fail, Lost, Note:
		dst = appendJSON(dst, r.Text)
	case Ping:
		dst = fmt.Appendf(dst, " %d", r.Length.Microseconds())
	case Gap:
		dst = fmt.Appendf(dst, " %d", r.Missing)
	}
	return append(dst, '\n')
}

func appendJSON(dst []byte, v any) []byte {
	text, _ := json.Marshal(v) // only a year beyond 9999 could fail, and the reader would say so
	return append(append(dst, ' '), text...)
}
