package verify

import (
	"time"

	"github.com/rackbms/rackbms/internal/driver/link"
	"github.com/rackbms/rackbms/internal/rack"
)

const (
	noSelfTests = `diagnostics = "0s"`
	noFETTest   = `monitor.fet_test = "0s"`

	pathsDone   = "ADC_STAT2.DRDY_VCCB|DIAG_STAT2.DRDY_ANA_VCELL"
	pathsFailed = "FAULT_COMP_VCCB2|FAULT_ADC_VCELL3"
	aborted     = "FAULT_COMP_MISC.COMP_ADC_ABORT|FAULT_ADC_MISC.DIAG_ANA_ABORT"
	// numberedChecks is the field of the chips that run one check at a time, chosen by these numbers.
	numberedChecks                 = "DIAG_COMP_CTRL3.CHECK"
	pathCheck, wireCheck, fetCheck = 1, 2, 4
	fetInputCheck                  = 3
	// longestCheck outlasts the slowest documented check.
	longestCheck = 150 * time.Millisecond
)

var selfTestFacts = []fact{{
	name: "path-check-time", rule: "R9", statement: "the check of the two measuring paths ends in its documented time",
	setting: "monitor.check_margin",
	try: func(t *trial) outcome {
		takes := t.auxPass()
		if takes == 0 {
			takes = 14600 * time.Microsecond
		}
		return t.checkEnds(takes, pathsDone, t.startPathCheck())
	},
}, {
	name: "path-check-passes", rule: "R9", statement: "the two paths agree within monitor.path_limit",
	setting: "monitor.path_limit, or monitor.aux_settle; if one input alone fails, check the board", try: (*trial).tryPathLimit,
}, {
	name: "path-check-fails", rule: "R9", statement: "a cell that is being balanced fails that check", setting: noSelfTests,
	try: func(t *trial) outcome {
		t.balanceSubject()
		failed := t.failures(pathsFailed, t.startPathCheck())
		return judge(failed>>(t.subject()-1)&1 == 1, "with input %d balanced, these fail: %s", t.subject(), channelsIn(failed))
	},
}, {
	name: "one-check-at-a-time", rule: "R8", statement: "a check's GO clears the ready bit of another", setting: harmless,
	needs: []string{numberedChecks},
	try: func(t *trial) outcome {
		before := t.getAfter(longestCheck, pathsDone, t.startPathCheck())
		afterwards := t.get(pathsDone, t.startCheck(wireCheck, 0))
		return judge(before == 1 && afterwards == 0, "DRDY_VCCB is %d, and then %d", before, afterwards)
	},
}, {
	name: "fet-check", rule: "R10", statement: "the FET check passes a chosen FET that is on, and fails it while it is off",
	setting: noFETTest, needs: []string{"DIAG_CBFET_CTRL2"}, try: (*trial).tryFETCheck,
}, {
	name: "closed-fet-shows", rule: "R10", statement: "the open-wire check of the balancing inputs, without sinks, flags a FET that is on",
	setting: "none is needed: a FET that is stuck on is then reported as adc-fault", needs: []string{numberedChecks},
	try: func(t *trial) outcome {
		t.balanceSubject()
		failed := t.failures("FAULT_COMP_CBOW2", t.openLevel(), t.startCheck(fetInputCheck, 0)) & t.chargedCells()
		return judge(failed == 1<<(t.subject()-1), "with input %d balanced, these fail: %s", t.subject(), channelsIn(failed))
	},
}, {
	name: "open-wire-check", rule: "R11", statement: "under the current sinks, the inputs below 1.7 V fail, and no connected cell does",
	setting: noSelfTests + "; if one input alone fails, check its wire", needs: []string{numberedChecks}, try: (*trial).tryWireCheck,
}, {
	name: "fet-and-wire-check-time", statement: "the FET and open-wire check ends within 20 ms", setting: "monitor.check_margin",
	needs: []string{"DIAG_MISC_CTRL2.CBFETOW_GO"},
	try: func(t *trial) outcome {
		return t.checkEnds(20*time.Millisecond, "DIAG_STAT2.DRDY_CBFETOW", t.write(with{"DIAG_MISC_CTRL2.CBFETOW_GO": 1}))
	},
}, {
	name: "fet-and-wire-check-passes", statement: "it passes every connected cell",
	setting: noSelfTests + "; if one or two inputs fail, check their wires", needs: []string{"DIAG_MISC_CTRL2.CBFETOW_GO"},
	try: func(t *trial) outcome {
		failed := t.failures("FAULT_CB_FETOW3", t.write(with{"DIAG_MISC_CTRL2.CBFETOW_GO": 1})) & t.plainCells()
		return judge(failed == 0, "these fail: %s", channelsIn(failed))
	},
}, {
	name: "refused-check", rule: "R12", statement: "with the ADC stopped, a check looks finished and sets its abort flag",
	setting: "none is needed: the controller reads back that the ADC runs",
	try: func(t *trial) outcome {
		done, flag := t.getAfter(longestCheck, pathsDone, t.converter(0), t.startPathCheck()), t.get(aborted)
		return judge(done == 1 && flag == 1, "ready is %d, the flag is %d, and these fail: %s", done, flag, channelsIn(t.bits(pathsFailed)))
	},
}, {
	name: "bar-positions", rule: "R14", statement: "a check runs with two bars apart, and is refused with three, neighbours or one on input 1",
	setting: noSelfTests + ", if two are refused and you have them", try: (*trial).tryBarPositions,
}}

