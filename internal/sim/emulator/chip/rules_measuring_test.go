package chip_test

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/emulator/chip"
)

// The rules R6 to R15 of docs/hardware.md, each from its text, with raw frames.

// ready616 returns a BQ79616 whose converters have both passed over all 16 cells, at the quickest AUX_SETTLE.
func ready616(t *testing.T) *rig {
	r := lone(t, bq616)
	r.play("90 00 0007 80; 90 00 033A 08; 90 00 033B 04; 90 00 030D 06; 90 00 030F 06; wait 25ms; 91 00 0331 FF FF")
	return r
}

func TestR6GoBlanksTheResultsUntilEachIsConverted(t *testing.T) {
	lone(t, bq616).play(`90 00 000E 02; 90 00 030D 06; wait 5ms; 80 00 0586 01 -> 0:43??; 80 00 058E 01 -> 0:00??
		90 00 030D 06; wait 100us; 80 00 0586 01 -> 0:8000; 80 00 0586 01 -> 0:43??
		wait 900us; 80 00 058E 01 -> 0:8000; wait 200us; 80 00 058E 01 -> 0:00??
		90 00 030D 06; 80 00 0527 00 -> 0:00; 80 00 0527 00 -> 0:01`)
	lone(t, bq706).play(`90 00 0021 01; 90 00 0311 05; wait 5ms; 80 00 05B4 01 -> 0:27??; 80 00 0596 01 -> 0:8???
		90 00 0311 05; 80 00 0596 01 -> 0:FFFF; 80 00 0596 01 -> 0:8???; 80 00 05B4 01 -> 0:FFFF; 80 00 052F 00 -> 0:01
		wait 1.2ms; 80 00 05B4 01 -> 0:27??; 80 00 052F 00 -> 0:03`)
}

func TestR7AGoBeforeTheFrontEndHasSettledReadsWrong(t *testing.T) {
	for _, c := range []struct {
		kind            *bq.Chip
		count, goAndRun string
		cell            func(*rig, int) float64
	}{
		{bq616, "90 00 0003 07", "90 00 030D 06; wait 200us", (*rig).cell616},
		{bq706, "90 00 0003 07", "90 00 0311 05; wait 200us", (*rig).cell},
	} {
		const softReset = "90 00 0309 02; wait 1.1ms; D0 0309 01; D0 0306 00; D0 0308 01"
		for script, settled := range map[string]bool{
			c.count + "; wait 3.5ms":           false,
			c.count + "; wait 4ms":             true,
			c.count + "; wait 4ms; " + c.count: true,
			softReset + "; wait 2ms":           false,
			softReset + "; wait 4ms":           true,
		} {
			r := lone(t, c.kind)
			r.play(script + ";" + c.goAndRun)
			if got := c.cell(r, 1); (got > 3297.6) != settled {
				t.Errorf("%s: after %q, 3300 mV reads %.1f", c.kind.Name, script, got)
			}
		}
	}
}

func TestR7EightRoundsThatStartTooSoonKeepTheirError(t *testing.T) {
	r := lone(t, bq616)
	r.play("90 00 0003 07; 90 00 030D 05; wait 1s")
	r.near("cell 1", r.cell616(1), 3267, 2.4)
}

func TestR7NoCommandIsHeardJustAfterTSREFIsEnabled(t *testing.T) {
	lone(t, bq616).play("90 00 030A 01; 90 00 0009 18; wait 1.1ms; 80 00 030A 00 ->; wait 100us; 80 00 0009 00 -> 0:3F")
}

func TestR8AnyChecksGoClearsEveryReadyBit(t *testing.T) {
	ready616(t).play(`90 00 033C 03; wait 25ms; 80 00 0528 00 -> 0:01
		90 00 033C 05; 80 00 0528 00 -> 0:00; wait 25ms; 80 00 0528 00 -> 0:08
		90 00 033C 03; 90 00 033C 0B; wait 25ms; 80 00 0528 00 -> 0:10
		90 00 033C 40; 80 00 0528 00 -> 0:10`)
}

func TestR9ThePathCheckTakesAnAuxiliaryPass(t *testing.T) {
	for setUp, takes := range map[string]time.Duration{
		"":                             71872 * time.Microsecond,
		"90 00 0007 80":                23872 * time.Microsecond,
		"90 00 0003 00; 90 00 0007 40": 14952 * time.Microsecond,
	} {
		nearly := takes - 300*time.Microsecond
		lone(t, bq616).play(fmt.Sprintf(`%s; wait 4ms; 90 00 033A 08; 90 00 030D 06; 90 00 030F 06
			wait %v; 80 00 0527 00 -> 0:0B; wait 300us; 80 00 0527 00 -> 0:0F
			90 00 033C 03; wait %[2]v; 80 00 0528 00 -> 0:00
			wait 300us; 80 00 0528 00 -> 0:01; 80 00 0545 01 -> 0:0000`, setUp, nearly))
	}
}

