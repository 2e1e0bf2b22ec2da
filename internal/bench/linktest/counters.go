package linktest

import (
	"errors"
	"fmt"

	"github.com/rackbms/rackbms/wbms"
)

var errInterrupted = errors.New("it was interrupted")

// counters are the main node's statistics at one moment.
type counters struct {
	main  wbms.Fields
	nodes []wbms.Fields
}

func (r *run) readCounters() (c counters, err error) {
	if !r.Commands.HasReply(wbms.MainStatistics) || !r.Commands.HasReply(wbms.NodeStatistics) {
		return c, fmt.Errorf("the command set %q lacks %s or %s", r.Commands.Name(), wbms.MainStatistics, wbms.NodeStatistics)
	}
	if c.main, err = r.host.Call(wbms.MainStatistics, nil); err != nil {
		return c, err
	}
	c.nodes, err = r.askEachNode(wbms.NodeStatistics)
	return c, err
}

func (r *run) askEachNode(c wbms.Command) (all []wbms.Fields, err error) {
	for node := 1; node <= len(r.nodes); node++ {
		values, err := r.host.Call(c, wbms.NodeFields(node))
		if err != nil {
			return nil, err
		}
		if about, named := values.Node(); named && about != node {
			return nil, fmt.Errorf(`%s for node %d was answered for node %d; check "node" and "index" in the command set`, c, node, about)
		}
		all = append(all, values)
	}
	return all, nil
}

// addCounters adds how far the statistics have moved, so that earlier traffic does not count.
func (r *run) addCounters(result *Result, before counters) error {
	after, err := r.readCounters()
	if err != nil {
		return err
	}
	c := wbms.Counters{
		TxSuccess: r.Commands.Increase(wbms.MainStatistics, "tx_success", before.main, after.main),
		TxActual:  r.Commands.Increase(wbms.MainStatistics, "tx_actual", before.main, after.main),
	}
	// A reset in mid-test, or a wrong layout, gives numbers that must not pass for statistics.
	packetsFit := c.TxSuccess >= max(r.latency.count, 1) && c.TxSuccess <= 2*uint64(r.sent)+16
	retriesFit := c.TxActual >= c.TxSuccess && c.TxActual <= 256*c.TxSuccess
	plausible := packetsFit && retriesFit
	for i := range r.nodes {
		n := wbms.NodeCounters{
			Missed:  r.Commands.Increase(wbms.NodeStatistics, "missed", before.nodes[i], after.nodes[i]),
			Retries: r.Commands.Increase(wbms.NodeStatistics, "retries", before.nodes[i], after.nodes[i]),
		}
		c.Nodes = append(c.Nodes, n)
		plausible = plausible && n.Missed <= c.TxSuccess && n.Retries <= c.TxActual
	}
	if !plausible {
		return fmt.Errorf("the main node's statistics (%d packets in %d transmissions) do not fit the %d packets sent; "+
			"it was reset, a counter wrapped twice, or the command set's layout is wrong", c.TxSuccess, c.TxActual, r.sent)
	}
	result.TxSuccess, result.TxActual = &c.TxSuccess, &c.TxActual
	for i, counts := range c.Nodes {
		n := &result.Nodes[i]
		n.Missed, n.Retries = &counts.Missed, &counts.Retries
		n.PDR, n.PS = Percent(100*c.PDR(i+1)), new(Percent(100*c.Stability(i+1)))
		n.PER = new(Percent(100 * float64(counts.Missed+counts.Retries) / float64(c.TxSuccess+counts.Retries)))
	}
	return nil
}

func (r *run) addReportedRates(result *Result) error {
	if !r.Commands.HasReply(wbms.PacketErrorRate, "rate") {
		return fmt.Errorf("the command set %q does not give the reply to %s", r.Commands.Name(), wbms.PacketErrorRate)
	}
	all, err := r.askEachNode(wbms.PacketErrorRate)
	if err != nil {
		return err
	}
	for _, values := range all {
		if rate, _ := values.Float("rate"); !(rate >= 0 && rate <= 1) {
			return fmt.Errorf("the main node gives a packet error rate of %v; check the command set's layout", rate)
		}
	}
	for i, values := range all {
		rate, _ := values.Float("rate")
		result.Nodes[i].ReportedPER = new(Percent(100 * rate))
	}
	return nil
}
