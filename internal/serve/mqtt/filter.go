package mqtt

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"slices"

	"github.com/eclipse/paho.golang/packets"
)

// maxIncoming is ample: a client that subscribes to nothing gets only short answers.
const maxIncoming = 16 << 10

var expectedTypes = []byte{packets.CONNACK, packets.PUBACK, packets.PINGRESP, packets.DISCONNECT}

// refusedBy311 is the CONNACK of an older broker, which is too short to be one of MQTT 5.
var refusedBy311 = []byte{packets.CONNACK << 4, 2, 0, refusedVersion311}

var errUnexpected = errors.New("the broker sent something that MQTT does not allow here")

// filteredConn lets only the packets that a publisher expects through to the
// library, which reads on goroutines of its own, where a panic would end the
// process, and takes as much memory as a packet's header claims.
type filteredConn struct {
	net.Conn
	in     *bufio.Reader
	packet bytes.Reader
}

func filter(conn net.Conn) *filteredConn { return &filteredConn{Conn: conn, in: bufio.NewReader(conn)} }

func (c *filteredConn) Read(p []byte) (int, error) {
	if c.packet.Len() == 0 {
		raw, err := nextPacket(c.in)
		if err != nil {
			return 0, err
		}
		c.packet.Reset(raw)
	}
	return c.packet.Read(p)
}

func nextPacket(in *bufio.Reader) (raw []byte, err error) {
	first, err := in.ReadByte()
	if err != nil {
		return nil, err
	}
	if packetType := first >> 4; !slices.Contains(expectedTypes, packetType) {
		return nil, errUnexpected
	}
	size, err := binary.ReadUvarint(in)
	if err != nil {
		return nil, err
	}
	if size > maxIncoming {
		return nil, errUnexpected
	}
	raw = binary.AppendUvarint([]byte{first}, size)
	raw = append(raw, make([]byte, size)...)
	if _, err := io.ReadFull(in, raw[len(raw)-int(size):]); err != nil {
		return nil, err
	}
	if bytes.Equal(raw, refusedBy311) {
		return nil, errVersion
	}
	defer func() {
		if recover() != nil {
			raw, err = nil, errUnexpected
		}
	}()
	packet, err := packets.ReadPacket(bytes.NewReader(raw))
	if err != nil {
		return nil, err
	}
	// The library would call an authenticator, and none was offered.
	if ack, ok := packet.Content.(*packets.Connack); ok && ack.Properties != nil && ack.Properties.AuthMethod != "" {
		return nil, errUnexpected
	}
	return raw, nil
}
