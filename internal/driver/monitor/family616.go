package monitor

import (
	"math"
	"time"

	"github.com/rackbms/rackbms/internal/driver/link"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/thermistor"
)

// The BQ79616, from its data sheet.
var _ = family("bq79616", func(p *profile) {
	const continuous, roundRobin = 2, 1
	p.referenceResult, p.barResult = p.register("TSREF"), p.register("BUSBAR")
	p.bars, p.uvDisabled = p.group("BBVC_POSN2"), p.group("UV_DISABLE2")
	// An open input falls below 1.7 V under the current sinks, and no working cell does.
	p.always = append(p.always, p.value("DIAG_COMP_CTRL2.OW_THR", 4), p.value("DIAG_COMP_CTRL3.OW_SNK", 0))
	p.start = []link.Op{
		p.write("ADC_CTRL1", with{"GO": 1, "MODE": continuous}),
		p.write("ADC_CTRL3", with{"AUX_GO": 1, "AUX_MODE": continuous}),
	}
	p.running = []fieldValue{p.value("DEV_STAT.MAIN_RUN", 1)}
	p.analogPin, p.comparedPin = 2, 1

	p.cellComparator = comparator{p.write("OVUV_CTRL", with{"GO": 1, "MODE": roundRobin}), p.field("DEV_STAT.OVUV_RUN")}
	p.pinComparator = comparator{p.write("OTUT_CTRL", with{"GO": 1, "MODE": roundRobin}), p.field("DEV_STAT.OTUT_RUN")}
	p.thresholds, p.knowsLevels = p.thresholds616, true
	p.tests = p.tests616()
})

func (p *profile) tests616() []selfTest {
	const checkTime, drainTime = 6 * time.Millisecond, 4 * time.Millisecond
	const pathCheck, wireCheck, fetCheck, cellSinks = 1, 2, 4, 1
	control := func(fields with) link.Op { return p.write("DIAG_COMP_CTRL3", fields) }
	measure := control(with{"GO": 1, "CHECK": wireCheck, "OW_SNK": cellSinks})
	measure.After = drainTime
	sinksOff := control(nil)
	sinksOff.After, sinksOff.Confirm = checkTime, true
	return []selfTest{{
		start: []link.Op{p.write("FAULT_RST1", with{"COMP": 1}), control(with{"GO": 1, "CHECK": pathCheck})}, takes: checkTime,
		done: p.field("ADC_STAT2.DRDY_VCCB"), result: p.group("FAULT_COMP_VCCB2"), finds: pathsDisagree,
	}, {
		start: []link.Op{control(with{"GO": 1, "CHECK": fetCheck})}, takes: checkTime,
		done: p.field("ADC_STAT2.DRDY_CBFET"), result: p.group("FAULT_COMP_CBFET2"), finds: fetFault,
	}, {
		start: []link.Op{control(with{"OW_SNK": cellSinks}), measure, sinksOff}, takes: drainTime, alone: true,
		done: p.field("ADC_STAT2.DRDY_VCOW"), result: p.group("FAULT_COMP_VCOW2"), finds: wireOpen,
	}}
}

// thresholds616 rounds each limit outward, so that a comparator never trips sooner than asked.
func (p *profile) thresholds616(s Settings) ([]fieldValue, error) {
	c := s.Comparators
	switch {
	case c.OVCode.Valid || c.UVCode.Valid || c.OTUTCode.Valid:
		return nil, rack.BadSetting("comparators",
			"the %s needs no codes; give overvoltage, undervoltage, overtemperature and undertemperature", p.Name)
	case c.Over.Valid != c.Under.Valid:
		return nil, rack.BadSetting("comparators", "overvoltage and undervoltage start together; give both")
	case c.Hot.Valid != c.Cold.Valid:
		return nil, rack.BadSetting("comparators", "overtemperature and undertemperature start together; give both")
	case c.Hot.Valid && s.Thermistors.Kind != NTC:
		return nil, rack.BadSetting("comparators.overtemperature", "the chip's comparators assume an NTC; leave the temperatures out")
	}
	voltages, err := p.voltageCodes616(c)
	if err != nil {
		return nil, err
	}
	temperatures, err := p.temperatureCodes616(c, s.Thermistors)
	return append(voltages, temperatures...), err
}

func (p *profile) voltageCodes616(c Comparators) ([]fieldValue, error) {
	const lowest, highest, step = 1200 * rack.Millivolt, 3100 * rack.Millivolt, 50 * rack.Millivolt
	if !c.Over.Valid {
		return nil, nil
	}
	over, under := c.Over.Value, c.Under.Value
	overCode, ok := overvoltageCode(over)
	if !ok {
		return nil, rack.BadSetting("comparators.overvoltage",
			"the chip has no level near %v; it has 2.7 to 3 V, 3.5 to 3.8 V and 4.175 to 4.475 V", over)
	}
	if under < lowest || under > highest || under >= over {
		return nil, rack.BadSetting("comparators.undervoltage",
			"%v is out of range; the chip has 1.2 to 3.1 V, and it must be below overvoltage", under)
	}
	return []fieldValue{p.value("OV_THRESH.THR", overCode), p.value("UV_THRESH.THR", byte((under-lowest)/step))}, nil
}

func overvoltageCode(v rack.Voltage) (byte, bool) {
	const step, steps = 25 * rack.Millivolt, 12
	for firstCode, millivolts := range map[byte]rack.Voltage{0x02: 2700, 0x12: 3500, 0x22: 4175} {
		above := v - millivolts*rack.Millivolt
		if above > -step && above <= steps*step {
			return firstCode + byte((above+step-1)/step), true
		}
	}
	return 0, false
}

func (p *profile) temperatureCodes616(c Comparators, t Thermistors) ([]fieldValue, error) {
	if !c.Hot.Valid {
		return nil, nil
	}
	curve, err := t.Curve()
	if err != nil {
		return nil, err
	}
	percent := func(at rack.Temperature) float64 {
		resistance := curve.Resistance(thermistor.Celsius(rack.In(at, rack.Degree)))
		return 100 * float64(resistance.Ratio(ohms(t.PullUp)))
	}
	hot, cold := math.Floor(percent(c.Hot.Value)), math.Ceil(percent(c.Cold.Value)/2)*2
	switch {
	case hot < 10 || hot > 39:
		return nil, rack.BadSetting("comparators.overtemperature",
			"%v reads %.0f %% of the reference, and the chip has 10 to 39 %%", c.Hot.Value, hot)
	case cold < 66 || cold > 80:
		return nil, rack.BadSetting("comparators.undertemperature",
			"%v reads %.0f %% of the reference, and the chip has 66 to 80 %%", c.Cold.Value, cold)
	}
	return []fieldValue{p.value("OTUT_THRESH.OT", byte(hot-10)), p.value("OTUT_THRESH.UT", byte(cold-66)/2)}, nil
}