// auxPass returns how long the AUX ADC takes over the cells, or 0 on a chip without one.
func (t *trial) auxPass() time.Duration {
	if !t.has("ADC_CTRL3.AUX_GO") {
		return 0
	}
	return t.assumed.AuxPass(t.channels)
}

func (t *trial) pathLimit(v rack.Voltage) link.Op {
	if t.has(numberedChecks) {
		return t.write(with{"DIAG_COMP_CTRL1.VCCB_THR": byte((v/rack.Millivolt - 6) / 3)})
	}
	return t.write(with{"DIAG_ADC_CTRL1.VCELL_THR": byte(v / rack.Millivolt)})
}

func (t *trial) startCheck(number, sinks byte) link.Op {
	return t.write(with{"DIAG_COMP_CTRL3.GO": 1, numberedChecks: number, "DIAG_COMP_CTRL3.OW_SNK": sinks})
}

func (t *trial) startPathCheck() link.Op {
	if t.has(numberedChecks) {
		return t.startCheck(pathCheck, 0)
	}
	return t.write(with{"DIAG_ADC_CTRL3.GO": 1, "DIAG_ADC_CTRL3.MODE": 1})
}

func (t *trial) switchFETs(channels uint32) []link.Op {
	return []link.Op{t.writeBits("DIAG_CBFET_CTRL2", channels), t.write(with{"DIAG_COMP_CTRL3.CBFET_CTRL_GO": 1})}
}

// openLevel returns the write that sets the open-wire threshold to 1.7 V.
func (t *trial) openLevel() link.Op { return t.write(with{"DIAG_COMP_CTRL2.OW_THR": 4}) }

// chargedCells returns the inputs that lie well above that threshold.
func (t *trial) chargedCells() (channels uint32) {
	for i, v := range t.volts {
		if v > 1900*rack.Millivolt {
			channels |= 1 << i
		}
	}
	return channels
}

// failures runs a check on cleared flags, and returns the inputs that fail it.
func (t *trial) failures(result string, ops ...link.Op) uint32 {
	t.run(append([]link.Op{t.clearFaults()}, ops...)...)
	t.sleep(longestCheck)
	return t.bits(result) & (1<<t.channels - 1)
}

func (t *trial) checkEnds(documented time.Duration, done string, start link.Op) outcome {
	return t.within("monitor.check_margin", t.assumed.CheckMargin, func(margin time.Duration) bool {
		t.sleep(longestCheck)
		return t.getAfter(documented+margin, done, start, link.Read(link.PartID, 1)) == 1
	}).about(documented)
}

// about says what a margin is added to.
func (o outcome) about(documented time.Duration) outcome {
	o.seen = "beyond " + documented.Round(100*time.Microsecond).String() + ", a margin of " + o.seen
	return o
}

func (t *trial) tryPathLimit() outcome {
	const step, highest = 6 * rack.Millivolt, 63 * rack.Millivolt
	failing := func(limit rack.Voltage) uint32 {
		return t.failures(pathsFailed, t.pathLimit(limit), t.startPathCheck()) & t.plainCells()
	}
	failed := failing(t.assumed.PathLimit)
	o := judge(failed == 0, "at %v these fail: %s", t.assumed.PathLimit, channelsIn(failed))
	for limit := t.assumed.PathLimit + step; failed != 0 && limit <= highest; limit += step {
		if failing(limit) == 0 {
			return o.suggest("monitor.path_limit = %q; but if one input alone fails, check the board", limit.String())
		}
	}
	return o
}

func (t *trial) tryFETCheck() outcome {
	fet, check := uint32(1)<<(t.subject()-1), after(time.Millisecond, t.startCheck(fetCheck, 0))
	off := t.failures("FAULT_COMP_CBFET2", t.writeBits("DIAG_CBFET_CTRL2", fet), check)
	on := t.failures("FAULT_COMP_CBFET2", append(t.switchFETs(fet), check)...)
	done := t.get("ADC_STAT2.DRDY_CBFET")
	t.run(t.allOff()...)
	return judge(off == fet && on == 0 && done == 1, "with input %d chosen, off fails %s, and on fails %s",
		t.subject(), channelsIn(off), channelsIn(on))
}

func (t *trial) tryWireCheck() outcome {
	const cellSinks = 1
	t.run(t.openLevel(), t.write(with{"DIAG_COMP_CTRL3.OW_SNK": cellSinks}))
	failed := t.failures("FAULT_COMP_VCOW2", after(t.assumed.OpenWireDrain, t.startCheck(wireCheck, cellSinks)))
	done := t.get("ADC_STAT2.DRDY_VCOW")
	t.run(t.allOff()...)
	empty := (1<<t.channels - 1) &^ t.live
	return judge(done == 1 && failed&t.chargedCells() == 0 && failed&empty == empty, "these fail: %s", channelsIn(failed))
}

func (t *trial) tryBarPositions() outcome {
	for _, c := range []struct {
		bars    uint32
		refused bool
	}{{0b001010, false}, {0b101010, true}, {0b000110, true}, {0b000001, true}} {
		t.failures(pathsFailed, t.writeBits("BBVC_POSN3|BBVC_POSN2", c.bars), t.startPathCheck())
		if refused := t.get(aborted) == 1; refused != c.refused {
			return judge(false, "with bars on %s, refused: %v", channelsIn(c.bars), refused)
		}
	}
	return holds("four sets were tried")
}
