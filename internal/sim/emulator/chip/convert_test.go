package chip_test

import (
	"fmt"
	"math"
	"slices"
	"testing"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/rack"
)

func TestNoResultUntilTheConverterHasRun(t *testing.T) {
	for _, c := range []struct {
		name   string
		kind   *bq.Chip
		script string
	}{
		{"never started", bq706, "wait 1s; 80 00 0594 03 -> 0:FFFFFFFF; 80 00 05B4 01 -> 0:FFFF; 80 00 052F 01 -> 0:0060"},
		{"never started", bq616, "wait 1s; 80 00 0584 03 -> 0:80008000; 80 00 058C 03 -> 0:80008000; 80 00 0527 00 -> 0:00"},
		{"a mode without GO", bq706, "90 00 0311 04; wait 1s; 80 00 0596 01 -> 0:FFFF"},
		{"the other chip's GO", bq706, "90 00 030D 06; wait 1s; 80 00 0596 01 -> 0:FFFF"},
		{"the other chip's GO", bq616, "90 00 0311 05; wait 1s; 80 00 0586 01 -> 0:8000"},
		{"the first round takes 128 us", bq706, "90 00 0311 05; 80 00 0596 01 -> 0:FFFF; 80 00 0596 01 -> 0:8???; 80 00 0311 00 -> 0:04"},
		{"the first round takes 192 us", bq616, "90 00 030D 06; wait 100us; 80 00 0586 01 -> 0:8000; 80 00 0586 01 -> 0:43??; 80 00 030D 00 -> 0:02"},
		{"all pins take eight rounds", bq616, "90 00 0011 10; 90 00 030D 06; wait 1.4ms; 80 00 059C 01 -> 0:8000; 80 00 059C 01 -> 0:00??"},
		{"inactive cells", bq706, "90 00 0003 07; 90 00 0311 05; wait 4ms; 80 00 057C 03 -> 0:FFFF8???"},
		{"inactive cells", bq616, "90 00 0003 00; 90 00 030D 06; wait 4ms; 80 00 057A 03 -> 0:800043??"},
		{"a count that waits for GO", bq706, "90 00 0003 00; 90 00 0311 05; 90 00 0003 07; wait 1ms; 80 00 057E 01 -> 0:FFFF"},
		{"a pin mode that waits for GO", bq706, "90 00 0311 05; 90 00 0021 01; wait 5ms; 80 00 05B4 01 -> 0:FFFF"},
		{"a pin that is switched off", bq706, "90 00 0021 01; 90 00 0311 05; wait 5ms; 80 00 05B4 01 -> 0:27??; 90 00 0021 00; 90 00 0311 05; 80 00 05B4 01 -> 0:FFFF"},
		{"cells 15 to 18", bq718, "90 00 0003 0C; 90 00 0311 05; wait 1ms; 80 00 0574 01 -> 0:8???"},
		{"the auxiliary converter", bq616, "90 00 030D 06; wait 5ms; 80 00 05B6 01 -> 0:8000; 90 00 030F 06; wait 5ms; 80 00 05B6 01 -> 0:439F; 80 00 052C 00 -> 0:63"},
	} {
		t.Run(c.kind.Name+": "+c.name, func(t *testing.T) { lone(t, c.kind).play(c.script) })
	}
}

func TestEveryCellIsWithin2400MicrovoltsAndNotExact(t *testing.T) {
	for _, kind := range []*bq.Chip{bq706, bq718, bq616} {
		r := lone(t, kind)
		read := r.cell
		if r.play("90 00 0311 05; 90 00 030D 06; wait 1ms"); kind == bq616 {
			read = r.cell616
		}
		worst, seen := 0.0, map[float64]bool{}
		for round := range 200 {
			for i := range r.boards[0].cells {
				r.boards[0].cells[i] = rack.Voltage(2500+round%2*900+10*i) * rack.Millivolt
			}
			for i, v := range r.boards[0].cells {
				worst = max(worst, math.Abs(read(i+1)-rack.In(v, rack.Millivolt)))
			}
			seen[read(1)] = true
		}
		if worst > 2.4 || worst < 0.7 || len(seen) < 8 {
			t.Errorf("%s: the worst error is %.2f mV, and cell 1 took %d values", kind.Name, worst, len(seen))
		}
	}
}

func TestResultsOutOfRangeNeverLookLikeNoResult(t *testing.T) {
	r := lone(t, bq706)
	r.boards[0].cells[0], r.boards[0].cells[1] = 7*rack.Volt, -rack.Volt
	r.play("90 00 0311 05; wait 1ms; 80 00 0594 03 -> 0:0000FFFE")
	r = lone(t, bq616)
	r.boards[0].cells[0], r.boards[0].cells[1] = -7*rack.Volt, -rack.Volt
	r.play("90 00 030D 06; wait 1ms; 80 00 0586 01 -> 0:8001")
	r.near("a reversed cell", r.cell616(2), -1000, 2.4)
}

