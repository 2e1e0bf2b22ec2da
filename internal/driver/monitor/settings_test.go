package monitor

import (
	"strings"
	"testing"
	"time"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/driver/link"
	"github.com/rackbms/rackbms/internal/rack"
)

func oneMonitor() rack.Topology {
	return rack.Topology{BMUs: 1, DeviceCells: []int{11}, DeviceSensors: 8}
}

func ownBars(channels ...int) (bars []rack.BusBar) {
	for _, c := range channels {
		bars = append(bars, rack.BusBar{Monitor: 1, Channel: c})
	}
	return bars
}

func TestSettingsThatCannotWorkAreRefusedWithTheReason(t *testing.T) {
	shared := rack.BusBar{Monitor: 1, Channel: 8, Shared: true}
	for _, c := range []struct {
		chip   *bq.Chip
		change func(*Settings)
		want   string
	}{
		{bq.BQ79616(), func(s *Settings) { s.BusBars = ownBars(3, 6, 9) }, "more than two bars"},
		{bq.BQ79616(), func(s *Settings) { s.BusBars = ownBars(7, 6) }, "adjacent inputs 7 and 6"},
		{bq.BQ79616(), func(s *Settings) { s.BusBars = ownBars(1) }, "between two cells"},
		{bq.BQ79616(), func(s *Settings) { s.BusBars = append(ownBars(3, 7), shared) }, ""},
		{bq.BQ79616(), func(s *Settings) { s.BusBars, s.Diagnostics = ownBars(3, 4, 9), 0 }, ""},
		{bq.BQ78706(), func(s *Settings) { s.BusBars = ownBars(3, 4, 9) }, ""},
		{bq.BQ78706(), func(s *Settings) { s.BusBars, s.Assumed.FirstSharedInput = []rack.BusBar{shared}, 3 }, "inputs 3 to 6"},
		{bq.BQ79616(), func(s *Settings) { s.Assumed.PathLimit = 6 * rack.Millivolt }, "path_limit"},
		{bq.BQ79616(), func(s *Settings) { s.Assumed.AuxSettle = time.Millisecond }, "aux_settle"},
		{bq.BQ78706(), func(s *Settings) { s.Assumed.CellsReady = -1 }, "cells_ready"},
		{bq.BQ78706(), func(s *Settings) { s.Assumed.LiveCell = 50 * rack.Millivolt }, "live_cell"},
		{bq.BQ78706(), func(s *Settings) { s.Assumed.NoResult = 0x10000 }, "no_result"},
		{bq.BQ78706(), func(s *Settings) { s.Thermistors.SecondReferenceChannel = rack.Some(8) }, "second_reference_channel"},
	} {
		s := DefaultSettings(rack.Chain, c.chip)
		c.change(&s)
		err := s.Check(c.chip, oneMonitor())
		if (err == nil) != (c.want == "") || err != nil && !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s: got %v, want %q", c.chip.Name, err, c.want)
		}
	}
}

func lastWritten(ops []link.Op, a bq.Address) (value int) {
	value = -1
	for _, op := range ops {
		if covers(op.Register, len(op.Data), a) {
			value = int(op.Data[a-op.Register])
		}
	}
	return value
}

// The addresses and codes are those of the BQ79616's data sheet and of TI's firmware for the BQ78706.
func TestAssumptionsReachTheRegisters(t *testing.T) {
	for _, c := range []struct {
		chip   *bq.Chip
		change func(*Settings)
		want   map[bq.Address]int
	}{
		{bq.BQ78706(), func(*Settings) {},
			map[bq.Address]int{0x0002: 0x24, 0x000E: 0x04, 0x000D: 0, 0x0003: 0xD6, 0x0312: 8, 0x0314: 6}},
		{bq.BQ78706(), func(s *Settings) { s.Assumed.UVDisableAsFirmware = true }, map[bq.Address]int{0x000D: 0x04, 0x000E: -1}},
		{bq.BQ78706(), func(s *Settings) { s.Assumed.FirstSharedInput = 5 }, map[bq.Address]int{0x0003: 0xF6}},
		{bq.BQ78706(), func(s *Settings) { s.Assumed.FirstSelectCode = 0 }, map[bq.Address]int{0x0312: 7}},
		{bq.BQ78706(), func(s *Settings) { s.Assumed.SharedIncludesBar = false }, map[bq.Address]int{0x0312: -1}},
		{bq.BQ79616(), func(*Settings) {}, map[bq.Address]int{0x0002: 0x14, 0x0006: 0x04, 0x0007: 0x80, 0x002A: 7, 0x033A: 0x0F}},
		{bq.BQ79616(), func(s *Settings) { s.Assumed.AuxSettle = 4300 * time.Microsecond }, map[bq.Address]int{0x0007: 0}},
		{bq.BQ79616(), func(s *Settings) { s.Assumed.PathLimit = 21 * rack.Millivolt }, map[bq.Address]int{0x033A: 0x2F}},
	} {
		s := DefaultSettings(rack.Chain, c.chip)
		s.BusBars = append(ownBars(3), rack.BusBar{Monitor: 1, Channel: 8, Shared: true})
		c.change(&s)
		p := newProgram(c.chip, oneMonitor(), s)
		for a, want := range c.want {
			if got := lastWritten(append(p.setUp, p.measureBars...), a); got != want {
				t.Errorf("%s: register %v gets %02X, want %02X", c.chip.Name, a, got, want)
			}
		}
	}
}

// BAL_STAT's bits are the data sheet's.
func TestTheChipsReasonForNotBalancingIsGiven(t *testing.T) {
	for status, want := range map[byte]string{0x04: "", 0x20: "INVALID_CBCONF", 0x02: "ABORTFLT", 0x1C: "too hot", 0x0C: "CB_INPAUSE", 0: "CB_RUN"} {
		m, _ := pollRig(t, []byte{0x80, 0xE8})
		d := &m.devices[0]
		d.commanded = 1
		for range 2 {
			m.judgeBalancing(d, &link.Reply{Register: 0x0522, Data: []byte{status}})
		}
		refused := m.faults.Has(rack.BalanceRefused, d.place)
		if refused != (want != "") || !strings.Contains(d.refusal, want) || m.Readings.Bleeding[0] == refused {
			t.Errorf("BAL_STAT %02X gives %q", status, d.refusal)
		}
	}
}
