package sunspec

import (
	"encoding/binary"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/serve/modbustcp"
	"github.com/rackbms/rackbms/internal/serve/part"
	"github.com/rackbms/rackbms/internal/serve/servetest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func start(tb testing.TB, edit func(*Settings), racks ...rack.Handle) *Server {
	tb.Helper()
	settings := DefaultSettings()
	settings.Listen, settings.AllowWrite = "127.0.0.1:0", []string{"127.0.0.1"}
	if edit != nil {
		edit(&settings)
	}
	s, err := New(Options{Settings: settings, Racks: racks, Version: first1.version})
	if err != nil {
		tb.Fatal(err)
	}
	servetest.Run(tb, s.Run)
	return s
}

// 9c40 is 40000. CtrlHb is at 9c99, AlmRst 9c9a, SetOp 9cb8, SetInvState 9cb9, StrSetCon 9cff and SetCon 9d27.
func TestRequests(t *testing.T) {
	one, two := servetest.NewRack("rack1"), servetest.NewRack("rack2")
	two.Change(func(s *rack.Snapshot) { s.State = rack.Tripped })
	conn := servetest.Dial(t, start(t, nil, one, two))
	for _, c := range []struct{ request, reply, command string }{
		{"01 03 9c40 0002", "01 03 04 5375 6e53", ""},
		{"02 03 9c84 0001", "02 03 02 0002", ""}, // DA
		{"01 03 a592 0002", "01 03 04 ffff 0000", ""},
		{"01 03 a592 0003", "01 83 02", ""},
		{"01 03 9c3f 0002", "01 83 02", ""},
		{"01 03 ffff 007d", "01 83 02", ""},
		{"01 03 9c40 0000", "01 83 03", ""},
		{"01 03 9c40 007e", "01 83 03", ""},
		{"01 03 9c40", "01 83 03", ""},
		{"01 03 9c40 0001 00", "01 83 03", ""},
		{"01 04 9c40 0001", "01 84 01", ""},
		{"01 05 0000 ff00", "01 85 01", ""},
		{"01 2b", "01 ab 01", ""},
		{"00 03 9c40 0001", "00 83 0a", ""},
		{"03 06 9cb8 0002", "03 86 0a", ""},
		{"01 06 9c40 0001", "01 86 02", ""},
		{"01 06 9cb8 0000", "01 86 03", ""},
		{"01 06 9cb8 0003", "01 86 03", ""},
		{"01 10 9cb8 0002 04 0002 0009", "01 90 03", ""},
		{"01 10 9cb8 0003 06 0002 0001 0000", "01 90 02", ""},
		{"01 10 9cb8 0001 04 0002 0001", "01 90 03", ""},
		{"01 10 9cb8 0000 00", "01 90 03", ""},
		{"02 06 9cb8 0001", "02 86 04", ""},
		{"01 06 9cb8 0002", "01 06 9cb8 0002", "disconnect"},
		{"01 10 9cb8 0002 04 0001 0003", "01 10 9cb8 0002", "connect"},
		{"01 03 9cb9 0001", "01 03 02 0003", ""},
		{"01 10 9c99 0002 04 0007 0000", "01 10 9c99 0002", ""},
		{"01 06 9cb8 0001", "01 06 9cb8 0001", ""}, // already connected
		{"01 06 9c9a 0001", "01 06 9c9a 0001", ""}, // nothing to reset
		{"02 06 9c9a 0001", "02 06 9c9a 0001", "reset"},
		{"01 03 9c99 0002", "01 03 04 0007 0000", ""},
		{"02 03 9c99 0001", "02 03 02 0000", ""},
		{"01 06 9cff 0002", "01 06 9cff 0002", "disconnect"},
		{"01 06 9d27 0001", "01 06 9d27 0001", "connect"},
		// "Not implemented" beside the point that is meant.
		{"01 10 9cb8 0002 04 0002 ffff", "01 10 9cb8 0002", "disconnect"},
		{"01 10 9cfe 0002 04 ffff 0001", "01 10 9cfe 0002", "connect"},
		{"01 10 9d26 0002 04 ffff 0002", "01 10 9d26 0002", "disconnect"},
		{"01 10 9cb8 0002 04 ffff 0001", "01 10 9cb8 0002", ""},
		{"01 10 9c8f 0002 04 ffff ffff", "01 10 9c8f 0002", ""},
		{"01 10 9d26 0002 04 0001 0002", "01 90 02", ""}, // SetEna is not implemented
		{"01 06 9c40 5375", "01 86 02", ""},
	} {
		servetest.ModbusExchange(t, conn, c.request, c.reply)
		if c.command != "" {
			c.command += " by modbus 127.0.0.1"
		}
		if got := strings.Join(append(one.Commands(), two.Commands()...), ","); got != c.command {
			t.Errorf("%s commanded %q, want %q", c.request, got, c.command)
		}
	}
}

