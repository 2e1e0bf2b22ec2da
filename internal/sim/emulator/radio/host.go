package radio

import (
	"encoding/binary"
	"math"
	"time"

	"github.com/rackbms/rackbms/unpi"
	"github.com/rackbms/rackbms/wbms"
)

// bootTime is how long the main node is deaf after a reset. It then sends a lone zero.
const bootTime = 20 * time.Millisecond

// The statuses of a reply.
const (
	accepted = iota
	wrongState
	badValue
)

// Receive takes bytes from the host as TI's firmware does: it believes any
// length that its buffer holds, waits for that many bytes for ever, and drops
// a bad frame whole.
func (r *Radio) Receive(p []byte) {
	if len(r.partial) == 0 && !r.booted.Pending() {
		// A frame nearly always comes whole and alone.
		f, err := unpi.Decode(p)
		if err == nil && len(f.Payload)+unpi.Overhead == len(p) && len(f.Payload) <= unpi.DefaultMaxPayload {
			r.handle(f)
			return
		}
	}
	for _, b := range p {
		betweenFrames := len(r.partial) == 0 && b != unpi.Start
		if r.booted.Pending() || betweenFrames {
			continue
		}
		r.partial = append(r.partial, b)
		if len(r.partial) < 3 {
			continue
		}
		payload := int(binary.LittleEndian.Uint16(r.partial[1:]))
		if payload <= unpi.DefaultMaxPayload && len(r.partial) < payload+unpi.Overhead {
			continue
		}
		f, err := unpi.Decode(r.partial)
		r.partial = r.partial[:0]
		if err != nil {
			r.stats.BadFrames++
		} else {
			r.handle(f)
		}
	}
}

func (r *Radio) handle(f unpi.Frame) {
	if to, commands, ok := wbms.ParseRaw(f); ok {
		r.enqueue(to, commands)
		return
	}
	call, ok := r.config.Commands.Identify(f)
	if !ok {
		r.stats.Unknown++
		return
	}
	values, status := r.obey(call)
	r.frame = r.config.Commands.AppendReply(r.frame[:0], call.Command, values, status)
	if len(r.frame) > 0 {
		r.line.Send(r.frame)
	}
}

func (r *Radio) obey(call wbms.Call) (wbms.Fields, uint8) {
	switch call.Command {
	case wbms.Reset:
		r.reset()
		r.booted.Set(r.loop.Now().Add(bootTime))
		return nil, accepted
	case wbms.KeepAlive, wbms.Resume:
		if !r.formed {
			return nil, wrongState
		}
		r.askMode(call.Command == wbms.KeepAlive)
		return nil, accepted
	case wbms.NetworkState:
		count, mask := r.joined()
		return wbms.Fields{"formed": bit(r.formed), "keep_alive": bit(r.keepAlive), "joined": uint64(count), "joined_mask": mask}, accepted
	case wbms.UnlistedNodes:
		return wbms.Fields{"count": r.unlisted()}, accepted
	case wbms.MainStatistics:
		return wbms.Fields{"tx_success": r.stats.TxSuccess, "tx_actual": r.stats.TxActual}, accepted
	case wbms.NodeStatistics, wbms.PacketErrorRate:
		return r.nodeFigures(call.Values)
	default:
		return nil, r.configure(call)
	}
}

func (r *Radio) nodeFigures(request wbms.Fields) (wbms.Fields, uint8) {
	node, _ := request.Node()
	if node < 1 || node > r.network.Nodes {
		return request, badValue
	}
	s, values := &r.slots[node-1], wbms.NodeFields(node)
	values["missed"], values["retries"] = s.Missed, s.Retries
	values["rate"] = uint64(math.Float32bits(float32(s.failed) / float32(max(1, s.attempts))))
	return values, accepted
}

// configure obeys the commands of bring-up, which need a network that has not started.
func (r *Radio) configure(call wbms.Call) uint8 {
	if r.started {
		return wrongState
	}
	switch call.Command {
	case wbms.SetNetwork:
		n := r.network.With(call.Values)
		if n.Validate() != nil {
			return badValue
		}
		r.network = n
	case wbms.JoinSelective, wbms.JoinOpen:
		r.selective = call.Command == wbms.JoinSelective
	case wbms.AddNode:
		if call.Each == nil {
			call.Each = []wbms.Fields{call.Values}
		}
		for _, row := range call.Each {
			if !r.addNode(row) {
				return badValue
			}
		}
	case wbms.Start:
		r.start()
	default: // The operation mode makes no difference: nothing outlasts a reset.
	}
	return accepted
}

// addNode enters an address in the join table; in the first free place, if the command names no node.
func (r *Radio) addNode(row wbms.Fields) bool {
	node, named := row.Node()
	if !named {
		for node = 1; node <= r.network.Nodes && r.table[node-1] != 0; {
			node++
		}
	}
	if node < 1 || node > r.network.Nodes {
		return false
	}
	r.table[node-1] = wbms.MAC(row["mac"])
	return true
}

func bit(b bool) uint64 {
	if b {
		return 1
	}
	return 0
}
