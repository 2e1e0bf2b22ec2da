package parquetcheck

import (
	"bufio"
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"math/bits"
	"slices"

	"github.com/andybalholm/brotli"
	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/snappy"
	"github.com/klauspost/compress/zstd"
	"github.com/parquet-go/parquet-go"
	"github.com/parquet-go/parquet-go/encoding/rle"
	"github.com/parquet-go/parquet-go/format"
	"github.com/pierrec/lz4/v4"
)

// largestHeader has room for the least and the greatest value of a page of long texts.
const largestHeader = 16 << 20

// chunk is one column of one row group.
type chunk struct {
	leaf  *parquet.Column
	codec format.CompressionCodec
	pages *pageReader
	// allowance is how many bytes the pages may unpack to.
	allowance, unpacked int64
	// dictionary and largestPage are in bytes of memory.
	dictionary, largestPage int64
	// valuesLeft counts down from what the footer declares. row and longestRow count the items of lists.
	valuesLeft, row, longestRow int64
}

func (c *chunk) check(file io.ReaderAt, declared *format.ColumnMetaData, rows int64) error {
	c.valuesLeft = max(declared.NumValues, rows)
	start := cmp.Or(declared.DictionaryPageOffset, declared.DataPageOffset)
	in := &c.pages.in
	in.Reset(io.NewSectionReader(file, start, declared.TotalCompressedSize))
	for {
		if _, err := in.Peek(1); errors.Is(err, io.EOF) {
			return nil
		}
		var h format.PageHeader
		if err := decode(in, min(largestHeader, declared.TotalCompressedSize), &h); err != nil {
			return err
		}
		packed, unpacked := int64(h.CompressedPageSize), int64(h.UncompressedPageSize)
		c.unpacked += unpacked
		switch {
		case packed < 0 || unpacked < 0 || packed > declared.TotalCompressedSize:
			return errCut
		case max(packed, unpacked) > largestPage:
			return errLargePage
		case c.unpacked > c.allowance:
			return beyond("the pages unpack to more than the limit of %d times the file's size", bytesForAByte)
		}
		c.pages.packed = slices.Grow(c.pages.packed[:0], int(packed))[:packed]
		if _, err := io.ReadFull(in, c.pages.packed); err != nil {
			return errCut
		}
		if err := c.checkPage(&h, c.pages.packed); err != nil {
			return err
		}
	}
}

var errLargePage = beyond("a page is larger than the limit of %d MiB", largestPage>>20)

// page is one of any kind, unpacked.
type page struct {
	count                    int
	encoding                 format.Encoding
	repeats, defined, values []byte
}

func (c *chunk) checkPage(h *format.PageHeader, data []byte) error {
	p, err := c.unpackPage(h, data)
	if err != nil {
		return err
	}
	const levelsAndOffset = 6
	width := int64(max(c.leaf.Type().Length(), 8))
	if c.leaf.Type().Kind() != parquet.FixedLenByteArray {
		width = 8
	}
	if p.encoding == format.RLEDictionary || p.encoding == olderDictionary && h.Type != format.DictionaryPage {
		width = 0 // an index in place of the offset
	}
	size := max(int64(p.count)*(width+levelsAndOffset), int64(len(p.values)))
	if p.count < 0 {
		return errCut
	} else if size > largestPage {
		return errLargePage
	}
	added, err := checkValues(p)
	if h.Type == format.DictionaryPage {
		c.dictionary += size + added
		return err
	}
	c.largestPage, c.unpacked, c.valuesLeft = max(c.largestPage, size+added), c.unpacked+added, c.valuesLeft-int64(p.count)
	if c.valuesLeft < 0 {
		return errors.New("there are more values than the footer says")
	}
	err = cmp.Or(err, checkRuns(p.repeats, levelBits(c.leaf.MaxRepetitionLevel()), p.count),
		checkRuns(p.defined, levelBits(c.leaf.MaxDefinitionLevel()), p.count))
	if err != nil || c.leaf.MaxRepetitionLevel() == 0 {
		return err
	}
	return c.measureRows(p)
}

func levelBits(highest int) int { return bits.Len(uint(highest)) }

