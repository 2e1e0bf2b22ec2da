package decode

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/driver/port/can"
	"github.com/rackbms/rackbms/internal/driver/port/modbus"
	"github.com/rackbms/rackbms/internal/driver/port/record"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/suggest"
)

func openRecording(s *source, in io.Reader) error {
	r, err := record.NewReader(in)
	s.read = func() error {
		x, err := r.Next()
		if errors.Is(err, io.EOF) && r.Cut() {
			s.note("the recording is cut off; everything up to the cut is decoded")
		}
		if err == nil {
			takeRecord(s, x)
		}
		return err
	}
	return err
}

func takeRecord(s *source, x *record.Record) {
	event := &Item{Kind: Event, at: stampOf(x.At), Source: x.Port.Name}
	flush := func(ops ...record.Op) {
		for _, op := range ops {
			laneOf(s, x.Port, op).flush()
		}
	}
	switch x.Op {
	case record.TX, record.RX:
		l := laneOf(s, x.Port, x.Op)
		// The host writes whole frames.
		l.feed(x.Data, event.at, x.Op == record.TX)
		if x.Op == record.TX {
			l.flush()
		}
		return
	case record.Quiet:
		return
	case record.Note:
		event.Summary = "note: " + x.Text
	case record.Ping:
		event.Kind, event.Summary = Ping, fmt.Sprintf("ping: the line was held low for %v", x.Length)
	case record.Open:
		flush(record.RX)
		event.Summary = strings.TrimSpace("opened " + x.Port.Address)
		if x.Port.Baud != 0 {
			event.Summary += fmt.Sprintf(" at %d baud", x.Port.Baud)
		}
	case record.Gap:
		flush(record.RX)
		event.Summary = suggest.Count(x.Missing, "record") + " missing"
		s.note("%s from %.3f s on, since the disk fell behind", event.Summary, x.At.Seconds())
	default:
		flush(record.RX)
		event.Summary = map[record.Op]string{record.Close: "closed", record.Fail: "failed: ", record.Lost: "lost: "}[x.Op] + x.Text
	}
	s.emit(event)
}

func laneOf(s *source, p record.Port, op record.Op) *lane {
	l := s.serial(p.Name+" "+string(op), anyFrames)
	switch {
	case p.Kind == record.CAN:
		l.frames, l.last = slcanLines, CAN
	case p.Kind == record.Modbus:
		l.frames, l.last = modbusFrames(op == record.RX), Modbus
	case p.Link == string(rack.Wireless):
		l.frames = hostFrames
	case p.Link == string(rack.Chain):
		l.frames = monitorFrames
	}
	if p.Chip != "" && (l.chip == nil || l.chip.Name != p.Chip) {
		l.chip, _ = bq.ChipNamed(p.Chip) // an unknown one is guessed at
	}
	return l
}

// slcanLines takes each line of an adapter's text.
func slcanLines(_ *lane, p []byte) (Kind, int) {
	const longest = 40
	end := bytes.IndexAny(p[:min(len(p), longest)], "\r\a")
	switch {
	case end >= 0:
		return CAN, end + 1
	case len(p) < longest:
		return CAN, unfinished
	}
	return CAN, 0
}

// parseSlcan turns a line that slcanLines took into a frame, an adapter's
// command or stray bytes. It reports false for a bare acknowledgement.
func (it *Item) parseSlcan() bool {
	line := it.Hex[:len(it.Hex)-1]
	f, err := can.ParseLine(line)
	switch {
	case err == nil:
		it.can = f
	case it.Hex[len(line)] == can.Refusal:
		it.Kind, it.Hex, it.Summary = Event, nil, "the adapter refused a command"
	case len(line) == 0 || len(line) == 1 && line[0]|0x20 == 'z':
		return false
	case errors.Is(err, can.ErrNotFrame) && len(line) <= 5:
		it.Kind, it.Hex, it.Summary = Event, nil, fmt.Sprintf("adapter command %q", string(line))
	default:
		it.Kind, it.Problem = Stray, "not an slcan frame: "+err.Error()
	}
	return true
}

// modbusAt reads the message at the very start of p, in either framing.
func modbusAt(p []byte, reply bool) (m modbus.Message, size int) {
	for _, framing := range []modbus.Framing{modbus.RTU, modbus.TCP} {
		find := framing.Request
		if reply {
			find = framing.Reply
		}
		m, rest, ok := find(p)
		if n := len(p) - len(rest); ok && n == len(framing.Append(nil, m)) {
			return m, n
		}
	}
	if len(p) < modbus.Longest {
		return m, unfinished
	}
	return m, 0
}

func modbusFrames(reply bool) framing {
	return func(_ *lane, p []byte) (Kind, int) {
		_, n := modbusAt(p[:min(len(p), modbus.Longest)], reply)
		return Modbus, n
	}
}

var modbusFunctions = map[uint8]string{
	modbus.ReadCoils: "read coils", modbus.ReadInputs: "read inputs", modbus.ReadRegisters: "read registers",
	modbus.WriteCoil: "write coil", modbus.WriteRegister: "write register",
	modbus.WriteCoils: "write coils", modbus.WriteRegisters: "write registers",
}

func explainModbus(it *Item) {
	reply := strings.HasSuffix(it.Source, " "+string(record.RX))
	m, _ := modbusAt(it.Hex, reply)
	name, known := modbusFunctions[m.Function&^modbus.Refused]
	if !known {
		name = fmt.Sprint("function ", m.Function&^modbus.Refused)
	}
	it.OK, it.Summary = true, fmt.Sprintf("Modbus unit %d, %s", m.Unit, name)
	switch {
	case m.Function >= modbus.Refused && len(m.Data) > 0:
		it.Summary += fmt.Sprintf(": refused with %v", modbus.Exception(m.Data[0]))
	case reply && m.Function < modbus.WriteCoil && len(m.Data) > 0:
		it.Summary += fmt.Sprintf(": the answer is % X", m.Data[1:])
	case len(m.Data) < 4:
	case m.Function == modbus.WriteCoil || m.Function == modbus.WriteRegister:
		it.Summary += fmt.Sprintf(" %d: %04X", m.Word(0), m.Word(1))
	case len(m.Data) > 5:
		it.Summary += fmt.Sprintf(", %d from address %d: % X", m.Word(1), m.Word(0), m.Data[5:])
	default:
		it.Summary += fmt.Sprintf(", %d from address %d", m.Word(1), m.Word(0))
	}
}
