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
	p.declaredBars, p.limitsBars = p.group("BBVC_POSN2"), true
	p.noNeighbours, p.usualConfiguration = p.field("DEV_CONF.NO_ADJ_CB"), byte(p.register("DEV_CONF").Reset)
	p.configure, p.cellRound = p.configure616, 192*time.Microsecond
	p.start = []link.Op{
		p.write("ADC_CTRL1", with{"GO": 1, "MODE": continuous}),
		p.write("ADC_CTRL3", with{"AUX_GO": 1, "AUX_MODE": continuous}),
	}
	p.running = []fieldValue{p.value("DEV_STAT.MAIN_RUN", 1), p.value("DEV_STAT.AUX_RUN", 1)}
	p.analogPin, p.comparedPin = 2, 1

	p.cellComparator = comparator{p.write("OVUV_CTRL", with{"GO": 1, "MODE": roundRobin}), p.field("DEV_STAT.OVUV_RUN")}
	p.pinComparator = comparator{p.write("OTUT_CTRL", with{"GO": 1, "MODE": roundRobin}), p.field("DEV_STAT.OTUT_RUN")}
	p.thresholds, p.knowsLevels = p.thresholds616, true

	p.testFETs = p.group("DIAG_CBFET_CTRL2").addresses(p.Cells)
	p.planTests, p.aborted = planTests616, p.field("FAULT_COMP_MISC.COMP_ADC_ABORT")
	// A good chip's paths differ by up to 7.8 mV.
	p.usualPathLimit, p.highestPathLimit = 9*rack.Millivolt, 99*rack.Millivolt
})

func (p *profile) configure616(im image, at *position, a Assumptions) {
	const openBelow1700mV, widestBarMargin = 4, 7
	pathCode := byte((a.PathLimit/rack.Millivolt - 6) / 3)
	im.set(
		p.value("ADC_CONF1.AUX_SETTLE", a.AuxSettleCode()),
		p.value("DIAG_CBFET_CTRL1", 0), p.value("DIAG_CBFET_CTRL2", 0),
		p.value("DIAG_COMP_CTRL1.VCCB_THR", pathCode), p.value("DIAG_COMP_CTRL1.BB_THR", widestBarMargin),
		p.value("DIAG_COMP_CTRL2.OW_THR", openBelow1700mV), p.value("DIAG_COMP_CTRL3.OW_SNK", 0))
	if at.rackHasBars {
		im.setGroup(p.group("UV_DISABLE2"), p.Cells, at.bars)
		im.set(p.value("BBP_LOC.CHANNEL", byte(max(at.shared-1, 0))))
	}
}

func planTests616(p *program) {
	const pathCheck, wireCheck, fetInputCheck, fetCheck, cellSinks = 1, 2, 3, 4, 1
	const oddChannels, evenChannels = 0x5555, 0xAAAA
	const wireCheckTime, fetSettling = 6 * time.Millisecond, time.Millisecond
	// The AUX ADC passes over the channels once before the first test, and once in each.
	pass := p.assumed.AuxPass(p.channels) + p.assumed.CheckMargin
	p.warmUp, p.quiet = pass, p.switchFETs616(0)

	forget := p.write("FAULT_RST1", with{"COMP": 1})
	check := func(number, sinks byte, after time.Duration) link.Op {
		op := p.write("DIAG_COMP_CTRL3", with{"GO": 1, "CHECK": number, "OW_SNK": sinks})
		op.After = after
		return op
	}
	add := func(finds finding, takes time.Duration, done, result string, start ...link.Op) {
		p.tests = append(p.tests, selfTest{
			finds: finds, takes: takes, start: append([]link.Op{forget}, start...),
			done: p.field("ADC_STAT2." + done), result: p.group(result),
		})
	}
	sinksOn := p.write("DIAG_COMP_CTRL3", with{"OW_SNK": cellSinks})
	sinksOn.Confirm = true
	add(pathsDisagree, pass, "DRDY_VCCB", "FAULT_COMP_VCCB2", check(pathCheck, 0, p.assumed.PauseSettle))
	add(wireOpen, wireCheckTime+p.assumed.CheckMargin, "DRDY_VCOW", "FAULT_COMP_VCOW2",
		sinksOn, check(wireCheck, cellSinks, p.assumed.OpenWireDrain))
	// Without its sinks, the open-wire check of the balancing inputs finds only those that a FET has shorted.
	add(fetClosed, pass, "DRDY_CBOW", "FAULT_COMP_CBOW2", check(fetInputCheck, 0, p.assumed.PauseSettle))
	if p.assumed.FETTest == 0 {
		return
	}
	for _, half := range []uint32{oddChannels, evenChannels} {
		// All BMUs are tested at once, and a chip refuses the test if it is to close a FET above its top cell.
		choose := forEachPosition(p.positions, func(at *position) []link.Op {
			return []link.Op{p.switchFETs616(half & (1<<p.commonChannels(at.monitor) - 1) &^ at.bars)}
		})
		add(fetDead, pass, "DRDY_CBFET", "FAULT_COMP_CBFET2", append(choose, check(fetCheck, 0, fetSettling))...)
	}
}

// switchFETs616 turns some FETs on for a test, and the other FETs and the sinks off.
// It is one frame, so a chip whose choice of FETs reads back has taken the GO too.
func (p *program) switchFETs616(channels uint32) link.Op {
	im := image{}
	for _, name := range []string{"DIAG_COMP_CTRL1", "DIAG_COMP_CTRL2"} {
		a := p.register(name).Address
		im[a] = p.positions[0].written[a]
	}
	im.setGroup(p.group("DIAG_CBFET_CTRL2"), 16, channels)
	im.set(p.value("DIAG_COMP_CTRL3.CBFET_CTRL_GO", 1))
	return im.writes(0)[0]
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