// measureRows follows the repetition levels, in which 0 starts a row.
func (c *chunk) measureRows(p page) error {
	levels, err := (&rle.Encoding{BitWidth: levelBits(c.leaf.MaxRepetitionLevel())}).DecodeLevels(nil, p.repeats)
	for _, level := range levels[:min(len(levels), p.count)] {
		if level == 0 {
			c.row = 0
		}
		c.row++
		c.longestRow = max(c.longestRow, c.row)
	}
	return err
}

func (c *chunk) unpackPage(h *format.PageHeader, data []byte) (p page, err error) {
	size := int(h.UncompressedPageSize)
	switch h.Type {
	case format.DictionaryPage:
		p.count, p.encoding = int(h.DictionaryPageHeader.V.NumValues), h.DictionaryPageHeader.V.Encoding
		if p.encoding == olderDictionary {
			p.encoding = format.Plain
		}
		p.values, err = c.pages.unpack(c.codec, data, size)
	case format.DataPage:
		v1 := &h.DataPageHeader.V
		p.count, p.encoding = int(v1.NumValues), v1.Encoding
		p.values, err = c.pages.unpack(c.codec, data, size)
		if err == nil && c.leaf.MaxRepetitionLevel() > 0 {
			p.repeats, p.values, err = cutLevels(p.values, v1.RepetitionLevelEncoding)
		}
		if err == nil && c.leaf.MaxDefinitionLevel() > 0 {
			p.defined, p.values, err = cutLevels(p.values, v1.DefinitionLevelEncoding)
		}
	case format.DataPageV2:
		v2 := &h.DataPageHeaderV2.V
		repeats, defined := int(v2.RepetitionLevelsByteLength), int(v2.DefinitionLevelsByteLength)
		if repeats < 0 || defined < 0 || defined > len(data)-repeats {
			return p, errCut
		}
		p = page{int(v2.NumValues), v2.Encoding, data[:repeats], data[repeats : repeats+defined], data[repeats+defined:]}
		if !v2.IsCompressed.Valid || v2.IsCompressed.V {
			p.values, err = c.pages.unpack(c.codec, p.values, size)
		}
	default:
		err = errors.New("a page is of no known kind")
	}
	return p, err
}

// pageReader has what is used again from page to page.
type pageReader struct {
	in             bufio.Reader
	packed, output []byte
	zstd           *zstd.Decoder
	gzip           gzip.Reader
	brotli         *brotli.Reader
}

// unpack stops at the size that the header declares, where the library goes on for as long as the data does.
func (r *pageReader) unpack(codec format.CompressionCodec, data []byte, size int) (_ []byte, err error) {
	if codec == format.Uncompressed || len(data) == 0 {
		return data, nil
	}
	r.output = slices.Grow(r.output[:0], size+1)
	out, n := r.output[:size+1:size+1], 0
	switch codec {
	case format.Snappy:
		if n, err = snappy.DecodedLen(data); err == nil && n <= size {
			_, err = snappy.Decode(out, data)
		}
	case format.Lz4Raw:
		n, err = lz4.UncompressBlock(data, out)
	case format.Zstd:
		if r.zstd == nil { // with one block at a time it starts no goroutine, and the options are right
			r.zstd, _ = zstd.NewReader(nil, zstd.WithDecoderConcurrency(1), zstd.WithDecodeAllCapLimit(true))
		}
		out, err = r.zstd.DecodeAll(data, out[:0])
		n = len(out)
	case format.Gzip:
		if err = r.gzip.Reset(bytes.NewReader(data)); err == nil {
			n, err = fill(out, &r.gzip)
		}
	case format.Brotli:
		if r.brotli == nil {
			r.brotli = brotli.NewReader(nil)
		}
		if err = r.brotli.Reset(bytes.NewReader(data)); err == nil {
			n, err = fill(out, r.brotli)
		}
	default:
		return nil, fmt.Errorf("the compression %v is not one of snappy, gzip, zstd, brotli and lz4_raw", codec)
	}
	if err != nil || n > size {
		return nil, errors.New("a page does not unpack to the size that it declares")
	}
	return out[:n], nil
}

func fill(out []byte, r io.Reader) (int, error) {
	n, err := io.ReadFull(r, out)
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		err = nil // a stream that is cut short is for the library to find
	}
	return n, err
}
