package logfile

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/xuri/excelize/v2"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/japanese"
	"golang.org/x/text/encoding/simplifiedchinese"
	"golang.org/x/text/encoding/unicode"

	"github.com/rackbms/rackbms/internal/rack"
)

func write(tb testing.TB, content string) string {
	tb.Helper()
	path := filepath.Join(tb.TempDir(), "log.csv")
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		tb.Fatal(err)
	}
	return path
}

func readAll(path string, o Options) (rows []Row, notices string, err error) {
	var told []string
	o.Notice = func(s string) { told = append(told, s) }
	r, err := Open(path, o)
	if err != nil {
		return nil, "", err
	}
	defer r.Close()
	for {
		var row Row
		if err := r.Next(&row); errors.Is(err, io.EOF) {
			return rows, strings.Join(told, "\n"), nil
		} else if err != nil {
			return nil, "", err
		}
		rows = append(rows, row)
	}
}

// show prints rows as "seconds amperes volts... degrees...", with "-" for a gap.
func show(rows []Row) string {
	var lines []string
	for _, row := range rows {
		fields := []string{fmt.Sprint(row.At.Seconds()), figure(row.Current, rack.Ampere)}
		for _, v := range row.Cells {
			fields = append(fields, figure(v, rack.Volt))
		}
		for _, c := range row.Temperatures {
			fields = append(fields, figure(c, rack.Degree))
		}
		lines = append(lines, strings.Join(fields, " "))
	}
	return strings.Join(lines, " | ")
}

func figure[Q rack.Quantity](m rack.Maybe[Q], unit Q) string {
	if !m.Valid {
		return "-"
	}
	return fmt.Sprint(rack.In(m.Value, unit))
}

func encode(e encoding.Encoding, s string) string {
	out, err := e.NewEncoder().String(s)
	if err != nil {
		panic(err)
	}
	return out
}

const (
	header = "time_s,current_a,cell1_mv,cell2_mv,temp1_c\n"
	body   = "0,-1.5,3301,3302,25.5\n90,2,3311,3312,26\n"
	clean  = "0 -1.5 3.301 3.302 25.5 | 90 2 3.311 3.312 26"
)

var replace = strings.NewReplacer

// withTimes is the clean log with other times.
func withTimes(first, second string) string {
	return "time,current_a,cell1_mv,cell2_mv,temp1_c\n" + first + ",-1.5,3301,3302,25.5\n" + second + ",2,3311,3312,26\n"
}

