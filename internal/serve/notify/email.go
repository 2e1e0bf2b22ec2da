package notify

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"time"

	"github.com/wneessen/go-mail"
)

var usualPort = map[string]string{"smtp": "587", "smtps": "465"}

// mailer sends to one recipient.
type mailer struct {
	*Email
	to, agent string
	host      string
	port      int
	// implicitTLS is set if TLS begins with the first byte, and not by STARTTLS.
	implicitTLS bool
	tls         *tls.Config
}

func (e *Email) sender(to, agent string) (sender, error) {
	server, serverErr := e.server()
	config, tlsErr := e.TLS()
	_, passwordErr := e.Password().Read()
	if err := errors.Join(serverErr, tlsErr, passwordErr); err != nil {
		return nil, err
	}
	config.ServerName = server.Hostname()
	m := &mailer{Email: e, to: to, agent: agent, host: server.Hostname(), implicitTLS: server.Scheme == "smtps", tls: config}
	m.port, _ = strconv.Atoi(cmp.Or(server.Port(), usualPort[server.Scheme])) // the settings are valid
	return m.send, nil
}

func (m *mailer) send(ctx context.Context, text *message) error {
	password, err := m.Password().Read()
	if err != nil {
		return err
	}
	letter := mail.NewMsg()
	if err := errors.Join(letter.From(m.From), letter.To(m.to)); err != nil {
		return err
	}
	letter.Subject(text.Subject)
	letter.SetUserAgent(m.agent)
	letter.SetGenHeader("Auto-Submitted", "auto-generated") // RFC 3834: no out-of-office replies
	letter.SetBodyString(mail.TypeTextPlain, text.Text)
	client, err := mail.NewClient(m.host, m.clientOptions(ctx, password.Reveal())...)
	if err == nil {
		err = client.DialAndSendWithContext(ctx, letter)
	}
	// A failure after the server has taken the mail is no reason to send it again.
	if err == nil || letter.IsDelivered() {
		return nil
	}
	return fmt.Errorf("%s: %.300s", m.host, oneLine(password.Scrub(err.Error())))
}

func (m *mailer) clientOptions(ctx context.Context, password string) []mail.Option {
	deadline, _ := ctx.Deadline()
	options := []mail.Option{
		mail.WithTLSPolicy(m.startTLS()), mail.WithTLSConfig(m.tls), mail.WithPort(m.port),
		mail.WithTimeout(time.Until(deadline) + time.Second),
		mail.WithDialContextFunc(func(_ context.Context, network, _ string) (net.Conn, error) { return m.dial(ctx, network) }),
	}
	if m.Username == "" {
		return options
	}
	return append(options, mail.WithUsername(m.Username), mail.WithPassword(password),
		mail.WithOpportunisticSMTPAuth(mail.SMTPAuthPlain, mail.SMTPAuthLogin, mail.SMTPAuthSCRAMSHA256, mail.SMTPAuthCramMD5))
}

// startTLS never lets a password go in the clear. A relay on this machine that needs none often has no valid certificate.
func (m *mailer) startTLS() mail.TLSPolicy {
	ip, _ := netip.ParseAddr(m.host)
	switch {
	case m.implicitTLS:
		return mail.NoTLS
	case m.Username != "" || m.TLSCA != "" || m.TLSCert != "":
		return mail.TLSMandatory
	case ip.IsLoopback() || m.host == "localhost":
		return mail.NoTLS
	}
	return mail.TLSOpportunistic
}

// dial returns a connection that closes when ctx ends, since the library heeds a context only while it connects.
func (m *mailer) dial(ctx context.Context, network string) (net.Conn, error) {
	conn, err := new(net.Dialer).DialContext(ctx, network, net.JoinHostPort(m.host, strconv.Itoa(m.port)))
	if err != nil {
		return nil, err
	}
	context.AfterFunc(ctx, func() { _ = conn.Close() })
	if m.implicitTLS {
		return tls.Client(conn, m.tls), nil
	}
	return conn, nil
}
