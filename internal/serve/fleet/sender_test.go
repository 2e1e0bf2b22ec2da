package fleet

import (
	"bytes"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/serve/servetest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestWhatIsSent(t *testing.T) {
	inBubble(t, func(f *fixture) {
		f.settings.CellsInterval = 5 * time.Second
		f.add(1, 0, 60)
		f.add(2, time.Minute, 5)
		for i := 15; i < 40; i++ {
			f.recording[i].Current.Valid = false
		}
		for i := 43; i < 60; i++ {
			f.recording[i].State = rack.Tripped
		}
		f.expectHealth(f.run(time.Second), true, "up to 2026-01-02T03:05:05Z")
		f.expect("rack_current_amperes", "0=0 1000=10 1500=stale 4000=40 4300=43 5000=50 6000=stale 60000=60")
		f.expect("rack_state state=tripped", "0=0 1000=0 2000=0 3000=0 4000=0 4300=1 5000=1 6000=stale 60000=0")
		f.expect("cell_voltage_volts cell=2", "0=3.4 4300=3.4 5000=3.4 10000=stale 60000=3.4")
		f.expect("rack_power_watts", "0=stale")
	})
}

func TestExpiryIsMarkedWhenItHappens(t *testing.T) {
	inBubble(t, func(f *fixture) {
		f.settings.Interval, f.settings.CellsInterval = 5*time.Second, 5*time.Second
		f.add(1, 0, 20)
		f.run(time.Second)
		f.add(1, 2*time.Second, 40)
		f.recording[20].Cells[0].Valid = false // the first sample of a request
		f.recording[21].Cells[0].Valid = false
		f.recording[33].Current.Valid = false
		f.run(time.Second)
		f.expect("cell_voltage_volts cell=1", "0=3.3 2000=stale 5000=3.3")
		f.expect("cell_voltage_volts cell=2", "0=3.4 5000=3.4")
		f.expect("rack_current_amperes", "0=0 3300=stale 5000=50")
	})
}

func TestSeriesEndWithTheRecording(t *testing.T) {
	inBubble(t, func(f *fixture) {
		f.shutdownTimeout = shutdownTimeout
		f.add(1, 0, 20)
		time.AfterFunc(time.Second, func() { f.add(1, 2*time.Second, 5) }) // after the only regular request
		f.run(2 * time.Second)
		f.expect("rack_current_amperes", "0=0 1000=10 2000=20 2401=stale")
		f.expect("cell_voltage_volts cell=2", "0=3.4 2401=stale")
		f.expect("rack_charge_voltage_limit_volts", "1000=1489.28 2000=1489.28 2401=stale")

		f.shutdownTimeout = 0
		f.add(2, time.Minute, 5)
		f.rack.Change(func(s *rack.Snapshot) { s.Alarms = []rack.Alarm{{Code: rack.ControllerFault, Level: rack.Trip}} })
		f.run(time.Hour)
		f.expect("rack_current_amperes", "0=0 1000=10 2000=20 2401=stale 60000=25 60401=stale")
	})
}

func TestRetriesTheSameRequest(t *testing.T) {
	for _, status := range []int{0, 500, 503, 429, 302} {
		inBubble(t, func(f *fixture) {
			f.add(1, 0, 9000)
			began, failures := time.Now(), 0
			f.reply = func(_ *http.Request, body []byte) (int, string) {
				if len(body) > 0 && time.Since(began) < time.Hour {
					failures++
					return status, ""
				}
				return 204, ""
			}
			f.expectHealth(f.run(30*time.Minute), false, "the samples wait in the history")
			f.expectHealth(f.run(40*time.Minute), true, "sent to")
			f.expectSeconds(0, 899)
			if failures < 120 || failures > 260 || !bytes.Equal(f.requests[0], f.requests[failures]) {
				t.Errorf("status %d: %d attempts in an hour, or not the same request", status, failures)
			}
			if n := strings.Count(f.log.String(), "\n"); n != 3 {
				t.Errorf("status %d was logged in %d lines", status, n)
			}
		})
	}
}

func TestRetryAfterIsKept(t *testing.T) {
	for _, header := range []string{"120", "Sat, 01 Jan 2000 00:02:00 GMT"} { // virtual time starts in 2000
		inBubble(t, func(f *fixture) {
			f.add(1, 0, 10)
			var times []time.Time
			f.reply = func(*http.Request, []byte) (int, string) {
				if times = append(times, time.Now()); len(times) == 2 {
					return 429, header
				}
				return 204, ""
			}
			f.run(time.Hour)
			f.expectSeconds(0, 0)
			if wait := times[2].Sub(times[1]); wait != 2*time.Minute {
				t.Errorf("after %q it waited %v", header, wait)
			}
		})
	}
}

func TestRefusedRequestIsNotRepeated(t *testing.T) {
	for _, status := range []int{400, 401, 404, 409} {
		inBubble(t, func(f *fixture) {
			f.add(1, 0, 20)
			f.reply = func(_ *http.Request, body []byte) (int, string) {
				if len(body) > 0 {
					return status, "too old"
				}
				return 204, ""
			}
			h := f.run(time.Hour)
			f.expectHealth(h, false, `("too old")`)
			f.expectHealth(h, false, "samples that the store refused: ")
			f.reply = nil
			f.add(1, 2*time.Second, 20)
			f.run(time.Hour)
			f.expectSeconds(2, 3)
			if len(f.requests) != 2 {
				t.Errorf("status %d: %d requests", status, len(f.requests))
			}
		})
	}
}

func TestWrongCredentialsCostNothingAndAreNotLogged(t *testing.T) {
	inBubble(t, func(f *fixture) {
		f.add(1, 0, 100)
		f.settings.URL += "?key=sesame"
		f.settings.Tenant, f.settings.Username = "plant7", "bms"
		f.settings.PasswordFile = servetest.WriteFile(t, filepath.Join(f.dir, "password"), "hunter2\n")
		f.reply = func(r *http.Request, _ []byte) (int, string) {
			h := r.Header
			if h.Get("Authorization") != "Bearer right" {
				_, password, _ := r.BasicAuth()
				return 401, password + " " + h.Get("Authorization") + " " + r.URL.String()
			}
			got := []string{h.Get("Content-Encoding"), h.Get("Content-Type"), h.Get("User-Agent"), h.Get("X-Prometheus-Remote-Write-Version"), h.Get("X-Scope-OrgID")}
			if strings.Join(got, " ") != "snappy application/x-protobuf rackbms/v1 0.1.0 plant7" {
				t.Errorf("the headers are %v", h)
			}
			return 204, ""
		}
		f.expectHealth(f.run(time.Hour), false, `401 Unauthorized ("[secret] Basic [secret] http://127.0.0.1/api/v1/write?[secret]"); check the credentials`)
		f.settings.Username, f.settings.PasswordFile = "", ""
		f.settings.TokenFile = servetest.WriteFile(t, filepath.Join(f.dir, "token"), "right")
		f.expectHealth(f.run(time.Minute), true, "sent to")
		f.expectSeconds(0, 9)
		if log := f.log.String(); strings.Contains(log, "hunter2") || strings.Contains(log, "sesame") {
			t.Error(log)
		}
	})
}

func TestTooLargeIsSentInSmallerRequests(t *testing.T) {
	inBubble(t, func(f *fixture) {
		f.add(1, 0, 3000)
		f.reply = func(_ *http.Request, body []byte) (int, string) {
			if len(body) > 20_000 {
				return 413, ""
			}
			return 204, ""
		}
		f.expectHealth(f.run(time.Second), true, "sent to")
		f.expectSeconds(0, 299)
	})
}

func TestClockSteps(t *testing.T) {
	inBubble(t, func(f *fixture) {
		f.add(1, 0, 30)
		f.add(2, time.Second, 30)
		f.add(2, 24*time.Hour, 1)
		f.add(3, 5*time.Second, 1)
		h := f.run(time.Second)
		f.expectHealth(h, true, "clock stepped back: 11")
		f.expectHealth(h, true, "missing from the history: 23h59m56s")
		f.expect("rack_current_amperes", "0=0 1000=10 2000=20 3000=50 4000=stale 86400000=60 5000=61")
	})
}

func TestPositionFile(t *testing.T) {
	fixed, err := os.ReadFile("testdata/position-v1.json")
	if err != nil {
		t.Fatal(err)
	}
	with := func(text string, test func(*fixture)) {
		inBubble(t, func(f *fixture) {
			f.add(1, 0, 60)
			_ = os.Mkdir(filepath.Join(f.dir, "fleet"), 0o700)
			servetest.WriteFile(t, filepath.Join(f.dir, "fleet", "position.json"), text)
			test(f)
		})
	}
	with(string(fixed), func(f *fixture) {
		// The request that was under way is made on its own, so its refusal costs nothing new.
		f.reply = func(_ *http.Request, body []byte) (int, string) {
			if len(body) > 0 && len(f.requests) == 1 {
				return 400, "out of order sample"
			}
			return 204, ""
		}
		f.run(time.Second)
		f.expectSeconds(4, 5)
		clear(f.taken)
		f.take(f.requests[0])
		f.expectSeconds(2, 3)
	})
	with(string(fixed[:40]), func(f *fixture) {
		f.run(time.Second)
		f.expectSeconds(0, 5)
		if !strings.Contains(f.log.String(), "is damaged") {
			t.Error("the damage was not logged")
		}
	})
	with(`{"version":2,"racks":[]}`, func(f *fixture) {
		if _, err := f.sender(); err == nil || !strings.Contains(err.Error(), "has format 2") {
			t.Errorf("a newer format gives %v", err)
		}
	})
	with(`{"version":1,"racks":{}}`, func(f *fixture) {
		_ = os.Mkdir(filepath.Join(f.dir, "fleet", "position.json.new"), 0o700)
		f.expectHealth(f.run(time.Minute), false, "cannot note how much was sent")
		f.expectSeconds(0, 5)
	})
}

func TestSettings(t *testing.T) {
	for want, edit := range map[string]func(*Settings){
		"url: add the store's path":    func(s *Settings) { s.URL = "http://127.0.0.1:8428/" },
		"url: write an address":        func(s *Settings) { s.URL = "127.0.0.1:8428/api/v1/write" },
		`labels: "my site" is not`:     func(s *Settings) { s.Labels["my site"] = "x" },
		`labels: "rack" is taken`:      func(s *Settings) { s.Labels["rack"] = "x" },
		"labels: site is empty":        func(s *Settings) { s.Labels["site"] = "" },
		"interval: 1ms":                func(s *Settings) { s.Interval = time.Millisecond },
		"cells_interval: 2h":           func(s *Settings) { s.CellsInterval = 2 * time.Hour },
		"send_interval: 0s":            func(s *Settings) { s.SendInterval = 0 },
		"tenant: ":                     func(s *Settings) { s.Tenant = "a\nb" },
		"username: a token is set too": func(s *Settings) { s.Username, s.TokenEnv = "bms", "TOKEN" },
		"token_env: the environment variable RACKBMS_UNSET is empty": func(s *Settings) { s.TokenEnv = "RACKBMS_UNSET" },
	} {
		inBubble(t, func(f *fixture) {
			edit(&f.settings)
			if _, err := f.sender(); err == nil || !strings.HasPrefix(err.Error(), want) {
				t.Errorf("got %v, want %q", err, want)
			}
		})
	}
}
