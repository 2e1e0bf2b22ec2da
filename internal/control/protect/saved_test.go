package protect_test

import (
	"bytes"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/control/protect"
	"github.com/rackbms/rackbms/internal/rack"
)

func fixture(tb testing.TB) []byte {
	tb.Helper()
	data, err := os.ReadFile("testdata/state-v1.json")
	if err != nil {
		tb.Fatal(err)
	}
	return data
}

func stored(data []byte) option { return from(protect.Saved{Exists: true, Data: data}) }

func TestVersion1IsRead(t *testing.T) {
	r := newRig(t, stored(fixture(t)))
	r.stays(rack.LockedOut, sec)
	want(t, "the lockout", r.Alarms()[0], rack.Alarm{
		Code: rack.CellOvervoltage, Level: rack.Lockout, Place: oneBMU.AtCell(17),
		Value: 3.95, Threshold: 3.9, Unit: "V", Latched: true,
	})
	want(t, "the trip", r.Alarms()[1].Code, rack.CellStale)
	want(t, "the state written back", string(r.Saved().Data), strings.ReplaceAll(string(fixture(t)), "\r", ""))
	r.do(rack.Unlock)
	r.stays(rack.Standby, sec)
}

func TestARestartIsNoReset(t *testing.T) {
	r := connected(t)
	before := r.Revision()
	r.silentCells[3] = true
	r.reach(rack.Tripped, 3*sec)
	want(t, "a new revision", r.Revision() != before, true)
	r.silentCells[3] = false
	r.restart()
	r.stays(rack.Tripped, 5*sec)
	before = r.Revision()
	r.do(rack.Reset)
	want(t, "a new revision", r.Revision() != before, true)
	r.restart()
	r.reach(rack.Connected, 2*sec)

	r.do(rack.Disconnect)
	r.restart()
	r.stays(rack.Standby, 5*sec)
}

func TestADamagedStateLocksOut(t *testing.T) {
	good := bytes.TrimSpace(fixture(t))
	damaged := [][]byte{nil, {}, []byte("{}"), []byte("null"), make([]byte, 512), []byte(`{"version":1}`), append(bytes.Clone(good), good...)}
	for i := range good {
		flipped := bytes.Clone(good)
		flipped[i] ^= 0x04
		damaged = append(damaged, good[:i], flipped)
	}
	for _, data := range damaged {
		r := newRig(t, stored(data))
		if r.State() != rack.LockedOut || r.Alarms()[0].Code != rack.StateDamaged {
			t.Fatalf("%q gave %s with %v", data, r.State(), r.Alarms())
		}
	}

	r := newRig(t, stored(nil))
	r.restart() // storing the state again does not clean it
	r.refuses(rack.Reset, "state-damaged")
	r.do(rack.Unlock)
	r.reach(rack.Connected, 2*sec)
}

func TestANewerStateIsNamed(t *testing.T) {
	r := newRig(t, stored([]byte(`{"version":2,"state":[]}`)))
	r.refuses(rack.Connect, "version 2, from a newer rackbms")
}

func TestARackThatCannotStoreATripDoesNotClose(t *testing.T) {
	r := newRig(t)
	r.readings.Faults.Set(rack.StateUnsaved, "the disk is read-only")
	r.step()
	r.stays(rack.Standby, 5*sec)
	r.refuses(rack.Connect, "read-only")

	r.readings.Faults.Set(rack.StateUnsaved, "")
	r.reach(rack.Precharge, sec)
	r.readings.Faults.Set(rack.StateUnsaved, "the disk is read-only")
	r.reach(rack.Standby, sec)

	r.readings.Faults.Set(rack.StateUnsaved, "")
	r.reach(rack.Connected, time.Minute)
	r.readings.Faults.Set(rack.StateUnsaved, "the disk is read-only")
	r.stays(rack.Connected, 5*sec)
	r.wantLimits(140*amp, 140*amp)

	r.volts[4] = 2400 * mV
	r.reach(rack.Tripped, 5*sec)
	r.opens(2 * sec)
	r.refuses(rack.Recover, "read-only")
}

func FuzzSaved(f *testing.F) {
	f.Add(fixture(f))
	f.Add([]byte(`{"version":1,"crc32":0,"state":null}`))
	f.Fuzz(func(t *testing.T, data []byte) {
		r := newRig(t, stored(data))
		state := r.State()
		r.restart()
		want(t, "the state after storing it again", r.State(), state)
	})
}