func TestModelIsWrittenBack(t *testing.T) {
	r := servetest.NewRack("rack1")
	u, ems := newRackUnit(r, first1), modbustcp.Client{Writer: true}
	for _, c := range []struct{ start, count, point int }{{start802, 64, 50}, {start803, 60, 57}, {start803 + 60, 48, 37}} {
		raw, _ := u.Read(nil, ems, c.start, c.count)
		block := make([]uint16, c.count)
		_, _ = binary.Decode(raw, binary.BigEndian, block)
		// The rack moves on, and others read it, before the block comes back.
		r.Change(func(s *rack.Snapshot) { s.Current.Value, s.At = s.Current.Value+rack.Ampere, s.At.Add(time.Second) })
		u.Read(nil, modbustcp.Client{}, c.start, c.count)
		block[c.point] = opDisconnect
		if problem, _ := u.Write(t.Context(), ems, c.start, block); problem != 0 || len(r.Commands()) != 1 {
			t.Errorf("the model at %d got exception %d", c.start, problem)
		}
		block[2]++
		if problem, _ := u.Write(t.Context(), ems, c.start, block); problem != modbustcp.IllegalAddress || r.Commands() != nil {
			t.Errorf("with a read-only point changed, the model at %d got exception %d", c.start, problem)
		}
	}
}

func TestWritesNeedAnAllowedAddress(t *testing.T) {
	for _, allowed := range [][]string{nil, {"127.0.0.2", "::1", "192.0.2.0/24"}} {
		r := servetest.NewRack("rack1")
		conn := servetest.Dial(t, start(t, func(s *Settings) { s.AllowWrite = allowed }, r))
		servetest.ModbusExchange(t, conn, "01 06 9cb8 0002", "01 86 01")
		servetest.ModbusExchange(t, conn, "01 10 9c99 0002 04 0007 0001", "01 90 01")
		servetest.ModbusExchange(t, conn, "01 03 9c99 0001", "01 03 02 0000")
		if got := r.Commands(); got != nil {
			t.Errorf("with %v allowed, the rack got %v", allowed, got)
		}
	}
}

// changing shows a new snapshot each time that it is asked, with all cells alike.
type changing struct{ *servetest.Rack }

func (c changing) Snapshot() *rack.Snapshot {
	return c.Change(func(s *rack.Snapshot) {
		next := s.Cells[0].Voltage.Value + rack.Millivolt
		for i := range s.Cells {
			s.Cells[i].Voltage.Value = next
		}
	})
}

func TestOneRequestSeesOneSnapshot(t *testing.T) {
	u := newRackUnit(changing{servetest.NewRack("rack1")}, first1)
	var last uint16
	for range 3 {
		out, _ := u.Read(nil, modbustcp.Client{}, 40414, 125)
		cell1 := binary.BigEndian.Uint16(out)
		for i := 0; i < len(out); i += 8 {
			if v := binary.BigEndian.Uint16(out[i:]); v != cell1 || v <= last {
				t.Fatalf("cell %d reads %d, cell 1 %d, and the request before %d", i/8+1, v, cell1, last)
			}
		}
		last = cell1
	}
}

func TestPanicEndsOnlyItsConnection(t *testing.T) {
	broken := servetest.NewRack("rack1")
	s := start(t, nil, broken, servetest.NewRack("rack2"))
	broken.Change(func(s *rack.Snapshot) { s.Sensors = nil })
	conn := servetest.Dial(t, s)
	_, _ = conn.Write(servetest.ModbusFrame("01 03 9c40 0001"))
	if !servetest.Closed(conn) || s.Health().OK {
		t.Errorf("health is %+v", s.Health())
	}
	servetest.ModbusExchange(t, servetest.Dial(t, s), "02 03 9c40 0001", "02 03 02 5375")
}