func TestVariantsReadAsTheCleanLog(t *testing.T) {
	utf16 := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)
	german := replace(",", ";", ".", ",").Replace
	for name, c := range map[string]struct {
		file string
		o    Options
	}{
		"clean":             {file: header + body},
		"marked":            {file: "\ufeff" + header + body},
		"UTF-16":            {file: encode(utf16, replace(",", "\t", "\n", "\r\n").Replace(header+body))},
		"GBK":               {file: encode(simplifiedchinese.GBK, "电池组测试\n时间(s),总电流(A),单体电压1,单体电压2,温度1(℃)\n"+body)},
		"Windows-1252":      {file: encode(charmap.Windows1252, "Zeit [s];Strom [A];Zelle 1 [mV];Zelle 2 [mV];Temperatur 1 [°C]\n"+german(body))},
		"Shift JIS":         {encode(japanese.ShiftJIS, "時間,電流,V1,V2,温度1\n"+body), Options{Encoding: "shift_jis"}},
		"decimal commas":    {file: "t;I;V1;V2;T1\n0;-1,5;3,301;3,302;25,5\n90;2;3,311;3,312;26\n"},
		"quoted commas":     {file: "t,I,V1,V2,T1\n0,\"-1,5\",\"3,301\",\"3,302\",\"25,5\"\n90,2,\"3,311\",\"3,312\",26\n"},
		"thousands commas":  {file: header + "0,-1.5,\"3,301\",\"3,302\",25.5\n90,2,\"3,311\",\"3,312\",26\n"},
		"thousands points":  {file: german(header) + "0;-1,5;3.301;3 302;25,5\n90;2;3.311;3\u00a0312,0;26\n"},
		"spaces":            {file: replace(",", "   ").Replace(header + body)},
		"titles":            {file: "sep=,\nRack 7\nStart time,2026-01-02,Voltage,3.3\nCells,2,3\n\n,,Cells,,\n" + header + "\n" + body + ",,,,\nEnd of log\n"},
		"row of units":      {file: "Time,Current,Cell 1,Cell 2,Temp 1\n(min),[mA],V,mV,°F\n0,-1500,3.301,3302,77.9\n1.5,2000,3.311,3312,78.8\n"},
		"units in fields":   {file: "time,current,v1,v2,t1\n0 s,−1500 mA,3.301V,3302 mV,25.5 °C\n90 s,２A,3.311V,3312 mV,26℃\n"},
		"scaled units":      {file: "t(s),I(0.1A),V1(0.1mV),V2(mV),T1(0.1℃)\n0,-15,33010,3302,255\n90,20,33110,3312,260\n"},
		"exponents":         {file: header + "0e0,-1.5E+00,3.301e3,3302.0,25.5\n9e1,+2,3311,3312,26\n"},
		"minus in brackets": {file: header + strings.Replace(body, "-1.5", "(1.5)", 1)},
		"minus last":        {file: header + strings.Replace(body, "-1.5", "1.5-", 1)},
		"other columns":     {file: "temp1_c,Max Cell (V),cell2_mv,voltage_v,cell1_mv,Step Time (s),note,current_a,time_s\n25.5,9,3302,6.6,3301,5,\"a,\nb\",-1.5,0\n26,9,3312,6.6,3311,1,,2,90\n"},
		"modules":           {file: "time_s,current_a,BMU2_Cell1,BMU1_Cell9,temp\n0,-1.5,3302,3301,25.5\n90,2,3312,3311,26\n"},
		"header again":      {file: header + strings.Replace(body, "\n", "\n"+header, 1)},
		"cut short":         {file: header + body + "100,2,33"},
		"date and time":     {file: "Date,Time,I,V1,V2,T1\n31.12.2025,23:59:00,-1.5,3301,3302,25.5\n01.01.2026,00:00:30,2,3311,3312,26\n"},
		"RFC 3339":          {file: withTimes("2026-03-01T10:00:00.25Z", "2026-03-01T15:31:30.25+05:30")},
		"bare offset":       {file: withTimes("2026-03-01 10:00:00 UTC", "2026-03-01 05:01:30 -0500")},
		"one unclear date":  {file: withTimes("01/02/2026 10:00", "01/02/2026 10:01:30")},
		"month first":       {file: withTimes("1/12/2026 11:59:00 PM", "1/13/2026 12:00:30 AM")},
		"order given":       {withTimes("01/02/26 23:59:00", "02/02/26 00:00:30"), Options{DateOrder: "dmy"}},
		"month names":       {file: withTimes("28-Feb-26 23:59:00", `"Sun, March 1st, 2026 00:00:30"`)},
		"Chinese dates":     {file: withTimes("2026年3月1日 11时59分00秒", "2026/3/1 下午 12:00:30")},
		"compact dates":     {file: withTimes("20260301100000", "20260301T100130")},
		"time of day":       {file: withTimes("23:59:00", "00:00:30")},
		"long spans":        {file: withTimes("99:59:00", "100:00:30")},
		"clocks go back":    {withTimes("2026-10-25 02:59:00", "2026-10-25 02:00:30"), Options{TimeZone: "Europe/Berlin"}},
		"clocks go on":      {withTimes("2026-03-08 01:59:00", "2026-03-08 03:00:30"), Options{TimeZone: "America/New_York"}},
		"flipped":           {header + "0,1.5,3301,3302,25.5\n90,-2,3311,3312,26\n", Options{FlipCurrent: true}},
		"names given": {"Run 4\nwhen,shunt [mA],AI_0,AI_1,probe\n0,-1500,3301,3302,25.5\n90,2000,3311,3312,26\n",
			Options{TimeColumn: []string{"When"}, CurrentColumn: "shunt [mA]", CellColumns: []string{"ai_*"}, TemperatureColumns: []string{"probe"}}},
		"no header": {german(body),
			Options{TimeColumn: []string{"1"}, CurrentColumn: "2", CellColumns: []string{"3-4"}, TemperatureColumns: []string{"5"}}},
		"numbers as header": {"Time,Current,1,2,Temp\n" + body, Options{CellColumns: []string{"3", "4"}}},
	} {
		t.Run(name, func(t *testing.T) {
			rows, _, err := readAll(write(t, c.file), c.o)
			if got := show(rows); err != nil || got != clean {
				t.Errorf("got %s, %v", got, err)
			}
		})
	}
}

