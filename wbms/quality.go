package wbms

// TI's pass marks. A figure must be above its mark.
const (
	PassPDR       = 0.999
	PassStability = 0.85
	PassPackets   = 10000
)

// Counters are the main node's statistics.
type Counters struct {
	// TxSuccess counts the packets sent, each once. TxActual adds, for each
	// packet, the largest number of retries that any node needed.
	TxSuccess, TxActual uint64
	// Nodes[n-1] is node n.
	Nodes []NodeCounters
}

// NodeCounters are the statistics of the path to one node.
type NodeCounters struct {
	// Missed counts the packets that went unanswered through every retry.
	Missed  uint64
	Retries uint64
}

// ReferenceRun returns the counters of TI's test of eight nodes, from table
// 3-6 of the TIDA-010976 design guide.
func ReferenceRun() Counters {
	return Counters{TxSuccess: 30001, TxActual: 33095, Nodes: []NodeCounters{
		{0, 225}, {0, 710}, {0, 560}, {0, 643}, {0, 465}, {0, 341}, {0, 609}, {1, 1396},
	}}
}

// PDR returns a node's packet delivery rate, from 0 to 1. With no packets it is 0.
func (c Counters) PDR(node int) float64 { return rest(c.Nodes[node-1].Missed, c.TxSuccess) }

// Stability returns a node's path stability, from 0 to 1. With no packets it is 0.
func (c Counters) Stability(node int) float64 { return rest(c.Nodes[node-1].Retries, c.TxActual) }

func rest(part, whole uint64) float64 {
	if part >= whole {
		return 0
	}
	return float64(whole-part) / float64(whole)
}
