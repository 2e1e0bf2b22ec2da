package cli

import (
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/serve/servetest"
	"github.com/rackbms/rackbms/internal/serve/view"
)

// editor returns a way to write the site's first settings again, with lines before and after them.
func (s *testSite) editor() func(before, after string) {
	first, err := os.ReadFile(s.settings)
	if err != nil {
		s.Fatal(err)
	}
	return func(before, after string) { servetest.WriteFile(s, s.settings, before+"\n"+string(first)+after+"\n") }
}

func (s *testSite) wantCtl(status int, text string, args ...string) {
	s.Helper()
	var out strings.Builder
	args = append([]string{"ctl", "--data", filepath.Join(s.dir, "data")}, args...)
	if got := execute(s.Context(), args, nil, &out, &out); got != status || !strings.Contains(out.String(), text) {
		s.Fatalf("%v ends with %d and says %q; want %d and %q", args, got, &out, status, text)
	}
}

// journalOf returns the first rack's events of a kind, the last first.
func (s *testSite) journalOf(kind rack.EventKind) []view.Event {
	var list struct{ Events []view.Event }
	if err := json.Unmarshal([]byte(s.get("api/v1/events?rack=rack1&limit=1000&kind="+string(kind))), &list); err != nil {
		s.Fatal(err)
	}
	return list.Events
}

func TestAHundredReloadsKeepTheRackConnected(t *testing.T) {
	t.Parallel()
	s := newTestSite(t, "")
	edit, sunspec := s.editor(), servetest.FreeAddr(t)
	s.run()
	s.awaitState(rack.Connected)
	states := len(s.journalOf(rack.StateChanged))
	for i := range 100 {
		edit(fmt.Sprintf("sunspec = { listen = %q, max_clients = %d }", sunspec, i+1), fmt.Sprintf("max_charge = '%dA'", 139-i))
		s.wantCtl(0, fmt.Sprintf(`max_charge from "%d A" to "%d A"`, 140-i, 139-i), "reload")
		var r view.Rack
		if err := json.Unmarshal([]byte(s.get("api/v1/racks/rack1")), &r); err != nil || !allRead(r) || !isTrue(r.Contactors.Plus.Closed) {
			t.Fatalf("after reload %d: %v, %+v", i+1, err, r.Summary)
		}
	}
	s.await("the last limit", func(r view.Rack) bool { return r.ChargeLimitA == 40 })
	servetest.ModbusExchange(t, servetest.Dial(t, listeningAt(sunspec)), "01 03 9c40 0002", "01 03 04 5375 6e53")
	changes, now := s.journalOf(rack.SettingsChanged), len(s.journalOf(rack.StateChanged))
	if len(changes) != 100 || now != states {
		t.Errorf("the journal has %d reloads, and %d new states", len(changes), now-states)
	}
}

type listeningAt string

func (a listeningAt) Addr() string { return string(a) }

func TestARefusedReloadChangesNothing(t *testing.T) {
	t.Parallel()
	taken, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer taken.Close()
	s := newTestSite(t, "")
	edit, own := s.editor(), servetest.FreeAddr(t)
	sunspec := fmt.Sprintf("sunspec.listen = %q\n", own)
	edit(sunspec, "")
	s.run()
	s.awaitState(rack.Connected)
	client := servetest.Dial(t, listeningAt(own))
	const lower = "max_charge = '50A'\n"
	refused := func(before, after, why string) {
		t.Helper()
		edit(before, lower+after)
		s.wantCtl(1, why, "reload")
		if e := s.journalOf(rack.SettingsChanged)[0]; !strings.Contains(e.Refusal, why) || strings.Contains(e.Refusal, "hunter2") {
			t.Errorf("the journal has %+v, want %q", e, why)
		}
	}
	refused(sunspec, "max_dischrage = '1A'", "max_dischrage")
	refused(sunspec, "[mqtt]\npassword = 'hunter2'", "mqtt.password")
	refused(sunspec, "[mqtt]\npassword = hunter2", "site.toml:")
	refused(sunspec, "bmus = 7", "need a restart; undo them to apply the rest:\n  rack rack1: bmus from 8 to 7")
	refused(fmt.Sprintf("sunspec.listen = %q", taken.Addr()), "", "cannot listen")
	refused(sunspec+"mqtt = { url = 'mqtt://127.0.0.1:1', username = 'u', password_file = 'none' }", "[[rack]]\nname = 'b'\nport = 'none'",
		"cannot read")
	servetest.ModbusExchange(t, client, "01 03 9c40 0002", "01 03 04 5375 6e53")
	// This clash shows only once the running server has let go of its port.
	refused(fmt.Sprintf("sunspec = { listen = %q, max_clients = 2 }\nmetrics.listen = %[1]q", own), "", "cannot listen")
	servetest.ModbusExchange(t, servetest.Dial(t, listeningAt(own)), "01 03 9c40 0002", "01 03 04 5375 6e53")
	s.await("the old limit", func(r view.Rack) bool { return r.ChargeLimitA > 50 })
	edit(sunspec, "")
	s.wantCtl(0, "nothing has changed", "reload")
}