func TestRefusalsNameTheCause(t *testing.T) {
	drifting := "time_s,current_a,voltage_v\n"
	for i := range 100 {
		drifting += fmt.Sprintf("%d,10,%d mV\n", 60*i, 3300-i)
	}
	for name, c := range map[string]struct {
		file, want string
		o          Options
	}{
		"empty":           {file: "", want: "log.csv: the file is empty"},
		"no rows":         {file: header, want: ":1: there are no rows"},
		"binary":          {file: "\x7fELF\x02\x01\x01\x00\x00\x00\x00\x01", want: "not a text file"},
		"old workbook":    {file: "\xd0\xcf\x11\xe0\xa1\xb1", want: "old XLS"},
		"broken workbook": {file: "PK\x03\x04junk", want: "cannot read this as an XLSX"},
		"no time":         {file: "x,I,V1\n1,2,3.3\n", want: `no column of time (the header has "x", "I", "V1"); name it with --time-column`},
		"no header":       {file: body, want: "the file has no header"},
		"day or month":    {file: withTimes("01/02/2026 23:59:00", "02/02/2026 00:00:30"), want: `:3: the date in "02/02/2026 00:00:30" is ambiguous: the day or the month may come first; give --date-order dmy or mdy`},
		"wrong order":     {withTimes("13/02/2026 23:59:00", "14/02/2026 00:00:30"), "not a date in the order mdy", Options{DateOrder: "mdy"}},
		"clock change":    {file: withTimes("2026-10-25 02:59:00", "2026-10-25 02:00:30"), want: "--time-zone"},
		"backwards":       {file: withTimes("90", "0"), want: `:3: the time goes back from "90" to "0"`},
		"days":            {file: withTimes("46082.5", "46082.501"), want: "--time-unit d"},
		"sign by steps":   {file: header + "0,1.5,3301,3302,25.5\n90,-2,3311,3312,26\n", want: "--flip-current"},
		"sign by drift":   {file: drifting, want: "moves against the charge"},
		"which mark":      {file: "t;I;V1\n0;1,250;3301\n1;1,250;3301\n", want: "--decimal comma"},
		"bare commas":     {file: header + "0,-1,5,3301,3302,25,5\n", want: "semicolons"},
		"word":            {file: header + "0,about 2,3301,3302,25\n", want: `:2: "about 2" in "current_a" is not a number`},
		"wrong unit":      {file: "time_s,cell1_v\n0,3301\n", want: "--voltage-unit"},
		"rack voltage":    {file: "time_s,voltage\n0,1372.4\n", want: "--cell-columns"},
		"two currents":    {file: "time_s,current1,current2,V1\n0,1,2,3.3\n", want: "--current-column"},
		"same number":     {file: "time_s,cell1,Cell 01\n0,3.3,3.3\n", want: "have the same number"},
		"another table":   {file: header + body + "time_s,cell2_mv,cell1_mv\n100,3301,3302\n", want: ":4: a second header"},
		"open quote":      {file: header + body + "\"100,2\n" + body, want: ":4: a quote opens"},
		"long line":       {file: strings.Repeat("x", 2<<20), want: ":1: the line is longer than the limit of 1 MiB"},
		"many columns":    {file: strings.Repeat("x,", 20000), want: "limit of 16384"},
		"misspelt":        {header + body, `did you mean "current_a"?`, Options{CurrentColumn: "curremt_a"}},
		"out of range":    {header + body, "columns run from 1 to 5", Options{CellColumns: []string{"3-9"}}},
		"bad flag":        {header + body, "use A, mA or kA", Options{CurrentUnit: "V"}},
	} {
		t.Run(name, func(t *testing.T) {
			if _, _, err := readAll(write(t, c.file), c.o); err == nil || !strings.Contains(err.Error(), c.want) {
				t.Errorf("got %v, want %s", err, c.want)
			}
		})
	}
}

