package mqtt

import (
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/serve/part"
	"github.com/rackbms/rackbms/internal/serve/servetest"
	"github.com/rackbms/rackbms/internal/support/secret"
	"github.com/rackbms/rackbms/internal/support/testenv"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const anyone = "allow_anonymous true"

type fixture struct {
	*Publisher
	rack *servetest.Rack
	bank *servetest.Bank
	log  *servetest.Buffer
}

func prepare(t *testing.T, url string, edit func(*Settings)) fixture {
	t.Helper()
	settings := DefaultSettings()
	settings.URL = url
	if edit != nil {
		edit(&settings)
	}
	f := fixture{rack: servetest.NewRack("rack1"), bank: servetest.NewBank(), log: new(servetest.Buffer)}
	var err error
	log := slog.New(slog.NewTextHandler(f.log, nil))
	f.Publisher, err = New(Options{settings, []rack.Handle{f.rack}, []rack.BankHandle{f.bank}, "v1", log})
	if err != nil {
		t.Fatal(err)
	}
	f.backoff = part.Backoff{Min: 20 * time.Millisecond, Max: 100 * time.Millisecond}
	return f
}

func (f fixture) awaitHealth(t *testing.T, ok bool, detail string) {
	t.Helper()
	defer func() { t.Logf("%+v", f.Health()) }()
	servetest.Eventually(t, detail, func() bool {
		h := f.Health()
		return h.OK == ok && strings.Contains(h.Detail, detail)
	})
}

func (f fixture) trip(cell rack.Cell) {
	f.Observe(f.rack.Change(func(s *rack.Snapshot) {
		alarm := rack.Alarm{
			Code: rack.CellOvervoltage, Level: rack.Trip, Place: s.Topology.AtCell(cell), Value: 3.7, Threshold: 3.65, Unit: "V",
		}
		s.State, s.Alarms = rack.Tripped, []rack.Alarm{alarm}
		s.Events = []rack.Event{{Kind: rack.AlarmRaised, Alarm: alarm, State: s.State, Wall: s.Wall}}
	}))
}

func TestMosquittoDeliversStateCellsAndAlarms(t *testing.T) {
	addr := servetest.FreeAddr(t)
	servetest.Mosquitto(t, addr, anyone)
	sub := servetest.Subscribe(t, addr)
	f := prepare(t, "mqtt://"+addr, func(s *Settings) { s.Interval, s.CellsInterval = time.Hour, 200*time.Millisecond })
	stop := servetest.Run(t, f.Run)
	sub.Latest(t, "rackbms/status", "online")
	sub.Latest(t, "rackbms/rack1/state", `"state":"connected","voltage_v":1339.8736,"current_a":-80.2,`)
	sub.Latest(t, "rackbms/rack1/alarms", "[]")
	var got cells
	if err := json.Unmarshal([]byte(sub.Latest(t, "rackbms/rack1/cells", `"balancing":[217]`)), &got); err != nil ||
		len(got.VoltageV) != 416 || *got.VoltageV[216] != 3.2217 ||
		len(got.TemperatureC) != 448 || *got.TemperatureC[447] != 24.48 {
		t.Errorf("the cells message is wrong: %v", err)
	}

	f.rack.Change(servetest.Silence)
	f.trip(217)
	const alarm = `{"code":"cell-overvoltage","level":"trip","cell":217,"device":17,"bmu":5,"value":3.7,"threshold":3.65`
	sub.Latest(t, "rackbms/rack1/event", `"kind":"alarm-raised","state":"tripped","alarm":`+alarm)
	sub.Latest(t, "rackbms/rack1/alarms", alarm)
	sub.Latest(t, "rackbms/rack1/state", `"state":"tripped","voltage_v":null`)
	sub.Latest(t, "rackbms/rack1/cells", `"voltage_v":[null,null`)

	f.trip(218)
	stop()
	sub.Latest(t, "rackbms/rack1/event", `"cell":218`)
	sub.Latest(t, "rackbms/status", "offline")
	late := servetest.Subscribe(t, addr)
	late.Latest(t, "rackbms/status", "offline")
	late.Latest(t, "rackbms/rack1/alarms", `"cell":218`)
	if events := late.Messages("rackbms/rack1/event"); events != nil {
		t.Errorf("events were retained: %v", events)
	}
}

func TestBankIsSentWhenARackLeaves(t *testing.T) {
	addr := servetest.FreeAddr(t)
	servetest.Mosquitto(t, addr, anyone)
	sub := servetest.Subscribe(t, addr)
	f := prepare(t, "mqtt://"+addr, func(s *Settings) { s.Interval = time.Hour })
	var left atomic.Bool
	f.bank.Edit = func(s *rack.BankSnapshot) {
		if left.Load() {
			s.Connected, s.Members[1].Out = 1, rack.OutVoltage
		}
	}
	servetest.Run(t, f.Run)
	sub.Latest(t, "rackbms/bank1/state", `"racks":["rack1","rack2","rack3"],"connected":2,"voltage_v":1339.92,"current_a":-150.2,`)
	left.Store(true)
	sub.Latest(t, "rackbms/bank1/state", `"name":"rack2","state":"connected","connected":false,"out":"voltage"`)
}

func TestRetainedStateExpires(t *testing.T) {
	addr := servetest.FreeAddr(t)
	servetest.Mosquitto(t, addr, anyone)
	sub := servetest.Subscribe(t, addr, "-F", "%t expiry=%E.")
	servetest.Run(t, prepare(t, "mqtt://"+addr, nil).Run)
	if got := sub.Latest(t, "rackbms/rack1/state", "expiry"); got != "expiry=8." && got != "expiry=7." {
		t.Errorf("the state has %s", got)
	}
}

func TestEventsWaitForTheBroker(t *testing.T) {
	addr, dir := servetest.FreeAddr(t), t.TempDir()
	// The subscriber's session outlives the broker, so it misses nothing while it is away.
	lines := []string{anyone, "persistence true", "persistence_location " + dir + "/"}
	session := []string{"-c", "-i", "listener", "-x", "600"}
	broker := servetest.Mosquitto(t, addr, lines...)
	servetest.Subscribe(t, addr, session...).Stop(os.Interrupt)
	f := prepare(t, "mqtt://"+addr, nil)
	servetest.Run(t, f.Run)
	f.awaitHealth(t, true, "connected to")
	broker.Stop(os.Interrupt)
	f.awaitHealth(t, false, "cannot connect")
	for cell := range rack.Cell(20) {
		f.trip(cell + 1)
	}
	servetest.Mosquitto(t, addr, lines...)
	f.awaitHealth(t, true, "connected to")
	sub := servetest.Subscribe(t, addr, session...)
	sub.Latest(t, "rackbms/rack1/event", `"cell":20,`)
	for i, event := range sub.Messages("rackbms/rack1/event") {
		if !strings.Contains(event, fmt.Sprintf(`"cell":%d,`, i+1)) {
			t.Errorf("event %d is %s", i+1, event)
		}
	}
	if n := strings.Count(f.log.String(), "\n"); n != 2 {
		t.Errorf("one outage was logged in %d lines:\n%s", n, f.log)
	}
}

func TestTLSAndCredentials(t *testing.T) {
	const password, wrong = "correct horse", "battery staple"
	addr, dir := servetest.FreeAddr(t), t.TempDir()
	serverCert, serverKey := servetest.Certificate(t)
	clientCert, clientKey := servetest.Certificate(t)
	passwords := filepath.Join(dir, "passwords")
	if out, err := exec.Command(testenv.Program(t, "mosquitto_passwd"), "-c", "-b", passwords, "bms", password).CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	servetest.Mosquitto(t, addr, "password_file "+passwords, "certfile "+serverCert, "keyfile "+serverKey, "cafile "+clientCert, "require_certificate true")
	client := secret.Client{
		Username: "bms", PasswordFile: servetest.WriteFile(t, filepath.Join(dir, "password"), wrong+"\n"),
		TLSCA: serverCert, TLSCert: clientCert, TLSKey: clientKey,
	}
	f := prepare(t, "mqtts://"+addr, func(s *Settings) { s.Client = client })
	stop := servetest.Run(t, f.Run)
	f.awaitHealth(t, false, "refuses the login")
	servetest.WriteFile(t, client.PasswordFile, password+"\n")
	f.awaitHealth(t, true, "connected to")
	stop()
	if log := f.log.String(); strings.Contains(log, password) || strings.Contains(log, wrong) {
		t.Errorf("the log shows a password:\n%s", log)
	}

	client.TLSCA = clientCert
	f = prepare(t, "mqtts://"+addr, func(s *Settings) { s.Client = client })
	servetest.Run(t, f.Run)
	f.awaitHealth(t, false, "unknown authority")
}

func TestRefusedTopicHoldsNothingElseUp(t *testing.T) {
	acl := servetest.WriteFile(t, filepath.Join(t.TempDir(), "acl"), "topic readwrite rackbms/#\ntopic read $SYS/#\n")
	for line, want := range map[string]string{"acl_file " + acl: "refuses homeassistant/", "max_packet_size 4000": "more than its limit of 4000"} {
		addr := servetest.FreeAddr(t)
		servetest.Mosquitto(t, addr, anyone, line)
		sub := servetest.Subscribe(t, addr)
		f := prepare(t, "mqtt://"+addr, nil)
		servetest.Run(t, f.Run)
		f.awaitHealth(t, false, want)
		f.trip(3)
		sub.Latest(t, "rackbms/rack1/event", `"cell":3,`)
	}
}

func TestBrokenBrokerCostsBoundedMemory(t *testing.T) {
	for greeting, want := range map[string]string{
		"":                                  "no MQTT answer",
		"\x20\x03\x00\x00\x00":              "did not acknowledge",
		"\x20\x02\x00\x01":                  "does not speak this version", // a broker of version 3.1
		"\x20\xff\xff\xff\x7f":              "does not allow here",         // 256 MB to come
		"\x20\x07\x00\x00\x04\x15\x00\x01x": "does not allow here",         // an authentication method, unasked
		"HTTP/1.1 400 Bad Request\r\n\r\n":  "no MQTT answer",
	} {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			t.Fatal(err)
		}
		go func() {
			for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
				_, _ = io.WriteString(conn, greeting)
				_, _ = io.Copy(io.Discard, conn)
				_ = conn.Close()
			}
		}()
		f := prepare(t, "mqtt://"+listener.Addr().String(), nil)
		f.timeout = 200 * time.Millisecond
		stop := servetest.Run(t, f.Run)
		for i := range maxEvents + 100 {
			f.Observe(&rack.Snapshot{Events: []rack.Event{{At: rack.Instant(i)}}})
		}
		f.awaitHealth(t, false, want)
		f.awaitHealth(t, false, "100 events were dropped")
		stop()
		if oldest := <-f.events; oldest.At != 100 {
			t.Errorf("the oldest event kept is number %d", oldest.At)
		}
		_ = listener.Close()
	}
}

