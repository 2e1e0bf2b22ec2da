// Package decode explains captured traffic: host frames, bare monitor frames,
// CAN and Modbus, in whatever form they were saved.
//
//	input -> source (one form of file) -> lanes (bytes to frames) -> merge by time -> explain
//
// Every stage holds a bounded amount, so memory does not grow with the input.
//
// It imports the links, the ports, rack, support and the public codecs.
package decode

import (
	"fmt"
	"time"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/driver/port/can"
	"github.com/rackbms/rackbms/internal/rack"
)

// Kind says what an Item is.
type Kind string

// The first four are frames.
const (
	Host    Kind = "host"
	Monitor Kind = "monitor"
	CAN     Kind = "can"
	Modbus  Kind = "modbus"
	// Ping is the line held low.
	Ping Kind = "ping"
	// Padding is what a host sends to end a frame that the other side may be stuck in.
	Padding Kind = "padding"
	// Stray bytes belong to no frame.
	Stray Kind = "stray"
	// Event is something that happened to a recorded port. It has no bytes.
	Event Kind = "event"
)

// Hex is bytes that print in upper case, spaced.
type Hex []byte

func (h Hex) String() string { return string(h.appendTo(nil)) }

func (h Hex) appendTo(dst []byte) []byte {
	const digits = "0123456789ABCDEF"
	for i, b := range h {
		if i > 0 {
			dst = append(dst, ' ')
		}
		dst = append(dst, digits[b>>4], digits[b&15])
	}
	return dst
}

// MarshalText writes the bytes as String does.
func (h Hex) MarshalText() ([]byte, error) { return h.appendTo(nil), nil }

// Item is a frame, or something between frames.
type Item struct {
	Hex  Hex  `json:"hex"`
	OK   bool `json:"ok"`
	Kind Kind `json:"kind"`
	// Seconds is the time of the first byte, on the input's own clock.
	Seconds *float64 `json:"time_s,omitempty"`
	// Source is the file, port or direction.
	Source  string `json:"source,omitempty"`
	Summary string `json:"summary"`
	Problem string `json:"problem,omitempty"`
	// Expected is the checksum that the frame should have had, in the order of the wire.
	Expected Hex    `json:"expected,omitempty"`
	Chip     string `json:"chip,omitempty"`

	Node     *int    `json:"node,omitempty"`
	Ticks    *uint32 `json:"ticks,omitempty"`
	Device   *uint8  `json:"device,omitempty"`
	Register string  `json:"register,omitempty"`
	ID       *uint32 `json:"id,omitempty"`
	Values   []Value `json:"values,omitempty"`
	// Frames are the monitor frames inside a host frame.
	Frames []*Item `json:"frames,omitempty"`

	at stamp
	// order is the place of the first byte in its input.
	order int64
	can   can.Frame
	// chip is set where the input names it.
	chip *bq.Chip
}

// stamp is a time as an input gives it.
type stamp struct {
	rack.Maybe[time.Duration]
	// text is the time as written, if it is a time of day.
	text string
}

func stampOf(d time.Duration) stamp { return stamp{Maybe: rack.Some(d)} }

// Value is one register or field.
type Value struct {
	Name string `json:"name"`
	Hex  Hex    `json:"hex,omitempty"`
	// Value is nil for "no result", and where no scale is known.
	Value *float64 `json:"value"`
	Unit  string   `json:"unit,omitempty"`
	// Celsius is what the value means if a thermistor is on the pin.
	Celsius *float64       `json:"temperature_c,omitempty"`
	Fields  map[string]int `json:"fields,omitempty"`
	Text    string         `json:"text,omitempty"`
}

func (v Value) String() string { return string(v.appendTo(nil)) }

// appendTo writes the name, the bytes and the meaning in columns.
func (v *Value) appendTo(dst []byte) []byte {
	const spaces = "                   "
	dst = append(append(dst, v.Name...), spaces[min(len(v.Name), len(spaces)-1):]...)
	dst = v.Hex.appendTo(dst)
	if v.Text == "" {
		return dst
	}
	return append(append(dst, spaces[:[...]int{7, 5, 2}[min(len(v.Hex), 2)]]...), v.Text...)
}

// AppendText appends the item's explanation, in whole lines.
func (it *Item) AppendText(dst []byte) []byte {
	switch {
	case it.at.text != "":
		dst = append(append(dst, it.at.text...), "  "...)
	case it.at.Valid:
		dst = fmt.Appendf(dst, "%.6f  ", it.at.Value.Seconds())
	}
	if it.Source != "" {
		dst = append(append(dst, it.Source...), "  "...)
	}
	switch {
	case it.Kind == CAN:
		dst = fmt.Appendf(dst, "%v\n  ", it.can)
	case it.Kind == Padding:
	case len(it.Hex) > 0:
		dst = append(it.Hex.appendTo(dst), "\n  "...)
	}
	return it.appendMeaning(dst, "    ")
}

func (it *Item) appendMeaning(dst []byte, indent string) []byte {
	dst = append(append(dst, it.Summary...), '\n')
	if it.Problem != "" {
		dst = fmt.Appendf(dst, "%sBAD: %s\n", indent, it.Problem)
	}
	for _, v := range it.Values {
		dst = append(v.appendTo(append(dst, indent...)), '\n')
	}
	for _, inner := range it.Frames {
		dst = inner.appendMeaning(append(dst, indent...), indent+"  ")
	}
	return dst
}
