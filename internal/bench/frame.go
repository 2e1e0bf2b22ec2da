// Package bench is the work behind the bench commands: building frames,
// finding out what is on a link, and reading and writing its registers.
//
// It imports the drivers, rack, support and the public codecs, and never the emulator.
package bench

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/bench/decode"
	"github.com/rackbms/rackbms/internal/support/suggest"
	"github.com/rackbms/rackbms/unpi"
	"github.com/rackbms/rackbms/wbms"
)

// Seal appends the CRC to a monitor frame. One that has its right CRC is left as it is.
func Seal(p []byte) ([]byte, error) {
	if len(p) == 0 {
		return nil, errors.New("there are no bytes; give a monitor command such as D0 03 0A 01")
	}
	n := bq.FrameLen(p[0])
	switch _, err := bq.Decode(p); {
	case p[0] == unpi.Start:
		return nil, errors.New(`FE starts a host frame and no monitor frame; use "rackbms frame host"`)
	case n == 0:
		return nil, fmt.Errorf("%02X starts no monitor frame; a read starts with 80, A0 or C0, and a write with 9x, Bx, Dx or Ex", p[0])
	case len(p) == n && err == nil:
		return p, nil
	case len(p) != n-2:
		return nil, fmt.Errorf("a frame that starts with %02X has %d bytes before its CRC, and this has %d", p[0], n-2, len(p))
	}
	return bq.Seal(p), nil
}

// SealAll is Seal for one or more commands in a row, all with their CRCs or all without.
func SealAll(p []byte) ([]byte, error) {
	rest := p
	for f, err := bq.Decode(rest); err == nil; f, err = bq.Decode(rest) {
		rest = rest[f.Len():]
		if len(rest) == 0 {
			return p, nil
		}
	}
	var sealed []byte
	for rest = p; len(rest) > 0 && rest[0] >= 0x80; {
		n := bq.FrameLen(rest[0]) - 2
		if n < 0 || n > len(rest) {
			break
		}
		sealed = append(sealed, bq.Seal(rest[:n:n])...)
		rest = rest[n:]
		if len(rest) == 0 {
			return sealed, nil
		}
	}
	return Seal(p)
}

// HostFrame completes a frame for the main node. It takes a type, an opcode
// and a payload, or else a frame from FE on, whose checksum may be missing or wrong.
func HostFrame(p []byte) ([]byte, error) {
	if len(p) >= unpi.Overhead-1 && p[0] == unpi.Start {
		stated, given := int(binary.LittleEndian.Uint16(p[1:])), len(p)-(unpi.Overhead-1)
		if given != stated && given != stated+1 {
			return nil, fmt.Errorf("the length says %s of payload, and %d follow the opcode; start at the type to have the length filled in",
				suggest.Count(stated, "byte"), given)
		}
		p = p[3 : 5+stated]
	}
	switch {
	case len(p) < 2 || !unpi.Type(p[0]).Valid():
		return nil, errors.New("a host command is a type (3A, 5A or 7A), an opcode and a payload, such as 3A 09 00")
	case len(p)-2 > unpi.MaxPayload:
		return nil, fmt.Errorf("a payload holds at most %d bytes, not %d", unpi.MaxPayload, len(p)-2)
	}
	return unpi.Frame{Type: unpi.Type(p[0]), Opcode: p[1], Payload: p[2:]}.Append(nil), nil
}

// HostCommand builds a command of a set from words such as node=3.
func HostCommand(set *wbms.CommandSet, c wbms.Command, words []string) ([]byte, error) {
	values := wbms.Fields{}
	for _, word := range words {
		name, text, _ := strings.Cut(strings.ToLower(word), "=")
		n, ok := parseNumber(text)
		if name == "mac" {
			var mac wbms.MAC
			ok = mac.UnmarshalText([]byte(text)) == nil
			n = uint64(mac)
		}
		if !ok || name == "node" && n == 0 {
			return nil, fmt.Errorf("cannot read %q; write a field and its value, such as node=1 (nodes count from 1)", word)
		}
		values[name] = n
		if name == "node" {
			values["index"] = n - 1
		}
	}
	r, err := set.Request(c, values)
	return r.Frame, err
}

// ConvertFloat turns a number into a float32's four bytes, low one first, and those bytes into a number.
func ConvertFloat(text string) (string, error) {
	text = strings.TrimSpace(text)
	p, hexErr := decode.ParseHex(text)
	isBytes := hexErr == nil && len(p) == 4
	x, err := strconv.ParseFloat(text, 32)
	switch {
	case isBytes && err == nil:
		return "", fmt.Errorf("%s could be a number or four bytes; write \"% X\" for the bytes, or give the number a decimal point", text, p)
	case isBytes:
		return strconv.FormatFloat(float64(math.Float32frombits(binary.LittleEndian.Uint32(p))), 'g', -1, 32), nil
	case errors.Is(err, strconv.ErrRange):
		return "", fmt.Errorf("%s is too large for a float32", text)
	case err != nil:
		return "", fmt.Errorf("cannot read %q; write a number such as 0.99, or four bytes such as A4 70 7D 3F", text)
	}
	return decode.Hex(binary.LittleEndian.AppendUint32(nil, math.Float32bits(float32(x)))).String(), nil
}

// ParseTicks reads a count, or its four bytes with the low one first.
func ParseTicks(text string) (wbms.Ticks, error) {
	text = strings.TrimSpace(text)
	n, isNumber := parseNumber(text)
	p, err := decode.ParseHex(text)
	padded := len(text) == 8 && text[0] == '0' && text[1]|0x20 != 'x'
	switch {
	case err == nil && len(p) == 4 && (!isNumber || padded):
		return wbms.Ticks(binary.LittleEndian.Uint32(p)), nil
	case isNumber && n <= math.MaxUint32:
		return wbms.Ticks(n), nil
	}
	return 0, fmt.Errorf("cannot read %q; write a count up to %d, or four bytes such as 2D F1 03 00", text, uint32(math.MaxUint32))
}
