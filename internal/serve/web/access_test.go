package web

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"
)

var metricsStub = http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "up 1") })

func TestWhoMayDoWhat(t *testing.T) {
	const ok, noToken, readOnly = 200, 401, 403
	for _, c := range []struct {
		where, token  string
		access        role
		read, command int
	}{
		{"loopback", "none", reader, ok, noToken},
		{"loopback", "wrong", reader, ok, noToken},
		{"loopback", "read", reader, ok, readOnly},
		{"loopback", "control", operator, ok, ok},
		{"network", "none", anonymous, noToken, noToken},
		{"network", "wrong", anonymous, noToken, noToken},
		{"network", "read", reader, ok, readOnly},
		{"network", "control", operator, ok, ok},
		{"proxy", "none", anonymous, noToken, noToken},
		{"proxy", "read", reader, ok, readOnly},
		{"named proxy", "none", anonymous, noToken, noToken},
		{"named proxy", "control", operator, ok, ok},
	} {
		t.Run(c.where+"/"+c.token, func(t *testing.T) {
			hosts := map[string][]string{"named proxy": {"bms.test"}}[c.where]
			s := newSite(t, Options{Metrics: metricsStub, Settings: Settings{Hosts: hosts}})
			// The listener stays on loopback, and the server takes it for another.
			s.loopback = c.where != "network"
			s.start()
			headers := map[string][]string{"proxy": {"X-Forwarded-For", "192.0.2.1"}}[c.where]
			if token := map[string]string{"wrong": "x" + s.controlToken, "read": s.readToken, "control": s.controlToken}[c.token]; token != "" {
				headers = append(headers, "Authorization", "Bearer "+token)
			}
			for _, path := range []string{"/api/v1/racks", "/api/v1/racks/rack1", "/api/v1/health", "/metrics"} {
				s.get(path, headers...).is(c.read)
			}
			s.send("POST /api/v1/racks/rack1/connect", "", headers...).is(c.command)
			if reached := s.rack1.received() != ""; reached != (c.command == ok) {
				t.Errorf("the command reached the rack: %v", reached)
			}
			if denied := strings.Contains(s.logged.String(), "command denied"); denied == (c.command == ok) {
				t.Errorf("the log is:\n%s", s.logged)
			}
			s.get("/", headers...).is(ok)
			s.get("/api/v1/openapi.json", headers...).is(ok)
			got := decode[session](s.get("/api/v1/session", headers...).is(ok))
			if got.Access != c.access || (got.Ticket == "") != (c.access == anonymous) {
				t.Errorf("the session is %+v", got)
			}
		})
	}
}

func TestForeignHostsAndOrigins(t *testing.T) {
	s := startSite(t, Options{Settings: Settings{Hosts: []string{"BMS.test"}}})
	port := s.URL()[strings.LastIndex(s.URL(), ":"):]
	for _, c := range []struct {
		header, value string
		status        int
	}{
		{"Host", "localhost" + port, 200},
		{"Host", "[::1]" + port, 200},
		{"Host", "bms.test.:443", 200},
		{"Host", "other.test" + port, 403},
		{"Host", "localhost.other.test", 403},
		{"Host", "192.0.2.1" + port, 403},
		{"Origin", s.URL(), 200},
		{"Origin", "https://bms.test", 200},
		{"Origin", "http://other.test" + port, 403},
		{"Origin", "http://127.0.0.1:1", 403},
		{"Origin", "null", 403},
	} {
		for _, line := range []string{"GET /", "GET /api/v1/racks", "POST /api/v1/racks/rack1/reset"} {
			if a := s.send(line, "", c.header, c.value, "Authorization", "Bearer "+s.controlToken); a.status != c.status {
				t.Errorf("%s with %s %s: status %d, want %d", line, c.header, c.value, a.status, c.status)
			}
		}
	}
	s.get("/", "Host", "other.test").is(403, "web.hosts")
}

