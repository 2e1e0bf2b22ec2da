package web

import (
	"archive/zip"
	"encoding/csv"
	"errors"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/store/history"
)

// recordedSite serves a history of rack1 from noon: ten seconds of samples, a gap
// of five, and five more. At 3.0 s cell 217 reads 3.7 V once, and at 4.0 s it is unknown once.
func recordedSite(t *testing.T) (*site, *history.Store) {
	t.Helper()
	store, err := history.Open(t.TempDir(), history.DefaultSettings(), nil)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = store.Close() })
	high := rack.Alarm{
		Code: rack.CellOvervoltage, Level: rack.Trip, Place: rack.Reference().AtCell(217), Value: 3.7, Threshold: 3.65, Unit: "V",
	}
	events := map[int][]rack.Event{
		10:  {{Kind: rack.AlarmRaised, State: rack.Connected, Alarm: rack.Alarm{Code: rack.LinkDegraded, Level: rack.Notify}}},
		30:  {{Kind: rack.AlarmRaised, State: rack.Tripped, Alarm: high}, {Kind: rack.StateChanged, State: rack.Tripped}},
		160: {{Kind: rack.Commanded, State: rack.Standby, Command: rack.Reset, Source: "ctl from 127.0.0.1"}},
	}
	for i := range 200 {
		if i >= 100 && i < 150 {
			continue
		}
		s := healthy("rack1")
		s.Wall, s.Events = noon.Add(time.Duration(i)*rack.SnapshotPeriod), events[i]
		for n := range s.Events {
			s.Events[n].Wall = s.Wall
		}
		if odd, ok := map[int]rack.Maybe[rack.Voltage]{30: rack.Some(3700 * rack.Millivolt), 40: {}}[i]; ok {
			s.Cells[216].Voltage = odd
		}
		store.Recorder("rack1").Record(s)
	}
	if err := store.Recorder("rack1").Flush(t.Context()); err != nil {
		t.Fatal(err)
	}
	s := newSite(t, Options{History: store.Reader})
	s.rack1.change(func(r *rack.Snapshot) { r.Wall = noon.Add(20 * time.Second) })
	return s, store
}

func TestHistory(t *testing.T) {
	s, _ := recordedSite(t)
	s.start()
	const path = "/api/v1/racks/rack1/history?"
	s.get("/api/v1/session").is(200, `"history":true`)

	// 2026-03-01T12:00:00Z is Unix time 1772366400.
	s.get(path+"series=cell217,current&from=2026-03-01T12:00:02.9Z&to=2026-03-01T13:00:03.2+01:00&step=100ms").is(200,
		`{"step_ms":0,"time_ms":[1772366402900,1772366403000,1772366403100],`,
		`{"name":"cell217","unit":"V","min":[3.3,3.7,3.3],"mean":[3.3,3.7,3.3],"max":[3.3,3.7,3.3]}`,
		`{"name":"current","unit":"A","min":[-80.2,-80.2,-80.2]`, `"damaged":[]`)
	s.get(path+"series=cell217&from=2026-03-01T12:00:04Z&to=2026-03-01T12:00:04.2Z").is(200, `"mean":[null,3.3]`)

	// One of fifty samples at 3.7 V lifts the mean by 8 mV, and the gap is a point with no value.
	s.get(path+"series=cell217,sensor448&step=5s&from=2026-03-01T12:00:00Z").is(200,
		`{"step_ms":5000,"time_ms":[1772366400000,1772366405000,1772366410000,1772366415000],`,
		`"min":[3.3,3.3,null,3.3],"mean":[3.308`, `"max":[3.7,3.3,null,3.3]`, `{"name":"sensor448","unit":"C","min":[25,25,null,25]`)

	if recent := decode[curves](s.get(path + "series=soc").is(200)); recent.StepMS != 1000 || len(recent.TimeMS) != 16 {
		t.Errorf("by default the step is %d ms, with %d points", recent.StepMS, len(recent.TimeMS))
	}
	if all := decode[curves](s.get(path + "series=soc&step=100ms&from=0002-01-01T00:00:00Z&to=9999-01-01T00:00:00Z").is(200)); len(all.TimeMS) != 1 {
		t.Errorf("ten thousand years have %d points", len(all.TimeMS))
	}
	s.get("/api/v1/racks/rack2/history?series=soc").is(200, `"time_ms":[]`, `"min":[]`)

	for query, want := range map[string]string{
		"":                                     "series",
		"series=cel1":                          "is not a channel",
		"series=cell417":                       "rack1 has 416 cells",
		"series=sensor449":                     "rack1 has 448 sensors",
		"series=soc&from=today":                "such as 2026-03-01T12:00:00Z",
		"series=soc&step=0s":                   "such as 500ms",
		"series=soc&points=10001":              "points",
		"series=soc&from=2026-03-02T00:00:00Z": "an end after it",
		"series=soc" + strings.Repeat(",cell1", 16): "1 to 16",
	} {
		s.get(path+query).is(422, want)
	}
	s.get("/api/v1/racks/rack3/history?series=soc").is(404)
}

