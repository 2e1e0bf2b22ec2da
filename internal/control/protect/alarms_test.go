package protect_test

import (
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/control/protect"
	"github.com/rackbms/rackbms/internal/rack"
)

// An alarm names the place, the value and the threshold.
func TestEveryCellTrips(t *testing.T) {
	r := connected(t, shaped(rack.Reference()))
	for cell := 1; cell <= 416; cell++ {
		place := rack.Place{Cell: rack.Cell(cell), Device: rack.Device((cell-1)/13 + 1), BMU: rack.BMU((cell-1)/52 + 1)}
		for _, c := range []rack.Alarm{
			{Code: rack.CellOvervoltage, Value: 3.7, Threshold: 3.65},
			{Code: rack.CellUndervoltage, Value: 2.4, Threshold: 2.5},
		} {
			r.volts[cell-1] = rack.Of(c.Value, rack.Volt)
			got := r.raises(c.Code, rack.Trip, 150*ms)
			c.Level, c.Place, c.Unit, c.Raised, c.First = rack.Trip, place, "V", r.now, true
			want(t, "the alarm", got, c)
			r.wantLimits(0, 0)
			r.volts[cell-1] = 3300 * mV
			r.opens(200 * ms)
			r.do(rack.Reset)
			r.reach(rack.Connected, 2*sec)
		}
	}
}

func TestEverySensorTrips(t *testing.T) {
	r := connected(t, shaped(rack.Reference()))
	for sensor := 1; sensor <= 448; sensor++ {
		place := rack.Place{Sensor: rack.Sensor(sensor), Device: rack.Device((sensor-1)/14 + 1), BMU: rack.BMU((sensor-1)/56 + 1)}
		for _, c := range []rack.Alarm{
			{Code: rack.Overtemperature, Value: 61, Threshold: 60},
			{Code: rack.Undertemperature, Value: -25, Threshold: -20},
		} {
			r.temps[sensor-1] = rack.Of(c.Value, deg)
			got := r.raises(c.Code, rack.Trip, 550*ms)
			c.Level, c.Place, c.Unit, c.Raised, c.First = rack.Trip, place, "C", r.now, true
			want(t, "the alarm", got, c)
			r.temps[sensor-1] = 25 * deg
			r.opens(200 * ms)
			r.do(rack.Reset)
			r.reach(rack.Connected, 6*sec) // the jump looks like a rise for one window
		}
	}
}

func TestVoltageThresholds(t *testing.T) {
	for _, c := range []struct {
		chemistry string
		mv        rack.Voltage
		state     rack.State
	}{
		{"lfp", 3649, rack.Connected}, {"lfp", 3650, rack.Tripped}, {"lfp", 3899, rack.Tripped}, {"lfp", 3900, rack.LockedOut},
		{"lfp", 2501, rack.Connected}, {"lfp", 2500, rack.Tripped}, {"lfp", 2001, rack.Tripped}, {"lfp", 2000, rack.LockedOut},
		{"lfp", -100, rack.LockedOut},
		{"nmc", 4200, rack.Connected}, {"nmc", 4250, rack.Tripped}, {"nmc", 4350, rack.LockedOut},
		{"nmc", 2800, rack.Tripped}, {"nmc", 2300, rack.LockedOut},
	} {
		r := connected(t, with(func(s *protect.Settings) {
			*s = protect.DefaultSettings(c.chemistry, 0)
			s.AutoConnect = true
		}))
		r.volts[7] = c.mv * mV
		r.run(150 * ms)
		want(t, c.chemistry+" at "+r.volts[7].String(), r.State(), c.state)
	}
}

func TestOneBadSampleRaisesNothing(t *testing.T) {
	r := connected(t)
	for range 20 {
		r.volts[3] = 4500 * mV
		r.step()
		r.volts[3] = 3300 * mV
		r.run(250 * ms)
	}
	for _, e := range r.events {
		want(t, "the kind of event", e.Kind, rack.StateChanged)
	}
}

