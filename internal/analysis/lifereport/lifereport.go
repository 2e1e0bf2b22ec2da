// Package lifereport writes a battery's stored life record as a report. It may
// import control/lifetime and serve/view, whose JSON form it shares with the API.
package lifereport

import (
	"fmt"
	"io"
	"text/tabwriter"
	"time"

	"github.com/rackbms/rackbms/internal/control/lifetime"
	"github.com/rackbms/rackbms/internal/serve/view"
)

// Report is one rack's life record, with its months.
type Report struct {
	Rack            string           `json:"rack"`
	AsOf            time.Time        `json:"as_of"`
	RatedCapacityAh float64          `json:"rated_capacity_ah"`
	Lifetime        view.Lifetime    `json:"lifetime"`
	Months          []view.LifeMonth `json:"months"`
}

// New returns the report of a stored record.
func New(rack string, s *lifetime.Saved) *Report {
	return &Report{
		Rack: rack, AsOf: s.Wall.UTC().Truncate(time.Second), RatedCapacityAh: s.RatedAh,
		Lifetime: view.NewLifetime(s.Lifetime()), Months: view.NewLifeMonths(s.History()),
	}
}

const (
	unknown = "not yet known"
	caveat  = "These figures are counted and estimated by rackbms from the rack's own sensors, since the record began.\n" +
		"They are not certified, and this report is no declaration of conformity.\n"
)

// WriteText writes the report for people.
func (r *Report) WriteText(out io.Writer) error {
	l := &r.Lifetime
	w := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	row := func(name, value string) { fmt.Fprintf(w, "  %s\t%s\n", name, value) }
	fmt.Fprintf(w, "Life record of %s, as of %s\n\nDates\n", r.Rack, r.AsOf.Format("2006-01-02 15:04 UTC"))
	row("Manufactured", setting(l.Manufactured, "manufactured"))
	row("Put into service", setting(l.InService, "in_service"))
	row("Record began", date(l.Since))
	row("Time recorded", fmt.Sprintf("%.1f h, of which %.1f h without a current or a voltage", l.RecordedS/3600, l.UncountedS/3600))

	fmt.Fprint(w, "\nThroughput\n")
	row("Energy", inAndOut(l.EnergyInWh, l.EnergyOutWh, 1000, "kWh"))
	row("Charge", inAndOut(l.ChargeInAh, l.ChargeOutAh, 1, "Ah"))
	row("Equivalent full cycles", figure("%.2f", l.EquivalentCycles, unknown))

	fmt.Fprint(w, "\nHarmful events\n")
	row("Deep discharges", deepDischarges(l))
	row(fmt.Sprintf("Above %g C", l.Hot.BeyondC), exposure(l.Hot))
	row(fmt.Sprintf("Below %g C", l.Cold.BeyondC), exposure(l.Cold))

	fmt.Fprint(w, "\nState of health\n")
	row("Rated capacity", fmt.Sprintf("%g Ah", r.RatedCapacityAh))
	row("Remaining capacity", trend("%.1f Ah", l.CapacityAh, "the rack to have been nearly full and nearly empty"))
	row("Ohmic resistance", trend("%.1f mOhm", l.ResistanceMohm, "steps of current between 20 and 30 C"))
	row("Round-trip efficiency", trend("%.1f %%", l.EfficiencyPct, "a full cycle's worth of use that ends where it began"))
	row("Self-discharge in 30 days", trend("%.1f %%", l.SelfDischargePct, "weeks of storage between two full charges"))
	row("Worst cell, beyond the median", trend("%.1f %%", l.CellSelfDischargePct, "days of cycling"))

	fmt.Fprint(w, "\nMonth\tCycles\tCapacity, Ah\tResistance, mOhm\tEfficiency, %\tSelf-discharge, %\tWorst cell, %\n")
	for _, m := range r.Months {
		fmt.Fprint(w, m.Month)
		for _, x := range []*float64{
			m.EquivalentCycles, m.CapacityAh, m.ResistanceMohm, m.EfficiencyPct, m.SelfDischargePct, m.CellSelfDischargePct,
		} {
			fmt.Fprint(w, "\t", figure("%.1f", x, "-"))
		}
		fmt.Fprintln(w)
	}
	fmt.Fprint(w, "\n", caveat)
	return w.Flush()
}

func figure(format string, x *float64, otherwise string) string {
	if x == nil {
		return otherwise
	}
	return fmt.Sprintf(format, *x)
}

func setting(value *string, key string) string {
	if value == nil {
		return "not given; set " + key + " under [rack.lifetime]"
	}
	return *value
}

func date(t *time.Time) string {
	if t == nil {
		return "an unknown date"
	}
	return t.Format(time.DateOnly)
}

func inAndOut(in, out *float64, perUnit float64, unit string) string {
	if in == nil || out == nil {
		return unknown + "; it takes a current sensor"
	}
	return fmt.Sprintf("%.1f %s in, %.1f %s out", *in/perUnit, unit, *out/perUnit, unit)
}

func deepDischarges(l *view.Lifetime) string {
	switch {
	case l.DeepDischarges == nil:
		return unknown
	case *l.DeepDischarges == 0:
		return "none"
	}
	return fmt.Sprintf("%d, the last on %s", *l.DeepDischarges, date(l.LastDeepDischarge))
}

func exposure(e view.Exposure) string {
	switch {
	case e.TimeS == nil:
		return unknown
	case *e.TimeS == 0:
		return "never"
	case e.ChargingS == nil:
		return fmt.Sprintf("%s, last on %s", span(*e.TimeS), date(e.Last))
	}
	return fmt.Sprintf("%s, of which %s charging, last on %s", span(*e.TimeS), span(*e.ChargingS), date(e.Last))
}

func span(seconds float64) string {
	if seconds < 3600 {
		return fmt.Sprintf("%.0f s", seconds)
	}
	return fmt.Sprintf("%.1f h", seconds/3600)
}

// trend words a figure with its dates, or what it takes to measure it.
func trend(format string, t view.Trend, takes string) string {
	if t.Value == nil {
		return unknown + "; it takes " + takes
	}
	text := fmt.Sprintf(format+" on %s", *t.Value, date(t.At))
	if t.First != nil && date(t.FirstAt) != date(t.At) {
		text += fmt.Sprintf("; first "+format+" on %s", *t.First, date(t.FirstAt))
	}
	return text
}
