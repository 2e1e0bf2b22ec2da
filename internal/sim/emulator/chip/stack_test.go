package chip_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/rackbms/rackbms/bq"
)

func assign(register string, n int) (script string) {
	for address := range n {
		script += fmt.Sprintf("D0 %s %02X;", register, address)
	}
	return script
}

func dummies(init string) (script string) {
	for i := range 8 {
		script += fmt.Sprintf("%s %04X 00 -> *;", init, 0x0343+i)
	}
	return script
}

// addressed706 follows TI's firmware.
func addressed706(tb testing.TB, ring bool, n int) *rig {
	r := newRig(tb, ring, slices.Repeat([]*bq.Chip{bq706}, n)...)
	r.play(fmt.Sprintf("ping 4ms; wait 12ms; 90 00 0309 20; wait %v;", time.Duration(n)*11600*time.Microsecond) +
		dummies("B0") + "D0 0309 01;" + assign("0306", n) + fmt.Sprintf("D0 0308 00; 90 %02X 0308 01;", n-1) + dummies("A0"))
	return r
}

// bridgedRing follows the BQ79600's design note, with three BQ79616s. Each has its distance north at 034B.
func bridgedRing(tb testing.TB) *rig {
	r := newRig(tb, true, bridge, bq616, bq616, bq616)
	r.play("ping 2.75ms; wait 3.5ms; 90 00 0309 20; wait 35ms;" + dummies("B0") + "D0 0309 01;" + assign("0306", 4) +
		"D0 0308 02; 90 03 0308 03;" + dummies("A0") + "A0 0306 00 -> 3:03 2:02 1:01; 80 00 2001 00 -> 0:14;" +
		"90 01 034B 01; 90 02 034B 02; 90 03 034B 03")
	return r
}

const reverseBridged = "90 00 0309 80; wait 100us; E0 0309 80; wait 100us; D0 0308 02; D0 0309 81;"

func TestTheTopAnswersFirstAndTheBaseOnlyToABroadcast(t *testing.T) {
	addressed706(t, false, 4).play(`C0 0306 00 -> 3:03 2:02 1:01 0:00; A0 0306 00 -> 3:03 2:02 1:01;
		80 02 0306 00 -> 2:02; 80 04 0306 00 ->
		B0 0015 AA; 90 02 0015 BB; C0 0015 00 -> 3:AA 2:BB 1:AA 0:00`)
	bridgedRing(t).play("C0 0500 00 -> 3:21 2:21 1:21 0:00")
}

func TestSkippedStepsOfAddressing(t *testing.T) {
	const arm, both = "D0 0309 01;", "D0 0306 00; D0 0306 01;"
	for name, script := range map[string]string{
		"no arming":                "D0 0306 00; D0 0306 02; 80 00 0306 00 ->; 80 02 0306 00 ->; 80 01 0306 00 ->",
		"no top":                   arm + both + "80 01 0306 00 -> 1:01; C0 0306 00 ->; A0 0306 00 ->",
		"no STACK_DEV":             arm + both + "90 01 0308 01; C0 0343 00 -> *; A0 0306 00 ->; B0 0003 01; C0 0003 00 -> 1:0A 0:0A",
		"a gap in the addresses":   arm + "D0 0306 00; D0 0306 02; 90 02 0308 03; C0 0343 00 -> *; C0 0306 00 -> 2:02",
		"two tops":                 arm + both + "D0 0308 01; C0 0306 00 -> 0:00",
		"another frame when armed": arm + "D0 0003 01; 80 00 0003 00 ->; join; D0 0306 01; 80 00 0003 00 -> 0:01; 80 01 0003 00 -> 1:0A",
		"surplus addresses":        arm + assign("0306", 36) + "90 01 0308 03; C0 0343 00 -> *; C0 0306 00 -> 1:01 0:00",
	} {
		t.Run(name, func(t *testing.T) { newRig(t, false, bq616, bq616).play("ping 2.2ms; wait 20ms; sync;" + script) })
	}
}

