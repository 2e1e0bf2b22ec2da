package cli

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/serve/servetest"
	"github.com/rackbms/rackbms/internal/serve/view"
)

// monitoredSite is "rackbms run" on a port, with no contactors.
func monitoredSite(t *testing.T, link, port string) *testSite {
	t.Helper()
	if runtime.GOOS != "linux" || testing.Short() {
		t.Skip("runs for seconds in real time, with Linux's signals and pseudo-terminals")
	}
	s := &testSite{T: t, dir: t.TempDir()}
	// The long lifetimes and latencies are for a busy test machine.
	s.settings = servetest.WriteFile(t, filepath.Join(s.dir, "site.toml"), fmt.Sprintf(`data = %q
		web.listen = "127.0.0.1:0"
		[[rack]]
		link = %q
		port = %q
		expiry = { cell = "2s", sensor = "5s" }
		wireless.latency = "100ms"
		chain.latency = "100ms"
		`, filepath.Join(s.dir, "data"), link, port))
	return s
}

func allRead(r view.Rack) bool {
	for _, x := range r.Sensors {
		if x.TemperatureC == nil {
			return false
		}
	}
	return r.VoltageV != nil && len(r.Cells) == 416
}

func says(text string) func(view.Rack) bool {
	return func(r view.Rack) bool {
		for _, a := range r.Alarms {
			if a.Code == string(rack.LinkLost) && strings.Contains(a.Detail, text) {
				return true
			}
		}
		return false
	}
}

func TestRunOutlastsItsEmulator(t *testing.T) {
	t.Parallel()
	for link, prefix := range map[string]string{"wireless": "", "chain": "", "can": "slcan:"} {
		t.Run(link, func(t *testing.T) {
			t.Parallel()
			device := filepath.Join(t.TempDir(), "tty")
			s := monitoredSite(t, link, prefix+device)
			s.run()
			s.await("the missing port is named", says("cannot open "+device))
			for range 2 {
				s.emulator = servetest.Start(t, "rackbms", "emulate", "--link", link, "--listen", "pty:"+device)
				if r := s.await("every value", allRead); *r.VoltageV < 416*3.27 || *r.VoltageV > 416*3.31 {
					t.Errorf("half-charged LFP cells add up to %v V", *r.VoltageV)
				}
				// A link that outlived its emulator would lead to whichever test gets that terminal's number next.
				if err := os.Remove(device); err != nil {
					t.Fatal(err)
				}
				s.emulator.Stop(os.Kill)
				s.await("no value", func(r view.Rack) bool { return r.VoltageV == nil && says("")(r) })
			}
			if status := s.controller.Stop(os.Interrupt); status != 0 {
				t.Errorf("an interrupt ends the controller with %d", status)
			}
		})
	}
}

func TestRunTellsSilenceFromAWrongRate(t *testing.T) {
	t.Parallel()
	// At a wrong rate a UART delivers bytes that make no frame.
	for want, answer := range map[string]string{"is silent": "", "baud rate is probably not 921600": "\x78\x00\xF8\x80\x78\x78\x86"} {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			t.Fatal(err)
		}
		defer listener.Close()
		go func() {
			for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
				for buf := make([]byte, 4096); err == nil; {
					if _, err = conn.Read(buf); err == nil {
						_, err = conn.Write([]byte(answer))
					}
				}
				conn.Close()
			}
		}()
		s := monitoredSite(t, "wireless", "tcp://"+listener.Addr().String())
		s.run()
		s.await(want, says(want))
	}
}
