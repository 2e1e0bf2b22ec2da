package radio_test

import (
	"testing"
	"time"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/driver/port"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/emulator/radio"
	"github.com/rackbms/rackbms/internal/support/clock"
	"github.com/rackbms/rackbms/unpi"
	"github.com/rackbms/rackbms/wbms"
)

const superframe = 16480 * time.Microsecond

var (
	write = bq.Frame{Kind: bq.BroadcastWrite, Register: 0x030A, Data: []byte{1, 2}}.Append(nil)
	read  = bq.Frame{Kind: bq.BroadcastRead, Register: 0x0580, Count: 26}.Append(nil)
	// poll has the size of TI's.
	poll = append(append(read[:6:6], read...), write...)
)

// board answers a read with size bytes: its own number, how many commands it has run, and zeros.
type board struct {
	number, size           int
	runs, wakes, shutDowns int
	ranAt, wokeAt          rack.Instant
}

func (b *board) Wake(at rack.Instant)  { b.wakes, b.wokeAt = b.wakes+1, at }
func (b *board) ShutDown(rack.Instant) { b.shutDowns++ }

func (b *board) Run(at rack.Instant, commands, replies []byte) []byte {
	b.runs, b.ranAt = b.runs+1, at
	if len(commands) == 0 || commands[0] != read[0] || b.size == 0 {
		return replies
	}
	var zeros [256]byte
	return append(append(replies, byte(b.number), byte(b.runs)), zeros[:b.size-2]...)
}

// rig is a host with a radio. Its methods are for the task that run starts.
type rig struct {
	*radio.Radio
	tb      testing.TB
	loop    *clock.Loop
	boards  []*board
	set     *wbms.CommandSet
	port    port.Port
	parser  unpi.Parser
	out     []byte
	in      [4096]byte
	replies []reply
}

type reply struct {
	node, board, run, size int
	ticks                  wbms.Ticks
	latency                time.Duration
}

func run(tb testing.TB, nodes int, config radio.Config, host func(r *rig)) {
	tb.Helper()
	r := &rig{tb: tb, loop: clock.NewVirtual(), set: config.Commands}
	defer r.loop.Close()
	if r.set == nil {
		r.set = wbms.EmulatorCommands()
	}
	var boards []radio.Board
	for i := range nodes {
		r.boards = append(r.boards, &board{number: i + 1, size: wbms.ReferencePoll.Reply})
		boards = append(boards, r.boards[i])
	}
	r.Radio = radio.New(r.loop, config, boards)
	r.SetLossless(true)
	if err := r.loop.Do(tb.Context(), func() (err error) {
		if r.port, err = r.Line().Opener(wbms.Baud)(); err == nil {
			host(r)
		}
		return err
	}); err != nil {
		tb.Fatal(err)
	}
}

func (r *rig) must(err error) {
	if err != nil {
		r.tb.Helper()
		r.tb.Fatal(err)
	}
}

func (r *rig) next(deadline rack.Instant) (unpi.Frame, bool) {
	for {
		if f, ok := r.parser.Next(); ok {
			return f, true
		}
		n, err := r.port.Read(r.in[:], deadline)
		if r.must(err); n == 0 {
			return unpi.Frame{}, false
		}
		r.parser.Feed(r.in[:n])
	}
}

// exchange sends a raw command and returns the replies of the next 100 ms.
func (r *rig) exchange(to int, commands []byte) []reply {
	r.out = wbms.AppendRaw(r.out[:0], to, commands)
	r.must(r.port.Write(r.out))
	return r.listen(100 * time.Millisecond)
}

func (r *rig) listen(d time.Duration) []reply {
	r.replies = r.replies[:0]
	began := r.loop.Now()
	for f, ok := r.next(began.Add(d)); ok; f, ok = r.next(began.Add(d)) {
		raw, isReply := wbms.ParseReply(f)
		if !isReply {
			r.tb.Fatalf("%v is no reply", f)
		}
		got := reply{node: raw.Node, size: len(raw.Data), ticks: raw.Ticks, latency: r.loop.Now().Sub(began)}
		if len(raw.Data) > 0 {
			got.board, got.run = int(raw.Data[0]), int(raw.Data[1])
		}
		r.replies = append(r.replies, got)
	}
	return r.replies
}

// answering polls every node and returns the boards that answer, in the order of their replies.
func (r *rig) answering() (boards []int) {
	for _, got := range r.exchange(wbms.Broadcast, poll) {
		boards = append(boards, got.board)
	}
	return boards
}

func (r *rig) send(request wbms.Request) (wbms.Fields, error) {
	r.must(r.port.Write(request.Frame))
	defer r.loop.Sleep(request.Wait)
	if !request.Replies {
		return nil, nil
	}
	f, _ := r.next(r.loop.Now().Add(time.Second))
	return r.set.Reply(request.Command, f)
}

func (r *rig) try(c wbms.Command, values wbms.Fields) (wbms.Fields, error) {
	request, err := r.set.Request(c, values)
	r.must(err)
	return r.send(request)
}

func (r *rig) call(c wbms.Command, values wbms.Fields) wbms.Fields {
	reply, err := r.try(c, values)
	r.must(err)
	return reply
}

func (r *rig) bringUp(n wbms.Network, macs ...wbms.MAC) {
	steps, err := r.set.BringUp(n, macs)
	r.must(err)
	for _, step := range steps {
		_, err := r.send(step)
		r.must(err)
	}
}

func network(nodes int) wbms.Network {
	n := wbms.DefaultNetwork()
	n.Nodes = nodes
	return n
}
