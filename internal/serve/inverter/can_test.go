package inverter

import (
	"bufio"
	"fmt"
	"io"
	"log/slog"
	"net"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"

	"github.com/rackbms/rackbms/internal/driver/port"
	"github.com/rackbms/rackbms/internal/driver/port/can"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/serve/servetest"
	"github.com/rackbms/rackbms/internal/support/clock"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const (
	askMeasurements = "T0000420080000000000000000\r"
	askSleep        = "T0000820185500000000000000\r"
	askWake         = "T000082018AA00000000000000\r"
	alive           = "t30580000000000000000\r"
)

// wire is an slcan port in memory, for use in virtual time.
type wire struct {
	port.Port
	inbox *port.Inbox

	mu     sync.Mutex
	frames []string
}

func (w *wire) Read(p []byte, deadline rack.Instant) (int, error) { return w.inbox.Read(p, deadline) }
func (*wire) Close() error                                        { return nil }

func (w *wire) Write(p []byte) error {
	if f, err := can.ParseLine(p[:len(p)-1]); err == nil {
		w.mu.Lock()
		defer w.mu.Unlock()
		w.frames = append(w.frames, f.String())
	}
	return nil
}

// after sends some text to the battery, waits, and returns the frames that have come since the last call.
func (w *wire) after(text string, wait time.Duration) []string {
	synctest.Wait()
	w.inbox.Loop.Post(func() { w.inbox.Put([]byte(text)) })
	time.Sleep(wait)
	synctest.Wait()
	w.mu.Lock()
	defer w.mu.Unlock()
	frames := w.frames
	w.frames = nil
	return frames
}

type fixture struct {
	*Inverter
	*wire
	log  servetest.Buffer
	stop func()
}

func settingsFor(protocol, serves string, edit func(*Settings)) Settings {
	var s Settings
	s.SetDefaults(nil)
	s.Protocol, s.Serves, s.Port = protocol, serves, "slcan:memory"
	if protocol == Powercube {
		s.Port = "127.0.0.1:0"
	}
	if edit != nil {
		edit(&s)
	}
	return s
}

func start(tb testing.TB, s Settings, o Options) *fixture {
	tb.Helper()
	f := &fixture{wire: new(wire)}
	o.Settings, o.Log = []Settings{s}, slog.New(slog.NewTextHandler(&f.log, nil))
	all, err := New(o)
	if err != nil {
		tb.Fatal(err)
	}
	f.Inverter = all[0]
	if s.Port == "slcan:memory" {
		f.link.(*canLink).open = func(loop *clock.Loop) port.Opener {
			f.inbox = &port.Inbox{Loop: loop}
			return func() (port.Port, error) { return f.wire, nil }
		}
	}
	f.stop = servetest.Run(tb, f.Run)
	return f
}

func startRack(tb testing.TB, protocol string, r rack.Handle, edit func(*Settings)) *fixture {
	return start(tb, settingsFor(protocol, r.Name(), edit), Options{Racks: []rack.Handle{r}})
}

// oneBoard is a rack that fits the low-voltage protocols.
func oneBoard() *servetest.Rack {
	r := servetest.NewRack("rack1")
	r.Change(func(s *rack.Snapshot) {
		s.Topology.BMUs, s.Cells, s.Sensors, s.Voltage.Value = 1, s.Cells[:52], s.Sensors[:56], 166*rack.Volt
		s.Extremes.HighCell, s.Extremes.HotSensor = 52, 56
		s.Limits.ChargeVoltage, s.Limits.DischargeVoltage = 186*rack.Volt, 140*rack.Volt
	})
	return r
}

func want(t *testing.T, frames []string, count int, among ...string) {
	t.Helper()
	missing := slices.ContainsFunc(among, func(f string) bool { return !slices.Contains(frames, f) })
	if len(frames) != count || missing {
		t.Errorf("got %v, want %d frames with %v", frames, count, among)
	}
}

func TestHighVoltageOnlyAnswers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := servetest.NewRack("rack1")
		f := startRack(t, "pylontech-hv", r, nil)
		want(t, f.after("", 3*time.Second), 0)
		want(t, f.after("junk\x00\r"+askMeasurements, 0), 9, "00004221#2C3AE02B17790E6F")
		want(t, f.after("T0000420080200000000000000\r", 0), 4, "00007331#50594C4F4E544543")
		want(t, f.after("T000082418AA00000000000000\r", 0), 1, "00008251#0000000000000000")
		r.Change(func(s *rack.Snapshot) { s.State = rack.Tripped })
		want(t, f.after(askMeasurements, 0), 9, "00004221#2C3AE02B30753075", "00004281#AAAA000000000000")
	})
}

