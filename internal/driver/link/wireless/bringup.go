package wireless

import (
	"cmp"
	"errors"
	"fmt"
	"math/bits"
	"time"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/driver/link"
	"github.com/rackbms/rackbms/internal/driver/port"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/unpi"
	"github.com/rackbms/rackbms/wbms"
)

const (
	callTimeout, callTries = 200 * time.Millisecond, 3
	// dummyCount is longer than any marker, so that a dummy read cannot be taken for one.
	dummyCount = 5
	// A BMU whose radio is heard is repaired at most this often, and one that is not at the longer interval.
	repairEvery, searchEvery = 100 * time.Millisecond, 2 * time.Second
)

var errUnanswered = errors.New("no reply")

// Open implements link.Link. Where the settings have it start the network, it
// does so the first time, and later only if the network has stopped.
func (l *Link) Open(sink link.Sink) error {
	p, err := l.open()
	if err != nil {
		return err
	}
	l.Adopt(p, sink)
	l.flush = true
	running := false
	if l.started || !l.settings.Starts() {
		if running, err = l.attach(); err != nil {
			return err
		}
	}
	if !running && l.settings.Starts() {
		if running, err = l.start(); err != nil {
			return err
		}
	}
	if !running {
		return l.silence("no node answers a raw command; start the network first, or give wireless.commands and wireless.macs")
	}
	return l.addressAll()
}

// Adopt takes over an open port, and sends nothing: the network and the monitors' addresses are taken as they are.
func (l *Link) Adopt(p port.Port, sink link.Sink) {
	l.port, l.sink, l.unwaited = p, sink, 0
	l.resetParser()
	for i := range l.nodes {
		n := &l.nodes[i]
		*n = node{NodeReport: n.NodeReport, answered: l.last}
	}
}

// silence tells a dead line from a wrong rate, and both from a main node that talks.
func (l *Link) silence(otherwise string) error {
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
	l.other = func(f unpi.Frame) bool {
		if answered || !l.commands.IsReply(r.Command, f) {
			return false
		}
		reply, refusal = l.commands.Reply(r.Command, f)
		answered = true
		return true
	}
	defer func() { l.other = nil }()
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
		l.flush = true
	}
	return nil, fmt.Errorf("%w: %w", errUnanswered,
		l.silence(fmt.Sprintf("the main node ignores %s; check its opcode in the command set", r.Command)))
}

// attach reports whether a network is running, waking it from keep-alive if need be.
func (l *Link) attach() (bool, error) {
	if running, err := l.checkNumbering(); running || err != nil || l.CanSleep() != nil {
		return running, err
	}
	if _, err := l.Call(wbms.Resume, nil); err != nil {
		// A main node with no network refuses. Whether the port has failed shows at the next write.
		return false, l.port.Write(nil)
	}
	l.loop.Sleep(l.settings.KeepAlivePeriod() + 2*link.WakeTime)
	return l.checkNumbering()
}

