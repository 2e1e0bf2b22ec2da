package scenario

import (
	"fmt"

	"github.com/rackbms/rackbms/internal/control/bank"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/emulator/plant"
	"github.com/rackbms/rackbms/internal/support/clock"
	"github.com/rackbms/rackbms/internal/support/tomlfile"
)

// BankName is that of a scenario's bank. Its racks are rack1, rack2 and so on.
const BankName = "bank1"

// MaxRacks is the most that a scenario's bank may have.
const MaxRacks = 247

// IsBank reports whether the scenario's racks share a bus.
func (s *Scenario) IsBank() bool { return s.Racks.Valid }

// RackCount returns the number of racks, which is 1 without a bank.
func (s *Scenario) RackCount() int { return valueOr(s.Racks, 1) }

func rackName(i int) string { return fmt.Sprint("rack", i+1) }

// BankSettings returns the settings of a valid scenario's bank.
func (s *Scenario) BankSettings() bank.Settings {
	settings := bank.Settings{Name: BankName, Rules: s.Bank}
	for i := range s.RackCount() {
		settings.Racks = append(settings.Racks, rackName(i))
	}
	return settings
}

// Member returns the scenario of one rack among several, counted from 0: its own seed, charge and events.
func (s *Scenario) Member(i int) *Scenario {
	member := *s
	member.Name, member.Seed = rackName(i), s.Seed+int64(i)
	member.Hardware.SOC = []rack.Share{s.Hardware.SOC[i%len(s.Hardware.SOC)]}
	if s.HasInsulationMonitor() {
		member.Insulation.Kind = s.insulationKind()
	}
	member.Events = nil
	for _, e := range s.Events {
		if e.RackIndex() == i {
			member.Events = append(member.Events, e)
		}
	}
	return &member
}

// RackIndex returns which rack's bench plays a valid event, counted from 0. The first plays those of the whole bank.
func (e *Event) RackIndex() int {
	if e.OfWholeBank() {
		return 0
	}
	return valueOr(e.Rack, 1) - 1
}

// OfWholeBank reports whether a valid event happens to the bank, whichever rack it names.
func (e *Event) OfWholeBank() bool { return kindNamed(e.Kind).ofWholeBank }

func (s *Scenario) validateBank() error {
	racks, charges := s.RackCount(), len(s.Hardware.SOC)
	switch {
	case racks < 1 || racks > MaxRacks:
		return rack.BadSetting("racks", "%d is out of range; write 1 to %d, or leave it out for a lone rack", racks, MaxRacks)
	case charges != 1 && charges != racks:
		return rack.BadSetting("hardware.soc", "it has %d values; give one, or one for each rack, of which there are %d", charges, racks)
	case !s.IsBank() && s.Bank != bank.DefaultRules():
		return rack.BadSetting("bank", "there is no bank; add racks = 2 or more at the top of the file")
	case !s.IsBank():
		return nil
	case s.Replay != "":
		return rack.BadSetting("replay", "a log dictates one rack's current, so it cannot share a bus; remove this or racks")
	case s.Hardware.MonitorOnly:
		return rack.BadSetting("hardware.monitor_only", "the racks of a bank need their contactors; remove this or racks")
	case !s.MeasuresBus():
		return rack.BadSetting("racks", "the racks of a bank have to measure the bus; give them a meter for that")
	case racks > 1 && s.Insulation.Kind != "" && !s.Insulation.CanStandBy():
		return rack.BadSetting("insulation.connect_coil", "only one monitor may measure a bus, and this kind cannot be told to stop; give it a relay")
	}
	return tomlfile.Under("bank", s.Bank.Validate())
}

func (s *Scenario) checkEventRack(e *Event) error {
	switch n := e.Rack.Value; {
	case !e.Rack.Valid || n >= 1 && n <= s.RackCount():
		return nil
	case !s.IsBank():
		return rack.BadSetting("rack", "there is only one rack; remove this, or add racks = %d at the top of the file", max(n, 2))
	default:
		return rack.BadSetting("rack", "%d is out of range; write a number from 1 to %d", n, s.RackCount())
	}
}

// BankBench is the emulated racks of a bank, on their bus.
type BankBench struct {
	Racks []*Bench
	Bus   *plant.Bus
	ems   *ems
}

// NewBankBench builds the hardware of a valid bank. The bus is on the given loop, and each
// rack on the one that rackLoop returns, which may be the same. None of them has run yet.
func NewBankBench(loop *clock.Loop, s *Scenario, rackLoop func() *clock.Loop) (*BankBench, error) {
	b := &BankBench{Bus: plant.NewBus(loop)}
	b.ems = newEMS(b.Bus)
	for i := range s.RackCount() {
		bench, err := newBench(rackLoop(), s.Member(i), b)
		if err != nil {
			return nil, err
		}
		b.Racks = append(b.Racks, bench)
	}
	return b, nil
}

// Follow passes the bank's limits on to the emulated inverter.
func (b *BankBench) Follow(s *rack.BankSnapshot) { b.ems.follow(s.At, s.State, &s.Limits, &s.Rating) }

// command sends every rack a command, as a bank does. They have to be on one loop.
func (b *BankBench) command(c rack.Command) {
	for _, r := range b.Racks {
		r.command(c)
	}
}
