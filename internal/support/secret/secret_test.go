package secret

import (
	"encoding/json"
	"fmt"
	"log/slog"
	"path/filepath"
	"strings"
	"testing"

	"github.com/rackbms/rackbms/internal/serve/servetest"
)

func TestFilesAsPeopleSaveThem(t *testing.T) {
	for text, want := range map[string]string{
		"pä ss":                 "pä ss",
		"pä ss\r\n\r\n":         "pä ss",
		"\xef\xbb\xbfpä ss\n":   "pä ss",
		"\xff\xfep\x00\xe4\x00": "pä",
		"p\xe4ss":               "on one line, in UTF-8",
		"p\x00a\x00":            "on one line, in UTF-8",
		"name\npass\n":          "on one line, in UTF-8",
		"\n":                    "is empty or not set; put the password in it",

		strings.Repeat("x", maxSize+1): "larger than 16384 bytes",
	} {
		v, err := Source{Key: "password", File: servetest.WriteFile(t, filepath.Join(t.TempDir(), "p"), text)}.Read()
		if v.Reveal() != want && (err == nil || !strings.HasSuffix(err.Error(), want)) {
			t.Errorf("%.20q reads as %q, %v; want %q", text, v.Reveal(), err, want)
		}
	}
}

func TestValueNeverPrints(t *testing.T) {
	t.Setenv("RACKBMS_TEST", "hunter2")
	v, err := Source{Key: "token", Env: "RACKBMS_TEST"}.Read()
	if err != nil || v.Reveal() != "hunter2" {
		t.Fatal(v.Reveal(), err)
	}
	holder := struct{ Shown, unshown Value }{v, v}
	var out strings.Builder
	fmt.Fprintf(&out, "%v %+v %#v %q %s", holder, holder, holder, v, v.Scrub("bad token hunter2"))
	_ = json.NewEncoder(&out).Encode(holder)
	slog.New(slog.NewTextHandler(&out, nil)).Info("", "v", v, "holder", holder)
	if strings.Contains(out.String(), "hunter2") || !strings.Contains(out.String(), "bad token [secret]") {
		t.Error(out.String())
	}
}

func TestMistakesAreNamedAndNotRepeated(t *testing.T) {
	cert, key := servetest.Certificate(t)
	_, otherKey := servetest.Certificate(t)
	address := func(text string) error {
		_, err := ParseURL(text, "https://example.org", "https")
		return err
	}
	files := func(c Client) error {
		_, err := c.TLS()
		return err
	}
	for want, err := range map[string]error{
		"password_env: write the name":        Client{Username: "u", PasswordEnv: "hunter2"}.Check(true),
		"password_env: password_file is set":  Client{Username: "u", PasswordEnv: "A", PasswordFile: "b"}.Check(true),
		"username: ":                          Client{PasswordEnv: "A"}.Check(true),
		"tls_cert: a certificate needs":       Client{TLSCert: cert}.Check(true),
		"tls_key: ":                           Client{TLSKey: key}.Check(true),
		"tls_ca: " + key + " holds no":        files(Client{TLSCA: key}),
		"tls_cert: cannot use":                files(Client{TLSCert: cert, TLSKey: otherKey}),
		"url: keep credentials":               address("https://u:hunter2@example.org"),
		"url: write an address that starts":   address("https://u:hunter2%@example.org"),
		"url: the port must be from 1 to 655": address("https://example.org:70000"),
	} {
		if err == nil || !strings.HasPrefix(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