func TestR9ThePathCheckFailsTooEarlyOrWhileBalancing(t *testing.T) {
	const balance = "90 00 0326 04; 90 00 032F 02;"
	for script, failed := range map[string]string{
		"90 00 030F 06; wait 5ms; 90 00 033C 03":                           "FFFF",
		balance + "90 00 033C 03":                                          "0002",
		balance + "90 00 032F 40; 90 00 033C 03; wait 9ms; 90 00 032F 00":  "0002",
		balance + "90 00 032F 40; 90 00 033C 03; wait 24ms; 90 00 032F 00": "0000",
	} {
		ready616(t).play(script + "; wait 25ms; 80 00 0545 01 -> 0:" + failed)
	}
}

func TestR9GoodChipsFailTheResetThresholdAndPassNineMillivolts(t *testing.T) {
	for threshold, someFail := range map[string]bool{"00": true, "08": false} {
		r := newRig(t, false, bq616, bq616, bq616, bq616)
		r.play(`ping 2.25ms; wait 50ms; sync; D0 0309 01; D0 0306 00; D0 0306 01; D0 0306 02; D0 0306 03
			D0 0308 02; 90 03 0308 03
			` + dummies("C0") + `D0 030D 06; D0 030F 06; wait 72ms; D0 033A ` + threshold + "; D0 033C 03; wait 72ms; C0 0528 00 -> 3:01 2:01 1:01 0:01")
		if got := describe(r.send("C0 0545 01")); (got != "3:0000 2:0000 1:0000 0:0000") != someFail {
			t.Errorf("with DIAG_COMP_CTRL1 = %s the results are %s", threshold, got)
		}
	}
}

func TestR10TheFETCheckTestsOnlyTheChosenFETs(t *testing.T) {
	const check = "; 90 00 033C 09; wait 23ms; 80 00 0528 00 -> 0:00; wait 1ms; 80 00 0528 00 -> 0:02; 80 00 054E 01 -> 0:"
	for script, failed := range map[string]string{
		"": "0000",
		"91 00 0338 55 55; 90 00 033C 40; wait 1ms": "0004",
		"91 00 0338 AA AA; 90 00 033C 40; wait 1ms": "0200", // the FET that is stuck on passes
		"91 00 0338 00 11; wait 1ms":                "0011",
		"91 00 0338 00 11; 90 00 033C 40":           "0011",
	} {
		r := ready616(t)
		r.chips[0].SetDeadFET(3, true)
		r.chips[0].SetDeadFET(10, true)
		r.chips[0].SetStuckFET(2, true)
		r.play(script + check + failed)
	}
}

func TestR10ChosenFETsStayOnUntilTheyAreCleared(t *testing.T) {
	r := ready616(t)
	r.play("91 00 0338 00 01; 90 00 033C 40; wait 10s; 91 00 0338 00 00; wait 10s")
	r.near("cell 1 meanwhile", r.cell616(1), 3300*3.448/3.509, 2.4)
	r.play("90 00 033C 40; wait 10s")
	r.bled(20*time.Second, 0)
}

func TestR11AnOpenWireShowsOnlyOnceItHasDrained(t *testing.T) {
	for wait, failed := range map[string]string{"4.7ms": "0008", "9.8ms": "0008", "10ms": "0208"} {
		r := ready616(t)
		r.boards[0].fill(3.6)
		r.boards[0].cells[3] = 10 * rack.Millivolt // a bus bar, which always fails
		r.chips[0].SetHeldWire(10, true)
		r.play("90 00 033C 10; wait " + wait + "; 90 00 033C 15; wait 6ms; 80 00 0528 00 -> 0:08; 80 00 0548 01 -> 0:" + failed)
	}
}

func TestR12ARefusedCheckLooksFinishedWithEveryChannelFailed(t *testing.T) {
	const paths = "; 90 00 033C 03; 80 00 0528 00 -> 0:01; 80 00 0545 01 -> 0:FFFF; 80 00 0550 00 -> 0:02"
	const fets = "; 90 00 033C 40; wait 1ms; 90 00 033C 09; 80 00 0528 00 -> 0:02; 80 00 054E 02 -> 0:FFFF02"
	const sixCells = "90 00 0003 00; wait 4ms; 90 00 030D 06;"
	for name, script := range map[string]string{
		"main ADC stopped":      "90 00 030D 04" + paths,
		"main ADC for 8 rounds": "90 00 030D 05" + paths,
		"AUX ADC stopped":       "90 00 030F 04" + paths,
		"an inactive channel":   sixCells + "90 00 030E 08" + paths,
		"an inactive FET":       sixCells + "91 00 0338 00 40" + fets,
		"unpaused balancing":    "90 00 0327 04; 90 00 032F 02; 91 00 0338 00 04" + fets,
		"nine FETs":             "91 00 0338 16 DB" + fets,
		"three in a row":        "91 00 0338 00 07" + fets,
	} {
		t.Run(name, func(t *testing.T) { ready616(t).play(script) })
	}
	lone(t, bq706).play("90 00 0316 03; 80 00 052E 00 -> 0:01; 80 00 0550 01 -> 0:3FFF; 80 00 0555 00 -> 0:01")
}

