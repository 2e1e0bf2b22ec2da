package protect_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/control/protect"
	"github.com/rackbms/rackbms/internal/rack"
)

// journal lists the alarms' events so far, and forgets them.
func (r *rig) journal() string {
	var entries []string
	for _, e := range r.events {
		if sign, ok := map[rack.EventKind]string{rack.AlarmRaised: "+", rack.AlarmCleared: "-"}[e.Kind]; ok {
			entries = append(entries, sign+e.Alarm.Level.String())
		}
	}
	r.events = nil
	return strings.Join(entries, " ")
}

// stores reports whether doing something gives a new state to store.
func (r *rig) stores(do func()) bool {
	before := r.Revision()
	do()
	return r.Revision() > before
}

func TestAnAlarmsLife(t *testing.T) {
	r := connected(t, fiveMonitors)
	set := func(millivolts rack.Voltage) func() {
		return func() {
			r.volts[30] = millivolts * mV
			r.run(sec)
		}
	}
	shown := func() string {
		a := r.alarm(rack.CellOvervoltage)
		return fmt.Sprint(a.Level, " ", a.Value, " ", a.Latched)
	}
	want(t, "whether a notice is stored", r.stores(set(3620)), false)
	set(3610)()
	want(t, "a notice, which follows the value", shown(), "notify 3.61 false")
	began := r.now
	want(t, "whether a trip is stored", r.stores(set(3700)), true)
	want(t, "whether it is stored again", r.stores(set(3720)) || r.stores(set(3660)), false)
	want(t, "a trip, which keeps the worst", shown(), "trip 3.72 false")
	want(t, "its time", r.alarm(rack.CellOvervoltage).Raised, began.Add(150*ms))
	set(3590)()
	want(t, "the latch", shown(), "trip 3.72 true")
	want(t, "whether the reset is stored", r.stores(func() { r.do(rack.Reset) }), true)
	want(t, "what is left", shown(), "notify 3.59 false")
	set(3300)()
	want(t, "the journal", r.journal(), "+notify -notify +trip -trip +notify -notify")
	r.readings.Faults.Raise(rack.LinkDegraded, rack.Place{}, "")
	a := r.raises(rack.LinkDegraded, rack.Notify, sec)
	want(t, "a condition's figures", fmt.Sprint(a.Value, a.Threshold, a.Unit), "0 0")
}

func TestEveryCellBeyondAThresholdHasItsAlarmButOnlyALiveOne(t *testing.T) {
	r := connected(t, fiveMonitors)
	r.volts[0], r.volts[1], r.volts[2], r.volts[3] = 2600*mV, 2640*mV, 2620*mV, 2620*mV
	r.step()
	r.silentCells[3], r.tamper = true, func(in *rack.Readings) { in.Cells[3].Status = rack.Faulty }
	r.run(sec)
	var cells []rack.Cell
	for _, a := range r.Alarms() {
		if a.Code == rack.CellUndervoltage {
			cells = append(cells, a.Place.Cell)
		}
	}
	want(t, "the cells", fmt.Sprint(cells), "[1 2]")
}

func TestACrowdThatThinsLeavesRoomInTheList(t *testing.T) {
	r := connected(t)
	fill(r.volts[:20], 3610*mV)
	r.run(sec)
	want(t, "the count of alarms", len(r.Alarms()), 16)
	want(t, "an acknowledgement", r.attend(rack.AlarmRequest{Command: rack.Acknowledge}), nil)
	want(t, "its entry's end", strings.HasSuffix(r.events[len(r.events)-1].Detail, "; 8 more"), true)
	fill(r.volts[:10], 3300*mV)
	r.run(sec)
	want(t, "the count afterwards", len(r.Alarms()), 10)
}

func TestAnAlarmAboutTheRackStaysOneAsItsPlaceMoves(t *testing.T) {
	r := connected(t, fiveMonitors)
	for n := range 12 {
		fill(r.volts, 3300*mV)
		r.volts[n] = 2990 * mV
		r.run(sec)
	}
	want(t, "the cell", r.raises(rack.VoltageSpread, rack.Notify, 0).Place.Cell, 12)
}

