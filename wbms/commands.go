package wbms

import (
	"fmt"
	"maps"
	"time"

	"github.com/rackbms/rackbms/unpi"
)

// Command names something that a host asks of the main node.
type Command string

// The commands that a set can define.
const (
	Reset           Command = "reset"
	SetMode         Command = "set-mode"
	SetNetwork      Command = "set-network"
	JoinSelective   Command = "join-selective"
	JoinOpen        Command = "join-open"
	AddNode         Command = "add-node"
	Start           Command = "start"
	NetworkState    Command = "network-state"
	UnlistedNodes   Command = "unlisted-nodes"
	KeepAlive       Command = "keep-alive"
	Resume          Command = "resume"
	MainStatistics  Command = "main-statistics"
	NodeStatistics  Command = "node-statistics"
	PacketErrorRate Command = "packet-error-rate"
)

// CommandSet gives each command its opcode and the layout of its payloads.
// TI does not publish these, so they are data: see ParseCommandSet. A set is
// never changed, and can be shared.
type CommandSet struct {
	name     string
	commands map[Command]*command
}

type command struct {
	frameType, replyType unpi.Type
	opcode, replyOpcode  byte
	request, each, reply layout
	replies, placeholder bool
	ok                   uint64
	wait                 time.Duration
}

// Name returns what the set calls itself.
func (s *CommandSet) Name() string { return s.name }

// Has reports whether the set defines all those commands.
func (s *CommandSet) Has(commands ...Command) bool {
	for _, c := range commands {
		if s.commands[c] == nil {
			return false
		}
	}
	return true
}

// HasReply reports whether c has a reply of known layout, with all those fields.
func (s *CommandSet) HasReply(c Command, fields ...string) bool {
	d := s.commands[c]
	if d == nil || !d.replies {
		return false
	}
	for _, name := range fields {
		if !d.reply.has(name) {
			return false
		}
	}
	return true
}

// HasPlaceholders reports whether any command is marked as this project's own
// invention. Such a set is for the emulator, and must never reach real hardware.
func (s *CommandSet) HasPlaceholders() bool {
	for _, d := range s.commands {
		if d.placeholder {
			return true
		}
	}
	return false
}

// Request is a command that is ready to send.
type Request struct {
	Command Command
	// Frame is the whole host frame.
	Frame []byte
	// Replies says whether to wait for a reply.
	Replies bool
	// Wait is how long the main node needs afterwards, before the next command.
	Wait time.Duration
}

// Request builds a command. Most take no values; those about one node take NodeFields.
func (s *CommandSet) Request(c Command, values Fields) (Request, error) {
	return s.request(c, values, nil)
}

// NodeFields names a node both ways: as "node", from 1, and as "index", from 0.
func NodeFields(node int) Fields { return Fields{"node": uint64(node), "index": uint64(node - 1)} }

// Node returns the node that the fields name, counting from 1.
func (f Fields) Node() (int, bool) {
	if index, ok := f["index"]; ok {
		return int(min(index, 0xFF)) + 1, true
	}
	node, ok := f["node"]
	return int(min(node, 0xFF)), ok
}

func (s *CommandSet) request(c Command, values Fields, rows []Fields) (Request, error) {
	d := s.commands[c]
	if d == nil {
		return Request{}, fmt.Errorf("the command set %q has no %s command; add it to a command-set file from TI's wireless BMS SDK guide", s.name, c)
	}
	payload, err := d.request.encode(nil, values, false)
	for i := 0; i < len(rows) && err == nil; i++ {
		payload, err = d.each.encode(payload, rows[i], false)
	}
	if err != nil {
		return Request{}, fmt.Errorf("cannot build %s from the command set %q: %w", c, s.name, err)
	}
	return Request{c, unpi.Frame{Type: d.frameType, Opcode: d.opcode, Payload: payload}.Append(nil), d.replies, d.wait}, nil
}

// IsReply reports whether f has the type and opcode of c's reply.
func (s *CommandSet) IsReply(c Command, f unpi.Frame) bool {
	d := s.commands[c]
	return d != nil && d.replies && f.Type == d.replyType && f.Opcode == d.replyOpcode
}

// Reply reads a frame for which IsReply holds. A status other than the
// command's good one is an error. Bytes after the layout's end are ignored.
func (s *CommandSet) Reply(c Command, f unpi.Frame) (Fields, error) {
	if !s.IsReply(c, f) {
		return nil, fmt.Errorf("%v is not a reply to %s", f, c)
	}
	d := s.commands[c]
	values, ok := d.reply.decode(f.Payload)
	if !ok {
		return nil, fmt.Errorf("the reply to %s, %v, does not have the layout that the command set %q gives it; check that command's reply line", c, f, s.name)
	}
	if status, has := values["status"]; has && status != d.ok {
		return nil, fmt.Errorf("the main node refused %s with status %d", c, status)
	}
	return values, nil
}

// Call is a command as the main node understands it.
type Call struct {
	Command Command
	Values  Fields
	// Each holds the repeated part of an add-node command that lists every node.
	Each        []Fields
	Placeholder bool
}

// Identify is the inverse of Request, for emulators and decoders.
func (s *CommandSet) Identify(f unpi.Frame) (Call, bool) {
	for _, v := range vocabulary {
		d := s.commands[v.command]
		if d == nil || f.Type != d.frameType || f.Opcode != d.opcode {
			continue
		}
		values, ok := d.request.decode(f.Payload)
		if !ok {
			continue
		}
		call, rest := Call{Command: v.command, Values: values, Placeholder: d.placeholder}, f.Payload[d.request.size():]
		for len(d.each) > 0 {
			row, ok := d.each.decode(rest)
			if !ok {
				break
			}
			call.Each, rest = append(call.Each, row), rest[d.each.size():]
		}
		if len(rest) == 0 {
			return call, true
		}
	}
	return Call{}, false
}

// AppendReply adds the main node's reply to dst, if c has one. A refusal of 0
// gives the command's good status, and any other gives a bad one. Fields that
// values lacks are 0.
func (s *CommandSet) AppendReply(dst []byte, c Command, values Fields, refusal uint8) []byte {
	d := s.commands[c]
	if d == nil || !d.replies {
		return dst
	}
	all := Fields{}
	for _, f := range d.reply {
		all[f.name] = 0
	}
	maps.Copy(all, values)
	all["status"] = d.ok ^ uint64(refusal)
	payload, _ := d.reply.encode(nil, all, true) // every field has a value, and none is too large
	return unpi.Frame{Type: d.replyType, Opcode: d.replyOpcode, Payload: payload}.Append(dst)
}

// Increase returns how far a counter in c's reply has moved between two
// readings, allowing for one wrap at the width that the set gives it.
func (s *CommandSet) Increase(c Command, counter string, before, after Fields) uint64 {
	if d := s.commands[c]; d != nil {
		for _, f := range d.reply {
			if f.name == counter {
				return (after[counter] - before[counter]) & (1<<(8*f.size) - 1)
			}
		}
	}
	return 0
}
