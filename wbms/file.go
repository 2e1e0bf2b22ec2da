package wbms

import (
	_ "embed"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/tomlfile"
	"github.com/rackbms/rackbms/unpi"
)

const fileVersion = 1

var (
	//go:embed public.toml
	publicFile []byte
	//go:embed emulator.toml
	emulatorFile []byte

	publicSet   = builtIn(publicFile)
	emulatorSet = builtIn(emulatorFile)
)

func builtIn(data []byte) func() *CommandSet {
	return sync.OnceValue(func() *CommandSet {
		s, err := ParseCommandSet("built-in command set", data)
		if err != nil {
			panic(err)
		}
		return s
	})
}

// PublicCommands returns the commands that TI has published. They cannot start a network.
func PublicCommands() *CommandSet { return publicSet() }

// EmulatorCommands returns every command, under placeholder opcodes that only
// this project's emulator understands. Never send them to real hardware.
func EmulatorCommands() *CommandSet { return emulatorSet() }

// LoadCommandSet reads a command-set file.
func LoadCommandSet(path string) (*CommandSet, error) { return decodeSet(tomlfile.Open(path)) }

// ParseCommandSet reads a command set, calling it name in errors. The file is
// TOML with a table for each command; docs/wireless.md describes it.
//
//	version = 1
//
//	[command.packet-error-rate]
//	opcode = 0x09
//	request = ["index:u8"]
func ParseCommandSet(name string, data []byte) (*CommandSet, error) {
	return decodeSet(tomlfile.Parse(name, data))
}

// words are the fields that a command's request and reply may hold, beside
// the reply's status. A layout must have one field of each group that it needs.
type words struct {
	command                  Command
	request, reply           []string
	requestNeeds, replyNeeds [][]string
}

var (
	aNode      = []string{"node", "index"}
	vocabulary = []words{
		{command: Reset},
		{command: SetMode},
		{command: SetNetwork, request: slices.Sorted(maps.Keys(Network{}.Fields()))},
		{command: JoinSelective},
		{command: JoinOpen},
		{command: AddNode, request: []string{"node", "index", "mac", "nodes"}, requestNeeds: [][]string{{"mac"}}},
		{command: Start},
		{command: NetworkState, reply: []string{"formed", "keep_alive", "joined", "joined_mask"}},
		{command: UnlistedNodes, reply: []string{"count"}, replyNeeds: [][]string{{"count"}}},
		{command: KeepAlive},
		{command: Resume},
		{
			command: MainStatistics, reply: []string{"tx_success", "tx_actual"},
			replyNeeds: [][]string{{"tx_success"}, {"tx_actual"}},
		},
		{
			command: NodeStatistics, request: aNode, reply: []string{"node", "index", "missed", "retries"},
			requestNeeds: [][]string{aNode}, replyNeeds: [][]string{{"missed"}, {"retries"}},
		},
		{
			command: PacketErrorRate, request: aNode, reply: []string{"node", "index", "rate"},
			requestNeeds: [][]string{aNode},
		},
	}
)

type setFile struct {
	Version  int              `toml:"version,required"`
	Name     string           `toml:"name"`
	Commands map[string]entry `toml:"command"`
}

type entry struct {
	Placeholder bool          `toml:"placeholder"`
	Type        *uint8        `toml:"type"`
	Opcode      uint8         `toml:"opcode,required"`
	Request     []string      `toml:"request"`
	Each        []string      `toml:"each"`
	ReplyType   *uint8        `toml:"reply_type"`
	ReplyOpcode *uint8        `toml:"reply_opcode"`
	Reply       []string      `toml:"reply"`
	OK          uint32        `toml:"ok"`
	Wait        time.Duration `toml:"wait"`
}

