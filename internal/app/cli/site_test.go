package cli

import (
	"encoding/json"
	"fmt"
	"io"
	"math"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/serve/servetest"
	"github.com/rackbms/rackbms/internal/serve/view"
	"github.com/rackbms/rackbms/internal/store/history"
	"github.com/rackbms/rackbms/internal/support/testenv"
)

// testSite is "rackbms run" and "rackbms emulate", each a process of its own.
type testSite struct {
	*testing.T
	dir, settings        string
	emulator, controller *servetest.Process
	url                  string
}

// ladderMV is what cell c holds. Neighbours are 7 mV or more apart, so a cell in the wrong place shows.
func ladderMV(c int) float64 { return float64(3270 + 7*c%59) }

func newTestSite(t *testing.T, outputs string) *testSite {
	t.Helper()
	if runtime.GOOS != "linux" || testing.Short() {
		t.Skip("runs for seconds in real time, with Linux's signals and loopback addresses")
	}
	s := &testSite{T: t, dir: t.TempDir()}
	header, row := "time_s,current_a", ",0"
	for c := 1; c <= 416; c++ {
		header, row = header+fmt.Sprintf(",cell%03d_mv", c), row+fmt.Sprint(",", ladderMV(c))
	}
	log := servetest.WriteFile(t, filepath.Join(s.dir, "ladder.csv"), header+"\n0"+row+"\n3600"+row+"\n")
	const anyPort = "tcp://127.0.0.1:0"
	s.emulator = servetest.Start(t, "rackbms", "emulate", "--replay", log, "--listen", anyPort, "--sensor", anyPort, "--contactors", anyPort)
	s.emulator.Await(t, "it listens", func() bool { return strings.Count(s.emulator.Stdout.String(), "\n") == 3 })
	ports := strings.Fields(s.emulator.Stdout.String())
	// The long lifetimes keep a busy test machine from tripping the rack.
	s.settings = servetest.WriteFile(t, filepath.Join(s.dir, "site.toml"), fmt.Sprintf(`data = %q
		web.listen = "127.0.0.1:0"
		%s
		[[rack]]
		port = %q
		emulator = true
		auto_connect = true
		sensor.port = %q
		contactors = { port = %q, timeout = "1s", watchdog.timeout = "5s" }
		expiry = { cell = "3s", sensor = "5s", current = "3s", contacts = "3s" }
		`, filepath.Join(s.dir, "data"), outputs, ports[0], ports[2], ports[4]))
	return s
}

// run starts the controller, with further variables in its environment.
func (s *testSite) run(env ...string) {
	s.Helper()
	s.controller = servetest.Start(s, "env", append(env, "rackbms", "run", s.settings)...)
	s.url = s.printed("Dashboard")
}

func (s *testSite) printed(name string) (value string) {
	s.Helper()
	s.controller.Await(s, "it prints "+name, func() bool {
		_, rest, _ := strings.Cut(s.controller.Stdout.String(), name+": ")
		var whole bool
		value, _, whole = strings.Cut(rest, "\n")
		return whole
	})
	return value
}

func (s *testSite) get(path string) string {
	s.Helper()
	reply, err := http.Get(s.url + path)
	if err != nil {
		s.Fatal(err)
	}
	defer reply.Body.Close()
	body, _ := io.ReadAll(reply.Body)
	return string(body)
}

func (s *testSite) await(what string, done func(view.Rack) bool) (r view.Rack) {
	s.Helper()
	s.controller.Await(s, what, func() bool {
		r = view.Rack{}
		return json.Unmarshal([]byte(s.get("api/v1/racks/rack1")), &r) == nil && done(r)
	})
	return r
}

func (s *testSite) awaitState(state rack.State) view.Rack {
	s.Helper()
	return s.await("the state "+string(state), func(r view.Rack) bool { return r.State == string(state) })
}

func (s *testSite) awaitHealth(part string, ok bool) {
	s.Helper()
	want := fmt.Sprintf(`"part":%q,"ok":%t`, part, ok)
	s.controller.Await(s, want, func() bool { return strings.Contains(s.get("api/v1/health"), want) })
}

// sunspecCells picks the cells out of a whole map, in volts.
func sunspecCells(registers []uint16) (volts []float64) {
	for at := 2; registers[at] != 0xFFFF; at += 2 + int(registers[at+1]) {
		if model := registers[at:]; model[0] == 805 {
			for n := range int(model[4]) {
				volts = append(volts, float64(model[44+4*n])*math.Pow10(int(int16(model[42]))))
			}
		}
	}
	return volts
}

