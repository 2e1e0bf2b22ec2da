package cli

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/bench"
	"github.com/rackbms/rackbms/internal/bench/decode"
	"github.com/rackbms/rackbms/internal/support/suggest"
	"github.com/rackbms/rackbms/unpi"
	"github.com/rackbms/rackbms/wbms"
)

type frameCommand struct {
	Seal   frameSeal   `cmd:"" help:"Append a monitor command's CRC."`
	Wrap   frameWrap   `cmd:"" help:"Seal monitor commands and wrap them for the wireless main node."`
	Host   frameHost   `cmd:"" help:"Fill in the length and checksum of any command to the main node."`
	Read   frameRead   `cmd:"" help:"Build a read from a register's name."`
	Write  frameWrite  `cmd:"" help:"Build a write from the names of a register and its fields."`
	Float  frameFloat  `cmd:"" help:"Turn a number into a float32's bytes, or back."`
	Ticks  frameTicks  `cmd:"" help:"Turn a node's tick count into a time."`
	Decode frameDecode `cmd:"" help:"Explain frames, from hex, logs, captures or recordings."`
}

// printFrame prints what was built. Anything that cannot be built is a mistake in the arguments.
func printFrame(e *env, frame []byte, err error) error {
	if err != nil {
		return usageError{err}
	}
	_, err = fmt.Fprintln(e.stdout, decode.Hex(frame))
	return err
}

func sealWords(words []string) ([]byte, error) {
	p, err := decode.ParseHex(strings.Join(words, " "))
	if err != nil {
		return nil, err
	}
	return bench.SealAll(p)
}

func wrapForNode(node int, commands []byte) ([]byte, error) {
	switch {
	case node < 0 || node > wbms.MaxNodes:
		return nil, fmt.Errorf("--node %d is out of range; write 1 to %d, or 0 for every node", node, wbms.MaxNodes)
	case len(commands) >= unpi.MaxPayload:
		return nil, fmt.Errorf("%d bytes of commands do not fit a host frame", len(commands))
	}
	return wbms.AppendRaw(nil, node, commands), nil
}

type frameSeal struct {
	Hex []string `arg:"" help:"The command without its CRC, such as D0 03 0A 01."`
}

func (c *frameSeal) Run(e *env) error {
	sealed, err := sealWords(c.Hex)
	return printFrame(e, sealed, err)
}

type frameWrap struct {
	Node int      `default:"0" help:"The node, from 1; 0 is every node."`
	Hex  []string `arg:"" help:"One or more monitor commands, with or without their CRCs."`
}

func (c *frameWrap) Run(e *env) error {
	frame, err := sealWords(c.Hex)
	if err == nil {
		frame, err = wrapForNode(c.Node, frame)
	}
	return printFrame(e, frame, err)
}

// commandSetFlag chooses the main node's commands where no port is opened.
type commandSetFlag struct {
	Commands string `placeholder:"FILE" help:"A command-set file, for the commands that TI has not published."`
}

func (f commandSetFlag) set() (*wbms.CommandSet, error) {
	if f.Commands == "" {
		return wbms.PublicCommands(), nil
	}
	return wbms.LoadCommandSet(f.Commands)
}

type frameHost struct {
	commandSetFlag
	Words []string `arg:"" name:"command" help:"The type, opcode and payload, such as 3A 09 00; or a name and its fields, such as packet-error-rate node=1."`
}

func (c *frameHost) Run(e *env) error {
	set, err := c.set()
	if err != nil {
		return err
	}
	name := wbms.Command(strings.ToLower(c.Words[0]))
	if slices.Contains(decode.Commands, name) {
		frame, err := bench.HostCommand(set, name, c.Words[1:])
		return printFrame(e, frame, err)
	}
	frame, err := decode.ParseHex(strings.Join(c.Words, " "))
	switch {
	case err == nil:
		frame, err = bench.HostFrame(frame)
	case !strings.ContainsAny(string(name), "0123456789") && len(name) > 2:
		err = fmt.Errorf("%q is neither hex nor a command; %s", name, suggest.Hint(string(name), decode.Commands))
	}
	return printFrame(e, frame, err)
}

// frameTarget says who a frame that is built by name is for.
type frameTarget struct {
	Chip    string `default:"bq78706" help:"The chip whose registers are named: ${chips}."`
	Address *int   `xor:"kind" placeholder:"N" help:"Make it a single command, to this address on the chain (the base is 0), and not a broadcast."`
	Stack   bool   `xor:"kind" help:"Make it a stack command, which leaves out the base."`
	Node    *int   `placeholder:"N" help:"Wrap it for this wireless node; 0 is every node."`
}

// print completes the frames, which are broadcasts, as the flags ask.
func (t *frameTarget) print(e *env, frames []bq.Frame) error {
	var all []byte
	var lines []string
	for _, f := range frames {
		switch {
		case t.Stack:
			f.Kind -= bq.BroadcastRead - bq.StackRead
		case t.Address != nil && (*t.Address < 0 || *t.Address > bq.MaxDevice):
			return usagef("--address %d is out of range; write 0 to %d", *t.Address, bq.MaxDevice)
		case t.Address != nil:
			f.Kind, f.Device = f.Kind-bq.BroadcastRead, uint8(*t.Address)
		}
		if err := f.Validate(); err != nil {
			return usageError{err}
		}
		all, lines = f.Append(all), append(lines, decode.Hex(f.Append(nil)).String())
	}
	if t.Node != nil {
		frame, err := wrapForNode(*t.Node, all)
		return printFrame(e, frame, err)
	}
	_, err := fmt.Fprintln(e.stdout, strings.Join(lines, "\n"))
	return err
}

