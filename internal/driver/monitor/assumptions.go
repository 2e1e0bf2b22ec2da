package monitor

import (
	"slices"
	"time"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/rack"
)

// Assumptions are the waits, levels and codes of the monitor chips that a board or a data sheet may correct.
type Assumptions struct {
	FrontEndSettle  time.Duration `toml:"front_end_settle" help:"The wait from a wake or a new cell count to ADC GO."`
	ReferenceSettle time.Duration `toml:"reference_settle" help:"The wait from TSREF_EN to the next command."`
	CellsReady      time.Duration `toml:"cells_ready" help:"The wait from ADC GO to the cells' results. It grows by itself, to 1 ms, if they are still blank."`
	PinsReady       time.Duration `toml:"pins_ready" help:"The wait from ADC GO to the GPIOs' results."`
	PauseSettle     time.Duration `toml:"pause_settle" help:"How long a cell takes to read true once its balancing FET is off."`

	CheckMargin       time.Duration `toml:"check_margin" help:"What is added to the documented time of each self-test."`
	AuxSettle         time.Duration `toml:"aux_settle" help:"On a bq79616: how long the AUX ADC settles on each cell; 1.3ms, 2.3ms or 4.3ms."`
	OpenWireDrain     time.Duration `toml:"open_wire_drain" help:"On a bq79616: how long the current sinks pull before the open-wire check."`
	FETTest           time.Duration `toml:"fet_test" help:"On a bq79616: how often the balancing FETs are turned on to be tested; 0s is never."`
	ComparatorRecheck time.Duration `toml:"comparator_recheck" help:"How long after a comparator's flag it is cleared and read again, to confirm it."`

	PathLimit      rack.Voltage `toml:"path_limit" help:"By how much a cell's two measuring paths may differ."`
	OpenWireShift  rack.Voltage `toml:"open_wire_shift" help:"Neighbouring inputs this far from the rest, in opposite directions, show an open sense wire."`
	ConverterNoise rack.Voltage `toml:"converter_noise" help:"On a noisy chain, a cell that jumps by more than this against the others waits for the next reply."`
	LiveCell       rack.Voltage `toml:"live_cell" help:"An unused or bus bar input above this has a cell that the settings lack; 0 V leaves such inputs unchecked."`
	LowestTSREF    rack.Voltage `toml:"lowest_tsref" help:"On a bq79616: with TSREF below this, no temperature is believed."`
	HighestTSREF   rack.Voltage `toml:"highest_tsref" help:"Nor with TSREF above this."`

	NoResult            int  `toml:"no_result,hex" help:"What a result register holds until it has been converted."`
	FirstSharedInput    int  `toml:"first_shared_input" help:"On a bq78706 or bq79718: the input that BB_PIN_LOC = 0 stands for."`
	FirstSelectCode     int  `toml:"first_select_code" help:"On a bq78706 or bq79718: the DIAG_ANA_SEL of input 1."`
	SharedIncludesBar   bool `toml:"shared_includes_bar" help:"Whether a shared input's result includes its bus bar, whose drop is then taken off."`
	UVDisableAsFirmware bool `toml:"uv_disable_as_firmware" help:"On a bq78706 or bq79718: inputs 1 to 8 are in register 000D, as in TI's firmware, and not in 000E."`
	DummyLoadActiveLow  bool `toml:"dummy_load_active_low" help:"Whether dummy_load_pin switches the loads in when it is low."`
}

// auxSettleTimes are what the codes of AUX_SETTLE mean.
var auxSettleTimes = []time.Duration{4300 * time.Microsecond, 2300 * time.Microsecond, 1300 * time.Microsecond}

// AuxSettleCode returns the code of AuxSettle.
func (a *Assumptions) AuxSettleCode() byte { return byte(slices.Index(auxSettleTimes, a.AuxSettle)) }

// AuxPass returns how long the AUX ADC is given to pass over some channels, with 5 % for the chip's clock.
func (a *Assumptions) AuxPass(channels int) time.Duration {
	const conversion = 192 * time.Microsecond
	return time.Duration(channels) * (a.AuxSettle + conversion) * 105 / 100
}

