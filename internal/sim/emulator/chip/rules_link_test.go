package chip_test

import (
	"bytes"
	"slices"
	"testing"
	"time"

	"github.com/rackbms/rackbms/bq"
)

// These tests follow the data sheets' rules for the daisy chain, R1 to R5 in docs/hardware.md.

// eachMonitor runs a script on a ring of three woken monitors behind a bridge, for every chip.
// Each knows TOP_STACK as 0308 = 03, and has a spare register at 034B.
func eachMonitor(t *testing.T, name, script string) {
	t.Helper()
	for _, kind := range []*bq.Chip{bq616, bq706, bq718} {
		t.Run(kind.Name+": "+name, func(t *testing.T) {
			newRig(t, true, bridge, kind, kind, kind).play("ping 2.75ms; wait 3.5ms; 90 00 0309 20; wait 35ms;" + script)
		})
	}
}

var (
	addressing = "D0 0309 01;" + assign("0306", 4) + "D0 0308 02; 90 03 0308 03;"
	addressed  = dummies("B0") + addressing + dummies("A0")
)

func TestR1TheTopPassesNothingOn(t *testing.T) {
	eachMonitor(t, "a top hides what is beyond it", addressed+`90 01 0308 03; 80 02 0306 00 ->; D0 034B 07
		90 01 0308 02; A0 034B 00 -> 3:00 2:00 1:07`)
	eachMonitor(t, "a broadcast clears only the nearest top", addressed+`90 02 0308 03; 90 01 0308 03
		D0 0308 00; 80 02 0306 00 -> 2:02; 80 03 0306 00 ->; D0 0308 00; 80 03 0306 00 -> 3:03`)
	const turn = "90 00 0309 80; wait 100us; D0 0308 00; E0 0309 80; wait 100us;"
	south := "D0 0309 81;" + assign("0307", 4)
	eachMonitor(t, "the old top of a reversed ring", addressed+turn+south+"80 01 0307 00 -> 1:01; 80 02 0307 00 ->")
	eachMonitor(t, "the old top is cleared", addressed+turn+"D0 0308 00; D0 0308 00;"+south+"80 03 0307 00 -> 3:03")
	eachMonitor(t, "a top sends no tone", addressed+`90 03 034B 07; 90 02 0308 03; 90 02 0309 20; wait 30ms
		90 02 0308 02; 80 03 034B 00 -> 3:07`)
}

func TestR2UnaddressedItTakesOnlyBroadcastWrites(t *testing.T) {
	// The chips' default addresses are 0 and 1.
	eachMonitor(t, "no read", dummies("B0")+"80 00 0306 00 -> 0:00; 80 01 0306 00 ->; D0 0308 03; A0 0306 00 ->; A0 0306 00 ->")
	eachMonitor(t, "no other write", dummies("B0")+"D0 0308 02; D0 034B 01; 90 00 034B 02; 90 01 034B 03; B0 034B 04;"+
		addressing+dummies("A0")+"A0 034B 00 -> 3:01 2:01 1:01")
	eachMonitor(t, "each direction has its address", addressed+`D0 0308 02; 90 00 0309 80; wait 1ms; E0 0309 80; wait 1ms
		80 00 0307 00 -> 0:00; 80 01 0307 00 ->`)
	newRig(t, false, bq616).play("ping 2.2ms; wait 10ms; 80 00 0306 00 ->; 80 01 0306 00 ->")

	// TI's firmware has an unaddressed BQ78706 base wake the others.
	r := newRig(t, false, bq706, bq706)
	r.play("ping 4ms; wait 12ms; 80 00 0306 00 ->; wait 1ms; 90 00 0309 20; wait 12ms")
	r.modes(active, active)
}

func TestR3FramesAreLostUntilTheReceiversAreInSync(t *testing.T) {
	eachMonitor(t, "no dummy writes", addressing+"80 01 0306 00 ->; 80 03 0306 00 ->")
	eachMonitor(t, "no dummy reads", dummies("B0")+addressing+"A0 0306 00 ->; A0 0306 00 -> 3:03 2:02 1:01")
	eachMonitor(t, "both", addressed+"A0 0306 00 -> 3:03 2:02 1:01")
	eachMonitor(t, "after a soft reset", addressed+"90 01 0309 02; wait 10ms;"+addressing+"80 01 0306 00 ->")
	const nap = "B0 0309 04; 90 00 0309 10; wait 10ms;"
	eachMonitor(t, "after sleep", addressed+nap+"B0 034B 07; A0 034B 00 ->; A0 034B 00 -> 3:00 2:00 1:00")
	eachMonitor(t, "one of each after sleep", addressed+nap+"B0 0343 00; A0 0343 00 -> *; B0 034B 07; A0 034B 00 -> 3:07 2:07 1:07")

	// The lost frames leave a communication fault to be cleared.
	bridgedRing(t).play("A0 0531 00 -> 3:20 2:20 1:20; B1 0331 FFFF; A0 0531 00 -> 3:00 2:00 1:00")
}

func TestR4ASoftResetResetsEveryDeviceAbove(t *testing.T) {
	eachMonitor(t, "north", addressed+`B0 034B 07; 90 02 0309 02; wait 10ms;`+dummies("B0")+`80 01 034B 00 -> 1:07
		80 03 034B 00 ->;`+addressed+"A0 034B 00 -> 3:00 2:00 1:07")
	eachMonitor(t, "it wakes one that was shut down", addressed+"90 03 0309 08; 90 02 0309 02; wait 20ms;"+
		addressed+"80 03 0306 00 -> 3:03")
}

func TestR5OneReadAtATime(t *testing.T) {
	commClear := func(h *host) { h.pulse(17 * time.Microsecond) }
	for name, overlap := range map[string]func(h *host, long, short []byte){
		"a second read": func(h *host, long, short []byte) { h.expect("3:21 2:21 1:21", long, short) },
		"a read after one that nobody answers": func(h *host, _, short []byte) {
			h.expect("", framed(t, "80 09 0500 00"), short)
		},
		"a comm clear": func(h *host, long, _ []byte) {
			h.exchange(long, 0)
			commClear(h)
			h.expect("3:21 2:21 1:21")
		},
	} {
		t.Run(name, func(t *testing.T) {
			connect(bridgedRing(t), func(h *host) {
				short := framed(t, "80 01 0500 00")
				overlap(h, framed(t, "A0 0500 00"), short)
				h.expect("", short)
				commClear(h)
				h.expect("1:21", short)
			})
		})
	}
	t.Run("padding, for a base without a comm clear", func(t *testing.T) {
		connect(lone(t, bq706), func(h *host) {
			read := framed(t, "80 00 0306 00")
			h.expect("0:00", slices.Concat(read, read))
			h.expect("", read)
			h.expect("0:00", bytes.Repeat([]byte{0xFF}, 14), read)
		})
	})
}
