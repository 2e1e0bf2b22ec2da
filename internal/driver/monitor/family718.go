package monitor

import (
	"time"

	"github.com/rackbms/rackbms/internal/driver/link"
	"github.com/rackbms/rackbms/internal/rack"
)

// The BQ78706 and BQ79718, as TI's firmware for TIDA-010279 drives them.
var _ = family("bq79718", func(p *profile) {
	const continuous, roundRobin, ratio, fullDuty, cellsOnly = 2, 1, 1, 0x3F, 1
	p.positiveSensors = p.field("DEV_CONF2.PTC_EN")
	p.bars, p.uvDisabled = p.group("BBVC_POSN3"), p.group("UV_DISABLE3")
	p.always = append(p.always, p.value("BAL_CTRL1.PWM", fullDuty), p.value("DIAG_ADC_CTRL1.VCELL_THR", 6))
	p.start = []link.Op{p.write("ADC_CTRL2", with{"GO": 1, "MODE": continuous})}
	p.running = []fieldValue{p.value("DEV_STAT1.VCELLADC_RUN", 1), p.value("DEV_STAT1.GPADC_RUN", 1)}
	p.analogPin, p.comparedPin = ratio, ratio

	p.cellComparator = comparator{p.write("OVUV_CTRL2", with{"GO": 1, "MODE": roundRobin}), p.field("DEV_STAT1.OVUV_RUN")}
	p.pinComparator = comparator{p.write("OTUT_CTRL2", with{"GO": 1, "MODE": roundRobin}), p.field("DEV_STAT1.OTUT_RUN")}
	p.thresholds = p.rawThresholds

	p.tests = []selfTest{{
		start: []link.Op{p.write("FAULT_RST2", with{"ADC": 1}), p.write("DIAG_ADC_CTRL3", with{"GO": 1, "MODE": cellsOnly})},
		takes: 14600 * time.Microsecond,
		done:  p.field("DIAG_STAT2.DRDY_ANA_VCELL"), result: p.group("FAULT_ADC_VCELL3"), finds: pathsDisagree,
	}, {
		start: []link.Op{p.write("FAULT_RST1", with{"CB": 1}), p.write("DIAG_MISC_CTRL2", with{"CBFETOW_GO": 1})},
		takes: 20 * time.Millisecond,
		done:  p.field("DIAG_STAT2.DRDY_CBFETOW"), result: p.group("FAULT_CB_FETOW3"), finds: fetFault,
	}}
})

// rawThresholds takes the user's codes, since TI's are not public and a wrong one is worse than none.
func (p *profile) rawThresholds(s Settings) (values []fieldValue, err error) {
	c := s.Comparators
	switch {
	case c.Over.Valid || c.Under.Valid || c.Hot.Valid || c.Cold.Valid:
		return nil, rack.BadSetting("comparators",
			"the %s's threshold codes are not public; give ov_code, uv_code or otut_code from your data sheet", p.Name)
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
		if !isByte(x.code.Value) {
			return nil, rack.BadSetting("comparators."+x.key, "it is one byte, from 0x00 to 0xFF")
		}
		if x.code.Valid {
			values = append(values, p.value(x.register, byte(x.code.Value)))
		}
	}
	return values, nil
}
