package parquetcheck

import (
	"encoding/binary"
	"errors"

	"github.com/parquet-go/parquet-go"
	"github.com/parquet-go/parquet-go/format"
)

// olderDictionary is PLAIN_DICTIONARY, which is deprecated and still widely written.
const olderDictionary format.Encoding = 2

var errCount = errors.New("a page holds more values than it declares")

// cutLevels takes the levels from the front of a page of the first version, where their length precedes them.
func cutLevels(data []byte, encoding format.Encoding) (levels, rest []byte, err error) {
	if len(data) < 4 || int64(binary.LittleEndian.Uint32(data)) > int64(len(data)-4) {
		return nil, nil, errCut
	}
	end := 4 + int(binary.LittleEndian.Uint32(data))
	if encoding != format.RLE {
		return nil, nil, errors.New("its levels are in an obsolete encoding")
	}
	return data[4:end], data[end:], nil
}

// checkValues looks at the encodings that have counts of their own. It returns the bytes that decoding adds to the page's.
func checkValues(p page) (added int64, err error) {
	if len(p.values) == 0 {
		return 0, nil
	}
	switch p.encoding {
	case olderDictionary, format.RLEDictionary:
		err = checkRuns(p.values[1:], int(p.values[0]), p.count)
	case format.RLE:
		var runs []byte
		if runs, _, err = cutLevels(p.values, format.RLE); err == nil {
			err = checkRuns(runs, 1, p.count)
		}
	case format.DeltaBinaryPacked, format.DeltaLengthByteArray:
		_, err = skipDeltas(p.values, p.count)
	case format.DeltaByteArray:
		return checkPrefixes(p)
	default:
	}
	return 0, err
}

// checkRuns counts the values in a mix of runs and bit-packed groups of eight.
func checkRuns(data []byte, width, count int) error {
	const padding = 1024 // writers fill their last group, and some a whole block
	left := uint64(count) + padding
	for len(data) > 0 {
		head, n := binary.Uvarint(data)
		length := head >> 1
		if n <= 0 || length > left {
			return errCount
		}
		size := (width + 7) / 8
		if packed := head&1 == 1; packed || length == 0 {
			size, length = int(length)*width, 8*length
		}
		if length > left {
			return errCount
		}
		data, left = data[min(n+size, len(data)):], left-length
	}
	return nil
}

// skipDeltas returns what follows a list of at most so many delta-encoded numbers.
func skipDeltas(data []byte, count int) (rest []byte, err error) {
	const largestBlock = 1 << 16
	number := func() uint64 {
		x, n := binary.Uvarint(data)
		if n <= 0 {
			err = errCut
		}
		data = data[max(n, 0):]
		return x
	}
	block, parts, total, _ := number(), number(), number(), number()
	switch {
	case err != nil || block > largestBlock || parts == 0 || parts > block:
		return nil, errCut
	case total > uint64(count):
		return nil, errCount
	}
	for left, each := int(total)-1, int(block/parts); left > 0; {
		number() // the least delta
		if err != nil || len(data) < int(parts) {
			return nil, errCut
		}
		widths := data[:parts]
		data = data[parts:]
		for ; left > 0 && len(widths) > 0; left, widths = left-each, widths[1:] {
			data = data[min(each*int(widths[0])/8, len(data)):]
		}
	}
	return data, nil
}

// checkPrefixes is for texts that each repeat the start of the one before, and so may grow with the square of the page.
func checkPrefixes(p page) (added int64, err error) {
	rest, err := skipDeltas(p.values, p.count)
	if err == nil {
		_, err = skipDeltas(rest, p.count)
	}
	if err != nil {
		return 0, err
	}
	prefixes, err := parquet.DeltaBinaryPacked.DecodeInt32(nil, p.values)
	for _, n := range prefixes {
		added += int64(max(n, 0))
	}
	if added > largestPage {
		return 0, errLargePage
	}
	return added, err
}
