package protect_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/control/protect"
	"github.com/rackbms/rackbms/internal/rack"
)

// fourSensors has two on each of two monitors, one of them wired directly.
var fourSensors = shaped(rack.Topology{BMUs: 1, DeviceCells: []int{8, 8}, DeviceSensors: 1, DirectSensors: 1})

var thermistorsMayFail = with(func(s *protect.Settings) {
	s.Alarms.ThermistorFault.Level, s.Alarms.MuxFault.Level = rack.Notify, rack.Notify
})

// lose gives sensors a status, and raises a fault for each unless the code is empty.
func (r *rig) lose(status rack.Status, code rack.Code, sensors ...rack.Sensor) {
	for _, s := range sensors {
		r.silentSensors[int(s)], r.readings.Sensors[s-1].Status = true, status
		if code != "" {
			r.readings.Faults.Raise(code, r.topology.AtSensor(s), "")
		}
	}
}

func TestWhichLostSensorsTheRackCannotDoWithout(t *testing.T) {
	for name, c := range map[string]struct {
		lose  func(*rig)
		stale rack.Sensor
	}{
		"a masked one":                 {func(r *rig) { r.lose(rack.Masked, "", 2) }, 0},
		"an open one on each monitor":  {func(r *rig) { r.lose(rack.Faulty, rack.ThermistorFault, 1, r.topology.SensorOf(2, 2)) }, 0},
		"one behind a bad multiplexer": {func(r *rig) { r.lose(rack.Faulty, rack.MuxFault, 1) }, 0},
		"one that no fault explains":   {func(r *rig) { r.lose(rack.Faulty, "", 2) }, 2},
		"silent ones beside an open one": {func(r *rig) {
			r.lose(rack.Faulty, rack.ThermistorFault, 1)
			r.lose(rack.Good, "", 3, 4)
		}, 3},
		"all of the last monitor's": {func(r *rig) {
			r.lose(rack.Faulty, rack.ThermistorFault, r.topology.SensorOf(2, 1), r.topology.SensorOf(2, 2))
		}, -1},
	} {
		r := connected(t, fourSensors, thermistorsMayFail)
		c.lose(r)
		r.run(5 * sec)
		if c.stale < 0 {
			c.stale = r.topology.SensorOf(2, 1)
		}
		want(t, "the stale sensor with "+name, r.alarm(rack.SensorStale).Place.Sensor, c.stale)
		want(t, "connected with "+name, r.State() == rack.Connected, c.stale == 0)
	}
}

func TestASensorThatIsLostInAlarmKeepsItsAlarm(t *testing.T) {
	for name, c := range map[string]struct {
		celsius rack.Temperature
		code    rack.Code
		kept    rack.Level
	}{
		"warm":     {52, rack.Overtemperature, rack.Notify},
		"hot":      {65, rack.Overtemperature, rack.Trip},
		"chilly":   {1, rack.Undertemperature, 0},
		"freezing": {-25, rack.Undertemperature, rack.Trip},
	} {
		r := connected(t, fourSensors, thermistorsMayFail)
		r.Waive(rack.TemperatureRise, true)
		r.temps[3] = c.celsius * deg
		r.run(sec)
		r.lose(rack.Faulty, rack.ThermistorFault, 4)
		r.run(3 * sec)
		want(t, "the level when lost while "+name, r.alarm(c.code).Level, c.kept)
		if c.kept == 0 {
			r.stays(rack.Connected, sec)
			continue
		}
		want(t, "whether it counts as gone", r.alarm(c.code).Latched, false)
		r.wantDetail(name, rack.SensorStale, "was in alarm when it was lost")
		r.refuses(rack.Reset, "the cause remains")
		r.restart()
		r.lose(rack.Faulty, rack.ThermistorFault, 4)
		r.run(sec)
		r.refuses(rack.Reset, "sensor-stale")
		r.lose(rack.Masked, "", 4)
		r.run(sec)
		r.do(rack.Reset)
	}
}

func TestAChatteringThermistorTripsOnlyIfItIsMostlyOpen(t *testing.T) {
	for open, state := range map[time.Duration]rack.State{400 * ms: rack.Connected, 700 * ms: rack.Tripped} {
		r := connected(t, fourSensors)
		for range 15 {
			r.readings.Faults.Raise(rack.ThermistorFault, r.topology.AtSensor(1), "")
			r.run(open)
			r.readings.Faults.ClearAll(rack.ThermistorFault)
			r.run(sec - open)
		}
		want(t, fmt.Sprint("the state when open for ", open, " in each second"), r.State(), state)
	}
}

