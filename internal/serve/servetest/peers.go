package servetest

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"io"
	"math/big"
	"net"
	"net/http"
	"net/url"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/support/testenv"
)

// Mosquitto starts a broker on a loopback address, with further lines for its settings file.
func Mosquitto(tb testing.TB, addr string, lines ...string) *Process {
	tb.Helper()
	host, port, _ := net.SplitHostPort(addr)
	// "user root" only keeps a broker that root started from losing sight of the test's files.
	text := fmt.Sprintf("user root\nlistener %s %s\n%s\n", port, host, strings.Join(lines, "\n"))
	p := Start(tb, "mosquitto", "-c", WriteFile(tb, filepath.Join(tb.TempDir(), "mosquitto.conf"), text))
	p.Await(tb, "the broker runs", func() bool { return strings.Contains(p.Stderr.String(), " running") })
	return p
}

// Subscriber is mosquitto_sub.
type Subscriber struct{ *Process }

// Subscribe listens to every topic.
func Subscribe(tb testing.TB, addr string, args ...string) Subscriber {
	tb.Helper()
	host, port, _ := net.SplitHostPort(addr)
	// The version is retained. A broker that retains nothing sends its uptime in each sys_interval.
	const version, uptime = "$SYS/broker/version", "$SYS/broker/uptime"
	args = append([]string{"-h", host, "-p", port, "-V", "5", "-q", "1", "-v", "-t", "#", "-t", version, "-t", uptime}, args...)
	s := Subscriber{Start(tb, "mosquitto_sub", args...)}
	s.Await(tb, "it subscribes", func() bool { return len(s.Messages(version))+len(s.Messages(uptime)) > 0 })
	return s
}

// Messages returns the payloads received on a topic.
func (s Subscriber) Messages(topic string) (payloads []string) {
	for line := range strings.Lines(s.Stdout.String()) {
		if payload, ok := strings.CutPrefix(line, topic+" "); ok && strings.HasSuffix(payload, "\n") {
			payloads = append(payloads, strings.TrimSpace(payload))
		}
	}
	return payloads
}

// Latest waits until the latest message on a topic contains the text, and returns it.
func (s Subscriber) Latest(tb testing.TB, topic, text string) (payload string) {
	tb.Helper()
	s.Await(tb, fmt.Sprintf("%q on %s", text, topic), func() bool {
		if messages := s.Messages(topic); len(messages) > 0 {
			payload = messages[len(messages)-1]
		}
		return payload != "" && strings.Contains(payload, text)
	})
	return payload
}

// VictoriaMetrics starts a store on a loopback address, with its data in dir.
func VictoriaMetrics(tb testing.TB, addr, dir string, args ...string) *Process {
	tb.Helper()
	p := Start(tb, "victoria-metrics", append([]string{
		"-httpListenAddr=" + addr, "-storageDataPath=" + dir, "-memory.allowedBytes=128MB", "-http.maxGracefulShutdownDuration=2s",
	}, args...)...)
	p.Await(tb, "the store listens", func() bool { return strings.Contains(p.Stderr.String(), "starting http server") && listening(addr) })
	return p
}

func listening(addr string) bool {
	conn, err := net.Dial("tcp", addr)
	return err == nil && conn.Close() == nil
}

// Stored is one series in VictoriaMetrics. A stale marker is a nil value.
type Stored struct {
	Metric     map[string]string
	Values     []*float64
	Timestamps []int64
}

// Get returns the body of a page that must be there.
func Get(tb testing.TB, url string) string {
	tb.Helper()
	reply, err := http.Get(url)
	if err != nil {
		tb.Fatal(err)
	}
	defer reply.Body.Close()
	body, err := io.ReadAll(reply.Body)
	if err != nil || reply.StatusCode != http.StatusOK {
		tb.Fatalf("GET %s: %s, %v", url, reply.Status, err)
	}
	return string(body)
}

// Export returns the series that match a selector.
func Export(tb testing.TB, addr, selector string) (all []Stored) {
	tb.Helper()
	Get(tb, "http://"+addr+"/internal/force_flush")
	for line := range strings.Lines(Get(tb, "http://"+addr+"/api/v1/export?match[]="+url.QueryEscape(selector))) {
		var s Stored
		if err := json.Unmarshal([]byte(strings.ReplaceAll(line, "NaN", "null")), &s); err != nil {
			tb.Fatal(err)
		}
		all = append(all, s)
	}
	return all
}

// Mbpoll runs mbpoll once against a unit, with addresses counted from 0.
func Mbpoll(tb testing.TB, addr string, unit, register int, options []string, values ...string) (string, error) {
	tb.Helper()
	host, port, _ := net.SplitHostPort(addr)
	args := append([]string{"-1", "-0", "-o", "10", "-p", port, "-a", strconv.Itoa(unit), "-r", strconv.Itoa(register)}, options...)
	out, err := exec.Command(testenv.Program(tb, "mbpoll"), append(append(args, host), values...)...).CombinedOutput()
	return string(out), err
}

var mbpollValue = regexp.MustCompile(`(?m)^\[\d+\]:\s+(\d+)`)

// MbpollRead reads registers with mbpoll.
func MbpollRead(tb testing.TB, addr string, unit, register, count int) (values []uint16) {
	tb.Helper()
	for done := 0; done < count; done += 125 {
		out, err := Mbpoll(tb, addr, unit, register+done, []string{"-c", strconv.Itoa(min(125, count-done))})
		if err != nil {
			tb.Fatalf("mbpoll: %v\n%s", err, out)
		}
		for _, match := range mbpollValue.FindAllStringSubmatch(out, -1) {
			n, _ := strconv.ParseUint(match[1], 10, 16)
			values = append(values, uint16(n))
		}
	}
	if len(values) != count {
		tb.Fatalf("mbpoll printed %d registers of %d", len(values), count)
	}
	return values
}

// Certificate writes a self-signed certificate for 127.0.0.1, good for a server and a client, and its key.
func Certificate(tb testing.TB) (certFile, keyFile string) {
	tb.Helper()
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		tb.Fatal(err)
	}
	template := &x509.Certificate{
		SerialNumber: big.NewInt(1), NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(time.Hour),
		IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}, IsCA: true, BasicConstraintsValid: true,
	}
	template.Subject.CommonName = rand.Text()
	cert, err := x509.CreateCertificate(rand.Reader, template, template, &key.PublicKey, key)
	if err != nil {
		tb.Fatal(err)
	}
	private, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		tb.Fatal(err)
	}
	write := func(kind string, der []byte) string {
		return WriteFile(tb, filepath.Join(tb.TempDir(), "file.pem"), string(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der})))
	}
	return write("CERTIFICATE", cert), write("PRIVATE KEY", private)
}