func TestTwoDevicesWithOneAddressCollide(t *testing.T) {
	addressed706(t, false, 4).play(`D0 0309 01; D0 0306 00; D0 0306 01; D0 0306 01; D0 0306 02
		80 01 0306 00 -> bad; 80 02 0306 00 -> 2:02; C0 0306 00 -> 2:02 bad`)
}

func TestNobodyAddsToAFrameWithABadCRC(t *testing.T) {
	bridgedRing(t).play("90 02 0336 01; A0 0306 00 -> 3:03 bad")
	addressed706(t, false, 3).play("90 01 0317 20; C0 0306 00 -> 2:02 bad")
}

func TestADamagedCommandIsFlaggedEverywhereAndNotRun(t *testing.T) {
	addressed706(t, false, 3).play("D1 0340 FFFF; !D0 0015 AA; C0 0015 00 -> 2:00 1:00 0:00; C0 0538 00 -> 2:10 1:10 0:04")
	bridgedRing(t).play(reverseBridged + assign("0307", 4) + "90 03 0308 03; B1 0331 FFFF; !B0 0003 01; A0 0531 00 -> 3:02 2:02 1:02")
}

func TestFrameDetails(t *testing.T) {
	lone(t, bq616).play(`97 00 0002 54 09 FF 01 02 03 04 05; 80 00 0002 07 -> 0:5409000102030405
		88 00 0500 00 -> 0:21
		90 00 0500 55; 80 00 0500 00 -> 0:21
		80 00 7000 01 -> 0:0000; 80 00 FFFF 00 -> 0:00; 80 00 0500 80 ->`)
	lone(t, bridge).play("80 00 2001 80 -> 0:14; 90 00 0308 03; 80 00 0308 00 -> 0:00; 80 00 0001 00 -> 0:00; 80 00 2004 01 -> 0:0334")
	if reply := lone(t, bq706).send("80 00 0000 7F"); len(reply) != 134 || reply[0] != 0x7F || crc(reply) != 0 {
		t.Errorf("a read of 128 bytes gives % X", reply)
	}
}

func TestReversingARing(t *testing.T) {
	t.Run("bridge", func(t *testing.T) {
		r := bridgedRing(t)
		r.play(reverseBridged + assign("0307", 4) + "D0 0308 02; 90 03 0308 03; A0 034B 00 -> 3:01 2:02 1:03")
		// Both sets of addresses exist now.
		r.play("90 00 0309 00; wait 100us; E0 0309 00; wait 100us; D0 0308 02; 90 03 0308 03; A0 034B 00 -> 3:03 2:02 1:01")
	})
	t.Run("bq79616", func(t *testing.T) {
		newRig(t, true, bq616, bq616, bq616).play("ping 2.2ms; wait 30ms; sync; D0 0309 01;" + assign("0306", 3) +
			"90 01 034B 01; 90 02 034B 02; 90 00 0309 80; wait 100us; E0 0309 80; wait 100us; D0 0309 81;" + assign("0307", 3) +
			"D0 0308 02; 90 00 0308 00; 90 02 0308 03; C0 0343 00 -> *; C0 034B 00 -> 2:01 1:02 0:00")
	})
	t.Run("bq78706", func(t *testing.T) {
		addressed706(t, true, 3).play("90 01 0015 01; 90 02 0015 02; D0 0309 80; wait 2ms; E0 0309 80; wait 10ms; D0 0308 00;" +
			dummies("B0") + "D0 0309 81;" + assign("0307", 3) + "90 02 0308 01; C0 0015 00 -> 2:01 1:02 0:00")
	})
}

