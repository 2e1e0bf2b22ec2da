package cli

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/serve/servetest"
	"github.com/rackbms/rackbms/internal/serve/view"
	"github.com/rackbms/rackbms/internal/serve/web"
)

func TestWhatWasGivenUpOnAStoppedControllerNeverRuns(t *testing.T) {
	t.Parallel()
	s := newTestSite(t, `sunspec = { listen = "127.0.0.1:0", allow_write = ["127.0.0.1"] }`)
	edit := s.editor()
	s.run()
	s.awaitState(rack.Connected)
	token, err := web.ReadToken(web.ControlTokenPath(filepath.Join(s.dir, "data")))
	if err != nil {
		t.Fatal(err)
	}
	edit("", "max_charge = '50A'")
	ems := servetest.Dial(t, listeningAt(s.printed("SunSpec")))

	s.controller.Signal(syscall.SIGSTOP)
	s.controller.Await(t, "it has stopped", func() bool {
		stat, _ := os.ReadFile(fmt.Sprintf("/proc/%d/stat", s.controller.ID()))
		return strings.Contains(string(stat), ") T ")
	})
	_, _ = ems.Write(servetest.ModbusFrame("01 06 9cb8 0002"))
	impatient := http.Client{Timeout: 600 * time.Millisecond, Transport: &http.Transport{}}
	for _, route := range []string{"racks/rack1/disconnect", "reload"} {
		request, _ := http.NewRequestWithContext(t.Context(), http.MethodPost, s.url+"api/v1/"+route, nil)
		request.Header.Set("Authorization", "Bearer "+token)
		if response, err := impatient.Do(request); err == nil {
			response.Body.Close()
			t.Fatalf("a stopped controller answers %s", route)
		}
	}
	s.controller.Signal(syscall.SIGCONT)

	if reply, err := servetest.ModbusReply(ems); !slices.Equal(reply, servetest.ModbusFrame("01 86 04")) {
		t.Errorf("the write gets % x, %v", reply, err)
	}
	s.controller.Await(t, "both are dropped", func() bool { return strings.Count(s.controller.Stderr.String(), "command dropped") == 2 })
	s.wantCtl(0, "accepted", "disconnect")
	commands, reloads := s.journalOf(rack.Commanded), s.journalOf(rack.SettingsChanged)
	if len(commands) != 1 || len(reloads) != 0 {
		t.Errorf("the journal has %+v and %+v", commands, reloads)
	}
}

func TestAKillWithALongFlushAndAnEmptiedHistoryAreBothToldOf(t *testing.T) {
	t.Parallel()
	hook, posts := webhook(t)
	s := newTestSite(t, fmt.Sprintf("notify.webhook = [{ url = %q }]", hook))
	edit, data := s.editor(), filepath.Join(s.dir, "data")
	s.run()
	s.awaitState(rack.Connected)
	edit("history.flush = '2s'", "")
	s.wantCtl(0, `history.flush from "1s" to "2s"`, "reload")
	s.controller.Await(t, "a sample file", func() bool {
		files, _ := filepath.Glob(filepath.Join(data, "history", "samples", "*"))
		return len(files) > 0
	})
	s.controller.Stop(os.Kill)
	s.run()
	s.controller.Await(t, "the unclean end is posted", func() bool { return strings.Contains(posts.String(), "unclean-end") })
	var out strings.Builder
	if status := execute(t.Context(), []string{"export", "--data", data}, nil, &out, &out); status != exitDone {
		t.Errorf("the export ends with %d: %s", status, out.String()[max(0, out.Len()-300):])
	}

	s.controller.Stop(syscall.SIGTERM)
	if err := os.Truncate(filepath.Join(data, "history", "history.db"), 0); err != nil {
		t.Fatal(err)
	}
	s.run()
	s.await("the loss is an alarm", func(r view.Rack) bool {
		return slices.ContainsFunc(r.Alarms, func(a view.Alarm) bool { return strings.Contains(a.Detail, "was found empty") })
	})
}