func TestHysteresisHoldsAnAlarm(t *testing.T) {
	r := connected(t)
	r.events = nil
	r.volts[0] = 3601 * mV
	r.raises(rack.CellOvervoltage, rack.Notify, 150*ms)
	for i := range 100 {
		r.volts[0] = (3551 + rack.Voltage(i%2)*50) * mV
		r.step()
	}
	want(t, "the count of events", len(r.events), 1)
	r.volts[0] = 3550 * mV
	r.step()
	want(t, "the count of alarms", len(r.Alarms()), 0)
	want(t, "the cleared alarm", r.events[1].Alarm, r.events[0].Alarm)
}

func TestMeasuredAlarms(t *testing.T) {
	none := rack.Place{}
	for name, c := range map[string]struct {
		cause func(*rig)
		want  rack.Alarm
		after time.Duration
	}{
		"rack high": {func(r *rig) { fill(r.volts, 3610*mV) },
			rack.Alarm{Code: rack.RackOvervoltage, Level: rack.Trip, Value: 187.72, Threshold: 187.2}, 100 * ms},
		"rack low": {func(r *rig) { fill(r.volts, 2550*mV) },
			rack.Alarm{Code: rack.RackUndervoltage, Level: rack.Trip, Value: 132.6, Threshold: 135.2}, 100 * ms},
		"voltage spread": {func(r *rig) { r.volts[20] = 2950 * mV },
			rack.Alarm{Code: rack.VoltageSpread, Level: rack.Notify, Value: 0.35, Threshold: 0.3, Place: oneBMU.AtCell(21)},
			10 * sec},
		"temperature spread": {func(r *rig) { r.temps[30] = 41 * deg },
			rack.Alarm{Code: rack.TemperatureSpread, Level: rack.Derate, Value: 16, Threshold: 15, Place: oneBMU.AtSensor(31)},
			10 * sec},
		"charge current": {func(r *rig) { r.load, r.ignores = 200*amp, true },
			rack.Alarm{Code: rack.Overcurrent, Level: rack.Trip, Value: 200, Threshold: 175, Place: none}, 500 * ms},
		"discharge current": {func(r *rig) { r.load, r.ignores = -200*amp, true },
			rack.Alarm{Code: rack.Overcurrent, Level: rack.Trip, Value: -200, Threshold: -175}, 500 * ms},
		"discharge limit": {func(r *rig) { r.load, r.ignores = -150*amp, true },
			rack.Alarm{Code: rack.LimitIgnored, Level: rack.Trip, Value: -150, Threshold: -140}, 5 * sec},
		"mismatch": {func(r *rig) { r.packError = -8580 * mV },
			rack.Alarm{Code: rack.VoltageMismatch, Level: rack.Trip, Value: 5, Threshold: 4}, 2 * sec},
		"hot charge": {func(r *rig) { r.load, r.ignores, r.temps[0] = 50*amp, true, 56*deg },
			rack.Alarm{Code: rack.Overtemperature, Level: rack.Trip, Value: 56, Threshold: 55, Place: oneBMU.AtSensor(1)},
			500 * ms},
		"cold charge": {func(r *rig) { r.load, r.ignores, r.temps[0] = 50*amp, true, -1*deg },
			rack.Alarm{Code: rack.Undertemperature, Level: rack.Trip, Value: -1, Threshold: 0, Place: oneBMU.AtSensor(1)},
			500 * ms},
		"interlock": {func(r *rig) { r.doorOpen = true }, rack.Alarm{Code: rack.InterlockOpen, Level: rack.Trip}, 50 * ms},
		"silent cell": {func(r *rig) { r.silentCells[9] = true },
			rack.Alarm{Code: rack.CellStale, Level: rack.Trip, Place: oneBMU.AtCell(9)}, 2500 * ms},
		"no result": {func(r *rig) {
			r.silentCells[9], r.readings.Cells[8] = true, rack.Reading[rack.Voltage]{At: r.now, Status: rack.NoResult}
		}, rack.Alarm{Code: rack.CellStale, Level: rack.Trip, Place: oneBMU.AtCell(9)}, 2 * sec},
		"silent sensor": {func(r *rig) { r.silentSensors[56] = true },
			rack.Alarm{Code: rack.SensorStale, Level: rack.Trip, Place: oneBMU.AtSensor(56)}, 4 * sec},
		"silent shunt": {func(r *rig) { r.sensorLost = true }, rack.Alarm{Code: rack.CurrentSensorFault, Level: rack.Trip},
			2500 * ms},
		"silent module": {func(r *rig) { r.moduleLost = true }, rack.Alarm{Code: rack.ContactorFault, Level: rack.Trip},
			2500 * ms},
	} {
		t.Run(name, func(t *testing.T) {
			r := connected(t)
			c.cause(r)
			r.stays(rack.Connected, c.after)
			want(t, "the level before the delay", r.alarm(c.want.Code).Level, 0)
			got := r.raises(c.want.Code, c.want.Level, protect.Period)
			got.Unit, got.Detail, got.Raised = "", "", 0
			c.want.First = c.want.Level >= rack.Trip
			want(t, "the alarm", got, c.want)
			if c.want.Level == rack.Trip {
				r.wantLimits(0, 0)
				r.opens(1050 * ms)
			}
		})
	}
}

