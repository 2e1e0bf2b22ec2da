package decode

import (
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/support/suggest"
	"github.com/rackbms/rackbms/thermistor"
	"github.com/rackbms/rackbms/unpi"
	"github.com/rackbms/rackbms/wbms"
)

// Commands lists what a command set can define.
var Commands = []wbms.Command{
	wbms.Reset, wbms.SetMode, wbms.SetNetwork, wbms.JoinSelective, wbms.JoinOpen, wbms.AddNode, wbms.Start,
	wbms.NetworkState, wbms.KeepAlive, wbms.Resume, wbms.MainStatistics, wbms.NodeStatistics, wbms.PacketErrorRate,
	wbms.UnlistedNodes,
}

// explainer fills in what items mean.
type explainer struct {
	commands *wbms.CommandSet
	tick     time.Duration
}

func (e *explainer) explain(it *Item) {
	if it.at.Valid {
		it.Seconds = new(it.at.Value.Seconds())
	}
	switch it.Kind {
	case Host:
		e.explainHost(it)
	case Monitor:
		explainMonitor(it, Map{it.chip, thermistor.TMP61Wired()})
	case CAN:
		explainCAN(it)
	case Modbus:
		explainModbus(it)
	case Padding:
		it.Summary = fmt.Sprintf("padding: %s of %02X", suggest.Count(len(it.Hex), "byte"), it.Hex[0])
	case Stray:
		explainStray(it)
	}
}

func explainStray(it *Item) {
	p := it.Hex
	it.Summary = suggest.Count(len(p), "byte") + " in no frame"
	switch n := bq.FrameLen(p[0]); {
	case it.Problem != "":
	case len(p) == 1 && p[0] == 0:
		it.Summary += "; a ping looks like this, and so does a board's reset"
	case n == len(p)+2 && p[0] >= 0x80:
		it.Expected = bq.Seal(slices.Clone(p))[len(p):]
		it.Problem = fmt.Sprintf("a monitor command without its CRC, which would be %v", it.Expected)
	case n > len(p) && len(p) >= 3:
		it.Problem = fmt.Sprintf("if this is a monitor frame, it is cut short: its first byte calls for %d bytes", n)
	}
}

func explainMonitor(it *Item, m Map) {
	f, err := bq.Decode(it.Hex)
	it.OK, it.Chip, it.Register, it.Summary = err == nil, m.Chip.Name, f.Register.String(), f.Kind.String()
	if f.Kind.HasDevice() {
		it.Device = &f.Device
		it.Summary += fmt.Sprintf(", address %d", f.Device)
	}
	size := max(f.Count, len(f.Data))
	it.Summary += fmt.Sprintf(": %s at %s", suggest.Count(size, "byte"), m.Name(f.Register))
	first, _ := m.At(f.Register)
	if last, ok := m.At(f.Register + bq.Address(size-1)); ok && last != first {
		it.Summary += " to " + last.Name
	}
	if err == nil {
		it.Values = m.Values(f.Register, f.Data)
		return
	}
	// The data may be what is wrong, so it is not turned into numbers.
	it.Problem = err.Error()
	if bad, ok := errors.AsType[bq.CRCError](err); ok {
		it.Expected = binary.LittleEndian.AppendUint16(nil, bad.Want)
		if bad.Got == bad.Want<<8|bad.Want>>8 {
			it.Problem += "; the low byte goes first"
		}
	}
}