func TestStopWaitsForOneMoreRequest(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := startRack(t, "pylontech-hv", servetest.NewRack("rack1"), nil)
		f.after(askMeasurements, 0)
		var stopped atomic.Bool
		go func() {
			f.stop()
			stopped.Store(true)
		}()
		want(t, f.after("", 900*time.Millisecond), 0)
		want(t, f.after(askMeasurements, 0), 9, "00004221#2C3AE02B30753075", "00004281#AAAA000000000000")
		time.Sleep(tick + flushTime)
		synctest.Wait()
		if !stopped.Load() {
			t.Error("it waits on, though the inverter has the limits")
			time.Sleep(time.Minute)
		}
	})
}

func TestLowVoltageSendsEachSecondAndAtAFall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := oneBoard()
		f := startRack(t, "pylontech-lv", r, nil)
		want(t, f.after("", 9500*time.Millisecond), 60, "351#4407E70322067805", "35C#C000")
		r.Change(func(s *rack.Snapshot) { s.Limits.Charge.Current = 0 })
		want(t, f.after("", tick), 6, "351#4407000022067805", "35C#4000")
		want(t, f.after("", 900*time.Millisecond), 0)
		r.Change(func(s *rack.Snapshot) { s.Voltage.Value = 400 * rack.Volt })
		want(t, f.after("", 200*time.Millisecond), 6, "356#FF7FDEFCCB00")
		if h := f.Health(); h.OK || !strings.Contains(h.Detail, "voltage is 400 V, and the field holds -327.68 V to 327.67 V") {
			t.Errorf("the health is %+v", h)
		}
		go f.stop()
		want(t, f.after("", time.Second), 6, "351#4407000000007805", "35C#0000")
	})
}

func TestFloodOfRequestsIsAnsweredAtABoundedRate(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := startRack(t, "pylontech-hv", servetest.NewRack("rack1"), nil)
		answers := 0
		for range 1000 {
			answers += len(f.after(strings.Repeat(askMeasurements+"T1FFF\xff\r", 4), time.Millisecond)) / 9
		}
		if answers < 100 || answers > 100+answerBurst {
			t.Errorf("4000 requests in a second got %d answers", answers)
		}
	})
}

func TestInverterLost(t *testing.T) {
	type step struct {
		send string
		wait time.Duration
		want string
	}
	for protocol, steps := range map[string][]step{
		"pylontech-hv": {
			{"", 9 * time.Second, ""}, {alive, 2 * time.Second, "no inverter that speaks pylontech-hv"},
			{askMeasurements, 9 * time.Second, ""}, {"", 2 * time.Second, "silent for over 10s"},
		},
		"sma-victron": {{"", time.Minute, ""}, {alive, 14 * time.Second, ""}, {"", 2 * time.Second, "silent"}, {alive, time.Second, ""}},
	} {
		synctest.Test(t, func(t *testing.T) {
			r := oneBoard()
			f := startRack(t, protocol, r, nil)
			for i, s := range steps {
				f.after(s.send, s.wait)
				if got := r.Fault(rack.InverterLost); !strings.Contains(got, s.want) || (got == "") != (s.want == "") {
					t.Errorf("%s, step %d: the fault is %q, want %q", protocol, i, got, s.want)
				}
			}
		})
	}
}

func TestOneInverterDoesNotClearAnothersAlarm(t *testing.T) {
	r := servetest.NewRack("rack1")
	hv := settingsFor("pylontech-hv", "rack1", nil)
	all, err := New(Options{Settings: []Settings{hv, hv}, Racks: []rack.Handle{r}})
	if err != nil {
		t.Fatal(err)
	}
	lost := all[0].silence.all
	lost.set(all[0], "first")
	lost.set(all[1], "second")
	lost.set(all[1], "")
	if got := r.Fault(rack.InverterLost); got != "first" {
		t.Errorf("the fault is %q", got)
	}
}