func TestOneSampleDoesNotTripTheWholeRacksVoltage(t *testing.T) {
	for code, c := range map[rack.Code][2]rack.Voltage{rack.RackOvervoltage: {3599, 3640}, rack.RackUndervoltage: {2601, 2560}} {
		r := connected(t, fiveMonitors)
		r.readings.Expiry.Cell = time.Minute
		fill(r.volts, c[0]*mV)
		r.volts[30] = c[1] * mV
		r.step()
		r.silentCells[31] = true
		r.stays(rack.Connected, sec)
		r.silentCells[31] = false
		r.raises(code, rack.Trip, protect.Period)
	}
}

func TestWhatCanBeShelved(t *testing.T) {
	r := connected(t, fiveMonitors)
	outcome := func(c rack.Command, code rack.Code, d time.Duration) string {
		if err := r.attend(rack.AlarmRequest{Command: c, Code: code, For: d}); err != nil {
			return err.Error()
		}
		return r.events[len(r.events)-1].Detail
	}
	says := func(got, part string) { t.Helper(); want(t, got, strings.Contains(got, part), true) }
	r.readings.Faults.Raise(rack.LinkDegraded, rack.Place{BMU: 1}, "")
	r.readings.Faults.Raise(rack.BMULost, rack.Place{BMU: 1}, "")
	r.run(sec)
	says(outcome(rack.Shelve, rack.BMULost, sec), "only a notice can be shelved")
	says(outcome(rack.Shelve, rack.OpenWire, sec), "no such alarm")
	says(outcome(rack.Shelve, rack.LinkDegraded, 0), "above zero")
	says(outcome(rack.Unshelve, rack.LinkDegraded, 0), "no such alarm is shelved")
	want(t, "the entry", outcome(rack.Shelve, "", 168*time.Hour), "link-degraded at BMU 1, for 168h0m0s")
	want(t, "whether a notice's acknowledgement is stored", r.stores(func() { outcome(rack.Acknowledge, "", 0) }), false)

	r.readings.Faults.ClearAll(rack.BMULost)
	r.volts[0] = 3610 * mV
	r.run(sec)
	r.now = r.now.Add(10 * ms)
	outcome(rack.Shelve, rack.CellOvervoltage, sec)
	want(t, "the end of a second shelving", r.alarm(rack.CellOvervoltage).ShelvedUntil, r.now.Add(sec))
	r.run(sec)
	want(t, "shelved at its end", r.alarm(rack.CellOvervoltage).ShelvedUntil, 0)
	want(t, "the first still shelved", r.alarm(rack.LinkDegraded).ShelvedUntil != 0, true)

	outcome(rack.Shelve, rack.CellOvervoltage, time.Hour)
	r.volts[0] = 3700 * mV
	r.step()
	r.volts[0] = 3610 * mV
	r.run(sec)
	want(t, "shelved after it nearly tripped", r.alarm(rack.CellOvervoltage).ShelvedUntil, 0)
}

func TestAnAcknowledgementDoesNotCoverTheNextTrip(t *testing.T) {
	r := connected(t, fiveMonitors)
	acknowledge := func() { want(t, "the outcome", r.attend(rack.AlarmRequest{Command: rack.Acknowledge}), nil) }
	r.volts[0] = 3700 * mV
	r.run(sec)
	want(t, "whether it is stored, and stored again", [2]bool{r.stores(acknowledge), r.stores(acknowledge)}, [2]bool{true, false})
	r.volts[0] = 3590 * mV
	r.step()
	r.do(rack.Reset)
	r.volts[0] = 3700 * mV
	want(t, "acknowledged", r.raises(rack.CellOvervoltage, rack.Trip, sec).Acknowledged, false)
}

