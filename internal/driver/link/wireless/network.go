package wireless

import (
	"errors"
	"fmt"
	"math/bits"
	"time"

	"github.com/rackbms/rackbms/internal/driver/link"
	"github.com/rackbms/rackbms/internal/driver/port"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/unpi"
	"github.com/rackbms/rackbms/wbms"
)

const callTimeout, callTries = 200 * time.Millisecond, 3

var errUnanswered = errors.New("no reply")

// Open implements link.Link. Where the settings have it start the network, it
// does so the first time, and later only if the network has stopped.
func (l *Link) Open(sink link.Sink) error {
	p, err := l.open()
	if err != nil {
		return err
	}
	l.Adopt(p, sink)
	l.needsFlush = true
	running := false
	if l.started || !l.settings.Starts() {
		running, err = l.attach()
	}
	if err == nil && !running && l.settings.Starts() {
		running, err = l.start()
	}
	if err != nil {
		return err
	}
	if !running {
		return l.explainSilence("no node answers a raw command; start the network first, or give wireless.commands and wireless.macs")
	}
	l.resumed, l.resumable = l.resumable, false
	if l.resumed {
		return nil // any monitor that has changed meanwhile shows at the first polls, and is repaired alone
	}
	if err := l.addressAll(); err != nil {
		return err
	}
	return l.awaitUnlisted()
}

// Resumed implements link.Link.
func (l *Link) Resumed() bool { return l.resumed }

// Adopt takes over an open port, and sends nothing: the network and the monitors' addresses are taken as they are.
func (l *Link) Adopt(p port.Port, sink link.Sink) {
	l.port, l.sink = p, sink
	l.unanswered = 0
	l.resetParser()
	for i := range l.nodes {
		n := &l.nodes[i]
		// What the last addressing found holds until the next, which the search for the network may need.
		*n = node{
			NodeReport: n.NodeReport, answered: l.last,
			monitors: n.monitors, addressed: n.addressed, addressedInParts: n.addressedInParts,
		}
	}
}

// explainSilence tells a dead line from a wrong rate, and both from a main node that talks.
func (l *Link) explainSilence(otherwise string) error {
	switch {
	case l.frames > 0:
		return errors.New(otherwise)
	case l.skipped > 4:
		return fmt.Errorf("%d bytes arrived but none made a frame; the baud rate is probably not %d, or this is not a main node",
			l.skipped, l.settings.Baud)
	}
	return fmt.Errorf("the main node is silent at %d baud; check its supply and the cable, and that its network has been started",
		l.settings.Baud)
}

// Call sends a command of the set, and returns its reply if it has one.
func (l *Link) Call(c wbms.Command, values wbms.Fields) (wbms.Fields, error) {
	r, err := l.commands.Request(c, values)
	if err != nil {
		return nil, err
	}
	return l.call(r)
}

func (l *Link) call(r wbms.Request) (reply wbms.Fields, err error) {
	answered := !r.Replies
	var refusal error
	l.intercept = func(f unpi.Frame) bool {
		if answered || !l.commands.IsReply(r.Command, f) {
			return false
		}
		reply, refusal = l.commands.Reply(r.Command, f)
		answered = true
		return true
	}
	defer func() { l.intercept = nil }()
	for range callTries {
		if err := l.write(r.Frame); err != nil {
			return nil, err
		}
		if err := l.receiveUntil(l.loop.Now().Add(callTimeout), func() bool { return answered }); err != nil {
			return nil, err
		}
		if answered {
			l.loop.Sleep(r.Wait)
			return reply, refusal
		}
		l.needsFlush = true
	}
	return nil, fmt.Errorf("%w: %w", errUnanswered,
		l.explainSilence(fmt.Sprintf("the main node ignores %s; check its opcode in the command set", r.Command)))
}

