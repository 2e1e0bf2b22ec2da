package web

import (
	"context"
	"encoding/json"
	"io"
	"log/slog"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/serve/servetest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var noon = time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC)

// healthy returns a connected reference rack whose cells are at 3.3 V and 25 C.
func healthy(name string) *rack.Snapshot {
	t := rack.Reference()
	s := &rack.Snapshot{
		Name: name, Topology: t, Wall: noon, State: rack.Connected, CellStep: 100_000,
		Voltage: rack.Some(rack.Of(1372.8, rack.Volt)), Current: rack.Some(rack.Of(-80.2, rack.Ampere)),
		Limits:   rack.Limits{Charge: rack.Limit{Current: 140 * rack.Ampere}, Discharge: rack.Limit{Current: 120 * rack.Ampere}},
		Estimate: rack.Estimate{SOC: rack.Some(rack.Of(61.5, rack.Percent))},
		Cells:    make([]rack.CellState, t.Cells()), Sensors: make([]rack.SensorState, t.Sensors()),
		Link: rack.LinkReport{Kind: rack.Wireless, Up: true, Nodes: make([]rack.NodeReport, t.BMUs)},
	}
	for i := range s.Cells {
		s.Cells[i] = rack.CellState{Voltage: rack.Some(3300 * rack.Millivolt), Age: 31 * time.Millisecond}
	}
	for i := range s.Sensors {
		s.Sensors[i] = rack.SensorState{Temperature: rack.Some(25 * rack.Degree), Age: 210 * time.Millisecond}
	}
	return s
}

// fakeRack shows the snapshot that it is given, and notes the commands that reach it.
type fakeRack struct {
	mu       sync.Mutex
	snapshot *rack.Snapshot
	answer   error
	commands []string
}

func newFakeRack(name string) *fakeRack { return &fakeRack{snapshot: healthy(name)} }

func (f *fakeRack) Name() string               { return f.Snapshot().Name }
func (f *fakeRack) SetFault(rack.Code, string) {}

func (f *fakeRack) Snapshot() *rack.Snapshot {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.snapshot
}

func (f *fakeRack) Command(_ context.Context, c rack.Command, source string) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.commands = append(f.commands, string(c)+" by "+source)
	return f.answer
}

func (f *fakeRack) change(edit func(*rack.Snapshot)) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.snapshot = healthy(f.snapshot.Name)
	edit(f.snapshot)
}

func (f *fakeRack) answerWith(err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.answer = err
}

func (f *fakeRack) received() string {
	f.mu.Lock()
	defer f.mu.Unlock()
	return strings.Join(f.commands, "; ")
}

// site is a server of two racks on a free loopback port.
type site struct {
	*Server
	t            *testing.T
	rack1, rack2 *fakeRack
	logged       *servetest.Buffer
	client       *http.Client
	stop         func()
}

// newSite makes a server that has not been started.
func newSite(t *testing.T, o Options) *site {
	t.Helper()
	s := &site{t: t, rack1: newFakeRack("rack1"), rack2: newFakeRack("rack2"), logged: new(servetest.Buffer)}
	s.client = &http.Client{Transport: &http.Transport{}}
	o.Settings.Listen, o.Version = "127.0.0.1:0", "1.2.3"
	o.Racks = append([]rack.Handle{s.rack1, s.rack2}, o.Racks...)
	o.Log = slog.New(slog.NewTextHandler(s.logged, nil))
	var err error
	if s.Server, err = New(o); err != nil {
		t.Fatal(err)
	}
	return s
}

func (s *site) start() *site {
	s.stop = servetest.Run(s.t, s.Serve)
	s.t.Cleanup(s.client.CloseIdleConnections)
	return s
}

func startSite(t *testing.T, o Options) *site { return newSite(t, o).start() }

// open sends a request such as "GET /api/v1/racks", with headers as pairs of name and value.
func (s *site) open(line, body string, headers ...string) *http.Response {
	s.t.Helper()
	method, path, _ := strings.Cut(line, " ")
	request, err := http.NewRequestWithContext(s.t.Context(), method, s.URL()+path, strings.NewReader(body))
	if err != nil {
		s.t.Fatal(err)
	}
	for i := 0; i < len(headers); i += 2 {
		request.Header.Set(headers[i], headers[i+1])
	}
	request.Host = request.Header.Get("Host")
	response, err := s.client.Do(request)
	if err != nil {
		s.t.Fatal(err)
	}
	return response
}

// answer is a whole response.
type answer struct {
	t      *testing.T
	line   string
	status int
	header http.Header
	body   string
}

func (s *site) send(line, body string, headers ...string) answer {
	s.t.Helper()
	response := s.open(line, body, headers...)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	if err != nil {
		s.t.Fatalf("%s: %v", line, err)
	}
	return answer{s.t, line, response.StatusCode, response.Header, string(text)}
}

func (s *site) get(path string, headers ...string) answer {
	s.t.Helper()
	return s.send("GET "+path, "", headers...)
}

// operate sends a request with the control token.
func (s *site) operate(line, body string) answer {
	s.t.Helper()
	return s.send(line, body, "Authorization", "Bearer "+s.controlToken, "Content-Type", "application/json")
}

// is checks the status, and that the body holds each part.
func (a answer) is(status int, parts ...string) answer {
	a.t.Helper()
	if a.status != status {
		a.t.Errorf("%s: status %d, want %d: %.400s", a.line, a.status, status, a.body)
	}
	for _, part := range parts {
		if !strings.Contains(a.body, part) {
			a.t.Errorf("%s: %q is not in %.600s", a.line, part, a.body)
		}
	}
	return a
}

func decode[T any](a answer) (value T) {
	a.t.Helper()
	if err := json.Unmarshal([]byte(a.body), &value); err != nil {
		a.t.Fatalf("%s: %v in %.400s", a.line, err, a.body)
	}
	return value
}
