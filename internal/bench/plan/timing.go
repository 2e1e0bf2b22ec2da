package plan

import (
	"time"

	"github.com/rackbms/rackbms/wbms"
)

// The limits of GB/T 34131-2023, as TI's design guides quote them.
const (
	refreshLimit = 100 * time.Millisecond
	sweepLimit   = time.Second
)

// Each poll reads the multiplexers and then steps them, and they must settle before the next.
const (
	muxSteps  = 8
	muxSettle = 9 * time.Millisecond
)

// Slots are in units of 16 us.
type Slots struct {
	Uplink   wbms.Slot `json:"uplink"`
	Downlink wbms.Slot `json:"downlink"`
}

// Timing is for a host that sends nothing but polls, and waits for each one's replies.
type Timing struct {
	PollMS      float64   `json:"poll_ms"`
	ReplyMS     float64   `json:"uart_reply_ms"`
	UARTLoadPct float64   `json:"uart_load_pct"`
	Latency     []Latency `json:"latency"`
	Refresh     Goal      `json:"refresh"`
	Sweep       Goal      `json:"sweep"`
	// MostNodes is the largest network that meets both goals, or 0.
	MostNodes int `json:"most_nodes"`
}

// Latency runs from a poll's first byte to the last byte of its last reply.
type Latency struct {
	Retries    int     `json:"retries"`
	ShortestMS float64 `json:"shortest_ms"`
	LongestMS  float64 `json:"longest_ms"`
}

// Goal is the time between two readings of one cell, or of one thermistor.
type Goal struct {
	LimitMS   float64 `json:"limit_ms"`
	TypicalMS float64 `json:"typical_ms"`
	// WorstMS is when one poll needs every retry, and Met says whether that is within the limit.
	WorstMS float64 `json:"worst_ms"`
	Met     bool    `json:"met"`
	// RetriesMet is the most retries with which the limit holds. It is nil if it fails with none.
	RetriesMet *int `json:"retries_met"`
}

// Smallest is the network with the shortest slots that hold the poll.
type Smallest struct {
	Slots        Slots   `json:"slots"`
	SuperframeMS float64 `json:"superframe_ms"`
	MostNodes    int     `json:"most_nodes"`
}

func (in Input) timing() *Timing {
	n, x, period := in.Network, in.Exchange, in.period()
	t := &Timing{
		PollMS: ms(period), ReplyMS: ms(x.ReplyTime()),
		UARTLoadPct: round(100 * float64(n.Nodes) * x.ReplyTime().Seconds() / period.Seconds()),
		Refresh:     in.goal(1, refreshLimit), Sweep: in.goal(muxSteps, sweepLimit), MostNodes: in.mostNodes(),
	}
	for retries := range n.Retries + 1 {
		shortest, longest := n.Latency(x, retries)
		t.Latency = append(t.Latency, Latency{retries, ms(shortest), ms(longest)})
	}
	return t
}

// period returns the mean time between polls.
func (in Input) period() time.Duration {
	return max(in.Poll, in.Network.Cycle(in.Exchange), in.wholeSuperframes(muxSettle))
}

func (in Input) wholeSuperframes(d time.Duration) time.Duration {
	superframe := in.Network.Superframe()
	return (d + superframe - 1).Truncate(superframe)
}

func (in Input) goal(polls int, limit time.Duration) Goal {
	typical, superframe := time.Duration(polls)*in.period(), in.Network.Superframe()
	// Monitors are read only in superframes, so a gap is a whole number of them.
	calm := in.wholeSuperframes(typical)
	worst := calm + time.Duration(in.Network.Retries)*superframe
	g := Goal{LimitMS: ms(limit), TypicalMS: ms(typical), WorstMS: ms(worst), Met: worst <= limit}
	if calm <= limit {
		g.RetriesMet = new(min(in.Network.Retries, int((limit-calm)/superframe)))
	}
	return g
}

func (in Input) mostNodes() int {
	for in.Network.Nodes = wbms.MaxNodes; in.Network.Nodes > 0; in.Network.Nodes-- {
		if in.goal(1, refreshLimit).Met && in.goal(muxSteps, sweepLimit).Met {
			break
		}
	}
	return in.Network.Nodes
}

func (in Input) smallest() *Smallest {
	n := &in.Network
	n.UplinkSlot, n.DownlinkSlot = wbms.SmallestUplink(in.Exchange.Reply), n.SmallestDownlink(in.Exchange)
	if n.Fits(in.Exchange) != nil {
		return nil
	}
	return &Smallest{Slots{n.UplinkSlot, n.DownlinkSlot}, ms(n.Superframe()), in.mostNodes()}
}
