package history

import (
	"io"
	"math"

	"github.com/parquet-go/parquet-go"
	"github.com/parquet-go/parquet-go/compress/zstd"
)

const (
	// rowGroupValues bounds what is held in memory before a row group is written.
	rowGroupValues = 16 << 20
	// parquetValues bounds a file, whose footer grows in memory with each row
	// group. It allows a day of 416 cells and 448 sensors at full rate.
	parquetValues = 800_000_000
)

type parquetWriter struct {
	file   *parquet.GenericWriter[any]
	fields []field
	rows   [1]parquet.Row
}

// orderedGroup keeps columns in the order given, where a parquet.Group sorts them by name.
type orderedGroup struct {
	parquet.Group
	fields []parquet.Field
}

func (g orderedGroup) Fields() []parquet.Field { return g.fields }

func openParquet(w io.Writer, fields []field) (rowWriter, error) {
	root := orderedGroup{Group: parquet.Group{}}
	options := []parquet.WriterOption{
		parquet.Compression(&zstd.Codec{Level: zstd.SpeedFastest, Concurrency: 1}),
		parquet.PageBufferSize(8 << 10), parquet.ColumnPageBuffers(parquet.NewChunkBufferPool(2 << 10)),
		parquet.MaxRowsPerRowGroup(int64(rowGroupValues / len(fields))),
	}
	for _, f := range fields {
		switch f.kind {
		case timeField:
			root.Group[f.name] = parquet.Encoded(parquet.Timestamp(parquet.Millisecond), &parquet.DeltaBinaryPacked)
		case numberField:
			root.Group[f.name] = parquet.Optional(parquet.Encoded(parquet.Leaf(parquet.DoubleType), &parquet.Plain))
		case textField:
			root.Group[f.name] = parquet.Optional(parquet.Encoded(parquet.String(), &parquet.Plain))
		}
		root.fields = append(root.fields, parquet.Group{f.name: root.Group[f.name]}.Fields()...)
	}
	options = append(options, parquet.NewSchema("history", root))
	return &parquetWriter{file: parquet.NewGenericWriter[any](w, options...), fields: fields}, nil
}

func (p *parquetWriter) write(row []value) error {
	values := p.rows[0][:0]
	for i, f := range p.fields {
		// A column's definition level is 1 where an optional value is present.
		switch v := row[i]; {
		case f.kind == timeField:
			values = append(values, parquet.Int64Value(v.number).Level(0, 0, i))
		case f.null(v):
			values = append(values, parquet.NullValue().Level(0, 0, i))
		case f.kind == numberField:
			values = append(values, parquet.DoubleValue(float64(v.number)/math.Pow10(f.decimals)).Level(0, 1, i))
		default:
			values = append(values, parquet.ByteArrayValue([]byte(v.text)).Level(0, 1, i))
		}
	}
	p.rows[0] = values
	_, err := p.file.WriteRows(p.rows[:])
	return err
}

func (p *parquetWriter) close() error { return p.file.Close() }
