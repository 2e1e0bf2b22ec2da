package notify

import (
	"crypto/tls"
	"fmt"
	"net/http"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/serve/servetest"
	"github.com/rackbms/rackbms/internal/support/tomlfile"
)

func notifier(t *testing.T, text, dir string, racks ...rack.Handle) *Notifier {
	t.Helper()
	s := DefaultSettings()
	if err := tomlfile.Decode("notify.toml", []byte(text), &s); err != nil {
		t.Fatal(err)
	}
	n, err := New(Options{Settings: s, Racks: racks, DataDir: dir, Dashboard: "http://127.0.0.1:8416"})
	if err != nil {
		t.Fatal(err)
	}
	return n
}

func TestATripOutlastsAnOutageAndARestart(t *testing.T) {
	t.Parallel()
	hook, relay, dir, r := servetest.FreeAddr(t), servetest.FreeAddr(t), t.TempDir(), servetest.NewRack("north")
	settings := fmt.Sprintf(`site = "Zürich <b>\"1\""
		link = "https://bms.example.org/"
		gather = "0s"
		retry = "1s"
		webhook = [{ url = "http://%s/s3cret" }]
		email = [{ url = "smtp://%s", from = "bms@example.org", to = ["gone@example.org", "Ann <ann@example.org>"] }]`, hook, relay)
	s := r.Change(func(s *rack.Snapshot) {
		s.State, s.Alarms = rack.Tripped, []rack.Alarm{
			{Code: rack.InputActive, Level: rack.Trip, Raised: s.At, Detail: "smoke\r\nBcc: eve@example.org\r\n.\r\n"},
			{
				Code: rack.CellOvervoltage, Level: rack.Trip, First: true,
				Raised: s.At.Add(-time.Second), Place: rack.Place{Cell: 5},
			},
		}
	})
	first := notifier(t, settings, dir, r)
	stop := servetest.Run(t, first.Run)
	servetest.Eventually(t, "the health shows the outage", func() bool { return strings.Contains(first.Health().Detail, "webhook 1: ") })
	stop()
	if h := first.Health(); h.OK || strings.Contains(h.Detail, "s3cret") {
		t.Errorf("the health is %+v", h)
	}

	second := notifier(t, settings, dir, r)
	stop = servetest.Run(t, second.Run)
	posts, letters := hookServer(t, hook, http.StatusServiceUnavailable, http.StatusFound), mailServer(t, listen(t, relay), nil)
	servetest.Eventually(t, "only the unknown recipient is left", func() bool {
		h := second.Health().Detail
		return len(posts.all()) > 0 && len(letters.all()) > 0 && strings.Count(h, "tried again") == 1 && strings.Contains(h, "no such user")
	})
	stop()
	third := notifier(t, settings, dir, r)
	stop = servetest.Run(t, third.Run)
	servetest.Eventually(t, "it has tried again", func() bool { return !third.Health().OK })
	stop()
	if len(posts.all()) != 1 || len(letters.all()) != 1 || len(posts.all()[0].Notices) != 1 {
		t.Fatalf("one trip gave %+v and %+v", posts.all(), letters.all())
	}

	row, _ := rack.CellOvervoltage.Type()
	link := fmt.Sprint("https://bms.example.org/#/rack/north/trip?at=", s.Wall.UnixMilli()-1000)
	post, l := posts.all()[0], letters.all()[0]
	if n := post.Notices[0]; n.Cause.Cell != 5 || n.Cause.Advice != row.Advice || n.Link != link || post.Site != `Zürich <b>"1"` {
		t.Errorf("the webhook got %+v", post)
	}
	for _, want := range []string{"First cause: cell-overvoltage at cell 5", row.Advice, link, "smoke Bcc: eve@example.org .\n"} {
		if !strings.Contains(l.body, want) {
			t.Errorf("the mail lacks %q:\n%s", want, l.body)
		}
	}
	if l.subject != `[Zürich <b>"1"] north trip: cell-overvoltage` || l.to != "ann@example.org" || l.header.Get("Bcc") != "" {
		t.Errorf("the mail is %+v", l)
	}
}

func TestSilentTargetsHoldNothingUp(t *testing.T) {
	t.Parallel()
	silent, hook, r := listen(t, "127.0.0.1:0").Addr(), servetest.FreeAddr(t), servetest.NewRack("north")
	r.Change(func(s *rack.Snapshot) { s.Alarms = nil })
	posts := hookServer(t, hook)
	n := notifier(t, fmt.Sprintf(`gather = "0s"
		timeout = "5m"
		webhook = [{ url = "http://%s" }, { url = "http://%s" }, { url = "http://%[2]s", level = "lockout" }]
		email = [{ url = "smtp://%[1]s", from = "bms@example.org", to = "ann@example.org" }]`, silent, hook), t.TempDir(), r)
	// The trip has been reset before any look at the rack, and nothing reads what Observe queues yet.
	passing := &rack.Snapshot{Name: "north", Events: []rack.Event{
		{Kind: rack.AlarmRaised, Alarm: rack.Alarm{Code: rack.Overcurrent, Level: rack.Trip}},
	}}
	for range 2 * maxRaised {
		n.Observe(passing)
	}
	stop := servetest.Run(t, n.Run)
	servetest.Eventually(t, "the live target has it", func() bool { return len(posts.all()) > 0 })
	stop()
	if got := posts.all(); len(got) != 1 || got[0].Notices[0].Cause.Code != string(rack.Overcurrent) {
		t.Errorf("it got %+v", got)
	}
}