func TestSkippedStepsOfReversing(t *testing.T) {
	for name, script := range map[string]string{
		"the stack is not turned": "B1 0331 FFFF; 90 00 0309 80; wait 1ms; A0 0306 00 ->; 90 00 0309 00; wait 1ms; A0 0531 00 -> 3:02 2:00 1:00",
		"no wait after turning":   "90 00 0309 80; E0 0309 80; wait 1ms; D0 0309 81;" + assign("0307", 4) + "80 01 0307 00 ->",
		"the old top is kept":     "90 00 0309 80; wait 1ms; E0 0309 80; wait 1ms; D0 0309 81;" + assign("0307", 4) + "90 03 0308 03; A0 0307 00 -> 1:01",
		"bit 7 is forgotten":      reverseBridged + assign("0307", 4) + "80 01 034B 00 -> 1:03; D0 0309 00; wait 1ms; 80 01 034B 00 -> 1:01",
	} {
		t.Run(name, func(t *testing.T) { bridgedRing(t).play(script) })
	}
}

func TestACutRingIsReadFromBothSides(t *testing.T) {
	for cut, want := range [][2]string{{"", "3:01 2:02 1:03"}, {"1:01", "2:02 1:03"}, {"2:02 1:01", "1:03"}, {"3:03 2:02 1:01", ""}} {
		r := bridgedRing(t)
		r.SetCut(cut, true)
		if cut < 3 {
			r.play("A0 034B 00 ->") // the top is out of reach
		}
		r.play(fmt.Sprintf("90 %02X 0308 03; A0 034B 00 -> %s;", cut, want[0]))
		r.play(reverseBridged + assign("0307", 4) + fmt.Sprintf("90 %02X 0308 03; A0 034B 00 -> %s;", 3-cut, want[1]))
	}
}

func TestAWakeToneStopsAtACut(t *testing.T) {
	r := newRig(t, true, bridge, bq706, bq706, bq706)
	r.SetCut(1, true)
	r.play("ping 2.7ms; wait 4ms; 90 00 0309 20; wait 40ms")
	r.modes(active, active, off, off)
	r.play("90 00 0309 80; wait 1ms; 90 00 0309 A0; wait 40ms")
	r.modes(active, active, active, active)
}

func TestReplyTiming(t *testing.T) {
	const us = time.Microsecond
	// The BQ79600's data sheet allows 6(n-1) + 100 us beyond the bytes' own time.
	for _, n := range []int{2, 8, 32} {
		r := addressed706(t, false, n+1)
		r.play("A0 0306 00 -> *")
		if wait := r.reply[0]; wait > time.Duration(6*(n-1)+100)*us || wait < time.Duration(2*4*n)*us {
			t.Errorf("%d devices begin to answer after %v", n, wait)
		}
	}
	r := bridgedRing(t)
	r.play("80 01 0306 00 -> 1:01")
	plain := r.reply
	r.play("90 00 2003 32; 90 01 0029 08; 80 01 0306 00 -> 1:01")
	if want := [2]time.Duration{plain[0] + 50*us, plain[1] + 50*us + 7*2*us}; r.reply != want {
		t.Errorf("with a hold-off of 50 bits and a gap of 2 us the reply spans %v, want %v", r.reply, want)
	}
}

func TestRunExecutesWholeCommandsInTurn(t *testing.T) {
	r := addressed706(t, false, 2)
	commands := slices.Concat(framed(t, "D0 0015 07"), framed(t, "C0 0015 00"), framed(t, "80 01 0306 00"), framed(t, "C0 0015 00")[:4])
	if got := describe(r.Run(r.now, commands, nil)); got != "1:07 0:07 1:01" {
		t.Errorf("got %q", got)
	}
}

func BenchmarkPollOf32Monitors(b *testing.B) {
	r := addressed706(b, false, 32)
	r.play("D0 0003 07; D0 0021 09; D0 0311 05; wait 2ms")
	commands := slices.Concat(framed(b, "C0 05B4 03"), framed(b, "D1 0022 2D05"), framed(b, "D0 0311 05"), framed(b, "C0 057E 19"))
	var replies []byte
	b.ReportAllocs()
	for b.Loop() {
		r.now = r.now.Add(50 * time.Millisecond)
		replies = r.Run(r.now, commands, replies[:0])
	}
}
