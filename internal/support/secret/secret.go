// Package secret reads passwords, tokens and keys from files or the
// environment. The settings say only where a secret is, never what it is.
// Of ours it imports only rack, for its settings errors, and textfile.
package secret

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/url"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	textunicode "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/rackbms/rackbms/internal/rack"
)

const (
	hidden  = "[secret]"
	maxSize = 16 << 10
)

// Value holds a secret. No way of printing or encoding it shows the text,
// even as an unexported field, since it is kept in a closure.
type Value struct{ text func() string }

// Reveal returns the text, which is empty for the zero value.
func (v Value) Reveal() string {
	if v.text == nil {
		return ""
	}
	return v.text()
}

func (Value) String() string { return hidden }

// Scrub hides the secret in text that a peer sent back.
func (v Value) Scrub(text string) string {
	if v.text == nil {
		return text
	}
	return strings.ReplaceAll(text, v.text(), hidden)
}

// Source says where a secret is: in a file, in an environment variable, or nowhere.
type Source struct {
	// Key is the stem of the settings keys: "password" for password_file and password_env.
	Key       string
	File, Env string
}

// Set reports whether a place is given.
func (s Source) Set() bool { return s.File != "" || s.Env != "" }

var envName = regexp.MustCompile(`^[A-Z_][A-Z0-9_]*$`)

// Validate checks the settings without reading the secret.
func (s Source) Validate() error {
	if s.File != "" && s.Env != "" {
		return rack.BadSetting(s.Key+"_env", "%s_file is set too; keep one of them", s.Key)
	}
	if s.Env != "" && !envName.MatchString(s.Env) {
		// The value is not repeated: it may be the secret itself.
		return rack.BadSetting(s.Key+"_env", "write the name of an environment variable in capitals, such as %q, not the %s itself",
			"RACKBMS_"+strings.ToUpper(s.Key), s.Key)
	}
	return nil
}

// Read returns the secret as it is now, so callers that read it for each
// connection follow a rotation. It is the zero Value if no place is given.
func (s Source) Read() (Value, error) {
	if !s.Set() {
		return Value{}, nil
	}
	key, place := s.Key+"_env", "the environment variable "+s.Env
	text := os.Getenv(s.Env)
	if s.File != "" {
		key, place = s.Key+"_file", s.File
		var err error
		if text, err = readFile(s.File); err != nil {
			return Value{}, rack.BadSetting(key, "cannot read %s: %v", s.File, reason(err))
		}
	}
	text = strings.TrimSpace(text)
	switch {
	case text == "":
		return Value{}, rack.BadSetting(key, "%s is empty or not set; put the %s in it", place, s.Key)
	case !utf8.ValidString(text) || strings.ContainsFunc(text, unicode.IsControl):
		return Value{}, rack.BadSetting(key, "%s must hold the %s alone, on one line, in UTF-8", place, s.Key)
	}
	return Value{func() string { return text }}, nil
}

// readFile follows a byte-order mark, which Windows' editors and shells write.
func readFile(path string) (string, error) {
	f, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer f.Close()
	raw, err := io.ReadAll(io.LimitReader(f, maxSize+1))
	if err != nil {
		return "", err
	}
	if len(raw) > maxSize {
		return "", fmt.Errorf("it is larger than %d bytes", maxSize)
	}
	text, _, err := transform.Bytes(textunicode.BOMOverride(encoding.Nop.NewDecoder()), raw)
	const dosEndOfFile = 0x1a
	return string(bytes.TrimSuffix(text, []byte{dosEndOfFile})), err
}

func reason(err error) error {
	if path, ok := errors.AsType[*fs.PathError](err); ok {
		return path.Err
	}
	return err
}

// ParseURL reads the setting "url". It refuses credentials in the address,
// and its errors never repeat the text, which may hold some.
func ParseURL(text, example string, schemes ...string) (*url.URL, error) {
	u, err := url.Parse(text)
	if err != nil || u.Hostname() == "" || !slices.Contains(schemes, u.Scheme) {
		return nil, rack.BadSetting("url", "write an address that starts with %s://, such as %q", strings.Join(schemes, ":// or "), example)
	}
	if u.User != nil {
		return nil, rack.BadSetting("url", "keep credentials out of the address; set username, and password_file or password_env")
	}
	port, err := strconv.ParseUint(u.Port(), 10, 16)
	if u.Port() != "" && (err != nil || port == 0) {
		return nil, rack.BadSetting("url", "the port must be from 1 to 65535")
	}
	return u, nil
}