func TestGapsAreToldAndNeverNumbers(t *testing.T) {
	rows, notices, err := readAll(write(t, "time_s,current_a,cell1_mv,cell2_mv,soc_ref\n"+
		"0,,3301,65535,1\n1,NaN,#N/A,0,1\n,1,3300,3300,1\n1,1,3301\nMean,1,3300,3300,1\n"), Options{})
	if got, want := show(rows), "0 - 3.301 - | 1 - - - | 1 1 3.301 -"; err != nil || got != want {
		t.Errorf("got %s, %v", got, err)
	}
	for _, want := range []string{
		`columns not read: "soc_ref"`, `blank fields, taken as gaps: 2, the first on line 2 in "current_a"`,
		`impossible values, taken as gaps: 2, the first on line 2 in "cell2_mv" ("65535")`,
		"no value, taken as gaps: 2", "rows with no time, skipped: 2", "same time as the row before: 1", "too few fields",
	} {
		if strings.Count(notices, want) != 1 {
			t.Errorf("want %q once in:\n%s", want, notices)
		}
	}
}

func TestALaterDateSettlesTheOrder(t *testing.T) {
	file := "time,v1\n"
	start := time.Date(2026, 2, 1, 0, 0, 0, 0, time.UTC)
	for i := range 2 * sampleRows {
		file += start.Add(time.Duration(i)*10*time.Minute).Format("01/02/2006 15:04") + ",3.3\n"
	}
	rows, _, err := readAll(write(t, file), Options{})
	if err != nil || rows[len(rows)-1].At != (2*sampleRows-1)*10*time.Minute {
		t.Errorf("%d rows, %v", len(rows), err)
	}
}

func TestCellsKeepTheLogsNumbers(t *testing.T) {
	for heading, want := range map[string]string{"V10,V2,V7": "[2 7 10]", "cell0,cell1,cell2": "[1 2 3]", "M1C1,M1C2,M2C1": "[1 2 3]"} {
		r, err := Open(write(t, "time_s,"+heading+"\n0,3.3,3.3,3.3\n"), Options{})
		if err != nil {
			t.Fatal(err)
		}
		if got := fmt.Sprint(r.Cells()); got != want || r.NeedCurrent() == nil {
			t.Errorf("%s: cells %s, current %v", heading, got, r.HasCurrent())
		}
		r.Close()
	}
}

func TestHeadings(t *testing.T) {
	for q, names := range map[quantity]string{
		elapsed:     "time_s|Test_Time(s)|time/s|Timestamp|Date Time|t|seconds|Time (hh:mm:ss)|采集时间|time_ms|Elapsed [h]",
		current:     "current_a|I/mA|Pack Current (A)|amps|PackCurrent|电流(A)|Current_measured",
		voltage:     "Cell 1 (V)|cell001_mv|V1|单体电压1|CellVolt12|vcell3|U_7|Ewe/V|1号单体电压|Cell #4|C1|voltage_v|电芯1电压(mV)|cell1v",
		temperature: "temp01_c|T1|Temperature (°C)|Cell 1 Temp|NTC3|温度1|Aux_Temperature_1(C)|temp_degC|T/K|sensor001_c",
		quantities:  "soc_ref|status|cell_min|cell_v_min|Max Cell Voltage|charge_limit_a|Ns|12v Bat Volts|Cell 1 (%)|Max Temp No|Circuit Temperature (°C)|Amp-hr|Capacity(Ah)|cycle|state|cells|Cell 1 Balance|cell1_mohm|index|No",
	} {
		for name := range strings.SplitSeq(names, "|") {
			if h, ok := parseHeading(name); ok != (q != quantities) || ok && h.quantity != q {
				t.Errorf("%q: known %v as quantity %d, want %d", name, ok, h.quantity, q)
			}
		}
	}
}

func TestWorkbook(t *testing.T) {
	book := excelize.NewFile()
	defer book.Close()
	must := func(err error) {
		if t.Helper(); err != nil {
			t.Fatal(err)
		}
	}
	start := time.Date(2026, 2, 1, 23, 59, 0, 0, time.UTC)
	must(book.SetCellValue("Sheet1", "A1", "Notes on the test"))
	rounded, err := book.NewStyle(&excelize.Style{NumFmt: 1})
	must(err)
	for _, name := range []string{"Data", "Second"} {
		_, err := book.NewSheet(name)
		must(err)
		must(book.SetSheetRow(name, "B3", &[]any{"Time", "Current (A)", "Cell 1 (V)", "Cell 2 (V)", "Temp 1"}))
		must(book.SetSheetRow(name, "B4", &[]any{start, "-1,5", 3.301, 3.302, 25.5}))
		must(book.SetSheetRow(name, "B6", &[]any{start.Add(90 * time.Second), 2, 3.311, 3.312, 26}))
		must(book.SetCellStyle(name, "D4", "F6", rounded))
	}
	must(book.SetCellValue("Second", "F6", nil))
	path := filepath.Join(t.TempDir(), "log.xlsx")
	must(book.SaveAs(path))

	rows, notices, err := readAll(path, Options{})
	if got := show(rows); err != nil || got != clean || !strings.Contains(notices, `only sheet "Data" is read`) {
		t.Errorf("got %s, %v\n%s", got, err, notices)
	}
	rows, _, err = readAll(path, Options{Sheet: "second"})
	if got := show(rows); err != nil || got != strings.TrimSuffix(clean, "26")+"-" {
		t.Errorf("the second sheet gave %s, %v", got, err)
	}
}

