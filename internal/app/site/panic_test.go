package site

import (
	"context"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/app/config"
	"github.com/rackbms/rackbms/internal/controller"
	"github.com/rackbms/rackbms/internal/driver/port"
	"github.com/rackbms/rackbms/internal/driver/port/record"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/serve/notify"
	"github.com/rackbms/rackbms/internal/serve/servetest"
	"github.com/rackbms/rackbms/internal/support/clock"
)

// slipping is a rack that panics, once armed, in whatever output looks at it.
type slipping struct {
	rack.Handle
	armed *atomic.Bool
}

func (s slipping) slip() {
	if s.armed.Load() {
		panic("a slip")
	}
}

func (s slipping) Snapshot() *rack.Snapshot {
	s.slip()
	return s.Handle.Snapshot()
}

func (s slipping) SetFault(rack.Code, string) { s.slip() }

// failing is an output that panics in Run itself.
type failing struct{}

func (failing) Run(context.Context) error { panic("a slip") }
func (failing) Health() rack.Health       { return rack.Health{Part: "other", OK: true} }

func status(url string) int {
	reply, err := http.Get(url)
	if err != nil {
		return 0
	}
	reply.Body.Close()
	return reply.StatusCode
}

func TestAPanicInAnOutputIsReportedAndStopsNoRack(t *testing.T) {
	for name, c := range map[string]struct {
		part  string
		set   func(*testing.T, *config.Settings)
		prod  func(*Site)
		extra output
	}{
		"an output's own goroutine": {part: "other", extra: failing{}},
		"a request":                 {part: "web", prod: func(s *Site) { status(s.Web.URL() + "/api/v1/racks") }},
		"a scrape":                  {part: "metrics", prod: func(s *Site) { status(s.Web.URL() + "/metrics") }},
		"the heartbeat's watch": {part: "sunspec", set: func(_ *testing.T, c *config.Settings) {
			c.SunSpec.Listen, c.SunSpec.AllowWrite, c.SunSpec.HeartbeatTimeout = "127.0.0.1:0", []string{"127.0.0.1"}, 2*time.Second
		}},
		"a Modbus request": {
			part: "sunspec",
			set:  func(_ *testing.T, c *config.Settings) { c.SunSpec.Listen = "127.0.0.1:0" },
			prod: func(s *Site) {
				if conn, err := net.Dial("tcp", s.SunSpec().Addr()); err == nil {
					defer conn.Close()
					_, _ = conn.Write([]byte{0, 1, 0, 0, 0, 6, 1, 3, 0x9c, 0x90, 0, 10}) // ten registers from 40080
					_, _ = conn.Read(make([]byte, 1))
				}
			},
		},
		"publishing": {part: "mqtt", set: func(t *testing.T, c *config.Settings) {
			address := servetest.FreeAddr(t)
			servetest.Mosquitto(t, address, "allow_anonymous true")
			c.MQTT.URL = "mqtt://" + address
		}},
		"remote write": {part: "fleet", set: func(t *testing.T, c *config.Settings) {
			store := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
			t.Cleanup(store.Close)
			c.Fleet.URL, c.Fleet.SendInterval = store.URL+"/api/v1/write", time.Second
		}},
		"notifying": {part: "notify", set: func(t *testing.T, c *config.Settings) {
			hook := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
			t.Cleanup(hook.Close)
			c.Notify.Webhooks = []notify.Webhook{{URL: hook.URL, Level: rack.Trip}}
		}},
		"the watchdog": {part: "watchdog", set: func(t *testing.T, _ *config.Settings) {
			path := filepath.Join(t.TempDir(), "n")
			socket, err := net.ListenPacket("unixgram", path)
			if err != nil {
				t.Skip(err)
			}
			t.Cleanup(func() { socket.Close() })
			t.Setenv("NOTIFY_SOCKET", path)
			t.Setenv("WATCHDOG_USEC", "1000000")
		}},
	} {
		t.Run(name, func(t *testing.T) {
			var log servetest.Buffer
			var armed atomic.Bool
			s := newSlippingSite(t, &log, &armed, c.set)
			if c.extra != nil {
				_ = s.add(c.extra, nil)
			}
			armed.Store(true)
			servetest.Run(t, s.Run)
			r := s.racks[0]
			servetest.Eventually(t, "internal-error names the part", func() bool {
				if c.prod != nil {
					c.prod(s)
				}
				return slices.ContainsFunc(r.Snapshot().Alarms, func(a rack.Alarm) bool {
					return a.Code == rack.InternalError && a.Level == rack.Notify && strings.Contains(a.Detail, c.part+": ")
				})
			})
			armed.Store(false)
			steps := r.Snapshot().Loop.Steps
			servetest.Eventually(t, "protection goes on", func() bool { return r.Snapshot().Loop.Steps > steps })
			if got := servetest.Get(t, s.Web.URL()+"/metrics"); !strings.Contains(got, `{part="`+c.part+`"} 0`) {
				t.Errorf("%s counts as healthy", c.part)
			}
			if got := status(s.Web.URL() + "/api/v1/health"); got != http.StatusServiceUnavailable {
				t.Errorf("health answers %d", got)
			}
			if !strings.Contains(log.String(), "level=ERROR msg=panic") || !strings.Contains(log.String(), "goroutine") {
				t.Errorf("the log has no panic with its stack:\n%s", &log)
			}
		})
	}
}

// newSlippingSite has one rack, with no hardware on its port.
func newSlippingSite(t *testing.T, log *servetest.Buffer, armed *atomic.Bool, set func(*testing.T, *config.Settings)) *Site {
	path := servetest.WriteFile(t, filepath.Join(t.TempDir(), "site.toml"), "[[rack]]\nport = 'none'\nbmus = 1")
	settings, err := config.Load(path)
	if err != nil {
		t.Fatal(err)
	}
	settings.Data, settings.Web.Listen = t.TempDir(), "127.0.0.1:0"
	if set != nil {
		set(t, &settings)
	}
	s, err := open(Options{
		Settings: settings, Log: slog.New(slog.NewTextHandler(log, nil)),
		Build: func(_ int, _ *controller.Settings, o controller.Options, _ *record.Recorder) (Rack, error) {
			o.Ports.Link = func() (port.Port, error) { return nil, net.ErrClosed }
			return controller.New(clock.NewReal(), settings.Racks[0], o)
		},
	})
	if err == nil {
		err = s.bind([]rack.Handle{slipping{s.racks[0], armed}})
	}
	if err != nil {
		t.Fatal(err)
	}
	return s
}
