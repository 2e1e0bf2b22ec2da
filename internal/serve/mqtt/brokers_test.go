package mqtt

import (
	"bufio"
	"bytes"
	"io"
	"net"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rackbms/rackbms/internal/serve/servetest"
)

// only311 stands before a real broker and turns MQTT 5 away with a refusal, which may be empty.
func only311(t *testing.T, broker, refusal string) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	var tasks sync.WaitGroup
	t.Cleanup(func() {
		_ = listener.Close()
		tasks.Wait()
	})
	serve := func(conn net.Conn) {
		defer conn.Close()
		in := bufio.NewReader(conn)
		if head, _ := in.Peek(10); !bytes.Contains(head, []byte("MQTT\x04")) {
			_, _ = io.WriteString(conn, refusal)
			return
		}
		upstream, err := net.Dial("tcp", broker)
		if err != nil {
			return
		}
		tasks.Go(func() {
			_, _ = io.Copy(upstream, in)
			_ = upstream.Close()
		})
		_, _ = io.Copy(conn, upstream)
	}
	tasks.Go(func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			tasks.Go(func() { serve(conn) })
		}
	})
	return listener.Addr().String()
}

func TestLesserBrokers(t *testing.T) {
	const noRetain, refusal = "retain_available false\nsys_interval 1", "\x20\x02\x00\x01"
	for _, c := range []struct {
		name, line string
		old        bool
		refusal    string
		want       string
	}{
		{"no retain", noRetain, false, "", "(MQTT 5, without retained messages)"},
		{"3.1.1", "", true, refusal, "(MQTT 3.1.1)"},
		{"3.1.1 that hangs up", "", true, "", "(MQTT 3.1.1)"},
		{"3.1.1 and no retain", noRetain, true, refusal, "(MQTT 3.1.1, without retained messages)"},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			broker := servetest.FreeAddr(t)
			servetest.Mosquitto(t, broker, anyone, c.line)
			addr := broker
			if c.old {
				addr = only311(t, broker, c.refusal)
			}
			f := prepare(t, "mqtt://"+addr, func(s *Settings) { s.RepeatInterval = time.Second })
			f.trip(217)
			stop := servetest.Run(t, f.Run)
			f.awaitHealth(t, true, c.want)

			late := servetest.Subscribe(t, broker)
			late.Latest(t, "rackbms/status", "online")
			late.Latest(t, "rackbms/rack1/alarms", `"cell":217`)
			late.Latest(t, "rackbms/rack1/state", `"state":"tripped"`)
			late.Latest(t, "homeassistant/sensor/rackbms_rack1/soc/config", "soc_pct")
			f.trip(218)
			late.Latest(t, "rackbms/rack1/event", `"cell":218`)
			stop()
			late.Latest(t, "rackbms/status", "offline")
			if log := f.log.String(); log != "" {
				t.Errorf("finding the broker's ways was logged as a fault:\n%s", log)
			}
			// Retained messages come before the one that Subscribe waits for.
			if kept := servetest.Subscribe(t, broker).Messages("rackbms/rack1/state"); kept != nil {
				t.Errorf("a state that cannot expire was retained: %.60s", kept)
			}
		})
	}
}

func TestChosenVersionIsKept(t *testing.T) {
	broker := servetest.FreeAddr(t)
	servetest.Mosquitto(t, broker, anyone)
	f := prepare(t, "mqtt://"+only311(t, broker, "\x20\x02\x00\x01"), func(s *Settings) { s.Protocol = "5" })
	servetest.Run(t, f.Run)
	f.awaitHealth(t, false, "does not speak this version")

	f = prepare(t, "mqtt://"+broker, func(s *Settings) { s.Protocol, s.Retain = "3.1.1", false })
	servetest.Run(t, f.Run)
	f.awaitHealth(t, true, "(MQTT 3.1.1, without retained messages)")
}

func TestIdle311SessionPings(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ours, broker := net.Pipe()
		go func() {
			packet := make([]byte, 256)
			_, _ = broker.Read(packet)
			_, _ = io.WriteString(broker, "\x20\x02\x00\x00")
			for range 3 {
				if n, _ := broker.Read(packet); string(packet[:n]) == "\xc0\x00" {
					_, _ = io.WriteString(broker, "\xd0\x00")
				}
			}
			_, _ = io.Copy(io.Discard, broker)
		}()
		c := &connection{conn: ours, lost: make(chan error, 1), guard: prepare(t, "mqtt://127.0.0.1", nil).status.Guard}
		var err error
		if c.client, err = connect311(t.Context(), c, login{}); err != nil {
			t.Fatal(err)
		}
		defer c.close()
		began := time.Now()
		if err := <-c.lost; !strings.Contains(err.Error(), "ping") || time.Since(began) != 50*time.Second {
			t.Errorf("after three answered pings and one more, %v in: %v", time.Since(began), err)
		}
	})
}
