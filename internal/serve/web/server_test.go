package web

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"log/slog"
	"net/http"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/serve/servetest"
)

func TestSettings(t *testing.T) {
	if d := DefaultSettings(); d.Validate() != nil || !strings.HasPrefix(d.Listen, "127.0.0.1:") {
		t.Errorf("the defaults are %+v", d)
	}
	for _, c := range []struct {
		key      string
		settings Settings
	}{
		{"listen", Settings{Listen: "8416"}},
		{"listen", Settings{Listen: "localhost:84160"}},
		{"listen", Settings{Listen: "http://localhost:8416"}},
		{"hosts", Settings{Listen: ":8416", Hosts: []string{"https://bms.test"}}},
		{"hosts", Settings{Listen: ":8416", Hosts: []string{"bms.test:443"}}},
		{"tls_cert", Settings{Listen: ":8416", TLSCert: "cert.pem"}},
		{"tls_key", Settings{Listen: ":8416", TLSKey: "key.pem"}},
	} {
		if bad, ok := errors.AsType[*rack.SettingError](c.settings.Validate()); !ok || bad.Key != c.key {
			t.Errorf("%+v gave %v, want an error about %s", c.settings, bad, c.key)
		}
	}
}

func TestTokensAreMadeOnceAndKeptPrivate(t *testing.T) {
	dir := t.TempDir()
	first := startSite(t, Options{DataDir: dir})
	stored, err := ReadToken(ControlTokenPath(dir))
	if err != nil || first.LinkWithToken() != first.URL()+"/#token="+stored {
		t.Errorf("the link is %s, and the file holds %q, %v", first.LinkWithToken(), stored, err)
	}
	if LocalURL(dir) != first.URL() {
		t.Errorf("ctl would look at %s", LocalURL(dir))
	}
	for _, name := range []string{"", controlFile, readFile} {
		if info, err := os.Stat(tokenPath(dir, name)); err != nil || runtime.GOOS != "windows" && info.Mode().Perm()&0o077 != 0 {
			t.Errorf("tokens/%s: %v, %v", name, info, err)
		}
	}
	first.stop()
	if LocalURL(dir) == first.URL() {
		t.Error("the address outlives the server")
	}
	second, elsewhere := startSite(t, Options{DataDir: dir}), startSite(t, Options{})
	if second.controlToken != stored || second.readToken != first.readToken || elsewhere.controlToken == stored {
		t.Error("tokens changed on a restart, or two servers share one")
	}
}

func TestUnusableTokenFiles(t *testing.T) {
	const token = "abcdefghijklmnopqrstuvwxyz"
	for _, c := range []struct {
		name, control string
		mode          os.FileMode
		want          string
	}{
		{"empty", "", 0o600, "is empty"},
		{"short", "secret\n", 0o600, "at least 20"},
		{"same as read", token, 0o600, "also the control token"},
		{"open to others", token + "2", 0o644, "chmod 600"},
		{"saved by PowerShell", "\xFF\xFE" + strings.Repeat("a\x00", 20), 0o600, ""},
		{"saved by Notepad", "\uFEFF" + token + "2\r\n", 0o600, ""},
	} {
		t.Run(c.name, func(t *testing.T) {
			if c.mode != 0o600 && runtime.GOOS == "windows" {
				t.Skip("Windows has no such mode")
			}
			dir := t.TempDir()
			path := ControlTokenPath(dir)
			if err := errors.Join(
				writePrivate(tokenPath(dir, readFile), token),
				os.WriteFile(path, []byte(c.control), 0o600), os.Chmod(path, c.mode),
			); err != nil {
				t.Fatal(err)
			}
			s, err := New(Options{Settings: Settings{Listen: "127.0.0.1:0"}, DataDir: dir})
			if err == nil {
				defer s.Close()
			}
			if (err == nil) != (c.want == "") || err != nil && !strings.Contains(err.Error(), c.want) {
				t.Errorf("got %v, want %q", err, c.want)
			}
		})
	}
}

func TestAFullDiskDoesNotKeepTheControllerFromStarting(t *testing.T) {
	var log servetest.Buffer
	tokenAfter := func(failure error) (string, error) {
		write := func(path, _ string) error { return &os.PathError{Op: "write", Path: path, Err: failure} }
		return ownToken(t.TempDir(), controlFile, write, slog.New(slog.NewTextHandler(&log, nil)))
	}
	if token, err := tokenAfter(syscall.ENOSPC); err != nil || !tokenForm.MatchString(token) ||
		!strings.Contains(log.String(), "disk is full") {
		t.Errorf("got %q and %v, and logged %s", token, err, &log)
	}
	if _, err := tokenAfter(os.ErrPermission); err == nil {
		t.Error("a folder that may not be written passes")
	}
}

func TestABusyAddress(t *testing.T) {
	address := startSite(t, Options{}).listener.Addr().String()
	if _, err := New(Options{Settings: Settings{Listen: address}}); err == nil || !strings.Contains(err.Error(), "cannot listen on "+address) {
		t.Errorf("got %v", err)
	}
}

// writeCertificate stores a new self-signed pair, dated so that the change shows, and returns a pool that trusts it.
func writeCertificate(t *testing.T, s Settings, modified time.Time) *x509.CertPool {
	t.Helper()
	certFile, keyFile := servetest.Certificate(t)
	cert, err := os.ReadFile(certFile)
	if err := errors.Join(
		err, os.Rename(certFile, s.TLSCert), os.Rename(keyFile, s.TLSKey), os.Chtimes(s.TLSCert, modified, modified),
	); err != nil {
		t.Fatal(err)
	}
	pool := x509.NewCertPool()
	pool.AppendCertsFromPEM(cert)
	return pool
}

func TestTLSAndRenewal(t *testing.T) {
	dir := t.TempDir()
	settings := Settings{Listen: "127.0.0.1:0", TLSCert: filepath.Join(dir, "cert.pem"), TLSKey: filepath.Join(dir, "key.pem")}
	if _, err := New(Options{Settings: settings}); err == nil || !strings.Contains(err.Error(), "cert.pem") {
		t.Errorf("a missing certificate gave %v", err)
	}
	first := writeCertificate(t, settings, noon)
	s := startSite(t, Options{Settings: settings})
	readTrusting := func(pool *x509.CertPool) {
		t.Helper()
		s.client.Transport = &http.Transport{TLSClientConfig: &tls.Config{RootCAs: pool}, DisableKeepAlives: true}
		s.get("/api/v1/racks").is(200, "rack1")
	}
	if !strings.HasPrefix(s.URL(), "https://") {
		t.Fatalf("the address is %s", s.URL())
	}
	readTrusting(first)
	renewed := writeCertificate(t, settings, noon.Add(time.Hour))
	readTrusting(renewed)
	if err := os.WriteFile(settings.TLSCert, []byte("half written"), 0o600); err != nil {
		t.Fatal(err)
	}
	readTrusting(renewed)
}
