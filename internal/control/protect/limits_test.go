package protect_test

import (
	"math/rand/v2"
	"testing"

	"github.com/rackbms/rackbms/internal/control/protect"
	"github.com/rackbms/rackbms/internal/rack"
)

func TestLimitsFallAtOnceWithTheWorstReading(t *testing.T) {
	rated := rack.Limit{Current: 140 * amp, Reason: "rated current"}
	limit := func(amps rack.Current, reason string, place rack.Place) rack.Limit {
		return rack.Limit{Current: amps * amp, Reason: reason, Place: place}
	}
	cell, sensor := oneBMU.AtCell(30), oneBMU.AtSensor(30)
	for _, c := range []struct {
		mv                rack.Voltage
		celsius           float64
		charge, discharge rack.Limit
	}{
		{3500, 25, rated, rated},
		{3540, 25, limit(70, "high cell voltage", cell), rated},
		{3590, 25, limit(0, "high cell voltage", cell), rated},
		{2825, 25, rated, limit(70, "low cell voltage", cell)},
		{2600, 25, rated, limit(0, "low cell voltage", cell)},
		{3300, 49, limit(70, "high temperature", sensor), rated},
		{3560, 49, limit(35, "high cell voltage", cell), rated},
		{3300, 56, limit(0, "high temperature", sensor), limit(35, "high temperature", sensor)},
		{3300, 8.5, limit(70, "low temperature", sensor), rated},
		{3300, -11.5, limit(0, "low temperature", sensor), limit(70, "low temperature", sensor)},
	} {
		r := connected(t)
		r.volts[29], r.temps[29] = c.mv*mV, rack.Of(c.celsius, deg)
		r.step()
		want(t, "the limits", r.Limits(), rack.Limits{
			Charge: c.charge, Discharge: c.discharge, ChargeVoltage: 52 * 3580 * mV, DischargeVoltage: 52 * 2700 * mV,
		})
	}
}

func TestTheRackVoltageTapersToo(t *testing.T) {
	r := connected(t, with(func(s *protect.Settings) {
		s.Limits.RackHigh = protect.Taper[rack.Voltage]{Full: 3400 * mV, Zero: 3440 * mV}
	}))
	fill(r.volts, 3430*mV)
	r.step()
	want(t, "the charge limit", r.Limits().Charge, rack.Limit{Current: 35 * amp, Reason: "high rack voltage"})
}

func TestADerateOnOvervoltageSparesDischarge(t *testing.T) {
	r := connected(t, with(func(s *protect.Settings) {
		row := &s.Alarms.CellOvervoltage
		row.Notify.At.On, row.Derate.At = false, protect.Threshold[rack.Voltage]{Value: 3450 * mV, On: true}
	}))
	r.volts[0] = 3460 * mV
	r.step()
	r.wantLimits(70*amp, 140*amp)
}

func TestLimitsRecoverSlowly(t *testing.T) {
	r := connected(t)
	r.volts[0] = 3590 * mV
	r.step()
	r.volts[0] = 3300 * mV
	r.run(5 * sec)
	r.wantLimits(0, 140*amp)
	r.run(10*sec + protect.Period)
	r.wantLimits(70*amp, 140*amp)

	r.now = r.now.Add(900 * ms) // a stall earns nothing
	r.step()
	r.wantLimits(70700*rack.Milliampere, 140*amp)
	r.run(10 * sec)
	want(t, "the charge limit", r.Limits().Charge, rack.Limit{Current: 140 * amp, Reason: "rated current"})
}

