package mqtt

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"net"
	"sync"
	"time"

	"github.com/eclipse/paho.mqtt.golang/packets"
)

// refusedVersion311 is the return code with which a broker of version 3.1.1 answers MQTT 5.
const refusedVersion311 = packets.ErrRefusedBadProtocolVersion

// client311 speaks MQTT 3.1.1. It takes only the packets from the library: a publisher
// that waits for each acknowledgement needs none of its client's queues and stores.
type client311 struct {
	conn   net.Conn
	lastID uint16
	// acks carries the packet ids that the broker acknowledges, and pongs its answers to pings.
	acks  chan uint16
	pongs chan struct{}
	// ended is closed when nothing more can be read.
	ended chan struct{}
	tasks sync.WaitGroup
}

func connect311(ctx context.Context, c *connection, l login) (client, error) {
	defer context.AfterFunc(ctx, c.abort)()
	hello := &packets.ConnectPacket{
		FixedHeader: packets.FixedHeader{MessageType: packets.Connect}, ProtocolName: "MQTT", ProtocolVersion: 4,
		ClientIdentifier: l.clientID, Keepalive: uint16(keepAlive / time.Second), CleanSession: true,
		Username: l.username, UsernameFlag: l.username != "",
		Password: l.password, PasswordFlag: l.password != nil,
		WillFlag: true, WillTopic: l.will.topic, WillMessage: l.will.payload, WillQos: 1, WillRetain: l.will.retain,
	}
	if err := hello.Write(c.conn); err != nil {
		return nil, noAnswer(err)
	}
	packetType, body, err := readAnswer311(c.conn)
	if err == nil && packetType != packets.Connack {
		err = errUnexpected
	}
	if err != nil {
		return nil, noAnswer(err)
	}
	if returnCode := byte(body); returnCode != packets.Accepted {
		return nil, refusal311(returnCode)
	}
	v := &client311{conn: c.conn, acks: make(chan uint16, 1), pongs: make(chan struct{}, 1), ended: make(chan struct{})}
	v.tasks.Go(func() {
		defer close(v.ended)
		c.noteLoss(c.guard(v.receive))
	})
	v.tasks.Go(func() {
		c.noteLoss(c.guard(v.ping))
		c.abort()
	})
	// Only trying shows whether the broker retains. Until the first round is through, "offline" is the truth.
	if l.will.retain {
		if err := v.publish(l.will); err != nil {
			c.abort()
			v.wait()
			return nil, noAnswer(err)
		}
	}
	return v, nil
}

func refusal311(returnCode byte) error {
	switch returnCode {
	case packets.ErrRefusedBadUsernameOrPassword, packets.ErrRefusedNotAuthorised:
		return errLogin
	case packets.ErrRefusedBadProtocolVersion:
		return errVersion
	case packets.ErrRefusedIDRejected:
		return errors.New("the broker refuses the client_id; set one of up to 23 letters and digits")
	}
	return fmt.Errorf("the broker refuses the connection with return code %d", returnCode)
}

// readAnswer311 reads one of the three packets that a publisher can be sent. None has a body of more than two bytes.
func readAnswer311(r io.Reader) (packetType byte, body uint16, err error) {
	var raw [2]byte
	if _, err := io.ReadFull(r, raw[:]); err != nil {
		return 0, 0, err
	}
	packetType, size := raw[0]>>4, raw[1]
	switch {
	case packetType == packets.Pingresp && size == 0:
		return packetType, 0, nil
	case (packetType == packets.Connack || packetType == packets.Puback) && size == 2:
		_, err = io.ReadFull(r, raw[:])
		return packetType, uint16(raw[0])<<8 | uint16(raw[1]), err
	}
	return 0, 0, errUnexpected
}

func (v *client311) receive() error {
	for {
		packetType, id, err := readAnswer311(v.conn)
		switch {
		case err != nil:
			return err
		case packetType == packets.Puback && len(v.acks) == 0:
			v.acks <- id
		case packetType == packets.Pingresp && len(v.pongs) == 0:
			v.pongs <- struct{}{}
		default:
			return errUnexpected
		}
	}
}

// ping keeps the session alive between messages, and finds out when the broker has gone.
func (v *client311) ping() error {
	ticker := time.NewTicker(keepAlive)
	defer ticker.Stop()
	awaitingPong := false
	for {
		select {
		case <-v.ended:
			return net.ErrClosed
		case <-v.pongs:
			awaitingPong = false
		case <-ticker.C:
			if awaitingPong {
				return errors.New("the broker did not answer a ping")
			}
			awaitingPong = true
			if err := packets.NewControlPacket(packets.Pingreq).Write(v.conn); err != nil {
				return err
			}
		}
	}
}

func (v *client311) publish(m message) error {
	v.lastID = v.lastID%math.MaxUint16 + 1 // 0 is not a packet id
	// This version has no expiry, and a retained measurement would pass for a live one for ever.
	retain := m.retain && m.expiry == 0
	packet := &packets.PublishPacket{
		FixedHeader: packets.FixedHeader{MessageType: packets.Publish, Qos: 1, Retain: retain},
		TopicName:   m.topic, MessageID: v.lastID, Payload: m.payload,
	}
	if err := packet.Write(v.conn); err != nil {
		return err
	}
	select {
	case id := <-v.acks:
		if id != v.lastID {
			return errUnexpected
		}
		return nil
	case <-v.ended:
		return net.ErrClosed
	}
}

func (v *client311) wait() { v.tasks.Wait() }
