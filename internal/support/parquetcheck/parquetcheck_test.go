package parquetcheck

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/parquet-go/parquet-go"
	"github.com/parquet-go/parquet-go/compress"
	"github.com/parquet-go/parquet-go/encoding/thrift"
	"github.com/parquet-go/parquet-go/format"
)

// sample has a column in each encoding.
type sample struct {
	Time  int64     `parquet:"time,delta"`
	Cells []float32 `parquet:"cells,list"`
	Amps  *float64  `parquet:"amps,optional,split"`
	Mode  string    `parquet:"mode,dict"`
	Date  string    `parquet:"date,delta"`
	Note  string    `parquet:"note"`
	On    bool      `parquet:"on"`
}

func written(tb testing.TB, rows int, options ...parquet.WriterOption) []byte {
	list := make([]sample, rows)
	for i := range list {
		list[i] = sample{
			Time: int64(i * i), Cells: make([]float32, i%4), Mode: fmt.Sprint(i % 3), Date: fmt.Sprint("day ", i), On: i%5 == 0,
		}
		if i%7 > 0 {
			list[i].Amps = new(float64(i))
		}
	}
	var file bytes.Buffer
	if err := parquet.Write(&file, list, options...); err != nil {
		tb.Fatal(err)
	}
	return file.Bytes()
}

func countRows(data []byte) (count int, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("%v", cause)
		}
	}()
	f, err := Open(bytes.NewReader(data), int64(len(data)))
	if err != nil {
		return 0, err
	}
	for i, group := range f.RowGroups() {
		if err := f.CheckGroup(i); err != nil {
			return count, err
		}
		rows := group.Rows()
		defer rows.Close()
		for n := 1; n > 0; count += n {
			if n, err = rows.ReadRows(make([]parquet.Row, 1)); err != nil && !errors.Is(err, io.EOF) {
				return count, err
			}
		}
	}
	return count, nil
}

var codecs = []compress.Codec{
	&parquet.Uncompressed, &parquet.Snappy, &parquet.Gzip, &parquet.Brotli, &parquet.Zstd, &parquet.Lz4Raw,
}

func TestSoundFilesPass(t *testing.T) {
	for _, codec := range codecs {
		for version := 1; version <= 2; version++ {
			file := written(t, 1000, parquet.Compression(codec), parquet.DataPageVersion(version), parquet.PageBufferSize(2048),
				parquet.MaxRowsPerRowGroup(700))
			if n, err := countRows(file); n != 1000 || err != nil {
				t.Errorf("%v, version %d: %d rows, %v", codec, version, n, err)
			}
		}
	}
}

func marshal(v any) []byte {
	data, err := thrift.Marshal(new(thrift.CompactProtocol), v)
	if err != nil {
		panic(err)
	}
	return data
}

func framed(pages, footer []byte) []byte {
	return append(binary.LittleEndian.AppendUint32(slices.Concat([]byte("PAR1"), pages, footer), uint32(len(footer))), "PAR1"...)
}

// forged is a file of one page, which says what it is told to.
type forged struct {
	rows, size int32
	kind       format.Type
	repetition format.FieldRepetitionType
	encoding   format.Encoding
	codec      format.CompressionCodec
	data       []byte
	// nesting is the number of groups around the column.
	nesting int
}

func (f forged) bytes() []byte {
	header := format.PageHeader{UncompressedPageSize: max(f.size, int32(len(f.data))), CompressedPageSize: int32(len(f.data))}
	header.DataPageHeader = thrift.New(format.DataPageHeader{
		NumValues: f.rows, Encoding: f.encoding, DefinitionLevelEncoding: format.RLE, RepetitionLevelEncoding: format.RLE,
	})
	page := append(marshal(&header), f.data...)
	schema := slices.Repeat([]format.SchemaElement{{Name: "group", NumChildren: thrift.New[int32](1)}}, 1+f.nesting)
	schema = append(schema, format.SchemaElement{Name: "v", Type: thrift.New(f.kind), RepetitionType: thrift.New(f.repetition)})
	column := format.ColumnMetaData{
		Codec: f.codec, NumValues: int64(f.rows), TotalCompressedSize: int64(len(page)), DataPageOffset: 4,
	}
	group := format.RowGroup{NumRows: int64(f.rows), Columns: []format.ColumnChunk{{MetaData: column}}}
	return framed(page, marshal(&format.FileMetaData{Version: 1, Schema: schema, RowGroups: []format.RowGroup{group}}))
}