func TestHeartbeat(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := servetest.NewRack("rack1")
		s := &Server{settings: Settings{HeartbeatTimeout: 5 * time.Second}, units: []*unit{newRackUnit(r, first1)}}
		s.status = part.NewStatus("sunspec", "", nil)
		go s.watchHeartbeats(t.Context())
		for i, step := range []struct {
			write uint16
			wait  int
			lost  bool
		}{{0, 4, false}, {0, 2, true}, {1, 4, false}, {2, 4, false}, {2, 2, true}, {0, 1, false}} {
			s.units[0].noteHeartbeat(step.write)
			time.Sleep(time.Duration(step.wait) * time.Second)
			if fault := r.Fault(rack.HeartbeatLost); (fault != "") != step.lost {
				t.Errorf("step %d: the fault is %q", i, fault)
			}
		}
	})
}

func TestSettings(t *testing.T) {
	for want, edit := range map[string]func(*Settings){
		`listen: "502" is not`:                  func(s *Settings) { s.Listen = "502" },
		`allow_write: "ems.example.org" is not`: func(s *Settings) { s.AllowWrite = []string{"ems.example.org"} },
		`or "192.0.2.0/24" for the network`:     func(s *Settings) { s.AllowWrite = []string{"192.0.2.10/24"} },
		"allow at least 2s":                     func(s *Settings) { s.HeartbeatTimeout = time.Second },
		"no address may write":                  func(s *Settings) { s.HeartbeatTimeout = time.Minute },
		"positive: ":                            func(s *Settings) { s.Positive = "up" },
		"max_clients: ":                         func(s *Settings) { s.MaxClients = 0 },
	} {
		s := DefaultSettings()
		edit(&s)
		if err := s.Validate(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	taken := DefaultSettings()
	taken.Listen = start(t, nil).Addr()
	if _, err := New(Options{Settings: taken}); err == nil || !strings.Contains(err.Error(), "cannot listen on "+taken.Listen) {
		t.Errorf("a port in use gives %v", err)
	}
}

func TestRealClients(t *testing.T) {
	r := servetest.NewRack("rack1")
	addr, want := start(t, nil, r).Addr(), encode(r.Snapshot(), first1)
	t.Run("pymodbus", func(t *testing.T) {
		if !slices.Equal(servetest.PymodbusRead(t, addr, 1), want) {
			t.Error("pymodbus read another map")
		}
	})
	t.Run("mbpoll", func(t *testing.T) {
		if !slices.Equal(servetest.MbpollRead(t, addr, 1, 40000, 2388), want) {
			t.Error("mbpoll read another map")
		}
		if out, err := servetest.Mbpoll(t, addr, 1, 40120, nil, "2"); err != nil || len(r.Commands()) != 1 {
			t.Errorf("writing SetOp: %v\n%s", err, out)
		}
		if out, _ := servetest.Mbpoll(t, addr, 1, 42388, nil); !strings.Contains(out, "Illegal data address") {
			t.Errorf("reading past the end:\n%s", out)
		}
	})
}

func FuzzWrite(f *testing.F) {
	u := newRackUnit(servetest.NewRack("rack1"), first1)
	f.Add(uint16(setOp), uint16(2), uint16(noUint))
	f.Fuzz(func(t *testing.T, address, first, second uint16) {
		problem, _ := u.Write(t.Context(), modbustcp.Client{}, int(address), []uint16{first, second})
		_, firstIsPoint := u.points[int(address)]
		_, secondIsPoint := u.points[int(address)+1]
		if problem == 0 && !firstIsPoint && !secondIsPoint {
			t.Errorf("a write to %d was taken", address)
		}
	})
}

func BenchmarkRead125(b *testing.B) {
	conn := servetest.Dial(b, start(b, nil, servetest.NewRack("rack1")))
	request := servetest.ModbusFrame("01 03 9c40 007d")
	for b.Loop() {
		_, _ = conn.Write(request)
		if _, err := servetest.ModbusReply(conn); err != nil {
			b.Fatal(err)
		}
	}
}
