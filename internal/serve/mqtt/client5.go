package mqtt

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/eclipse/paho.golang/packets"
	"github.com/eclipse/paho.golang/paho"
)

// client5 speaks MQTT 5.
type client5 struct {
	paho *paho.Client
	// maxPacket is 0 if the broker sets no limit.
	maxPacket int
}

func connect5(ctx context.Context, c *connection, l login) (client, error) {
	v := &client5{paho: paho.NewClient(paho.ClientConfig{
		Conn: packets.NewThreadSafeConn(filter(c.conn)), PacketTimeout: c.timeout,
		OnClientError: c.noteLoss,
		OnServerDisconnect: func(d *paho.Disconnect) {
			if d.ReasonCode == packets.DisconnectSessionTakenOver {
				c.noteLoss(errors.New("another client uses this client_id; give each controller its own"))
			}
			c.noteLoss(fmt.Errorf("the broker ended the session: %s", d.Packet().Reason()))
		},
	})}
	ack, err := v.paho.Connect(ctx, &paho.Connect{
		ClientID: l.clientID, KeepAlive: uint16(keepAlive / time.Second), CleanStart: true,
		Username: l.username, UsernameFlag: l.username != "",
		Password: l.password, PasswordFlag: l.password != nil,
		WillMessage: &paho.WillMessage{Topic: l.will.topic, Payload: l.will.payload, QoS: 1, Retain: l.will.retain},
		Properties:  &paho.ConnectProperties{ReceiveMaximum: new(uint16(1)), RequestProblemInfo: true},
	})
	switch {
	case errors.Is(err, errVersion):
		return nil, errVersion
	case err != nil && ack == nil:
		return nil, noAnswer(err)
	case err != nil:
		return nil, refusal5(ack.ReasonCode)
	}
	if limits := ack.Properties; limits != nil {
		c.retain = c.retain && limits.RetainAvailable
		if limits.MaximumPacketSize != nil {
			v.maxPacket = int(*limits.MaximumPacketSize)
		}
	}
	return v, nil
}

func refusal5(reason byte) error {
	switch reason {
	case packets.ConnackBadUsernameOrPassword, packets.ConnackNotAuthorized:
		return errLogin
	case packets.ConnackUnsupportedProtocolVersion, refusedVersion311:
		return errVersion
	case packets.ConnackRetainNotSupported:
		return errRetain
	}
	return fmt.Errorf("the broker refuses the connection: %s", (&packets.Connack{ReasonCode: reason}).Reason())
}

func (v *client5) publish(m message) error {
	const overhead = 16 // the fixed header, lengths, packet id and expiry
	if size := len(m.topic) + len(m.payload) + overhead; v.maxPacket > 0 && size > v.maxPacket {
		return &refusedError{m.topic, fmt.Sprintf("%d bytes are more than its limit of %d", size, v.maxPacket)}
	}
	packet := &paho.Publish{Topic: m.topic, Payload: m.payload, QoS: 1, Retain: m.retain}
	if m.expiry > 0 {
		packet.Properties = &paho.PublishProperties{MessageExpiry: new(uint32(m.expiry / time.Second))}
	}
	reply, err := v.paho.Publish(context.Background(), packet)
	if err != nil && reply != nil {
		return &refusedError{m.topic, (&packets.Puback{ReasonCode: reply.ReasonCode}).Reason()}
	}
	return err
}

func (v *client5) wait() { <-v.paho.Done() }