func TestEvents(t *testing.T) {
	s, _ := recordedSite(t)
	s.start()
	s.get("/api/v1/events").is(200,
		`{"events":[{"id":4,"time":"2026-03-01T12:00:16Z","rack":"rack1","kind":"command","state":"standby","command":"reset","source":"ctl from 127.0.0.1"}`,
		`"alarm":{"code":"cell-overvoltage","level":"trip","cell":217,"device":17,"bmu":5,"value":3.7,"threshold":3.65,"unit":"V","first":false,"acknowledged":false}`)
	for query, want := range map[string][]int64{
		"rack=rack1":       {4, 3, 2, 1},
		"rack=rack2":       nil,
		"kind=state":       {3},
		"level=notify":     {2, 1},
		"level=trip":       {2},
		"limit=2":          {4, 3},
		"limit=2&before=3": {2, 1},
		"from=2026-03-01T12:00:03Z&to=2026-03-01T12:00:16Z": {3, 2},
	} {
		var got []int64
		for _, e := range decode[eventList](s.get("/api/v1/events?"+query).is(200, `"events":[`)).Events {
			got = append(got, e.ID)
		}
		if !slices.Equal(got, want) {
			t.Errorf("%s gave %v, want %v", query, got, want)
		}
	}
	s.get("/api/v1/events?rack=rack3").is(404, "the racks are")
	for _, query := range []string{"limit=1001", "kind=alarm", "level=off", "from=2026-03-02T00:00:00Z&to=2026-03-01T00:00:00Z"} {
		s.get("/api/v1/events?" + query).is(422)
	}
}

const exportPath = "/api/v1/racks/rack1/export?"

func TestExport(t *testing.T) {
	s, _ := recordedSite(t)
	s.start()
	file := s.get(exportPath + "from=2026-03-01T12:00:03Z&to=2026-03-01T12:00:05Z").is(200)
	if got := file.header.Get("Content-Disposition"); got != "attachment; filename=rack1-20260301T120003Z.csv" || !strings.HasPrefix(file.header.Get("Content-Type"), "text/csv") {
		t.Errorf("the headers are %v", file.header)
	}
	rows, err := csv.NewReader(strings.NewReader(file.body)).ReadAll()
	if err != nil || len(rows) != 21 {
		t.Fatalf("%d rows, %v", len(rows), err)
	}
	if column := slices.Index(rows[0], "cell217_mv"); rows[1][column] != "3700" || rows[11][column] != "" {
		t.Errorf("cell 217 is %q, and then %q", rows[1][column], rows[11][column])
	}
	if lines := strings.Count(s.get(exportPath+"resolution=second").is(200).body, "\n"); lines != 16 {
		t.Errorf("15 seconds make %d lines", lines)
	}
	s.get(exportPath+"events=true").is(200, "cell-overvoltage", "ctl from 127.0.0.1")
	if body := s.get(exportPath + "format=parquet&resolution=second").is(200).body; !strings.HasPrefix(body, "PAR1") || !strings.HasSuffix(body, "PAR1") {
		t.Error("the Parquet file lacks its marks")
	}
	book := s.get(exportPath + "format=xlsx&resolution=second").is(200).body
	if _, err := zip.NewReader(strings.NewReader(book), int64(len(book))); err != nil {
		t.Errorf("the workbook: %v", err)
	}

	for _, format := range []string{"csv", "parquet", "xlsx"} {
		s.get(exportPath + "check=true&format=" + format).is(204)
	}
	for _, check := range []string{"", "&check=true"} {
		refusal := s.get(exportPath+"from=2026-03-02T00:00:00Z"+check).is(422, "its history runs from 2026-03-01T12:00:00")
		if refusal.header.Get("Content-Disposition") != "" {
			t.Error("a refusal would be saved as a file")
		}
	}
	s.get(exportPath+"format=xls").is(422, "format")
	s.get(exportPath+"statistic=max").is(422, "minute or hour")
	s.get("/api/v1/racks/rack3/export").is(404)
}

