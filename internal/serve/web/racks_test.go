package web

import (
	"bufio"
	"context"
	"encoding/json"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/serve/servetest"
	"github.com/rackbms/rackbms/internal/serve/view"
)

func TestRackObject(t *testing.T) {
	s := startSite(t, Options{})
	s.rack1.change(func(r *rack.Snapshot) {
		r.Cells[1].Voltage.Valid = false
		r.Alarms = []rack.Alarm{{
			Code: rack.CellOvervoltage, Level: rack.Trip, Place: r.Topology.AtCell(217), Value: 3.7, Threshold: 3.65, Unit: "V",
		}}
	})
	s.get("/api/v1/racks/rack1").is(200,
		`{"name":"rack1","state":"connected","voltage_v":1372.8,"current_a":-80.2,`, `"soc_pct":61.5`,
		`"charge_limit_a":140,"discharge_limit_a":120`,
		`"cells":[{"cell":1,"voltage_v":3.3,"age_ms":31,"balancing":false},{"cell":2,"voltage_v":null,`,
		`"sensors":[{"sensor":1,"temperature_c":25,"age_ms":210}`,
		`"alarms":[{"code":"cell-overvoltage","level":"trip","cell":217,"device":17,"bmu":5,"value":3.7,"threshold":3.65`)

	list := s.get("/api/v1/racks").is(200, `{"racks":[{"name":"rack1"`, `{"name":"rack2"`)
	if strings.Contains(list.body, `"cells"`) || strings.Contains(list.body, `"sensors"`) {
		t.Error("the list holds cells or sensors")
	}
	s.get("/api/v1/racks/rack2/condition").is(200, `{"soh_pct":null,"cells":[],"findings":[],"spread":null}`)
	s.get("/api/v1/racks/rack2/link").is(200, `"kind":"wireless"`, `{"bmu":8,"online":false`)
}

func TestWrongRequestsAreExplained(t *testing.T) {
	s := startSite(t, Options{})
	s.get("/api/v1/racks/rack3").is(404, "the racks are rack1, rack2")
	s.get("/api/v1/rack").is(404, "openapi.json")
	s.get("/api/v1/racks?colour=rack1").is(422, "unknown query parameter", "colour")
	s.get("/api/v1/racks/rack1/faults").is(404, "no such route")
	s.get("/metrics").is(404, "no such page")
	s.operate("POST /api/v1/racks/rack1/start", "").is(404)
	s.operate("POST /api/v1/racks/rack3/reset", "").is(404, "the racks are")
	if a := s.get("/api/v1/racks/rack1/reset").is(405, "use POST"); a.header.Get("Allow") != "POST" {
		t.Errorf("Allow is %q", a.header.Get("Allow"))
	}
	if got := s.rack1.received(); got != "" {
		t.Errorf("the rack received %q", got)
	}
}

func TestCommandsReachTheirRackWithTheirSource(t *testing.T) {
	s := startSite(t, Options{})
	var want []string
	for _, c := range []string{"connect", "disconnect", "reset", "recover", "unlock", "sleep", "wake"} {
		s.operate("POST /api/v1/racks/rack2/"+c, "").is(200, `{"rack":"rack2","command":"`+c+`","state":"connected"}`)
		want = append(want, c+" by api from 127.0.0.1")
	}
	token := "Bearer " + s.controlToken
	s.send("POST /api/v1/racks/rack2/reset", "", "Authorization", token, "Origin", s.URL()).is(200)
	s.send("POST /api/v1/racks/rack2/reset", "", "Authorization", token, "User-Agent", CtlAgent).is(200)
	want = append(want, "reset by dashboard from 127.0.0.1", "reset by ctl from 127.0.0.1")
	if got := s.rack2.received(); got != strings.Join(want, "; ") || s.rack1.received() != "" {
		t.Errorf("rack2 received %q, and rack1 %q", got, s.rack1.received())
	}
	if log := s.logged.String(); strings.Count(log, "command accepted") != len(want) || strings.Contains(log, s.controlToken) {
		t.Errorf("the log is:\n%s", log)
	}
}

func TestCommandsThatFail(t *testing.T) {
	s := startSite(t, Options{})
	s.rack1.answerWith(&rack.RefusedError{Command: rack.Reset, Reason: "cell 217 is still too high"})
	s.operate("POST /api/v1/racks/rack1/reset", "").is(409, "reset refused: cell 217 is still too high")
	s.rack1.answerWith(context.DeadlineExceeded)
	s.operate("POST /api/v1/racks/rack1/connect", "").is(503, "connect was not confirmed")
	s.rack1.answerWith(&rack.DroppedError{Why: rack.ErrExpired})
	s.operate("POST /api/v1/racks/rack1/connect", "").is(503, "connect was not carried out, and will not be")
	for _, want := range []string{`"command refused" rack=rack1 command=reset source="api from 127.0.0.1"`, "command not confirmed"} {
		if !strings.Contains(s.logged.String(), want) {
			t.Errorf("%q is not in the log:\n%s", want, s.logged)
		}
	}
}

