package bench

import (
	"fmt"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/rackbms/rackbms/internal/driver/link/chain"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/suggest"
)

// Text returns the report for people. With all, it lists every reading and not only their ranges.
func (r *Report) Text(all bool) string {
	var b strings.Builder
	t := r.Topology
	fmt.Fprintf(&b, "Found %s of %s (%s cells) %s:\n%s, %s and %s.\n",
		suggest.Count(t.BMUs, "BMU"), suggest.Count(t.BMUDevices(), r.ChipName+" monitor"), describeCounts(t), r.where(),
		suggest.Count(t.Devices(), "device"), suggest.Count(t.Cells(), "cell"), suggest.Count(t.Sensors(), "thermistor"))
	if r.ReferenceChannel != nil {
		fmt.Fprintf(&b, "The reference resistor is on multiplexer channel %d.\n", *r.ReferenceChannel)
	}
	table := tabwriter.NewWriter(&b, 0, 0, 2, ' ', 0)
	fmt.Fprint(table, "\nBMU\tDevice\tCells\tVolts\tDegrees C\n")
	for _, d := range r.Devices {
		fmt.Fprintf(table, "%d\t%d\t%d-%d\t%s\t%s\n", d.BMU, d.Device, d.FirstCell, int(d.FirstCell)+len(d.Volts)-1,
			describe(d.Volts, "%.3f", all), describe(d.Celsius, "%.1f", all))
	}
	table.Flush()
	if len(r.Notes) > 0 {
		fmt.Fprintf(&b, "\n%s\n", strings.Join(r.Notes, "\n"))
	}
	if len(r.Problems) == 0 {
		b.WriteString("\nNo problem was found.\n")
		return b.String()
	}
	fmt.Fprintf(&b, "\n%s:\n", suggest.Count(len(r.Problems), "problem"))
	for _, p := range r.Problems {
		fmt.Fprintf(&b, "- %v\n", p)
	}
	return b.String()
}

func (r *Report) where() string {
	switch r.Link {
	case rack.Wireless:
		return fmt.Sprintf("on a wireless network, whose replies count nodes from %d", r.Found.Wireless.ReplyBase)
	case rack.CAN:
		return "on CAN"
	}
	wiring, base := "a ring", "a bq79600"
	if c := r.Found.Chain; c.Wiring != chain.Ring {
		wiring = "an open chain that runs " + c.Wiring
	}
	if r.Found.Chain.Base == chain.MonitorBase {
		base = "device 1"
	}
	return fmt.Sprintf("on %s from %s", wiring, base)
}

func describe(values []*float64, format string, all bool) string {
	var known []float64
	var words []string
	for _, v := range values {
		if v == nil {
			words = append(words, "-")
		} else {
			known, words = append(known, *v), append(words, fmt.Sprintf(format, *v))
		}
	}
	switch {
	case len(known) == 0:
		return "-"
	case all:
		return strings.Join(words, " ")
	}
	text := fmt.Sprintf(format+" to "+format, slices.Min(known), slices.Max(known))
	if missing := len(values) - len(known); missing > 0 {
		text += fmt.Sprintf(" (%d unread)", missing)
	}
	return text
}

// describeCounts returns the cells on a BMU's monitors, as words that "cells" follows.
func describeCounts(t rack.Topology) string {
	text := joinCounts(t.DeviceCells, " + ")
	for _, other := range t.Differing {
		text += fmt.Sprintf(" cells; on BMU %d, %s", other.BMU, joinCounts(other.Cells, " + "))
	}
	return text
}