func TestTrialsLogInOverTLSOnly(t *testing.T) {
	t.Parallel()
	certFile, keyFile := servetest.Certificate(t)
	pair, err := tls.LoadX509KeyPair(certFile, keyFile)
	if err != nil {
		t.Fatal(err)
	}
	config := &tls.Config{Certificates: []tls.Certificate{pair}}
	plain, starting, implicit := listen(t, "127.0.0.1:0"), listen(t, "127.0.0.1:0"), listen(t, "127.0.0.1:0")
	inboxes := []*inbox[letter]{
		mailServer(t, plain, nil), mailServer(t, starting, config), mailServer(t, tls.NewListener(implicit, config), nil),
	}
	file := func(text string) string { return servetest.WriteFile(t, filepath.Join(t.TempDir(), "secret"), text) }
	email := func(scheme string, address any, password, ca string) string {
		return fmt.Sprintf("[[email]]\nurl = '%s://%s'\nfrom = 'b@example.org'\nto = 'a@example.org'\n"+
			"username = 'bms'\npassword_file = '%s'\ntls_ca = '%s'\n", scheme, address, file(password), ca)
	}
	hook := servetest.FreeAddr(t)
	posts := hookServer(t, hook)
	for settings, problem := range map[string]string{
		email("smtp", starting.Addr(), "hunter2", certFile):  "",
		email("smtps", implicit.Addr(), "hunter2", certFile): "",
		email("smtp", plain.Addr(), "hunter2", ""):           "STARTTLS",
		email("smtps", implicit.Addr(), "hunter2", ""):       "certificate",
		email("smtp", starting.Addr(), "hunter3", certFile):  "wrong password [secret]",

		fmt.Sprintf("[[webhook]]\nurl_file = '%s'\ntoken_file = '%s'", file("http://"+hook+"\n"), file("t0ken")): "",
		fmt.Sprintf("timeout = '1s'\n[[webhook]]\nurl = 'http://%s'", listen(t, "127.0.0.1:0").Addr()):           "no answer within 1s",
	} {
		err := notifier(t, settings, "").Try(t.Context())[0].Err
		if (err == nil) != (problem == "") || !strings.Contains(fmt.Sprint(err), problem) {
			t.Errorf("%s\ngives %v, want %q", settings, err, problem)
		}
	}
	for i, want := range []int{0, 1, 1} {
		if got := inboxes[i].all(); len(got) != want || want > 0 && got[0].user != "bms" {
			t.Errorf("server %d has %+v", i, got)
		}
	}
	if got := posts.all(); len(got) != 1 || !got[0].Trial || got[0].header.Get("Authorization") != "Bearer t0ken" {
		t.Errorf("the webhook has %+v", got)
	}
}

func TestBadSettingsNameTheirKey(t *testing.T) {
	const email = "[[email]]\nurl = 'smtp://mail.example.org'\n"
	for text, key := range map[string]string{
		`site = "a\r\nBcc: b@example.org"`:                                      "site",
		"link = 'https://bms.example.org/#token=s3cret'":                        "link",
		"interval = '0s'":                                                       "interval",
		"[[webhook]]":                                                           "webhook[1].url",
		"[[webhook]]\nurl = 'https://u:s3cret@example.org'":                     "webhook[1].url",
		"[[webhook]]\nurl = 'https://example.org'\nlevel = 'off'":               "webhook[1].level",
		email + "from = 'bms'":                                                  "email[1].from",
		email + "from = 'b@example.org'\nto = 'a@example.org; c@example.org'":   "email[1].to",
		email + "from = 'b@example.org'\nto = \"a@example.org\\nBcc: c@x.org\"": "email[1].to",
	} {
		s := DefaultSettings()
		err := tomlfile.Decode("notify.toml", []byte(text), &s)
		if got := fmt.Sprint(err); !strings.Contains(got, " "+key+": ") || strings.Contains(got, "s3cret") {
			t.Errorf("%s gives %v", text, err)
		}
	}
}

func TestAnUncleanEndIsToldOfButACrashLoopDoesNotFlood(t *testing.T) {
	t.Parallel()
	hook, dir := servetest.FreeAddr(t), t.TempDir()
	start := func(uncleanEnd string) (stop func()) {
		n := notifier(t, fmt.Sprintf("site = \"s\"\nwebhook = [{ url = \"http://%s\" }]", hook), dir)
		n.options.UncleanEnd = uncleanEnd
		return servetest.Run(t, n.Run)
	}
	for range 5 {
		start("the last run had an unclean end")()
	}
	posts := hookServer(t, hook)
	start("")
	servetest.Eventually(t, "the message", func() bool { return len(posts.all()) > 0 })
	m := posts.all()[0]
	if m.Subject != "[s] controller trip: unclean-end (and 2 more)" || !strings.Contains(m.Text, "had an unclean end.\nWhat to do: Check") {
		t.Errorf("it got %+v", m)
	}
}
