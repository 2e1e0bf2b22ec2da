package cli

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/rackbms/rackbms/internal/bench"
	"github.com/rackbms/rackbms/internal/control/protect"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/suggest"
)

// chemistriesByGuess is the order in which a voltage is tried: the lowest top voltage first, but the rare sodium-ion last.
var chemistriesByGuess = []string{protect.LTO, protect.LFP, protect.NMC, protect.SodiumIon}

// chooseChemistry returns the chemistry that the user has named, or else one whose
// trips the cells lie between. It adds to the report how far the voltages bear that out.
func chooseChemistry(r *bench.Report, told string) string {
	note := func(format string, args ...any) { r.Notes = append(r.Notes, fmt.Sprintf(format, args...)) }
	problem := func(format string, args ...any) {
		r.Problems = append(r.Problems, bench.Problem{Code: "chemistry", Detail: fmt.Sprintf(format, args...)})
	}
	const ask = "read the cells' label, and give --chemistry"
	fitting := slices.DeleteFunc(slices.Clone(chemistriesByGuess), func(name string) bool {
		rating := protect.DefaultSettings(name, 0).Rating()
		return r.Median.Value < rating.CellMin || r.Median.Value > rating.CellMax
	})
	volts := rack.In(r.Median.Value, rack.Volt)
	switch {
	case !r.Median.Valid:
		note("No cell was read, so the chemistry is not checked.")
	case told != "" && !slices.Contains(fitting, told):
		problem("the median cell is at %.3f V, beyond the usual trips of %s; check the chemistry, and the cells with a meter", volts, told)
	case told != "":
	case len(fitting) == 0:
		problem("the median cell is at %.3f V, which suits no preset; check the cells with a meter, %s", volts, ask)
	case len(fitting) == 1:
		note("The median cell is at %.3f V, which of the presets suits only %s.", volts, fitting[0])
		return fitting[0]
	default:
		note("The voltage cannot tell the chemistry: at %.3f V it is taken for %s, but may be %s. Before connecting, %s.",
			volts, fitting[0], suggest.List(fitting[1:]), ask)
		return fitting[0]
	}
	return cmp.Or(told, protect.LFP)
}
