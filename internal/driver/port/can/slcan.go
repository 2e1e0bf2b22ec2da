package can

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"slices"
)

// An slcan line is a letter, the identifier, the length, the bytes, perhaps a
// time stamp of four digits, and a carriage return:
//
//	t 0FF 3 7D0100 \r      t and r have 3 digits of identifier, T and R have 8;
//	T 18FF50E5 1 2A \r     r and R are requests, and have no bytes
//
// An adapter answers a command with a bare carriage return, a frame to send
// with z or Z before it, and anything that it refuses with a bell.
const (
	// EndOfLine ends every command, frame and acknowledgement.
	EndOfLine = '\r'
	// Refusal is an adapter's whole answer to what it cannot do.
	Refusal = '\a'

	longestLine = 1 + 8 + 1 + 16 + stampDigits
	stampDigits = 4
	// usualLine has a short identifier and eight bytes, as do the 1,920 that a rack's boards send each second.
	usualLine = 1 + 3 + 1 + 16
)

// bitRates[n] is what the command Sn selects.
var bitRates = []int{10_000, 20_000, 50_000, 100_000, 125_000, 250_000, 500_000, 800_000, 1_000_000}

// DefaultBitRate is what the IVT-S is delivered with, and the least that eight BMUs need.
const DefaultBitRate = 500_000

// ValidateBitRate says why an slcan adapter cannot run at that many bits a second.
func ValidateBitRate(bitRate int) error {
	if !slices.Contains(bitRates, bitRate) {
		return fmt.Errorf("%d is not a CAN bit rate; use 10000, 20000, 50000, 100000, 125000, 250000, 500000, 800000 or 1000000", bitRate)
	}
	return nil
}

// ParseBitRate returns the bit rate that a command such as S6 selects.
func ParseBitRate(line []byte) (int, bool) {
	if len(line) != 2 || line[0] != 'S' || int(line[1]-'0') >= len(bitRates) {
		return 0, false
	}
	return bitRates[line[1]-'0'], true
}

const (
	hexDigits = "0123456789ABCDEF"
	notHex    = 0xF0
)

var (
	hexValues [256]byte
	hexPairs  [256]uint16
)

func init() {
	for i := range 256 {
		hexValues[i] = notHex
		hexPairs[i] = uint16(hexDigits[i>>4]) | uint16(hexDigits[i&15])<<8
	}
	for i := range byte(16) {
		hexValues[hexDigits[i]], hexValues[hexDigits[i]|0x20] = i, i
	}
}

// AppendLine appends a valid frame as an slcan line, with its end.
func AppendLine(dst []byte, f *Frame) []byte {
	start := len(dst)
	dst = slices.Grow(dst, longestLine)
	line := dst[start : start+longestLine]
	at := 4
	if f.Extended {
		line[0], at = 'T', 9
		for i := range 8 {
			line[8-i] = hexDigits[f.ID>>(4*i)&15]
		}
	} else {
		line[0], line[1], line[2], line[3] = 't', hexDigits[f.ID>>8&15], hexDigits[f.ID>>4&15], hexDigits[f.ID&15]
	}
	if f.Remote {
		line[0] -= 't' - 'r'
	}
	line[at] = '0' + f.Length
	// All eight bytes are written, which is quicker than counting them, and the end cuts off those that are spare.
	digits := line[at+1:][:16]
	binary.LittleEndian.PutUint64(digits, toHex(f.Data[0], f.Data[1], f.Data[2], f.Data[3]))
	binary.LittleEndian.PutUint64(digits[8:], toHex(f.Data[4], f.Data[5], f.Data[6], f.Data[7]))
	at += 1 + 2*len(f.Payload())
	line[at] = EndOfLine
	return dst[:start+at+1]
}

// toHex returns the eight digits of four bytes, the first in the lowest byte.
func toHex(a, b, c, d byte) uint64 {
	return uint64(hexPairs[a]) | uint64(hexPairs[b])<<16 | uint64(hexPairs[c])<<32 | uint64(hexPairs[d])<<48
}

// Why a line is not a frame.
var (
	// ErrNotFrame is for a line that does not claim to be one, such as a command or its answer.
	ErrNotFrame = errors.New("the line does not start with t, T, r or R")
	errDigit    = errors.New("the line has a character that is not a hex digit")
	errLength   = errors.New("the line's length does not match its count of bytes")
	errID       = errors.New("the line's identifier is too large")
)

// ParseLine reads one slcan line, without its end. It allocates nothing.
func ParseLine(line []byte) (Frame, error) {
	var f Frame
	if err := f.parse(line); err != nil {
		return Frame{}, err
	}
	return f, nil
}

func startsFrame(c byte) bool { return c|0x20 == 't' || c|0x20 == 'r' }

func (f *Frame) parse(line []byte) error {
	if len(line) == usualLine && f.parseUsual((*[usualLine]byte)(line)) {
		return nil
	}
	if len(line) == 0 || !startsFrame(line[0]) {
		return ErrNotFrame
	}
	*f = Frame{Extended: line[0] < 'a', Remote: line[0]|0x20 == 'r'}
	lengthAt, maxID := 4, uint32(MaxID)
	if f.Extended {
		lengthAt, maxID = 9, MaxExtendedID
	}
	if len(line) <= lengthAt || line[lengthAt]-'0' > 8 {
		return errLength
	}
	f.Length = line[lengthAt] - '0'
	data, digits := f.Payload(), line[lengthAt+1:]
	if extra := len(digits) - 2*len(data); extra != 0 && extra != stampDigits {
		return errLength
	}
	var seen byte
	var id uint32
	for _, c := range line[1:lengthAt] {
		seen |= hexValues[c]
		id = id<<4 | uint32(hexValues[c])
	}
	for i := range data {
		low, high := hexValues[digits[2*i+1]], hexValues[digits[2*i]]
		seen |= high | low
		data[i] = high<<4 | low
	}
	for _, c := range digits[2*len(data):] {
		seen |= hexValues[c]
	}
	if seen&notHex != 0 {
		return errDigit
	}
	f.ID = id
	if id > maxID {
		return errID
	}
	return nil
}

// parseUsual reports whether the line has the usual form, and all its digits are good.
func (f *Frame) parseUsual(line *[usualLine]byte) bool {
	id := hexValue(line[1])<<8 | hexValue(line[2])<<4 | hexValue(line[3])
	first, second := hexWord(line[5:])<<16|hexWord(line[9:]), hexWord(line[13:])<<16|hexWord(line[17:])
	*f = Frame{ID: uint32(id), Length: 8}
	binary.BigEndian.PutUint64(f.Data[:], first<<32|second)
	return line[0] == 't' && line[4] == '8' && id <= MaxID && first|second <= math.MaxUint32
}

func hexWord(digits []byte) uint64 {
	return hexValue(digits[0])<<12 | hexValue(digits[1])<<8 | hexValue(digits[2])<<4 | hexValue(digits[3])
}

// hexValue returns a digit's value, and for any other character one that no word can hold.
func hexValue(c byte) uint64 { return uint64(int8(hexValues[c])) }
