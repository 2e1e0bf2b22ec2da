package linktest

import (
	"fmt"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/rackbms/rackbms/wbms"
)

// Text returns the result as a page for a terminal.
func (r Result) Text() string {
	var page strings.Builder
	fmt.Fprintf(&page, "%s\n\n", strings.Join(append([]string{r.summary()}, r.circumstances()...), "\n"))
	w := tabwriter.NewWriter(&page, 0, 0, 2, ' ', tabwriter.AlignRight)
	for _, row := range r.table() {
		fmt.Fprintln(w, strings.Join(row, "\t")+"\t")
	}
	_ = w.Flush() // a Builder does not fail
	fmt.Fprintf(&page, "\nNumTxSuccess %s, NumTxActual %s\n", orDash(r.TxSuccess), orDash(r.TxActual))
	if l := r.Latency; l != nil {
		fmt.Fprintf(&page, "Latency to the last reply: %.1f ms at least, median %.1f, 99.9 %% within %.1f, %.1f at most\n", l.Min, l.P50, l.P999, l.Max)
	}
	for _, note := range r.Notes {
		fmt.Fprintln(&page, note)
	}
	fmt.Fprintf(&page, "\n%s\n", r.verdict())
	for _, failure := range r.Failures {
		fmt.Fprintf(&page, "  %s\n", failure)
	}
	return page.String()
}

func (r Result) summary() string {
	where := ""
	if r.Emulated {
		where = " on the emulator"
	}
	return fmt.Sprintf("%d packets%s in %v, with replies of %d bytes", r.Packets, where, time.Duration(r.Seconds*1e9).Round(time.Second/10), r.ReplyBytes)
}

func (r Result) verdict() string {
	if !r.Pass {
		return "FAIL"
	}
	marks := fmt.Sprintf("every node has a PDR above %v %%", 100*wbms.PassPDR)
	if r.TxActual != nil {
		marks += fmt.Sprintf(" and a path stability above %v %%", 100*wbms.PassStability)
	}
	if !r.Complete {
		return "PASS, but short of TI's whole test: " + marks
	}
	return "PASS: " + marks
}

// table returns a heading and a row for each node.
func (r Result) table() [][]string {
	rows := [][]string{{"node", "missed", "retries", "PDR %", "PS %", "PER %", "reported PER %", "missed at host", "min ms", "median ms", "max ms"}}
	for _, n := range r.Nodes {
		latency := []string{"-", "-", "-"}
		if l := n.Latency; l != nil {
			latency = strings.Fields(fmt.Sprintf("%.1f %.1f %.1f", l.Min, l.P50, l.Max))
		}
		rows = append(rows, append([]string{
			fmt.Sprint(n.Node), orDash(n.Missed), orDash(n.Retries),
			n.PDR.String(), orDash(n.PS), orDash(n.PER), orDash(n.ReportedPER),
			fmt.Sprint(n.HostMissed),
		}, latency...))
	}
	return rows
}

func orDash[T any](figure *T) string {
	if figure == nil {
		return "-"
	}
	return fmt.Sprint(*figure)
}
