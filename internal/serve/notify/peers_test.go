package notify

import (
	"bytes"
	"crypto/tls"
	"encoding/json"
	"errors"
	"io"
	"mime"
	"mime/quotedprintable"
	"net"
	"net/http"
	"net/http/httptest"
	"net/mail"
	"slices"
	"sync"
	"testing"

	"github.com/emersion/go-sasl"
	"github.com/emersion/go-smtp"
)

// inbox is what a peer has taken.
type inbox[T any] struct {
	mu    sync.Mutex
	items []T
}

func (b *inbox[T]) put(item T) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.items = append(b.items, item)
}

func (b *inbox[T]) all() []T {
	b.mu.Lock()
	defer b.mu.Unlock()
	return slices.Clone(b.items)
}

func listen(t *testing.T, address string) net.Listener {
	t.Helper()
	listener, err := net.Listen("tcp", address)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { listener.Close() })
	return listener
}

type posted struct {
	message
	header http.Header
}

// hookServer answers the first requests with the given statuses, and takes the rest.
func hookServer(t *testing.T, address string, statuses ...int) *inbox[posted] {
	var taken inbox[posted]
	var requests inbox[bool]
	server := &httptest.Server{Listener: listen(t, address), Config: &http.Server{
		Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			requests.put(true)
			if n := len(requests.all()); n <= len(statuses) {
				w.Header().Set("Location", "/elsewhere")
				w.WriteHeader(statuses[n-1])
				return
			}
			p := posted{header: r.Header}
			if err := json.NewDecoder(r.Body).Decode(&p.message); err != nil {
				t.Error(err)
			}
			taken.put(p)
		}),
	}}
	server.Start()
	t.Cleanup(server.Close)
	return &taken
}

type letter struct {
	user, to, subject, body string
	header                  mail.Header
}

// mailServer is emersion/go-smtp. It knows the password "hunter2", and refuses gone@example.org.
func mailServer(t *testing.T, listener net.Listener, startTLS *tls.Config) *inbox[letter] {
	var taken inbox[letter]
	server := smtp.NewServer(smtp.BackendFunc(func(*smtp.Conn) (smtp.Session, error) { return &mailSession{taken: &taken}, nil }))
	server.TLSConfig, server.AllowInsecureAuth = startTLS, true
	go func() { _ = server.Serve(listener) }()
	t.Cleanup(func() { server.Close() })
	return &taken
}

type mailSession struct {
	taken *inbox[letter]
	letter
}

func (*mailSession) AuthMechanisms() []string             { return []string{sasl.Plain} }
func (*mailSession) Mail(string, *smtp.MailOptions) error { return nil }
func (*mailSession) Reset()                               {}
func (*mailSession) Logout() error                        { return nil }

func (s *mailSession) Auth(string) (sasl.Server, error) {
	return sasl.NewPlainServer(func(_, user, password string) error {
		if password != "hunter2" {
			return errors.New("wrong password " + password)
		}
		s.user = user
		return nil
	}), nil
}

func (s *mailSession) Rcpt(to string, _ *smtp.RcptOptions) error {
	if to == "gone@example.org" {
		return &smtp.SMTPError{Code: 550, Message: "no such user"}
	}
	s.to = to
	return nil
}

func (s *mailSession) Data(r io.Reader) error {
	m, err := mail.ReadMessage(r)
	if err != nil {
		return err
	}
	body, bodyErr := io.ReadAll(quotedprintable.NewReader(m.Body))
	s.subject, err = new(mime.WordDecoder).DecodeHeader(m.Header.Get("Subject"))
	s.header, s.body = m.Header, string(bytes.ReplaceAll(body, []byte("\r\n"), []byte("\n")))
	s.taken.put(s.letter)
	return errors.Join(bodyErr, err)
}
