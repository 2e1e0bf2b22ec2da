package chip_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/emulator/chip"
)

func (r *rig) bled(want ...time.Duration) {
	r.Helper()
	got := r.chips[0].Bled(r.now, time.Second)
	for i, d := range want {
		r.near(fmt.Sprint("seconds bled on channel ", i+1), got[i].Seconds(), d.Seconds(), 0.01)
	}
}

func TestBalanceTimerCodes(t *testing.T) {
	const m = time.Minute
	for code, d := range map[int]time.Duration{
		0: 0, 1: m / 6, 2: m / 2, 3: m, 4: 5 * m, 5: 10 * m, 0x10: 120 * m, 0x11: 150 * m, 0x1E: 540 * m, 0x1F: 600 * m,
	} {
		r := lone(t, bq616)
		r.play(fmt.Sprintf("90 00 0327 %02X; 90 00 032F 02; wait 11h", code))
		r.bled(d, 0)
	}
	for code, d := range map[int]time.Duration{
		0: 0, 1: m / 2, 2: m, 3: 5 * m, 4: 10 * m, 0x0F: 120 * m, 0x10: 150 * m, 0x1F: 600 * m,
	} {
		r := lone(t, bq706)
		r.play(fmt.Sprintf("90 00 0331 %02X; 90 00 0338 3F; 90 00 0339 01; wait 11h", code))
		r.bled(d, 0)
	}
}

func TestBalancingSequences(t *testing.T) {
	const s = time.Second
	for _, c := range []struct {
		name   string
		kind   *bq.Chip
		script string
		bled   []time.Duration
	}{
		{"timers wait for GO", bq616, "90 00 0327 01; wait 1m; 80 00 052B 00 -> 0:00", []time.Duration{0}},
		{"a run and its end", bq616, `90 00 0327 01; 90 00 031F 02; 90 00 032F 02; 80 00 032F 00 -> 0:00; 80 00 052B 00 -> 0:08
			wait 10s; 80 00 0556 01 -> 0:0001; wait 20s; 80 00 0556 01 -> 0:0101; 80 00 052B 00 -> 0:01`,
			[]time.Duration{10 * s}},
		{"a pause freezes the timers", bq616, `90 00 0327 01; 90 00 032F 02; wait 4s; 90 00 032F 40; wait 1h; 80 00 052B 00 -> 0:28
			90 00 032F 00; wait 5s; 80 00 052B 00 -> 0:08`, []time.Duration{9 * s}},
		{"zero timers and GO stop it", bq616, "90 00 0327 04; 90 00 032F 02; wait 4s; 90 00 0327 00; wait 1s; 90 00 032F 02; wait 1m; 80 00 052B 00 -> 0:00",
			[]time.Duration{5 * s}},
		{"odd and even take turns", bq616, "91 00 0326 04 04; 90 00 032E 01; 90 00 032F 03; wait 35s",
			[]time.Duration{20 * s, 15 * s}},
		{"it goes on in sleep", bq616, "90 00 0327 02; 90 00 032F 02; 90 00 0309 04; wait 1m", []time.Duration{30 * s}},
		{"a wake ends it", bq616, "90 00 0327 02; 90 00 032F 02; wait 2s; ping 2.2ms; wait 1m", []time.Duration{2 * s}},
		{"sleep afterwards", bq616, "90 00 0327 01; 90 00 032F 06; wait 11s; 80 00 052B 00 ->; ping 275us; wait 1ms; 80 00 052B 00 -> 0:01",
			[]time.Duration{10 * s}},
		{"shutdown afterwards", bq616, "90 00 0327 01; 90 00 032F 0A; wait 11s; ping 275us; wait 1ms; 80 00 052B 00 ->", []time.Duration{10 * s}},
		{"a fault stops it", bq616, "90 00 0327 01; 90 00 032F 22; 80 00 052B 00 -> 0:04; wait 1m", []time.Duration{0}},
		{"no fault, no stop", bq616, "91 00 0331 FF FF; 90 00 0327 01; 90 00 032F 22; 80 00 052B 00 -> 0:08; wait 1m",
			[]time.Duration{10 * s}},
		{"time left", bq616, `91 00 0326 00 03; 90 00 0325 07; 90 00 032F 02; wait 18s
			90 00 0330 01; 80 00 0558 00 -> 0:08; 90 00 0330 03; 80 00 0558 00 -> 0:00
			90 00 0330 05; 80 00 0558 00 -> 0:85`, nil},
		{"time left", bq706, "90 00 0331 02; 90 00 0339 01; wait 18s; 90 00 033A 01; 80 00 052C 00 -> 0:08; 90 00 033A 3F; 80 00 052C 00 -> 0:7F", nil},
		{"the default PWM is 1.5625 %", bq706, "90 00 0331 03; 90 00 0339 01; wait 64s", []time.Duration{s}},
		{"half PWM", bq706, "90 00 0338 1F; 90 00 0331 03; 90 00 0339 01; 90 00 0338 3F; wait 64s",
			[]time.Duration{32 * s}},
		{"switches and status", bq706, `90 00 0331 01; 90 00 0325 02; 90 00 0339 01; 80 00 0522 00 -> 0:04; 80 00 0526 01 -> 0:1001
			90 00 0339 20; 80 00 0522 00 -> 0:0C; 80 00 0526 01 -> 0:0000
			90 00 0339 00; wait 31s; 80 00 052A 01 -> 0:0001`, nil},
		{"the other chip's GO", bq706, "90 00 0331 01; 90 00 0339 02; 80 00 0522 00 -> 0:00", nil},
		{"cell 18", bq718, "90 00 0320 01; 90 00 0339 01; 80 00 0525 02 -> 0:020000", nil},
	} {
		t.Run(c.kind.Name+": "+c.name, func(t *testing.T) {
			r := lone(t, c.kind)
			r.play(c.script)
			r.bled(c.bled...)
		})
	}
}