func defaultAssumptions(chip *bq.Chip) Assumptions {
	const us, ms, mV = time.Microsecond, time.Millisecond, rack.Millivolt
	p := profileOf(chip)
	return Assumptions{
		FrontEndSettle: 4 * ms, ReferenceSettle: 1350 * us, CellsReady: p.cellRound, PinsReady: 1540 * us,
		PauseSettle: 500 * us, // 200 us for the input filter, and two conversions
		AuxSettle:   1300 * us, FETTest: time.Minute, ComparatorRecheck: time.Second,
		OpenWireDrain: 15 * ms, // two capacitors of 1 uF, from 4.5 V to 1.7 V at 380 uA
		PathLimit:     p.usualPathLimit, OpenWireShift: 300 * mV, LowestTSREF: 4500 * mV, HighestTSREF: 5500 * mV,
		ConverterNoise: 4 * mV,
		LiveCell:       1300 * mV, // below an empty LTO cell
		NoResult:       int(p.cell1.Scale.NoResult), FirstSharedInput: 7, FirstSelectCode: 1, SharedIncludesBar: true,
	}
}

func (a *Assumptions) check(p *profile) error {
	const ms, mV = time.Millisecond, rack.Millivolt
	for _, x := range []struct {
		key         string
		value, most time.Duration
	}{
		{"front_end_settle", a.FrontEndSettle, 100 * ms}, {"reference_settle", a.ReferenceSettle, 100 * ms},
		{"cells_ready", a.CellsReady, 20 * ms}, {"pins_ready", a.PinsReady, 20 * ms}, {"pause_settle", a.PauseSettle, 20 * ms},
		{"check_margin", a.CheckMargin, 100 * ms}, {"open_wire_drain", a.OpenWireDrain, 100 * ms},
		{"fet_test", a.FETTest, 24 * time.Hour}, {"comparator_recheck", a.ComparatorRecheck, 10 * time.Second},
	} {
		if x.value < 0 || x.value > x.most {
			return rack.BadSetting("monitor."+x.key, "%v is out of range; write a time from 0s to %v", x.value, x.most)
		}
	}
	for _, x := range []struct {
		key                string
		value, least, most rack.Voltage
	}{
		{"path_limit", a.PathLimit, p.usualPathLimit, p.highestPathLimit}, {"open_wire_shift", a.OpenWireShift, 100 * mV, 2000 * mV},
		{"live_cell", a.LiveCell, 0, 4000 * mV}, {"converter_noise", a.ConverterNoise, mV, 100 * mV},
		{"lowest_tsref", a.LowestTSREF, 1000 * mV, a.HighestTSREF}, {"highest_tsref", a.HighestTSREF, 1000 * mV, 6000 * mV},
	} {
		if x.value < x.least || x.value > x.most {
			return rack.BadSetting("monitor."+x.key, "%v is out of range; a %s takes %v to %v", x.value, p.Name, x.least, x.most)
		}
	}
	switch {
	case a.LiveCell > 0 && a.LiveCell < 500*mV:
		return rack.BadSetting("monitor.live_cell", "%v could be a bus bar's drop; write 0.5 V or more, or 0 V for no check", a.LiveCell)
	case !slices.Contains(auxSettleTimes, a.AuxSettle):
		return rack.BadSetting("monitor.aux_settle", "the chip has 1.3ms, 2.3ms and 4.3ms, not %v", a.AuxSettle)
	case a.NoResult < 0 || a.NoResult > 0xFFFF:
		return rack.BadSetting("monitor.no_result", "it is two bytes, from 0x0000 to 0xFFFF")
	case a.FirstSharedInput < 1 || a.FirstSharedInput > p.Cells:
		return rack.BadSetting("monitor.first_shared_input", "a %s has inputs 1 to %d, not %d", p.Name, p.Cells, a.FirstSharedInput)
	case a.FirstSelectCode < 0 || a.FirstSelectCode+p.Cells > 32:
		return rack.BadSetting("monitor.first_select_code", "%d is out of range; write 0 to %d", a.FirstSelectCode, 32-p.Cells)
	}
	return nil
}