func TestTicketsExpire(t *testing.T) {
	mine, others := newTickets(noon), newTickets(noon)
	issued := noon.Add(time.Hour)
	ticket := mine.issue(issued)
	if !mine.valid(ticket, issued.Add(59*time.Second)) {
		t.Error("a fresh ticket is refused")
	}
	if mine.valid(ticket, issued.Add(61*time.Second)) ||
		mine.valid("9"+ticket, issued) || mine.valid("", issued) || others.valid(ticket, issued) {
		t.Error("an old, altered, empty or foreign ticket is accepted")
	}
}

func TestRequestSizesAreBounded(t *testing.T) {
	s := startSite(t, Options{Faults: new(fakeFaults)})
	large := `{"kind":"` + strings.Repeat("x", maxBodyBytes) + `"}`
	s.operate("POST /api/v1/racks/rack1/faults", large).is(413, "4 KiB")
	statusOf := func(request string) string {
		conn := s.dial()
		fmt.Fprint(conn, request)
		status, _ := bufio.NewReader(conn).ReadString('\n')
		return status
	}
	if got := statusOf("GET / HTTP/1.1\r\nHost: localhost\r\nCookie: " + strings.Repeat("x", 2*maxHeaderBytes) + "\r\n\r\n"); !strings.Contains(got, "431") {
		t.Errorf("a large header gave %q", got)
	}
	chunked := fmt.Sprintf("POST /api/v1/racks/rack1/faults HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer %s\r\n"+
		"Transfer-Encoding: chunked\r\n\r\n%x\r\n%s\r\n0\r\n\r\n", s.controlToken, len(large), large)
	if got := statusOf(chunked); !strings.Contains(got, "413") {
		t.Errorf("a body of unstated length gave %q", got)
	}
}

func (s *site) dial() net.Conn {
	conn, err := net.Dial("tcp", s.listener.Addr().String())
	if err != nil {
		s.t.Fatal(err)
	}
	s.t.Cleanup(func() { conn.Close() })
	return conn
}

func TestAClientThatStopsReadingIsDropped(t *testing.T) {
	dropped := make(chan error, 1)
	endless := http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		var err error
		for chunk := make([]byte, 1<<16); err == nil; {
			_, err = w.Write(chunk)
		}
		dropped <- err
	})
	s := newSite(t, Options{Metrics: endless})
	s.writeTimeout = 200 * time.Millisecond
	s.start()
	fmt.Fprint(s.dial(), "GET /metrics HTTP/1.1\r\nHost: localhost\r\n\r\n")
	if err := <-dropped; !strings.Contains(err.Error(), "timeout") {
		t.Errorf("the write ended with %v", err)
	}
}

func TestAClientThatNeverFinishesItsRequestIsDropped(t *testing.T) {
	s := newSite(t, Options{})
	s.readTimeout = 50 * time.Millisecond
	conn := s.start().dial()
	fmt.Fprint(conn, "GET /api/v1/racks HTTP/1.1\r\nHost: loc")
	_ = conn.SetReadDeadline(time.Now().Add(time.Minute))
	if text, err := io.ReadAll(conn); err != nil || strings.Contains(string(text), "rack1") {
		t.Errorf("read %q, %v", text, err)
	}
}

func TestAPanicEndsOnlyItsRequest(t *testing.T) {
	s := startSite(t, Options{Metrics: http.HandlerFunc(func(http.ResponseWriter, *http.Request) { panic("a broken output") })})
	conn := s.dial()
	fmt.Fprint(conn, "GET /metrics HTTP/1.1\r\nHost: localhost\r\n\r\n")
	_, _ = io.ReadAll(conn)
	s.get("/api/v1/racks").is(200)
	if log := s.logged.String(); !strings.Contains(log, "level=ERROR") || !strings.Contains(log, "a broken output") {
		t.Errorf("the log is:\n%s", log)
	}
}
