package mqtt

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"time"
)

const (
	keepAlive = 10 * time.Second
	// shutdownTimeout is how long a stop waits for the broker.
	shutdownTimeout = time.Second
)

// message is published at QoS 1.
type message struct {
	topic   string
	payload []byte
	retain  bool
	// expiry, if set, is how long the broker may keep the message.
	expiry time.Duration
}

// client speaks one version of MQTT on a connection.
type client interface {
	// publish returns once the broker has acknowledged the message.
	publish(m message) error
	// wait returns once the client's goroutines have ended, which closing the connection brings about.
	wait()
}

// login is what a CONNECT packet says.
type login struct {
	clientID, username string
	// password is nil if there is none.
	password []byte
	will     message
}

// connection is one session with the broker.
type connection struct {
	conn    net.Conn
	client  client
	version string
	// retain is set if the broker keeps retained messages.
	retain  bool
	timeout time.Duration
	// lost holds the first reason given for the session's end.
	lost chan error
	// guard is for the client's goroutines.
	guard func(func() error) error
}

// refusedError is a message that the broker would not take. The connection is still good.
type refusedError struct{ topic, reason string }

func (e *refusedError) Error() string {
	return fmt.Sprintf("the broker refuses %s: %s", e.topic, e.reason)
}

// Why a broker did not take a connection.
var (
	errNoAnswer = errors.New("no MQTT answer")
	errVersion  = errors.New("the broker does not speak this version of MQTT; set protocol to \"auto\"")
	errRetain   = errors.New("the broker takes no retained messages")
	errLogin    = errors.New("the broker refuses the login; check username and the password")
)

func noAnswer(cause error) error {
	return fmt.Errorf("%w: %w; check the port, and whether it needs mqtts:// or a client certificate", errNoAnswer, cause)
}

// connect finds the most that the broker offers. It starts from the top each
// time, so a passing failure never lowers what later sessions ask for.
func (p *Publisher) connect(ctx context.Context) (*connection, error) {
	s := p.options.Settings
	if s.Protocol != version311 {
		c, err := p.open(ctx, version5, s.Retain)
		if errors.Is(err, errRetain) {
			c, err = p.open(ctx, version5, false)
		}
		// Some older brokers hang up on MQTT 5 without a word.
		mayBeOlder := errors.Is(err, errVersion) || errors.Is(err, errNoAnswer)
		if s.Protocol == version5 || !mayBeOlder {
			return c, err
		}
	}
	c, err := p.open(ctx, version311, s.Retain)
	// In 3.1.1 a broker can refuse a retained message only by hanging up.
	if s.Retain && errors.Is(err, errNoAnswer) {
		return p.open(ctx, version311, false)
	}
	return c, err
}

func (p *Publisher) open(ctx context.Context, version string, retain bool) (*connection, error) {
	s := p.options.Settings
	password, err := s.Password().Read()
	if err != nil {
		return nil, err
	}
	l := login{clientID: p.clientID, username: s.Username}
	l.will = message{topic: p.statusTopic(), payload: []byte("offline"), retain: retain}
	if s.Password().Set() {
		l.password = []byte(password.Reveal())
	}
	ctx, cancel := context.WithTimeout(ctx, p.timeout)
	defer cancel()
	dial := new(net.Dialer).DialContext
	if p.tls != nil {
		dial = (&tls.Dialer{Config: p.tls}).DialContext
	}
	conn, err := dial(ctx, "tcp", p.broker.Host)
	if err != nil {
		return nil, fmt.Errorf("cannot connect: %w", err)
	}
	c := &connection{
		conn: conn, version: version, retain: retain, timeout: p.timeout, lost: make(chan error, 1), guard: p.status.Guard,
	}
	handshake := connect5
	if version == version311 {
		handshake = connect311
	}
	if c.client, err = handshake(ctx, c, l); err != nil {
		_ = conn.Close()
		return nil, err
	}
	return c, nil
}

func (c *connection) String() string {
	if c.retain {
		return "MQTT " + c.version
	}
	return "MQTT " + c.version + ", without retained messages"
}

func (c *connection) noteLoss(err error) {
	select {
	case c.lost <- err:
	default:
	}
}

// abort makes every read and write fail at once.
func (c *connection) abort() { _ = c.conn.SetDeadline(time.Now()) }

// close drops the connection with no DISCONNECT, so the broker publishes the last will.
func (c *connection) close() {
	c.abort()
	_ = c.conn.Close()
	c.client.wait()
}

// publish returns once the broker has acknowledged the message.
func (c *connection) publish(m message) error {
	m.retain = m.retain && c.retain
	deadline := time.AfterFunc(c.timeout, c.abort)
	err := c.client.publish(m)
	timedOut := !deadline.Stop()
	switch {
	case err == nil || errors.As(err, new(*refusedError)):
		return err
	case timedOut || errors.Is(err, context.DeadlineExceeded):
		return fmt.Errorf("the broker did not acknowledge a message within %v", c.timeout)
	}
	select {
	case err = <-c.lost:
	default:
	}
	return fmt.Errorf("connection lost: %w", err)
}
