package wireless

import (
	"fmt"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/unpi"
	"github.com/rackbms/rackbms/wbms"
)

const (
	// In TI's test about 9 % of polls needed a retry. The link counts as
	// degraded when the share over the last 128 or so is more than twice that.
	degradedShare, recoveredBy = 0.20, 0.06
	roundsAveraged             = 128
	statisticsPeriod           = 250 * time.Millisecond
)

// quality judges the link by what the host can see, so that it needs no unpublished command.
type quality struct {
	// In a round with no retry the nodes answer in order, and the last within a
	// superframe of soonest. quickest is the least by which any round has exceeded that.
	soonest, lastArrival rack.Instant
	quickest             rack.Maybe[time.Duration]
	lastNode             int
	retried              bool
	retryShare           float64

	askedAt rack.Instant
	asking  int
	// txActual is the main node's count of transmissions.
	txActual uint64
}

func (q *quality) beginRound(soonest rack.Instant) {
	q.soonest, q.lastNode, q.retried = soonest, -1, false
}

func (l *Link) noteArrival(i int) {
	l.retried = l.retried || i < l.lastNode
	l.lastNode, l.lastArrival = i, l.loop.Now()
}

func (l *Link) endRound(missing bool) {
	const jitter = time.Millisecond
	if !missing && l.lastNode >= 0 {
		late := max(l.lastArrival.Sub(l.soonest), 0)
		if !l.quickest.Valid || late < l.quickest.Value {
			l.quickest = rack.Some(late)
		}
		portDelay := min(l.quickest.Value, l.settings.Latency)
		l.retried = l.retried || late > portDelay+l.settings.Superframe()+jitter
	}
	l.retryShare -= l.retryShare / roundsAveraged
	if missing || l.retried {
		l.retryShare += 1.0 / roundsAveraged
	}
	// More nodes make it likelier that one of them retries.
	limit := degradedShare + 0.003*float64(max(len(l.nodes)-8, 0))
	switch faults := l.shape.Faults; {
	case l.retryShare > limit && !faults.Has(rack.LinkDegraded, rack.Place{}):
		faults.Raise(rack.LinkDegraded, rack.Place{}, fmt.Sprintf(
			"over %.0f %% of polls need a retry or lose a reply; look for interference with linktest, and deny its channels", 100*limit))
	case l.retryShare < limit-recoveredBy:
		faults.Clear(rack.LinkDegraded, rack.Place{})
	}
}

func (l *Link) hasStatistics() bool {
	return l.commands.HasReply(wbms.MainStatistics, "tx_actual") && l.commands.HasReply(wbms.NodeStatistics, "retries")
}

// askStatistics asks for the main node's counters and each node's in turn, and does not wait.
func (l *Link) askStatistics() error {
	if l.loop.Now().Sub(l.askedAt) < statisticsPeriod || !l.hasStatistics() {
		return nil
	}
	l.askedAt, l.asking = l.loop.Now(), (l.asking+1)%(2*len(l.nodes))
	command, values := wbms.MainStatistics, wbms.Fields(nil)
	if l.asking%2 == 0 {
		command, values = wbms.NodeStatistics, wbms.NodeFields(l.asking/2+1)
	}
	r, err := l.commands.Request(command, values)
	if err != nil {
		return err
	}
	return l.write(r.Frame)
}

func (l *Link) takeStatistics(f unpi.Frame) {
	switch {
	case l.commands.IsReply(wbms.MainStatistics, f):
		if values, err := l.commands.Reply(wbms.MainStatistics, f); err == nil {
			l.txActual = values["tx_actual"]
		}
	case l.commands.IsReply(wbms.NodeStatistics, f):
		values, err := l.commands.Reply(wbms.NodeStatistics, f)
		number, named := values.Node()
		if !named {
			number = l.asking/2 + 1
		}
		retries, ours := values["retries"], number >= 1 && number <= len(l.nodes)
		if err == nil && ours && retries < l.txActual {
			l.nodes[number-1].Stability = rack.Some(rack.Of(1-float64(retries)/float64(l.txActual), rack.Whole))
		}
	}
}
