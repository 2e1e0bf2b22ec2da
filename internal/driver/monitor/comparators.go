package monitor

import (
	"math"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/thermistor"
)

func (c Comparators) watchesCells() bool { return c.Over.Valid || c.OVCode.Valid }

func (c Comparators) watchesPins() bool { return c.Hot.Valid || c.OTUTCode.Valid }

// rawThresholds takes the user's codes, since TI's are not public and a wrong one is worse than none.
func (p *profile) rawThresholds(s Settings) (bits []bit, err error) {
	c := s.Comparators
	switch {
	case c.Over.Valid || c.Under.Valid || c.Hot.Valid || c.Cold.Valid:
		return nil, rack.BadSetting("comparators", "the %s's threshold codes are not public; give ov_code, uv_code or otut_code from your data sheet", p.Name)
	case c.OVCode.Valid != c.UVCode.Valid:
		return nil, rack.BadSetting("comparators", "ov_code and uv_code start together; give both")
	case c.OTUTCode.Valid && s.Thermistors.Count > 0:
		return nil, rack.BadSetting("comparators.otut_code", "the comparators would trip on the multiplexers' reference resistors; "+
			"leave it out, or use direct thermistors only")
	}
	for _, x := range []struct {
		key, register string
		code          rack.Maybe[int]
	}{{"ov_code", "OV_THRESH", c.OVCode}, {"uv_code", "UV_THRESH", c.UVCode}, {"otut_code", "OTUT_THRESH", c.OTUTCode}} {
		if x.code.Value != x.code.Value&0xFF {
			return nil, rack.BadSetting("comparators."+x.key, "it is one byte, from 0x00 to 0xFF")
		}
		if x.code.Valid {
			bits = append(bits, p.bit(x.register, byte(x.code.Value)))
		}
	}
	return bits, nil
}

// thresholds616 rounds each limit outward, so that a comparator never trips sooner than asked.
func (p *profile) thresholds616(s Settings) (bits []bit, err error) {
	c := s.Comparators
	switch {
	case c.OVCode.Valid || c.UVCode.Valid || c.OTUTCode.Valid:
		return nil, rack.BadSetting("comparators", "the bq79616 needs no codes; give overvoltage, undervoltage, overtemperature and undertemperature")
	case c.Over.Valid != c.Under.Valid:
		return nil, rack.BadSetting("comparators", "overvoltage and undervoltage start together; give both")
	case c.Hot.Valid != c.Cold.Valid:
		return nil, rack.BadSetting("comparators", "overtemperature and undertemperature start together; give both")
	case c.Hot.Valid && s.Thermistors.Kind != NTC:
		return nil, rack.BadSetting("comparators.overtemperature", "the chip's comparators assume an NTC; leave the temperatures out")
	}
	if c.Over.Valid {
		over, ok := overvoltageCode(c.Over.Value)
		if !ok {
			return nil, rack.BadSetting("comparators.overvoltage", "the chip has no level near %v; it has 2.7 to 3 V, 3.5 to 3.8 V and 4.175 to 4.475 V", c.Over.Value)
		}
		if c.Under.Value < 1200*rack.Millivolt || c.Under.Value > 3100*rack.Millivolt || c.Under.Value >= c.Over.Value {
			return nil, rack.BadSetting("comparators.undervoltage", "%v is out of range; the chip has 1.2 to 3.1 V, and it must be below overvoltage", c.Under.Value)
		}
		bits = append(bits, p.bit("OV_THRESH.THR", over), p.bit("UV_THRESH.THR", byte((c.Under.Value/rack.Millivolt-1200)/50)))
	}
	if !c.Hot.Valid {
		return bits, nil
	}
	curve, err := s.Thermistors.Curve()
	if err != nil {
		return nil, err
	}
	percent := func(t rack.Temperature) float64 {
		return 100 * float64(curve.Resistance(thermistor.Celsius(rack.In(t, rack.Degree))).Ratio(ohms(s.Thermistors.PullUp)))
	}
	hot, cold := math.Floor(percent(c.Hot.Value)), math.Ceil(percent(c.Cold.Value)/2)*2
	switch {
	case hot < 10 || hot > 39:
		return nil, rack.BadSetting("comparators.overtemperature", "%v reads %.0f %% of the reference, and the chip has 10 to 39 %%", c.Hot.Value, hot)
	case cold < 66 || cold > 80:
		return nil, rack.BadSetting("comparators.undertemperature", "%v reads %.0f %% of the reference, and the chip has 66 to 80 %%", c.Cold.Value, cold)
	}
	return append(bits, p.bit("OTUT_THRESH.OT", byte(hot-10)), p.bit("OTUT_THRESH.UT", byte(cold-66)/2)), nil
}

func overvoltageCode(v rack.Voltage) (byte, bool) {
	const step, steps = 25 * rack.Millivolt, 12
	for run, millivolts := range [...]rack.Voltage{2700, 3500, 4175} {
		if above := v - millivolts*rack.Millivolt; above > -step && above <= steps*step {
			return byte(run<<4+2) + byte((above+step-1)/step), true
		}
	}
	return 0, false
}
