package line

import (
	"encoding/binary"

	"github.com/rackbms/rackbms/internal/driver/port/telnet"
	"github.com/rackbms/rackbms/internal/rack"
)

// comPortServer is the server side of RFC 2217. Rate changes and breaks come
// in order with the data, so pulses keep their length.
type comPortServer struct {
	*remote
	line     *Line
	decoder  telnet.Decoder
	options  telnet.Options
	lowSince rack.Maybe[rack.Instant]
}

func (s *comPortServer) deliver(p []byte) { s.remote.deliver(telnet.AppendData(nil, p)) }

func (s *comPortServer) receive(p []byte) {
	var answers []byte
	for item := range s.decoder.Decode(p) {
		switch {
		case item.Data != nil:
			s.line.fromHost(item.Data)
		case item.Setting != nil:
			answers = s.apply(answers, item.Setting[0], item.Setting[1:])
		default:
			answers = s.options.Answer(answers, item)
		}
	}
	if len(answers) > 0 {
		s.remote.deliver(answers)
	}
}

func (s *comPortServer) apply(answers []byte, command byte, value []byte) []byte {
	l := s.line
	switch {
	case command == telnet.SetBaud && len(value) == 4:
		if baud := int(binary.BigEndian.Uint32(value)); baud > 0 { // 0 asks for the rate
			l.hostBaud = baud
		}
		if l.hostBaud == 0 {
			l.hostBaud = l.baud
		}
		return telnet.AppendBaud(answers, command+telnet.Reply, l.hostBaud)
	case command != telnet.SetControl || len(value) != 1:
	case value[0] == telnet.BreakOn:
		s.lowSince = rack.Some(l.loop.Now())
	case value[0] == telnet.BreakOff && s.lowSince.Valid:
		l.in.push(l.loop.Now(), 0, nil, max(1, l.loop.Now().Sub(s.lowSince.Value)))
		s.lowSince.Valid = false
	}
	return telnet.AppendSetting(answers, command+telnet.Reply, value...)
}
