package web

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/serve/servetest"
)

// raw opens a connection and sends some bytes.
func (s *site) raw(text string) net.Conn {
	s.t.Helper()
	conn, err := net.Dial("tcp", s.listener.Addr().String())
	if err != nil {
		s.t.Fatal(err)
	}
	s.t.Cleanup(func() { _ = conn.Close() })
	_ = conn.SetDeadline(time.Now().Add(time.Minute))
	_, _ = io.WriteString(conn, text)
	return conn
}

func (s *site) rawCommand(command, rest string) net.Conn {
	const head = "POST /api/v1/racks/rack1/%s HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer %s\r\n%s"
	return s.raw(fmt.Sprintf(head, command, s.controlToken, rest))
}

// A server that listens and is not yet served is what a client sees of a stopped process.
func TestCommandsThatWaitedForAStoppedServerAreDropped(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("only Linux tells how long a request has waited")
	}
	s := newSite(t, Options{})
	s.commandTimeout = time.Second
	patient := s.rawCommand("connect", "\r\n")
	time.Sleep(s.commandTimeout + 50*time.Millisecond)
	s.rawCommand("reset", "\r\n").Close()
	s.rawCommand("unlock", "Content-Length: 2\r\n\r\n{}").Close()
	s.start()
	response, err := http.ReadResponse(bufio.NewReader(patient), nil)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	body, _ := io.ReadAll(response.Body)
	answer{t, "connect", response.StatusCode, nil, string(body)}.is(503, "was not carried out, and will not be")
	servetest.Eventually(t, "three dropped commands", func() bool { return strings.Count(s.logged.String(), "command dropped") == 3 })
	s.operate("POST /api/v1/racks/rack1/disconnect", "").is(200)
	if got := s.rack1.received(); got != "disconnect by api from 127.0.0.1" {
		t.Errorf("the rack received %q", got)
	}
}

func TestAStampBoundsACommandsAge(t *testing.T) {
	s, earlierRun := newSite(t, Options{}), &Server{started: noon}
	s.started = s.started.Add(-time.Hour)
	s.start()
	connect := func(stamp string) answer {
		return s.send("POST /api/v1/racks/rack1/connect", "", "Authorization", "Bearer "+s.controlToken, StampHeader, stamp)
	}
	connect(s.stamp(time.Now().Add(-commandTimeout))).is(503, "in time")
	for _, stamp := range []string{earlierRun.stamp(noon), s.stamp(time.Now().Add(time.Minute)), "x", s.stampPrefix() + "-1"} {
		connect(stamp).is(503, "not from this run")
	}
	if got := s.rack1.received(); got != "" {
		t.Errorf("the rack received %q", got)
	}
	connect(decode[session](s.get(sessionPath)).Stamp).is(200)
}

func TestIdleAndSlowClientsKeepNoCommandOut(t *testing.T) {
	const get = "GET /api/v1/%s HTTP/1.1\r\nHost: localhost\r\n"
	for name, text := range map[string]string{
		"no bytes":      "",
		"slow headers":  fmt.Sprintf(get, "session"),
		"slow bodies":   fmt.Sprintf(get, "session") + "Content-Length: 100\r\n\r\n{",
		"keep-alive":    fmt.Sprintf(get, "session") + "\r\n",
		"slow readers":  fmt.Sprintf(get, "racks/rack1") + "\r\n",
		"event streams": fmt.Sprintf(get, "stream?every_ms=60000") + "\r\n",
	} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t, Options{})
			s.readTimeout, s.writeTimeout, s.client.Timeout = time.Hour, time.Hour, 30*time.Second
			s.start()
			before := openFiles()
			const clients = maxConnections + 50
			for range clients {
				_ = s.raw(text).(*net.TCPConn).SetReadBuffer(1)
			}
			s.operate("POST /api/v1/racks/rack1/disconnect", "").is(200)
			if held := openFiles() - before - clients; held > maxConnections+2 {
				t.Errorf("the server holds %d descriptors", held)
			}
		})
	}
}

// openFiles is 0 where the system does not list them.
func openFiles() int {
	files, _ := filepath.Glob("/proc/self/fd/*")
	return len(files)
}
