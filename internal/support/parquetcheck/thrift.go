package parquetcheck

import (
	"bufio"
	"encoding/binary"
	"errors"
	"io"
	"slices"
)

// The types of Thrift's compact protocol, in which the footer and the pages' headers are written. Parquet has no sets or maps.
const (
	trueType = iota + 1
	falseType
	byteType
	shortType
	intType
	longType
	doubleType
	stringType
	listType
	structType = 12
)

var errCut = errors.New("it declares more than it holds")

// walker copies one value from its input, with no regard to what it means.
type walker struct {
	in      *bufio.Reader
	most    int64
	read    []byte
	entries int
}

// ReadByte implements io.ByteReader.
func (w *walker) ReadByte() (byte, error) {
	b, err := w.in.ReadByte()
	if err != nil || int64(len(w.read)) == w.most {
		return 0, errCut
	}
	w.read = append(w.read, b)
	return b, nil
}

func (w *walker) take(n uint64) error {
	at := len(w.read)
	if n > uint64(w.most-int64(at)) {
		return errCut
	}
	w.read = slices.Grow(w.read, int(n))[:at+int(n)]
	if _, err := io.ReadFull(w.in, w.read[at:]); err != nil {
		return errCut
	}
	return nil
}

func (w *walker) value(kind byte, depth int) error {
	if depth > deepest {
		return errors.New("its description is nested too deeply")
	}
	switch kind {
	case trueType, falseType, byteType:
		return w.take(1)
	case shortType, intType, longType:
		_, err := binary.ReadUvarint(w)
		return err
	case doubleType:
		return w.take(8)
	case stringType:
		n, err := binary.ReadUvarint(w)
		if err != nil {
			return err
		}
		return w.take(n)
	case listType:
		return w.list(depth)
	case structType:
		return w.fields(depth)
	}
	return errors.New("its description has a value of no known type")
}

func (w *walker) list(depth int) error {
	const longList, valuesInEntry = 15, 16
	head, err := w.ReadByte()
	kind, n := head&0xF, uint64(head>>4)
	if n == longList {
		n, err = binary.ReadUvarint(w)
	}
	for ; n > 0 && err == nil; n-- {
		w.entries++
		if kind == structType {
			w.entries += valuesInEntry - 1
		}
		if w.entries > valuesInEntry*mostEntries {
			return beyond("its footer has more entries than the limit of %d", mostEntries)
		}
		err = w.value(kind, depth+1)
	}
	return err
}

func (w *walker) fields(depth int) error {
	for {
		head, err := w.ReadByte()
		if err != nil || head == 0 {
			return err
		}
		if numberFollows := head>>4 == 0; numberFollows {
			_, err = binary.ReadUvarint(w)
		}
		// A field's type holds its truth value.
		if kind := head & 0xF; err == nil && kind != trueType && kind != falseType {
			err = w.value(kind, depth+1)
		}
		if err != nil {
			return err
		}
	}
}