func TestALostVoltageIsBlamedOnWhatMeasuresIt(t *testing.T) {
	for meter, code := range map[bool]rack.Code{true: rack.MeterFault, false: rack.CurrentSensorFault} {
		for _, lose := range []func(*rack.Readings){
			func(in *rack.Readings) { in.Pack.Status = rack.Unread }, func(in *rack.Readings) { in.Bus.Status = rack.Unread },
		} {
			r := connected(t, fourSensors, having(func(h *protect.Hardware) { h.Meter = meter }))
			r.tamper = lose
			r.raises(code, rack.Trip, 3*sec)
			want(t, "the count of alarms", len(r.Alarms()), 1)
		}
	}
}

func TestOnlyAFaultThatStopsTheReadingsIsMissingData(t *testing.T) {
	for code, reason := range map[rack.Code]string{rack.LinkLost: "missing data", rack.ChipFault: "chip-fault"} {
		r := connected(t, fourSensors, with(func(s *protect.Settings) { s.Alarms.ChipFault.Delay = sec }))
		r.readings.Faults.Raise(code, rack.Place{}, "")
		r.step()
		want(t, "the reason", r.Limits().Charge, rack.Limit{Reason: reason})
	}
}

func TestAStartingRackSaysWhatIsMissingAfterFiveSecondsOfPolling(t *testing.T) {
	r := newRig(t, fourSensors)
	r.silentCells[1], r.readings.Phase = true, rack.BringingUp
	r.run(10 * sec)
	r.readings.Phase = rack.Polling
	r.run(5 * sec)
	r.step()
	r.raises(rack.CellStale, rack.Notify, 2*sec)
	want(t, "the count of events", len(r.events), 1)
	want(t, "the time of the notice", r.now <= rack.Instant(17050*ms) && r.now >= rack.Instant(15050*ms), true)
}

func TestAWaitForDataLeavesNoDelayHalfRun(t *testing.T) {
	for name, wait := range map[string]func(*rig){
		"at the start": func(r *rig) { r.run(10 * sec); r.silentCells[1] = false; r.step() },
		"before a reset": func(r *rig) {
			r.silentCells[1] = false
			r.step()
			r.silentCells[1] = true
			r.run(3 * sec)
			r.silentCells[1] = false
			r.step()
			r.do(rack.Reset)
		},
	} {
		r := newRig(t, fourSensors, manual)
		r.silentCells[1] = true
		wait(r)
		r.silentCells[1] = true
		want(t, "the time to trip after a wait "+name, r.reach(rack.Tripped, 3*sec), 2550*ms)
	}
}

func TestReadingsFromBeforeASleepDoNotCount(t *testing.T) {
	r := newRig(t, fourSensors, manual)
	r.run(sec)
	r.do(rack.Sleep)
	r.step()
	r.do(rack.Wake)
	r.silentSensors[2] = true
	r.stays(rack.Starting, sec)
}

func TestTheChargeRowsApplyWhileTheRackMayBeCharging(t *testing.T) {
	noSensor, monitor := fitted(protect.Hardware{Contactors: true}), fitted(protect.Hardware{})
	for name, c := range map[string]struct {
		options   []option
		milliamps rack.Current
		level     rack.Level
	}{
		"at 2.8 A":                {nil, 2800, rack.Notify},
		"above it":                {nil, 2801, rack.Trip},
		"unknown, and closed":     {[]option{noSensor}, 0, rack.Trip},
		"unknown, and open":       {[]option{noSensor, manual}, 0, rack.Notify},
		"unknown, with no switch": {[]option{monitor}, 0, rack.Trip},
	} {
		r := newRig(t, append(c.options, fourSensors)...)
		r.run(6 * sec)
		r.load, r.ignores, r.temps[0] = c.milliamps*rack.Milliampere, true, -deg
		r.run(sec)
		want(t, "the level with the current "+name, r.worst(rack.Undertemperature), c.level)
		want(t, "what it says", r.alarm(rack.Undertemperature).Detail == "while charging", c.level == rack.Trip)
	}
}

func TestARiseIsMeasuredOnLiveReadingsOverTwoSeconds(t *testing.T) {
	for name, c := range map[string]struct {
		perMinute float64
		tamper    func(*rig)
		level     rack.Level
	}{
		"31 C a minute": {31, func(*rig) {}, rack.Trip},
		"11 C a minute": {11, func(*rig) {}, rack.Notify},
		"9 C a minute":  {9, func(*rig) {}, 0},
		"a faulty sensor": {60, func(r *rig) {
			r.tamper = func(in *rack.Readings) { in.Sensors[0].Status = rack.Faulty }
		}, 0},
	} {
		r := connected(t, fourSensors)
		c.tamper(r)
		for n := range 280 {
			r.temps[0] = 25*deg + rack.Of(c.perMinute*float64(n)/1200, deg)
			r.step()
		}
		want(t, "the level of "+name, r.worst(rack.TemperatureRise), c.level)
	}
}