func TestOversizedFiles(t *testing.T) {
	huge := binary.AppendUvarint(nil, 2e9)
	levels := func(runs ...byte) []byte { return append([]byte{byte(len(runs)), 0, 0, 0}, runs...) }
	ones := levels(append(binary.AppendUvarint(nil, 2*100_000), 1)...)
	prefixes, _ := parquet.DeltaBinaryPacked.EncodeInt32(nil, slices.Repeat([]int32{1 << 20}, 1000))
	type test struct {
		want string
		file []byte
	}
	tests := []test{
		{"declares more than it holds", framed(nil, append([]byte{0x29, 0xFC}, huge...))},
		{"declares more than it holds", framed(nil, append([]byte{0x68}, huge...))},
		{"nested too deeply", framed(nil, bytes.Repeat([]byte{0xFC}, 100_000))},
		{"more entries than", framed(nil, slices.Concat([]byte{0x29, 0xFC}, huge, make([]byte, mostEntries+1)))},
		{"footer is longer than the file", []byte("PAR1\xff\xff\xff\x7fPAR1")},
		{"nested beyond", forged{nesting: 20_000}.bytes()},
		{"declares 2000000000 rows", forged{rows: 2e9}.bytes()},
		{"page is larger", forged{rows: 1, size: 2e9}.bytes()},
		{"more values than it declares", forged{rows: 1, repetition: format.Optional, data: levels(append(huge, 1)...)}.bytes()},
		{"more values than it declares", forged{rows: 1, encoding: format.RLEDictionary, data: append([]byte{0}, huge...)}.bytes()},
		{"more values than it declares", forged{
			rows: 1, kind: format.Int64, encoding: format.DeltaBinaryPacked,
			data: slices.Concat([]byte{0x80, 1, 4}, huge, []byte{0}),
		}.bytes()},
		{"page is larger", forged{
			rows: 1000, kind: format.ByteArray, encoding: format.DeltaByteArray, data: slices.Repeat(prefixes, 2),
		}.bytes()},
		{"lists have more items", forged{rows: 100_000, repetition: format.Repeated, data: slices.Repeat(ones, 2)}.bytes()},
		{"does not unpack", forged{rows: 1, codec: format.Lz4Raw, data: []byte{0xFF, 0xFF}}.bytes()},
	}
	for _, codec := range codecs[1:] {
		zeros, _ := codec.Encode(nil, make([]byte, 1<<20))
		tests = append(tests, test{"does not unpack", forged{rows: 1, codec: codec.CompressionCodec(), data: zeros}.bytes()})
	}
	for i, c := range tests {
		if _, err := countRows(c.file); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%d: got %v\nwant %s", i, err, c.want)
		}
	}
}

// FuzzFile holds that no small file makes the library take much more than a page's worth of memory.
func FuzzFile(f *testing.F) {
	f.Add(written(f, 9))
	f.Add(written(f, 9, parquet.DataPageVersion(1), parquet.Compression(&parquet.Snappy)))
	f.Add(forged{rows: 8, repetition: format.Optional, data: []byte{2, 0, 0, 0, 16, 1, 0xAA}}.bytes())
	f.Add(forged{rows: 1, kind: format.Int64, encoding: format.DeltaBinaryPacked, data: []byte{0x80, 1, 4, 1, 0}}.bytes())
	f.Fuzz(func(t *testing.T, file []byte) {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		_, err := countRows(file)
		runtime.ReadMemStats(&after)
		if taken := after.TotalAlloc - before.TotalAlloc; taken > mostHeld {
			t.Fatalf("%d bytes took %d MiB: %v", len(file), taken>>20, err)
		}
	})
}