// checkNumbering finds a node that answers, and makes sure that its replies
// carry the expected number. Otherwise every BMU would be taken for its neighbour.
func (l *Link) checkNumbering() (bool, error) {
	seen := -1
	l.other = func(f unpi.Frame) bool {
		reply, ok := wbms.ParseReply(f)
		if ok && holds(l.requests[l.last%remembered].reads, l.reads) {
			seen = reply.Node
		}
		return false
	}
	defer func() { l.other = nil }()
	probe := func(to rack.BMU) error {
		_, marker := l.nextMarker()
		seen = -1
		return l.exchange(request{to: to, own: true}, []link.Op{{Register: marker.register, Count: marker.count, Monitor: 1}})
	}
	if err := probe(link.Every); err != nil {
		return false, err
	}
	if seen < 0 {
		// A base with no address yet, or one that it shares with a monitor that has reset, gives no good reply.
		if err := cmp.Or(l.address(link.Every, true), probe(link.Every)); err != nil || seen < 0 {
			return false, err
		}
	}
	l.loop.Sleep(l.settings.Superframe())
	if err := l.listen(l.loop.Now()); err != nil {
		return false, err
	}
	base := l.settings.ReplyBase
	for try := range 3 * len(l.nodes) {
		node := try%len(l.nodes) + 1
		if err := probe(rack.BMU(node)); err != nil || seen == node-1+base {
			return true, err
		}
		if seen == node-base {
			base = 1 - base
			if err := probe(rack.BMU(node)); err != nil || seen == node-1+base {
				return false, errors.Join(err, fmt.Errorf("node %d answers with the number %d; set wireless.reply_node_base = %d", node, seen, base))
			}
			base = 1 - base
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
	l.started = true
	var state wbms.Fields
	for deadline := l.loop.Now().Add(l.settings.JoinTimeout); l.loop.Now() < deadline; {
		l.loop.Sleep(50 * time.Millisecond)
		if l.commands.HasReply(wbms.NetworkState, "formed") {
			if state, err = l.Call(wbms.NetworkState, nil); err != nil {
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

func (l *Link) addressAll() error {
	l.loop.Sleep(link.WakeTime)
	for try := 0; ; try++ {
		if err := l.address(link.Every, true); err != nil {
			return err
		}
		fewest := l.shape.Topology.BMUDevices()
		for i := range l.nodes {
			if n := &l.nodes[i]; n.heardAt != 0 {
				fewest = min(fewest, n.monitors)
			}
		}
		if fewest == l.shape.Topology.BMUDevices() || try == 2 {
			return nil
		}
		if err := l.wakeAbove(link.Every, max(fewest, 1)); err != nil {
			return err
		}
		l.loop.Sleep(time.Duration(l.shape.Topology.BMUDevices())*link.WakeTime + 2*l.settings.Superframe())
	}
}

func (l *Link) wakeAbove(bmu rack.BMU, monitor int) error {
	op := link.Write(link.Control, link.SendWake)
	op.Monitor, op.Confirm = monitor, !l.settings.Single
	return l.exchange(request{to: bmu, own: true}, []link.Op{op})
}

// address numbers the monitors from the base up, and counts those that then answer.
func (l *Link) address(bmu rack.BMU, woken bool) error {
	monitors := l.shape.Topology.BMUDevices()
	within, top := link.Roles(l.shape.Chip)
	var ops []link.Op
	if woken {
		// Dummy writes bring the chain's receivers into step.
		for i := range bq.Address(8) {
			ops = append(ops, link.Write(link.Scratch+i, 0))
		}
	}
	ops = append(ops, link.Write(link.Control, link.TakeAddress))
	// A surplus monitor that was left without an address would collide with the base.
	addresses := monitors + 1
	if woken {
		addresses = max(addresses, 8)
	}
	for address := range byte(addresses) {
		ops = append(ops, link.Write(link.NorthAddress, address))
	}
	ops = append(ops, link.Write(link.Role, within), link.Op{Register: link.Role, Data: []byte{top}, Monitor: monitors})
	if within != 0 {
		base := byte(0)
		if monitors == 1 {
			base = top &^ within
		}
		ops = append(ops, link.Op{Register: link.Role, Data: []byte{base}, Monitor: 1})
	}
	if woken && monitors > 1 {
		// Dummy reads do the same for the way back. The top's reply passes through all the others.
		for i := range bq.Address(8) {
			ops = append(ops, link.Op{Register: link.Scratch + i, Count: dummyCount, Monitor: monitors})
		}
	}
	for m := 1; m <= monitors+1; m++ {
		ops = append(ops, link.Op{Register: link.NorthAddress, Count: 1, Monitor: m})
	}
	for i := range l.nodes {
		if bmu == link.Every || bmu == rack.BMU(i+1) {
			l.nodes[i].addressed = 0
		}
	}
	before := l.last
	err := l.exchange(request{to: bmu, own: true}, ops)
	for i := range l.nodes {
		n := &l.nodes[i]
		if bmu == link.Every || bmu == rack.BMU(i+1) {
			n.piecemeal = l.last > before+1
		}
		if n.monitors = bits.TrailingZeros64(^n.addressed); n.monitors > monitors && err == nil {
			err = fmt.Errorf("BMU %d has more than the %d monitors in the settings; list each one's cell count in cells", i+1, monitors)
		}
	}
	return err
}

// Repair implements link.Link.
func (l *Link) Repair(bmu rack.BMU) (bool, error) {
	n, now := &l.nodes[bmu-1], l.loop.Now()
	every := searchEvery
	switch {
	case now.Sub(n.heardAt) < 3*repairEvery:
		every = repairEvery
	case n.failures == 0 && n.triedAt < n.heardAt:
		n.triedAt = now // it has only just gone
	}
	if n.failures > 2 {
		every = max(every, searchEvery/2)
	}
	if now.Sub(n.triedAt) < every {
		return false, nil
	}
	err := l.address(bmu, n.failures > 0)
	n.triedAt = l.loop.Now()
	if n.failures++; n.monitors == l.shape.Topology.BMUDevices() {
		n.failures = 0
		return true, err
	}
	if err == nil && n.monitors > 0 {
		err = l.wakeAbove(bmu, n.monitors)
	}
	return false, err
}
