package wireless

import (
	"math/bits"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/driver/link"
	"github.com/rackbms/rackbms/internal/rack"
)

func (r *request) isMarker(response *bq.Frame) bool {
	return r.marked && r.reads[len(r.reads)-1] == readOf(response)
}

// unbroken counts the monitors, from the base up, that have all answered the last of a request's reads.
func (r *request) unbroken(responses []bq.Frame) int {
	last := r.reads[len(r.reads)-1]
	if r.marked && len(r.reads) > 1 {
		last = r.reads[len(r.reads)-2]
	}
	var answered uint64
	for k := range responses {
		if readOf(&responses[k]) == last {
			answered |= 1 << responses[k].Device
		}
	}
	return bits.TrailingZeros64(^answered)
}

// shifted reports whether monitors have answered together, and none at the last address. Only the last is ever made
// a top. So one below it has missed its addressing, and those above that one have each taken a neighbour's address.
func shifted(responses []bq.Frame, monitors int) (together bool) {
	for k := range responses {
		f := &responses[k]
		if int(f.Device) >= monitors-1 {
			return false
		}
		together = together || k > 0 && responses[k-1].Device == f.Device+1 && readOf(&responses[k-1]) == readOf(f)
	}
	return together
}

// believed returns for how many monitors, from the base up, a node's reply is taken.
func (l *Link) believed(n *node, r *request) int {
	monitors := l.shape.Topology.BMUDevices()
	if n.short && shifted(l.responses, monitors) {
		return 0
	}
	if n.addressedInParts {
		monitors = min(monitors, n.monitors)
	}
	// A monitor that resets passes nothing on for a moment, and then lacks its address. So a write that has
	// reached the node is not known to have reached the monitors above one that is silent.
	if confirms := r.gates || r.gate != 0; confirms && n.short {
		monitors = min(monitors, r.unbroken(l.responses))
	}
	return monitors
}

func (l *Link) deliver(i int, r *request, number uint64) {
	base, monitors := l.shape.Topology.BaseOf(rack.BMU(i+1)), l.believed(&l.nodes[i], r)
	// The monitors had finished before the node's slot began.
	done := max(r.sent, l.loop.Now().Add(-l.replyTime-l.settings.UplinkSlot.Duration()))
	l.reply = link.Reply{Tag: r.tag, Sent: r.sent, Done: done, Noisy: l.noise.Lately(l.loop.Now())}
	for k := range l.responses {
		switch f := &l.responses[k]; {
		case r.own:
			// A late answer to an earlier addressing would count a monitor twice, if this one has given it another address.
			if f.Register == link.NorthAddress && f.Data[0] == f.Device && number > l.nodes[i].addressedAfter {
				l.nodes[i].addressed |= 1 << f.Device
			}
		case int(f.Device) < monitors && !r.isMarker(f):
			l.reply.Device, l.reply.Register, l.reply.Data = base+rack.Device(f.Device), f.Register, f.Data
			l.resumable = true
			l.sink(&l.reply)
		}
	}
}
