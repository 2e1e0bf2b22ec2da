package site

import (
	"time"

	"github.com/rackbms/rackbms/internal/controller"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/clock"
)

// bankStall is how long a bank's loop may be silent before its limits are zero.
const bankStall = 500 * time.Millisecond

// buildBanks joins the racks into their banks. A bank runs as an output does: it outlasts its racks, and its failure stops none.
func (s *Site) buildBanks() {
	for _, settings := range s.Settings.Banks {
		var racks []controller.BankRack
		for _, name := range settings.Racks {
			racks = append(racks, s.racks[s.Settings.RackIndex(name)].Rack)
		}
		loop := clock.NewReal()
		options := controller.BankOptions{Log: s.Log, Journal: s.history.Recorder(settings.Name), Stall: bankStall}
		if s.AdaptBank != nil {
			loop = s.AdaptBank(&options)
		}
		b := controller.NewBank(loop, settings, racks, options)
		s.banks = append(s.banks, b)
		s.running = append(s.running, &supervised{output: b})
	}
}

// Banks returns the banks, in the order of the settings.
func (s *Site) Banks() []rack.BankHandle { return s.banks }
