package port

import (
	"errors"
	"fmt"
	"net"
	"time"

	"github.com/rackbms/rackbms/internal/driver/port/telnet"
)

const dialTimeout = 3 * time.Second

type tcpTransport struct{ net.Conn }

func dial(target string) (net.Conn, error) {
	dialer := net.Dialer{
		Timeout:         dialTimeout,
		KeepAliveConfig: net.KeepAliveConfig{Enable: true, Idle: time.Second, Interval: time.Second, Count: 3},
	}
	conn, err := dialer.Dial("tcp", target)
	if op := new(net.OpError); errors.As(err, &op) {
		return nil, fmt.Errorf("%w; check the address, and that the server or the emulator is running", op.Err)
	}
	return conn, err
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
	net.Conn
	baud    int
	decoder telnet.Decoder
	options telnet.Options
}

func dialRFC2217(target string, mode Mode) (transport, error) {
	conn, err := dial(target)
	if err != nil {
		return nil, err
	}
	t := &rfc2217Transport{Conn: conn, baud: mode.Baud}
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
	if _, err := conn.Write(hello); err != nil {
		conn.Close()
		return nil, err
	}
	return t, nil
}

func (t *rfc2217Transport) Read(p []byte) (int, error) {
	n, err := t.Conn.Read(p)
	kept := 0
	var answers []byte
	for item := range t.decoder.Decode(p[:n]) {
		kept += copy(p[kept:], item.Data)
		answers = t.options.Answer(answers, item)
	}
	if err == nil && len(answers) > 0 {
		_, err = t.Conn.Write(answers)
	}
	return kept, err
}

func (t *rfc2217Transport) Write(p []byte) (int, error) {
	_, err := t.Conn.Write(telnet.AppendData(nil, p))
	return len(p), err
}

func (t *rfc2217Transport) pulse(d time.Duration) error {
	if _, err := t.Conn.Write(append(telnet.AppendBaud(nil, telnet.SetBaud, zeroByteRate(d)), 0)); err != nil {
		return err
	}
	// A server may change the rate without waiting for the byte to leave.
	time.Sleep(d*10/9 + time.Millisecond)
	_, err := t.Conn.Write(telnet.AppendBaud(nil, telnet.SetBaud, t.baud))
	return err
}

func (*rfc2217Transport) timesPulses() bool { return true }
