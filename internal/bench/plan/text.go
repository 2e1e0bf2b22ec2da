package plan

import (
	"fmt"
	"io"
	"strings"
	"text/tabwriter"
)

// Text returns the plan as a page for a terminal.
func (p Plan) Text() string {
	var page strings.Builder
	for _, section := range []func(io.Writer){p.writeNetwork, p.writeTiming, p.writeChannels, p.writeBalancing, p.writeSupply} {
		w := tabwriter.NewWriter(&page, 0, 0, 3, ' ', 0)
		section(w)
		_ = w.Flush() // a Builder does not fail
	}
	return page.String()
}

func row(w io.Writer, label, format string, args ...any) {
	fmt.Fprintf(w, "  %-15s %s\n", label, fmt.Sprintf(format, args...))
}

func (p Plan) writeNetwork(w io.Writer) {
	fmt.Fprintf(w, "Network of %s and %s\n", count(p.Nodes, "node", "nodes"), count(p.Cells, "cell", "cells"))
	row(w, "superframe", "%.2f ms, with uplink slots of %d and a downlink slot of %d", p.SuperframeMS, p.Slots.Uplink, p.Slots.Downlink)
	row(w, "keep-alive", "a contact every %.0f ms", p.KeepAliveMS)
	if p.Fits {
		row(w, "poll", "fits: %d bytes out, and %d back from each node of the %d that a slot holds", p.RequestBytes, p.ReplyBytes, p.MaxReplyBytes)
	} else {
		row(w, "poll", "DOES NOT FIT: %s", p.Problem)
	}
	if s := p.Smallest; s != nil {
		row(w, "smallest slots", "uplink %d and downlink %d, for a superframe of %.2f ms", s.Slots.Uplink, s.Slots.Downlink, s.SuperframeMS)
	}
}

func (p Plan) writeTiming(w io.Writer) {
	t := p.Timing
	if t == nil {
		return
	}
	fmt.Fprintf(w, "\nTiming, with a poll every %.1f ms\n", t.PollMS)
	row(w, "UART", "%.2f ms a reply at %d baud; %.0f %% busy", t.ReplyMS, p.input.Exchange.Baud, t.UARTLoadPct)
	label := "latency"
	for i, l := range t.Latency {
		if i < 7 || i == len(t.Latency)-1 {
			row(w, label, "%.1f to %.1f ms with %s", l.ShortestMS, l.LongestMS, retries(l.Retries))
		}
		label = ""
	}
	row(w, "every cell", "%s", t.Refresh.text())
	row(w, "every sensor", "%s", t.Sweep.text())
	row(w, "most nodes", "%d meet both limits, or %d with the smallest slots", t.MostNodes, p.Smallest.MostNodes)
}

func (g Goal) text() string {
	verdict := "is MISSED"
	switch {
	case g.Met:
		verdict = "is met"
	case g.RetriesMet != nil:
		verdict = "is MISSED when a poll needs " + retries(*g.RetriesMet+1)
	}
	return fmt.Sprintf("each %.1f ms, and %.1f ms at worst: %.0f ms %s", g.TypicalMS, g.WorstMS, g.LimitMS, verdict)
}

func (p Plan) writeChannels(w io.Writer) {
	c := p.Channels
	fmt.Fprintf(w, "\nChannels: %d in use\n", c.Usable)
	row(w, "denied", "%v", c.Denied)
	if len(c.ClearOf) > 0 {
		row(w, "clear of Wi-Fi", "%s", strings.ReplaceAll(strings.Trim(fmt.Sprint(c.ClearOf), "[]"), " ", ", "))
	}
	row(w, "DenyList", "%s, or %s low byte first; a set bit is taken to mean usable", c.Mask, c.Bytes)
}

func (p Plan) writeBalancing(w io.Writer) {
	b, in := p.Balancing, p.input
	fmt.Fprintf(w, "\nBalancing at %v through two resistors of %v\n", in.CellVoltage, in.Resistor)
	row(w, "current", "%.1f mA, or %.1f mA when odd and even cells take turns", b.CurrentMA, b.AverageMA)
	row(w, "heat", "%.0f mW in each resistor", b.ResistorMW)
	row(w, "time", "%s of taking turns for %v of %v", span(b.Hours/24), in.Imbalance, in.Capacity)
}

func (p Plan) writeSupply(w io.Writer) {
	fmt.Fprintf(w, "\nSupply current from cells of %v left at %v, without their self-discharge\n", p.input.Capacity, p.input.Stored)
	fmt.Fprintln(w, "  supply\tmode\tcurrent\tempty after\tdrift a year")
	for _, s := range p.Supply {
		current := fmt.Sprintf("%.1f to %.1f uA", s.LeastUA, s.MostUA)
		if s.MostUA >= 1000 {
			current = fmt.Sprintf("%.2f to %.2f mA", s.LeastUA/1000, s.MostUA/1000)
		}
		fmt.Fprintf(w, "  %s\t%s\t%s\t%s\t%.2f %%\n", s.Option, s.Mode, current, span(s.StorageDays), s.DriftPct)
	}
}

func span(days float64) string {
	switch {
	case days < 4:
		return fmt.Sprintf("%.1f hours", days*24)
	case days < 1000:
		return fmt.Sprintf("%.0f days", days)
	}
	return fmt.Sprintf("%.1f years", days/365)
}

func retries(n int) string { return count(n, "retry", "retries") }

func count(n int, one, many string) string {
	if n == 1 {
		return "1 " + one
	}
	return fmt.Sprint(n, " ", many)
}