func TestSiteSunSpecAndMetrics(t *testing.T) {
	t.Parallel()
	s := newTestSite(t, `sunspec = { listen = "127.0.0.1:0", allow_write = ["127.0.0.1"] }`)
	s.run()
	addr, api := s.printed("SunSpec"), s.awaitState(rack.Connected)
	for client, registers := range map[string][]uint16{
		"mbpoll": servetest.MbpollRead(t, addr, 1, 40000, 2388), "pymodbus": servetest.PymodbusRead(t, addr, 1),
	} {
		cells, worst := sunspecCells(registers), 0.0
		if len(cells) != 416 || math.Abs(float64(registers[104])/10-*api.VoltageV) > 0.2 || registers[92] != 3 {
			t.Fatalf("%s read %d cells, V = %d and State = %d; the API has %v V", client, len(cells), registers[104], registers[92], *api.VoltageV)
		}
		for i, v := range cells {
			// The readings are of different moments, and differ by the emulated converter's noise.
			if worst = max(worst, math.Abs(v-*api.Cells[i].VoltageV)); worst > 0.003 || math.Abs(1000*v-ladderMV(i+1)) > 5 {
				t.Fatalf("%s read %v V for cell %d; the API has %v V and the emulator %v mV", client, v, i+1, *api.Cells[i].VoltageV, ladderMV(i+1))
			}
		}
		t.Logf("%s is within %.1f mV of the API", client, 1000*worst)
	}

	promtool := exec.Command(testenv.Program(t, "promtool"), "check", "metrics")
	scrape := s.get("metrics?cells=true")
	promtool.Stdin = strings.NewReader(scrape)
	if out, err := promtool.CombinedOutput(); err != nil || strings.Count(scrape, "\nrackbms_cell_voltage_volts{") != 416 {
		t.Errorf("the scrape lacks cells, or promtool says %v: %s", err, out)
	}

	stranger, err := (&net.Dialer{LocalAddr: &net.TCPAddr{IP: net.IPv4(127, 0, 0, 2)}}).Dial("tcp", addr)
	if err != nil {
		t.Fatal(err)
	}
	defer stranger.Close()
	_, _ = stranger.Write([]byte{0, 1, 0, 0, 0, 6, 1, 6, 0x9c, 0xb8, 0, 2}) // SetOp = DISCONNECT
	reply := make([]byte, 9)
	if _, err := io.ReadFull(stranger, reply); err != nil || reply[7] != 0x86 || reply[8] != 1 {
		t.Errorf("a write from 127.0.0.2 got % x, %v", reply, err)
	}
	s.awaitState(rack.Connected)
	if out, err := servetest.Mbpoll(t, addr, 1, 40120, nil, "2"); err != nil {
		t.Fatalf("a write from 127.0.0.1: %v\n%s", err, out)
	}
	s.await("open contactors", func(r view.Rack) bool {
		plus := r.Contactors.Plus.Closed
		return r.State == string(rack.Standby) && plus != nil && !*plus
	})
	if sources := regexp.MustCompile(`modbus [\d.]+`).FindAllString(s.get("api/v1/events"), -1); !slices.Equal(sources, []string{"modbus 127.0.0.1"}) {
		t.Errorf("the journal has commands from %v", sources)
	}

	s.emulator.Stop(os.Kill)
	s.await("expired cells", func(r view.Rack) bool {
		return !slices.ContainsFunc(r.Cells, func(c view.Cell) bool { return c.VoltageV != nil })
	})
	m := servetest.PymodbusRead(t, addr, 1)
	if m[104] != 0xFFFF || m[414] != 0xFFFF || m[115] != 0 || m[116] != 0 || m[92] != 99 {
		t.Errorf("without hardware V = %d, cell 1 = %d, the limits are %d and State = %d", m[104], m[414], m[115:117], m[92])
	}
}