func TestCurveTables(t *testing.T) {
	for _, file := range []string{
		"soc,v_discharge,v_charge\n0.005,,2.9\n1,3.401,3.5\n",
		"My cell\nCharge (mV);Discharge (mV);SOC (%)\n2900;;0,5\n\n3.500;3.401;100 %\n",
	} {
		points, err := ReadCurves(write(t, file), Options{})
		got := ""
		for _, p := range points {
			got += fmt.Sprint(p.SOC, " ", figure(p.Discharge, rack.Volt), " ", figure(p.Charge, rack.Volt), ";")
		}
		if want := "0.5 % - 2.9;100 % 3.401 3.5;"; err != nil || got != want {
			t.Errorf("%q gave %s, %v", file, got, err)
		}
	}
	if _, err := ReadCurves(write(t, "soc,v_charge\n0,3\n"), Options{}); err == nil || !strings.Contains(err.Error(), "no column v_discharge") {
		t.Errorf("with a curve missing: %v", err)
	}
}

func FuzzRead(f *testing.F) {
	f.Add(header + body)
	f.Add(withTimes("01/02/2026 23:59:00", "13/02/2026 00:00:30"))
	f.Add("Date;Time;I;V1\n;;A;V\n1.2.26;1:00;\"1,5\";3,3\n")
	for _, name := range []string{"Home Assistant", "InfluxDB 2", "lists", "cell after cell", "a row for each message", "numbers under group names"} {
		lines := strings.SplitAfter(packLayouts[name].file, "\n")
		f.Add(strings.Join(slices.Concat(lines[:5], lines[len(lines)-4:]), ""))
	}
	f.Add("Step,Time,Amps,Volts,Md,Ah\n1,0:00:01,1,3.3,C,0\n1,0:00:09,1,3.4,C,1\n2,0:00:02,1,3.2,D,2\n")
	f.Add("soc,v_discharge,v_charge,temp\n0.005,,2.9,25\n")
	f.Fuzz(func(t *testing.T, file string) {
		path := write(t, file)
		rows, _, _ := readAll(path, Options{})
		for i := 1; i < len(rows); i++ {
			if rows[i].At < rows[i-1].At || len(rows[i].Cells) != len(rows[0].Cells) {
				t.Fatalf("rows out of order or shape: %s", show(rows))
			}
		}
		if points, err := ReadCurves(path, Options{}); err == nil && len(points) == 0 {
			t.Fatal("an empty curve table was taken")
		}
	})
}

// BenchmarkRead reports the live heap at the last row, which must not grow with the log.
func BenchmarkRead(b *testing.B) {
	for _, rows := range []int{100_000, 1_000_000} {
		b.Run(fmt.Sprint(rows, "-rows"), func(b *testing.B) {
			var file strings.Builder
			file.WriteString("time_s,current_a,voltage_v,temperature_c,soc_ref\n")
			for i := range rows {
				fmt.Fprintf(&file, "%d,%d.2438,3.%d686,25,0.1989\n", i, i/10%2, i/10%2)
			}
			path := write(b, file.String())
			b.SetBytes(int64(file.Len()))
			file.Reset()
			var memory runtime.MemStats
			for b.Loop() {
				r, err := Open(path, Options{})
				for row := new(Row); err == nil; {
					err = r.Next(row)
				}
				if !errors.Is(err, io.EOF) {
					b.Fatal(err)
				}
				runtime.GC()
				runtime.ReadMemStats(&memory)
				r.Close()
			}
			b.ReportMetric(float64(memory.HeapAlloc)/1e6, "heap-MB")
		})
	}
}