func TestR13TheCellAboveABarNeedsBothFETs(t *testing.T) {
	for _, c := range []struct {
		kind   *bq.Chip
		script string
		bleeds time.Duration
	}{
		{bq616, "90 00 0325 02; 90 00 032F 02; 80 00 052B 00 -> 0:08", 0},
		{bq616, "91 00 0325 02 02; 90 00 032F 02; 80 00 052B 00 -> 0:80", 0},
		{bq616, "90 00 0002 14; 91 00 0325 02 02; 90 00 032F 03", 0},
		{bq616, "90 00 0002 14; 91 00 0325 02 02; 90 00 032F 02", 30 * time.Second},
		{bq706, "90 00 0338 3F; 90 00 032F 01; 90 00 0339 01", 0},
		{bq706, "90 00 0338 3F; 90 00 0002 24; 91 00 032F 01 01; 90 00 0339 01", 30 * time.Second},
	} {
		r := lone(t, c.kind)
		r.chips[0].SetBars(0b10)
		r.play(c.script + "; wait 2m")
		r.near(c.script, r.chips[0].Bled(r.now, time.Second)[2].Seconds(), c.bleeds.Seconds(), 0.01)
	}
}

func TestR14AtMostTwoBarsApartAndNotOnChannelOne(t *testing.T) {
	for bars, allowed := range map[string]bool{"00 02": true, "01 40": true, "00 01": false, "01 80": false, "01 44": false} {
		flag616, flag706 := "02", "01"
		if allowed {
			flag616, flag706 = "00", "00"
		}
		ready616(t).play("91 00 0005 " + bars + "; 90 00 033C 03; wait 25ms; 80 00 0550 00 -> 0:" + flag616)
		lone(t, bq706).play("91 00 0006 " + bars + "; 90 00 0311 05; wait 2ms; 90 00 0316 03; wait 9ms; 80 00 0555 00 -> 0:" + flag706)
	}
}

func TestR15AHotDiePausesBalancingWhileItShowsAsRunning(t *testing.T) {
	for kind, c := range map[*bq.Chip]struct{ start, running, paused string }{
		bq616: {"90 00 0327 04; 90 00 032F 02", "80 00 052B 00 -> 0:08", "80 00 052B 00 -> 0:68"},
		bq706: {"90 00 0338 3F; 90 00 0331 03; 90 00 0339 01", "80 00 0522 00 -> 0:04", "80 00 0522 00 -> 0:1C"},
	} {
		r := lone(t, kind)
		r.play(c.start)
		for _, step := range []struct {
			celsius rack.Temperature
			status  string
		}{{105, c.running}, {106, c.paused}, {96, c.paused}, {94, c.running}} {
			r.chips[0].SetDieTemperature(r.now, step.celsius*rack.Degree)
			r.play("wait 10s;" + step.status)
		}
		r.bled(20 * time.Second)
	}
}

func TestR15TimersAreGoodToFivePerCent(t *testing.T) {
	shortest, longest, random := time.Hour, time.Duration(0), rand.New(rand.NewPCG(3, 4))
	for range 40 {
		r := newRig(t, false, bq616)
		r.chips[0] = chip.New(bq616, r.boards[0], random)
		r.play("ping 2.25ms; wait 15ms; D0 0327 03; D0 032F 02; wait 2m")
		bled := r.chips[0].Bled(r.now, time.Second)[0]
		shortest, longest = min(shortest, bled), max(longest, bled)
	}
	r := newRig(t, false, bq616)
	r.near("the shortest minute", shortest.Seconds(), 57.5, 0.5)
	r.near("the longest minute", longest.Seconds(), 62.5, 0.5)
}

func TestFrozenReadingsStayAndASpikeComesOnce(t *testing.T) {
	r := lone(t, bq706)
	r.play("90 00 0021 01; 90 00 0311 05; wait 2ms")
	r.chips[0].Spike(2, 4*rack.Volt)
	r.play("80 00 0596 01 -> 0:8???; 80 00 0594 01 -> 0:9C40; 80 00 0594 01 -> 0:8???")
	r.chips[0].FreezeReadings(r.now, true)
	cell, pin := r.cell(1), r.words(0x05B4, 1)[0]
	r.boards[0].fill(3)
	r.boards[0].pins[6] = 0.2
	r.chips[0].FreezeReadings(r.now, true) // which changes nothing
	r.play("90 00 0311 05; wait 2ms")
	r.near("the frozen cell", r.cell(1), cell, 0)
	r.near("the frozen pin", float64(r.words(0x05B4, 1)[0]), float64(pin), 0)
	r.chips[0].FreezeReadings(r.now, false)
	r.near("the freed cell", r.cell(1), 3000, 2.4)
}