func TestReloadTakesRacksAndTokensAndTheJournalHasEachRun(t *testing.T) {
	t.Parallel()
	s := newTestSite(t, "")
	edit := s.editor()
	s.run()
	s.awaitState(rack.Connected)
	second := servetest.Start(t, "rackbms", "emulate", "--bmus", "1", "--listen", "tcp://127.0.0.1:0")
	second.Await(t, "it listens", func() bool { return strings.Contains(second.Stdout.String(), "\n") })
	added := fmt.Sprintf("[[rack]]\nname = 'south'\nbmus = 1\nemulator = true\nport = %q", strings.Fields(second.Stdout.String())[0])
	edit("", added)
	s.controller.Signal(syscall.SIGHUP)
	s.controller.Await(t, "the new rack is read", func() bool {
		var r view.Rack
		return json.Unmarshal([]byte(s.get("api/v1/racks/south")), &r) == nil && r.VoltageV != nil
	})
	if !strings.Contains(s.get("metrics"), `rack="south"`) {
		t.Error("the metrics lack the new rack")
	}

	token, old := filepath.Join(s.dir, "data", "tokens", "control"), filepath.Join(s.dir, "old")
	if err := os.Rename(token, old); err != nil {
		t.Fatal(err)
	}
	if err := os.WriteFile(token, []byte("a-new-token-of-enough-letters"), 0o600); err != nil {
		t.Fatal(err)
	}
	s.wantCtl(1, "not one of this controller's", "connect", "--rack", "rack1")
	s.wantCtl(0, "the control token is new", "reload")
	s.wantCtl(1, "not one of this controller's", "reload", "--token-file", old)
	s.wantCtl(0, "accepted", "disconnect", "--rack", "rack1")

	s.controller.Stop(os.Kill)
	edit("", "max_charge = '50A'\n"+added)
	s.run()
	if e := s.journalOf(rack.SettingsChanged)[0]; e.Source != "start" || e.Detail != `rack rack1: max_charge from "140 A" to "50 A"` {
		t.Errorf("an edit between two runs is journalled as %+v", e)
	}
	s.controller.Stop(os.Interrupt)
	s.run()
	var got []string
	for _, e := range slices.Backward(s.journalOf(rack.Program)) {
		got = append(got, e.Command)
	}
	if want := []string{"start", "unclean-end", "start", "stop", "start"}; !slices.Equal(got, want) {
		t.Errorf("the journal has %v, want %v", got, want)
	}
}

// webhook serves for the length of the test, and gathers what it is sent.
func webhook(t *testing.T) (url string, posts *servetest.Buffer) {
	posts = new(servetest.Buffer)
	server := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { _, _ = io.Copy(posts, r.Body) }))
	t.Cleanup(server.Close)
	return server.URL, posts
}

func TestAWebhookAddedByAReloadHearsOfATrip(t *testing.T) {
	t.Parallel()
	hook, posts := webhook(t)
	s := newTestSite(t, "")
	edit := s.editor()
	s.run()
	s.awaitState(rack.Connected)
	edit(fmt.Sprintf("notify = { gather = '1s', webhook = [{ url = '%s/s3cret' }] }", hook), "")
	s.wantCtl(0, `notify.webhook[1] added (level = "trip", url = [secret])`, "reload")
	var out strings.Builder
	if status := execute(t.Context(), []string{"notify", s.settings}, nil, &out, &out); status != 0 || out.String() != "webhook 1: accepted\n" {
		t.Errorf("the trial ends with %d: %s", status, &out)
	}
	s.emulator.Stop(os.Kill)
	s.controller.Await(t, "the trip is posted", func() bool { return strings.Contains(posts.String(), s.url+"#/rack/rack1/trip?at=") })
	if got := posts.String(); !strings.Contains(got, `"first":true`) || !strings.Contains(got, "What to do: ") {
		t.Errorf("the webhook got %s", got)
	}
	if strings.Contains(s.get("api/v1/events")+s.controller.Stderr.String(), "s3cret") {
		t.Error("the journal or the log has the webhook's address")
	}
}

func TestAReloadReplacesAnInverterOnItsPortAndEndsItsAlarm(t *testing.T) {
	t.Parallel()
	s := newTestSite(t, "")
	edit := s.editor()
	inverter := fmt.Sprintf("[[inverter]]\nprotocol = 'pylontech-powercube'\nserves = 'rack1'\nport = 'tcp://%s'\n", servetest.FreeAddr(t))
	isLost := func(r view.Rack) bool {
		return slices.ContainsFunc(r.Alarms, func(a view.Alarm) bool { return a.Code == string(rack.InverterLost) })
	}
	edit("", inverter+"timeout = '1s'")
	s.run()
	s.await("inverter-lost", isLost)
	edit("", inverter+"timeout = '0s'")
	s.wantCtl(0, "inverter[1].timeout", "reload")
	s.await("no inverter-lost", func(r view.Rack) bool { return !isLost(r) })
	s.awaitHealth("inverter 1", true)
}
