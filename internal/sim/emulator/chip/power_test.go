package chip_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/sim/emulator/chip"
)

const off, asleep, active = chip.Shutdown, chip.Sleep, chip.Active

func TestOnlyAPingOfTheChipsOwnLengthWakesIt(t *testing.T) {
	for kind, span := range map[*bq.Chip][2]int{
		bq616: {2000, 2500}, bridge: {2500, 3000}, bq706: {3000, 5000}, bq718: {3000, 5000},
	} {
		for micros, want := range map[int]chip.Mode{
			17: off, 275: off, span[0] - 1: off, span[0]: active, span[1]: active, span[1] + 1: off,
		} {
			t.Run(fmt.Sprint(kind.Name, "/", micros), func(t *testing.T) {
				r := newRig(t, false, kind)
				r.play(fmt.Sprintf("ping %dus", micros))
				r.modes(want)
			})
		}
	}
}

// A write takes 60 us and a read 70, and each counts when it ends.
func TestPowerSequences(t *testing.T) {
	for _, c := range []struct {
		name   string
		kind   *bq.Chip
		script string
	}{
		{"6 ms from shutdown", bq616, "ping 8ms; ping 2.2ms; wait 5.9ms; join; 80 00 0500 00 ->; join; 80 00 0500 00 -> 0:21"},
		{"3.5 ms from shutdown", bridge, "90 00 0309 08; ping 2.7ms; wait 3.4ms; 80 00 2001 00 ->; wait 50us; 80 00 2001 00 -> 0:14"},
		{"6.5 to 9 ms from shutdown", bq706, "90 00 0309 08; ping 4ms; wait 6.4ms; join; 80 00 030A 00 ->; wait 2.3ms; join; 80 00 030A 00 -> 0:01"},
		{"a wake resets an active chip in 1 ms", bq616, "90 00 0003 01; ping 2.2ms; wait 900us; join; 80 00 0003 00 ->; join; 80 00 0003 00 -> 0:0A"},
		{"a wake from sleep takes 600 us", bridge, "90 00 2003 07; 90 00 0309 04; ping 2.7ms; wait 500us; 80 00 2003 00 ->; 80 00 2003 00 -> 0:00"},
		{"a soft reset takes 1 ms", bq616, "90 00 0003 01; 90 00 0309 02; wait 900us; join; 80 00 0003 00 ->; join; 80 00 0003 00 -> 0:0A"},
		{"a soft reset takes 600 us", bridge, "90 00 0309 02; wait 500us; 80 00 2001 00 ->; 80 00 2001 00 -> 0:14"},
		{"sleep keeps registers, and ends in 230 us", bq616, `90 00 0003 01; 90 00 0309 04; 80 00 0003 00 ->
			ping 275us; wait 150us; 80 00 0003 00 ->; 80 00 0003 00 -> 0:01
			90 00 0309 04; ping 275us; wait 160us; 80 00 0003 00 -> 0:01`},
		{"sleep ends in 260 us", bridge, "90 00 0309 04; ping 275us; wait 180us; 80 00 2001 00 ->; 80 00 2001 00 -> 0:14"},
		{"only a wake is heard in shutdown", bq616, "90 00 0309 08; ping 275us; wait 10ms; join; 80 00 0500 00 ->; ping 40ms; ping 2.2ms; wait 6ms; join; 80 00 0500 00 -> 0:21"},
		{"a hardware reset lasts 75 ms", bq616, "ping 36ms; wait 72ms; ping 2.2ms; wait 10ms; join; 80 00 0500 00 ->; ping 2.2ms; wait 6ms; join; 80 00 0500 00 -> 0:21"},
		{"the combined ping lasts 45 ms", bq706, "ping 45ms; wait 40ms; ping 4ms; wait 10ms; join; 80 00 030A 00 ->; ping 4ms; wait 9ms; join; 80 00 030A 00 -> 0:01"},
		{"comm clear sets two flags", bq616, "90 00 0332 FF; 80 00 0530 00 -> 0:00; ping 17us; 80 00 0530 00 -> 0:03"},
		{"comm clear sets two flags", bridge, "90 00 2030 FF; 80 00 2104 00 -> 0:00; ping 17us; 80 00 2104 00 -> 0:03"},
		{"no timeout by default", bq616, "wait 3h; 80 00 0536 00 -> 0:10"},
		{"a short timeout only flags", bq616, "90 00 0019 10; wait 99ms; 80 00 0536 00 -> 0:10; wait 100ms; 80 00 0536 00 -> 0:14"},
		{"a long timeout sleeps", bq616, "90 00 0019 02; wait 2s; 80 00 0536 00 ->; ping 275us; wait 1ms; 80 00 0536 00 -> 0:18"},
		{"or shuts down", bq616, "90 00 0019 0A; wait 2s; ping 275us; wait 1ms; join; 80 00 0536 00 ->; join; 80 00 0536 00 ->"},
		{"a damaged frame is no sign of life", bq616, "90 00 0019 02; wait 1.5s; !80 00 0536 00 ->; wait 1s; 80 00 0536 00 ->"},
		{"a fault after 10 s", bridge, "90 00 2030 FF; wait 9.9s; 80 00 2102 00 -> 0:00; wait 10s; 80 00 2102 00 -> 0:04; 80 00 2100 00 -> 0:02"},
	} {
		t.Run(c.kind.Name+": "+c.name, func(t *testing.T) { lone(t, c.kind).play(c.script) })
	}
}