func TestSiteMQTTAndWatchdog(t *testing.T) {
	t.Parallel()
	const password = "correct horse"
	addr := servetest.FreeAddr(t)
	s := newTestSite(t, fmt.Sprintf(`mqtt = { url = "mqtt://%s", username = "bms", password_file = "password" }`, addr))
	servetest.WriteFile(t, filepath.Join(s.dir, "password"), password+"\n")
	systemd, err := net.ListenPacket("unixgram", filepath.Join(s.dir, "n"))
	if err != nil {
		t.Fatal(err)
	}
	defer systemd.Close()
	s.run("NOTIFY_SOCKET="+filepath.Join(s.dir, "n"), "WATCHDOG_USEC=10000000")

	// No broker yet, and the rack connects all the same.
	s.awaitHealth("mqtt", false)
	s.awaitState(rack.Connected)
	_ = systemd.SetDeadline(time.Now().Add(time.Minute))
	for _, want := range []string{"READY=1", "WATCHDOG=1"} {
		message := make([]byte, 200)
		if n, _, err := systemd.ReadFrom(message); !strings.Contains(string(message[:n]), want) {
			t.Errorf("systemd got %q, %v; want %s", message[:n], err, want)
		}
	}
	servetest.Mosquitto(t, addr, "allow_anonymous true")
	sub := servetest.Subscribe(t, addr)
	sub.Latest(t, "rackbms/status", "online")
	sub.Latest(t, "rackbms/rack1/state", `"state":"connected"`)
	s.awaitHealth("mqtt", true)

	s.emulator.Stop(os.Kill)
	sub.Latest(t, "rackbms/rack1/alarms", `"code":"link-lost","level":"trip"`)
	sub.Await(t, "the event", func() bool {
		return slices.ContainsFunc(sub.Messages("rackbms/rack1/event"), func(e string) bool { return strings.Contains(e, `"code":"link-lost"`) })
	})
	s.controller.Stop(os.Kill)
	sub.Latest(t, "rackbms/status", "offline")
	if strings.Contains(s.controller.Stderr.String(), password) {
		t.Error("the log shows the password")
	}
}

// The store is stopped for a while, and during that the controller is killed and started again.
func TestSiteFleetMissesNothing(t *testing.T) {
	t.Parallel()
	addr, storeDir := servetest.FreeAddr(t), t.TempDir()
	s := newTestSite(t, fmt.Sprintf(`fleet = { url = "http://%s/api/v1/write", interval = "100ms", cells_interval = "100ms", send_interval = "1s" }`, addr))
	store := servetest.VictoriaMetrics(t, addr, storeDir)
	sentPast := func(moment time.Time) {
		t.Helper()
		s.controller.Await(t, "the store catches up", func() bool {
			match := regexp.MustCompile(`up to (\S+?Z)`).FindStringSubmatch(s.get("api/v1/health"))
			return match != nil && match[1] > moment.UTC().Format(time.RFC3339)
		})
	}
	s.run()
	sentPast(s.awaitState(rack.Connected).Time)
	store.Stop(syscall.SIGTERM)
	s.awaitHealth("fleet", false)
	down := time.Now()
	if r := s.await("two seconds of outage", func(r view.Rack) bool { return r.Time.Sub(down) > 2*time.Second }); r.State != string(rack.Connected) {
		t.Errorf("without its store the rack is %s: %v", r.State, r.Alarms)
	}
	s.controller.Stop(os.Kill)
	s.run()
	end := s.await("live cells", func(r view.Rack) bool { return r.VoltageV != nil }).Time
	servetest.VictoriaMetrics(t, addr, storeDir)
	sentPast(end)
	if status := s.controller.Stop(syscall.SIGTERM); status != 0 {
		t.Errorf("the controller ended with status %d", status)
	}

	recorded, err := history.OpenReadOnly(filepath.Join(s.dir, "data"))
	if err != nil {
		t.Fatal(err)
	}
	defer recorded.Close()
	want, total := map[string][]string{}, 0
	for sample, err := range recorded.Scan(t.Context(), "rack1", history.Cursor{}) {
		if err != nil {
			t.Fatal(err)
		}
		for i, v := range sample.Cells {
			if cell := fmt.Sprint(i + 1); v.Valid && !sample.Time.After(end) {
				want[cell] = append(want[cell], fmt.Sprintf("%d %.6f", sample.Time.UnixMilli(), rack.In(v.Value, rack.Volt)))
				total++
			}
		}
	}
	got := map[string][]string{}
	servetest.Eventually(t, "the store to show what it took", func() bool {
		clear(got)
		latest := 0
		for _, series := range servetest.Export(t, addr, "rackbms_cell_voltage_volts") {
			for i, ms := range series.Timestamps {
				if cell := series.Metric["cell"]; series.Values[i] != nil && ms <= end.UnixMilli() {
					got[cell] = append(got[cell], fmt.Sprintf("%d %.6f", ms, *series.Values[i]))
				}
			}
			if slices.Max(series.Timestamps) >= end.UnixMilli() {
				latest++
			}
		}
		return latest >= 416
	})
	for cell := range want {
		if slices.Sort(got[cell]); !slices.Equal(got[cell], want[cell]) {
			t.Fatalf("of cell %s the store has\n%v\nand the history\n%v", cell, got[cell], want[cell])
		}
	}
	if t.Logf("the store has all %d cell samples, once each", total); len(want) != 416 || total < 416*20 {
		t.Errorf("the history has only %d samples of %d cells", total, len(want))
	}
}
