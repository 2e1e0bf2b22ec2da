package linktest

import (
	"fmt"
	"strconv"
	"time"

	"github.com/rackbms/rackbms/wbms"
)

// Result is the outcome. Its JSON form is that of "rackbms linktest --json". A figure that could not be had is nil.
type Result struct {
	// Circumstances is for the caller to fill in.
	Circumstances *Circumstances `json:"run,omitempty"`

	Emulated   bool    `json:"emulated"`
	Packets    int     `json:"packets"`
	PollMS     float64 `json:"poll_ms"`
	Seconds    float64 `json:"duration_s"`
	ReplyBytes int     `json:"reply_bytes"`
	TxSuccess  *uint64 `json:"tx_success"`
	TxActual   *uint64 `json:"tx_actual"`
	// Latency is to each packet's last reply.
	Latency *Latency `json:"latency_ms"`
	Nodes   []Node   `json:"nodes"`
	// Pass says that the test ran to its end and that every figure there is beats its mark.
	Pass bool `json:"pass"`
	// Complete says that it was TI's whole test: enough packets, whole replies and a path stability.
	Complete bool     `json:"complete"`
	Failures []string `json:"failures"`
	// Missing names the figures that are nil, and Notes says why.
	Missing []string `json:"missing"`
	Notes   []string `json:"notes"`

	latencies histogram
	timeline  timeline
}

// Latency is in milliseconds, from when the host writes a packet until it has read a reply.
type Latency struct {
	Min  float64 `json:"min"`
	P50  float64 `json:"p50"`
	P99  float64 `json:"p99"`
	P999 float64 `json:"p999"`
	Max  float64 `json:"max"`
}

// Node is one node's figures.
type Node struct {
	Node    int     `json:"node"`
	Missed  *uint64 `json:"missed"`
	Retries *uint64 `json:"retries"`
	// PDR is by the main node's statistics, or without them HostPDR.
	PDR Percent  `json:"pdr_pct"`
	PS  *Percent `json:"ps_pct"`
	// PER is the share of this test's attempts that failed. ReportedPER is the main node's own figure.
	PER         *Percent `json:"per_pct"`
	ReportedPER *Percent `json:"reported_per_pct"`

	// The rest is what the host saw, so it covers the UART too.
	HostMissed uint64   `json:"host_missed"`
	HostPDR    Percent  `json:"host_pdr_pct"`
	Late       uint64   `json:"late"`
	Repeated   uint64   `json:"repeated"`
	Short      uint64   `json:"short"`
	Latency    *Latency `json:"latency_ms"`
}

// Percent is written with the three decimals of TI's table.
type Percent float64

func (p Percent) String() string { return strconv.FormatFloat(float64(p), 'f', 3, 64) }

// MarshalJSON writes the number as String does.
func (p Percent) MarshalJSON() ([]byte, error) { return []byte(p.String()), nil }

// beats allows for the rounding of a figure that equals its mark.
func (p Percent) beats(mark float64) bool { return float64(p) > 100*mark+1e-9 }

func (r *run) result(took time.Duration) Result {
	result := Result{
		Emulated: r.Emulated, Packets: r.sent, PollMS: ms(r.Poll),
		Seconds: float64(took.Milliseconds()) / 1e3, ReplyBytes: r.exchange.Reply,
		Latency: r.latency.summary(), Failures: []string{}, Missing: []string{}, Notes: []string{},
		latencies: r.latency, timeline: r.timeline,
	}
	for i, n := range r.nodes {
		pdr := Percent(100 * float64(n.delivered) / float64(max(1, r.sent)))
		result.Nodes = append(result.Nodes, Node{
			Node: i + 1, PDR: pdr, HostPDR: pdr, HostMissed: uint64(r.sent) - n.delivered,
			Late: n.late, Repeated: n.repeats, Short: n.short, Latency: n.latency.summary(),
		})
	}
	return result
}

func (r *Result) lack(why error, figures ...string) {
	r.Missing = append(r.Missing, figures...)
	what := "The main node's own packet error rate is missing"
	if len(figures) > 1 {
		what = "Retries, path stability and packet error rate are missing, and PDR is as the host saw it"
	}
	r.Notes = append(r.Notes, fmt.Sprintf("%s: %v.", what, why))
}

func (r *Result) judge() {
	r.Complete = r.TxSuccess != nil && len(r.Failures) == 0
	fail := func(n Node, format string, args ...any) {
		r.Failures = append(r.Failures, fmt.Sprintf("node %d ", n.Node)+fmt.Sprintf(format, args...))
	}
	for _, n := range r.Nodes {
		switch {
		case r.Packets == 0:
		case n.Latency == nil:
			fail(n, "never answered; check its power and its MAC address")
		case !n.PDR.beats(wbms.PassPDR):
			fail(n, "has a PDR of %v %%, and needs more than %v %%", n.PDR, 100*wbms.PassPDR)
		case !n.HostPDR.beats(wbms.PassPDR):
			fail(n, "reached the host with only %v %% of its replies, although the radio delivered %v %%; check the serial line", n.HostPDR, n.PDR)
		}
		if n.PS != nil && !n.PS.beats(wbms.PassStability) {
			fail(n, "has a path stability of %v %%, and needs more than %v %%; check its antenna, or deny busy channels", *n.PS, 100*wbms.PassStability)
		}
		if n.Short > 0 {
			r.Complete = false
			r.Notes = append(r.Notes, fmt.Sprintf("In %d replies of node %d the monitors' responses were missing or damaged; rackbms scan shows which.", n.Short, n.Node))
		}
	}
	if r.Packets <= wbms.PassPackets {
		r.Complete = false
		r.Notes = append(r.Notes, fmt.Sprintf("TI's test needs more than %d packets.", wbms.PassPackets))
	}
	if r.Emulated {
		r.Notes = append(r.Notes, "These are the emulator's figures. Its losses are calibrated on TI's one published run, and say nothing about a real site.")
	}
	r.Pass = len(r.Failures) == 0
}