func TestABridgeLeftAloneSleepsAndThenShutsDown(t *testing.T) {
	r := lone(t, bridge)
	for _, step := range []struct {
		wait time.Duration
		want chip.Mode
	}{{59 * time.Second, active}, {2 * time.Second, asleep}, {58 * time.Second, asleep}, {2 * time.Second, off}} {
		r.now = r.now.Add(step.wait)
		r.modes(step.want)
	}
	r = lone(t, bridge)
	r.play("90 00 2005 00; wait 3h; 80 00 2001 00 -> 0:14")
}

func TestWhichPingsGoUpTheChain(t *testing.T) {
	r := newRig(t, false, bq616, bq616, bq616)
	r.play("ping 2.2ms; wait 30ms; sync; D0 0309 01; D0 0306 00; D0 0306 01; D0 0306 02; 90 02 0308 03; 80 02 0306 00 -> 2:02")
	// DRST everywhere, FCOMM_DET on all but the top, and COMMCLR_DET on the base.
	r.play("C0 0536 00 -> 2:10 1:10 0:10; C0 0530 02 -> 2:00??00 1:00??08 0:020008; C0 052C 01 -> 2:6012 1:6012 0:6012")
	r.play("D0 0309 04")
	r.modes(asleep, asleep, asleep)
	r.play("ping 275us; wait 5ms; D0 0343 00; C0 0343 00 -> *; C0 0306 00 -> 2:02 1:01 0:00; ping 8ms")
	r.modes(off, active, active)

	for kind, ping := range map[*bq.Chip]string{bridge: "ping 2.7ms", bq706: "ping 4ms"} {
		r = newRig(t, false, kind, bq706, bq706)
		r.play(ping + "; wait 1s")
		r.modes(active, off, off)
		r.play("90 00 0309 20; wait 23.2ms; sync; D0 0309 01; D0 0306 00; D0 0306 01; D0 0306 02; 80 02 0306 00 -> 2:02")
		r.play("D0 0309 04; ping 275us; wait 10ms")
		r.modes(active, asleep, asleep)
		r.play("90 00 0309 10; wait 10ms; D0 0343 00; 80 02 0306 00 -> 2:02")
	}
}

func TestAHostThatDoesNotWaitForTheWakeMissesTheUpperDevices(t *testing.T) {
	r := newRig(t, false, bridge, bq706, bq706)
	r.play(`ping 2.7ms; wait 4ms; 90 00 0309 20; wait 11.6ms
		sync; D0 0309 01; D0 0306 00; D0 0306 01; D0 0306 02; wait 1s; 80 01 0306 00 -> 1:01; 80 02 0306 00 ->`)
}

func TestABridgeShutDownByPingNeedsTwoWakes(t *testing.T) {
	for wakes, want := range map[string]string{
		"ping 2.7ms":                         "",
		"ping 2.7ms; ping 2.7ms":             "",
		"ping 2.7ms; wait 3.5ms; ping 2.7ms": "1:21",
	} {
		r := newRig(t, false, bridge, bq616)
		r.play("ping 2.7ms; wait 4ms; ping 12.5ms")
		r.modes(off)
		r.play(wakes + "; wait 4ms; 80 00 2001 00 -> 0:14; 90 00 0309 20; wait 12ms; sync; join; D0 0306 01; 80 01 0500 00 -> " + want)
	}
}

func TestShutdownAndResetTonesReachOnlyTheNextDevice(t *testing.T) {
	for _, order := range []string{"90 00 0309 40", "90 00 030A 02"} {
		r := newRig(t, false, bq616, bq616, bq616)
		r.play("ping 2.2ms; wait 30ms; D0 0309 01; D0 0306 00; D0 0306 01; D0 0306 02; " + order)
		r.modes(active, off, active)
	}
}

func TestTheFirmwaresRecoveryOfASilentDevice(t *testing.T) {
	for wait, want := range map[string]chip.Mode{"50ms": active, "10ms": off} {
		r := addressed706(t, false, 3)
		r.play("90 01 0309 40; wait " + wait + "; 90 01 0309 20; wait 10ms")
		r.modes(active, active, want)
	}
}

func TestABrownoutLosesTheAddressAndTheResults(t *testing.T) {
	r := addressed706(t, false, 3)
	r.play("D0 0311 05; D1 0340 FFFF; wait 2ms")
	r.chips[2].Brownout(r.now)
	r.play("wait 2ms; C0 0306 00 ->; sync; D0 0309 01; D0 0306 00; D0 0306 01; D0 0306 02; 90 02 0308 01; C0 0343 00 -> *")
	r.play("C0 053D 00 -> 2:04 1:00 0:00; C0 0596 01 -> 2:FFFF 1:8??? 0:8???")
}