func TestTheFirstCauseIsTheOneThatBeganFirst(t *testing.T) {
	for name, c := range map[string]struct {
		causes func(*rig)
		first  rack.Code
	}{
		"of two that trip together": {func(r *rig) {
			r.temps[0] = 70 * deg
			r.run(400 * ms)
			r.volts[0] = 3700 * mV
		}, rack.Overtemperature},
		"the more serious of two that begin together": {func(r *rig) { r.volts[0], r.volts[1] = 3700*mV, 1900*mV }, rack.CellUndervoltage},
		"a fault that latched and has gone since": {func(r *rig) {
			r.silentCells[1] = true
			r.run(3 * sec)
			r.readings.Faults.Raise(rack.LinkLost, rack.Place{}, "")
			r.run(3 * sec)
			r.readings.Faults.ClearAll(rack.LinkLost)
		}, rack.LinkLost},
		"not a fault that passed without a trip": {func(r *rig) {
			r.silentCells[1] = true
			r.run(3 * sec)
			r.readings.Faults.Raise(rack.LinkLost, rack.Place{}, "")
			r.run(sec)
			r.readings.Faults.ClearAll(rack.LinkLost)
		}, rack.CellStale},
		"a fault that is set not to trip, if the readings stopped with it": {func(r *rig) {
			r.reconfigure(func(s *protect.Settings) { s.Alarms.BalanceFault.Level = rack.Notify })
			r.readings.Faults.Raise(rack.BalanceFault, r.topology.AtCell(1), "")
			r.silentCells[1] = true
			r.run(3 * sec)
		}, rack.BalanceFault},
		"not a fault of another BMU": {func(r *rig) {
			r.silentCells[1] = true
			r.run(3 * sec)
			r.readings.Faults.Raise(rack.BMULost, rack.Place{BMU: 2}, "")
		}, rack.CellStale},
	} {
		r := connected(t, shaped(rack.Topology{BMUs: 2, DeviceCells: []int{8}, DeviceSensors: 1}))
		c.causes(r)
		r.run(sec)
		want(t, "the first cause: "+name, r.firstCauses(), string(c.first))
	}
}

func TestALatchFromTheReleaseIsItsOwnFirstCauseAndIsRaisedAtTheStart(t *testing.T) {
	saved := protect.Saved{Exists: true, Data: protect.WithStateDamaged(protect.NothingLatched(), "why"),
		LoadedAt: rack.Instant(time.Hour)}
	a := protect.New(protect.DefaultSettings("", 0), oneBMU, complete, saved).Alarms()[0]
	want(t, "first", a.First, true)
	want(t, "its time", a.Raised, saved.LoadedAt)
	saved.Exists = false
	want(t, "the state with data alone", protect.New(protect.DefaultSettings("", 0), oneBMU, complete, saved).State(), rack.LockedOut)
}

func TestTheLastWordOutlivesARestart(t *testing.T) {
	r := connected(t, fiveMonitors)
	disconnect := func() { r.do(rack.Disconnect) }
	want(t, "whether a disconnect is stored, and a second", [2]bool{r.stores(disconnect), r.stores(disconnect)}, [2]bool{true, false})
	r.reach(rack.Standby, sec)
	r.do(rack.Connect)
	r.reach(rack.Connected, 2*sec)
	want(t, "whether a quiet second is stored", r.stores(func() { r.run(sec) }), false)
	r.restart()
	r.reach(rack.Connected, 2*sec)

	disconnect()
	r.volts[0] = 2400 * mV
	r.run(sec)
	r.restart()
	r.run(sec)
	r.do(rack.Recover)
	want(t, "the reason", r.Limits().Charge.Reason, "precharge")
	r.volts[0] = 2900 * mV
	r.run(2 * sec)
	r.do(rack.Reset) // which leaves it connected
	r.restart()
	r.reach(rack.Connected, 2*sec)
	disconnect()
	want(t, "the reason", r.Limits().Charge.Reason, "disconnecting")
}

func TestAResetGoesByTheCausesOfItsOwnLatches(t *testing.T) {
	r := connected(t, fiveMonitors)
	r.temps[0] = 70 * deg
	r.run(sec)
	r.restart()
	r.step()
	r.refuses(rack.Reset, "the cause remains") // though its delay has not run again
	r.temps[0], r.volts[0] = 25*deg, 3700*mV
	r.step()
	r.now = r.now.Add(10 * ms)
	r.do(rack.Reset) // one high sample is no trip
	want(t, "the time of its event", r.events[len(r.events)-1].At, r.now)
}

func TestCommandsDoNotRunADelayBack(t *testing.T) {
	r := newRig(t, fiveMonitors, manual)
	r.temps[0] = 70 * deg
	r.run(500 * ms)
	r.temps[0] = 25 * deg
	r.step()
	for range 100 {
		r.do(rack.Disconnect)
	}
	r.temps[0] = 70 * deg
	want(t, "the time to trip", r.reach(rack.Tripped, sec), 100*ms)
}

func TestARecoveryCanFollowARestartBeforeTheCauseIsSeenAgain(t *testing.T) {
	r := connected(t, fiveMonitors)
	r.volts[0] = 2400 * mV
	r.run(sec)
	r.volts[0] = 2900 * mV
	r.restart()
	r.step()
	r.do(rack.Recover)
	r.stays(rack.Recovering, 2*sec)
	r.wantLimits(14*amp, 0)
}
