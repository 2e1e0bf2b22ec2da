package port

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"net"
	"sync/atomic"
	"time"

	"github.com/rackbms/rackbms/internal/driver/port/telnet"
)

const dialTimeout = 3 * time.Second

// socket is a TCP connection.
type socket struct{ *net.TCPConn }

func (s socket) descriptor() (Descriptor, bool) { return descriptorOf(s.TCPConn) }

func (socket) readNow(d Descriptor, p []byte) (int, error) {
	n, err := d.Read(p)
	d.acknowledge()
	return n, err
}

type tcpTransport struct{ socket }

func dial(target string) (socket, error) {
	dialer := net.Dialer{
		Timeout:         dialTimeout,
		KeepAliveConfig: net.KeepAliveConfig{Enable: true, Idle: time.Second, Interval: time.Second, Count: 3},
	}
	conn, err := dialer.Dial("tcp", target)
	if op := new(net.OpError); errors.As(err, &op) {
		return socket{}, fmt.Errorf("%w; check the address, and that the server or the emulator is running", op.Err)
	}
	tcp, _ := conn.(*net.TCPConn)
	return socket{tcp}, err
}

func dialTCP(target string) (transport, error) {
	conn, err := dial(target)
	return tcpTransport{conn}, err
}

func (t tcpTransport) pulse(d time.Duration) error {
	_, err := t.Write([]byte{0})
	time.Sleep(d)
	return err
}

func (tcpTransport) timesPulses() bool { return false }

// rfc2217Transport is the client side of a serial port over Telnet.
type rfc2217Transport struct {
	socket
	mode    Mode
	decoder telnet.Decoder
	options telnet.Options
	escaped []byte
	// exactRate is the rate of the last zero byte sent as a ping. inexact is set once the server has answered with another.
	exactRate atomic.Int64
	inexact   atomic.Bool
}

func dialRFC2217(target string, mode Mode) (transport, error) {
	conn, err := dial(target)
	if err != nil {
		return nil, err
	}
	t := &rfc2217Transport{socket: conn, mode: mode}
	hello := t.options.Offer(nil)
	hello = telnet.AppendBaud(hello, telnet.SetBaud, mode.Baud)
	hello = telnet.AppendSetting(hello, telnet.SetDataSize, 8)
	parities := [...]byte{NoParity: telnet.NoParity, OddParity: telnet.OddParity, EvenParity: telnet.EvenParity}
	hello = telnet.AppendSetting(hello, telnet.SetParity, parities[mode.Parity])
	stopBits := byte(1)
	if mode.TwoStopBits {
		stopBits = 2
	}
	hello = telnet.AppendSetting(hello, telnet.SetStopSize, stopBits)
	hello = telnet.AppendSetting(hello, telnet.SetControl, telnet.NoFlowControl)
	if a := mode.Adapter; a.releasesLine() {
		hello = telnet.AppendSetting(hello, telnet.SetControl, map[bool]byte{true: telnet.DTROn, false: telnet.DTROff}[a.DTR])
		hello = telnet.AppendSetting(hello, telnet.SetControl, map[bool]byte{true: telnet.RTSOn, false: telnet.RTSOff}[a.RTS])
	}
	if _, err := conn.Write(hello); err != nil {
		conn.Close()
		return nil, err
	}
	return t, nil
}

func (t *rfc2217Transport) unescape(p []byte) (data, answers []byte) {
	kept := 0
	for item := range t.decoder.Decode(p) {
		kept += copy(p[kept:], item.Data)
		answers = t.options.Answer(answers, item)
		if len(item.Setting) == 5 && item.Setting[0] == telnet.SetBaud+telnet.Reply {
			t.noteRate(float64(binary.BigEndian.Uint32(item.Setting[1:])))
		}
	}
	return p[:kept], answers
}

func (t *rfc2217Transport) escape(p []byte) []byte {
	t.escaped = telnet.AppendData(t.escaped[:0], p)
	return t.escaped
}

// noteRate takes the rate that the server says it has set.
func (t *rfc2217Transport) noteRate(actual float64) {
	asked := float64(t.exactRate.Load())
	if ofPing := actual < 4*asked; ofPing && math.Abs(actual/asked-1) > 0.04 {
		t.inexact.Store(true)
	}
}

func (t *rfc2217Transport) pulse(d time.Duration) error {
	if t.mode.Adapter.usesBreak(d) {
		return t.hold(telnet.AppendSetting(nil, telnet.SetControl, telnet.BreakOn), d,
			telnet.AppendSetting(nil, telnet.SetControl, telnet.BreakOff))
	}
	// A zero byte comes first, since an emulator on a pseudo-terminal behind the server knows no other ping.
	ping := zeroPing(d)
	if t.mode.Adapter.Ping == StandardPing || t.inexact.Load() || d < time.Millisecond {
		ping = standardPing(d)
	} else {
		t.exactRate.Store(int64(ping.baud))
	}
	// A server may change the rate back without waiting for the byte to leave.
	return t.hold(telnet.AppendData(telnet.AppendBaud(nil, telnet.SetBaud, ping.baud), []byte{ping.value}), ping.sendTime(),
		telnet.AppendBaud(nil, telnet.SetBaud, t.mode.Baud))
}

func (t *rfc2217Transport) hold(begin []byte, d time.Duration, end []byte) error {
	if _, err := t.Write(begin); err != nil {
		return err
	}
	time.Sleep(d)
	_, err := t.Write(end)
	return err
}

func (*rfc2217Transport) timesPulses() bool { return true }
