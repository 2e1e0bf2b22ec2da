package verify

import (
	"time"

	"github.com/rackbms/rackbms/internal/driver/link"
	"github.com/rackbms/rackbms/internal/rack"
)

const (
	noBalancing  = "balance.enabled = false"
	noNeighbours = "DEV_CONF.NO_ADJ_CB|DEV_CONF1.NO_ADJ_CB"
)

var balancingFacts = []fact{{
	name: "balancing-starts", rule: "R15", statement: "a timer and BAL_GO set CB_RUN, with no pause for heat", setting: noBalancing,
	try: func(t *trial) outcome {
		t.balanceSubject()
		running, paused := t.get("BAL_STAT.CB_RUN"), t.get("BAL_STAT.CB_INPAUSE")
		return judge(running == 1 && paused == 0, "BAL_STAT reads %02X", t.get("BAL_STAT"))
	},
}, {
	name: "balancing-drop", statement: "a cell reads low while its FET is on, so current flows", setting: noBalancing,
	try: func(t *trial) outcome {
		before := t.subjectVoltage()
		t.balanceSubject()
		drop := before - t.subjectVoltage()
		return judge(drop > noise, "input %d falls by %v; TI measured 61 mV", t.subject(), drop)
	},
}, {
	name: "pause", statement: "CB_PAUSE sets CB_INPAUSE, and leaves CB_RUN set", setting: noBalancing,
	try: func(t *trial) outcome {
		t.balanceSubject()
		paused, running := t.getAfter(settled, "BAL_STAT.CB_INPAUSE", t.pause()), t.get("BAL_STAT.CB_RUN")
		return judge(running == 1 && paused == 1, "BAL_STAT reads %02X", t.get("BAL_STAT"))
	},
}, {
	name: "pause-settles", statement: "the cell reads true by monitor.pause_settle after a pause", setting: "monitor.pause_settle",
	prompt: true,
	try: func(t *trial) outcome {
		truth := t.subjectVoltage()
		return t.within("monitor.pause_settle", t.assumed.PauseSettle, func(wait time.Duration) bool {
			t.balanceSubject()
			return near(t.voltage(t.cellAfter(wait, t.subject(), t.pause())), truth, noise)
		})
	},
}, {
	name: "balancing-stops", statement: "zero timers and BAL_GO stop it", setting: noBalancing,
	try: func(t *trial) outcome {
		t.balanceSubject()
		running := t.getAfter(settled, "BAL_STAT.CB_RUN", t.timers(0)...)
		return judge(running == 0, "BAL_STAT reads %02X", t.get("BAL_STAT"))
	},
}, {
	name: "neighbours", rule: "R13", statement: "two neighbouring FETs are refused with NO_ADJ_CB, and allowed without it",
	setting: noBalancing + ", if a bus bar has an input of its own",
	try: func(t *trial) outcome {
		with, without := t.refuses(0b11, 1), t.refuses(0b11, 0)
		return judge(with && !without, "refused with it: %v; without it: %v", with, without)
	},
}, {
	name: "three-in-a-row", rule: "R13", statement: "three FETs in a row are refused", setting: harmless,
	try: func(t *trial) outcome {
		refused := t.refuses(0b111, 0)
		return judge(refused, "refused: %v", refused)
	},
}, {
	name: "above-a-bar", rule: "R13", statement: "the cell above a bus bar is balanced through its own FET and the bar's",
	setting: noBalancing, applies: hasOwnBar, try: (*trial).tryAboveBar,
}, {
	name: "path-select", statement: "DIAG_MAIN has a cell's scale, and DIAG_ANA_SEL counts inputs from monitor.first_select_code",
	setting: "monitor.first_select_code; a bus bar on an input of its own needs neither",
	needs:   []string{"DIAG_MAIN", "ADC_CTRL3.DIAG_ANA_SEL"}, try: (*trial).tryPathSelect,
}, {
	name: "balance-timer", rule: "R15", statement: "timer code 01 ends the balancing in its documented time, within 5 %",
	setting: noBalancing + ", since only the timers stop it when the controller dies", try: (*trial).tryTimer,
}}