func chipNamed(name string) (*bq.Chip, error) {
	chip, err := bq.ChipNamed(name)
	if err != nil {
		return nil, usagef("--chip: %w", err)
	}
	return chip, nil
}

// spanArguments name what to read.
type spanArguments struct {
	Count     *int     `placeholder:"BYTES" help:"How many bytes to read, in place of the register's size."`
	Registers []string `arg:"" name:"register" help:"Names, addresses in hex, or ranges such as VCELL1..VCELL13."`
}

func (a *spanArguments) spans(chip *bq.Chip) (spans []bench.Span, err error) {
	for _, name := range a.Registers {
		s, err := bench.ParseSpan(chip, name)
		if err != nil {
			return nil, usageError{err}
		}
		if a.Count != nil {
			s.Count, s.Field = *a.Count, bq.Field{}
		}
		if err := (bq.Frame{Kind: bq.BroadcastRead, Count: s.Count}).Validate(); err != nil {
			return nil, usagef("--count: %w", err)
		}
		spans = append(spans, s)
	}
	return spans, nil
}

type frameRead struct {
	frameTarget
	spanArguments
}

func (c *frameRead) Run(e *env) error {
	chip, err := chipNamed(c.Chip)
	if err != nil {
		return err
	}
	spans, err := c.spans(chip)
	if err != nil {
		return err
	}
	var frames []bq.Frame
	for _, s := range spans {
		frames = append(frames, bq.Frame{Kind: bq.BroadcastRead, Register: s.Address, Count: s.Count})
	}
	return c.print(e, frames)
}

// changeArguments name what to write.
type changeArguments struct {
	AllowOTP bool     `name:"allow-otp" help:"Allow the steps of one-time programming, which cannot be undone."`
	Changes  []string `arg:"" name:"register=value" help:"Such as CONTROL2.TSREF_EN=1 or ADC_CTRL2=0x05. A number is decimal unless it starts with 0x or 0b."`
}

func (a *changeArguments) changes(chip *bq.Chip) ([]bench.Change, error) {
	changes, err := bench.ParseChanges(chip, a.Changes)
	if err != nil {
		return nil, usageError{err}
	}
	for _, c := range changes {
		if err := c.CheckOTP(append([]*bq.Chip{chip}, bq.Chips()...)...); err != nil && !a.AllowOTP {
			return nil, usagef("%w; add --allow-otp if you mean it", err)
		}
	}
	return changes, nil
}

type frameWrite struct {
	frameTarget
	changeArguments
}

func (c *frameWrite) Run(e *env) error {
	chip, err := chipNamed(c.Chip)
	if err != nil {
		return err
	}
	changes, err := c.changes(chip)
	if err != nil {
		return err
	}
	var frames []bq.Frame
	for _, change := range changes {
		data := change.Data
		if r, ok := (decode.Map{Chip: chip}).At(change.Address); ok && change.Keep != 0 {
			data = change.Over(byte(r.Reset))
			if !r.ResetKnown && len(r.Fields) > 1 {
				fmt.Fprintf(e.stderr, "%s's reset value is not public, so the fields that you did not name are written as 0.\n", r.Name)
			}
		}
		frames = append(frames, bq.Frame{Kind: bq.BroadcastWrite, Register: change.Address, Data: data})
	}
	return c.print(e, frames)
}

type frameFloat struct {
	Value []string `arg:"" passthrough:"all" help:"A number such as 0.99, or four bytes with the low one first, such as A4 70 7D 3F."`
}

func (c *frameFloat) Run(e *env) error {
	text, err := bench.ConvertFloat(strings.TrimPrefix(strings.Join(c.Value, " "), "-- "))
	if err != nil {
		return usageError{err}
	}
	_, err = fmt.Fprintln(e.stdout, text)
	return err
}

type frameTicks struct {
	Tick  time.Duration `placeholder:"TIME" help:"The length of a tick. Without it both of TI's are shown, 10us and 15.5us."`
	Value []string      `arg:"" help:"A count such as 258349, or four bytes with the low one first, such as 2D F1 03 00."`
}

func checkTick(tick time.Duration) error {
	if tick < 0 || tick > time.Millisecond {
		return usagef("--tick %v is out of range; TI gives 10us and 15.5us", tick)
	}
	return nil
}

func (c *frameTicks) Run(e *env) error {
	ticks, err := bench.ParseTicks(strings.Join(c.Value, " "))
	if err = cmp.Or(err, checkTick(c.Tick)); err != nil {
		return usageError{err}
	}
	lengths := []time.Duration{wbms.ShortTick, wbms.LongTick}
	if c.Tick != 0 {
		lengths = []time.Duration{c.Tick}
	}
	text := fmt.Sprintf("%d ticks (% X)\n", ticks, binary.LittleEndian.AppendUint32(nil, uint32(ticks)))
	for _, tick := range lengths {
		text += fmt.Sprintf("%d ms at %g us a tick\n",
			ticks.Duration(tick).Round(time.Millisecond).Milliseconds(), float64(tick)/float64(time.Microsecond))
	}
	_, err = fmt.Fprint(e.stdout, text)
	return err
}