// attach reports whether a network is running, waking it from keep-alive if need be.
func (l *Link) attach() (bool, error) {
	running, err := l.checkNumbering()
	canResume := l.CanSleep() == nil
	if running || err != nil || !canResume {
		return running, err
	}
	if _, err := l.Call(wbms.Resume, nil); err != nil {
		// A main node with no network refuses. Whether the port has failed shows at the next write.
		return false, l.port.Write(nil)
	}
	l.resumable = false
	l.loop.Sleep(l.settings.KeepAlivePeriod() + 2*link.WakeTime)
	return l.checkNumbering()
}

// noNode stands for the number in a reply that did not come.
const noNode = -1

// probe sends a marker to base monitors, and returns the node number in the last reply to it, or noNode.
func (l *Link) probe(to rack.BMU) (number int, err error) {
	number = noNode
	l.intercept = func(f unpi.Frame) bool {
		reply, ok := wbms.ParseReply(f)
		if ok && containsAll(l.latest().reads, l.reads) {
			number = reply.Node
		}
		return false
	}
	defer func() { l.intercept = nil }()
	err = l.ownExchange(to, l.nextMarker().op())
	return number, err
}

// anyNodeAnswers reports whether a network is running.
func (l *Link) anyNodeAnswers() (bool, error) {
	number, err := l.probe(link.Every)
	if number != noNode || err != nil {
		return err == nil, err
	}
	// A base with no address yet, or one that it shares with a monitor that has reset, gives no good reply.
	if err := l.address(link.Every, true); err != nil {
		return false, err
	}
	number, err = l.probe(link.Every)
	return number != noNode && err == nil, err
}

// checkNumbering finds a node that answers, and makes sure that its replies
// carry the expected number. Otherwise every BMU would be taken for its neighbour.
func (l *Link) checkNumbering() (bool, error) {
	if running, err := l.anyNodeAnswers(); !running {
		return false, err
	}
	l.loop.Sleep(l.settings.Superframe())
	if err := l.listen(l.loop.Now()); err != nil {
		return false, err
	}
	base, otherBase := l.settings.ReplyBase, 1-l.settings.ReplyBase
	for try := range 3 * len(l.nodes) {
		i := try % len(l.nodes)
		bmu := rack.BMU(i + 1)
		number, err := l.probe(bmu)
		if err != nil || number == base+i {
			return true, err
		}
		if number != otherBase+i {
			continue
		}
		// It may have been a neighbour's late reply, so it has to happen twice.
		number, err = l.probe(bmu)
		if err != nil {
			return false, err
		}
		if number == otherBase+i {
			return false, fmt.Errorf("node %d answers with the number %d; set wireless.reply_node_base = %d", bmu, number, otherBase)
		}
	}
	return false, nil
}

// start runs the six steps of bring-up, and waits for the nodes.
func (l *Link) start() (bool, error) {
	steps, err := l.commands.BringUp(l.settings.Network, l.settings.MACs)
	if err != nil {
		return false, err
	}
	for _, step := range steps {
		if _, err := l.call(step); err != nil {
			return false, fmt.Errorf("cannot start the network: %w", err)
		}
	}
	l.started, l.startedAt, l.resumable = true, l.loop.Now(), false
	var state wbms.Fields
	for deadline := l.loop.Now().Add(l.settings.JoinTimeout); l.loop.Now() < deadline; {
		l.loop.Sleep(50 * time.Millisecond)
		if l.commands.HasReply(wbms.NetworkState, "formed") {
			state, err = l.Call(wbms.NetworkState, nil)
			if err != nil {
				return false, err
			}
			if state["formed"] == 0 {
				continue
			}
		}
		if running, err := l.checkNumbering(); running || err != nil {
			return running, err
		}
	}
	who := "too few nodes joined"
	if mask, known := state["joined_mask"]; known && state["formed"] == 0 {
		who = fmt.Sprintf("BMU %d did not join", bits.TrailingZeros64(^mask)+1)
	}
	return false, fmt.Errorf("the network did not form within %v: %s; check the boards' supplies and wireless.macs, or lower min_nodes",
		l.settings.JoinTimeout, who)
}
