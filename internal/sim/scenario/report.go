package scenario

import (
	"fmt"
	"io"

	"github.com/rackbms/rackbms/internal/serve/view"
)

// Report is what "simulate --json" prints. Times are in seconds from the start.
type Report struct {
	Refresh           Spread  `json:"refresh_ms"`
	Sweep             Spread  `json:"sweep_ms"`
	VoltageErrorMV    float64 `json:"max_voltage_error_mv"`
	TemperatureErrorC float64 `json:"max_temperature_error_c"`
	Journal
	ContactorsOpenedS *float64  `json:"contactors_opened_s"`
	OpenedAtA         *float64  `json:"opened_at_a"`
	Final             view.Rack `json:"final"`
}

// Spread sums up gaps, in milliseconds. All are null if there were none.
type Spread struct {
	P50  *float64 `json:"p50"`
	P999 *float64 `json:"p999"`
	Max  *float64 `json:"max"`
}

// Print writes the report for people.
func (r *Report) Print(w io.Writer) {
	r.Journal.Print(w)
	fmt.Fprintf(w, "\nOn the emulator:\n  cell refresh       %v\n  temperature sweep  %v\n", r.Refresh, r.Sweep)
	fmt.Fprintf(w, "  largest errors     %.2f mV and %.2f C\n", r.VoltageErrorMV, r.TemperatureErrorC)
	if r.ContactorsOpenedS != nil {
		fmt.Fprintf(w, "  contactors opened  at %.3f s, with %.1f A flowing\n", *r.ContactorsOpenedS, *r.OpenedAtA)
	}
	fmt.Fprintf(w, "  final state        %s\n", r.Final.State)
}

func (s Spread) String() string {
	if s.Max == nil {
		return "none"
	}
	return fmt.Sprintf("median %.1f ms, 99.9 %% within %.1f ms, longest %.1f ms", *s.P50, *s.P999, *s.Max)
}