func decodeSet(file *tomlfile.File, err error) (*CommandSet, error) {
	if err != nil {
		return nil, err
	}
	if v := file.Text("version"); v != "" && v != fmt.Sprint(fileVersion) {
		return nil, file.Explain(rack.BadSetting("version", "this program reads command sets of version %d, not %s; a newer file needs a newer rackbms", fileVersion, v))
	}
	f := setFile{Name: "custom"}
	if err := file.Decode(&f); err != nil {
		return nil, err
	}
	s := &CommandSet{name: f.Name, commands: map[Command]*command{}}
	for _, name := range slices.Sorted(maps.Keys(f.Commands)) {
		key := "command." + name
		c, err := f.Commands[name].compile(Command(name), file.Has(key+".reply"))
		if err != nil {
			return nil, file.Explain(tomlfile.Under(key, err))
		}
		s.commands[Command(name)] = c
	}
	return s, nil
}

func wordsOf(c Command) (words, error) {
	var known []string
	for _, w := range vocabulary {
		if w.command == c {
			return w, nil
		}
		known = append(known, string(w.command))
	}
	return words{}, fmt.Errorf("there is no such command; write one of %s", strings.Join(known, ", "))
}

func (e entry) compile(name Command, replies bool) (*command, error) {
	w, err := wordsOf(name)
	if err != nil {
		return nil, err
	}
	or := func(given *uint8, otherwise unpi.Type) unpi.Type {
		if given != nil {
			return unpi.Type(*given)
		}
		return otherwise
	}
	c := &command{
		frameType: or(e.Type, TypeRequest), replyType: or(e.ReplyType, TypeResponse), opcode: e.Opcode, replyOpcode: e.Opcode,
		replies: replies, placeholder: e.Placeholder, ok: uint64(e.OK), wait: e.Wait,
	}
	if e.ReplyOpcode != nil {
		c.replyOpcode = *e.ReplyOpcode
	}
	const badType = "0x%02X is no frame type; write one from 0x20 to 0x7F, such as 0x%02X"
	requestIsRaw := IsRaw(unpi.Frame{Type: c.frameType, Opcode: c.opcode})
	replyIsRaw := replies && IsRaw(unpi.Frame{Type: c.replyType, Opcode: c.replyOpcode})
	switch {
	case !c.frameType.Valid():
		return nil, rack.BadSetting("type", badType, byte(c.frameType), byte(TypeRequest))
	case !c.replyType.Valid():
		return nil, rack.BadSetting("reply_type", badType, byte(c.replyType), byte(TypeResponse))
	case requestIsRaw || replyIsRaw:
		return nil, rack.BadSetting("opcode", "type 0x5A with opcode 0x0A is the raw command; check the number")
	case e.Wait < 0 || e.Wait > time.Minute:
		return nil, rack.BadSetting("wait", `%v is out of range; write "0s" to "1m"`, e.Wait)
	case len(e.Each) > 0 && name != AddNode:
		return nil, rack.BadSetting("each", "only %s has a repeated part; remove this key", AddNode)
	}
	return c, e.layOut(c, w)
}

func (e entry) layOut(c *command, w words) (err error) {
	once := w.request
	if len(e.Each) > 0 {
		once = []string{"nodes"}
	}
	if c.request, err = parseLayout(e.Request, once); err != nil {
		return rack.BadSetting("request", "%v", err)
	}
	if c.each, err = parseLayout(e.Each, w.request); err != nil {
		return rack.BadSetting("each", "%v", err)
	}
	if c.reply, err = parseLayout(e.Reply, append([]string{"status"}, w.reply...)); err != nil {
		return rack.BadSetting("reply", "%v", err)
	}
	if err := slices.Concat(c.request, c.each).needs("request", w.requestNeeds); err != nil {
		return err
	}
	if c.request.size()+MaxNodes*c.each.size() > unpi.DefaultMaxPayload {
		return rack.BadSetting("request", "this is longer than the %d bytes of a host frame; remove fields", unpi.DefaultMaxPayload)
	}
	for _, f := range c.reply {
		if f.name == "status" && !f.holds(c.ok) {
			return rack.BadSetting("ok", "%d does not fit in the reply's status; check the number, or widen the field", c.ok)
		}
	}
	if c.replies {
		return c.reply.needs("reply", w.replyNeeds)
	}
	return nil
}

func (l layout) needs(key string, groups [][]string) error {
	for _, group := range groups {
		if !slices.ContainsFunc(group, l.has) {
			return rack.BadSetting(key, "a field is missing; add %s", strings.Join(group, " or "))
		}
	}
	return nil
}