func TestBankHidesTheTripOfARackThatIsOut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := servetest.NewBank()
		f := start(t, settingsFor("pylontech-hv", "bank1", nil), Options{Racks: b.Racks(), Banks: []rack.BankHandle{b}})
		want(t, f.after(askMeasurements, 0), 9,
			"00004211#5734526FC6043E61", "00004221#2C3AE02B377C266A", "00004231#E40C800C3C000100", "00004251#027B000000000000")
		f.after("", time.Minute)
		if b.Members[2].Fault(rack.InverterLost) == "" {
			t.Error("the bank's racks do not hear that the inverter is lost")
		}
	})
}

// adapterOnTCP returns the inverter's end of a port, for each time that the battery opens it.
func adapterOnTCP(tb testing.TB, s Settings, o Options) (*fixture, func() (net.Conn, *bufio.Reader)) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(func() { _ = listener.Close() })
	s.Port, s.StopWait = "slcan:tcp://"+listener.Addr().String(), 0
	return start(tb, s, o), func() (net.Conn, *bufio.Reader) {
		conn, err := listener.Accept()
		if err != nil {
			tb.Fatal(err)
		}
		tb.Cleanup(func() { _ = conn.Close() })
		_ = conn.SetDeadline(time.Now().Add(time.Minute))
		return conn, bufio.NewReader(conn)
	}
}

func readUntil(tb testing.TB, in *bufio.Reader, prefix string) {
	tb.Helper()
	for {
		line, err := in.ReadString('\r')
		if err != nil {
			tb.Fatalf("no %s came: %v", prefix, err)
		}
		if strings.HasPrefix(line, prefix) {
			return
		}
	}
}

func TestPortIsOpenedAgainAndOutlastsJunk(t *testing.T) {
	s := settingsFor("pylontech-lv", "rack1", func(s *Settings) { s.BitRate = 250_000 })
	f, accept := adapterOnTCP(t, s, Options{Racks: []rack.Handle{oneBoard()}})
	conn, in := accept()
	readUntil(t, in, "S5")
	_ = conn.Close()
	conn, in = accept()
	readUntil(t, in, "t35E")
	var flood sync.WaitGroup
	flood.Go(func() {
		junk := strings.Repeat("t7FF1AA\r\xff\x00T", 400)
		for _, err := io.WriteString(conn, junk); err == nil; _, err = io.WriteString(conn, junk) {
			time.Sleep(time.Millisecond)
		}
	})
	readUntil(t, in, "t351")
	if log := f.log.String(); !strings.Contains(log, "lost tcp://") || !f.Health().OK {
		t.Errorf("the health is %+v, and the log:\n%s", f.Health(), log)
	}
	_ = conn.Close()
	flood.Wait()
}

// manyRacks is a bank of any size.
type manyRacks struct {
	*servetest.Bank
	racks []rack.Handle
}

func (m manyRacks) Racks() []rack.Handle { return m.racks }

// BenchmarkAnswer times a request on loopback, from its first byte to the last of the nine frames.
func BenchmarkAnswer(b *testing.B) {
	for _, racks := range []int{1, 36} {
		b.Run(fmt.Sprint(racks, " racks"), func(b *testing.B) {
			bank := manyRacks{Bank: servetest.NewBank()}
			var members []rack.Member
			for i := range racks {
				r := servetest.NewRack(fmt.Sprint("rack", i+1))
				// The protocol's currents end at 3000 A.
				s := r.Change(func(s *rack.Snapshot) {
					s.Rating.MaxCharge, s.Rating.MaxDischarge = 80*rack.Ampere, 80*rack.Ampere
				})
				bank.racks, members = append(bank.racks, r), append(members, rack.Member{Rack: s})
			}
			bank.Edit = func(s *rack.BankSnapshot) { s.Members, s.Connected = members, racks }
			_, accept := adapterOnTCP(b, settingsFor("pylontech-hv", "bank1", nil), Options{Banks: []rack.BankHandle{bank}})
			conn, in := accept()
			var times []time.Duration
			for b.Loop() {
				time.Sleep(answerGap)
				began := time.Now()
				_, _ = io.WriteString(conn, askMeasurements)
				readUntil(b, in, "T00004291")
				times = append(times, time.Since(began))
			}
			slices.Sort(times)
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(times[len(times)/2].Seconds()*1000, "median-ms")
			b.ReportMetric(times[len(times)-1].Seconds()*1000, "longest-ms")
		})
	}
}
