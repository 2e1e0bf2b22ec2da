package logfile

import (
	"bytes"
	"strings"
	"testing"
	"time"

	"github.com/parquet-go/parquet-go"
)

type telemetry struct {
	Time    time.Time `parquet:"time,timestamp(microsecond)"`
	Current int32     `parquet:"current_a,decimal(1:9)"`
	Cells   []float32 `parquet:"cell_voltages,list"`
	Celsius *float64  `parquet:"temp1_c,optional"`
}

func parquetLog(t *testing.T) string {
	var file bytes.Buffer
	err := parquet.Write(&file, []telemetry{
		{trialStart, -15, []float32{3.301, 3.302}, new(25.5)},
		{trialStart.Add(90 * time.Second), 20, []float32{3.311, 3.312}, nil},
	}, parquet.MaxRowsPerRowGroup(1))
	if err != nil {
		t.Fatal(err)
	}
	return file.String()
}

func TestParquet(t *testing.T) {
	rows, _, err := readAll(write(t, parquetLog(t)), Options{})
	if got := show(rows); err != nil || got != strings.TrimSuffix(clean, "26")+"-" {
		t.Errorf("got %s, %v", got, err)
	}
}

func TestAParquetFileThatIsCutShort(t *testing.T) {
	file := parquetLog(t)
	for _, length := range []int{4, 100, len(file) - 1} {
		if _, _, err := readAll(write(t, file[:length]), Options{}); err == nil || !strings.Contains(err.Error(), "cut short") {
			t.Errorf("%d bytes: %v", length, err)
		}
	}
}
