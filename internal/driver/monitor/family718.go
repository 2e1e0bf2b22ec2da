package monitor

import (
	"time"

	"github.com/rackbms/rackbms/internal/driver/link"
	"github.com/rackbms/rackbms/internal/rack"
)

// The BQ78706 and BQ79718, as TI's firmware for TIDA-010279 drives them.
var _ = family("bq79718", func(p *profile) {
	const continuous, roundRobin, ratio = 2, 1, 1
	p.positiveSensors, p.declaredBars = p.field("DEV_CONF2.PTC_EN"), p.group("BBVC_POSN3")
	p.noNeighbours, p.usualConfiguration = p.field("DEV_CONF1.NO_ADJ_CB"), 0x2C
	p.configure, p.cellRound = p.configure718, 130*time.Microsecond
	p.start = []link.Op{p.write("ADC_CTRL2", with{"GO": 1, "MODE": continuous})}
	p.running = []fieldValue{p.value("DEV_STAT1.VCELLADC_RUN", 1), p.value("DEV_STAT1.GPADC_RUN", 1)}
	p.analogPin, p.comparedPin = ratio, ratio

	p.cellComparator = comparator{p.write("OVUV_CTRL2", with{"GO": 1, "MODE": roundRobin}), p.field("DEV_STAT1.OVUV_RUN")}
	p.pinComparator = comparator{p.write("OTUT_CTRL2", with{"GO": 1, "MODE": roundRobin}), p.field("DEV_STAT1.OTUT_RUN")}
	p.thresholds = p.rawThresholds

	p.planTests, p.aborted = planTests718, p.field("FAULT_ADC_MISC") // TI's firmware fails a test on any bit there
	p.usualPathLimit, p.highestPathLimit = 6*rack.Millivolt, 63*rack.Millivolt
})

func (p *profile) configure718(im image, at *position, a Assumptions) {
	const fullDuty = 0x3F
	im.set(p.value("BAL_CTRL1.PWM", fullDuty), p.value("DIAG_ADC_CTRL1.VCELL_THR", byte(a.PathLimit/rack.Millivolt)))
	switch {
	case !at.rackHasBars:
	case a.UVDisableAsFirmware:
		im.setGroup(p.group("UV_DISABLE2"), min(p.Cells, 16), at.bars)
	default:
		im.setGroup(p.group("UV_DISABLE3"), p.Cells, at.bars)
	}
	if at.shared != 0 {
		im.set(p.value("DEV_CONF2.BB_PIN_EN", 1), p.value("DEV_CONF2.BB_PIN_LOC", byte(at.shared-a.FirstSharedInput)))
	}
}

func planTests718(p *program) {
	const cellsOnly = 1
	p.tests = []selfTest{{
		finds: pathsDisagree, takes: 14600*time.Microsecond + p.assumed.CheckMargin,
		start: []link.Op{p.write("FAULT_RST2", with{"ADC": 1}), p.write("DIAG_ADC_CTRL3", with{"GO": 1, "MODE": cellsOnly})},
		done:  p.field("DIAG_STAT2.DRDY_ANA_VCELL"), result: p.group("FAULT_ADC_VCELL3"),
	}, {
		finds: fetFault, takes: 20*time.Millisecond + p.assumed.CheckMargin,
		start: []link.Op{p.write("FAULT_RST1", with{"CB": 1}), p.write("DIAG_MISC_CTRL2", with{"CBFETOW_GO": 1})},
		done:  p.field("DIAG_STAT2.DRDY_CBFETOW"), result: p.group("FAULT_CB_FETOW3"),
	}}
}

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
