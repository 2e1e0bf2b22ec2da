// Package telnet is as much of Telnet (RFC 854) and its serial-port option
// (RFC 2217) as both ends of a remote serial port need.
//
// It imports nothing of ours.
package telnet

import (
	"bytes"
	"encoding/binary"
	"iter"
)

const (
	endSub, beginSub       = 240, 250
	will, wont, do, dont   = 251, 252, 253, 254
	escape                 = 255
	binaryMode, noGoAheads = 0, 3
	comPort                = 44
	longestSub             = 64
)

// The client's commands. A server answers each with its number plus Reply.
const (
	SetBaud     = 1
	SetDataSize = 2
	SetParity   = 3
	SetStopSize = 4
	SetControl  = 5
	Reply       = 100
)

// Values of SetParity and SetControl.
const (
	NoParity      = 1
	OddParity     = 2
	EvenParity    = 3
	NoFlowControl = 1
	BreakOn       = 5
	BreakOff      = 6
	DTROn         = 8
	DTROff        = 9
	RTSOn         = 11
	RTSOff        = 12
)

// Item is one piece of a stream: data, a serial-port command, or a
// negotiation for Options.Answer. Its bytes last until the next item.
type Item struct {
	Data []byte
	// Setting is a serial-port command followed by its value.
	Setting      []byte
	verb, option byte
}

// Decoder splits a stream into items. The zero value is ready to use.
type Decoder struct {
	escaped bool
	verb    byte
	inSub   bool
	sub     []byte
}

// Decode yields the items that p completes.
func (d *Decoder) Decode(p []byte) iter.Seq[Item] {
	return func(yield func(Item) bool) {
		for len(p) > 0 {
			var item Item
			n, complete := 1, true
			if d.escaped || d.inSub || d.verb != 0 || p[0] == escape {
				item, complete = d.control(p[:1])
			} else {
				n = bytes.IndexByte(p, escape)
				if n < 0 {
					n = len(p)
				}
				item.Data = p[:n]
			}
			p = p[n:]
			if complete && !yield(item) {
				return
			}
		}
	}
}

func (d *Decoder) control(one []byte) (item Item, complete bool) {
	b, escaped := one[0], d.escaped
	d.escaped = false
	switch {
	case d.verb != 0:
		item, d.verb = Item{verb: d.verb, option: b}, 0
		return item, true
	case !escaped && b == escape:
		d.escaped = true
	case !escaped || b == escape:
		if !d.inSub {
			return Item{Data: one}, true
		}
		if len(d.sub) < longestSub {
			d.sub = append(d.sub, b)
		}
	case b == beginSub:
		d.inSub, d.sub = true, d.sub[:0]
	case b == endSub && d.inSub:
		d.inSub = false
		if len(d.sub) >= 2 && d.sub[0] == comPort {
			return Item{Setting: d.sub[1:]}, true
		}
	case b >= will:
		d.verb = b
	}
	return Item{}, false
}

// Options remembers what has been agreed, so that negotiation ends.
type Options struct{ ours, theirs [256]bool }

// Offer appends a client's opening requests.
func (o *Options) Offer(dst []byte) []byte {
	for _, option := range []byte{binaryMode, noGoAheads} {
		o.ours[option], o.theirs[option] = true, true
		dst = append(dst, escape, will, option, escape, do, option)
	}
	o.ours[comPort] = true
	return append(dst, escape, will, comPort)
}

// Answer appends the answer to an item, if it is a negotiation that needs one.
func (o *Options) Answer(dst []byte, item Item) []byte {
	agreed, yes, no := &o.theirs[item.option], byte(do), byte(dont)
	if item.verb == do {
		agreed, yes, no = &o.ours[item.option], will, wont
	}
	switch {
	case item.verb != will && item.verb != do, *agreed:
		return dst
	case item.option == binaryMode, item.option == noGoAheads, item.option == comPort:
		*agreed = true
		return append(dst, escape, yes, item.option)
	}
	return append(dst, escape, no, item.option)
}

// AppendData appends p with its escapes doubled.
func AppendData(dst, p []byte) []byte {
	for _, b := range p {
		dst = append(dst, b)
		if b == escape {
			dst = append(dst, b)
		}
	}
	return dst
}

// AppendSetting appends a serial-port command.
func AppendSetting(dst []byte, command byte, value ...byte) []byte {
	dst = AppendData(append(dst, escape, beginSub, comPort), append([]byte{command}, value...))
	return append(dst, escape, endSub)
}

// AppendBaud appends SetBaud, or its reply.
func AppendBaud(dst []byte, command byte, baud int) []byte {
	return AppendSetting(dst, command, binary.BigEndian.AppendUint32(nil, uint32(baud))...)
}