func TestDiscoveryPointsIntoTheStateMessage(t *testing.T) {
	addr := servetest.FreeAddr(t)
	servetest.Mosquitto(t, addr, anyone)
	sub := servetest.Subscribe(t, addr)
	f := prepare(t, "mqtt://"+addr, func(s *Settings) { s.Prefix = "north/bms.1" })
	servetest.Run(t, f.Run)
	sub.Latest(t, "north/bms.1/status", "online")
	topics := regexp.MustCompile(`(?m)^homeassistant/(binary_)?sensor/[\w-]+/[\w-]+/config`).FindAllString(sub.Stdout.String(), -1)
	ids := map[string]bool{}
	for _, topic := range topics {
		var e entity
		var value any
		if json.Unmarshal([]byte(sub.Latest(t, topic, "")), &e) != nil ||
			json.Unmarshal([]byte(sub.Latest(t, e.StateTopic, "")), &value) != nil {
			t.Fatalf("%s or its state is not JSON", topic)
		}
		for key := range strings.SplitSeq(regexp.MustCompile(`value_json\.([\w.]+)`).FindStringSubmatch(e.Template)[1], ".") {
			value = value.(map[string]any)[key]
		}
		if _, number := value.(float64); value == nil || number != (e.StateClass == "measurement") || e.Available != "north/bms.1/status" {
			t.Errorf("%s finds %v: %+v", topic, value, e)
		}
		ids[e.UniqueID] = true
	}
	if len(ids) != 19+16 {
		t.Errorf("%d entities in %v", len(ids), topics)
	}
}

func TestSettings(t *testing.T) {
	for want, edit := range map[string]func(*Settings){
		"url: write an address that starts with mqtt:// or mqtts://": func(s *Settings) { s.URL = "127.0.0.1:1883" },
		"url: keep credentials out":                                  func(s *Settings) { s.URL = "mqtt://bms:hunter2@127.0.0.1" },
		"url: a broker's address ends":                               func(s *Settings) { s.URL += "/topic" },
		"url: TLS files are set":                                     func(s *Settings) { s.TLSCA = "ca.pem" },
		"prefix: ":                                                   func(s *Settings) { s.Prefix = "site/#" },
		"home_assistant: ":                                           func(s *Settings) { s.HomeAssistant = "ha/" },
		"interval: 0s":                                               func(s *Settings) { s.Interval = 0 },
		"cells_interval: -1s":                                        func(s *Settings) { s.CellsInterval = -time.Second },
		"password_file: cannot read":                                 func(s *Settings) { s.Username, s.PasswordFile = "bms", "no-such-file" },
	} {
		s := DefaultSettings()
		s.URL = "mqtt://127.0.0.1"
		edit(&s)
		_, err := New(Options{Settings: s})
		if err == nil || !strings.HasPrefix(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
