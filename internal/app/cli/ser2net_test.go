package cli

import (
	"flag"
	"fmt"
	"net"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/serve/servetest"
	"github.com/rackbms/rackbms/internal/serve/view"
	"github.com/rackbms/rackbms/internal/support/testenv"
)

var ser2netTime = flag.Duration("ser2net", 5*time.Second, "how long the chain runs through ser2net")

// debianSer2net is the first connection of Debian's /etc/ser2net.yaml, with another accepter and device.
const debianSer2net = `define: &banner \r\nser2net port \p device \d [\B] (Debian GNU/Linux)\r\n\r\n
connection: &rack
    accepter: %s,%s,%s
    enable: on
    options:
      banner: *banner
      kickolduser: true
      telnet-brk-on-sync: true
    connector: serialdev,%s,9600n81,local
`

func TestTheDefaultChainRunsThroughADefaultSer2net(t *testing.T) {
	t.Parallel()
	if runtime.GOOS != "linux" || testing.Short() {
		t.Skip("runs for seconds in real time, on Linux's pseudo-terminals")
	}
	ser2net := testenv.Program(t, "ser2net")
	for scheme, accepter := range map[string]string{"tcp": "tcp", "rfc2217": "telnet(rfc2217),tcp"} {
		t.Run(scheme, func(t *testing.T) {
			t.Parallel()
			s := &testSite{T: t, dir: t.TempDir()}
			device, address := filepath.Join(s.dir, "tty"), servetest.FreeAddr(t)
			s.emulator = servetest.Start(t, "rackbms", "emulate", "--link", "chain", "--listen", "pty:"+device,
				"--sensor", "tcp://127.0.0.1:0", "--contactors", "tcp://127.0.0.1:0")
			var offers []string
			s.emulator.Await(t, "its three ports", func() bool {
				offers = strings.Fields(s.emulator.Stdout.String())
				return strings.Count(s.emulator.Stdout.String(), "\n") == 3
			})
			host, number, _ := net.SplitHostPort(address)
			servetest.Start(t, ser2net, "-n", "-u", "-c",
				servetest.WriteFile(t, filepath.Join(s.dir, "ser2net.yaml"), fmt.Sprintf(debianSer2net, accepter, host, number, device)))
			s.settings = servetest.WriteFile(t, filepath.Join(s.dir, "site.toml"), fmt.Sprintf(`data = %q
				web.listen = "127.0.0.1:0"
				[[rack]]
				link = "chain"
				port = "%s://%s"
				auto_connect = true
				sensor.port = %q
				contactors.port = %q
				`, filepath.Join(s.dir, "data"), scheme, address, offers[2], offers[4]))
			s.run()
			last := s.awaitState(rack.Connected)
			for end := time.Now().Add(*ser2netTime); time.Now().Before(end); time.Sleep(time.Second) {
				last = s.await("an answer", func(view.Rack) bool { return true })
				if last.State != string(rack.Connected) {
					t.Fatalf("the rack is %s:\n%s", last.State, s.controller.Stderr.String())
				}
			}
			log := s.controller.Stderr.String()
			if !allRead(s.await("every value", allRead)) || strings.Contains(log, string(rack.DeviceReset)) {
				t.Errorf("the monitors were reset:\n%s", log)
			}
			t.Logf("%s\n%s", log, s.get("api/v1/racks/rack1/link"))
		})
	}
}