func TestExportFileNames(t *testing.T) {
	if got := fileName(history.Export{Rack: `../Süd "2"`, Events: true, Format: history.XLSX}); got != "_Süd_2_-events.xlsx" {
		t.Errorf("got %s", got)
	}
}

func TestATicketOpensOnlyAnExport(t *testing.T) {
	s, _ := recordedSite(t)
	s.loopback = false
	s.start()
	ticket := "ticket=" + decode[session](s.get("/api/v1/session", "Authorization", "Bearer "+s.readToken)).Ticket
	s.get(exportPath + "events=true").is(401)
	s.get(exportPath + "events=true&" + ticket + "0").is(401)
	s.get(exportPath+"events=true&"+ticket).is(200, "cell-overvoltage")
	s.get("/api/v1/events?" + ticket).is(401)
	s.get("/api/v1/session?"+ticket).is(422, "unknown query parameter")
	s.send("POST /api/v1/racks/rack1/reset?"+ticket, "").is(401)
}

func TestExportsAreBounded(t *testing.T) {
	s, _ := recordedSite(t)
	s.start()
	for range maxExports {
		s.exports <- struct{}{}
	}
	s.get(exportPath).is(429, "too many exports")
	s.get("/api/v1/racks/rack1/history?series=soc").is(200)
	s.exports.release()
	s.get(exportPath + "events=true").is(200)
}

// failingWriter stands for a connection that breaks after its first write.
type failingWriter struct {
	http.ResponseWriter
	writes int
}

func (w *failingWriter) Write(p []byte) (int, error) {
	if w.writes++; w.writes > 1 {
		return 0, errors.New("broken")
	}
	return w.ResponseWriter.Write(p)
}

func TestAnExportThatFailsOnTheWayDoesNotLookWhole(t *testing.T) {
	s, _ := recordedSite(t)
	s.options.Metrics = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		s.export(&failingWriter{ResponseWriter: w}, r, &exportInput{RackParam: RackParam{"rack1"}, Format: "csv"})
	})
	response := s.start().open("GET /metrics", "")
	defer response.Body.Close()
	if n, err := io.Copy(io.Discard, response.Body); !errors.Is(err, io.ErrUnexpectedEOF) {
		t.Errorf("the download ended after %d bytes with %v", n, err)
	}
}

func TestWithoutAReadableHistory(t *testing.T) {
	failed, store := recordedSite(t)
	failed.start()
	if err := store.Close(); err != nil {
		t.Fatal(err)
	}
	none := startSite(t, Options{})
	for _, path := range []string{"/api/v1/racks/rack1/history?series=soc", "/api/v1/events", exportPath} {
		failed.get(path).is(503, "the history cannot be read")
		none.get(path).is(404, "keeps no history")
	}
	failed.get("/api/v1/racks/rack1").is(200)
}