func TestAColdRackDischargesButDoesNotCharge(t *testing.T) {
	r := connected(t)
	fill(r.temps, -4*deg)
	for _, r.load = range []rack.Current{100 * amp, -100 * amp} {
		r.stays(rack.Connected, 10*sec)
		r.wantLimits(0, 140*amp)
	}
	want(t, "the level", r.alarm(rack.Undertemperature).Level, rack.Notify)
}

func TestTemperatureRise(t *testing.T) {
	r := connected(t)
	r.temps[4] += 9 * deg
	r.stays(rack.Connected, 30*sec)
	want(t, "the count of alarms after one jump", len(r.Alarms()), 0)

	r.await("tripped", 10*sec, func() bool {
		r.temps[10] += deg / 20 // 1 C a second
		return r.State() == rack.Tripped
	})
	a := r.alarm(rack.TemperatureRise)
	a.Raised = 0
	want(t, "the alarm", a, rack.Alarm{
		Code: rack.TemperatureRise, Level: rack.Trip, Place: oneBMU.AtSensor(11), Value: 60, Threshold: 30, Unit: "C/min",
		First: true,
	})
}

func TestFaults(t *testing.T) {
	ridesThrough := map[rack.Code]time.Duration{
		rack.LinkLost: 2 * sec, rack.BMULost: 2 * sec, rack.ThermistorFault: 2 * sec, rack.MuxFault: sec,
		rack.CurrentSensorFault: 2 * sec, rack.ContactorFault: 2 * sec,
	}
	for level, codes := range map[rack.Level][]rack.Code{
		rack.Notify: {rack.DeviceReset, rack.SetupDrift, rack.RingBroken, rack.LinkDegraded, rack.StorageFault},
		rack.Trip: {
			rack.LinkLost, rack.BMULost, rack.MuxFault, rack.ThermistorFault, rack.OpenWire, rack.BalanceFault, rack.ADCFault,
			rack.ChipFault, rack.ChipComparator, rack.HeartbeatLost, rack.ControllerFault, rack.CurrentSensorFault,
			rack.ContactorFault, rack.TopologyMismatch, "not-in-the-table",
		},
	} {
		for _, code := range codes {
			r, place := connected(t), oneBMU.AtDevice(3)
			r.readings.Faults.Raise(code, place, "as seen")
			r.step()
			if delay := ridesThrough[code]; delay > 0 {
				r.wantLimits(0, 0)
				r.stays(rack.Connected, delay-protect.Period)
				want(t, "the level while in doubt", r.alarm(code).Level, rack.Notify)
				r.step()
			}
			want(t, "the alarm", r.alarm(code), rack.Alarm{
				Code: code, Level: level, Place: place, Detail: "as seen", Raised: r.now, First: level >= rack.Trip,
			})
			r.readings.Faults.Clear(code, place)
			r.run(sec)
			want(t, string(code)+" latched", r.alarm(code).Latched, level == rack.Trip)
			want(t, string(code)+" connected", r.closed == mains, level == rack.Notify)
		}
	}
}