// At rest the taper allows the rated current, which takes this cell 420 mV away.
func TestAfterATripOnAVoltageItsLimitRisesFromZero(t *testing.T) {
	for name, c := range map[string]struct {
		rest              rack.Voltage
		load              rack.Current
		charge, discharge rack.Current
	}{"a full cell": {3400, 140, 7, 140}, "an empty one": {2910, -140, 140, 7}} {
		r := connected(t)
		r.tamper = func(in *rack.Readings) { in.Cells[0].Value = c.rest*mV + rack.Of(rack.In(r.current, amp), 3*mV) }
		r.Waive(rack.CellCollapse, true)
		r.load = c.load * amp
		r.step()
		r.ignores = true
		r.reach(rack.Tripped, 5*sec)
		r.ignores, r.load = false, 0
		r.run(5 * sec)
		r.do(rack.Reset)
		r.reach(rack.Connected, 5*sec)
		r.run(sec - 2*protect.Period)
		r.wantLimits(c.charge*amp, c.discharge*amp)
		r.load = c.load * amp
		r.stays(rack.Connected, 60*sec)
		want(t, "whether a current flows with "+name, rack.Abs(r.current) > 20*amp, true)
	}
}

// A full cell under a cold resistance of 2 mOhm, where a bare taper would oscillate, read with the chips' whole error as noise.
func TestChargingDoesNotChatterAtTheLimit(t *testing.T) {
	r, random := connected(t), rand.New(rand.NewPCG(1, 2))
	r.load = 140 * amp
	rest, rises, rising := 3.42, 0, false
	for range 20 * 60 * 20 {
		amps := rack.In(r.current, amp)
		rest += amps * 1e-6
		r.volts[0] = rack.Of(rest+amps*2e-3+(random.Float64()-0.5)*4.8e-3, rack.Volt)
		before := r.Limits().Charge.Current
		r.step()
		if after := r.Limits().Charge.Current; after != before {
			if after > before && !rising {
				rises++
			}
			rising = after > before
		}
	}
	if rises > 1 || r.State() != rack.Connected || rest < 3.57 {
		t.Errorf("in 20 minutes the limit turned upward %d times, and the cell reached %.3f V; %s", rises, rest, r.State())
	}
}

func TestSilenceZeroesTheLimits(t *testing.T) {
	r := connected(t)
	r.silentCells[17] = true
	r.run(500 * ms)
	r.wantLimits(140*amp, 140*amp)
	r.step()
	want(t, "the charge limit", r.Limits().Charge, rack.Limit{Reason: "missing data"})
	r.wantLimits(0, 0)
	want(t, "the rack's voltage", r.Voltage(), rack.Maybe[rack.Voltage]{})
}

func TestExpiredReadingsAreNoExtremes(t *testing.T) {
	r := connected(t)
	r.volts[1], r.volts[2], r.volts[3], r.temps[4], r.temps[5] = 3200*mV, 3400*mV, 3450*mV, 20*deg, 28*deg
	r.step()
	want(t, "the rack's voltage", r.Voltage(), rack.Some(171750*mV))
	r.silentCells[4] = true
	r.run(sec)
	want(t, "the extremes", r.Extremes(), rack.Extremes{
		LowCell: 2, HighCell: 3, LowVoltage: 3200 * mV, HighVoltage: 3400 * mV,
		ColdSensor: 5, HotSensor: 6, Coldest: 20 * deg, Hottest: 28 * deg,
	})
}

func TestAnInverterThatIgnoresItsLimitTrips(t *testing.T) {
	r := connected(t)
	r.volts[0] = 3580*mV - 80*mV*8/140
	r.load = 13500 * rack.Milliampere
	r.stays(rack.Connected, 30*sec)
	r.ignores = true
	a := r.raises(rack.LimitIgnored, rack.Trip, 5050*ms)
	if a.Value != 13.5 || a.Threshold < 7.99 || a.Threshold > 8.01 {
		t.Errorf("%v, want 13.5 A against 8 A", a)
	}
}

func TestASlowInverterDoesNotTrip(t *testing.T) {
	r := connected(t)
	r.load, r.ignores, r.volts[0] = 140*amp, true, 3590*mV
	r.stays(rack.Connected, 4*sec)
	r.ignores = false
	r.stays(rack.Connected, 10*sec)
}