func TestAnOddNameIsARack(t *testing.T) {
	s := startSite(t, Options{Racks: []rack.Handle{newFakeRack("Halle 2/Süd <b>")}})
	if r := decode[view.Rack](s.get("/api/v1/racks/Halle%202%2FS%C3%BCd%20%3Cb%3E").is(200)); r.Name != "Halle 2/Süd <b>" {
		t.Errorf("the name is %q", r.Name)
	}
}

func TestHealth(t *testing.T) {
	disk := make(chan rack.Health, 1)
	s := startSite(t, Options{Health: func() []rack.Health { return []rack.Health{<-disk} }})
	check := func(diskOK bool, status int, parts ...string) {
		t.Helper()
		disk <- rack.Health{Part: "history", OK: diskOK, Detail: "a detail"}
		s.get("/api/v1/health").is(status, parts...)
	}
	s.rack1.change(func(r *rack.Snapshot) { r.State = rack.Tripped })
	s.rack2.change(func(r *rack.Snapshot) { r.State, r.Link.Up = rack.Asleep, false })
	check(true, 200, `{"ok":true,"version":"1.2.3"`)
	check(false, 503, `{"ok":false`, `{"part":"history","ok":false,"detail":"a detail"}`)
	s.rack2.change(func(r *rack.Snapshot) { r.Link.Up, r.Link.Detail = false, "the port is gone" })
	check(true, 503, `{"part":"rack rack2","ok":false,"detail":"the port is gone"}`)
	s.rack2.change(func(r *rack.Snapshot) { r.Alarms = []rack.Alarm{{Code: rack.ControllerFault, Level: rack.Trip}} })
	check(true, 503, `{"part":"rack rack2","ok":false,"detail":"controller-fault"}`)
}

// nextMessage reads one server-sent event.
func nextMessage(t *testing.T, stream *bufio.Reader) (event, data string) {
	t.Helper()
	for {
		line, err := stream.ReadString('\n')
		if err != nil {
			t.Fatal(err)
		}
		switch field, value, _ := strings.Cut(strings.TrimSpace(line), ": "); field {
		case "event":
			event = value
		case "data":
			data = value
		case "":
			return event, data
		}
	}
}

func TestStreamFollowsTheRack(t *testing.T) {
	for name, headers := range map[string][]string{"plain": nil, "compressed": {"X-Forwarded-For", "192.0.2.1"}} {
		t.Run(name, func(t *testing.T) {
			s := startSite(t, Options{})
			response := s.open("GET /api/v1/stream?rack=rack2&every_ms=100", "", append(headers, "Authorization", "Bearer "+s.readToken)...)
			defer response.Body.Close()
			if got := response.Header.Get("Content-Type"); got != "text/event-stream" || response.Uncompressed != (headers != nil) {
				t.Fatalf("the type is %q, and compressed is %v", got, response.Uncompressed)
			}
			stream := bufio.NewReader(response.Body)
			if event, data := nextMessage(t, stream); event != "racks" || !strings.HasPrefix(data, `{"racks":[{"name":"rack1"`) {
				t.Fatalf("the first message is %s: %.80s", event, data)
			}
			s.rack2.change(func(r *rack.Snapshot) { r.State = rack.Tripped })
			servetest.Eventually(t, "the trip", func() bool {
				event, data := nextMessage(t, stream)
				var r view.Rack
				return event == "rack" && json.Unmarshal([]byte(data), &r) == nil &&
					r.Name == "rack2" && r.State == "tripped" && len(r.Cells) == 416
			})
			s.stop()
			if _, err := io.Copy(io.Discard, stream); err != nil {
				t.Errorf("the stream did not end cleanly with the server: %v", err)
			}
		})
	}
}

func TestStreamRefusals(t *testing.T) {
	s := newSite(t, Options{})
	s.streams = make(slots, 1)
	s.start()
	s.get("/api/v1/stream?rack=rack3").is(404, "the racks are")
	s.get("/api/v1/stream?every_ms=1").is(422, "every_ms")
	servetest.Eventually(t, "a free slot", func() bool { return len(s.streams) == 0 })
	first := s.open("GET /api/v1/stream", "")
	s.get("/api/v1/stream").is(http.StatusTooManyRequests, "too many live streams")
	first.Body.Close()
	servetest.Eventually(t, "the closed stream's slot", func() bool { return len(s.streams) == 0 })
}

func BenchmarkRackObject(b *testing.B) {
	snapshot := healthy("rack1")
	b.ReportAllocs()
	for b.Loop() {
		if err := json.NewEncoder(io.Discard).Encode(view.NewRack(snapshot)); err != nil {
			b.Fatal(err)
		}
	}
}
