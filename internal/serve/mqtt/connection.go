package mqtt

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"time"

	"github.com/eclipse/paho.golang/packets"
	"github.com/eclipse/paho.golang/paho"
)

const (
	keepAliveSeconds = 10
	// shutdownTimeout is how long a stop waits for the broker.
	shutdownTimeout = time.Second
)

// connection is one session with the broker.
type connection struct {
	conn    net.Conn
	client  *paho.Client
	timeout time.Duration
	// lost holds the first reason that the library gave for the session's end.
	lost chan error
	// maxPacket is 0 if the broker sets no limit.
	maxPacket int
	retain    bool
}

// refusedError is a message that the broker would not take. The connection is still good.
type refusedError struct{ topic, reason string }

func (e *refusedError) Error() string {
	return fmt.Sprintf("the broker refuses %s: %s", e.topic, e.reason)
}

func (p *Publisher) connect(ctx context.Context) (*connection, error) {
	s := p.options.Settings
	password, err := s.Password().Read()
	if err != nil {
		return nil, err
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
	c := &connection{conn: conn, timeout: p.timeout, lost: make(chan error, 1), retain: true}
	c.client = paho.NewClient(paho.ClientConfig{
		Conn: packets.NewThreadSafeConn(filter(conn)), PacketTimeout: p.timeout,
		OnClientError: c.noteLoss,
		OnServerDisconnect: func(d *paho.Disconnect) {
			if d.ReasonCode == packets.DisconnectSessionTakenOver {
				c.noteLoss(errors.New("another client uses this client_id; give each controller its own"))
			}
			c.noteLoss(fmt.Errorf("the broker ended the session: %s", d.Packet().Reason()))
		},
	})
	ack, err := c.client.Connect(ctx, &paho.Connect{
		ClientID: p.clientID, KeepAlive: keepAliveSeconds, CleanStart: true,
		Username: s.Username, UsernameFlag: s.Username != "",
		Password: []byte(password.Reveal()), PasswordFlag: s.Password().Set(),
		WillMessage: &paho.WillMessage{Topic: p.statusTopic(), Payload: []byte("offline"), QoS: 1, Retain: true},
		Properties:  &paho.ConnectProperties{ReceiveMaximum: new(uint16(1)), RequestProblemInfo: true},
	})
	if err != nil {
		_ = conn.Close()
		if ack == nil {
			return nil, fmt.Errorf("no MQTT 5 answer: %w; check the port, and whether it needs mqtts:// or a client certificate", err)
		}
		if ack.ReasonCode == packets.ConnackBadUsernameOrPassword || ack.ReasonCode == packets.ConnackNotAuthorized {
			return nil, errors.New("the broker refuses the login; check username and the password")
		}
		return nil, fmt.Errorf("the broker refuses the connection: %s", (&packets.Connack{ReasonCode: ack.ReasonCode}).Reason())
	}
	if limits := ack.Properties; limits != nil {
		c.retain = limits.RetainAvailable
		if limits.MaximumPacketSize != nil {
			c.maxPacket = int(*limits.MaximumPacketSize)
		}
	}
	return c, nil
}

func (c *connection) noteLoss(err error) {
	select {
	case c.lost <- err:
	default:
	}
}

// close drops the connection with no DISCONNECT, so the broker publishes the last will.
func (c *connection) close() {
	_ = c.conn.SetDeadline(time.Now())
	_ = c.conn.Close()
	<-c.client.Done()
}

// message is published at QoS 1.
type message struct {
	topic   string
	payload []byte
	retain  bool
	// expiry, if set, is how long the broker may keep the message.
	expiry time.Duration
}

// publish returns once the broker has acknowledged the message.
func (c *connection) publish(m message) error {
	const overhead = 16 // the fixed header, lengths, packet id and expiry
	if size := len(m.topic) + len(m.payload) + overhead; c.maxPacket > 0 && size > c.maxPacket {
		return &refusedError{m.topic, fmt.Sprintf("%d bytes are more than its limit of %d", size, c.maxPacket)}
	}
	packet := &paho.Publish{Topic: m.topic, Payload: m.payload, QoS: 1, Retain: m.retain && c.retain}
	if m.expiry > 0 {
		packet.Properties = &paho.PublishProperties{MessageExpiry: new(uint32(m.expiry / time.Second))}
	}
	// The library's timeout does not cover a write that blocks.
	deadline := time.AfterFunc(c.timeout, func() { _ = c.conn.SetDeadline(time.Now()) })
	reply, err := c.client.Publish(context.Background(), packet)
	timedOut := !deadline.Stop()
	switch {
	case err == nil:
		return nil
	case reply != nil:
		return &refusedError{m.topic, (&packets.Puback{ReasonCode: reply.ReasonCode}).Reason()}
	case timedOut || errors.Is(err, context.DeadlineExceeded):
		return fmt.Errorf("the broker did not acknowledge a message within %v", c.timeout)
	}
	select {
	case err = <-c.lost:
	default:
	}
	return fmt.Errorf("connection lost: %w", err)
}