func TestManualBalancingIsRefusedForUnsafePatterns(t *testing.T) {
	for _, c := range []struct {
		conf     string
		channels uint16
		status   string
	}{
		{"54", 0x5555, "08"}, {"54", 0x0003, "80"}, // NO_ADJ_CB is set by default
		{"14", 0x0003, "08"}, {"14", 0x0007, "80"}, {"14", 0x06DB, "08"}, {"14", 0x16DB, "80"},
	} {
		r := lone(t, bq616)
		for i := range 16 {
			r.play(fmt.Sprintf("90 00 %04X %02X", 0x0327-i, c.channels>>i&1))
		}
		r.play(fmt.Sprintf("90 00 0002 %s; 90 00 032F 02; 80 00 052B 00 -> 0:%s; 90 00 032F 03; 80 00 052B 00 -> 0:08", c.conf, c.status))
	}
	lone(t, bq706).play("91 00 0330 01 01; 90 00 0339 01; 80 00 0522 00 -> 0:20")
}

func TestBalancingEndsAtItsVoltageOnlyWhileTheComparatorsRun(t *testing.T) {
	// Both thresholds are 3.2 V.
	for kind, c := range map[*bq.Chip][4]string{
		bq616: {"90 00 032A 1F; 90 00 0327 04; 90 00 032F 02", "90 00 032C 05", "80 00 052B 00 -> 0:08", "80 00 052B 00 -> 0:01"},
		bq706: {"90 00 0332 31; 90 00 0331 04; 90 00 0339 01", "90 00 0335 03", "80 00 0522 00 -> 0:04", "80 00 0522 00 -> 0:01"},
	} {
		start, compare, running, done := c[0], c[1], c[2], c[3]
		r := lone(t, kind)
		r.boards[0].fill(3.19)
		r.play(start + ";" + running)
		r.boards[0].fill(3.21)
		r.play(compare + ";" + running)
		r.boards[0].fill(3.19)
		r.play(done)
	}
}

// TI measured 3.448 V on a bleeding cell of 3.509 V.
func TestABleedingCellReadsLowAndItsNeighboursHigh(t *testing.T) {
	r := lone(t, bq706)
	r.boards[0].fill(3.509)
	r.play("90 00 0311 05; 90 00 0338 3F; 90 00 032D 04; 90 00 0339 01; wait 1s")
	for cell, want := range map[int]float64{3: 3509, 4: 3539.5, 5: 3448, 6: 3539.5, 7: 3509} {
		r.near(fmt.Sprint("cell ", cell), r.cell(cell), want, 2.4)
	}
	r.play("90 00 0339 20")
	r.near("read straight after the pause", r.cell(5), 3448, 2.4)
	r.play("wait 300us")
	r.near("read after the filter has recovered", r.cell(5), 3509, 2.4)
}

func TestTheFirmwaresReadingWhileBalancing(t *testing.T) {
	for freeze, want := range map[string]float64{"90 00 0312 80; 80 00 052D 00 -> 0:20": 3509, "": 3456} {
		r := lone(t, bq706)
		r.boards[0].fill(3.509)
		r.play("90 00 0311 2D; wait 2ms; 90 00 0338 3F; 90 00 032D 04;" + freeze + "; 90 00 0339 01; wait 100ms")
		r.play("90 00 0339 20; 80 00 0522 00 -> 0:0C; wait 200us; 90 00 0312 00; wait 256us")
		r.near("with "+freeze, r.cell(5), want, 3)
	}
}

func TestAStuckSwitchBleedsInEveryMode(t *testing.T) {
	r := lone(t, bq706)
	r.chips[0].SetStuckFET(2, true)
	r.play("90 00 0311 05; 90 00 0339 20; wait 1s")
	r.near("cell 2", r.cell(2), 3300*3.448/3.509, 2.4)
	r.play("90 00 0309 08")
	r.modes(chip.Shutdown)
	r.bled(0, time.Second, 0)
	if r.chips[0].SetStuckFET(2, false); r.chips[0].Bled(r.now+rack.Instant(time.Second), time.Second)[1] != 0 {
		t.Error("a mended switch bleeds")
	}
}