func TestAStoppedConverterKeepsItsLastResults(t *testing.T) {
	for name, script := range map[string]string{
		"stopped":      "90 00 030D 06; wait 2ms; 90 00 030D 04",
		"eight rounds": "90 00 030D 05; 80 00 0586 01 -> 0:8000; 80 00 052C 00 -> 0:61; wait 2ms",
	} {
		r := lone(t, bq616)
		r.play(script + "; 80 00 052C 00 -> 0:60")
		first := r.words(0x0568, 16)
		if r.boards[0].fill(3); !slices.Equal(r.words(0x0568, 16), first) {
			t.Errorf("%s: the results moved", name)
		}
		r.near(name, r.cell616(1), 3300, 2.4)
	}
}

func TestFreezingHoldsTheResults(t *testing.T) {
	for _, c := range [][3]string{{"90 00 0311 8C", "10", "90 00 0311 0C"}, {"90 00 0312 80", "20", "90 00 0312 00"}} {
		r := lone(t, bq706)
		r.play(fmt.Sprintf("90 00 0311 0D; wait 2ms; %s; 80 00 052D 00 -> 0:%s", c[0], c[1]))
		r.boards[0].fill(3)
		r.near("frozen", r.cell(1), 3300, 2.4)
		r.play(c[2] + "; wait 1s; 80 00 052D 00 -> 0:00")
		r.near("released", r.cell(1), 3000, 2.4)
	}
}

func TestReadingTheHighByteHoldsTheLow(t *testing.T) {
	r := lone(t, bq616)
	r.boards[0].fill(0x4380 * 190.73e-6)
	r.play("90 00 030D 06; wait 1ms; 80 00 0586 00 -> 0:43")
	r.boards[0].fill(0x4420 * 190.73e-6)
	r.play("80 00 0587 00 -> 0:[78]?; 80 00 0586 01 -> 0:44[12]?")
}

func TestGPIOModesOfTheBQ78706(t *testing.T) {
	r := lone(t, bq706)
	b := r.boards[0]
	b.pins[0], b.pins[1], b.pins[2], b.pins[3] = 0.5046, 0.25, 0.9, 0.1
	// GPIO1 as a ratio, GPIO2 in volts, GPIO3 and 4 as digital inputs, GPIO9 and 11 high, GPIO10 low.
	r.play("91 00 001E 11 1B; 91 00 0022 2C 04")
	if b.high != 0b101<<8 {
		t.Errorf("the driven pins are %011b", b.high)
	}
	r.play("90 00 0311 05; wait 2ms; 80 00 0520 01 -> 0:0504; 80 00 05AC 01 -> 0:FFFF; 80 00 05B8 05 -> 0:FFFFFFFFFFFF")
	results := r.words(0x05A8, 2)
	r.near("the ratio in per cent", float64(results[0])*0.005, 50.46, 0.03)
	r.near("the level in mV", float64(results[1])*0.1, 1250, 2.4)
	r.play("90 00 030A 00")
	r.near("the ratio without a reference", float64(r.words(0x05A8, 1)[0])*0.005, 0, 1)
	if r.play("90 00 0309 02"); b.high != 0 {
		t.Errorf("after a reset the driven pins are %011b", b.high)
	}
}

func TestTheBQ79616sReferenceIsOffUntilEnabledAndRisesIn6ms(t *testing.T) {
	r := lone(t, bq616)
	volts := func() (reference, pin float64) {
		w := r.words(0x058C, 2)
		return float64(w[0]) * 169.54e-6, float64(w[1]) * 152.59e-6
	}
	r.play("90 00 000E 02; 90 00 030D 06; wait 2ms")
	reference, _ := volts()
	r.near("TSREF while off, as in the capture", reference, 0x0123*169.54e-6, 0.005)
	r.play("90 00 030A 01; wait 3ms")
	if reference, _ = volts(); reference > 4.5 {
		t.Errorf("TSREF is %.2f V after 3 ms", reference)
	}
	r.play("wait 3ms")
	reference, pin := volts()
	r.near("TSREF", reference, 5, 0.01)
	r.near("GPIO1 over TSREF", pin/reference, 0.5, 0.001)
}

func TestABusBarOnTheBBPin(t *testing.T) {
	r := lone(t, bq616)
	r.boards[0].bar = -14 * rack.Millivolt
	r.play("90 00 030D 06; wait 1ms")
	r.near("BUSBAR in mV", float64(int16(r.words(0x0588, 1)[0]))*0.03052, -14, 0.04)

	for name, c := range map[string]struct {
		setUp string
		want  float64
	}{
		"set up":          {"90 00 0003 57; 90 00 0316 08", 14},
		"no BB_PIN_EN":    {"90 00 0003 17; 90 00 0316 08", 0},
		"another channel": {"90 00 0003 47; 90 00 0316 08", 0},
		"no BB_MEAS_MODE": {"90 00 0003 57", 0},
	} {
		r = lone(t, bq706)
		r.boards[0].bar, r.boards[0].shared = 14*rack.Millivolt, 8
		r.play(c.setUp + "; 90 00 0311 05; wait 2ms; 91 00 0312 08 01; wait 1ms; 80 00 052F 00 -> 0:07")
		r.near(name+": DIAG_RDNT less DIAG_MAIN", float64(r.words(0x05EE, 1)[0]-r.words(0x05EB, 1)[0])/10, c.want, 0.15)
	}
}