func TestAMonitorThatResetsDoesNotTrip(t *testing.T) {
	r := connected(t)
	r.load = -100 * amp
	r.readings.Faults.Raise(rack.DeviceReset, oneBMU.AtDevice(1), "")
	r.silentCells[1] = true
	r.stays(rack.Connected, 900*ms)
	r.wantLimits(0, 0)
	r.silentCells[1] = false
	r.stays(rack.Connected, 30*sec)
	r.wantLimits(140*amp, 140*amp)
}

func TestAFaultyThermistorCanBeTolerated(t *testing.T) {
	for level, state := range map[rack.Level]rack.State{rack.Derate: rack.Connected, 0: rack.Tripped} {
		r := connected(t, with(func(s *protect.Settings) { s.Alarms.ThermistorFault.Level = level }))
		r.silentSensors[2] = true
		r.readings.Sensors[1] = rack.Reading[rack.Temperature]{Value: -222 * deg, At: r.now, Status: rack.Faulty}
		r.readings.Faults.Raise(rack.ThermistorFault, oneBMU.AtSensor(2), "shorted")
		r.run(10 * sec)
		want(t, "the state", r.State(), state)
		want(t, "the count of alarms", len(r.Alarms()), 1)
		if level == rack.Derate {
			r.wantLimits(70*amp, 70*amp)
		}
	}
}

func TestACrowdOfAlarmsShowsTheWorst(t *testing.T) {
	r := connected(t)
	fill(r.temps, 51*deg)
	r.temps[40] = 52 * deg
	r.run(sec)
	want(t, "the count of alarms", len(r.Alarms()), 16)
	want(t, "the first sensor", r.Alarms()[0].Place.Sensor, 41)

	r.temps[55] = 65 * deg
	want(t, "the sensor that trips", r.raises(rack.Overtemperature, rack.Trip, sec).Place.Sensor, 56)
}

func TestStepDoesNotAllocate(t *testing.T) {
	r := connected(t, shaped(rack.Reference()))
	r.volts[5], r.load = 3610*mV, -100*amp
	r.readings.Faults.Raise(rack.RingBroken, rack.Place{Device: 4}, "cut")
	r.run(20 * sec)
	want(t, "the count of alarms", len(r.Alarms()), 3)
	want(t, "allocations in 5 s", testing.AllocsPerRun(3, func() { r.run(5 * sec) }), 0)
}

func BenchmarkStep(b *testing.B) {
	for name, hot := range map[string]int{"healthy": 0, "every-sensor-in-alarm": 448} {
		b.Run(name, func(b *testing.B) {
			r := connected(b, shaped(rack.Reference()))
			for i := range r.volts {
				r.volts[i] += rack.Voltage(i*7919%31) * mV
			}
			fill(r.temps[:hot], 51*deg)
			r.run(30 * sec)
			const forever = 100 * 365 * 24 * time.Hour
			r.readings.Expiry = rack.Expiry{Cell: forever, Sensor: forever, Current: forever, Contacts: forever}
			b.ReportAllocs()
			for b.Loop() {
				r.now = r.now.Add(protect.Period)
				r.Step(r.now, r.readings)
			}
			want(b, "the state", r.State(), rack.Connected)
		})
	}
}
