package cli

import (
	"context"
	"encoding/pem"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/serve/servetest"
	"github.com/rackbms/rackbms/internal/serve/web"
)

// ctlRack goes through the states that it is given for a command, one for each look at it.
type ctlRack struct {
	name    string
	mu      sync.Mutex
	states  []rack.State
	sources []string
}

func (r *ctlRack) Name() string               { return r.name }
func (r *ctlRack) SetFault(rack.Code, string) {}

func (r *ctlRack) Snapshot() *rack.Snapshot {
	r.mu.Lock()
	defer r.mu.Unlock()
	s := &rack.Snapshot{Name: r.name, State: r.states[0], Current: rack.Some(-80 * rack.Ampere)}
	if s.State == rack.Tripped {
		s.Alarms = []rack.Alarm{
			{Code: rack.OpenWire, Level: rack.Trip, Place: rack.Reference().AtCell(40)},
			{Code: rack.CellStale, Level: rack.Trip},
		}
	}
	if len(r.states) > 1 {
		r.states = r.states[1:]
	}
	return s
}

func (r *ctlRack) Command(_ context.Context, c rack.Command, source string) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.sources = append(r.sources, source)
	switch c {
	case rack.Connect:
		r.states = []rack.State{rack.Precharge, rack.Precharge, rack.Connected}
	case rack.Reset:
		r.states = []rack.State{rack.Tripped}
	default:
		return &rack.RefusedError{Command: c, Reason: "not now"}
	}
	return nil
}

func serveCtlRacks(t *testing.T, racks ...rack.Handle) (server *web.Server, dataDir string) {
	t.Helper()
	t.Setenv("RACKBMS_TOKEN", "")
	t.Setenv("RACKBMS_URL", "")
	dataDir = t.TempDir()
	server, err := web.New(web.Options{Settings: web.Settings{Listen: "127.0.0.1:0"}, DataDir: dataDir, Racks: racks})
	if err != nil {
		t.Fatal(err)
	}
	servetest.Run(t, server.Serve)
	return server, dataDir
}

func expectCtl(t *testing.T, status int, want string, args ...string) {
	t.Helper()
	var out, errs strings.Builder
	got := execute(t.Context(), append([]string{"ctl"}, args...), nil, &out, &errs)
	text := out.String()
	if status != exitDone {
		text = errs.String()
	}
	if got != status || !strings.Contains(strings.Join(strings.Fields(text), " "), want) {
		t.Errorf("ctl %q: status %d, want %d and %q\n%s%s", args, got, status, want, &out, &errs)
	}
}

func TestCtlCommands(t *testing.T) {
	only := &ctlRack{name: "north", states: []rack.State{rack.Standby}}
	_, dir := serveCtlRacks(t, only)
	expectCtl(t, 0, "north standby unknown unknown -80.0 A 0.0 A 0.0 A none", "status", "--data", dir)
	expectCtl(t, 0, "north: connect accepted; the state is precharge", "connect", "--data", dir)
	expectCtl(t, 0, `{"rack":"north","command":"connect","state":"connected"}`, "connect", "--data", dir, "--wait", "1m", "--json")
	expectCtl(t, 1, "sleep refused: not now", "sleep", "--data", dir)
	expectCtl(t, 1, "is tripped (alarm: trip open-wire at cell 40, device 4, BMU 1 (and 1 more))", "reset", "--data", dir, "--wait", "1ms")
	expectCtl(t, 0, "(and 1 more) north: also trip cell-stale", "status", "--data", dir)
	expectCtl(t, 0, `{"name":"north","state":"tripped"`, "status", "--data", dir, "--rack", "north", "--json")
	expectCtl(t, 1, "the racks are north", "reset", "--data", dir, "--rack", "south")
	expectCtl(t, 2, "must be one of", "restart", "--data", dir)
	only.mu.Lock()
	defer only.mu.Unlock()
	if len(only.sources) != 4 || only.sources[0] != "ctl from 127.0.0.1" {
		t.Errorf("the rack received commands from %q", only.sources)
	}
}

func TestCtlFindsItsToken(t *testing.T) {
	standby := []rack.State{rack.Standby}
	server, dir := serveCtlRacks(t, &ctlRack{name: "a", states: standby}, &ctlRack{name: "b", states: standby})
	connect := []string{"connect", "--rack", "b", "--data", t.TempDir(), "--url"}
	expectCtl(t, 2, "say which rack with --rack; the racks are a, b", "connect", "--data", dir)
	expectCtl(t, 1, "--token-file", append(connect, server.URL())...)
	expectCtl(t, 0, "accepted", append(connect, server.LinkWithToken())...)
	expectCtl(t, 0, "accepted", append(connect, strings.TrimPrefix(server.URL(), "http://"), "--token-file", web.ControlTokenPath(dir))...)
	expectCtl(t, 1, "may only read", append(connect, server.URL(), "--token-file", filepath.Join(dir, "tokens", "read"))...)
	token, _ := web.ReadToken(web.ControlTokenPath(dir))
	t.Setenv("RACKBMS_TOKEN", token)
	expectCtl(t, 0, "accepted", append(connect, server.URL())...)

	// The client is only built, so nothing is sent.
	t.Setenv("RACKBMS_TOKEN", "")
	if client, err := (&ctlCommand{URL: "http://bms.test", Data: dir}).client(); err != nil || client.token != "" {
		t.Errorf("the data folder's token would go to another machine: %v", err)
	}
}

func TestCtlExplainsAWrongAddress(t *testing.T) {
	page := http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "<html>") })
	other, secure := httptest.NewServer(page), httptest.NewTLSServer(page)
	defer other.Close()
	defer secure.Close()
	dir := t.TempDir()
	ca := filepath.Join(dir, "ca.pem")
	if err := os.WriteFile(ca, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: secure.Certificate().Raw}), 0o600); err != nil {
		t.Fatal(err)
	}
	silent := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }))
	defer silent.Close()
	status := []string{"status", "--data", dir, "--url"}
	expectCtl(t, 2, "not a web address", append(status, "ftp://bms.test")...)
	expectCtl(t, 1, "is the controller running?", append(status, silent.URL)...)
	expectCtl(t, 1, "does not answer as a rackbms controller", append(status, other.URL)...)
	expectCtl(t, 1, "--ca-file", append(status, secure.URL)...)
	expectCtl(t, 1, "does not answer as a rackbms controller", append(status, secure.URL, "--ca-file", ca)...)
}

func TestCtlStampsItsCommandAndSaysWhetherItWasSent(t *testing.T) {
	var sessions atomic.Int32
	stamps := make(chan string, 2)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodPost {
			stamps <- r.Header.Get(web.StampHeader)
		} else if sessions.Add(1) == 1 {
			fmt.Fprint(w, `{"stamp": "a-1"}`)
			return
		}
		panic(http.ErrAbortHandler)
	}))
	defer server.Close()
	connect := []string{"connect", "--rack", "a", "--data", t.TempDir(), "--url", server.URL + "/#token=secret"}
	expectCtl(t, 1, "It may have been carried out already", connect...)
	expectCtl(t, 1, "the command was not sent", connect...)
	if len(stamps) != 1 || <-stamps != "a-1" {
		t.Error("the one command that was sent did not have the session's stamp")
	}
}