func (e *explainer) explainHost(it *Item) {
	f, err := unpi.Decode(it.Hex)
	if errors.Is(err, unpi.ErrTruncated) {
		size, _ := judgeHost(it.Hex)
		it.Summary, it.Problem = "host frame", fmt.Sprintf("it is cut short: %d of %d bytes", len(it.Hex), size)
		if len(it.Hex) == size-1 {
			it.Expected = Hex{unpi.Checksum(it.Hex[1:])}
			it.Problem += fmt.Sprintf("; if only the checksum is missing, it is %v", it.Expected)
		}
		return
	}
	it.OK = err == nil
	if bad, ok := errors.AsType[unpi.ChecksumError](err); ok {
		it.Problem, it.Expected = err.Error(), Hex{bad.Want}
	}
	it.Summary = fmt.Sprintf("host frame, %v, opcode %02X", f.Type.Kind(), f.Opcode)
	switch {
	case wbms.IsRaw(f) && len(f.Payload) > 0:
		e.explainRaw(it, f)
		return
	case f.Type.Subsystem() != wbms.TypeRequest.Subsystem():
		it.Summary += fmt.Sprintf(", of subsystem %d and not the wireless one", f.Type.Subsystem())
	case e.explainCommand(it, f):
		return
	default:
		it.Summary += ", which is not in the command set"
	}
	if len(f.Payload) > 0 {
		it.Values = []Value{{Name: "payload", Hex: f.Payload}}
	}
}

func (e *explainer) explainRaw(it *Item, f unpi.Frame) {
	inside, isReply := rawContents(f)
	it.Node = new(int(f.Payload[0]))
	switch {
	case isReply:
		reply, _ := wbms.ParseReply(f)
		it.Ticks = new(uint32(reply.Ticks))
		it.Summary = fmt.Sprintf("host frame, raw reply from node %d at tick %d (%.3f s)", reply.Node, reply.Ticks, reply.Ticks.Duration(e.tick).Seconds())
		if len(inside) == 0 {
			it.Summary += ": no monitor answered"
		}
	case *it.Node == wbms.Broadcast:
		it.Summary = "host frame, raw command to every node"
	default:
		it.Summary = fmt.Sprintf("host frame, raw command to node %d", *it.Node)
	}
	for len(inside) > 0 {
		n := bq.FrameLen(inside[0])
		inner := &Item{Kind: Monitor}
		if n == 0 || n > len(inside) {
			n, inner.Kind, inner.Hex = len(inside), Stray, inside
			explainStray(inner)
		} else {
			inner.Hex = inside[:n]
			explainMonitor(inner, Map{it.chip, thermistor.TMP61Wireless()})
		}
		it.Frames, it.OK, inside = append(it.Frames, inner), it.OK && inner.OK, inside[n:]
	}
}

// explainCommand reports whether the command set knows the frame.
func (e *explainer) explainCommand(it *Item, f unpi.Frame) bool {
	for _, set := range []*wbms.CommandSet{e.commands, wbms.EmulatorCommands()} {
		whose := ""
		if set.HasPlaceholders() {
			whose = " (as the emulator has it)"
		}
		if call, ok := set.Identify(f); ok {
			it.Summary += ": " + string(call.Command) + whose
			for _, fields := range append([]wbms.Fields{call.Values}, call.Each...) {
				it.Values = append(it.Values, fieldValues(fields)...)
			}
			return true
		}
		for _, c := range Commands {
			// The emulator's own layout says nothing of what a real main node answers to a public command.
			if !set.IsReply(c, f) || set != e.commands && e.commands.Has(c) {
				continue
			}
			it.Summary += ": a reply" + whose
			fields, err := set.Reply(c, f)
			it.Values = fieldValues(fields)
			if err != nil {
				it.Values = []Value{{Name: "payload", Hex: f.Payload, Text: err.Error()}}
			}
			return true
		}
	}
	return false
}

func fieldValues(fields wbms.Fields) (values []Value) {
	for _, name := range slices.Sorted(maps.Keys(fields)) {
		x := fields[name]
		v := Value{Name: name, Value: new(float64(x)), Text: fmt.Sprint(x)}
		switch name {
		case "mac":
			v.Value, v.Text = nil, wbms.MAC(x).String()
		case "rate":
			rate, _ := fields.Float(name)
			v.Value, v.Text = nil, fmt.Sprint(float32(rate))
			if rate >= 0 && rate <= 100 {
				v.Value = &rate
			}
		case "network_id", "usable_channels", "denied_channels", "joined_mask":
			v.Text = fmt.Sprintf("0x%X", x)
		}
		values = append(values, v)
	}
	return values
}
