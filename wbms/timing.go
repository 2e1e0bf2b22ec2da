package wbms

import (
	"fmt"
	"time"

	"github.com/rackbms/rackbms/unpi"
)

// Slot is a time in the network's unit of 16 us.
type Slot int

const slotUnit = 16 * time.Microsecond

// Duration returns the slot's length.
func (s Slot) Duration() time.Duration { return time.Duration(s) * slotUnit }

func slotFor(d time.Duration) Slot { return Slot((d + slotUnit - 1) / slotUnit) }

// Processing is the time from a command's last byte on the UART until the main
// node can put it in a superframe. It is inferred from TI's shortest latency.
const Processing = 1900 * time.Microsecond

const (
	// A 2 Mbit/s radio with this overhead just fits TI's reply into TI's slot.
	airByte     = 4 * time.Microsecond
	airOverhead = 750 * time.Microsecond
	radioFrame  = 255

	monitorByte           = 10 * time.Microsecond // between a node and its monitors
	longestMonitorCommand = 14
)

func airTime(bytes int) time.Duration { return airOverhead + time.Duration(bytes)*airByte }

func capacity(s Slot) int { return max(0, min(radioFrame, int((s.Duration()-airOverhead)/airByte))) }

// Exchange is one raw command to every node, with its replies.
type Exchange struct {
	// Request is the size of the monitor commands, with their CRCs.
	Request int
	// Reply is the size of the monitors' responses from one node, with their CRCs.
	Reply int
	// Baud is the rate of the host's UART. With 0, its bytes take no time.
	Baud int
}

// ReferencePoll is TI's poll: it reads 13 cells and two multiplexers from each
// of four monitors, and steps the multiplexers.
var ReferencePoll = Exchange{Request: 19, Reply: 168, Baud: Baud}

// RequestTime returns how long the command's host frame takes on the UART.
func (x Exchange) RequestTime() time.Duration { return x.uart(unpi.Overhead + 1 + x.Request) }

// ReplyTime returns how long one node's host frame takes on the UART.
func (x Exchange) ReplyTime() time.Duration { return x.uart(unpi.Overhead + 1 + x.Reply + ticksLen) }

func (x Exchange) uart(bytes int) time.Duration {
	if x.Baud == 0 {
		return 0
	}
	return time.Duration(bytes) * 10 * time.Second / time.Duration(x.Baud)
}

// Superframe returns the network's period: the downlink slot, then each node's uplink slot.
//
//	| turnaround, command, monitors answer | node 1 | node 2 | ... |
//	|<----------- DownlinkSlot ----------->|<-- UplinkSlot each -->|
func (n Network) Superframe() time.Duration { return n.SlotEnd(n.Nodes) }

// SlotEnd returns when a node's uplink slot ends, from the superframe's start.
// Node 0 stands for the downlink.
func (n Network) SlotEnd(node int) time.Duration {
	return (n.DownlinkSlot + Slot(node)*n.UplinkSlot).Duration()
}

// KeepAlivePeriod returns the time between contacts in keep-alive mode.
func (n Network) KeepAlivePeriod() time.Duration {
	return time.Duration(n.KeepAliveInterval) * n.Superframe()
}

// MaxRequest returns the most bytes of monitor commands that one raw command carries.
func (n Network) MaxRequest() int { return capacity(n.DownlinkSlot - n.Turnaround) }

// MaxReply returns the most bytes of monitor responses that one uplink slot carries.
func (n Network) MaxReply() int { return max(0, capacity(n.UplinkSlot)-ticksLen) }

// Heard returns when the nodes have a request of that size, from the superframe's start.
func (n Network) Heard(request int) time.Duration { return n.Turnaround.Duration() + airTime(request) }

// Answered returns when a node has its monitors' responses, from the superframe's start.
func (n Network) Answered(x Exchange) time.Duration {
	return n.Heard(x.Request) + time.Duration(x.Request+x.Reply)*monitorByte
}

// SmallestUplink returns the shortest uplink slot for that many bytes of monitor responses.
func SmallestUplink(reply int) Slot { return slotFor(airTime(reply + ticksLen)) }

// SmallestDownlink returns the shortest downlink slot after which the first node has its answer.
func (n Network) SmallestDownlink(x Exchange) Slot {
	return slotFor(max(n.Answered(x), n.Heard(longestMonitorCommand)))
}

// Fits says why an exchange cannot be done within one superframe, if it cannot.
func (n Network) Fits(x Exchange) error {
	switch {
	case x.Request > radioFrame:
		return fmt.Errorf("a request of %d bytes is more than the %d that a radio frame holds; split it", x.Request, radioFrame)
	case x.Reply > radioFrame-ticksLen:
		return fmt.Errorf("a reply of %d bytes is more than the %d that a radio frame holds; read less in one poll", x.Reply, radioFrame-ticksLen)
	case x.Reply > n.MaxReply():
		return fmt.Errorf("a reply of %d bytes is more than the %d that an uplink slot of %d holds; make the slot %d or more",
			x.Reply, n.MaxReply(), n.UplinkSlot, SmallestUplink(x.Reply))
	case n.Answered(x) > n.SlotEnd(0):
		return fmt.Errorf("a downlink slot of %d ends before the first node has its monitors' answer; make the slot %d or more",
			n.DownlinkSlot, n.SmallestDownlink(x))
	}
	return nil
}

// Latency returns the time from a command's first byte to the last byte of its
// last reply, when every node needs that many retries. It is shortest when the
// command just catches a superframe, and longest when it just misses one.
func (n Network) Latency(x Exchange, retries int) (shortest, longest time.Duration) {
	// Either the UART holds up every reply after the first, or it waits for the last slot.
	drained := max(n.SlotEnd(1)+time.Duration(n.Nodes)*x.ReplyTime(), n.Superframe()+x.ReplyTime())
	shortest = x.RequestTime() + Processing + time.Duration(retries)*n.Superframe() + drained
	return shortest, shortest + n.Superframe()
}

// Cycle returns the time between polls for a host that sends each as soon as
// the last is answered, with no retries. It is a whole number of superframes.
func (n Network) Cycle(x Exchange) time.Duration {
	shortest, _ := n.Latency(x, 0)
	return (shortest + n.Superframe() - 1).Truncate(n.Superframe())
}
