package bq

import (
	"math"
	"testing"
	"time"
)

func TestMapsHaveNoOverlaps(t *testing.T) {
	for _, c := range Chips() {
		names := map[string]bool{}
		for i, r := range c.Registers {
			if names[r.Name] || i > 0 && int(c.Registers[i-1].Address)+c.Registers[i-1].Size > int(r.Address) {
				t.Errorf("%s: %s repeats a name or overlaps", c.Name, r.Name)
			}
			names[r.Name] = true
			for _, f := range r.Fields {
				if f.Width == 0 || f.Shift+f.Width > 8 {
					t.Errorf("%s: %s.%s does not fit", c.Name, r.Name, f.Name)
				}
			}
		}
	}
}

// The data sheet gives 31F3 as the CRC of the BQ79616's settings at reset.
func TestResetValuesGiveTheDocumentedCRC(t *testing.T) {
	settings := make([]byte, 0x36)
	for a := range settings {
		if r, ok := BQ79616().At(Address(a)); ok {
			settings[a] = byte(r.Reset)
		}
	}
	if got := Seal(settings)[0x36:]; got[0] != 0x31 || got[1] != 0xF3 {
		t.Errorf("got % X, want 31 F3", got)
	}
}

func TestResults(t *testing.T) {
	for _, c := range []struct {
		chip      *Chip
		name, raw string
		address   Address
		want      float64
	}{
		{BQ78706(), "VCELL14", "80 E8", 0x057C, 3.3},
		{BQ78706(), "VCELL12", "FF FF", 0x0580, math.NaN()},
		{BQ79718(), "vcell18", "00 00", 0x0574, 0},
		{BQ78706(), "GPIO7", "27 6C", 0x05B4, 50.46},
		{BQ78706(), "BAT", "12 34", 0x059A, math.NaN()},
		{BQ79616(), "VCELL1", "41 BD", 0x0586, 3.2098},
		{BQ79616(), "VCELL11", "FF DD", 0x0572, -0.0067},
		{BQ79616(), "GPIO1", "80 00", 0x058E, math.NaN()},
		{BQ79616(), "DIETEMP1", "04 1A", 0x05AE, 26.25},
	} {
		r, _ := c.chip.Register(c.name)
		got, ok := r.Value(unhex(t, c.raw))
		if r.Address != c.address || ok == math.IsNaN(c.want) || math.Abs(got-c.want) > 1e-4 {
			t.Errorf("%s %s at %v: %s is %v, %v; want %v", c.chip.Name, c.name, r.Address, c.raw, got, ok, c.want)
		}
	}
}

func TestBalanceTimers(t *testing.T) {
	for _, c := range []struct {
		chip    *Chip
		code    int
		minutes int
	}{{BQ78706(), 0x0F, 120}, {BQ78706(), 0x1F, 600}, {BQ79616(), 0x10, 120}, {BQ79616(), 0x1E, 540}, {BQ79616(), 0x1F, 600}} {
		if got := c.chip.BalanceTimers[c.code]; got != time.Duration(c.minutes)*time.Minute || len(c.chip.BalanceTimers) != 32 {
			t.Errorf("%s code %02X is %v", c.chip.Name, c.code, got)
		}
	}
}

// Messages and guesses rely on this order.
func TestTheUsualChipComesFirstAndTheBridgeLast(t *testing.T) {
	chips := Chips()
	if chips[0] != BQ78706() || !chips[len(chips)-1].IsBridge() {
		t.Errorf("the order is %s", Names(chips))
	}
	if got := Names([]*Chip{BQ78706(), BQ79718(), BQ79616()}); got != "bq78706, bq79718 or bq79616" {
		t.Errorf("the names are %q", got)
	}
}

func TestEveryMonitorIsDescribedInFull(t *testing.T) {
	for _, c := range Monitors() {
		count, hasCount := c.Register(c.CellCount)
		converter, hasConverter := c.Register(c.Converter)
		if !hasCount || !hasConverter || c.Family == "" || c.Turn.After == 0 {
			t.Fatalf("%s lacks its CellCount, Converter, Family or Turn", c.Name)
		}
		_, counts := count.Field("NUM_CELL")
		if start, _ := converter.Field("GO"); !counts || !start.SelfClearing {
			t.Errorf("%s lacks NUM_CELL, or a GO that clears itself", c.Name)
		}
		if c.Cell(c.Cells).Input != c.Cells || c.GPIO(c.GPIOs).Input != c.GPIOs || c.Cell(c.Cells+1) != nil {
			t.Errorf("%s numbers its inputs wrongly", c.Name)
		}
	}
}
