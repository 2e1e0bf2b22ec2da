package scenario

import (
	"context"
	"math"
	"time"

	"github.com/rackbms/rackbms/internal/controller"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/serve/view"
	"github.com/rackbms/rackbms/internal/support/clock"
)

// BankHooks let a caller watch a bank's run. All are optional.
type BankHooks struct {
	// Rack returns the hooks of rack i, given its own scenario.
	Rack       func(i int, member *Scenario) Hooks
	OnSnapshot func(*rack.BankSnapshot)
}

// BankRun is a bank's scenario under way in virtual time.
type BankRun struct {
	Racks []*Run
	Bank  *controller.Bank
	bench *BankBench
}

// StartBank builds a valid bank's racks and controllers, all on one loop. Close it afterwards.
func StartBank(s *Scenario, hooks BankHooks) (*BankRun, error) {
	loop := s.newLoop()
	bench, err := NewBankBench(loop, s, func() *clock.Loop { return loop })
	if err != nil {
		return nil, err
	}
	r := &BankRun{bench: bench}
	var members []controller.BankRack
	for i, b := range bench.Racks {
		var own Hooks
		if hooks.Rack != nil {
			own = hooks.Rack(i, b.Scenario)
		}
		run, err := startOn(b, own)
		if err != nil {
			return nil, err
		}
		r.Racks = append(r.Racks, run)
		members = append(members, benchRack{b})
	}
	r.Bank = controller.NewBank(loop, s.BankSettings(), members, controller.BankOptions{
		OnSnapshot: func(snapshot *rack.BankSnapshot) {
			bench.Follow(snapshot)
			if hooks.OnSnapshot != nil {
				hooks.OnSnapshot(snapshot)
			}
		},
	})
	return r, nil
}

// Until runs up to a time in the scenario.
func (r *BankRun) Until(at time.Duration) { r.Racks[0].Until(at) }

// InverterCurrent returns the true current of the bank's inverter.
func (r *BankRun) InverterCurrent() rack.Current { return r.bench.Bus.InverterCurrent() }

// Finish runs to the end of the scenario, and returns its report.
func (r *BankRun) Finish(ctx context.Context) (*Report, error) {
	var reports []*Report
	var peak rack.Current
	// The first rack's run takes them all to the end.
	for _, run := range r.Racks {
		report, err := run.Finish(ctx)
		if err != nil {
			return nil, err
		}
		reports = append(reports, report)
		peak = max(peak, run.Plant().PeakCurrent())
	}
	whole := *reports[0]
	whole.Racks = reports
	whole.Bank = &BankReport{PeakRackCurrentA: amperes(peak), Final: view.NewBank(r.Bank.Snapshot())}
	return &whole, nil
}

// Close ends the run.
func (r *BankRun) Close() {
	for _, run := range r.Racks {
		run.Close()
	}
}

// amperes returns a current to the milliampere.
func amperes(i rack.Current) float64 { return math.Round(rack.In(i, rack.Milliampere)) / 1000 }

// benchRack is whichever controller runs on a bench, for a bank on the same loop.
type benchRack struct{ *Bench }

func (b benchRack) Name() string                { return b.Controller.Name() }
func (b benchRack) Snapshot() *rack.Snapshot    { return b.latest }
func (b benchRack) ClosingWindow() rack.Voltage { return b.Controller.ClosingWindow() }

func (b benchRack) Order(order rack.BankOrder) {
	if !b.process.killed {
		b.Controller.TakeOrder(order)
	}
}

func (b benchRack) SetFault(code rack.Code, detail string) { b.Controller.SetFault(code, detail) }

func (b benchRack) Command(ctx context.Context, c rack.Command, source string) error {
	return b.Controller.Command(ctx, c, source)
}
