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

	// Racks and Bank are given for a bank, whose first rack the fields above describe.
	Racks []*Report   `json:"racks,omitempty"`
	Bank  *BankReport `json:"bank,omitempty"`
}

// BankReport is what a report says of a bank as a whole.
type BankReport struct {
	// PeakRackCurrentA is the largest true current of any rack, in either direction.
	PeakRackCurrentA float64   `json:"peak_rack_current_a"`
	Final            view.Bank `json:"final"`
}

// Spread sums up gaps, in milliseconds. All are null if there were none.
type Spread struct {
	P50  *float64 `json:"p50"`
	P999 *float64 `json:"p999"`
	Max  *float64 `json:"max"`
}

// Print writes the report for people.
func (r *Report) Print(w io.Writer) {
	if r.Bank != nil {
		r.printBank(w)
		return
	}
	r.Journal.Print(w)
	fmt.Fprintf(w, "\nOn the emulator:\n  cell refresh       %v\n  temperature sweep  %v\n", r.Refresh, r.Sweep)
	fmt.Fprintf(w, "  largest errors     %.2f mV and %.2f C\n", r.VoltageErrorMV, r.TemperatureErrorC)
	if r.ContactorsOpenedS != nil {
		fmt.Fprintf(w, "  contactors opened  at %.3f s, with %.1f A flowing\n", *r.ContactorsOpenedS, *r.OpenedAtA)
	}
	fmt.Fprintf(w, "  final state        %s\n", r.Final.State)
}

func (r *Report) printBank(w io.Writer) {
	final := &r.Bank.Final
	for i, own := range r.Racks {
		fmt.Fprintf(w, "%s:\n", final.Racks[i])
		own.Journal.Print(w)
		fmt.Fprintln(w)
	}
	fmt.Fprintf(w, "On the emulator:\n  peak rack current  %.1f A\n", r.Bank.PeakRackCurrentA)
	fmt.Fprintf(w, "  final limits       %.1f A to charge, %.1f A to discharge\n", final.ChargeLimitA, final.DischargeLimitA)
	fmt.Fprintf(w, "  racks connected    %d of %d\n", final.Connected, len(final.Racks))
	for _, m := range final.Members {
		if !m.Connected {
			fmt.Fprintf(w, "  %s is out: %s\n", m.Name, m.Detail)
		}
	}
}

func (s Spread) String() string {
	if s.Max == nil {
		return "none"
	}
	return fmt.Sprintf("median %.1f ms, 99.9 %% within %.1f ms, longest %.1f ms", *s.P50, *s.P999, *s.Max)
}