func TestALoopThatStandsStillForASecondTrips(t *testing.T) {
	r := connected(t, fourSensors)
	r.now = r.now.Add(sec - protect.Period)
	r.raises(rack.ControllerFault, rack.Trip, protect.Period)
}

func TestAStallDoesNotCountTowardsADelayThatBeginsWithIt(t *testing.T) {
	r := connected(t, fourSensors)
	r.now, r.temps[0] = r.now.Add(800*ms), 70*deg
	want(t, "the time to trip", r.reach(rack.Tripped, sec), 550*ms)
}

func TestAContactMayLagItsCoilByHalfASecondOfLiveFeedback(t *testing.T) {
	r := newRig(t, fourSensors)
	r.jammed.Minus = true
	r.reach(rack.Precharge, sec)
	want(t, "the time to trip", r.reach(rack.Tripped, sec), 550*ms)

	r = connected(t, fourSensors)
	r.welded.Plus = true
	r.do(rack.Disconnect)
	r.run(300 * ms)
	r.tamper = func(in *rack.Readings) { in.Contacts.Status = rack.Unread }
	r.run(sec)
	r.tamper = nil
	want(t, "the time to lock out after a gap", r.reach(rack.LockedOut, sec), 550*ms)
}

func TestAContactorThatOnceDroppedOutDoesNotHurryTheNextOpening(t *testing.T) {
	r := connected(t, fourSensors)
	r.jammed.Plus = true
	r.run(sec)
	r.jammed.Plus = false
	r.do(rack.Reset)
	r.reach(rack.Connected, 2*sec)
	r.load, r.ignores = 100*amp, true
	r.step()
	r.do(rack.Disconnect)
	want(t, "the wait", r.opens(6*sec), 5050*ms)
}

func TestWhenBoardsCountAsDrainingTheRack(t *testing.T) {
	const empty = 2450
	fall := func(from, to rack.Voltage) func(*rig) {
		return func(r *rig) {
			r.volts[0] = from * mV
			r.run(sec)
			r.volts[0] = to * mV
		}
	}
	for name, c := range map[string]struct {
		then  func(*rig)
		state rack.State
		level rack.Level
	}{
		"10 mV":                    {fall(empty, empty-10), rack.Asleep, rack.Notify},
		"9 mV":                     {fall(empty, empty-9), rack.Tripped, 0},
		"10 mV after a rebound":    {fall(2710, 2700), rack.Asleep, rack.Notify},
		"after a rebound to above": {fall(2711, 2700), rack.Tripped, 0},
		"with a cell unknown":      {func(r *rig) { r.silentCells[2] = true; fall(empty, 2400)(r) }, rack.Tripped, 0},
		"with a warm sensor":       {func(r *rig) { r.temps[0] = 51 * deg; fall(empty, 2400)(r) }, rack.Tripped, rack.Notify},
		"after a recovery began": {func(r *rig) {
			r.do(rack.Recover)
			r.run(sec)
			r.do(rack.Disconnect)
			r.volts[0] = 2400 * mV
		}, rack.Tripped, 0},
		"with sleep turned off": {func(r *rig) {
			r.reconfigure(func(s *protect.Settings) { s.Drain.Sleep = false })
			fall(empty, 2400)(r)
		}, rack.Tripped, rack.Notify},
	} {
		r := connected(t, fourSensors, with(func(s *protect.Settings) { s.Drain.After = 3 * sec }))
		r.volts[0] = empty * mV
		r.run(sec)
		c.then(r)
		r.run(900 * ms)
		want(t, "the level too soon with "+name, r.worst(rack.BoardsDraining), 0)
		r.run(1500 * ms)
		want(t, "the outcome with "+name, fmt.Sprint(r.State(), r.worst(rack.BoardsDraining)), fmt.Sprint(c.state, c.level))
		if c.state == rack.Asleep {
			r.do(rack.Wake)
			r.stays(rack.Tripped, sec)
		}
	}
}

func TestAnEmptyRackThatHasNotTrippedIsLeftAwake(t *testing.T) {
	r := newRig(t, fourSensors, manual, with(func(s *protect.Settings) { s.Drain.After = sec }))
	for millivolts := rack.Voltage(2690); millivolts > 2650; millivolts -= 10 {
		r.volts[0] = millivolts * mV
		r.stays(rack.Standby, sec)
	}
}