func hasOwnBar(t *trial) bool { return ^t.live&(t.live>>1) != 0 }

func (t *trial) pause() link.Op { return t.write(with{"BAL_CTRL2.CB_PAUSE": 1}) }

func (t *trial) subjectVoltage() rack.Voltage { return t.voltage(t.cellAfter(settled, t.subject())) }

func (t *trial) balanceSubject() {
	t.run(t.timers(1 << (t.subject() - 1))...)
	t.sleep(settled)
}

// forbidNeighbours returns the write of NO_ADJ_CB that keeps the rest of its register.
func (t *trial) forbidNeighbours(value byte) link.Op {
	r, f := t.find(noNeighbours)
	return link.Write(r.Address, f.Set(t.block(r.Address, 1)[0], value))
}

func (t *trial) refuses(channels uint32, forbid byte) bool {
	t.run(t.forbidNeighbours(forbid))
	invalid := t.getAfter(time.Millisecond, "BAL_STAT.INVALID_CBCONF", t.timers(channels)...)
	t.run(t.timers(0)...)
	return invalid == 1
}

func (t *trial) tryAboveBar() outcome {
	cell := 2
	for t.live>>(cell-2)&0b11 != 0b10 {
		cell++
	}
	before := t.voltage(t.cellAfter(0, cell))
	t.run(t.forbidNeighbours(0))
	drop := before - t.voltage(t.cellAfter(settled, cell, t.timers(0b11<<(cell-2))...))
	return judge(drop > noise, "input %d falls by %v", cell, drop)
}

// tryPathSelect balances one cell, so that it reads unlike its neighbours.
func (t *trial) tryPathSelect() outcome {
	t.balanceSubject()
	cell := t.subjectVoltage()
	measure := func(firstCode int) rack.Voltage {
		return t.voltage(t.run(
			t.write(with{"DIAG_ADC_CTRL3.GO": 1, "DIAG_ADC_CTRL3.BB_MEAS_MODE": 1}),
			t.write(with{"ADC_CTRL3.DIAG_ANA_SEL": byte(firstCode + t.subject() - 1)}),
			t.write(with{"ADC_CTRL4.DIAG_MEAS_GO": 1}), after(time.Millisecond, t.read("DIAG_MAIN")))[0][1:])
	}
	got := measure(t.assumed.FirstSelectCode)
	o := judge(near(got, cell, noise), "it reads %v for a cell of %v", got, cell)
	for code := 0; code <= 2 && o.result == Differs; code++ {
		if near(measure(code), cell, noise) {
			return o.suggest("monitor.first_select_code = %d", code)
		}
	}
	return o
}

func (t *trial) tryTimer() outcome {
	const every = 100 * time.Millisecond
	nominal, loop := t.chip.BalanceTimers[1], t.target.Loop
	shortest, longest := nominal*95/100, nominal*105/100
	t.Progress("waiting " + nominal.String() + " for the timer")
	// It starts between the first two of these moments, and ends between the other two.
	sent := loop.Now()
	t.run(t.timers(1 << (t.subject() - 1))...)
	started := loop.Now()
	lastRunning, stopped := started, rack.Never
	for !t.silent && t.err == nil && stopped == rack.Never && lastRunning.Sub(started) <= longest && t.ctx.Err() == nil {
		t.sleep(every)
		asked := loop.Now()
		r, running := t.find("BAL_STAT.CB_RUN")
		if running.Get(t.block(r.Address, 1)[0]) == 1 {
			lastRunning = asked
		} else {
			stopped = loop.Now()
		}
	}
	switch {
	case t.ctx.Err() != nil:
		return untried("verify was stopped")
	case stopped == rack.Never:
		return judge(false, "it still runs after %v", longest)
	}
	return judge(stopped.Sub(sent) >= shortest, "%v took %v", nominal, stopped.Sub(started).Round(every))
}
